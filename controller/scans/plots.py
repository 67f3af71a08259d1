"""The plots of a scan: its cuts or its map, its beams, its band, and its corrections."""

from collections.abc import Sequence

import numpy as np

from ...calibration.corrections.range_drift import RangeDrift
from ...calibration.corrections.time_gate import Gate
from ...model.goals.goal import Goal
from ...model.patterns.pattern import Pattern
from ...model.plots import chart, pattern_plots
from ...model.plots.chart import BLUE, GREEN, GREY, ORANGE, RED, Chart, dots, line, numbers
from ...model.units import Reals, db
from .reduction import Reduced
from .stops import ScanStops

_MOST_POINTS = 3601
_MOST_CELLS = 241
_MOST_BEAMS = 32
_FLOOR_DB = -50.0


def _some(count: int, most: int) -> slice:
    return slice(None, None, -(-count // most))


def of_beam(scan: ScanStops, beam: Reduced, own_hz: float | None, goal: Goal | None) -> list[Chart]:
    pattern = beam.at(own_hz)
    if scan.size == 1:
        return []
    if scan.elevations_deg is None:
        some = _some(scan.size, _MOST_POINTS)
        thinned = Pattern(pattern.directions[some], pattern.field[some], pattern.origin)
        return pattern_plots.of_pattern(thinned, goal)
    level_db = pattern.level_db.reshape(len(scan.elevations_deg), -1)
    level_db[1::2] = level_db[1::2, ::-1].copy()  # those rows were taken backwards
    row, column = np.unravel_index(level_db.argmax(), level_db.shape)
    cuts = {
        "angle": (scan.angles_deg, level_db[row]),
        "elevation": (scan.elevations_deg, level_db[:, column]),
    }
    traces = [
        line(f"over {name}, {pattern.origin}", x[some], y[some], colour)
        for (name, (x, y)), colour in zip(cuts.items(), (BLUE, ORANGE), strict=True)
        if len(x) > 1 and (some := _some(len(x), _MOST_POINTS))
    ]
    found = [pattern_plots.cut_chart("Cuts through the peak", traces, _FLOOR_DB)]
    if len(traces) == 2:
        found.insert(
            0, _map("Two axes", scan.angles_deg, scan.elevations_deg, level_db, "elevation (°)")
        )
    return found


def _map(title: str, angles_deg: Reals, rows: Reals, level_db: Reals, rows_title: str) -> Chart:
    across, down = _some(len(angles_deg), _MOST_CELLS), _some(len(rows), _MOST_CELLS)
    trace = {"type": "heatmap", "x": numbers(angles_deg[across], 3), "y": numbers(rows[down], 4)}
    trace |= {"z": numbers(level_db[down, across], 1), "zmin": _FLOOR_DB, "zmax": 0}
    layout = chart.axes("angle (°)", rows_title)
    return Chart(title, [trace | chart.colour_scale("dB")], layout, wide=True)


def of_beams(names: Sequence[str], beams: Sequence[Reduced], own_hz: float | None) -> Chart:
    """The beams of a cut, on one scale."""
    levels_db = [db(beam.at(own_hz).field) for beam in beams]
    top_db = max(map(np.max, levels_db))
    some = _some(len(levels_db[0]), _MOST_POINTS // 4)
    traces = [
        line(name, beam.stops_deg[some, 0], level_db[some] - top_db, width=1.5)
        for name, beam, level_db in zip(names, beams, levels_db, strict=True)
    ]
    return pattern_plots.cut_chart("Beams", traces[_some(len(traces), _MOST_BEAMS)], _FLOOR_DB)


def of_harmonics(scan: ScanStops, beam: Reduced) -> list[Chart]:
    """The peak of each harmonic, and in a cut the patterns of the beam's own and the strongest."""
    pattern = beam.pattern
    level_db = db(pattern.values[:, 0]) - db(pattern.field).max()
    peaks_db = level_db.max(axis=0)
    spectrum = [dots(pattern.origin, pattern.harmonics, peaks_db, BLUE)]
    found = [Chart("Peak of each harmonic", spectrum, chart.axes("harmonic", "level (dB)"))]
    if scan.size == 1 or scan.elevations_deg is not None:
        return found
    traces = []
    some = _some(scan.size, _MOST_POINTS)
    strongest = [0, *(1 + np.argsort(-peaks_db[1:]))]
    for index, colour in zip(strongest, (BLUE, ORANGE, GREEN, GREY), strict=False):
        name = f"harmonic {q:+d}" if (q := pattern.harmonics[index]) else "carrier"
        traces.append(line(name, beam.stops_deg[some, 0], level_db[some, index], colour, width=1.5))
    return [*found, pattern_plots.cut_chart("Harmonics", traces, _FLOOR_DB, peaks_db.max())]


def of_band(
    scan: ScanStops, beam: Reduced, frequencies_hz: Reals, to_gain_db: Reals | None
) -> list[Chart]:
    name, unit = ("Peak level", "dB") if to_gain_db is None else ("Peak gain", "dBi")
    peak_db = beam.peak_db + (0 if to_gain_db is None else to_gain_db)
    trace = line(name, frequencies_hz / 1e9, peak_db, BLUE)
    found = [Chart(name, [trace], chart.axes("frequency (GHz)", unit))]
    if scan.elevations_deg is None and scan.size > 1 and len(beam.pattern.frequencies_hz) > 1:
        level_db = db(beam.pattern.values[:, :, 0].T) - beam.peak_db.max()
        kept_ghz = np.array(beam.pattern.frequencies_hz) / 1e9
        found.insert(0, _map("Over the band", beam.stops_deg[:, 0], kept_ghz, level_db, "GHz"))
    return found


def of_gate(gate: Gate, power: Reals) -> Chart:
    some = _some(len(power), _MOST_POINTS)
    delays_ns = 1e9 * gate.delays_s[some]
    traces = [
        line("mean of all sweeps", delays_ns, db(np.sqrt(power / power.max()))[some], BLUE),
        line("gate", delays_ns, db(gate.shape())[some], RED, width=1),
    ]
    return Chart("Paths and the gate", traces, chart.axes("delay (ns)", "level (dB)", [-70, 3]))


def of_drift(drift: RangeDrift) -> Chart:
    visits = np.arange(len(drift.times)) + 1
    some = _some(len(drift.times), _MOST_POINTS)
    layout = chart.axes("visit to the reference", "level (dB)")
    layout["yaxis2"] = {"title": {"text": "phase (°)"}, "overlaying": "y", "side": "right"}
    layout["yaxis2"] |= {"showgrid": False, "zeroline": False}
    traces = [
        line("level", visits[some], drift.gain_db[some], BLUE),
        line("phase", visits[some], drift.phase_deg[some], ORANGE) | {"yaxis": "y2"},
    ]
    return Chart("Drift that was taken out", traces, layout)
