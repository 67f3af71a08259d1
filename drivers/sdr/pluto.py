"""An ADALM-Pluto through pyadi-iio."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field, StrictBool

from ...model.errors import InputError
from ...model.support.toml_tables import Hertz
from ...model.units import Complexes
from ..iio_link import IioLink, Setting, Uri, describe
from ..protocols import LinkError, Setup, Timeout
from .receiver import GAINS_DB, SdrSettings, ToneReceiver

TUNING_HZ = (70e6, 6e9)
"""Of one that is set up as an AD9364. A stock one has less, and is asked."""
QUIET_DB = -89
_READ_BACK = 1e-6  # the kernel rounds a rate or an LO by a few hertz; more is a clamp

# As at power-up. An attribute that this firmware lacks is passed over.
_RECEIVER = {
    "rf_port_select": "A_BALANCED",  # the only port that is wired
    "quadrature_tracking_en": 1,
    "rf_dc_offset_tracking_en": 1,
    "bb_dc_offset_tracking_en": 1,
}
_OSCILLATOR = {"powerdown": 0, "external": 0}
_SELF_TESTS = {"loopback": "0", "bist_prbs": "0", "bist_tone": "0 0 0 0"}  # what turns each off


class PlutoSettings(SdrSettings):
    uri: Uri
    intermediate_hz: Hertz | None = Field(default=None, validation_alias="intermediate")
    """What a mixer in front of the Pluto turns the array's frequency into."""
    mirrored: StrictBool = False
    """Whether that mixer's oscillator lies above the array's frequency."""
    timeout_s: Timeout = Field(default=5, validation_alias="timeout")

    def check(self, setup: Setup) -> None:
        super().check(setup)
        assert setup.array.frequency_hz
        if not TUNING_HZ[0] <= (self.intermediate_hz or setup.array.frequency_hz) <= TUNING_HZ[1]:
            raise InputError(
                "a Pluto tunes from 70 MHz to 6 GHz at most: put a mixer in front of it, "
                'and give its output as in intermediate = "2.2 GHz"'
            )
        if self.mirrored and self.intermediate_hz is None:
            raise InputError("mirrored: applies only to a mixer: give its intermediate frequency")

    def connect(self, setup: Setup) -> ToneReceiver:
        assert setup.array.frequency_hz
        return ToneReceiver(_BehindMixer(self, setup.array.frequency_hz), self, setup)


