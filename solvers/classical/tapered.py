"""The tapers as methods: on a line, or along both axes of a grid, and phased to the goal's beam.

A taper that is given no `sidelobe_db` takes the level that suits the goal's regions.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...model.arrays.base import Array
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.toml_tables import Count, Number, unknown
from ...model.units import Reals
from ..basis import members
from . import tapers
from .lattice import Lattice
from .tuning import Level, at_level, check_kind

_Size = Annotated[Number, Field(ge=0, le=1000)]
_Name = Literal[
    "uniform", "triangular", "cosine", "binomial", "chebyshev", "taylor", "villeneuve", "bayliss"
]


def uniform(array: Array, goal: Goal) -> Excitation:
    """Give every element the same amplitude, in phase towards the beam.

    Parameters
    ----------
    array
        Any array, a measured one included.
    goal
        Its beam sets the phases.

    Returns
    -------
    Excitation
        Weights of amplitude 1.
    """
    _check_goal(goal)
    tied = members(array)
    phases = np.angle(array.response(goal.beam)[0] @ tied)
    return Excitation(tied @ np.exp(-1j * phases))


def triangular(array: Array, goal: Goal) -> Excitation:
    """Taper the amplitudes in a straight line from the centre: sidelobes near −26.5 dB.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    return _fixed(tapers.triangular, array, goal)


def cosine(array: Array, goal: Goal, *, height: _Size = 0.5, power: _Size = 2.0) -> Excitation:
    """Taper the amplitudes as a cosine on a pedestal: 1 + `height` · cos^`power`.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper.
    height
        Of the cosine at the centre, over the pedestal of 1 that is left at the ends.
    power
        The cosine's exponent.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    return _fixed(partial(tapers.cosine, height=height, power=power), array, goal)


def binomial(array: Array, goal: Goal) -> Excitation:
    """Taper the amplitudes as binomial coefficients.

    Up to half-wave spacing a broadside beam has no sidelobes, at the price of a wide beam and a
    huge dynamic range.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    return _fixed(tapers.binomial, array, goal)


def chebyshev(array: Array, goal: Goal, *, sidelobe_db: Level | None = None) -> Excitation:
    """Taper for equal sidelobes, and the narrowest beam that they allow (Dolph 1946).

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper, and its sidelobe regions may set the level.
    sidelobe_db
        The design's sidelobe level, in negative dB. By default it is tuned to the goal's regions,
        or is −30 dB if there are none.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.

    Examples
    --------
    >>> from beamloop.model import evaluate, layouts
    >>> line = layouts.line(12)
    >>> round(evaluate(line, chebyshev(line, Goal(), sidelobe_db=-35)).sidelobe_db, 3)
    -35.0
    """
    return _levelled(tapers.chebyshev, array, goal, sidelobe_db)


def taylor(
    array: Array, goal: Goal, *, sidelobe_db: Level | None = None, nbar: Count | None = None
) -> Excitation:
    """Sample Taylor's (1955) line source: n̄ − 1 lobes a side near the level, the rest falling.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper, and its sidelobe regions may set the level.
    sidelobe_db
        The design's sidelobe level, in negative dB. By default it is tuned to the goal's regions,
        or is −30 dB if there are none.
    nbar
        n̄, the first null that is not moved to hold the level. By default it follows from the
        level.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    return _levelled(partial(tapers.taylor, nbar=nbar), array, goal, sidelobe_db)


def villeneuve(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    nbar: Count | None = None,
    decay: Annotated[Number, Field(ge=-1, le=10)] = 0.0,
) -> Excitation:
    """Taper for Taylor's pattern, made exact for a discrete line (Villeneuve 1984).

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the taper, and its sidelobe regions may set the level.
    sidelobe_db
        The design's sidelobe level, in negative dB. By default it is tuned to the goal's regions,
        or is −30 dB if there are none.
    nbar
        n̄, the first null that is not moved to hold the level. By default it follows from the
        level.
    decay
        Far lobes fall as 1/u^(1 + `decay`) (McNamara 1989). −1 is Chebyshev's taper.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    return _levelled(partial(tapers.villeneuve, nbar=nbar, decay=decay), array, goal, sidelobe_db)


