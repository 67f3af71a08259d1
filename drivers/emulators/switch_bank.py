"""The virtual bench's ON/OFF switches, as they really are, and the pins that drive them."""

import numpy as np

from ...model.units import Complexes, Integers, Reals, amplitude
from ..firmware.commands import CLOCKS, Pins, Table
from ..switches.settings import Wiring
from .truth import Truth


class VirtualPins(Pins):
    """The outputs of one controller."""

    def __init__(self, bank: "SwitchBank") -> None:
        self._bank = bank
        self.hold(0)

    def hold(self, mask: int) -> None:
        self.mask, self.leads = mask, False
        self.table: Table | None = None

    def play(self, table: Table) -> None:
        if not self.table or self.table.clock != table.clock:
            self.hold(0)
        self.table = table

    def lead(self) -> None:
        self.leads = True

    @property
    def is_playing(self) -> bool:
        if self.table is None or self.table.clock == "own":
            return self.table is not None
        return any(pins.leads for pins in (self._bank.pins if self._bank.joined else [self]))

    def status(self) -> tuple[str, Table | None]:
        return "playing" if self.is_playing else "armed" if self.table else "holding", self.table

    def segments(self) -> tuple[Integers, Reals]:
        """Each mask, and when it begins, in periods."""
        if not (self.table and self.is_playing):
            return np.array([self.mask], np.uint64), np.zeros(1)
        masks, ticks = np.reshape(self.table.words, (-1, 2)).astype(np.uint64).T
        if self.table.clock == "shared" and self._bank.has_rival_leaders:
            return masks[:1], np.zeros(1)  # its clock line is driven both ways at once
        return masks, (np.cumsum(ticks) - ticks) / self.table.period


class SwitchBank:
    """Each switch has its own gain, phase, leakage, and delays in turning ON and OFF."""

    def __init__(self, truth: Truth, wiring: Wiring) -> None:
        errors, count = truth.settings.switches, wiring.elements
        random, self._wander = truth.parts.spawn(2)
        gain, phase, isolation, turn, rise, fall = random.uniform(-0.5, 0.5, (6, count))
        self.on = amplitude(errors.gain_spread_db * gain)
        self.on = self.on * np.exp(1j * np.radians(errors.phase_spread_deg * phase))
        self.leakage = amplitude(errors.leakage_db + 6 * isolation) * np.exp(2j * np.pi * turn)
        self.rise_s, self.fall_s = errors.delay_s + errors.delay_spread_s * np.array([rise, fall])
        self._wiring, self.pins = wiring, [VirtualPins(self) for _ in wiring.pins]
        self.joined = True
        """Whether the clock and start lines reach every controller."""
        truth.gate = self

    @property
    def has_rival_leaders(self) -> bool:
        return self.joined and len([pins for pins in self.pins if pins.leads]) > 1

    @property
    def rate_hz(self) -> float | None:
        tables = [pins.table for pins in self.pins if pins.table and pins.is_playing]
        return CLOCKS[tables[0].clock][0] / tables[0].period if tables else None

    def coefficients(self, harmonics: Integers) -> Complexes:
        gates = np.outer(harmonics == 0, np.ones(len(self.on), complex))
        for index, (pins, row) in enumerate(zip(self.pins, self._wiring.pins, strict=True)):
            masks, times = pins.segments()
            if index and pins.table and pins.table.clock == "own":
                times = times + self._wander.random()  # its crystal runs apart from the first's
            for pin, element in enumerate(row):
                if element:
                    levels = (masks >> np.uint64(pin) & np.uint64(1)).astype(int)
                    gates[:, element - 1] = self._gate(element - 1, levels, times, harmonics)
        return self.on * (gates + self.leakage * ((harmonics == 0)[:, None] - gates))

    def _gate(self, switch: int, levels: Integers, times: Reals, harmonics: Integers) -> Complexes:
        """The Fourier coefficients of a waveform that is 1 while the switch conducts."""
        steps = levels - np.roll(levels, 1)
        if not steps.any():
            return levels[0] * (harmonics == 0)
        rises, falls, rate_hz = times[steps > 0], times[steps < 0], self.rate_hz or 0
        if falls[0] < rises[0]:
            falls = np.append(falls[1:], falls[0] + 1)
        rises, falls = rises + self.rise_s[switch] * rate_hz, falls + self.fall_s[switch] * rate_hz
        # A pulse or a gap that is shorter than the delays' difference is swallowed.
        widths = np.clip(falls, rises, np.append(rises[1:], rises[0] + 1)) - rises
        order = harmonics[:, None]
        pulses = (
            widths * np.sinc(order * widths) * np.exp(-1j * np.pi * order * (2 * rises + widths))
        )
        return pulses.sum(axis=1)
