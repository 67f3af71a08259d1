"""Planar methods whose pattern is the same, or nearly, in every cut through the beam."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Coverage, Goal
from ...model.hardware.excitation import Excitation
from ...model.layouts import centred
from ...model.support.toml_tables import Count, Number, Seed
from ...model.units import Reals, amplitude
from . import tapers
from .circular import CircularRoots, elliott_stern_roots, taylor_roots
from .kim_elliott import spread
from .lattice import Lattice, excite, flat, general_method
from .line_roots import orchard_roots
from .polynomial import weights_of
from .tuning import (
    USUAL_RIPPLE_DB,
    Level,
    Pairs,
    Tuner,
    at_level,
    check_kind,
    check_level,
    complex_numbers,
    stated_levels_db,
)

_ROUND = 0.9  # the least ratio of a coverage's shortest radius to its longest
_POINTS_PER_CELL = 200


class Disc:
    """The round aperture that a flat array's elements sample."""

    def __init__(self, array: Array, goal: Goal, radius_wl: float | None) -> None:
        from scipy.spatial import KDTree

        self._array = flat(array, goal)
        xy = self._array.positions_wl[:, :2]
        self._xy = xy = xy - xy.mean(axis=0)
        if np.linalg.matrix_rank(xy, tol=1e-3) < 2:
            sibling = "orchard" if goal.coverage else "taylor"
            raise InputError(f'this method needs a plane: on a line use the method "{sibling}"')
        tree = KDTree(xy)
        gaps = tree.query(xy, 2)[0][:, 1]
        gap = float(np.median(gaps))
        self.radius_wl = (np.ptp(xy, axis=0).min() + gap) / 2 if radius_wl is None else radius_wl
        if not self.radius_wl > np.hypot(*xy.T).min():
            raise InputError(f"no element lies within a radius of {self.radius_wl:g} λ: raise it")
        on_lattice = np.ptp(gaps) < 1e-3 * gap
        holes, nearest = tree.query(self._points(len(xy) * (1 if on_lattice else _POINTS_PER_CELL)))
        if holes.max() > 2 * gap:
            raise InputError(
                f"the elements do not fill a disc of radius {self.radius_wl:.3g} λ: give a smaller "
                f"radius, or use the method {general_method(goal)}"
            )
        self._areas = 1 if on_lattice else np.bincount(nearest, minlength=len(xy))

    def _points(self, many: int) -> Reals:
        """A sunflower of points, each of which stands for the same area."""
        index = np.arange(many) + 0.5
        points = self.radius_wl * np.sqrt(index / many) * np.exp(1j * np.pi * (3 - 5**0.5) * index)
        return np.column_stack([points.real, points.imag])

    def excite(self, roots: CircularRoots, centre: Reals, share: float = 1.0) -> Excitation:
        """A distribution over a `share` of the radius, with its pattern centred on (u, v)."""
        field = roots.distribution(np.hypot(*self._xy.T) / (share * self.radius_wl))
        return excite(self._array, self._areas * field * np.exp(-2j * np.pi * self._xy @ centre))


def circular_taylor(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    nbar: Count | None = None,
    radius_wl: float | None = None,
) -> Excitation:
    """Sample Taylor's (1960) circular distribution, for a pencil beam.

    Elements outside the disc are off. Where they are not on a lattice, each is weighted by its area
    too.

    Parameters
    ----------
    array
        A flat model whose elements fill a disc.
    goal
        Its beam steers the taper, and its sidelobe regions may set the level.
    sidelobe_db
        The design's sidelobe level, in negative dB. By default it is tuned to the goal's regions,
        or is −30 dB if there are none.
    nbar
        n̄, the first null that is not moved to hold the level. By default it follows from the
        level.
    radius_wl
        The disc's radius. By default it is the largest that the elements fill.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    check_kind(goal)
    disc = Disc(array, goal, radius_wl)

    def make(level_db: float) -> Excitation:
        roots = taylor_roots(level_db, tapers.usual_nbar(level_db) if nbar is None else nbar)
        return disc.excite(roots, goal.beam[:2])

    return at_level(make, array, goal, sidelobe_db)


def elliott_stern(
    array: Array,
    goal: Goal,
    *,
    filled: Seed | None = None,
    real: StrictBool = False,
    sidelobe_db: Level | None = None,
    lobes_db: tuple[Level, ...] = (),
    nbar: Count | None = None,
    radius_wl: float | None = None,
    roots: Pairs | None = None,
) -> Excitation:
    """Sample Elliott and Stern's circular distribution: a flat top, and a level for each lobe.

    The equations are those of Fondevila Gómez (2007), section 1-2. Elements outside the disc are
    off.

    Parameters
    ----------
    array
        A flat model whose elements fill a disc.
    goal
        A round, flat coverage or a pencil beam, with any sidelobe regions.
    filled
        How many rings of ripple the top has. By default there are as many as the coverage needs,
        and none for a pencil beam.
    real
        Whether the distribution is real, which takes a wider aperture for the same beam.
    sidelobe_db
        The level of the lobes under n̄ that have none of their own, in negative dB. By default it
        is tuned to the goal's regions, or is −30 dB if there are none.
    lobes_db
        The levels of the first ring lobes, outwards from the beam.
    nbar
        n̄, the first null that is not moved. By default it follows from the rings and the levels.
    radius_wl
        The disc's radius. By default it is the largest that the elements fill, or less if that
        suits the coverage.
    roots
        Roots u + jv in 2 · radius · sin θ, as complex numbers or pairs. They are used as they
        stand, in place of the levels.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    check_kind(goal, coverage=True)
    disc = Disc(array, goal, radius_wl)
    centre, reach = _circle(goal.coverage) if goal.coverage else (goal.beam[:2], 0.0)
    if roots is not None:
        return disc.excite(CircularRoots.of(complex_numbers(roots), real), centre)

    def solve(rings: int, level_db: float, ripple_db: float) -> CircularRoots:
        last = nbar or rings + max(tapers.usual_nbar(level_db), len(lobes_db) + 1)
        levels_db = [*map(check_level, lobes_db), *[level_db] * (last - 1 - rings - len(lobes_db))]
        return elliott_stern_roots(levels_db, last, filled=rings, ripple_db=ripple_db, real=real)

    if goal.coverage is None:
        if filled:
            raise InputError("filled nulls make a flat top: give the goal a coverage region")
        return at_level(lambda x: disc.excite(solve(0, x, 0), centre), array, goal, sidelobe_db)
    level_db = check_level(sidelobe_db or min(stated_levels_db(goal)))
    ripple_db = goal.coverage.ripple_db or USUAL_RIPPLE_DB
    edge = 2 * disc.radius_wl * reach

    def make(rings: int, lower_db: float, less_ripple_db: float, wider: float) -> Excitation:
        own_db = check_level(sidelobe_db or level_db + lower_db)
        found = solve(rings, own_db, ripple_db * amplitude(-abs(less_ripple_db)))
        share = 1 if radius_wl else min(found.half_width(ripple_db) / edge * np.exp(-wider), 1)
        return disc.excite(found, centre, share)

    if filled is None:
        least = max(int(edge / (1 + real)) - 3, 0)
        spans = (
            n for n in count(least) if solve(n, level_db, ripple_db).half_width(ripple_db) > edge
        )
        choices = [rings := next(spans), *[rings - 1] * (rings > 0)]
    else:
        choices = [filled]
    makers: list[Callable[..., Excitation]] = [partial(make, rings) for rings in choices]
    best = Tuner(array, goal).best_of(makers, [0, 0, 0], [-2, 3, 0.02])
    assert best.excitation is not None
    return best.excitation


