"""The plots of a scan: its cuts or its map, its beams, its band, and its corrections."""

from collections.abc import Sequence

import numpy as np

from ...calibration.corrections.range_drift import RangeDrift
from ...calibration.corrections.time_gate import Gate
from ...model.goals.goal import Goal
from ...model.patterns.pattern import Pattern
from ...model.plots import chart, pattern_plots, sample_plots
from ...model.plots.chart import (
    BLUE,
    MOST_POINTS,
    ORANGE,
    RED,
    Chart,
    line,
    thinning,
)
from ...model.units import Reals, db
from .reduction import Reduced
from .stops import ScanStops

_MOST_BEAMS = 32  # curves that can still be told apart


def of_beam(scan: ScanStops, beam: Reduced, own_hz: float | None, goal: Goal | None) -> list[Chart]:
    pattern = beam.at(own_hz)
    if scan.size == 1:
        return []
    if scan.elevations_deg is None:
        some = thinning(scan.size, MOST_POINTS)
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
        if len(x) > 1 and (some := thinning(len(x), MOST_POINTS))
    ]
    found = [pattern_plots.cut_chart("Cuts through the peak", traces, sample_plots.FLOOR_DB)]
    if len(traces) == 2:
        found.insert(
            0,
            sample_plots.level_map(
                "Two axes", scan.angles_deg, scan.elevations_deg, level_db, "elevation (°)"
            ),
        )
    return found


def of_beams(names: Sequence[str], beams: Sequence[Reduced], own_hz: float | None) -> Chart:
    """The beams of a cut, on one scale."""
    levels_db = [db(beam.at(own_hz).field) for beam in beams]
    top_db = max(map(np.max, levels_db))
    some = thinning(len(levels_db[0]), MOST_POINTS // 4)
    traces = [
        line(name, beam.stops_deg[some, 0], level_db[some] - top_db, width=1.5)
        for name, beam, level_db in zip(names, beams, levels_db, strict=True)
    ]
    return pattern_plots.cut_chart(
        "Beams", traces[thinning(len(traces), _MOST_BEAMS)], sample_plots.FLOOR_DB
    )


def of_harmonics(scan: ScanStops, beam: Reduced) -> list[Chart]:
    is_cut = scan.size > 1 and scan.elevations_deg is None
    return sample_plots.of_harmonics(beam.pattern, beam.stops_deg[:, 0] if is_cut else None)


def of_band(
    scan: ScanStops, beam: Reduced, frequencies_hz: Reals, to_gain_db: Reals | None
) -> list[Chart]:
    name, unit = ("Peak level", "dB") if to_gain_db is None else ("Peak gain", "dBi")
    peak_db = beam.peak_db + (0 if to_gain_db is None else to_gain_db)
    trace = line(name, frequencies_hz / 1e9, peak_db, BLUE)
    found = [Chart(name, [trace], chart.axes("frequency (GHz)", unit))]
    if scan.elevations_deg is None and scan.size > 1 and len(beam.pattern.frequencies_hz) > 1:
        found.insert(
            0, sample_plots.of_band(beam.pattern, beam.stops_deg[:, 0], beam.peak_db.max())
        )
    return found


def of_gate(gate: Gate, power: Reals) -> Chart:
    some = thinning(len(power), MOST_POINTS)
    delays_ns = 1e9 * gate.delays_s[some]
    traces = [
        line("mean of all sweeps", delays_ns, db(np.sqrt(power / power.max()))[some], BLUE),
        line("gate", delays_ns, db(gate.shape())[some], RED, width=1),
    ]
    return Chart("Paths and the gate", traces, chart.axes("delay (ns)", "level (dB)", [-70, 3]))


def of_drift(drift: RangeDrift) -> Chart:
    visits = np.arange(len(drift.times)) + 1
    some = thinning(len(drift.times), MOST_POINTS)
    layout = chart.axes("visit to the reference", "level (dB)")
    layout["yaxis2"] = {"title": {"text": "phase (°)"}, "overlaying": "y", "side": "right"}
    layout["yaxis2"] |= {"showgrid": False, "zeroline": False}
    traces = [
        line("level", visits[some], drift.gain_db[some], BLUE),
        line("phase", visits[some], drift.phase_deg[some], ORANGE) | {"yaxis": "y2"},
    ]
    return Chart("Drift that was taken out", traces, layout)
