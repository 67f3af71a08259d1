"""A pattern against its coverage: the ripple band in a cut, and the contour map."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..arrays.model_array import ModelArray
from ..directions import Directions, from_uv, spherical
from ..goals.earth_view import View
from ..goals.goal import Goal
from ..goals.outline import Outline
from ..units import Reals, db
from . import chart
from .chart import GREEN, RED, Chart, Trace, line, numbers

_GRATICULE_DEG = 10


def coverage_traces(
    goal: Goal | None, angles_deg: Reals, level_db: Reals, phi_deg: float = 0
) -> list[Trace]:
    """The band that the ripple allows, centred on the pattern's own levels at those angles."""
    if goal is None or goal.coverage is None:
        return []
    directions, half_db = spherical(angles_deg, phi_deg), (goal.coverage.ripple_db or 0) / 2
    inside = goal.coverage.contains(directions, goal.beam) & np.isfinite(level_db)
    if not inside.any():
        return []
    contour_db = db(goal.coverage.wanted(directions))
    error_db = (level_db - contour_db)[inside]
    contour_db += (error_db.max() + error_db.min()) / 2
    traces = []
    for low, high in np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2):
        x, y = angles_deg[low:high], contour_db[low:high]
        band = line(
            "goal: coverage", [*x, *x[::-1]], [*y + half_db, *y[::-1] - half_db], GREEN, width=1
        )
        band |= {"fill": "toself", "fillcolor": "rgba(35,133,90,0.3)", "hoverinfo": "skip"}
        traces.append(band | {"legendgroup": "coverage", "showlegend": not traces})
    return traces


def contour_map(
    array: Array, goal: Goal, level_db: Callable[[Directions], Reals], summary: dict[str, Any]
) -> Chart:
    """The footprint in (u, v), with the goal's outlines, and a graticule if it is on the Earth."""
    assert goal.coverage
    shores = goal.coverage.rings
    limits = [ring for region in goal.sidelobes for ring in region.rings]
    u, v = _window(array, shores + limits if goal.coverage.inner else [])
    grid = np.meshgrid(u, v)
    level = np.where(np.hypot(*grid) <= 1, level_db(from_uv(*grid)), np.nan)
    floor = 10 * np.floor(min(summary["sidelobe_db"] or 0, -25) / 10 - 0.5)
    field = {"x": numbers(u, 5), "y": numbers(v, 5), "z": numbers(level)}
    heat = {"type": "heatmap", "zsmooth": "best", "zmin": floor, "zmax": 0}
    traces = [field | heat | chart.colour_scale("dB")]
    caption, home = "Contours in dB under the peak", goal.coverage.inside
    if summary.get("directivity_dbi") is not None:
        caption += f" of {summary['directivity_dbi']:.1f} dBi"
    if isinstance(home, Outline) and home.view:
        traces.append(
            _lines("graticule", _graticule(home.view), "rgba(150,150,150,0.7)", width=0.7)
        )
        caption += (
            f", as seen from the slot at {home.view.slot_deg:g}°. North is up, and the graticule "
            f"has a line every {_GRATICULE_DEG}°"
        )
    edge_db = -np.ceil(10 * summary["ripple_db"] - 1e-6) / 10
    for at_db in sorted({edge_db, -3, -10, -20} - {0}):
        contours = {"start": at_db, "end": at_db, "size": 1, "coloring": "none", "showlabels": True}
        style = {"line": {"color": "#111", "width": 0.8}, "showlegend": False, "hoverinfo": "skip"}
        traces.append(field | style | {"type": "contour", "contours": contours})
    if shores:
        traces.append(_lines("coverage", shores, RED))
    if limits:
        traces.append(_lines("sidelobe regions", limits, "#e8e8e8", dash="dash", width=1.5))
    layout = chart.square("u", "v")
    layout["xaxis"]["range"], layout["yaxis"]["range"] = u[[0, -1]].tolist(), v[[0, -1]].tolist()
    return Chart("Footprint", traces, layout, wide=True, caption=caption + ".")


def _window(array: Array, rings: list[Reals]) -> tuple[Reals, Reals]:
    """Axes round these outlines, with a few lobes to spare; with none, over all visible space."""
    size_wl = max(array.extent_wl[:2].max(), 1) if isinstance(array, ModelArray) else 8
    corners = np.concatenate(rings) if rings else np.array([[-1, -1], [1, 1]])
    spare = np.ptp(corners, axis=0).max() * np.array([0.4, 0.1]) + 1 / size_wl
    ends = np.clip([corners.min(axis=0) - spare, corners.max(axis=0) + spare], -1, 1).T
    u, v = (np.linspace(a, b, int(np.clip(6 * size_wl * (b - a), 120, 320))) for a, b in ends)
    return u, v


def _graticule(view: View) -> Iterable[Reals]:
    marks, along = np.arange(-180, 180, _GRATICULE_DEG), np.linspace(-90, 90, 181)
    meridians = [np.column_stack([np.full_like(along, mark), along]) for mark in marks]
    parallels = [
        np.column_stack([view.slot_deg + along, np.full_like(along, mark)])
        for mark in marks[np.abs(marks) < 90]
    ]
    seen = (places[view.sees(places)] for places in meridians + parallels)
    return (view.uv(places) for places in seen if len(places))


def _lines(name: str, paths: Iterable[Reals], colour: str, **style: Any) -> Trace:
    u, v = np.vstack([row for path in paths for row in (path, [np.nan, np.nan])]).T
    exact = {"x": numbers(u, 5), "y": numbers(v, 5), "hoverinfo": "skip"}
    return line(name, [], [], colour, **style) | exact
