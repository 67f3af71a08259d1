"""ADAR1000 chips, in any number and wiring, through pyadi-iio."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, StrictInt, model_validator

from ..model.errors import InputError
from ..model.hardware.codes import Codes, StateTable
from ..model.support.toml_tables import Ascending, Number, Section
from ..model.units import Integers, Mask
from .adar1000_law import (
    BEAM_SLOTS,
    BIAS_VOLTS_PER_CODE,
    PHASE_STEP_DEG,
    Mode,
    celsius,
    check_slot,
    nominal_table,
)
from .iio_link import IioLink, Uri, describe
from .protocols import BeamformerSettings, Setup, Timeout

_Volts = Annotated[Number, Field(ge=-4.8, le=0)]
_PROBE = 77
_BRING_UP = {
    "rx": {
        "rx_lna_bias_current": 0x08,
        "rx_vga_vm_bias_current": 0x55,
        "rx_lna_enable": True,
        "rx_vga_enable": True,
        "rx_vm_enable": True,
    },
    "tx": {
        "tx_vga_vm_bias_current": 0x2D,
        "tx_pa_bias_current": 0x06,
        "tx_vga_enable": True,
        "tx_vm_enable": True,
        "tx_pa_enable": True,
    },
}


class PaBias(Section):
    """The gate voltage of external amplifiers while transmitting, and when pinched off."""

    on_v: _Volts = Field(validation_alias="on")
    off_v: _Volts = Field(validation_alias="off")
    limits_v: Annotated[tuple[_Volts, _Volts], Ascending] = Field(validation_alias="limits")

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        low, high = self.limits_v
        for key, volts in (("on", self.on_v), ("off", self.off_v)):
            if not low <= volts <= high or not self._codes:
                raise InputError(f"{key} = {volts:g} V has no code within {low:g} to {high:g} V")
        if self.off_v > self.on_v:
            raise InputError("off should be more negative than on, to pinch the amplifier off")
        return self

    @property
    def _codes(self) -> range:
        low, high = self.limits_v
        return range(math.ceil(high / BIAS_VOLTS_PER_CODE), int(low / BIAS_VOLTS_PER_CODE) + 1)

    def request(self, volts: float) -> float:
        """What to ask of pyadi-iio, which truncates, to get the nearest code within the limits."""
        code = min(self._codes, key=lambda code: abs(code * BIAS_VOLTS_PER_CODE - volts))
        return (code + 0.5) * BIAS_VOLTS_PER_CODE


class Adar1000Settings(BeamformerSettings):
    beam_slots = BEAM_SLOTS

    uri: Uri
    mode: Mode = "rx"
    chips: dict[str, tuple[StrictInt, ...]]
    """For each chip's IIO label, the element on each of its four channels; 0 for none."""
    pa_bias: PaBias | None = None
    timeout_s: Timeout = Field(default=5, validation_alias="timeout")

    def check(self, setup: Setup) -> None:
        count, wired = len(setup.array), [e for chip in self.chips.values() for e in chip if e]
        for label, elements in self.chips.items():
            if len(elements) != 4:
                raise InputError(
                    f"chips: {label} lists {len(elements)} channels: give four, with 0 for unused"
                )
        if len({label.lower() for label in self.chips}) < len(self.chips):
            raise InputError("chips: two labels differ only in case, so they name the same chip")
        problems = [
            f"{e} is not one of the array's 1 to {count}" for e in wired if not 0 < e <= count
        ]
        problems += [f"{e} is on two channels" for e in wired if wired.count(e) > 1]
        problems += [f"{e} is on no channel" for e in range(1, count + 1) if e not in wired]
        if problems:
            raise InputError(f"chips: element {problems[0]}: list each of 1 to {count} once")
        if self.pa_bias and self.mode != "tx":
            raise InputError('pa_bias: only applies with mode = "tx": remove it')

    def nominal_table(self, channels: int) -> StateTable:
        return nominal_table(channels, self.mode)

    def connect(self, setup: Setup) -> "Adar1000":
        return Adar1000(self)


