"""A set of directions, as a goal's regions state it."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from ..directions import BORESIGHT, Directions, angle_of, in_cut, theta_of
from ..errors import InputError
from ..support.toml_tables import AngleRange, Ascending, Number, Section
from ..units import Mask, Reals
from .outline import EDGE, Outline, Polygon, Shape, nesting, polygon_shape


def _border(value: Any, info: ValidationInfo) -> Polygon | Outline:
    if isinstance(value, Mapping | Outline):
        return Outline.model_validate(value, context=info.context)
    if nesting(value) == 3:
        return Outline(uv=value)
    if nesting(value) != 2 or len(value) < 3:
        raise InputError(
            "should be a polygon of three or more [u, v], a list of polygons, or a table such as "
            '{ file = "land.geojson", slot = 10 }'
        )
    polygon = TypeAdapter(Polygon).validate_python(value)
    polygon_shape(polygon)
    return polygon


def _border_or_coverage(value: Any, info: ValidationInfo) -> Polygon | Outline | str:
    return value if isinstance(value, str) and value == "coverage" else _border(value, info)


_Theta = Annotated[Number, Field(ge=0, le=180)]
Border = Annotated[Polygon | Outline, PlainValidator(_border)]
_Outside = Annotated[Polygon | Outline | Literal["coverage"], PlainValidator(_border_or_coverage)]


class Area(Section):
    """The directions where all of the given conditions hold.

    `inside` and `outside` take a polygon in (u, v), a list of them, or an `Outline`; `margin` grows
    them by that distance in (u, v). In a goal, `outside="coverage"` takes the coverage's outline.
    """

    angle_deg: AngleRange | None = Field(default=None, validation_alias="angle")
    theta_deg: Annotated[tuple[_Theta, _Theta], Ascending] | None = Field(
        default=None, validation_alias="theta"
    )
    beyond: Annotated[Number, Field(ge=0)] | None = None
    side: Literal["left", "right"] | None = None
    """With `beyond`: only where u is under the beam's, or only where it is over."""
    inside: Border | None = None
    outside: _Outside | None = None
    margin: Annotated[Number, Field(ge=0, le=2)] = 0.0

    @model_validator(mode="after")
    def _says_where(self) -> Self:
        if self.side and self.beyond is None:
            raise InputError("side keeps a half of what is beyond the beam: give beyond as well")
        if not (self.angle_deg or self.theta_deg or self.in_uv):
            raise InputError("the region is empty: give angle, theta, beyond, inside or outside")
        if self.margin and not (self.inside or self.outside):
            raise InputError("margin grows an outline: give inside or outside as well")
        return self

    @property
    def in_uv(self) -> bool:
        """Whether a condition is in (u, v), which keeps it to the forward hemisphere."""
        return self.beyond is not None or bool(self.inside or self.outside)

    @property
    def inner(self) -> Shape | None:
        """What the area is inside of, with its margin."""
        return _shape(self.inside, self.margin)

    @property
    def outer(self) -> Shape | None:
        """What the area is outside of, with its margin."""
        return _shape(self.outside, self.margin)

    @property
    def rings(self) -> list[Reals]:
        """The closed lines of its outlines, as rows of (u, v)."""
        return [ring for shape in (self.inner, self.outer) if shape for ring in shape.rings]

    def contains(self, directions: Directions, beam: Directions = BORESIGHT) -> Mask:
        """Tell which directions lie in the area, its edges included.

        Parameters
        ----------
        directions
            Unit vectors, (..., 3).
        beam
            The unit vector that `beyond` and `side` are measured from.

        Returns
        -------
        ndarray
            True or False for each direction.
        """
        mask = np.ones(directions.shape[:-1], bool)
        if self.angle_deg:
            mask &= in_cut(directions) & _between(angle_of(directions), self.angle_deg)
        if self.theta_deg:
            mask &= _between(theta_of(directions), self.theta_deg)
        if self.in_uv:
            mask &= directions[..., 2] >= -EDGE
        u = directions[..., 0]
        v = directions[..., 1]
        if self.beyond is not None:
            mask &= np.hypot(u - beam[0], v - beam[1]) >= self.beyond - EDGE
        if self.side:
            mask &= (u - beam[0] if self.side == "right" else beam[0] - u) >= -EDGE
        if inner := self.inner:
            mask &= inner.covers(u, v)
        if outer := self.outer:
            mask &= outer.excludes(u, v)
        return mask

    def beside(self, coverage: "Area | None") -> Self:
        """Spell out `outside="coverage"`, and see the Earth with that coverage's aim."""
        home = coverage.inside if coverage else None
        view = home.view if isinstance(home, Outline) else None
        changes: dict[str, Any] = {}
        for key, border in (("inside", self.inside), ("outside", self.outside)):
            if isinstance(border, Outline) and view:
                changes[key] = border if border == home else border.seen_in(view)
            elif isinstance(border, Outline) and border.view and not border.aim_deg:
                raise InputError("with no coverage on the Earth to aim at, an outline needs aim")
        if self.outside == "coverage":
            if not (coverage and home):
                raise InputError('outside = "coverage" needs a coverage that is inside an outline')
            changes |= {"outside": home, "margin": self.margin + coverage.margin}
        return self.model_copy(update=changes)

    def __str__(self) -> str:
        parts = [
            "{:g}° to {:g}°".format(*self.angle_deg) if self.angle_deg else "",
            "θ = {:g}° to {:g}°".format(*self.theta_deg) if self.theta_deg else "",
            f"beyond {self.beyond:g}" if self.beyond is not None else "",
            f"on the {self.side}" if self.side else "",
            *(
                f"{side} the {'polygon' if isinstance(border, tuple) else 'outline'}"
                + (f" grown by {self.margin:g}" if self.margin else "")
                for side, border in (("inside", self.inside), ("outside", self.outside))
                if border
            ),
        ]
        return ", ".join(filter(None, parts))


def _shape(border: Polygon | Outline | str | None, margin: float) -> Shape | None:
    if isinstance(border, str):
        raise InputError('outside = "coverage" has a meaning only among the sidelobes of a goal')
    if border is None:
        return None
    return _grown(border.shape if isinstance(border, Outline) else polygon_shape(border), margin)


_grown = lru_cache(maxsize=64)(Shape.grown)


def _between(values: Reals, ends: tuple[float, float]) -> Mask:
    return (values >= ends[0] - EDGE) & (values <= ends[1] + EDGE)
