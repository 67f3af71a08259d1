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
    """Equal amplitudes, in phase towards the beam. It takes any array."""
    _check_goal(goal)
    tied = members(array)
    phases = np.angle(array.response(goal.beam)[0] @ tied)
    return Excitation(tied @ np.exp(-1j * phases))


def triangular(array: Array, goal: Goal) -> Excitation:
    """Amplitudes that fall in a straight line from the centre: sidelobes near −26.5 dB."""
    return _fixed(tapers.triangular, array, goal)


def cosine(array: Array, goal: Goal, *, height: _Size = 0.5, power: _Size = 2.0) -> Excitation:
    """A cosine on a pedestal: 1 + `height` · cos^`power`, which is 1 at the ends."""
    return _fixed(partial(tapers.cosine, height=height, power=power), array, goal)


def binomial(array: Array, goal: Goal) -> Excitation:
    """Binomial coefficients: no sidelobes, at the price of a wide beam and a huge range."""
    return _fixed(tapers.binomial, array, goal)


def chebyshev(array: Array, goal: Goal, *, sidelobe_db: Level | None = None) -> Excitation:
    """Dolph-Chebyshev: equal sidelobes, and the narrowest beam that they allow.

    >>> from beamloop.model import evaluate, layouts
    >>> line = layouts.line(12)
    >>> round(evaluate(line, chebyshev(line, Goal(), sidelobe_db=-35)).sidelobe_db, 3)
    -35.0
    """
    return _levelled(tapers.chebyshev, array, goal, sidelobe_db)


def taylor(
    array: Array, goal: Goal, *, sidelobe_db: Level | None = None, nbar: Count | None = None
) -> Excitation:
    """Taylor's line source, sampled: n̄ − 1 lobes a side near the level, and the rest falling."""
    return _levelled(partial(tapers.taylor, nbar=nbar), array, goal, sidelobe_db)


def villeneuve(
    array: Array,
    goal: Goal,
    *,
    sidelobe_db: Level | None = None,
    nbar: Count | None = None,
    decay: Annotated[Number, Field(ge=-1, le=10)] = 0.0,
) -> Excitation:
    """Taylor's pattern made exact for a discrete line. Far lobes fall as 1/u^(1 + `decay`)."""
    return _levelled(partial(tapers.villeneuve, nbar=nbar, decay=decay), array, goal, sidelobe_db)


def bayliss(
    array: Array, goal: Goal, *, sidelobe_db: Level | None = None, nbar: Count | None = None
) -> Excitation:
    """A difference pattern along x with its null on the beam. A grid has Taylor's taper along y."""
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
    """One taper along x times another along y, so each principal plane has its line's pattern."""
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
