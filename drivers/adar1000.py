"""ADAR1000 chips, in any number and wiring, through pyadi-iio."""

import errno
import re
from collections.abc import Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import Field, StrictInt

from ..model.errors import InputError
from ..model.hardware.codes import Codes, StateTable
from ..model.units import Integers, Mask
from . import adar1000_front_end as front_end
from .adar1000_front_end import LnaBias, PaBias, TrSwitch, channel_setting, own_settings
from .adar1000_law import (
    BEAM_SLOTS,
    CODES,
    PHASE_STEP_DEG,
    Mode,
    celsius,
    check_slot,
    nominal_table,
)
from .iio_link import IioLink, Setting, Uri, describe
from .protocols import BeamformerSettings, Recalled, Setup, Timeout

_PROBE = 77
_OLD_KERNEL = "its kernel driver does not take raw gain codes, so update it"
_SILENT_CHIP = "the chip is silent, so check its power and its SPI lines"
_AMPLIFIERS = {  # the vendor's bias currents, and the enables without which no signal passes
    "rx": {
        "bias_current_rx_lna": 0x08,
        "bias_current_rx": 0x55,
        "rx_lna_enable": 1,
        "rx_vga_enable": 1,
        "rx_vm_enable": 1,
    },
    "tx": {
        "bias_current_tx": 0x2D,
        "bias_current_tx_drv": 0x06,
        "tx_vga_enable": 1,
        "tx_vm_enable": 1,
        "tx_drv_enable": 1,
    },
}
_FACING = {
    "rx": {"tr_spi": 0, "rx_en": 1, "tx_en": 0},
    "tx": {"tr_spi": 1, "rx_en": 0, "tx_en": 1},
}
_COLUMNS = ("gain", "phase", "attenuator", "enable")  # of `Codes.rows`, as pyadi-iio calls them
_SLOT_OVERRIDES = ("common_mem_enable", "sequencer_enable")  # either one picks the RAM's slot


