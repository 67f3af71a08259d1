"""What a finished scan leaves: its patterns, their figures, and the report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.directions import cut, phi_of, theta_of
from ..model.errors import InputError, note
from ..model.goal import Goal
from ..model.metrics import evaluate_pattern
from ..model.pattern import Pattern
from ..model.table import write_table
from ..model.units import Reals, db
from . import scan_plots
from .assessment import verdict
from .beams import Beams, Scanned
from .bench import Bench
from .charts import Chart
from .gain import Comparison
from .reopening import unjudged
from .report import write_report
from .runs import Result, RunFolder
from .scan_data import Reduced, ScanData
from .scans import Scan, Stop

_BRIEF = (
    "goal_met",
    "margin_db",
    "peak_db",
    "gain_dbi",
    "pointing_deg",
    "beamwidth_deg",
    "sidelobe_db",
    "sideband_db",
)


def conclude(
    folder: RunFolder, bench: Bench, scan: Scan, beams: Beams, data: ScanData, gain: Comparison
) -> Result:
    own_hz, to_gain_db = data.nearest_hz(bench.array.frequency_hz), gain.to_gain_db(folder, bench)
    names = ["pattern.csv", *(f"pattern-{number}.csv" for number in range(2, len(beams) + 1))]
    options = {"origin": bench.origin, "has_phase": bench.settings["receiver"].has_phase}
    reduced = [
        data.reduce(beam, folder.path / name, own_hz=own_hz, to_gain_db=to_gain_db, **options)
        for beam, name in enumerate(names)
    ]
    gain.write_standard(folder, reduced[0].peak_db)
    judge = _Judge(scan, data.frequencies_hz, to_gain_db)
    each = [
        judge.by_goal(read, own_hz, beam) for read, beam in zip(reduced, beams.each, strict=True)
    ]
    figures = each[0] | _corrections(data)
    if len(beams) > 1:
        figures |= _of_beams([beam.name for beam in beams.each], names, each)
    if (band_hz := data.frequencies_hz) is not None:
        _write_band(folder, band_hz, reduced, to_gain_db)
        ends_hz = (reduced[0].at(end).frequencies_hz[0] for end in (band_hz[0], band_hz[-1]))
        figures |= {
            "band_hz": band_hz[[0, -1]].tolist(),
            "points": len(band_hz),
            "judged_hz": own_hz,
        }
        figures["band_ends"] = [
            {"frequency_hz": f} | _brief(judge(reduced[0], f, None)) for f in ends_hz
        ]
    summary = folder.finish(figures)

    goal = beams.each[0].inherited if "goal_inherited" in figures else beams.each[0].goal
    charts = _charts(scan, beams, goal, reduced, data, own_hz, to_gain_db)
    title = f"{'electronic scan' if scan.electronic else 'pattern'} on {bench.path.stem}"
    write_report(folder.path, title, summary, charts)
    excitation = beams.first.excitation if beams.first else None
    return Result(summary, folder.path, excitation, reduced[0].pattern)


@dataclass(frozen=True)
class _Judge:
    scan: Scan
    frequencies_hz: Reals | None
    to_gain_db: Reals | None

    def by_goal(self, read: Reduced, at_hz: float | None, beam: Scanned) -> dict[str, Any]:
        """By the goal that was given, or else by the folder's own, if the scan reaches it."""
        if beam.inherited:
            try:
                return unjudged(self(read, at_hz, beam.inherited))
            except InputError as error:
                note(f"the run's own goal is not used: {error}")
        return self(read, at_hz, beam.goal)

    def __call__(self, beam: Reduced, at_hz: float | None, goal: Goal | None) -> dict[str, Any]:
        """The figures of one beam at one frequency."""
        pattern = beam.at(at_hz)
        figures = {"origin": pattern.origin, "peak_db": float(db(pattern.field).max())}
        if self.to_gain_db is not None:
            band_hz = self.frequencies_hz
            index = 0 if band_hz is None else np.searchsorted(band_hz, at_hz or 0)
            figures["gain_dbi"] = figures["peak_db"] + float(self.to_gain_db[index])
        if self.scan.size == 1:
            return figures
        if (axis := self.scan.only_axis) is None:
            harmonics = beam.pattern.harmonics
            if len(harmonics) > 1 and (goal or harmonics[0] == 0):
                pattern = beam.pattern  # the others are its sidebands
            return verdict(evaluate_pattern(pattern, goal), pattern.origin) | figures
        # A line of stops off the φ = 0 cut is judged as a cut along the axis that moved.
        along = Pattern(cut(beam.stops_deg[:, axis]), pattern.field)
        metrics, peak = evaluate_pattern(along), beam.stops_deg[0].copy()
        peak[axis] = metrics.pointing_deg
        direction = Stop(*peak).direction
        where = {"peak_theta_deg": theta_of(direction), "peak_phi_deg": phi_of(direction)}
        return verdict(metrics, pattern.origin) | {k: float(v) for k, v in where.items()} | figures


