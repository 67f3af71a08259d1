"""The methods that work on a line's polynomial: its roots, or its samples."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from ...model.arrays.base import Array
from ...model.directions import cut, from_uv
from ...model.errors import InputError
from ...model.formats.api import read_weights
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.toml_tables import File, Number, Seed
from ...model.units import Complexes, amplitude
from . import tapers
from .beams import beam_coefficients, beam_sines, beam_weights
from .lattice import Lattice
from .line_roots import LineRoots
from .polynomial import least_range_roots, roots_of, weights_of
from .topography import Topography
from .tuning import Level, Pairs, Tuner, at_level, check_kind, complex_numbers

MAX_LEVELLED = 400


def schelkunoff(
    array: Array,
    goal: Goal,
    *,
    roots: Pairs | None = None,
    weights: File | None = None,
    least_range: StrictBool = False,
) -> Excitation:
    """Design a line by the roots of its polynomial (Schelkunoff 1943).

    With neither `roots` nor `weights`, each of the goal's nulls takes the nearest root of a uniform
    line, or of a Chebyshev one if the goal has sidelobe regions.

    Parameters
    ----------
    array
        An equally spaced line along x.
    goal
        The beam and the nulls. It does not steer given roots or weights.
    roots
        One fewer than the elements, in z = exp(j2πd·u): complex numbers, or pairs of (real,
        imaginary).
    weights
        A weights file whose roots are taken, in place of `roots`.
    least_range
        Whether to take, of the weights with the same power pattern, those of least dynamic range.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Examples
    --------
    >>> from beamloop.model import layouts
    >>> schelkunoff(layouts.line(3), Goal(), roots=[-1, -1]).weights.real.round(6).tolist()
    [0.5, 1.0, 0.5]
    """
    if roots is not None and weights is not None:
        raise InputError("give roots or weights, not both")
    given = roots is not None or weights is not None
    check_kind(goal, coverage=given, difference=given)
    line = Lattice.line(array, goal)
    count = line.count[0]
    if weights is not None:
        currents = _read_currents(Path(weights), line)
        return line.excite(
            weights_of(least_range_roots(roots_of(currents))) if least_range else currents
        )
    if roots is None:
        return _with_nulls(line, goal)
    z = complex_numbers(roots)
    if len(z) != count - 1:
        raise InputError(f"{count} elements have {count - 1} roots, not {len(z)}")
    return line.excite(weights_of(least_range_roots(z) if least_range else z))


def _read_currents(path: Path, line: Lattice) -> Complexes:
    weights = read_weights(path)[0].carrier
    if len(weights) != line.count[0] or not weights.any():
        raise InputError(f"{path}: should hold {line.count[0]} weights, not all zero")
    return line.currents(weights)


def _with_nulls(line: Lattice, goal: Goal) -> Excitation:
    from scipy.optimize import linear_sum_assignment

    count, aim = line.count[0], np.exp(1j * line.psi(goal.beam[0]))
    nulls = np.unique(np.exp(1j * line.psi(goal.nulls[:, 0])).round(12) + 0)
    if len(nulls) >= count:
        raise InputError(f"{count} elements have {count - 1} roots, too few for {len(nulls)} nulls")
    if np.any(np.abs(nulls - aim) < 1e-6):
        raise InputError("a null lies on a grating or mirror lobe of the beam: move or remove it")

    def moved(taper: Complexes) -> Excitation:
        z = roots_of(taper) * aim
        z[linear_sum_assignment(np.abs(nulls[:, None] - z))[1]] = nulls
        return line.excite(weights_of(z))

    if not goal.sidelobes:
        return moved(tapers.uniform(count))
    return at_level(
        lambda level_db: moved(tapers.chebyshev(count, level_db)), line.array, goal, None
    )


def orchard(
    array: Array,
    goal: Goal,
    *,
    filled: Seed | None = None,
    real: StrictBool = False,
    sidelobe_db: Level | None = None,
    left_lobes_db: tuple[Level, ...] = (),
    right_lobes_db: tuple[Level, ...] = (),
    least_range: StrictBool | None = None,
) -> Excitation:
    """Shape a line's beam to a contour, with equal ripple and a level for each lobe.

    The method is that of Orchard, Elliott and Stern (1985). Each lobe takes the level of the region
    that it falls in, unless levels are given.

    Parameters
    ----------
    array
        An equally spaced line along x, of up to 400 elements.
    goal
        A coverage, a pencil beam or a difference pattern, with any sidelobe regions.
    filled
        How many dips the beam has. By default there are as many as the coverage needs, and none
        without one.
    real
        Whether the pattern is real, which spends two roots on each dip.
    sidelobe_db
        The level of the lobes that have none of their own, in negative dB.
    left_lobes_db, right_lobes_db
        The levels of the first lobes outwards from the beam, towards −x and towards +x.
    least_range
        Whether to take, of the weights with the same power pattern, those of least dynamic range.
        By default they are taken, unless the pattern is to stay real.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Examples
    --------
    >>> from beamloop.model import Coverage, evaluate, layouts
    >>> line, goal = layouts.line(16), Goal(coverage=Coverage(angle_deg=(-20, 20), ripple_db=0.5))
    >>> round(evaluate(line, orchard(line, goal), goal).ripple_db, 2)
    0.5
    """
    check_kind(goal, coverage=True, difference=True)
    line = Lattice.line(array, goal, "elliott-stern")
    if line.count[0] > MAX_LEVELLED:
        raise InputError(
            f"{line.count[0]} elements are beyond this method's limit of {MAX_LEVELLED}: "
            'use the method "shaped"'
        )
    if filled and goal.coverage is None:
        raise InputError("filled nulls make a shaped beam: give the goal a coverage region")
    shape = Topography(line, goal, sidelobe_db, left_lobes_db, right_lobes_db)
    choose = least_range_roots if least_range or (least_range is None and not real) else np.asarray

    def maker(roots: LineRoots) -> Callable[..., Excitation]:
        def make(lower_db: float, less_ripple_db: float = 0.0, shift: float = 0.0) -> Excitation:
            ripple_db = shape.ripple_db * amplitude(-abs(less_ripple_db))
            lower_db *= not shape.is_given
            found = shape.settle(roots, ripple_db, lower_db, shift / line.count[0])
            return line.excite(weights_of(choose(found.z)))

        return make

    if goal.coverage is None:
        starts, steps = [shape.start(0, real)], [-1.0]
    else:
        starts, steps = _shaped_starts(shape, filled, real), [-2.0, 3.0, 0.5]
    best = Tuner(array, goal).best_of([maker(start) for start in starts], [0] * len(steps), steps)
    assert best.excitation is not None
    return best.excitation


def _shaped_starts(shape: Topography, filled: int | None, real: bool) -> list[LineRoots]:
    """The beam of fewest dips that spans the coverage, and the one that falls just short."""
    if filled is not None:
        return [shape.settle(shape.start(filled, real), shape.ripple_db)]
    pencil = shape.start(0, real)
    dip = (1 + real) * 2 * np.pi / len(pencil.nulls)
    most = (len(pencil.nulls) - 1) // (1 + real)
    found: list[LineRoots] = []
    for dips in range(min(max(int(np.ptp(shape.span) / dip) - 2, 0), most), most + 1):
        try:
            found.insert(0, shape.settle(shape.start(dips, real), shape.ripple_db))
        except InputError:
            if found:
                break
            if dips == most:
                raise
            continue
        if np.ptp(shape.held(found[0], shape.ripple_db)) >= np.ptp(shape.span):
            break
    return found[:2]


def woodward_lawson(
    array: Array,
    goal: Goal,
    *,
    sample: Literal["contour", "orchard"] = "contour",
    edge: Annotated[Number, Field(ge=0, le=1)] = 0.0,
    real: StrictBool = False,
) -> Excitation:
    """Sum uniform beams, each weighted by a sample of a pattern (Woodward and Lawson 1948).

    Parameters
    ----------
    array
        An equally spaced line along x.
    goal
        It has a coverage.
    sample
        Samples of the goal's "contour" are met exactly, with no control between them. Samples of
        "orchard"'s pattern give that pattern back whole (Fondevila Gómez 2007, section 2-2).
    edge
        For "contour": the share of its neighbour that the first sample beyond each end of the
        coverage takes, from 0 to 1.
    real
        For "orchard": whether its pattern is real.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    if goal.coverage is None:
        raise InputError('this method needs a coverage region: for a pencil beam use "taylor"')
    check_kind(goal, coverage=True)
    line = Lattice.line(array, goal)
    count, spacing_wl = line.count[0], line.spacing_wl[0]
    view = cut(np.linspace(-90, 90, 1801))
    covered = view[goal.coverage.contains(view, goal.beam), 0]
    sines = beams_about(line, covered.mean() if covered.size else 0)
    if sample == "orchard":
        pattern = line.currents(orchard(array, goal, real=real).weights)
        samples = beam_coefficients(pattern, spacing_wl, sines)
    else:
        samples = _contour_samples(line, goal, sines, edge)
    return line.excite(beam_weights(count, spacing_wl, sines) @ samples)


def beams_about(line: Lattice, u: float) -> Complexes:
    """The sines of the orthogonal beams, of which one is broadside: those nearest to u."""
    count, spacing_wl = line.count[0], line.spacing_wl[0]
    reach = max(1 - 0.5 / spacing_wl, 0)  # one turn of ψ need not leave visible space further
    step = 1 / (count * spacing_wl)
    return beam_sines(count, spacing_wl, step * round(np.clip(u, -reach, reach) / step))


def _contour_samples(line: Lattice, goal: Goal, sines: Complexes, edge: float) -> Complexes:
    assert goal.coverage
    directions = from_uv(sines, 0)
    element = amplitude(line.element_db(directions))
    inside = goal.coverage.contains(directions, goal.beam) & (np.abs(sines) <= 1)
    inside &= element > 1e-3 * element.max()
    if not inside.any():
        raise InputError(
            f"the coverage lies between two beams, {sines[1] - sines[0]:.3g} apart in u: "
            'widen it, or use the method "orchard"'
        )
    samples = np.where(inside, goal.coverage.wanted(directions) / element, 0)
    return np.where(inside, samples, edge * np.maximum(np.roll(samples, 1), np.roll(samples, -1)))
