"""The command apply, on a bench with switches."""

from pathlib import Path

from ...model.arrays.computed_pattern import ComputedPattern
from ...model.plots.array_plots import charts_of
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ..beams.resolve_switched import ResolvedSwitchedBeam, SwitchedBeam
from ..bench.bench import Bench
from ..engine.session import open_session
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import verdict
from ..storage.run_folder import RunFolder


def apply_switched(
    beam: SwitchedBeam,
    bench: Bench,
    calibration: str | Path | None,
    out: FilePath | None,
    notes: list[str],
) -> Result:
    resolved = ResolvedSwitchedBeam(beam, bench, calibration)
    spec, array, excitation = resolved.spec, resolved.array, resolved.excitation
    goal = spec.goal if spec else None
    with blame(beam.source or (spec.path if spec else "the beam")):
        metrics = resolved.predict(goal)

    folder = RunFolder("apply", out, notes)
    figures = resolved.save(folder)
    with open_session(bench, folder, progress=False) as session:
        resolved.board.play(session, resolved.table, resolved.codes)
    summary = folder.finish(verdict(metrics, "predicted") | figures)
    charts = charts_of(array, resolved.shown, goal, summary, None)
    write_report(folder.path, f"beam on {bench.path.stem}", summary, charts)
    pattern = ComputedPattern(array, resolved.shown, "predicted", goal.harmonic if goal else 0)
    return Result(summary, folder.path, excitation, pattern)
