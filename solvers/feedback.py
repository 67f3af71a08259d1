"""Holding a method to the whole of a band and a scan range, though it works on steps of them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..model.analysis.goal_checks import TOLERANCE_DB, Checks, Margin, region_name
from ..model.arrays.base import Array
from ..model.errors import collect_notes, note
from ..model.goals.goal import Goal
from ..model.hardware.excitation import Excitation
from ..model.peaks.operating_range import Setting, WatchedGoal
from ..model.support.parallel_search import is_interrupted
from ..model.units import Complexes, amplitude, db
from .design import Design
from .merit import score_db

_Found = TypeVar("_Found", bound=Excitation | Design)

_RUNS = 5  # of the method, at most
_MOST_ADDED = 48  # settings of one null or region, after one run
_UNSEEN_DB = 0.1  # a level that rises by less between the steps is not worth another run
_NEAR_DB = 1.0  # a limit that is missed by less is asked for again with that much in hand
_SPARE_DB = 0.03  # and this much more, for the peaks move


def held_throughout(solve: Callable[[Goal], _Found], array: Array | None, goal: Goal) -> _Found:
    """Solve again, with the worst frequencies and scan angles among the steps, while that helps."""
    if not (goal.band_hz or goal.scan_deg):
        return solve(goal)
    if array is not None:
        _ = Checks(array, goal).swept  # one that is too large is refused before any search
    asked, runs, last = goal, [], np.empty(0)
    while asked is not None and len(runs) < _RUNS and not (runs and is_interrupted()):
        with collect_notes() as notes:
            found = solve(asked)
        placed = found.array if isinstance(found, Design) else array
        excitation = found.excitation if isinstance(found, Design) else found
        assert placed is not None and isinstance(excitation, Excitation)
        weights = placed.drive(excitation, goal.harmonic)
        if np.array_equal(weights, last):
            break  # the method takes no notice of the steps
        checks, last = Checks(placed, asked), weights
        margins = Checks(placed, goal).margins(weights)
        own = list(found.margins) if isinstance(found, Design) else []
        runs.append((score_db(margins + own), found, notes))
        asked = _sharpened(checks, goal, weights, margins)
    _, best, notes = min(runs, key=lambda run: run[0])
    for message in notes:
        note(message)
    return best


def _sharpened(
    checks: Checks, goal: Goal, weights: Complexes, margins: list[Margin]
) -> Goal | None:
    """The goal of `checks`, changed to show a search the `margins` that it overlooked, if any."""
    peak = None if goal.is_aimed else checks.peak_level(checks.nominal, weights)
    seen: dict[str, Margin] = {m.name: m for m in checks.margins_at_steps(weights, peak)}
    more: dict[str, list[Setting]] = {}
    cuts_db: dict[str, float] = {}
    for margin in (margin for margin in margins if margin.name in seen):
        miss_db = np.inf if margin.margin_db is None else -margin.margin_db
        unseen_db = margin.value_db - seen[margin.name].value_db
        if miss_db <= TOLERANCE_DB:
            continue
        cut_db = 0.0
        # Either the search took the limit as met, or it went by another peak than the one there.
        if miss_db < unseen_db + _SPARE_DB or peak is not None:
            fall_db = 0.0 if peak is None else _fall_db(checks, weights, peak, margin)
            cut_db = miss_db if miss_db < _NEAR_DB + fall_db else 0.0
        if cut_db:
            cuts_db[margin.name] = cut_db + _SPARE_DB
        if cut_db or unseen_db > _UNSEEN_DB:
            more[margin.name] = _overlooked(checks, weights, margin, seen[margin.name].value_db)
    return WatchedGoal.of(lowered(checks.goal, cuts_db), more) if more else None


def _fall_db(checks: Checks, weights: Complexes, peak: float, margin: Margin) -> float:
    """How far the peak at a margin's worst lies under the nominal one, which a search goes by."""
    there = checks.peak_level(checks.range.point(_setting(margin)), weights)
    return max(float(db(peak / there)), 0.0) if margin.name != "ripple" else 0.0


def _setting(margin: Margin) -> Setting:
    return margin.frequency_hz or 0.0, margin.scan_deg or 0.0


def _overlooked(
    checks: Checks, weights: Complexes, margin: Margin, seen_db: float
) -> list[Setting]:
    """Where a level is at its worst, and where else it is above what was seen."""
    settings = [_setting(margin)]
    floor = float(amplitude(max(seen_db, margin.limit_db or -np.inf)))
    for part in (part for part in checks.swept if part.name == margin.name):
        reference = checks.reference(weights, is_peak=not checks.goal.is_aimed)
        peaks = checks.swept_peaks(part, weights, reference, floor)
        peaks = part.sweep.distinct(peaks.select(peaks.levels > floor))
        settings += [(frequency_hz, angle) for frequency_hz, angle in peaks.settings.tolist()]
    return list(dict.fromkeys(settings))[:_MOST_ADDED]


def lowered(goal: Goal, cuts_db: dict[str, float]) -> Goal:
    """With the limits of these names lower by so many dB."""
    regions = tuple(
        region.model_copy(
            update={"level_db": region.level_db - cuts_db.get(region_name(region), 0)}
        )
        if region.level_db is not None
        else region
        for region in goal.sidelobes
    )
    null_cut_db = max((cut for name, cut in cuts_db.items() if name.startswith("null")), default=0)
    changes = {"sidelobes": regions, "null_level_db": goal.null_level_db - null_cut_db}
    if goal.coverage and goal.coverage.ripple_db and "ripple" in cuts_db:
        ripple_db = max(goal.coverage.ripple_db - cuts_db["ripple"], goal.coverage.ripple_db / 2)
        changes["coverage"] = goal.coverage.model_copy(update={"ripple_db": ripple_db})
    return goal.model_copy(update=changes)