def _brief(figures: dict[str, Any]) -> dict[str, Any]:
    return {key: figures[key] for key in _BRIEF if figures.get(key) is not None}


def _of_beams(names: list[str], files: list[str], each: list[dict[str, Any]]) -> dict[str, Any]:
    """The run meets its goal if every beam that has one does."""
    rows = list(zip(names, files, each, strict=True))
    judged = [one["goal_met"] for one in each if one.get("goal_met") is not None]
    missed = [f"beam {name}: {one['shortfall']}" for name, _, one in rows if one.get("shortfall")]
    return {
        "beams": [{"beam": name, "file": file} | _brief(one) for name, file, one in rows],
        "goal_met": all(judged) if judged else None,
        "shortfall": "; ".join(missed[:3]) or None,
    }


def _corrections(data: ScanData) -> dict[str, float]:
    figures = {}
    if drift := data.drift:
        figures |= {"drift_db": np.ptp(drift.gain_db), "drift_deg": np.ptp(drift.phase_deg)}
    if gate := data.gate:
        figures |= {"gate_s": gate.width_s, "gate_centre_s": gate.centre_s}
    return {key: float(value) for key, value in figures.items()}


def _write_band(
    folder: RunFolder, frequencies_hz: Reals, beams: list[Reduced], to_gain_db: Reals | None
) -> None:
    """band.csv: the highest sample of each beam at each frequency, and where it is."""
    stops_deg = np.concatenate([beam.peak_stops_deg for beam in beams])
    columns = {
        "beam": np.repeat(np.arange(len(beams)) + 1, len(frequencies_hz)),
        "frequency_hz": np.tile(frequencies_hz, len(beams)),
        "peak_db": np.concatenate([beam.peak_db for beam in beams]),
        "peak_angle_deg": stops_deg[:, 0],
        "peak_elevation_deg": stops_deg[:, 1],
    }
    if to_gain_db is not None:
        columns["gain_dbi"] = columns["peak_db"] + np.tile(to_gain_db, len(beams))
    write_table(folder.path / "band.csv", columns)


def _charts(
    scan: Scan,
    beams: Beams,
    goal: Goal | None,
    reduced: list[Reduced],
    data: ScanData,
    own_hz: float | None,
    to_gain_db: Reals | None,
) -> list[Chart]:
    charts = scan_plots.of_beam(scan, reduced[0], own_hz, goal)
    if len(reduced[0].pattern.harmonics) > 1:
        charts += scan_plots.of_harmonics(scan, reduced[0])
    if len(beams) > 1 and scan.size > 1 and scan.elevations_deg is None:
        charts.insert(1, scan_plots.of_beams([beam.name for beam in beams.each], reduced, own_hz))
    if data.frequencies_hz is not None:
        charts += scan_plots.of_band(scan, reduced[0], data.frequencies_hz, to_gain_db)
    for chart in charts if scan.electronic else ():
        chart.title += ", electronic scan"
    charts += [scan_plots.of_gate(data.gate, data.delay_power)] if data.gate else []
    return charts + ([scan_plots.of_drift(data.drift)] if data.drift else [])
