"""The plots of a sampled pattern along its other axes: frequency, harmonic and elevation."""

import numpy as np

from ..analysis.arguments import check_goal
from ..directions import in_cut
from ..goals.goal import Goal
from ..patterns.pattern import Pattern
from ..units import Reals, db
from . import chart, pattern_plots
from .chart import BLUE, GREEN, GREY, MOST_POINTS, ORANGE, Chart, dots, line, numbers, thinning

FLOOR_DB = -50.0  # under which a range's readings are mostly its echoes and noise
_MOST_CELLS = 241  # along each side of a map


def of_samples(pattern: Pattern, goal: Goal | None) -> list[Chart]:
    """The first frequency and the goal's harmonic, and then what else the pattern holds."""
    check_goal(goal, is_optional=True)
    harmonic = goal.harmonic if goal else 0
    if harmonic not in pattern.harmonics:
        harmonic = pattern.harmonics[0]
    is_cut = len(pattern.directions) > 1 and in_cut(pattern.directions).all()
    rows = np.argsort(pattern.angle_deg) if is_cut else slice(None)
    columns = np.argsort(np.not_equal(pattern.harmonics, harmonic), kind="stable")  # its own first
    pattern = Pattern(
        pattern.directions[rows],
        pattern.values[rows][:, :, columns],
        pattern.origin,
        pattern.frequencies_hz,
        [pattern.harmonics[column] for column in columns],
    )
    charts = pattern_plots.of_pattern(pattern.select(0, harmonic), goal)
    if charts:
        charts[0].layout["showlegend"] = True  # it says whether the pattern was measured
    if len(pattern.harmonics) > 1:
        charts += of_harmonics(pattern, pattern.angle_deg if is_cut else None)
    if is_cut and len(pattern.frequencies_hz) > 1:
        charts.append(of_band(pattern, pattern.angle_deg, db(pattern.values[:, :, 0]).max()))
    return charts


def of_harmonics(pattern: Pattern, angles_deg: Reals | None) -> list[Chart]:
    """The peak of each harmonic. With a cut's angles, also the first one and the strongest."""
    level_db = db(pattern.values[:, 0]) - db(pattern.field).max()
    peaks_db = level_db.max(axis=0)
    spectrum = [dots(pattern.origin, pattern.harmonics, peaks_db, BLUE)]
    found = [Chart("Peak of each harmonic", spectrum, chart.axes("harmonic", "level (dB)"))]
    if angles_deg is None:
        return found
    traces = []
    some = thinning(len(angles_deg), MOST_POINTS)
    strongest = [0, *(1 + np.argsort(-peaks_db[1:]))]
    for index, colour in zip(strongest, (BLUE, ORANGE, GREEN, GREY), strict=False):
        name = f"harmonic {q:+d}" if (q := pattern.harmonics[index]) else "carrier"
        traces.append(line(name, angles_deg[some], level_db[some, index], colour, width=1.5))
    return [*found, pattern_plots.cut_chart("Harmonics", traces, FLOOR_DB, peaks_db.max())]


def of_band(pattern: Pattern, angles_deg: Reals, peak_db: float) -> Chart:
    """A cut at each of its frequencies, relative to `peak_db`."""
    level_db = db(pattern.values[:, :, 0].T) - peak_db
    frequencies_ghz = np.array(pattern.frequencies_hz, float) / 1e9
    return level_map("Over the band", angles_deg, frequencies_ghz, level_db, "GHz")


def level_map(
    title: str, angles_deg: Reals, rows: Reals, level_db: Reals, rows_title: str
) -> Chart:
    """`level_db[row, angle]` as colours."""
    across = thinning(len(angles_deg), _MOST_CELLS)
    down = thinning(len(rows), _MOST_CELLS)
    trace = {"type": "heatmap", "x": numbers(angles_deg[across], 3), "y": numbers(rows[down], 4)}
    trace |= {"z": numbers(level_db[down, across], 1), "zmin": FLOOR_DB, "zmax": 0}
    layout = chart.axes("angle (°)", rows_title)
    return Chart(title, [trace | chart.colour_scale("dB")], layout, wide=True)
