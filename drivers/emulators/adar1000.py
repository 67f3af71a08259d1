"""One ADAR1000 as its kernel driver presents it, traps included, and the amplifiers round it."""

import errno
import re
from collections.abc import Iterable

import numpy as np

from ...model.hardware.codes import Codes
from ...model.units import amplitude
from ..adar1000 import Adar1000Settings
from ..adar1000_law import (
    BEAM_SLOTS,
    BIAS_VOLTS_PER_CODE,
    CODES,
    PHASE_STEP_DEG,
    Mode,
    temperature_code,
)
from .iiod import Attribute
from .truth import Truth

_Channel = tuple[str, str]
_Weight = tuple[int, ...]

_DIRECTION = {"rx": "input", "tx": "output"}
_CHANNELS = {mode: [(way, f"voltage{n}") for n in range(4)] for mode, way in _DIRECTION.items()}
_WEIGHT = ("hardwaregain", "phase", "attenuation")
_UNWRITTEN = (0, 0, 0)  # the least gain, attenuated
_ENABLES = {  # without any one of these, no signal passes
    "rx": ("rx_en", "rx_vga_enable", "rx_vm_enable", "rx_lna_enable"),
    "tx": ("tx_en", "tx_vga_enable", "tx_vm_enable", "tx_drv_enable"),
}
_NOMINAL_CURRENTS = {
    "rx": {"bias_current_rx_lna": 0x08, "bias_current_rx": 0x55},
    "tx": {"bias_current_tx_drv": 0x06, "bias_current_tx": 0x2D},
}
_FROM_RAM = ("beam_mem_enable", "bias_mem_enable", "common_mem_enable")  # these power up at 1
_TR_SWITCH = ("sw_drv_en_tr", "sw_drv_tr_state", "sw_drv_tr_mode_sel")
_FLAGS = (
    *(*_ENABLES["rx"], *_ENABLES["tx"], *_FROM_RAM, *_TR_SWITCH, "pol", "sw_drv_en_pol"),
    *("tr_source", "tr_spi", "sequencer_enable", "bias_enable", "bias_ctrl", "lna_bias_out_enable"),
)
_MASKS = {  # of the bytes; the kernel drops their other bits in silence
    "bias_current_rx_lna": 0x0F,
    "bias_current_rx": 0x7F,
    "bias_current_tx_drv": 0x07,
    "bias_current_tx": 0x7F,
    "static_rx_beam_pos_load": 0x7F,
    "static_tx_beam_pos_load": 0x7F,
    "lna_bias_on": 0xFF,
    "lna_bias_off": 0xFF,
}
_GATES = ("pa_bias_on", "pa_bias_off")
_ACTIONS = ("rx_load_spi", "tx_load_spi", "reset", "gen_clk_cycles")
_REGISTER_ACCESS = ("debug", "", "direct_reg_access")
_ENABLE_REGISTERS: dict[int, Mode] = {0x2E: "rx", 0x2F: "tx"}

# The amplifiers outside the chip are invented: only the sense of each effect is the real one.
_LNA_PINCH_OFF_V = -1.5
_LNA_DB_PER_V = 6
_PA_PINCH_OFF_V = 0.5  # below its working bias