def bayliss(
    array: Array, goal: Goal, *, sidelobe_db: Level | None = None, nbar: Count | None = None
) -> Excitation:
    """Taper for a difference pattern along x (Bayliss 1968). A grid has Taylor's taper along y.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        It has `difference=True`. The null lies on its beam, and its sidelobe regions may set the
        level.
    sidelobe_db
        The design's sidelobe level, in negative dB. By default it is tuned to the goal's regions,
        or is −30 dB if there are none.
    nbar
        n̄, the first null that is not moved to hold the level. By default it follows from the
        level.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    levels = {"x_sidelobe_db": sidelobe_db, "y_sidelobe_db": sidelobe_db}
    return separable(array, goal, x="bayliss", y="taylor", nbar=nbar, **levels)


def separable(
    array: Array,
    goal: Goal,
    *,
    x: _Name = "taylor",
    y: _Name = "taylor",
    x_sidelobe_db: Level | None = None,
    y_sidelobe_db: Level | None = None,
    nbar: Count | None = None,
) -> Excitation:
    """Multiply a taper along x by one along y, so each principal plane has its line's pattern.

    Parameters
    ----------
    array
        An equally spaced line along x, or a full rectangular grid.
    goal
        Its beam steers the tapers, and its sidelobe regions may set the levels. For "bayliss" it
        has `difference=True`.
    x, y
        The name of each axis's taper.
    x_sidelobe_db, y_sidelobe_db
        The sidelobe level of each, in negative dB. By default it is tuned to the goal's regions, or
        is −30 dB if there are none.
    nbar
        n̄, for the tapers that have one. By default it follows from the level.

    Returns
    -------
    Excitation
        Complex weights, with the largest amplitude at 1.
    """
    _check_goal(goal, difference="bayliss" in (x, y))
    lattice = Lattice.of(array, goal)

    def make(level_db: float) -> Excitation:
        along_x = _named(x, lattice.count[0], x_sidelobe_db or level_db, nbar)
        along_y = _named(y, lattice.count[1], y_sidelobe_db or level_db, nbar)
        return lattice.steered(np.outer(along_y, along_x), goal.beam)

    return at_level(make, array, goal, x_sidelobe_db and y_sidelobe_db)


def _named(name: str, count: int, sidelobe_db: float, nbar: int | None) -> Reals:
    choices: dict[str, Callable[[], Reals]] = {
        "uniform": partial(tapers.uniform, count),
        "triangular": partial(tapers.triangular, count),
        "cosine": partial(tapers.cosine, count),
        "binomial": partial(tapers.binomial, count),
        "chebyshev": partial(tapers.chebyshev, count, sidelobe_db),
        "taylor": partial(tapers.taylor, count, sidelobe_db, nbar),
        "villeneuve": partial(tapers.villeneuve, count, sidelobe_db, nbar),
        "bayliss": partial(tapers.bayliss, count, sidelobe_db, nbar),
    }
    if name not in choices:
        raise InputError(unknown("taper", name, choices))
    return choices[name]()


def _fixed(taper: Callable[[int], Reals], array: Array, goal: Goal) -> Excitation:
    _check_goal(goal)
    return _on_both_axes(taper, Lattice.of(array, goal), goal)


def _levelled(
    taper: Callable[[int, float], Reals], array: Array, goal: Goal, sidelobe_db: float | None
) -> Excitation:
    _check_goal(goal)
    lattice = Lattice.of(array, goal)

    def make(level_db: float) -> Excitation:
        return _on_both_axes(lambda count: taper(count, level_db), lattice, goal)

    return at_level(make, array, goal, sidelobe_db)


def _on_both_axes(taper: Callable[[int], Reals], lattice: Lattice, goal: Goal) -> Excitation:
    along_x, along_y = map(taper, lattice.count)
    return lattice.steered(np.outer(along_y, along_x), goal.beam)


def _check_goal(goal: Goal, difference: bool = False) -> None:
    check_kind(goal, difference=difference)
    if difference and not goal.difference:
        raise InputError(
            "Bayliss's taper puts a null on the beam: set difference = true under [goal], "
            'or use the method "taylor"'
        )
    if goal.nulls_deg:
        note('a taper places no nulls: the methods "schelkunoff" and "convex" do')
