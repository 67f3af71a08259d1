"""The `[feed]` table of a spec."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from ...model.errors import InputError, note
from ...model.support.toml_tables import Count, Number
from ...model.units import Reals
from .board import Board
from .dividers import Divider

_FREQUENCIES = 41
_OWN_KEYS = {"corporate": ("divider",), "rotman": ("beams", "scan", "focal_angle", "focal_length")}


class FeedSpec(Board):
    """A board, and the network on it."""

    network: Literal["corporate", "series", "butler", "rotman"] = "corporate"
    divider: Divider = "tee"
    span: Annotated[Number, Field(gt=0, le=1)] = 0.2
    beams: Annotated[Count, Field(ge=2, le=1000)] | None = None
    scan_deg: Annotated[Number, Field(gt=0, lt=90)] = Field(default=30, validation_alias="scan")
    focal_angle_deg: Number = Field(default=30, validation_alias="focal_angle")
    focal_length_wl: Number | None = Field(default=None, validation_alias="focal_length")

    @property
    def frequencies_hz(self) -> Reals:
        """The band that is simulated, with the design frequency in its middle."""
        return self.frequency_hz * (1 + self.span * np.linspace(-0.5, 0.5, _FREQUENCIES))

    @classmethod
    def check(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Refuse a wrong key or value, in a table whose frequency may be given elsewhere."""
        cls.parse({"frequency": "1 GHz"} | table, "feed")
        return table

    @classmethod
    def of(cls, table: dict[str, Any], array_hz: float | None) -> Self:
        """The table of a feed for an array at that frequency, if it has one."""
        if array_hz:
            table = {"frequency": f"{float(array_hz)!r} Hz"} | table
        if "frequency" not in table:
            raise InputError(
                'a feed is built for a frequency: give one, as in --frequency "10 GHz"'
            )
        spec = cls.parse(table, "feed")
        if array_hz and not np.isclose(array_hz, spec.frequency_hz):
            raise InputError(
                f"the array is at {array_hz / 1e9:g} GHz: leave the feed's frequency out"
            )
        for network, keys in _OWN_KEYS.items():
            for key in keys:
                if key in table and network != spec.network:
                    note(f'{key} is left unused: it belongs to network = "{network}"')
        return spec