class Adar1000Settings(BeamformerSettings):
    beam_slots = BEAM_SLOTS

    uri: Uri
    mode: Mode = "rx"
    chips: dict[str, tuple[StrictInt, ...]]
    """For each chip's IIO label, the element on each of its four channels; 0 for none."""
    pa_bias: PaBias | None = None
    lna_bias: LnaBias = None
    tr_switch: TrSwitch | None = None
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
        with self._link.talking("connecting"):
            for chip in self._chips:
                self._probe_gain(chip)
                self._pinch_off_unsafe_gates(chip)

    def _attach(self, context: Any) -> None:
        self._forget()
        labels = {_label(device).lower() for device in context.devices}
        self._chips: list[Any] = [
            self._labelled(context, label)
            if label.lower() in labels
            else self._named(context, label)
            for label in self._settings.chips
        ]
        self.identity = describe(f"ADAR1000 {', '.join(self._settings.chips)}", context)

    def _labelled(self, context: Any, label: str) -> Any:
        import adi

        return adi.adar1000(self._settings.uri, context, label, 1, [[1, 2, 3, 4]], [1, 2, 3, 4])

    def _named(self, context: Any, label: str) -> Any:
        """Some servers give no labels. The vendor's overlays call BEAM0 adar1000_0, and so on."""
        chips = [device for device in context.devices if "rx_load_spi" in device.attrs]
        name = re.sub(r"^beam(?=\d+$)", "adar1000_", label.lower())
        named = [chip for chip in chips if not _label(chip) and (chip.name or "").lower() == name]
        if len(named) != 1:
            found = ", ".join(sorted(_label(chip) or chip.name or chip.id for chip in chips))
            raise self._link.fault(
                f'no chip is labelled "{label}", and it has {found}: correct [beamformer] chips'
                if chips
                else "it answers, and has no ADAR1000: load the board's device tree overlay"
            )
        # pyadi-iio looks for a label alone, so it is shown one, and then handed the real device.
        shown = SimpleNamespace(devices=[SimpleNamespace(label=label, attrs={})])
        chip = self._labelled(shown, label)
        chip._ctx, chip._ctrl = context, named[0]
        return chip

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
            if error.errno != errno.EINVAL:
                raise
            raise self._link.fault(
                f"{chip.chip_id} refused gain code {_PROBE}: {_OLD_KERNEL}"
            ) from None
        if _gain_code(echo) != _PROBE:
            # The gain is read over SPI, whose data line rests low or high if no chip drives it.
            is_silent = _gain_code(echo) in (0, CODES - 1)
            raise self._link.fault(
                f"{chip.chip_id} answered gain code {_PROBE} with {echo}: "
                + (_SILENT_CHIP if is_silent else _OLD_KERNEL)
            )
        self._echoes_thousandths = echo != _PROBE
        setattr(channel, name, _gain_code(before))

    def _pinch_off_unsafe_gates(self, chip: Any) -> None:
        """It comes before any write that could hand a gate another of these codes."""
        self._link.set(front_end.unsafe_gates(chip, self._settings.pa_bias))

    def apply(self, codes: Codes) -> None:
        self._table.states(codes)  # neither pyadi-iio nor the kernel checks a range
        with self._link.talking("setting weights"):
            before, self._recalled_on = self._applied, None
            for chip, elements in self._wired():
                if before is None:
                    self._bring_up(chip, from_memory=False)
                self._write(chip, elements, codes.rows, before)
            if before is None:
                self._read_back_weights(codes)
                self._turn_on()
        self._applied = codes.rows

    def store(self, slot: int, codes: Codes) -> None:
        self._table.states(codes)
        check_slot(slot)
        with self._link.talking("storing a beam"):
            for chip, elements in self._wired():
                for channel, element in zip(chip.channels, elements, strict=True):
                    gain, phase, attenuator, _ = codes.rows[element - 1].tolist()
                    # The kernel reads the digits after the point as millionths.
                    weight = (bool(attenuator), gain, f"{phase * PHASE_STEP_DEG:.6f}")
                    getattr(channel, f"save_{self._mode}_beam")(slot, *weight)

    def recall(self, slot: int, on: Mask) -> None:
        check_slot(slot)
        on = np.append(False, on)  # element 0 stands for an unused channel
        with self._link.talking("recalling a beam"):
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
            if before is None:
                self._turn_on()
        self._recalled_on = on

    def beam_in_effect(self) -> Codes | Recalled:
        rows = np.zeros((len(self._table) + 1, 4), int)  # row 0 takes the unused channels
        slot = None
        with self._link.talking("reading the beam back"):
            for chip, elements in self._wired():
                is_on = self._is_on(chip)
                for channel, element in zip(chip.channels, elements, strict=True):
                    gain, phase_deg, attenuator, on = (
                        getattr(channel, f"{self._mode}_{name}") for name in _COLUMNS
                    )
                    phase = round(phase_deg / PHASE_STEP_DEG) % CODES
                    rows[element] = _gain_code(gain), phase, attenuator, is_on and on
                if is_on and chip.beam_mem_enable:
                    slot = getattr(chip.channels[0], f"{self._mode}_beam_state")
        codes = Codes(*rows[1:].T)
        return codes if slot is None else Recalled(slot, codes.on)

    def _is_on(self, chip: Any) -> bool:
        """One that follows its T/R pin is not: put back, it would transmit all the time."""
        if chip.tr_source != "spi" or chip.tr_spi != self._mode:
            return False
        needed = (f"{self._mode}_en", *_AMPLIFIERS[self._mode])
        return all(chip._ctrl.attrs[name].value != "0" for name in needed)

    def temperatures_c(self) -> list[float]:
        with self._link.talking("reading the temperature"):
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
            for column, name in enumerate(_COLUMNS):
                if old is None or old[element - 1, column] != rows[element - 1, column]:
                    setattr(channel, f"{self._mode}_{name}", values[column])
                    changed = True
        if changed:
            getattr(chip, f"latch_{self._mode}_settings")()

    def _read_back_weights(self, codes: Codes) -> None:
        """The phase comes from the kernel's table, which a user can replace."""
        for chip, elements in self._wired():
            for index, element in enumerate(elements):
                gain, phase, attenuator, on = codes.rows[element - 1].tolist()
                wanted = {"powerdown": 0 if element and on else 1}
                if element:
                    wanted |= {"hardwaregain": gain, "attenuation": 1 - attenuator}
                    wanted |= {"phase": phase * PHASE_STEP_DEG}
                self._link.read_back(
                    self._weight_setting(chip, index, name, value) for name, value in wanted.items()
                )

    def _weight_setting(self, chip: Any, index: int, name: str, value: float) -> Setting:
        if name == "hardwaregain" and self._echoes_thousandths:
            value = -value / 1000
        setting = channel_setting(chip, index, self._mode, name, value)
        return replace(setting, within=PHASE_STEP_DEG / 2 if name == "phase" else 1e-6)

    def _bring_up(self, chip: Any, from_memory: bool) -> None:
        """pyadi-iio's initialize() would reset the chip, which takes every gate to 0 V."""
        settings = self._settings
        self._pinch_off_unsafe_gates(chip)  # it may have lost its power since we connected
        overrides = {name: 0 for name in _SLOT_OVERRIDES if name in chip._ctrl.attrs}
        wanted = own_settings(chip, tx_en=0)  # or a step below could send the last user's beam
        wanted += own_settings(
            chip, tr_source=0, beam_mem_enable=int(from_memory), bias_mem_enable=0, **overrides
        )
        if settings.pa_bias:
            wanted += front_end.pa_settings(chip, settings.pa_bias)
        if self._mode == "rx":
            wanted += front_end.lna_settings(chip, settings.lna_bias)
        if settings.tr_switch:
            wanted += front_end.switch_settings(chip, settings.tr_switch)
        self._link.set(wanted)
        chip.bias_dac_enable = True  # a gate is pinched off only while its DAC is on
        self._link.set(own_settings(chip, **_AMPLIFIERS[self._mode]))

    def _turn_on(self) -> None:
        """It comes last, so that nothing is sent before the whole set-up has been read back."""
        if self._mode == "tx" and not self._settings.pa_bias:
            front_end.note_found_gates(self._chips)
        for chip in self._chips:
            chip.mode = self._mode
        for chip in self._chips:
            self._link.read_back(own_settings(chip, **_FACING[self._mode]))

    def make_safe(self) -> None:
        if self._mode != "tx":
            return
        self._forget()
        self._link.insist("turning TX off", self._stop_transmitting)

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


def _gain_code(echo: float) -> int:
    """Some kernels give the code as −code / 1000."""
    return round(-1000 * echo if echo < 0 else echo)


def _label(device: Any) -> str:
    label = getattr(device, "label", None)
    return label or (device.attrs["label"].value if "label" in device.attrs else "")
