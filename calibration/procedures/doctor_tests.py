"""The tests of beamloop doctor that take readings: the cable path, and then each channel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...model.arrays.base import Array
from ...model.errors import note
from ...model.hardware.codes import StateTable
from ...model.units import Complexes, Integers, Mask, Reals, db
from ..acquisition.receiver_kind import Reception
from ..acquisition.state_reader import NoSignal, StateReader
from ..acquisition.steps import Measure
from ..acquisition.stuck_phases import StuckPhases
from ..data.calibration import Calibration, dead_among
from ..fitting.wiring import elements, find_wiring, miswiring
from .quick import POOR_FIT_DB, calibrate_channels

_LEAST_SNR_DB, _MOST_BYPASS_DB, _WEAK_DB = 20, -12, -6
_STEADY = 0.05
_WIRING_DEG = (-38, -21, -9, 5, 16, 33)  # uneven, so that no two elements look alike


@dataclass(frozen=True)
class Finding:
    subject: str
    state: Literal["ok", "warning", "fault"]
    seen: str
    fix: str = ""


def _naming(wrong: Mask, state: Literal["warning", "fault"], seen: str, fix: str) -> list[Finding]:
    return [Finding(elements(np.flatnonzero(wrong) + 1), state, seen, fix)] if wrong.any() else []


class Checkup:
    """Each test goes on from what those before it found."""

    def __init__(
        self,
        measure: Measure,
        model: Array,
        table: StateTable,
        reception: Reception,
        angle_deg: float,
        limits_deg: tuple[float, float] | None,
    ) -> None:
        self._measure, self._model, self._table = measure, model, table
        self._reception, self._angle_deg, self._limits_deg = reception, angle_deg, limits_deg
        self._reader = StateReader(measure, table, reception, angle_deg, "each channel")

    def __iter__(self) -> Iterator[Finding]:
        try:
            yield from self._path()
            if not self._live.any():
                return
            problems = [*self._levels(), *self._controls(), *self._phases()]
        except NoSignal as silence:
            yield Finding("cable path", "fault", silence.seen, silence.fix)
            return
        count = len(self._table)
        fine = Finding("channels", "ok", f"all {count} follow their gain, phase and mute codes")
        yield from problems or [fine]

    def _alone(self, state: int) -> Complexes:
        """Each channel by itself in that state: (elements, the receiver's channels)."""
        rows = np.where(np.eye(len(self._table), dtype=bool), state, StateTable.MUTED)
        return self._reader.read_states(rows)

    def _sizes(self, parts: Complexes) -> Reals:
        bypass = self._muted if self._reception.has_phase else 0
        return np.linalg.norm(parts - bypass, axis=1)

    def _path(self) -> Iterator[Finding]:
        table, read = self._table, self._reader.read_states
        self._muted = read(np.full((2, len(table)), table.MUTED)).mean(axis=0)
        self._parts = self._alone(table.reference)
        self._full = full = self._sizes(self._parts)
        noise, muted = max(self._reader.gathered.noise, 1e-30), np.linalg.norm(self._muted)
        self._noise, self._live = noise, ~dead_among(full, 1.5 * noise)
        effect = np.abs(full - self._sizes(self._muted[None])).max()
        if muted > 10 * noise and effect < muted / 20 + 5 * noise:
            self._live[:] = False
            seen = f"the receiver reads {db(muted):.0f} dB whatever the beamformer does"
            fix = "check that the signal goes through the array, and [receiver] parameter"
            yield Finding("cable path", "fault", seen, fix)
            return
        if not full.max() > 5 * noise:
            raise NoSignal(self._angle_deg)

        usual = np.median(full[self._live])
        again = np.where(np.arange(len(table)) == full.argmax(), table.reference, table.MUTED)
        repeats = np.vstack([self._parts[full.argmax()], read(np.tile(again, (4, 1)))])
        values = repeats.sum(axis=1) if self._reception.has_phase else self._sizes(repeats)
        problems = []
        if (snr_db := db(usual / noise)) < _LEAST_SNR_DB:
            seen = f"a channel is only {snr_db:.0f} dB over the noise"
            problems.append((seen, "raise the power, narrow the bandwidth, or average"))
        if muted > 5 * noise and db(muted / usual) > _MOST_BYPASS_DB:
            seen = f"with all muted the signal is only {db(usual / muted):.0f} dB under a channel's"
            problems.append((seen, "look for a leaking cable, or a channel that does not mute"))
        if np.std(values) > _STEADY * full.max() + 3 * noise:
            seen = f"one state's readings scatter by {np.std(values) / full.max():.0%}"
            problems.append((seen, "tighten the connectors, and let the source warm up"))
        yield from (Finding("cable path", "warning", *problem) for problem in problems)
        if not problems:
            seen = f"a channel reads {db(usual):.0f} dB, {snr_db:.0f} dB over the noise, steadily"
            yield Finding("cable path", "ok", seen)

    def _levels(self) -> Iterator[Finding]:
        live, wanted = self._live, self._model.live
        level_db = db(self._full / np.median(self._full[live]))
        fix = "check its cable and antenna, and [beamformer] chips; run designs round it"
        yield from _naming(~live & wanted, "fault", "dead: there is no signal", fix)
        seen = f"over {-_WEAK_DB} dB weaker than the others"
        yield from _naming(live & (level_db < _WEAK_DB), "warning", seen, "check its connectors")
        members = self._reception.members(len(live))
        astray = live & (np.abs(self._parts).argmax(axis=1) != members.argmax(axis=0))
        fix = "swap the receiver's cables, or correct [beamformer] chips"
        yield from _naming(astray, "fault", "heard on the wrong channel of the receiver", fix)

    def _controls(self) -> Iterator[Finding]:
        """A control has failed if it gives less than a third of its nominal change in dB."""
        table, (attenuators, gains, _) = self._table, self._table.shape
        lower = np.abs(db(table.gains[0, 0, :, 0]) + 10).argmin()
        settings = {"gain code": (0, lower), "attenuator": (attenuators - 1, gains - 1)}
        for name, (attenuator, gain) in settings.items():
            nominal = np.abs(table.gains[:, attenuator, gain, 0])
            if nominal.max() < 0.7:
                sizes = self._sizes(self._alone(int(table.state(gain, 0, attenuator))))
                floor = 3 * self._noise + self._sizes(self._muted[None])
                stuck = self._live & (sizes > self._full * nominal ** (1 / 3) + floor)
                seen = f"its {name} has too little effect"
                yield from _naming(stuck, "fault", seen, "check the chip's supply and SPI lines")

    def _phases(self) -> Iterator[Finding]:
        try:
            found = self._quick(self._angle_deg)
        except StuckPhases as stuck:
            yield Finding("channels", "fault", stuck.seen, stuck.fix)
            return
        live, quality = self._live, found.quality
        # A channel whose phase stands still is fitted as part of the bypass.
        gains = np.abs(found.patterns[0])
        stuck = live & (gains < 0.5 * self._full * np.median((gains / self._full)[live]))
        fix = "check the chip's supply and SPI lines"
        yield from _naming(stuck, "fault", "its phase does not follow its code", fix)
        if not found.reversed[live].all():
            seen = "reversed: its phase falls as its code rises"
            yield from _naming(found.reversed & live, "warning", seen, "calibration allows for it")
        if quality and quality.residual_db > POOR_FIT_DB and not stuck.any():
            seen = f"they do not add up as they should ({quality.residual_db:.0f} dB is left)"
            yield Finding("channels", "warning", seen, "lower the power: something may compress")
        yield from self._wiring(found)

    def _wiring(self, ahead: Calibration) -> Iterator[Finding]:
        if self._limits_deg is None:
            note("with no positioner, elements that are swapped cannot be told apart")
            return
        angles_deg = np.unique(np.clip(self._angle_deg + np.array(_WIRING_DEG), *self._limits_deg))
        stops = [ahead, *map(self._quick, angles_deg.tolist())]
        wiring = find_wiring(
            self._model,
            np.concatenate([stop.angles_deg for stop in stops]),
            np.vstack([stop.patterns for stop in stops]),
            self._live & ~ahead.dead,
        )
        if np.any(wiring != np.arange(len(wiring))):
            fix = "correct the cables or [beamformer] chips, or else set [positioner] reverse"
            yield Finding("wiring", "fault", miswiring((wiring + 1).tolist()), fix)

    def _quick(self, angle_deg: float) -> Calibration:
        return calibrate_channels(
            self._measure, self._model, self._table, angle_deg=angle_deg, reception=self._reception
        )


def check_switches(
    read: Callable[[Sequence[int]], Complexes], switched: Integers, count: int
) -> list[Finding]:
    """`read` gives a reading under each mask. Each switch is turned alone, from all OFF and all ON.

    A switch that works changes at least one of the two, even for a receiver of power.
    """
    bits, everything = [1 << int(n) for n in switched], 2**count - 1
    rest = everything - sum(bits)
    off, on = read([rest, everything])
    alone = read([rest | bit for bit in bits])
    change = np.maximum(np.abs(alone - off), np.abs(read([everything ^ bit for bit in bits]) - on))
    if not change.max() > 5 * np.abs(read([rest, rest]) - off).max():
        fix = "check the cables and the source, and the switches' supply"
        return [Finding("cable path", "fault", "no switch changes the signal", fix)]
    stuck = np.isin(np.arange(count), switched[change < 0.15 * np.quantile(change, 0.75)])
    fix = "check its switch and control line, and [switch] elements"
    return _naming(stuck, "fault", "turning its switch changes nothing", fix) or [
        Finding("switches", "ok", f"each of the {len(bits)} changes the signal")
    ]