class Pluto:
    """A write can move the phase between the channels, on which a calibration depends.

    So if beamloop was its last user, it keeps its gain, and what has its value is not written.
    After any other user it is set up as after power-up.
    """

    _MODEL = "Pluto"

    def __init__(self, uri: str, timeout_s: float, settings: SdrSettings, channels: int) -> None:
        self.name, self.channels = f"receiver (Pluto at {uri})", channels
        self._link, self._settings = IioLink(self.name, uri, timeout_s, self._attach), settings
        self._sdr: Any = None
        self._lo_hz: int | None = None
        self._is_tuned = False
        with self._link.talking("connecting"):
            self._configure()

    def _attach(self, context: Any) -> None:
        import adi

        converter = context.find_device("cf-ad9361-lpc")
        if converter is None:
            raise self._link.fault("it answers, and is not a Pluto: it has no cf-ad9361-lpc")
        if self.channels > 1 and converter.find_channel("voltage2") is None:
            raise self._link.fault(
                "it has one receive channel: run `fw_setenv mode 2r2t` on it, and restart it"
            )
        self._check_tdd(context.find_device("iio-axi-tdd-0"))
        model: Any = adi.Pluto if self.channels == 1 else adi.ad9361
        self._close_buffer()
        self._sdr, self.identity = model(context), describe(self._MODEL, context)
        if self._lo_hz is not None:
            self._restore(self._lo_hz)

    def _check_tdd(self, engine: Any) -> None:
        """Stopping the engine would not do, for its outputs would stay as they are."""
        names = ("enable", "sync_external")
        if engine and all(n in engine.attrs and engine.attrs[n].value == "1" for n in names):
            raise self._link.fault(
                "its TDD engine holds each capture for an outside trigger, as a radar script "
                "leaves it: restart the Pluto"
            )

    def _restore(self, lo_hz: int) -> None:
        """After a lost link."""
        gain_db = self.gain_db
        if self.channels > 1 and self._sdr.gain_control_mode_chan0 != "manual":
            raise self._link.fault(
                "it has restarted, so the phase between its channels has changed: start a new run"
            )
        self._configure()
        self._set_gain(gain_db)
        self._tune(lo_hz)

    def _setting(
        self, channel: str, output: bool, name: str, value: float | str, within: float = 0
    ) -> Setting:
        attribute = self._sdr._ctrl.find_channel(channel, output).attrs[name]
        return Setting(f"its {'output' if output else 'input'} {name}", attribute, value, within)

    def _configure(self) -> None:
        sdr = self._sdr
        # Its transmitter powers up at −10 dB, and other programs seldom leave it at just our level.
        was_ours = sdr.gain_control_mode_chan0 == "manual" and sdr.tx_hardwaregain_chan0 == QUIET_DB
        self._link.correct(self._signal_path())
        self._set_rate(rewrite=not was_ours)
        self._link.correct(self._channel_settings())
        held = float(np.clip(sdr.rx_hardwaregain_chan0, *GAINS_DB))
        self._set_gain(held if was_ours else float(np.mean(GAINS_DB)))
        self._is_tuned = was_ours
        sdr.rx_enabled_channels = list(range(self.channels))
        sdr.rx_buffer_size = self._settings.samples
        sdr._rxadc.set_kernel_buffers_count(1)  # each of them holds samples from the past

    def _signal_path(self) -> Iterator[Setting]:
        chip = self._sdr._ctrl
        if "ensm_mode_available" in chip.attrs:
            is_duplex = "fdd" in chip.attrs["ensm_mode_available"].value.split()
            yield Setting("its ensm_mode", chip.attrs["ensm_mode"], "fdd" if is_duplex else "rx")
        for channel, output, values in (
            ("voltage0", False, _RECEIVER),
            ("altvoltage0", True, _OSCILLATOR),
        ):
            present = chip.find_channel(channel, output).attrs
            yield from (
                self._setting(channel, output, n, values[n]) for n in values if n in present
            )
        for name, off in _SELF_TESTS.items():
            if name in chip.debug_attrs:
                yield Setting(f"its {name}", chip.debug_attrs[name], 0, written_as=off)

    def _set_rate(self, rewrite: bool) -> None:
        """pyadi-iio loads its own FIR filter with a rate. That filter cannot be read back."""
        sdr, rate_hz = self._sdr, round(self._settings.sample_rate_hz)
        within_hz = max(_READ_BACK * rate_hz, 4)
        rate = self._setting("voltage0", False, "sampling_frequency", rate_hz, within_hz)
        if rewrite or not rate.matches(rate.attribute.value):
            sdr.sample_rate = rate_hz
            self._link.read_back([rate])
        wanted = [self._setting("voltage0", False, "rf_bandwidth", rate_hz)]
        if decimated := sdr._rxadc.find_channel("voltage0").attrs.get("sampling_frequency"):
            # The FPGA can drop seven samples of eight.
            wanted.append(Setting("its FPGA's sample rate", decimated, sdr.sample_rate, within_hz))
        self._link.correct(wanted)

    def _channel_settings(self) -> Iterator[Setting]:
        for channel in ("voltage0", "voltage1"):  # a second transmitter too, even if it is not ours
            transmitter = self._sdr._ctrl.find_channel(channel, True)
            if transmitter and "hardwaregain" in transmitter.attrs:
                yield self._setting(channel, True, "hardwaregain", QUIET_DB)
        for index in range(self.channels):  # under automatic control a gain would be dropped
            yield self._setting(f"voltage{index}", False, "gain_control_mode", "manual")

    def set_gain(self, gain_db: float) -> None:
        with self._link.talking("setting the gain"):
            self._set_gain(gain_db)

    def _set_gain(self, gain_db: float) -> None:
        gain_db = float(round(gain_db))
        self._link.correct(
            self._setting(f"voltage{index}", False, "hardwaregain", gain_db)
            for index in range(self.channels)
        )
        self.gain_db = gain_db

    def tune(self, frequency_hz: float) -> None:
        with self._link.talking(f"tuning to {frequency_hz / 1e9:.4f} GHz"):
            self._tune(round(frequency_hz))
        self._lo_hz = round(frequency_hz)

    def _tune(self, lo_hz: int) -> None:
        if self._is_tuned and abs(self._sdr.rx_lo - lo_hz) <= 4:  # it reads back a few hertz off
            return
        low_hz, high_hz = self._tuning_hz
        if not low_hz <= lo_hz <= high_hz:
            raise self._link.fault(
                f"it tunes from {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz, and not to "
                f"{lo_hz / 1e6:.0f} MHz: mix down to that range, or set it up as an AD9364"
            )
        self._link.set([self._setting("altvoltage0", True, "frequency", lo_hz, _READ_BACK * lo_hz)])
        self._is_tuned = True

    @cached_property
    def _tuning_hz(self) -> tuple[float, float]:
        attribute = self._sdr._ctrl.find_channel("altvoltage0", True).attrs.get(
            "frequency_available"
        )
        if attribute is None:
            return TUNING_HZ
        low_hz, _, high_hz = map(float, attribute.value.strip("[]").split())
        return low_hz, high_hz

    def capture(self) -> Complexes:
        with self._link.talking("capturing"):
            self._sdr.rx()  # the kernel filled this one before the call
            samples = np.reshape(self._sdr.rx(), (self.channels, -1))
            if (count := samples.shape[1]) != self._settings.samples:
                raise LinkError(f"{self.name}: sent {count} of {self._settings.samples} samples")
        return samples.astype(complex)

    def _close_buffer(self) -> None:
        if self._sdr is not None:
            self._sdr.rx_destroy_buffer()

    def close(self) -> None:
        self._close_buffer()
        self._sdr = None


class _BehindMixer(Pluto):
    def __init__(self, settings: PlutoSettings, frequency_hz: float) -> None:
        super().__init__(settings.uri, settings.timeout_s, settings, channels=1)
        self._array_hz, self._mirrored = frequency_hz, settings.mirrored
        self._intermediate_hz = settings.intermediate_hz or frequency_hz

    def tune(self, frequency_hz: float) -> None:
        offset_hz = frequency_hz - self._array_hz
        super().tune(self._intermediate_hz + (-offset_hz if self._mirrored else offset_hz))

    def capture(self) -> Complexes:
        return super().capture().conj() if self._mirrored else super().capture()