class Adar1000:
    """Connecting leaves the beam alone; the first `apply` brings the chips up, without a reset."""

    def __init__(self, settings: Adar1000Settings) -> None:
        self._settings, self._mode = settings, settings.mode
        self._table = settings.nominal_table(sum(map(np.count_nonzero, settings.chips.values())))
        self._link = IioLink(
            f"beamformer (ADAR1000 at {settings.uri})",
            settings.uri,
            settings.timeout_s,
            self._attach,
        )
        with self._link.talking("cannot connect"):
            for chip in self._chips:
                self._probe_gain(chip)

    def _attach(self, context: Any) -> None:
        import adi

        self._forget()
        labels = {_label(device).lower() for device in context.devices}
        for label in self._settings.chips:
            if label.lower() not in labels:
                found = ", ".join(sorted(filter(None, labels))) or "none"
                raise self._link.fault(
                    f'no chip is labelled "{label}"; the labels there are: {found}'
                )
        self.identity = describe(f"ADAR1000 {', '.join(self._settings.chips)}", context)
        self._chips: list[Any] = [
            adi.adar1000(self._settings.uri, context, label, 1, [[1, 2, 3, 4]], [1, 2, 3, 4])
            for label in self._settings.chips
        ]

    def _forget(self) -> None:
        """The next beam sends the whole state again."""
        self._applied: Integers | None = None
        self._recalled_on: Mask | None = None

    def _wired(self) -> Iterator[tuple[Any, tuple[int, ...]]]:
        return zip(self._chips, self._settings.chips.values(), strict=True)

    def _probe_gain(self, chip: Any) -> None:
        """Old kernels take the gain in dB, not as a code. Nothing is latched, so nothing moves."""
        channel, name = chip.channels[0], f"{self._mode}_gain"
        before = getattr(channel, name)
        try:
            setattr(channel, name, _PROBE)
            echo = getattr(channel, name)
        except OSError as error:
            if error.errno != 22:
                raise
            echo = "an error"
        if echo not in (_PROBE, -_PROBE / 1000):  # some kernels echo the code as −code / 1000
            raise self._link.fault(
                f"{chip.chip_id} answered gain code {_PROBE} with {echo}: "
                "its kernel driver does not take raw gain codes, so update it"
            )
        setattr(channel, name, round(before if echo == _PROBE else -1000 * before))

    def apply(self, codes: Codes) -> None:
        self._table.states(codes)  # neither pyadi-iio nor the kernel checks a range
        with self._link.talking("lost while setting weights"):
            before, self._recalled_on = self._applied, None
            for chip, elements in self._wired():
                if before is None:
                    self._bring_up(chip, from_memory=False)
                self._write(chip, elements, codes.rows, before)
            for chip in self._chips if before is None else ():
                chip.mode = self._mode  # only now, so that no stale beam is ever sent
        self._applied = codes.rows

    def store(self, slot: int, codes: Codes) -> None:
        self._table.states(codes)
        check_slot(slot)
        with self._link.talking("lost while storing a beam"):
            for chip, elements in self._wired():
                for channel, element in zip(chip.channels, elements, strict=True):
                    gain, phase, attenuator, _ = codes.rows[element - 1].tolist()
                    # The kernel reads the digits after the point as millionths.
                    weight = (bool(attenuator), gain, f"{phase * PHASE_STEP_DEG:.6f}")
                    getattr(channel, f"save_{self._mode}_beam")(slot, *weight)

    def recall(self, slot: int, on: Mask) -> None:
        check_slot(slot)
        on = np.append(False, on)  # element 0 stands for an unused channel
        with self._link.talking("lost while recalling a beam"):
            before, self._applied = self._recalled_on, None
            for chip, elements in self._wired():
                if before is None:
                    self._bring_up(chip, from_memory=True)
                for channel, element in zip(chip.channels, elements, strict=True):
                    setattr(channel, f"{self._mode}_beam_state", slot)
                    if before is None or before[element] != on[element]:
                        setattr(channel, f"{self._mode}_enable", bool(on[element]))
                chip.generate_clocks()  # the fetch runs on the SPI clock
                getattr(chip, f"latch_{self._mode}_settings")()
            for chip in self._chips if before is None else ():
                chip.mode = self._mode
        self._recalled_on = on

    def temperatures_c(self) -> list[float]:
        with self._link.talking("lost while reading the temperature"):
            return [celsius(chip.temperature) for chip in self._chips]

    def _write(
        self, chip: Any, elements: tuple[int, ...], rows: Integers, old: Integers | None
    ) -> None:
        changed = False
        for channel, element in zip(chip.channels, elements, strict=True):
            if not element:
                if old is None:
                    setattr(channel, f"{self._mode}_enable", False)
                continue
            gain, phase, attenuator, on = rows[element - 1].tolist()
            values = (gain, phase * PHASE_STEP_DEG, bool(attenuator), bool(on))
            for column, name in enumerate(("gain", "phase", "attenuator", "enable")):
                if old is None or old[element - 1, column] != rows[element - 1, column]:
                    setattr(channel, f"{self._mode}_{name}", values[column])
                    changed = True
        if changed:
            getattr(chip, f"latch_{self._mode}_settings")()

    def _bring_up(self, chip: Any, from_memory: bool) -> None:
        # initialize() and reset() would enable the bias DACs at 0 V, which can burn an amplifier.
        chip.tr_source = "spi"
        chip.beam_mem_enable, chip.bias_mem_enable = from_memory, False
        if bias := self._settings.pa_bias:
            for channel in chip.channels:
                channel.pa_bias_off = bias.request(bias.off_v)
                channel.pa_bias_on = bias.request(bias.on_v)
            chip.bias_dac_mode = "toggle"
            chip.bias_dac_enable = True
        for name, value in _BRING_UP[self._mode].items():
            setattr(chip, name, value)

    def make_safe(self) -> None:
        if self._mode != "tx":
            return
        self._forget()
        self._link.insist("could not turn TX off", self._stop_transmitting)

    def _stop_transmitting(self) -> None:
        failure = None
        for chip in self._chips:
            try:
                chip.mode = "disabled"
                chip.tr_spi = "rx"  # which also moves the bias DACs to their off codes
            except OSError as error:
                failure = error  # one deaf chip must not leave the others sending
        if failure:
            raise failure

    def close(self) -> None:
        self._chips = []


def _label(device: Any) -> str:
    label = getattr(device, "label", None)
    return label or (device.attrs["label"].value if "label" in device.attrs else "")
