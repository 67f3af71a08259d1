"""What a finished scan leaves: its patterns, their figures, and the report."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.judging import unjudged
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.analysis.verdict import Verdict
from ...model.arrays.base import Array
from ...model.directions import cut, phi_of, theta_of
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.patterns.pattern import Pattern
from ...model.plots.chart import Chart
from ...model.support.csv_tables import write_table
from ...model.units import Reals, db
from ..beams.beam_set import Beams, Scanned
from ..bench.bench import Bench
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import inherited, of_beams, verdict, warn_of_rival
from ..storage.run_folder import RunFolder
from . import plots
from .gain_comparison import Comparison
from .reduction import Reduced, ScanData
from .stops import ScanStops, Stop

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
    folder: RunFolder, bench: Bench, scan: ScanStops, beams: Beams, data: ScanData, gain: Comparison
) -> Result:
    own_hz = data.nearest_hz(bench.array.frequency_hz)
    to_gain_db = gain.to_gain_db(folder, bench)
    names = ["pattern.csv", *(f"pattern-{number}.csv" for number in range(2, len(beams) + 1))]
    options = {"origin": bench.origin, "has_phase": bench.settings["receiver"].has_phase}
    reduced = [
        data.reduce(beam, folder.path / name, own_hz=own_hz, to_gain_db=to_gain_db, **options)
        for beam, name in enumerate(names)
    ]
    gain.write_standard(folder, reduced[0].peak_db)
    # With no beamformer among the roles, a reference antenna stands in the array's place.
    judge = _Judge(scan, data, to_gain_db, bench.array if "beamformer" in bench.roles else None)
    each = [
        judge.by_goal(read, own_hz, beam) for read, beam in zip(reduced, beams.each, strict=True)
    ]
    figures = each[0].figures | _corrections(data) | {"reading_noise": data.noise}
    warn_of_rival({beam.name: one.metrics for beam, one in zip(beams.each, each, strict=True)})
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
            {"frequency_hz": f} | _brief(judge(reduced[0], f).figures) for f in ends_hz
        ]
    summary = folder.finish(figures)

    goal = beams.each[0].inherited if "goal_inherited" in figures else beams.each[0].goal
    charts = _charts(scan, beams, goal, reduced, data, own_hz, to_gain_db)
    title = f"{'electronic scan' if scan.electronic else 'pattern'} on {bench.path.stem}"
    write_report(folder.path, title, summary, charts)
    excitation = beams.first.excitation if beams.first else None
    return Result(summary, folder.path, excitation, reduced[0].pattern)


class _Judged(NamedTuple):
    figures: dict[str, Any]
    verdict: Verdict | None = None
    metrics: Metrics | None = None


@dataclass(frozen=True)
class _Judge:
    scan: ScanStops
    data: ScanData
    to_gain_db: Reals | None
    array: Array | None

    def by_goal(self, read: Reduced, at_hz: float | None, beam: Scanned) -> _Judged:
        """By the goal that was given, or else by the folder's own, if the scan reaches it."""
        if beam.inherited:
            try:
                found = self(read, at_hz, replace(beam, goal=beam.inherited))
                return found._replace(figures=inherited(found.figures))
            except InputError as error:
                note(f"the run's own goal is not used: {error}")
        return self(read, at_hz, beam)

    def __call__(self, read: Reduced, at_hz: float | None, beam: Scanned | None = None) -> _Judged:
        """The figures of one beam at one frequency, and the verdict of the whole scan."""
        pattern = read.at(at_hz)
        goal = beam.goal if beam else None
        figures = {"origin": pattern.origin, "peak_db": float(db(pattern.field).max())}
        if self.to_gain_db is not None:
            band_hz = self.data.frequencies_hz
            index = 0 if band_hz is None else np.searchsorted(band_hz, at_hz or 0)
            figures["gain_dbi"] = figures["peak_db"] + float(self.to_gain_db[index])
        if self.scan.size > 1 and self.scan.only_axis is None:
            metrics = self._of_pattern(read, at_hz, beam)
            shown = {"shortfall": None} | metrics.summary() | figures
            return _Judged(shown, metrics.verdict, metrics)
        left = "one reading is no pattern: scan with a positioner, or with --electronic"
        if (axis := self.scan.only_axis) is not None and self.scan.size > 1:
            figures = _along(read, pattern, axis) | figures
            left = "a line of stops off the φ = 0 cut is not judged: scan that cut, or both axes"
        if goal is None or not (limits := unjudged(goal, left)):
            return _Judged(figures)
        found = Verdict(tuple(limits))
        return _Judged(figures | {"goal_met": False} | found.summary(), found)

    def _of_pattern(self, read: Reduced, at_hz: float | None, beam: Scanned | None) -> Metrics:
        if beam is None or beam.goal is None:
            has_sidebands = read.pattern.harmonics[0] == 0 and len(read.pattern.harmonics) > 1
            return evaluate_pattern(read.pattern if has_sidebands else read.at(at_hz))
        noise = self.data.noise
        metrics = evaluate_pattern(read.pattern, beam.goal, array=self.array, noise=noise)
        limits = metrics.limits
        if self.scan.electronic and beam.steered:
            limits = beam.steered.limits(read.pattern, beam.goal, noise)
        return metrics.judged_by(Verdict(tuple(limits)).completed_by(beam.unread).limits)


