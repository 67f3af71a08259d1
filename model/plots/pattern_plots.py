"""The plots of a pattern, computed or measured: its cut, its polar plot and its maps."""

from itertools import cycle
from typing import Any

import numpy as np

from ..analysis.limits import in_one_pattern
from ..analysis.pattern_metrics import evaluate_pattern
from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import angle_of, cut, from_uv, in_cut, phi_of, spherical, theta_of
from ..goals.goal import Goal
from ..patterns.pattern import Pattern
from ..peaks.lobes import Lobes
from ..units import Complexes, Reals, db
from . import chart
from .chart import BLUE, GREEN, GREY, ORANGE, RED, Chart, Trace, dots, line, numbers
from .coverage_plots import contour_map, coverage_traces


def floor_db(goal: Goal | None, sidelobe_db: float | None) -> float:
    """The bottom of a level axis: clear of the sidelobes and of the goal's lowest limit."""
    levels = [(sidelobe_db or 0) - 20, -40]
    if goal:
        levels += [region.level_db - 15 for region in goal.sidelobes if region.level_db]
        levels += [goal.null_level_db - 15] * bool(goal.nulls_deg or goal.difference)
    return 10 * float(np.floor(max(min(levels), -160) / 10))


def goal_traces(
    goal: Goal | None, angles: Reals, reached_db: float | None, phi_deg: float = 0
) -> list[Trace]:
    """Each region shaded above its limit, or above the level reached where it has none."""
    if goal is None:
        return []
    traces, fine = [], np.linspace(angles.min(), angles.max(), 3601)
    for region in goal.sidelobes:
        inside = region.contains(spherical(fine, phi_deg), goal.beam)
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        level = region.level_db if region.level_db is not None else reached_db or 0
        for low, high in fine[edges - [0, 1]]:
            name = "goal: as low as possible" if region.level_db is None else "goal"
            box = line(name, [low, high, high, low], [level, level, 10, 10], RED, width=0)
            box |= {"fill": "toself", "fillcolor": "rgba(198,47,47,0.09)", "hoverinfo": "skip"}
            first = all(trace["name"] != name for trace in traces)
            traces.append(box | {"legendgroup": name, "showlegend": first})
    nulls = np.vstack([goal.nulls, goal.beam]) if goal.difference else goal.nulls
    nulls = nulls[in_cut(nulls) & (phi_deg == 0)]
    if len(nulls):
        limit = [goal.null_level_db] * len(nulls)
        traces.append(
            dots("goal: null", angle_of(nulls), limit, RED, symbol="triangle-down", size=12)
        )
    return traces


def cut_chart(title: str, traces: list[Trace], floor: float, top: float = 0) -> Chart:
    ends = [x for trace in traces for x in trace["x"]]
    limits = [min(ends), max(ends)]
    span = limits[1] - limits[0]
    step = None if span <= 60 else 15 if span <= 200 else 30  # degrees: a dozen ticks at most
    layout = chart.axes("angle (°)", "level (dB)", [floor, top + 3], range=limits, dtick=step)
    return Chart(title, traces, layout, wide=True)