class Chip:
    """It is wired as the bench file says. Its LNAs bias themselves unless their gates are driven.

    `registers` has the chip's own bits, so `bias_enable` is 0 while the bias DACs are on.
    """

    name = "adar1000"

    def __init__(self, label: str, board: Adar1000Settings, truth: Truth) -> None:
        self.label, self._board, self._truth = label, board, truth
        self._elements = board.chips[label]
        self.writes: list[tuple[Attribute, str]] = []
        self.unpinched = False
        """Whether a write ever took a gate to 0 V, or turned TX on with one there."""
        self.idle_bus: int | None = None
        """With no power, what its data line rests at: 0 or 0xFF. The kernel still lists it."""
        self._tr_pin = 0
        self._reset()

    def _reset(self) -> None:
        self.registers: dict[Attribute, int] = {("", "", name): 0 for name in (*_FLAGS, *_MASKS)}
        self._set(**dict.fromkeys(_FROM_RAM, 1))
        for channel in (*_CHANNELS["rx"], *_CHANNELS["tx"]):
            self.registers |= {(*channel, name): 0 for name in (*_WEIGHT, "beam_pos_load")}
            self.registers[*channel, "powerdown"] = 1
        self.registers |= {(*channel, name): 0 for channel in _CHANNELS["tx"] for name in _GATES}
        self.registers["input", "temp0", "raw"] = 0
        self.memory: dict[tuple[str, str, int], _Weight] = {}
        self._gate_code_in_ram = 0
        self._sequencer_slot = 0
        self._fetched: dict[_Channel, _Weight] = {}
        self._working: dict[_Channel, _Weight] = {}

    def leave_used(self, random: np.random.Generator) -> None:
        """Any flags, currents and weights. Each gate is untouched, working or pinched off."""
        for attribute in self.registers:
            name = attribute[2]
            if name in _FLAGS or name in ("powerdown", "attenuation"):
                self.registers[attribute] = int(random.integers(2))
            elif name in _GATES:
                self.registers[attribute] = _bias_code(random.choice([0, -1.1, -2.5, -4.8]))
            else:
                self.registers[attribute] = int(random.integers(BEAM_SLOTS)) & _MASKS.get(name, 127)
        # A working bias counts as the board's own, unless the bench file says what the LNAs need.
        lna_biases_v = [0, -2, -4.8] if self._board.lna_bias is None else [0, -0.7, -2, -4.8]
        self._set(lna_bias_on=_bias_code(random.choice(lna_biases_v)))
        for channel in (*_CHANNELS["rx"], *_CHANNELS["tx"]):
            weights = random.integers([CODES, CODES, 2], size=(BEAM_SLOTS, 3)).tolist()
            self.memory |= {(*channel, slot): tuple(one) for slot, one in enumerate(weights)}
        self._gate_code_in_ram = _bias_code(random.choice([0, -2.5]))
        self._sequencer_slot = int(random.integers(BEAM_SLOTS))
        self._tr_pin = int(random.integers(2))
        self._fetch()
        self._load("rx")
        self._load("tx")
        self._radiate()

    def attributes(self) -> Iterable[Attribute]:
        saves = [(*channel, "beam_pos_save") for channel in (*_CHANNELS["rx"], *_CHANNELS["tx"])]
        actions = [("", "", action) for action in _ACTIONS]
        return [*self.registers, *saves, *actions, _REGISTER_ACCESS]

    def read(self, attribute: Attribute) -> str:
        """It gives what was written, which proves nothing about the latch."""
        if attribute not in self.registers:
            raise OSError(errno.EACCES, "write-only")
        name, value = attribute[2], self.registers[attribute]
        if name == "phase":  # from the kernel's cache
            return f"{value * PHASE_STEP_DEG:.6f}"
        if self.idle_bus is not None:
            return str(self.idle_bus & (CODES - 1 if name == "hardwaregain" else 1))
        if name == "raw":
            return str(temperature_code(self._truth.settings.temperature_c))
        return str(value)

    def write(self, attribute: Attribute, text: str) -> None:
        name = attribute[2]
        gates_before_v = self.gates_v
        was_sending = self.is_active("tx")
        if name == "beam_pos_save":
            slot, *weight = _parse_beam(text)
            self.memory[*attribute[:2], slot] = tuple(weight)
        elif attribute == _REGISTER_ACCESS:
            self._write_register(text)
        elif name == "gen_clk_cycles":  # any write will do, and pyadi-iio's is empty
            self._fetch()
        else:
            self._take(attribute, _parse(name, text))
        self.writes.append((attribute, text))
        begins_sending = self.is_active("tx") and not was_sending
        for before_v, now_v in zip(gates_before_v, self.gates_v, strict=True):
            if now_v == 0 and (before_v < 0 or begins_sending):
                self.unpinched = True
        self._radiate()

    def _take(self, attribute: Attribute, value: int) -> None:
        name = attribute[2]
        if name == "reset":
            self._reset()
        elif name in _ACTIONS:
            self._load("rx" if name == "rx_load_spi" else "tx")
        elif name == "bias_enable":  # the kernel inverts it on a write, and not on a read
            self._set(bias_enable=1 - value)
        else:
            self.registers[attribute] = value

    def _write_register(self, text: str) -> None:
        """Of the registers only the two of enables are modelled, which the vendor's code writes."""
        match = re.fullmatch(r"0x([0-9a-f]+) 0x([0-9a-f]+)", text)
        mode = _ENABLE_REGISTERS.get(int(match[1], 16)) if match else None
        if not (match and mode):
            raise OSError(errno.EINVAL, text)
        byte = int(match[2], 16)
        self._set(**{name: byte >> bit & 1 for bit, name in enumerate(_ENABLES[mode][1:])})
        for index, channel in enumerate(_CHANNELS[mode]):
            self.registers[*channel, "powerdown"] = 0 if byte & 0x40 >> index else 1

    def _setting(self, name: str) -> int:
        return self.registers["", "", name]

    def _set(self, **values: int) -> None:
        self.registers |= {("", "", name): value for name, value in values.items()}

    def _fetch(self) -> None:
        """A channel's own slot counts only with the sequencer and the common slot both off."""
        for mode, channels in _CHANNELS.items():
            for channel in channels:
                if self._setting("sequencer_enable"):
                    slot = self._sequencer_slot
                elif self._setting("common_mem_enable"):
                    slot = self._setting(f"static_{mode}_beam_pos_load")
                else:
                    slot = self.registers[*channel, "beam_pos_load"]
                self._fetched[channel] = self.memory.get((*channel, slot), _UNWRITTEN)

    def _load(self, mode: Mode) -> None:
        for channel in _CHANNELS[mode]:
            if self._setting("beam_mem_enable"):
                self._working[channel] = self._fetched.get(channel, _UNWRITTEN)
            else:
                self._working[channel] = tuple(self.registers[*channel, name] for name in _WEIGHT)
        if self._setting("sequencer_enable"):
            self._sequencer_slot = (self._sequencer_slot + 1) % BEAM_SLOTS

    @property
    def _facing(self) -> Mode:
        transmits = self._tr_pin if self._setting("tr_source") else self._setting("tr_spi")
        return "tx" if transmits else "rx"

    @property
    def gates_v(self) -> list[float]:
        """At the four pins that bias external power amplifiers."""
        if self._setting("bias_enable"):
            return [0.0] * 4
        if self._setting("bias_mem_enable"):
            return [self._gate_code_in_ram * BIAS_VOLTS_PER_CODE] * 4
        is_off = self._setting("bias_ctrl") and self._facing == "rx"
        name = "pa_bias_off" if is_off else "pa_bias_on"
        return [self.registers[*channel, name] * BIAS_VOLTS_PER_CODE for channel in _CHANNELS["tx"]]

    def is_active(self, mode: Mode) -> bool:
        """Whether the chip itself passes a signal. The bias in its RAM has no currents."""
        if self.idle_bus is not None or self._setting("bias_mem_enable") or self._facing != mode:
            return False
        return all(map(self._setting, (*_ENABLES[mode], *_NOMINAL_CURRENTS[mode])))

    def _lna_gate_v(self) -> float:
        is_driven = self._setting("lna_bias_out_enable") and not self._setting("bias_enable")
        return self._setting("lna_bias_on") * BIAS_VOLTS_PER_CODE if is_driven else 0.0

    def _front_end_passes(self, index: int) -> bool:
        """Whether the T/R switch and the amplifier outside a channel let the signal through."""
        board = self._board
        if switch := board.tr_switch:
            wired = (1, switch.polarity, int(switch.pin == "negative"))
            if tuple(map(self._setting, _TR_SWITCH)) != wired:
                return False
        if board.mode == "rx":
            return self._lna_gate_v() > _LNA_PINCH_OFF_V
        return not board.pa_bias or self.gates_v[index] > board.pa_bias.on_v - _PA_PINCH_OFF_V

    def _bias_gain(self) -> float:
        mode = self._board.mode
        gain = float(amplitude(_LNA_DB_PER_V * self._lna_gate_v())) if mode == "rx" else 1.0
        for name, nominal in _NOMINAL_CURRENTS[mode].items():
            gain *= (self._setting(name) / nominal) ** 0.2
        return gain

    def _radiate(self) -> None:
        rows, mode = self._truth.codes.rows.copy(), self._board.mode
        is_active = self.is_active(mode)
        bias_gain = self._bias_gain() if is_active else 1.0
        for index, channel in enumerate(_CHANNELS[mode]):
            if element := self._elements[index]:
                gain, phase, bypassed = self._working.get(channel, _UNWRITTEN)
                on = is_active and not self.registers[*channel, "powerdown"]
                rows[element - 1] = gain, phase, not bypassed, on and self._front_end_passes(index)
                self._truth.bias_gains[element - 1] = bias_gain
        self._truth.codes = Codes(*rows.T)


