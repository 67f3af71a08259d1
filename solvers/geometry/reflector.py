"""The shaped offset reflector."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, validate_call

from ...model.analysis.goal_checks import Checks, Margin, holds
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, from_uv
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.peaks.peak_search import survey
from ...model.support.blas_threads import blas_threads
from ...model.support.parallel_search import best_of, is_interrupted
from ...model.support.toml_tables import Count, Hertz, Number, Seed
from ...model.units import db
from ..design import Design
from ..refusals import CHECKED, check_lengths, check_shape
from .dish import Dish, Surface
from .optics import Currents
from .targets import Targets
from .wavefront import Shaper

_DIAMETERS_WL = (5, 200)
_MAX_DEPTH_WL = 350  # the flat lattice that stands for a deeper dish has over a million elements
_MAX_ORDER = 24
_EXCHANGES = 5


@dataclass(frozen=True, eq=False)
class Reflector:
    """A designed reflector: its surface, the currents that give its gain, and where it is aimed."""

    surface: Surface
    currents: Currents
    lit: Directions


@validate_call(config=CHECKED)
def shaped_reflector(
    goal: Goal,
    *,
    diameter_wl: float,
    focal_length_wl: float | None = None,
    offset_wl: float | None = None,
    feed_q: Annotated[Number, Field(ge=0, le=1000)] = 11.0,
    gain_dbi: Number | None = None,
    order: Annotated[int, Field(ge=0, le=_MAX_ORDER)] | None = None,
    frequency_hz: Hertz | None = None,
    starts: Count = 4,
    seed: Seed = 0,
) -> Design:
    """Shape an offset dish for the most gain at the worst place of a coverage.

    The method is that of Landeros-Ayala et al. (2003). The aperture's phase, a polynomial, is
    optimised; the surface is recovered by ray tracing; the amplitudes are corrected; and the whole
    is repeated.

    Parameters
    ----------
    goal
        A coverage or a beam, with any nulls and sidelobe regions.
    diameter_wl
        Of the circle that the paraboloid is cut to, from 5 to 200.
    focal_length_wl
        The paraboloid's. By default it is the diameter.
    offset_wl
        From the paraboloid's axis to the circle's centre, along y. By default it is 0.6 diameters.
    feed_q
        The feed's field is cos^`feed_q`.
    gain_dbi
        The gain that the whole coverage must have.
    order
        Of the polynomial, up to 24. By default it is 6 to 16, by the coverage's size. 0 leaves the
        dish unshaped.
    frequency_hz
        The frequency that the design's array is given, which turns its lengths into metres.
    starts
        How many starts are tried.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Design
        Its array and excitation are a flat lattice with the dish's pattern. The gains in its
        `figures` come from physical optics on `detail.surface`.

    Raises
    ------
    InputError
        If no dish of that size can have `gain_dbi`, or the surface would fold.

    Examples
    --------
    >>> round(shaped_reflector(Goal(), diameter_wl=25, order=0).figures["peak_gain_dbi"])
    37
    """
    dish = _dish(diameter_wl, focal_length_wl, offset_wl, feed_q)
    square = ModelArray(np.array([[0, 0, 0], [diameter_wl, diameter_wl, 0]]))
    checks = Checks(square, _checked(goal, gain_dbi))
    check_shape(checks)
    if gain_dbi is not None:
        _check_gain(dish, checks, gain_dbi)
    if order is None:
        order = int(min(6 + 2 * diameter_wl * _span(checks), 16))
    lit = checks.coverage[0].survey.directions if goal.coverage else goal.beam[None]
    reach = np.hypot(*lit.T[:2]).max() + 2 / diameter_wl
    surface = Surface(dish, np.zeros((1, 1)))
    if order:
        shaper = Shaper(dish, Targets.of(checks, (order / 2 + 2) / diameter_wl, gain_dbi), order)
        surface = _shape(shaper, goal, reach, starts, seed)
    currents = Currents(dish, surface.heights)
    array, excitation = currents.as_array(reach)
    places, heights = np.split(currents.points, [2], axis=1)
    if coverage := goal.coverage:
        extremes = survey(array, coverage, goal.beam).extremes(excitation.weights, coverage.wanted)
        lit = np.vstack([lit, *(peaks.directions for peaks in extremes)])
    least_dbi, peak_dbi = _gains_dbi(currents, goal, lit)
    figures = {
        "coverage_gain_dbi": least_dbi,
        "peak_gain_dbi": peak_dbi,
        "unshaped_gain_dbi": _gains_dbi(Currents(dish, dish.paraboloid), goal, lit)[0],
        "deviation_wl": float(np.abs(heights[:, 0] - dish.paraboloid(places)).max()),
    }
    return Design(
        replace(array, frequency_hz=frequency_hz),
        excitation,
        figures=figures,
        margins=() if gain_dbi is None else (Margin("lack of gain", gain_dbi - least_dbi, 0),),
        detail=Reflector(surface, currents, lit),
    )


def _shape(shaper: Shaper, goal: Goal, reach: float, starts: int, seed: int) -> Surface:
    """The best start, finished, and finished again with the peaks that its samples missed."""
    (unknowns,) = best_of(shaper.start, starts, seed, "surfaces")
    if isinstance(unknowns, InputError):
        raise unknowns
    with blas_threads():
        unknowns = shaper.finish(unknowns)
        has_limits = goal.sidelobes or shaper.targets.ripple_db
        for lap in range(_EXCHANGES if has_limits and not is_interrupted() else 0):
            currents = Currents(shaper.dish, shaper.surface(unknowns).heights)
            array, excitation = currents.as_array(reach)
            checks, weights = Checks(array, goal), excitation.weights
            peak = np.abs(array.field(weights, shaper.targets.directions)).max()
            if holds(checks.margins(weights, peak)) and (lap > 1 or goal.objective != "sidelobes"):
                break
            shaper = replace(shaper, targets=shaper.targets.with_peaks(checks, weights))
            unknowns = shaper.finish(unknowns)
    return shaper.surface(unknowns)


def _dish(
    diameter_wl: float, focal_length_wl: float | None, offset_wl: float | None, feed_q: float
) -> Dish:
    check_lengths(diameter=diameter_wl, focal_length=focal_length_wl)
    if not _DIAMETERS_WL[0] <= diameter_wl <= _DIAMETERS_WL[1]:
        raise InputError(
            "diameter should be from {} to {} λ, not {:g}".format(*_DIAMETERS_WL, diameter_wl)
        )
    offset_wl = 0.6 * diameter_wl if offset_wl is None else offset_wl
    if not 0 <= offset_wl < np.inf:
        raise InputError(f"offset should be a length of 0 or more, not {offset_wl:g}")
    if offset_wl < diameter_wl / 2:
        note("the feed stands in the beam, and its blockage is not modelled: raise offset")
    focal_length_wl = focal_length_wl or diameter_wl
    nearest_wl = max(offset_wl - diameter_wl / 2, 0)
    farthest_wl = offset_wl + diameter_wl / 2
    depth_wl = (farthest_wl - nearest_wl) * (farthest_wl + nearest_wl) / (4 * focal_length_wl)
    if depth_wl > _MAX_DEPTH_WL:
        raise InputError(
            f"the dish would be {depth_wl:.4g} λ deep, beyond the limit of {_MAX_DEPTH_WL} λ: "
            "lengthen focal_length, or lower offset"
        )
    return Dish(diameter_wl, focal_length_wl, offset_wl, feed_q)


def _checked(goal: Goal, gain_dbi: float | None) -> Goal:
    others = {"band": goal.band_hz, "scan": goal.scan_deg, "difference": goal.difference}
    others |= {"max_loss": goal.max_loss_db, "weight_error": goal.weight_error_db}
    for key in (key for key, value in others.items() if value):
        raise InputError(f"a reflector is shaped for one beam at one frequency: remove {key}")
    if goal.cross_polar_level_db is not None:
        raise InputError(
            "a reflector's cross-polar field is not modelled: remove cross_polar_level"
        )
    if goal.objective == "sidelobes" and gain_dbi is None:
        raise InputError("low sidelobes cost gain: give the gain to keep, or the region a level")
    return goal


def _span(checks: Checks) -> float:
    """The greatest width of the coverage in u or v."""
    return max(
        (np.ptp(c.survey.directions[:, :2], axis=0).max() for c in checks.coverage), default=0
    )


def _check_gain(dish: Dish, checks: Checks, gain_dbi: float) -> None:
    """No aperture has more than 4πA/λ², and no pattern's gain integrates to more than 4π."""
    bounds_dbi = {f"an aperture of {dish.diameter_wl:g} λ gives": db(np.pi * dish.diameter_wl)}
    if coverage := checks.goal.coverage:
        lit = checks.coverage[0].survey.directions
        u, v = (np.linspace(axis.min(), axis.max(), 301) for axis in lit.T[:2])
        grid = from_uv(u[:, None], v)[np.hypot(u[:, None], v) < 1]
        contour = coverage.wanted(grid[coverage.contains(grid, checks.goal.beam)])
        area = np.sum((contour / coverage.wanted(lit).max()) ** 2) * (u[1] - u[0]) * (v[1] - v[0])
        spread = (
            f"all of the feed's power, spread over {area * np.degrees(1) ** 2:.3g} square degrees,"
        )
        bounds_dbi[f"{spread} gives"] = 10 * np.log10(4 * np.pi / max(area, 1e-30))
    cause, bound_dbi = min(bounds_dbi.items(), key=lambda item: item[1])
    if gain_dbi > bound_dbi:
        raise InputError(
            f"gain = {gain_dbi:g} dBi cannot be had: {cause} at most {bound_dbi:.1f} dBi, and a "
            "real dish some dB less; ask for less"
        )


def _gains_dbi(currents: Currents, goal: Goal, lit: Directions) -> tuple[float, float]:
    """The least gain in these directions, about the coverage's contour, and the highest."""
    gains_dbi = currents.gain_dbi(lit)
    contour_db = db(goal.coverage.wanted(lit)) if goal.coverage else np.zeros(1)
    return float(np.min(gains_dbi - contour_db) + contour_db.max()), float(gains_dbi.max())