def cut_angles(array: Array) -> Reals:
    if isinstance(array, MeasuredArray) and array.known_in_one_plane:
        return angle_of(array.directions)
    size = array.extent_wl.max() if isinstance(array, ModelArray) else 0
    steps = np.linspace(-1, 1, int(np.clip(40 * size, 720, 20_000)) // 2 * 2 + 1)
    return steps * min(_reach_deg(array), 180 if isinstance(array, ModelArray) else 90)


def _reach_deg(array: Array) -> float:
    """The θ beyond which there is nothing more to show."""
    if isinstance(array, MeasuredArray):
        return float(theta_of(array.directions).max())
    return 90 if isinstance(array, ModelArray) and array.is_flat else 180


def levels(array: Array, weights: Complexes, directions: Reals, **options: Any) -> Reals:
    """The field in dB, with gaps where a measured pattern is not known."""
    known = np.ones(directions.shape[:-1], bool)
    if isinstance(array, MeasuredArray):
        known = array.samples.covers(directions)
    level = np.full(known.shape, np.nan)
    if known.any():
        level[known] = db(array.field(weights, directions[known], **options))
    return level


def of_pattern(pattern: Pattern, goal: Goal | None) -> list[Chart]:
    if len(pattern.directions) < 2:
        return []
    goal = goal and in_one_pattern(goal)
    summary = evaluate_pattern(pattern, goal).summary() | {"origin": pattern.origin}
    array = MeasuredArray(pattern.directions, pattern.field[:, None])
    return of_weights(array, np.ones(1), goal, summary)


def of_weights(
    array: Array, weights: Complexes, goal: Goal | None, summary: dict[str, Any]
) -> list[Chart]:
    peak = spherical(summary["peak_theta_deg"], summary["peak_phi_deg"])
    beam = goal.beam if goal and goal.is_aimed else peak
    zero = float(db(array.field(weights, beam)))
    top, floor = (
        float(db(array.field(weights, peak))) - zero,
        floor_db(goal, summary["sidelobe_db"]),
    )
    angles = cut_angles(array)
    # The cut runs through the beam, or through the coverage.
    is_covered = goal and goal.coverage and goal.coverage.contains(cut(angles), goal.beam).any()
    phi_deg = (
        0.0
        if array.is_cut or theta_of(beam) < 0.1 or is_covered
        else round((float(phi_of(beam)) + 90) % 180 - 90, 1)
    )
    directions = spherical(angles, phi_deg)
    level = levels(array, weights, directions) - zero
    traces = goal_traces(goal, angles, summary["sidelobe_db"], phi_deg)
    traces += coverage_traces(goal, angles, level, phi_deg)
    traces.append(line(summary["origin"], angles, level, BLUE))
    if summary["cross_polar_db"] is not None:
        cross = levels(array, weights, directions, component="cross") - zero
        traces.append(line("cross-polar", angles, cross, GREY, width=1))
    for frequency_hz, colour in zip(
        goal.band_hz or () if goal else (), (ORANGE, GREEN), strict=False
    ):
        squinted = levels(array.at(frequency_hz), weights, directions) - zero
        traces.append(line(f"{frequency_hz / 1e9:g} GHz", angles, squinted, colour, width=1))
    found = [
        cut_chart(f"Cut at φ = {phi_deg:g}°", traces, floor, top),
        _polar(angles, level, floor, top),
    ]
    if goal and goal.coverage and not (array.is_cut or goal.coverage.angle_deg):
        found.insert(
            0, contour_map(array, goal, lambda at: levels(array, weights, at) - zero, summary)
        )
    if isinstance(array, MeasuredArray) and (planes := array.samples.planes_deg):
        cuts = [levels(array, weights, spherical(angles, plane)) - zero for plane in planes]
        traces = [
            line(f"φ = {plane:g}°", angles, level, colour)
            for plane, level, colour in zip(planes, cuts, cycle((BLUE, ORANGE, GREEN, RED, GREY)))
        ]
        found.insert(1, cut_chart("Every plane", traces, floor, top))
    elif isinstance(array, ModelArray) or not array.is_cut:
        found += [_uv(array, weights, zero, floor), _surface(array, weights, zero, floor)]
    return found


def _polar(angles: Reals, level: Reals, floor: float, top: float) -> Chart:
    trace = {
        "type": "scatterpolar",
        "theta": numbers(angles),
        "line": {"color": BLUE, "width": 1.5},
    }
    trace |= {"r": numbers(np.maximum(level, floor)), "mode": "lines"}
    turning = {"rotation": 90, "direction": "clockwise", "tickvals": list(range(0, 360, 30))}
    turning["ticktext"] = [f"{180 - (180 - angle) % 360}°" for angle in turning["tickvals"]]
    polar = {
        "radialaxis": {"range": [floor, top], "ticksuffix": " dB", "nticks": 5},
        "angularaxis": turning,
    }
    return Chart(
        "Polar", [trace], {"polar": polar | {"sector": [0, 180 if abs(angles).max() < 91 else 360]}}
    )


def uv_map(array: Array, weights: Complexes, goal: Goal, summary: dict[str, Any]) -> Chart:
    zero = (
        db(array.field(weights, goal.beam)) if goal.is_aimed else db(Lobes(array, weights).highest)
    )
    return _uv(array, weights, float(zero), floor_db(goal, summary["sidelobe_db"]))


def _uv(array: Array, weights: Complexes, zero: float, floor: float) -> Chart:
    size = array.extent_wl.max() if isinstance(array, ModelArray) else 0
    axis = np.linspace(-1, 1, int(np.clip(8 * size, 160, 600)) // 2 * 2 + 1)
    axis *= np.sin(np.radians(min(90, _reach_deg(array))))
    u, v = np.meshgrid(axis, axis)
    level = np.where(np.hypot(u, v) <= 1, levels(array, weights, from_uv(u, v)) - zero, np.nan)
    trace = {
        "type": "heatmap",
        "x": numbers(axis, 4),
        "y": numbers(axis, 4),
        "z": numbers(level, 1),
    }
    trace |= {"zmin": floor, "zmax": 0} | chart.colour_scale("dB")
    return Chart("u-v plane", [trace], chart.square("u", "v"))


def _surface(array: Array, weights: Complexes, zero: float, floor: float) -> Chart:
    directions = spherical(np.linspace(0, _reach_deg(array), 91)[:, None], np.linspace(0, 360, 145))
    level = np.fmax(levels(array, weights, directions) - zero, floor)
    x, y, z = (numbers(part, 3) for part in np.moveaxis(directions, -1, 0) * (1 - level / floor))
    trace = {"type": "surface", "x": x, "y": y, "z": z, "surfacecolor": numbers(level, 1)}
    return Chart("Three dimensions", [trace | chart.colour_scale("dB")], chart.SCENE)
