"""The figures and the verdict of an excitation on an array."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.base import Array
from ..directions import Directions, phi_of, theta_of
from ..errors import InputError, note
from ..goals.goal import Goal
from ..hardware.excitation import Excitation
from ..peaks.lobes import field_of_view
from ..peaks.operating_range import OperatingPoint
from ..peaks.peak_search import survey
from ..units import FLOOR_DB, Complexes, db
from . import judging
from .arguments import check_array, check_goal
from .figures import (
    Metrics,
    harmonic_of,
    lobes_margins,
    lobes_of,
    minds_sidebands,
    reference_of,
    shape_of,
    sideband_margins,
    with_rival,
)
from .goal_checks import Checks, Margin, least_margin_db
from .limits import LOBES, LOST_POWER, lost_power_db, method_limits_db
from .pattern_metrics import evaluate_pattern
from .sidebands import MAX_PULSES, Sidebands, efficiency, feed_efficiency

__all__ = ["Metrics", "evaluate", "evaluate_pattern"]

_ROUNDING = 1e-9  # −180 dB: a smaller share of a weight or a field is taken for none


def evaluate(array: Array, excitation: Excitation | ArrayLike, goal: Goal | None = None) -> Metrics:
    """Compute the figures of an excitation on an array, and judge it by a goal.

    Every peak is refined, so the figures do not depend on a grid.

    Parameters
    ----------
    array
        A model, or measured element patterns.
    excitation
        An `Excitation`, or plain weights.
    goal
        With none, the highest lobe is taken for the beam, and nothing is judged.

    Returns
    -------
    Metrics
        Levels in dB and angles in degrees; `goal_met` has the verdict.

    Raises
    ------
    InputError
        If the weights do not fit the array, or give no pattern.

    Examples
    --------
    >>> from beamloop.model import layouts
    >>> round(evaluate(layouts.line(10), [1] * 10).directivity_dbi, 6)
    10.0
    """
    check_array(array)
    check_goal(goal, is_optional=True)
    excitation = Excitation.of(excitation)
    weights = array.drive(excitation, harmonic_of(goal))
    amplitudes = np.abs(weights[array.live])
    if not amplitudes.any():
        if harmonic_of(goal):
            raise InputError(f"no element is switched: there is no harmonic {harmonic_of(goal)}")
        raise InputError("every weight is zero: there is no pattern")
    checks = Checks(array, goal) if goal else None
    metrics, lobes = shape_of(array, weights, checks)
    beam = reference_of(lobes, goal)
    aimed = Checks(array, Goal(beam_deg=(float(theta_of(beam)), float(phi_of(beam)))))
    metrics = replace(
        metrics,
        cross_polar_db=_cross_polar_db(array, weights, lobes.height),
        dynamic_range_db=float(np.ptp(db(amplitudes[amplitudes > _ROUNDING * amplitudes.max()]))),
        taper_efficiency=float(amplitudes.mean() ** 2 / np.mean(amplitudes**2)),
        loss_db=aimed.loss_db(weights),
    )
    if np.any(excitation.duty < 1) or minds_sidebands(goal):
        metrics = _with_sidebands(metrics, array, excitation, checks, lobes.highest)
    if checks is None:
        return metrics
    metrics = _with_rival_in_range(metrics, checks, weights)
    margins = (
        *metrics.margins,
        *sideband_margins(metrics, checks.goal),
        *_cross_polar_margins(metrics, checks, excitation),
        *_method_margins(metrics, checks, excitation),
    )
    metrics = replace(metrics, margins=margins, margin_db=least_margin_db(margins))
    return metrics.judged_by(judging.computed(array, checks.goal, margins))


def _rival_at(
    point: OperatingPoint, weights: Complexes, goal: Goal
) -> tuple[float, Directions] | None:
    lobes = lobes_of(point.array, weights * point.steering, goal, point.beam)
    return lobes.rival(lobes.height)


def _with_rival_in_range(metrics: Metrics, checks: Checks, weights: Complexes) -> Metrics:
    """Grating lobes come in at the top of a band, and at the ends of a scan range."""
    span = checks.range
    if span.is_nominal:
        return metrics
    for setting in product([span.high[0]], {span.low[1], span.high[1]}):
        metrics = with_rival(metrics, _rival_at(span.point(setting), weights, checks.goal))
    return metrics


def _cross_polar_db(
    array: Array, weights: Complexes, peak: float, error_norm: float = 0.0
) -> float | None:
    if (crossed := array.cross_polar) is None:
        return None
    where = survey(crossed, field_of_view(array), np.zeros(3))
    if np.abs(crossed.field(weights, where.directions)).max() < _ROUNDING * peak and not error_norm:
        return None
    return float(db(where.peaks(weights, 0, error_norm).highest / peak))


def _steered(excitation: Excitation, point: OperatingPoint) -> Excitation:
    return Excitation(excitation.weights * point.steering, excitation.duty, excitation.start)


def _worst_db(checks: Checks, level_db: Callable[[OperatingPoint], float]) -> float:
    return level_db(checks.nominal) if checks.range.is_nominal else checks.worst(level_db)[0]


def _sideband_height(checks: Checks, array: Array, excitation: Excitation) -> float:
    """The highest sideband, with the most that the weight error can add to it."""
    sidebands = Sidebands(array)
    height = sidebands.highest(excitation, checks.goal.harmonic).height
    if not (checks.error and height):
        return height
    # No pulse gives a harmonic over 1/π, and the carrier is at most 1.
    share = 1.0 if checks.goal.harmonic else 1 / np.pi
    most = array.response_norm(sidebands.survey.thinned(2)).max()
    return height + checks.error * float(np.linalg.norm(excitation.weights) * most) * share


def _with_sidebands(
    metrics: Metrics, array: Array, excitation: Excitation, checks: Checks | None, peak: float
) -> Metrics:
    wanted = harmonic_of(checks.goal if checks else None)
    highest = Sidebands(array).highest(excitation, wanted)
    level_db = float(db(highest.height / peak))
    if checks and (checks.error or not checks.range.is_nominal):
        weights = array.drive(excitation, wanted)

        def level_at(point: OperatingPoint) -> float:
            height = _sideband_height(checks, point.array, _steered(excitation, point))
            return float(db(height / checks.peak_level(point, weights)))

        # The highest sideband changes slowly, so only a stated limit is worth a search.
        if checks.goal.sideband_level_db is None:
            level_db = max(map(level_at, checks.points))
        else:
            level_db = _worst_db(checks, level_at)
    metrics = replace(metrics, sideband_db=level_db, sideband_harmonic=highest.harmonic)
    if metrics.cross_polar_db is not None and (crossed := array.cross_polar):
        height = Sidebands(crossed).highest(excitation, wanted).height
        metrics = replace(metrics, cross_polar_sideband_db=float(db(height / peak)))
    if excitation.is_modulated and len(array) > MAX_PULSES:
        note(f"beyond {MAX_PULSES:,} elements, the power in the sidebands is left out")
        return metrics
    share = efficiency(array, excitation, wanted)
    passed = feed_efficiency(array, excitation)
    metrics = replace(metrics, efficiency=share, feed_efficiency=passed)
    if metrics.directivity_dbi is None:
        return metrics
    directivity_dbi = metrics.directivity_dbi + float(db(share**0.5))
    gain_dbi = directivity_dbi + float(db(passed**0.5))
    return replace(metrics, directivity_dbi=directivity_dbi, gain_dbi=gain_dbi)


def _cross_polar_margins(metrics: Metrics, checks: Checks, excitation: Excitation) -> list[Margin]:
    goal = checks.goal
    if goal.cross_polar_level_db is None or checks.array.cross_polar is None:
        return []
    weights = checks.array.drive(excitation, goal.harmonic)
    error_norm = checks.error * float(np.linalg.norm(weights))

    def level_at(point: OperatingPoint) -> float:
        peak = checks.peak_level(point, weights)
        level_db = (
            _cross_polar_db(point.array, weights * point.steering, peak, error_norm) or FLOOR_DB
        )
        if excitation.is_modulated and (crossed := point.array.cross_polar):
            height = _sideband_height(checks, crossed, _steered(excitation, point))
            return max(level_db, float(db(height / peak)))
        return level_db

    if checks.range.is_nominal and not error_norm:
        levels_db = (metrics.cross_polar_db, metrics.cross_polar_sideband_db)
        worst_db = max((level for level in levels_db if level is not None), default=FLOOR_DB)
    else:
        worst_db = _worst_db(checks, level_at)
    return [Margin("cross-polar", worst_db, goal.cross_polar_level_db)]


def _method_margins(metrics: Metrics, checks: Checks, excitation: Excitation) -> list[Margin]:
    """Of the limits under [method] that any pattern can be held to."""
    goal = checks.goal
    limits_db = method_limits_db(goal)
    lobe_db = metrics.highest_lobe_db
    if LOBES in limits_db and not checks.range.is_nominal:
        weights = checks.array.drive(excitation, goal.harmonic)
        lobe_db = checks.worst(lambda at: (_rival_at(at, weights, goal) or [FLOOR_DB])[0])[0]
    margins = lobes_margins(lobe_db, goal)
    share = metrics.efficiency if excitation.is_modulated else 1.0
    if LOST_POWER in limits_db and share is not None:
        margins.append(Margin(LOST_POWER, lost_power_db(share), limits_db[LOST_POWER]))
    return margins
