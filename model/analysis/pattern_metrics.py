"""The figures and the verdict of a pattern that is known by its samples."""

from dataclasses import replace

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..directions import in_cut
from ..errors import InputError
from ..goals.goal import Goal
from ..patterns.pattern import Pattern
from ..support.paths import wrong_type
from ..units import Mask, Reals, db
from . import judging
from .arguments import check_goal
from .figures import Metrics, harmonic_of, lobes_margins, shape_of, sideband_margins, with_levels
from .goal_checks import Checks
from .limits import LOBES, in_one_pattern, method_limits_db


def evaluate_pattern(
    pattern: Pattern, goal: Goal | None = None, *, array: Array | None = None, noise: float = 0.0
) -> Metrics:
    """Compute the figures of a pattern's samples, and what they can tell of a goal.

    What the samples do not show is not judged: other directions and frequencies, the loss, a scan
    range.

    Parameters
    ----------
    pattern
        The samples, with or without phase.
    goal
        One with a band is judged at every frequency in it. With none, the highest lobe is taken for
        the beam, and nothing is judged.
    array
        The array that was measured. With none, a cut is taken for a line's, whose cut is all that
        counts.
    noise
        The standard error of one reading, in the units of the pattern's values.

    Returns
    -------
    Metrics
        The figures are of the frequency nearest the `array`'s, or else of the first.

    Raises
    ------
    InputError
        If the pattern is zero everywhere, or has several harmonics but not the goal's.
    """
    if not isinstance(pattern, Pattern):
        raise wrong_type(pattern, "pattern", "a Pattern, as `read_pattern` gives")
    check_goal(goal, is_optional=True)
    swept_hz = np.array([frequency_hz or 0 for frequency_hz in pattern.frequencies_hz])
    own_hz = array.frequency_hz if array else None
    own = int(np.abs(swept_hz - own_hz).argmin()) if own_hz else 0
    metrics, readout = _read(pattern, own, goal, array, noise)
    if goal is None or readout is None:
        return metrics
    limits = readout.limits(metrics.margins)
    if goal.band_hz:
        swept_hz = swept_hz if swept_hz.all() else np.array([own_hz or 0])
        order = _spanning(swept_hz, goal.band_hz)
        read = [_read(pattern, index, goal, array, noise, (metrics, readout)) for index in order]
        each = [there.limits(found.margins) for found, there in read if there]
        if each:
            limits = judging.over_band(each, swept_hz[order], goal.band_hz, readout.size_wl)
            metrics = _worst_in_band(metrics, [found for found, _ in read], swept_hz[order], goal)
        else:
            limits = judging.outside_band(limits, goal.band_hz)
    elif own_hz and swept_hz[own] and not judging.is_same_frequency(swept_hz[own], own_hz):
        limits = judging.at_wrong_frequency(limits, own_hz)
    return metrics.judged_by(judging.at_one_setting(limits, goal))


def _spanning(swept_hz: Reals, band_hz: tuple[float, float]) -> list[int]:
    """The frequencies in a band, rising, with the next beyond an end that lies between two."""
    order = np.argsort(swept_hz)
    inside = np.flatnonzero(judging.in_band(swept_hz[order], band_hz))
    if not inside.size:
        return []
    first = int(inside[0])
    last = int(inside[-1])
    if first > 0 and not judging.is_same_frequency(float(swept_hz[order[first]]), band_hz[0]):
        first -= 1
    if not judging.is_same_frequency(float(swept_hz[order[last]]), band_hz[1]):
        last += 1
    return order[first : last + 1].tolist()


def _worst_in_band(metrics: Metrics, each: list[Metrics], swept_hz: Reals, goal: Goal) -> Metrics:
    """With each margin where in the band it is worst."""
    assert goal.band_hz
    rows = [
        [replace(margin, frequency_hz=float(frequency_hz)) for margin in found.margins]
        for found, frequency_hz in zip(each, swept_hz, strict=True)
        if judging.in_band(frequency_hz, goal.band_hz)
    ]
    margins = [max(column, key=lambda m: m.value_db) for column in zip(*rows, strict=True)]
    return with_levels(metrics, margins)


def _read(
    whole: Pattern,
    frequency: int,
    goal: Goal | None,
    array: Array | None,
    noise: float,
    like: tuple[Metrics, judging.Readout] | None = None,
) -> tuple[Metrics, judging.Readout | None]:
    """The figures at one frequency, by its index.

    Given what another frequency is `like`, only the levels are found anew.
    """
    wanted = harmonic_of(goal) if len(whole.harmonics) > 1 else min(whole.harmonics)
    if wanted not in whole.harmonics:
        raise InputError(f"the pattern lacks harmonic {wanted}, which the goal speaks of")
    rows = _rows_to_judge(whole, goal, array)
    at_hz = [whole.frequencies_hz[frequency]]
    values = whole.values[rows, frequency]
    pattern = Pattern(whole.directions[rows], values, whole.origin, at_hz, whole.harmonics)
    field = pattern.select(harmonic=wanted).field
    if not field.any():
        raise InputError("the pattern is zero everywhere")
    read = MeasuredArray(pattern.directions, field[:, None])
    one = np.ones(1)
    checks = Checks(read, in_one_pattern(goal)) if goal else None
    if like and checks and LOBES not in method_limits_db(goal):
        metrics = with_levels(like[0], checks.margins(one))
    else:
        metrics = shape_of(read, one, checks)[0]
    heights = dict(zip(pattern.harmonics, np.abs(values).max(axis=0), strict=True))
    peak = heights.pop(wanted)
    if heights:
        highest = max(heights, key=heights.__getitem__)
        level_db = float(db(heights[highest] / peak))
        metrics = replace(metrics, sideband_db=level_db, sideband_harmonic=int(highest))
    if goal is None:
        return metrics, None
    more = sideband_margins(metrics, goal) + lobes_margins(metrics.highest_lobe_db, goal)
    metrics = with_levels(metrics, [*metrics.margins, *more])
    reference = abs(read.field(one, goal.beam)) if goal.is_aimed else np.abs(field).max()
    beam = (metrics.beamwidth_deg, metrics.beamwidth_y_deg), metrics.pointing_deg
    reaches = like[1].reaches if like else {}
    readout = judging.Readout(
        pattern, read.samples, goal, array, noise, float(reference), *beam, reaches
    )
    return metrics, readout


def _rows_to_judge(pattern: Pattern, goal: Goal | None, array: Array | None) -> Mask:
    """A line's goal speaks of the φ = 0 cut, so that is taken from a scan of both axes."""
    rows = in_cut(pattern.directions)
    is_line = goal and array and array.is_cut and in_cut(np.vstack([goal.beam, goal.nulls])).all()
    return rows if is_line and rows.sum() > 2 else np.ones(len(rows), bool)
