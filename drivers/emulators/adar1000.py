"""One ADAR1000 as its kernel driver presents it, traps included."""

import errno
import re
from collections.abc import Iterable

import numpy as np

from ...model.hardware.codes import Codes
from ..adar1000_law import BEAM_SLOTS, CODES, PHASE_STEP_DEG, Mode, temperature_code
from .iiod import Attribute
from .truth import Truth

_DIRECTION = {"rx": "input", "tx": "output"}
_NEEDED = {  # without any one of these, no signal passes
    "rx": "rx_en rx_lna_enable rx_vga_enable rx_vm_enable bias_current_rx_lna bias_current_rx",
    "tx": "tx_en tx_drv_enable tx_vga_enable tx_vm_enable bias_current_tx_drv bias_current_tx",
}
_BYTES = "bias_current_rx_lna bias_current_rx bias_current_tx_drv bias_current_tx"
_BYTES += " lna_bias_on lna_bias_off pa_bias_on pa_bias_off"
_AT_RESET = {"beam_mem_enable": 1, "bias_mem_enable": 1, "tr_source": 1, "tr_spi": 0}
_AT_RESET |= dict.fromkeys(f"{_NEEDED['rx']} {_NEEDED['tx']} lna_bias_on lna_bias_off".split(), 0)
_AT_RESET |= dict.fromkeys(["bias_enable", "bias_ctrl", "lna_bias_out_enable"], 0)
_AT_RESET |= dict.fromkeys(["sw_drv_tr_state", "sw_drv_en_tr"], 0)
_ACTIONS = ("rx_load_spi", "tx_load_spi", "reset", "gen_clk_cycles")
_WEIGHT = ("hardwaregain", "phase", "attenuation")


class Chip:
    """`elements` is the wiring, and `mode` the direction in which the bench is cabled."""

    name = "adar1000"

    def __init__(self, label: str, elements: tuple[int, ...], mode: Mode, truth: Truth) -> None:
        self.label, self._elements, self._truth = label, elements, truth
        self._mode: Mode = mode
        self.writes: list[tuple[Attribute, str]] = []
        self.unpinched = False
        """Whether the bias DACs were ever enabled with an amplifier's gate at 0 V."""
        self._reset()

    def _reset(self) -> None:
        self.registers: dict[Attribute, int] = {("", "", name): v for name, v in _AT_RESET.items()}
        for channel in (f"voltage{index}" for index in range(4)):
            for direction in _DIRECTION.values():
                self.registers |= {(direction, channel, name): 0 for name in _WEIGHT}
                self.registers[direction, channel, "powerdown"] = 1
            self.registers |= {("output", channel, f"pa_bias_{s}"): 0 for s in ("on", "off")}
        self.registers["input", "temp0", "raw"] = 0
        self._latched = dict(self.registers)
        self._channels = [(way, f"voltage{n}") for way in _DIRECTION.values() for n in range(4)]
        self.registers |= {(*where, "beam_pos_load"): 0 for where in self._channels}
        self.memory: dict[tuple[str, str, int], tuple[int, ...]] = {}
        self._fetched: dict[Attribute, int] = {}
        self._recalled: dict[Attribute, int] = {}

    def attributes(self) -> Iterable[Attribute]:
        saves = [(*where, "beam_pos_save") for where in self._channels]
        return [*self.registers, *saves, *(("", "", action) for action in _ACTIONS)]

    def read(self, attribute: Attribute) -> str:
        """It gives what was written, which proves nothing about the latch."""
        if attribute not in self.registers:
            raise OSError(errno.EACCES, "write-only")
        if attribute[1] == "temp0":
            return str(temperature_code(self._truth.settings.temperature_c))
        value = self.registers[attribute]
        return f"{value * PHASE_STEP_DEG:.6f}" if attribute[2] == "phase" else str(value)

    def write(self, attribute: Attribute, text: str) -> None:
        name = attribute[2]
        if name == "beam_pos_save":
            slot, *weight = _parse_beam(text)
            self.memory[*attribute[:2], slot] = tuple(weight)
            self.writes.append((attribute, text))
            return
        value = _parse(name, text)
        self.writes.append((attribute, text))
        if name == "reset":
            self._reset()
        elif name == "gen_clk_cycles":
            self._fetch()
        elif name in _ACTIONS:
            direction = _DIRECTION[name[:2]]
            self._latched |= {key: v for key, v in self.registers.items() if key[0] == direction}
            self._recalled |= {key: v for key, v in self._fetched.items() if key[0] == direction}
        else:
            self.registers[attribute] = value
        if self._setting("bias_enable"):
            biases = [v for key, v in self.registers.items() if key[2].startswith("pa_bias")]
            self.unpinched |= not all(biases)
        self._radiate()

    def _fetch(self) -> None:
        """A slot that was never written holds the least gain, attenuated."""
        for where in self._channels:
            weight = self.memory.get((*where, self.registers[*where, "beam_pos_load"]), (0, 0, 0))
            self._fetched |= {(*where, name): v for name, v in zip(_WEIGHT, weight, strict=True)}

    def _setting(self, name: str) -> int:
        return self.registers["", "", name]

    def is_active(self, mode: Mode) -> bool:
        by_spi = not any(map(self._setting, ("tr_source", "bias_mem_enable")))
        facing = self._setting("tr_spi") == (mode == "tx")
        return by_spi and facing and all(map(self._setting, _NEEDED[mode].split()))

    def _radiate(self) -> None:
        rows, direction = self._truth.codes.rows.copy(), _DIRECTION[self._mode]
        latched = self._recalled if self._setting("beam_mem_enable") else self._latched
        for index, element in enumerate(self._elements):
            if element:
                where = (direction, f"voltage{index}")
                gain, phase, bypassed = (latched.get((*where, name), 0) for name in _WEIGHT)
                on = self.is_active(self._mode) and not self.registers[*where, "powerdown"]
                on = on and (*where, "phase") in latched
                rows[element - 1] = gain, phase, not bypassed, on
        self._truth.codes = Codes(*rows.T)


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
    if name == "gen_clk_cycles":  # any write will do, and pyadi-iio's is empty
        return 0
    if name == "raw":
        raise OSError(errno.EACCES, "read-only")
    if name == "phase" and re.fullmatch(r"-?\d+(\.\d*)?", text):
        # The kernel wraps the whole degrees and then adds the fraction, even to a negative phase.
        whole, fraction = divmod(abs(float(text)), 1)
        return round((np.copysign(whole, float(text)) % 360 + fraction) / PHASE_STEP_DEG) % CODES
    if name == "hardwaregain" and re.fullmatch(r"\d+(\.\d*)?", text):
        return int(float(text)) % CODES  # 128 silently becomes 0
    limit = BEAM_SLOTS if name == "beam_pos_load" else 256 if name in _BYTES.split() else 2
    if text.isdecimal() and int(text) < limit:
        return int(text)
    raise OSError(errno.EINVAL, text)
