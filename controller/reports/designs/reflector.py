"""A reflector's surface as CSV and STL, and the maps of its deviation and its gain."""

from pathlib import Path
from typing import Any

import numpy as np

from ....model.directions import from_uv
from ....model.goals.goal import Goal
from ....model.plots import chart
from ....model.plots.chart import RED, Chart, line, numbers
from ....model.support.csv_tables import write_table
from ....model.units import SPEED_OF_LIGHT, Reals
from ....solvers.design import Design
from ....solvers.geometry.dish import Surface
from ....solvers.geometry.reflector import Reflector

_MAP_POINTS = 121
_GAIN_RANGE_DB = 25


def of_reflector(design: Design, goal: Goal, folder: Path) -> list[Chart]:
    reflector: Reflector = design.detail
    points, triangles = reflector.surface.mesh()
    deviation = points[:, 2] - reflector.surface.dish.paraboloid(points[:, :2])
    units = {"wl": 1.0}
    if design.array.frequency_hz:
        units["mm"] = 1e3 * SPEED_OF_LIGHT / design.array.frequency_hz
    lengths = dict(zip(("x", "y", "z", "deviation"), (*points.T, deviation), strict=True))
    write_table(
        folder / "surface.csv",
        {f"{name}_{unit}": units[unit] * lengths[name] for unit in units for name in lengths},
    )
    unit = [*units][-1]
    _write_stl(folder / "surface.stl", units[unit] * points[triangles], unit)
    return [_gain_map(design, goal), _deviation_map(reflector.surface)]


def _write_stl(path: Path, corners: Reals, unit: str) -> None:
    """Binary STL of triangles given as (triangles, 3, 3). Only its header can name the unit."""
    facets = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facets["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    facets["corners"] = corners
    header = f"beamloop reflector; unit: {unit}; the focus is the origin".encode().ljust(80)
    path.write_bytes(header + len(facets).to_bytes(4, "little") + facets.tobytes())


def _gain_map(design: Design, goal: Goal) -> Chart:
    reflector: Reflector = design.detail
    shores = goal.coverage.rings if goal.coverage else []
    lit, spare = reflector.lit[:, :2], 2 / reflector.surface.dish.diameter_wl
    ends = np.clip([lit.min(axis=0) - spare, lit.max(axis=0) + spare], -1, 1)
    u, v = np.linspace(ends[0], ends[1], _MAP_POINTS).T
    grid = np.meshgrid(u, v)
    gain_dbi = np.where(np.hypot(*grid) <= 1, reflector.currents.gain_dbi(from_uv(*grid)), np.nan)
    least_dbi, peak_dbi = design.figures["coverage_gain_dbi"], design.figures["peak_gain_dbi"]
    field = {"x": numbers(u, 5), "y": numbers(v, 5), "z": numbers(gain_dbi)}
    heat = {"type": "heatmap", "zsmooth": "best", "zmin": peak_dbi - _GAIN_RANGE_DB}
    traces: list[dict[str, Any]] = [field | heat | {"zmax": peak_dbi} | chart.colour_scale("dBi")]
    top = np.floor(least_dbi)
    contours = {"start": top - 9, "end": top, "size": 3, "coloring": "none", "showlabels": True}
    style = {"line": {"color": "#111", "width": 0.8}, "showlegend": False, "hoverinfo": "skip"}
    traces.append(field | style | {"type": "contour", "contours": contours})
    for shore in shores:
        exact = {"x": numbers(shore[:, 0], 5), "y": numbers(shore[:, 1], 5), "showlegend": False}
        traces.append(line("coverage", [], [], RED) | exact)
    caption = "Co-polar gain by physical optics on the recovered surface, spillover included."
    return Chart("Gain", traces, chart.square("u", "v"), caption=caption)


def _deviation_map(surface: Surface) -> Chart:
    dish = surface.dish
    x, y = (dish.centre + np.linspace(-0.5, 0.5, _MAP_POINTS)[:, None] * dish.diameter_wl).T
    places = np.stack(np.meshgrid(x, y), axis=-1)
    inside = np.linalg.norm(places - dish.centre, axis=-1) <= dish.diameter_wl / 2
    deviation = np.full(inside.shape, np.nan)
    deviation[inside] = surface.heights(places[inside]) - dish.paraboloid(places[inside])
    trace = {"type": "heatmap", "x": numbers(x, 3), "y": numbers(y, 3), "z": numbers(deviation, 4)}
    trace |= chart.colour_scale("λ") | {"colorscale": "RdBu", "zmid": 0}
    caption = "The surface's height over the paraboloid, along z."
    return Chart("Deviation", [trace], chart.square("x (λ)", "y (λ)"), caption=caption)