def _bias_code(volts: float) -> int:
    return int(volts / BIAS_VOLTS_PER_CODE)


def _parse_beam(text: str) -> tuple[int, int, int, int]:
    """The slot, and the three values of `_WEIGHT`. Digits after the point count as millionths."""
    match = re.fullmatch(r"(\d+), *([01]), *(\d+), *(\d+)\.(\d+)", text)
    if not match or int(match[1]) >= BEAM_SLOTS:
        raise OSError(errno.EINVAL, text)
    slot, bypassed, gain, degrees, millionths = map(int, match.groups())
    return (
        slot,
        gain % CODES,
        round((degrees + millionths / 1e6) / PHASE_STEP_DEG) % CODES,
        bypassed,
    )


def _parse(name: str, text: str) -> int:
    if name == "raw":
        raise OSError(errno.EACCES, "read-only")
    if name == "phase" and re.fullmatch(r"-?\d+(\.\d*)?", text):
        # The kernel wraps the whole degrees and then adds the fraction, even to a negative phase.
        whole, fraction = divmod(abs(float(text)), 1)
        return round((np.copysign(whole, float(text)) % 360 + fraction) / PHASE_STEP_DEG) % CODES
    if name == "hardwaregain" and re.fullmatch(r"\d+(\.\d*)?", text):
        return int(float(text)) % CODES  # 128 silently becomes 0
    limit = BEAM_SLOTS if name == "beam_pos_load" else 256 if name in (*_MASKS, *_GATES) else 2
    if text.isdecimal() and int(text) < limit:
        return int(text) & _MASKS.get(name, 0xFF)
    raise OSError(errno.EINVAL, text)
