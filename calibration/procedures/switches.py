"""What is known of a switched array: each channel's gain and phase, leakage, delays and pattern."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays.base import Array, MeasuredArray, ModelArray
from ...model.arrays.field_sum import steering
from ...model.directions import Directions, angle_of, cut, spherical
from ...model.errors import note
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.switch_response import Switching
from ...model.units import Complexes, Mask, Reals, db
from ..acquisition.stops import Plan, fill
from ..prediction.known_array import KnownArray
from .probe_switches import Levels, MeasureLines, Prober

_PATTERN_ERROR = 0.01  # of an element's pattern, read from the harmonics of its switch


@dataclass(frozen=True, eq=False)
class SwitchCalibration:
    """Gains are relative to the model, with the switch ON and the beamformer at full gain."""

    gains: Complexes
    leakage: Complexes
    """OFF over ON."""
    rise_s: Reals
    fall_s: Reals
    """The delays in turning ON and OFF, less the mean of the first."""
    backwards: bool = False
    """Whether the beamformer's phase runs against its nominal table."""
    leakage_is_resolved: bool = True
    """If not, only the leakages' sum was seen, and it is shared out among the switches."""
    patterns: MeasuredArray | None = None
    """With a positioner, each element's pattern. At each angle its common phase is the model's."""

    @property
    def dead(self) -> Mask:
        return self.gains == 0

    def errors(self, feed: Complexes | float = 1.0) -> tuple[Reals, Reals]:
        """Each gain (dB) and phase (°) against the feed's and the others'; NaN if there is none."""
        known = ~self.dead & (np.abs(feed) > 0)
        ratio = np.where(known, self.gains / np.where(known, feed, 1), np.nan)
        mean = np.exp(1j * np.angle(np.nansum(ratio)))
        return db(ratio) - np.nanmean(db(ratio)), np.angle(ratio / mean, deg=True)

    def oriented(self, nominal: StateTable) -> StateTable:
        return StateTable(nominal.gains.conj()) if self.backwards else nominal

    def _switching(self, model: Array, period_s: float) -> Switching:
        shares = {"rise_delay": self.rise_s / period_s, "fall_delay": self.fall_s / period_s}
        return replace(model.switching, leakage=self.leakage, **shares)

    def known(self, model: Array, period_s: float, source_deg: float) -> KnownArray:
        """For a prediction. With no positioner the gains were measured at `source_deg`."""
        if self.patterns is None:
            angles_deg = np.array([source_deg])
            patterns = model.response(cut(angles_deg)) * self.gains
        else:
            angles_deg, patterns = angle_of(self.patterns.directions), self.patterns.patterns
        sigma = _PATTERN_ERROR * float(np.abs(patterns).mean(axis=1).max())
        switching = self._switching(model, period_s)
        usable = ~self.dead & model.live
        return KnownArray(model, angles_deg, patterns, usable, sigma, switching=switching)

    def array(self, model: Array, period_s: float) -> Array:
        """The model with what was measured; beyond the scan's range, with the gains alone."""
        switching = self._switching(model, period_s)
        gained = model.with_gains(self.gains).with_switching(switching)
        is_flat = isinstance(model, ModelArray) and model.is_flat
        if self.patterns is None or not (model.is_cut or is_flat):
            return gained
        seen = self.patterns.directions
        departure = MeasuredArray(seen, self.patterns.patterns - gained.response(seen))
        directions = _samples(model, angle_of(seen))
        in_the_cut, across = directions, np.ones((len(directions), 1))
        if isinstance(model, ModelArray) and not model.is_cut:
            # An element of a plane is taken to depart from the model alike at every v.
            in_the_cut = cut(np.degrees(np.arcsin(directions[:, 0])))
            across = steering(model.positions_wl, directions - in_the_cut)
        patterns, within = gained.response(directions), departure.samples.covers(in_the_cut)
        patterns[within] += departure.response(in_the_cut[within]) * across[within]
        return MeasuredArray(
            directions,
            patterns,
            frequency_hz=model.frequency_hz,
            gains=gained.live * 1.0,
            switching=switching,
        )


def _samples(model: Array, stops_deg: Reals) -> Directions:
    """Directions that are close enough to hold every peak."""
    step_deg = float(np.median(np.diff(stops_deg)))
    if isinstance(model, MeasuredArray):
        return model.directions
    if model.is_cut:
        return cut(fill([-90, 90, *stops_deg], step_deg / 6))
    theta_deg, phi_deg = (
        fill([0, 90], step_deg / 3),
        np.linspace(0, 360, 4 * round(90 / step_deg) + 1),
    )
    return spherical(*np.meshgrid(theta_deg, phi_deg[:-1])).reshape(-1, 3)