def _circle(coverage: Coverage) -> tuple[Reals, float]:
    """A round coverage's centre and radius in (u, v)."""
    if coverage.contour == "flat" and not (coverage.outer or coverage.angle_deg or coverage.beyond):
        if coverage.inner and not coverage.theta_deg:
            outline = coverage.inner.geometry
            centre = np.array(outline.centroid.coords[0])
            reach = float(np.hypot(*(np.concatenate(coverage.inner.rings) - centre).T).max())
            if outline.area >= np.pi * (_ROUND * reach) ** 2:
                return centre, reach
        elif coverage.theta_deg and not coverage.inner:
            first, last = coverage.theta_deg
            if first == 0 < last < 90:
                return np.zeros(2), float(np.sin(np.radians(last)))
    raise InputError(
        "this method gives a flat top on a round coverage, such as theta = [0, 15]: "
        'for any other use the method "shaped"'
    )


def tseng_cheng(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    lobes_db: tuple[Level, ...] = (),
    amplitudes: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None,
    circular: StrictBool = False,
) -> Excitation:
    """Give a square grid one line's lobes in every cut.

    The method is Tseng and Cheng's (1968), in the form of Kim and Elliott (1988).

    Parameters
    ----------
    array
        A square grid of at least 3 × 3 elements.
    goal
        Its beam steers the taper, and its sidelobe regions may set the level.
    sidelobe_db
        The level of the line's lobes that have none of their own, in negative dB. By default it is
        tuned to the goal's regions, or is −30 dB if there are none.
    lobes_db
        The levels of the line's first lobes, outwards from the beam.
    amplitudes
        Those of half the line, from its centre outwards, in place of the levels.
    circular
        Whether to turn off the corners, which are weak.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    check_kind(goal)
    lattice = Lattice.of(array, goal)
    size, rows = lattice.count
    if size != rows or size < 3:
        raise InputError(
            f"this method needs a square grid of at least 3 × 3, not {size} × {rows} elements: "
            'use the method "chebyshev"'
        )
    steps = centred(size)
    kept = np.hypot(steps, steps[:, None]) <= size / 2 if circular else 1

    def make(level_db: float) -> Excitation:
        return lattice.steered(kept * spread(_line(size, lobes_db, level_db)), goal.beam)

    if amplitudes is None:
        return at_level(make, array, goal, sidelobe_db)
    if len(amplitudes) != (size + 1) // 2 or not any(amplitudes):
        raise InputError(f"half a line of {size} is {(size + 1) // 2} amplitudes, not all zero")
    return lattice.steered(kept * spread(np.take(amplitudes, np.abs(steps).astype(int))), goal.beam)


def _line(size: int, first_db: tuple[float, ...], rest_db: float) -> Reals:
    """The symmetric line with these lobes, outwards from its beam."""
    if not first_db:
        return tapers.chebyshev(size, rest_db)
    if len(first_db) > (size - 1) // 2:
        raise InputError(
            f"a line of {size} has {(size - 1) // 2} lobes a side, not {len(first_db)}"
        )
    outwards_db, lobes = (
        np.array([*map(check_level, first_db), *[rest_db] * size]),
        np.arange(size - 2),
    )
    return weights_of(orchard_roots(size, outwards_db[np.minimum(lobes, lobes[::-1])]).z).real
