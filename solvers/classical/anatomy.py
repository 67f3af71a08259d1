"""A line's weights seen two more ways: as roots, and as orthogonal beams."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.units import Complexes, Reals
from ..design import Design
from .beams import beam_coefficients
from .lattice import Lattice
from .lines import MAX_LEVELLED, beams_about
from .polynomial import roots_of


@dataclass(frozen=True, eq=False)
class Anatomy:
    line: Lattice
    currents: Complexes

    @cached_property
    def roots(self) -> Complexes:
        return roots_of(self.currents)

    @cached_property
    def sines(self) -> Reals:
        """Where the beams point, in u."""
        u = np.linspace(-1, 1, 8 * len(self.currents) + 1)
        field = beam_coefficients(self.currents, self.line.spacing_wl[0], u)
        heights = np.abs(field) * (1 - 1e-3 * np.abs(u))  # a grating lobe loses a tie
        return beams_about(self.line, u[heights.argmax()])

    @cached_property
    def coefficients(self) -> Complexes:
        return beam_coefficients(self.currents, self.line.spacing_wl[0], self.sines)


def dissected(array: Array, excitation: Excitation) -> Design:
    """The design, with its `Anatomy` as its detail if the array is a line that can be factored."""
    try:
        line = Lattice.line(array, Goal())
    except InputError:
        return Design(array, excitation)
    anatomy = Anatomy(line, line.currents(excitation.carrier))
    return Design(array, excitation, detail=anatomy if len(array) <= MAX_LEVELLED else None)


def with_anatomy(method: Callable[..., Excitation]) -> Callable[..., Design]:
    @wraps(method)
    def design(array: Array, goal: Goal, **options: Any) -> Design:
        return dissected(array, method(array, goal, **options))

    return design
