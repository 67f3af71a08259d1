"""The static side of a time-modulated array: a number for each element, and their phases."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo

from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.formats.api import read_weights
from ...model.goals.goal import Goal
from ...model.support.toml_tables import Count, File, Number, Section, blame
from ...model.units import Complexes, Reals
from ..basis import members
from ..classical import tapers


class Taper(Section):
    """A classical taper of a line. `decay` is the ν of the generalised Villeneuve taper."""

    taper: Literal["chebyshev", "taylor", "villeneuve"]
    sidelobe_db: Number = Field(validation_alias="sidelobe")
    nbar: Count | None = None
    decay: Number = 0.0

    def amplitudes(self, count: int) -> Reals:
        if self.decay and self.taper != "villeneuve":
            raise InputError('decay belongs to the taper "villeneuve": remove it')
        if self.taper == "chebyshev":
            return tapers.chebyshev(count, self.sidelobe_db)
        if self.taper == "taylor":
            return tapers.taylor(count, self.sidelobe_db, self.nbar)
        return tapers.villeneuve(count, self.sidelobe_db, self.nbar, self.decay)


def _distribution(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, dict | Taper):
        return Taper.parse(value)
    if isinstance(value, str | Path):
        return TypeAdapter(File).validate_python(value, context=info.context)
    with suppress(TypeError, ValueError):
        numbers = np.asarray(value)
        if numbers.ndim == 1 and np.isfinite(numbers).all() and numbers.any():
            return numbers
    raise InputError(
        "should be a number for each element, not all 0; a weights file; "
        'or a taper such as { taper = "chebyshev", sidelobe = -30 }'
    )


Distribution = Annotated[
    Sequence[complex] | Complexes | dict[str, Any] | Taper | str | Path,
    PlainValidator(_distribution),
]


def spell_out(name: str, given: Distribution | None, array: Array) -> Complexes:
    """The number of each element; 1 where none is given."""
    with blame(name):
        if isinstance(given, Taper):
            if not array.is_cut:
                raise InputError("a taper is for a line: give this array a weights file")
            return given.amplitudes(len(array)) + 0j
        if isinstance(given, Path):
            given = read_weights(given)[0].carrier
        numbers = np.ones(len(array), complex) if given is None else np.asarray(given, complex)
        if len(numbers) != len(array):
            raise InputError(f"{len(numbers)} numbers do not fit {len(array)} elements")
        return numbers


def steering(array: Array, goal: Goal) -> Complexes:
    """The phases that bring every element into step towards the beam.

    For a difference pattern, the half towards −x is then reversed.
    """
    tied, response = members(array), array.response(goal.beam)[0]
    phases = np.exp(-1j * np.angle(tied @ (response @ tied)))
    if not goal.difference:
        return phases
    x = array.positions_wl[:, 0] if isinstance(array, ModelArray) else np.arange(len(array))
    return np.where(x < (x.min() + x.max()) / 2 - 1e-9, -phases, phases)
