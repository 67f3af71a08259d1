"""The polygons of a GeoJSON file (RFC 7946)."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.text import read_text
from ..support.toml_tables import blame, unknown
from ..units import Reals

_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_OPEN = ("Point", "MultiPoint", "LineString", "MultiLineString")
_TYPES = (*_MEMBERS, "Feature", "Polygon", "MultiPolygon", *_OPEN)


def read_polygons(path: Path) -> list[list[Reals]]:
    """Each polygon as its shore and then its holes, in rows of longitude and latitude.

    Points and lines, which enclose nothing, are passed over.
    """
    text = read_text(path)
    with blame(path):
        try:
            found = [[_ring(ring) for ring in rings] for rings in _polygons(json.loads(text))]
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        except (AttributeError, KeyError, TypeError):
            raise InputError("not GeoJSON: give a polygon, a feature or a collection") from None
        if not any(found):
            raise InputError("it holds no Polygon or MultiPolygon: an outline needs one")
    return [rings for rings in found if rings]


def _polygons(item: Any) -> Iterator[Any]:
    stated = item["type"]
    kind = next((name for name in _TYPES if name.lower() == stated.lower()), None)
    if kind is None:
        raise InputError(unknown("GeoJSON type", stated, _TYPES))
    if kind in _MEMBERS:
        for member in item[_MEMBERS[kind]]:
            yield from _polygons(member)
    elif kind == "Feature" and item.get("geometry"):
        yield from _polygons(item["geometry"])
    elif kind == "Polygon":
        yield item["coordinates"]
    elif kind == "MultiPolygon":
        yield from item["coordinates"]


def _ring(positions: Any) -> Reals:
    try:
        ring = np.array([position[:2] for position in positions], float)
    except (TypeError, ValueError, OverflowError):
        ring = np.empty(0)
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise InputError("a polygon's ring should list three or more [longitude, latitude]")
    return ring