def _along(read: Reduced, pattern: Pattern, axis: int) -> dict[str, Any]:
    """The figures of a line of stops off the φ = 0 cut, as a cut along the axis that moved."""
    metrics = evaluate_pattern(Pattern(cut(read.stops_deg[:, axis]), pattern.field))
    peak = read.stops_deg[0].copy()
    peak[axis] = metrics.pointing_deg
    direction = Stop(*peak).direction
    where = {"peak_theta_deg": theta_of(direction), "peak_phi_deg": phi_of(direction)}
    figures = verdict(replace(metrics, highest_lobe_deg=None), pattern.origin)
    return figures | {key: float(value) for key, value in where.items()}


def _brief(figures: dict[str, Any]) -> dict[str, Any]:
    return {key: figures[key] for key in _BRIEF if figures.get(key) is not None}


def _of_beams(names: list[str], files: list[str], each: list[_Judged]) -> dict[str, Any]:
    """The run meets its goal if every beam that was given one does."""
    rows = list(zip(names, files, each, strict=True))
    given = [met for one in each if (met := one.figures.get("goal_met")) is not None]
    figures = of_beams({name: one.verdict for name, _, one in rows if one.verdict})
    return (
        {"shortfall": None}
        | figures
        | {
            "beams": [
                {"beam": name, "file": file} | _brief(one.figures) for name, file, one in rows
            ],
            "goal_met": all(given) if given else None,
        }
    )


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
    scan: ScanStops,
    beams: Beams,
    goal: Goal | None,
    reduced: list[Reduced],
    data: ScanData,
    own_hz: float | None,
    to_gain_db: Reals | None,
) -> list[Chart]:
    charts = plots.of_beam(scan, reduced[0], own_hz, goal)
    if len(reduced[0].pattern.harmonics) > 1:
        charts += plots.of_harmonics(scan, reduced[0])
    if len(beams) > 1 and scan.size > 1 and scan.elevations_deg is None:
        charts.insert(1, plots.of_beams([beam.name for beam in beams.each], reduced, own_hz))
    if data.frequencies_hz is not None:
        charts += plots.of_band(scan, reduced[0], data.frequencies_hz, to_gain_db)
    if scan.electronic:
        for chart in charts:
            chart.title += ", electronic scan"
    if data.gate:
        charts.append(plots.of_gate(data.gate, data.delay_power))
    if data.drift:
        charts.append(plots.of_drift(data.drift))
    return charts
