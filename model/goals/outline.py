"""Outlines: polygons in (u, v) or on the Earth, with their islands and holes."""

import re
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError
from ..support.toml_tables import File, Number, Section
from ..units import Mask, Reals
from .earth_view import View, east_of
from .geojson import read_polygons

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

EDGE = 1e-9
"""Regions include their edges, to this tolerance."""

_STRIDE_DEG = 2.0  # a straight line on the map is a curve in (u, v), followed in such steps


class Shape:
    """A part of the (u, v) plane. `geometry` is its Shapely polygon or polygons."""

    def __init__(self, geometry: "BaseGeometry") -> None:
        self.geometry = geometry

    @cached_property
    def rings(self) -> list[Reals]:
        """Every shore and hole, as closed rows of (u, v)."""
        import shapely

        rings = shapely.get_rings(shapely.get_parts(self.geometry))
        return [shapely.get_coordinates(ring) for ring in rings]

    def grown(self, margin: float) -> "Shape":
        if margin < EDGE:  # it changes nothing, and a far smaller one makes Shapely's result empty
            return self
        return Shape(self.geometry.buffer(margin, quad_segs=8))

    def covers(self, u: Reals, v: Reals) -> Mask:
        """Whether each point is inside or on the edge."""
        return _holds(self._just_outside, u, v)

    def excludes(self, u: Reals, v: Reals) -> Mask:
        """Whether each point is outside or on the edge."""
        return ~_holds(self._just_inside, u, v)

    @cached_property
    def _just_outside(self) -> "BaseGeometry":
        return self.geometry.buffer(EDGE, join_style="mitre")

    @cached_property
    def _just_inside(self) -> "BaseGeometry":
        return self.geometry.buffer(-EDGE, join_style="mitre")


def _holds(geometry: "BaseGeometry", u: Reals, v: Reals) -> Mask:
    import shapely

    shapely.prepare(geometry)
    left, bottom, right, top = geometry.bounds
    near = np.array((u >= left) & (u <= right) & (v >= bottom) & (v <= top))
    near[near.copy()] = shapely.intersects_xy(geometry, np.asarray(u)[near], np.asarray(v)[near])
    return near


def nesting(value: Any) -> int:
    """How many lists deep the first number lies: 2 in a polygon, 3 in a list of polygons."""
    is_list = isinstance(value, list | tuple | np.ndarray)
    return 1 + (nesting(value[0]) if len(value) else 0) if is_list else 0


Polygon = Annotated[tuple[tuple[Number, Number], ...], Field(min_length=3)]
_Islands = Annotated[
    tuple[Polygon, ...],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if nesting(value) == 2 else value),
]
_Longitude = Annotated[Number, Field(ge=-180, le=360)]
_Latitude = Annotated[Number, Field(ge=-90, le=90)]


class Outline(Section):
    """One polygon or several: in (u, v), in longitude and latitude, or in a GeoJSON file.

    Parameters
    ----------
    uv
        A polygon's corners as rows of (u, v), or a list of polygons. Give exactly one of `uv`,
        `lonlat_deg` and `file`.
    lonlat_deg
        The same as rows of (longitude, latitude), with east and north positive.
    file
        A GeoJSON file, whose polygons may have holes.
    slot_deg
        For places on the Earth, the longitude of the geostationary satellite that sees them.
    aim_deg
        The (longitude, latitude) on boresight. By default it is the middle of the outline.

    Examples
    --------
    >>> box = Outline(lonlat_deg=[(-5, -5), (5, -5), (5, 5), (-5, 5)], slot_deg=0)
    >>> np.round(box.shape.geometry.bounds, 4)
    array([-0.0155, -0.0155,  0.0155,  0.0155])
    """

    uv: _Islands | None = None
    lonlat_deg: _Islands | None = Field(default=None, validation_alias="lonlat")
    file: File | None = None
    slot_deg: _Longitude | None = Field(default=None, validation_alias="slot")
    aim_deg: tuple[_Longitude, _Latitude] | None = Field(default=None, validation_alias="aim")

    @model_validator(mode="after")
    def _is_drawable(self) -> Self:
        if sum(source is not None for source in (self.uv, self.lonlat_deg, self.file)) != 1:
            raise InputError("an outline takes exactly one of uv, lonlat and file")
        if self.uv and (self.slot_deg is not None or self.aim_deg):
            raise InputError("slot and aim are for outlines on the Earth: use lonlat or file")
        if not self.uv and self.slot_deg is None:
            raise InputError("an outline on the Earth needs slot, the satellite's longitude")
        _ = self.shape
        return self

    @cached_property
    def view(self) -> View | None:
        """How the satellite sees the outline; None for one in (u, v)."""
        import shapely

        if self.slot_deg is None:
            return None
        if self.aim_deg:
            return View(self.slot_deg, self.aim_deg)
        return View.centred(self.slot_deg, shapely.get_coordinates(self._on_earth))

    @cached_property
    def shape(self) -> Shape:
        """The part of the (u, v) plane that it encloses."""
        import shapely

        if self.view is None:
            return Shape(_union([[np.array(island)] for island in self.uv or ()]))
        return Shape(shapely.transform(self._on_earth, self.view.uv).buffer(0))

    @cached_property
    def _on_earth(self) -> "BaseGeometry":
        assert self.slot_deg is not None
        listed = [[np.array(island)] for island in self.lonlat_deg or ()]
        polygons = read_polygons(self.file) if self.file else listed
        for ring in (ring for rings in polygons for ring in rings):
            if np.any(np.abs(ring) > [360, 90]):
                raise InputError("places are [longitude, latitude] in degrees: one is out of range")
            View.centred(self.slot_deg, ring)  # what is hidden is reported before it is unwrapped
            ring[:, 0] = self.slot_deg + east_of(self.slot_deg, ring[:, 0])
        return _union(polygons).segmentize(_STRIDE_DEG)

    def seen_in(self, view: View) -> "Outline":
        """Give it the aim of `view`, if it is on the Earth and has none of its own."""
        if self.slot_deg is None or self.aim_deg:
            return self
        source = {"lonlat_deg": self.lonlat_deg, "file": self.file}
        return Outline(**source, slot_deg=self.slot_deg, aim_deg=view.aim_deg)


def _union(polygons: list[list[Reals]]) -> "BaseGeometry":
    import shapely

    parts = [shapely.Polygon(shore, holes) for shore, *holes in polygons]
    for number, part in enumerate(parts, 1):
        name = "the outline" if len(parts) == 1 else f"polygon {number} of the outline"
        if not part.convex_hull.area:
            raise InputError(f"{name} encloses nothing: its corners lie on one line")
        if not part.is_valid:
            reason, *place = re.split(r"[\[\]]", shapely.is_valid_reason(part))
            where = ", ".join(f"{float(value):.4g}" for value in place[0].split())
            if "intersection" in reason:
                raise InputError(
                    f"{name} crosses itself at ({where}): list its corners in order round the "
                    "edge, and give each island a polygon of its own"
                )
            raise InputError(f"{name} is not a valid polygon: {reason.lower()} at ({where})")
    return shapely.union_all(parts)


@lru_cache(maxsize=64)
def polygon_shape(polygon: tuple[tuple[float, float], ...]) -> Shape:
    return Outline(uv=(polygon,)).shape
