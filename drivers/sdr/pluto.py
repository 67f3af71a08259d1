"""An ADALM-Pluto through pyadi-iio."""

from typing import Any

import numpy as np
from pydantic import Field, StrictBool

from ...model.errors import InputError
from ...model.support.toml_tables import Hertz
from ...model.units import Complexes
from ..iio_link import IioLink, Uri, describe
from ..protocols import LinkError, Setup, Timeout
from .receiver import GAINS_DB, SdrSettings, ToneReceiver

TUNING_HZ = (70e6, 6e9)
_QUIET_DB = -89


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
    """What already has its value is not written, for a write can move the channels' phases."""

    _MODEL = "Pluto"

    def __init__(self, uri: str, timeout_s: float, settings: SdrSettings, channels: int) -> None:
        self.name, self.channels = f"receiver (Pluto at {uri})", channels
        self._link, self._settings = IioLink(self.name, uri, timeout_s, self._attach), settings
        self._sdr: Any = None
        self._lo_hz: int | None = None
        with self._link.talking("connecting"):
            self._configure()

    def _attach(self, context: Any) -> None:
        import adi

        converter = context.find_device("cf-ad9361-lpc")
        if converter is None:
            raise self._link.fault("there is no Pluto at this address")
        if self.channels > 1 and converter.find_channel("voltage2") is None:
            raise self._link.fault(
                "it has one receive channel: run `fw_setenv mode 2r2t` on it, and restart it"
            )
        model: Any = adi.Pluto if self.channels == 1 else adi.ad9361
        self._close_buffer()
        self._sdr, self.identity = model(context), describe(self._MODEL, context)
        if self._lo_hz is not None:
            self._restore(self._lo_hz)

    def _restore(self, lo_hz: int) -> None:
        """After a lost link."""
        gain_db = self.gain_db
        if self.channels > 1 and self._sdr.gain_control_mode_chan0 != "manual":
            raise self._link.fault(
                "it has restarted, so the phase between its channels has changed: start a new run"
            )
        self._configure()
        self._set_gain(gain_db)
        self._update("rx_lo", lo_hz, within=4)

    def _update(self, name: str, value: float | str, within: float = 0) -> None:
        held = getattr(self._sdr, name)
        if held != value and (isinstance(value, str) or abs(held - value) > within):
            setattr(self._sdr, name, value)

    def _configure(self) -> None:
        sdr, rate_hz = self._sdr, round(self._settings.sample_rate_hz)
        self._update("sample_rate", rate_hz, within=2)
        self._update("rx_rf_bandwidth", rate_hz)
        was_manual = sdr.gain_control_mode_chan0 == "manual"
        for channel in range(self.channels):
            self._update(f"tx_hardwaregain_chan{channel}", _QUIET_DB)
            self._update(f"gain_control_mode_chan{channel}", "manual")  # or gains are dropped
        held = float(np.clip(sdr.rx_hardwaregain_chan0, *GAINS_DB))
        self._set_gain(held if was_manual else float(np.mean(GAINS_DB)))
        sdr.rx_enabled_channels = list(range(self.channels))
        sdr.rx_buffer_size = self._settings.samples
        sdr._rxadc.set_kernel_buffers_count(1)  # each of them holds samples from the past

    def set_gain(self, gain_db: float) -> None:
        with self._link.talking("setting the gain"):
            self._set_gain(gain_db)

    def _set_gain(self, gain_db: float) -> None:
        for channel in range(self.channels):
            self._update(f"rx_hardwaregain_chan{channel}", float(round(gain_db)))
        self.gain_db = float(round(gain_db))

    def tune(self, frequency_hz: float) -> None:
        with self._link.talking(f"tuning to {frequency_hz / 1e9:.4f} GHz"):
            self._update("rx_lo", round(frequency_hz), within=4)
        self._lo_hz = round(frequency_hz)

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
