"""What settles a file that could be read in more than one way."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError

from ..errors import InputError, note
from ..support.toml_tables import Count, Hertz, Number, Section, describe
from ..units import Reals

Polarization = Literal["x", "y", "theta", "phi", "rhcp", "lhcp", "total"]


class ReadOptions(Section):
    """Each is also a flag of `analyze` and `export`, and a key of `read` under `[array]`."""

    frequency_hz: Hertz | None = Field(default=None, validation_alias="frequency")
    polarization: Polarization | None = None
    boresight: Literal["z", "x"] | None = None
    plane_deg: Annotated[Number, Field(ge=-360, le=360)] | None = Field(
        default=None, validation_alias="plane"
    )
    element: Annotated[int, Field(ge=0)] | None = None
    block: Count | None = None
    parameter: Annotated[str, Field(pattern=r"^[Ss]\d+,?\d+$")] | None = None
    by: Literal["angle", "code"] | None = None
    column: str | None = None
    scale: Literal["db", "linear", "power"] | None = None
    angles: Literal["degrees", "radians"] | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From a function's keyword arguments. None leaves a choice open."""
        try:
            return cls(**options)
        except ValidationError as error:
            raise InputError(describe(error, "")) from None

    def choose_frequency(self, frequencies_hz: Reals) -> int:
        """The index of the nearest to the one asked for; with none, of the middle one."""
        low, high = frequencies_hz.min(), frequencies_hz.max()
        span = f"{low / 1e9:g} GHz" if low == high else f"{low / 1e9:g} to {high / 1e9:g} GHz"
        wanted = self.frequency_hz or (low + high) / 2
        if not low * (1 - 1e-3) <= wanted <= high * (1 + 1e-3):
            raise InputError(f"it holds {span}, and not {wanted / 1e9:g} GHz")
        index = int(np.abs(frequencies_hz - wanted).argmin())
        taken = f"{frequencies_hz[index] / 1e9:g} GHz is taken"
        if self.frequency_hz is None and low < high:
            note(f"of {span}, {taken}: --frequency picks another")
        elif abs(frequencies_hz[index] / wanted - 1) > 1e-6:
            note(f"{taken}, as the nearest to {wanted / 1e9:g} GHz")
        return index