def calibrate_switches(
    measure: MeasureLines, prober: Prober, model: Array, table: StateTable | None, plan: Plan
) -> SwitchCalibration:
    """The steps after `prober.find_delays`. `table` is the beamformer's, if there is one."""
    full = turned(table, 0) if table else None
    scan = prober.read(measure, "element patterns", [(a, full) for a in plan.stops_deg.tolist()])
    anchor = int(np.abs(plan.stops_deg - plan.anchor_deg).argmin())
    nominal = model.response(cut(scan.angles_deg))
    scan = _in_phase(scan, nominal, anchor)

    switched = np.isin(np.arange(len(model)), prober.rig.switched)
    strengths = np.linalg.norm(scan.swings, axis=0)
    dead = switched & (strengths < 0.03 * strengths.max())
    for element in np.flatnonzero(dead & model.live):
        note(f"element {element + 1} gives no signal, so it is left off: check its switch")
    heard = switched & ~dead

    backwards, leakage, resolved = False, np.zeros(len(model), complex), False
    if switched.all():
        more = []
        if table:
            backwards = _runs_backwards(measure, prober, table, plan, scan.swings[anchor])
            if not _leakage([scan], heard)[1]:
                flips = [(plan.anchor_deg, turned(table, row / 2)) for row in np.eye(len(model))]
                more.append(prober.read(measure, "switch leakage", flips))
        leakage, resolved = _leakage([scan, *more], heard)
    patterns = _with_unswitched(scan, nominal, switched) / (1 - leakage)
    gains = _gains(patterns, nominal) * ~dead
    if plan.can_scan:
        _note_strangers(patterns, nominal * gains, heard)
    return SwitchCalibration(
        gains,
        leakage,
        prober.rise * prober.rig.period_s,
        prober.fall * prober.rig.period_s,
        backwards,
        resolved,
        MeasuredArray(cut(scan.angles_deg), patterns * ~dead) if plan.can_scan else None,
    )


def turned(table: StateTable, turns: Reals | float) -> Codes:
    """Every channel at full gain, with its phase turned by that share of a cycle."""
    _, gains, phases = table.shape
    steps = np.round(np.broadcast_to(turns, len(table)) * phases).astype(int)
    return table.codes(table.state(gains - 1, steps))


def _gains(patterns: Complexes, nominal: Complexes) -> Complexes:
    power = np.sum(np.abs(nominal) ** 2, axis=0)
    return np.sum(nominal.conj() * patterns, axis=0) / np.where(power > 0, power, np.inf)


def _in_phase(scan: Levels, nominal: Complexes, anchor: int) -> Levels:
    """Give each angle the phase that the model has there; no pattern's level depends on it."""
    expected = nominal * _gains(scan.swings[[anchor]], nominal[[anchor]])
    turn = np.exp(-1j * np.angle(np.sum(expected.conj() * scan.swings, axis=1)))
    return Levels(scan.angles_deg, scan.off * turn, scan.swings * turn[:, None])


def _runs_backwards(
    measure: MeasureLines, prober: Prober, table: StateTable, plan: Plan, before: Complexes
) -> bool:
    turns = np.arange(len(table)) % 2 / 4
    states = [(plan.anchor_deg, turned(table, turns))]
    change = prober.read(measure, "phase direction", states).swings[0] * before.conj()
    return bool((change[1::2].sum() * change[::2].sum().conj()).imag < 0)


def _leakage(readings: list[Levels], heard: Mask) -> tuple[Complexes, bool]:
    """Fit off = Σ swingₙ · εₙ / (1 − εₙ) over every state; and whether that tells them apart."""
    swings = np.vstack([levels.swings[:, heard] for levels in readings])
    off = np.concatenate([levels.off for levels in readings])
    ratios, _, rank, _ = np.linalg.lstsq(swings, off, rcond=0.02)
    leakage = np.zeros(len(heard), complex)
    leakage[heard] = ratios / (1 + ratios)
    return leakage / np.maximum(2 * np.abs(leakage), 1), bool(rank == heard.sum())


def _with_unswitched(scan: Levels, nominal: Complexes, switched: Mask) -> Complexes:
    """Elements with no switch are seen only as a sum, with the leakage, which they share out."""
    if switched.all():
        return scan.swings
    usual = nominal * ~switched * _gains(scan.swings, nominal)[switched].mean()
    return scan.swings + usual + np.outer(scan.off - usual.sum(axis=1), ~switched) / sum(~switched)


def _note_strangers(patterns: Complexes, expected: Complexes, heard: Mask) -> None:
    departure = np.linalg.norm(patterns - expected, axis=0)
    for element in np.flatnonzero(heard & (departure > np.linalg.norm(expected, axis=0))):
        note(f"the pattern of element {element + 1} is not the model's: check [switch] elements")
