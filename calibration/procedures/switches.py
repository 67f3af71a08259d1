"""Measuring a switched array: each channel's gain and phase, leakage, delays and pattern."""

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import cut
from ...model.errors import note
from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Mask, Reals
from ..acquisition.stops import Stops
from ..data.switch_calibration import SwitchCalibration
from .probe_switches import Levels, MeasureLines, SwitchProber


def calibrate_switches(
    measure: MeasureLines, prober: SwitchProber, model: Array, table: StateTable | None, plan: Stops
) -> SwitchCalibration:
    """The steps after `prober.find_delays`. `table` is the beamformer's, if there is one."""
    full = turned(table, 0) if table else None
    scan = prober.read(measure, "element patterns", [(a, full) for a in plan.stops_deg.tolist()])
    anchor = int(np.abs(plan.stops_deg - plan.anchor_deg).argmin())
    nominal = model.response(cut(scan.angles_deg))
    scan = _in_phase(scan, nominal, anchor)

    switched = np.isin(np.arange(len(model)), prober.capabilities.switched)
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
        prober.rise * prober.capabilities.period_s,
        prober.fall * prober.capabilities.period_s,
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
    measure: MeasureLines, prober: SwitchProber, table: StateTable, plan: Stops, before: Complexes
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
