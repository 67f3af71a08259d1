"""The command apply."""

from pathlib import Path

from ...model.errors import collect_notes
from ...model.plots.array_plots import charts_of
from ...model.support.toml_tables import blame
from ..beams.resolve import Beam, ResolvedBeam
from ..beams.resolve_switched import SwitchedBeam
from ..bench.bench import Bench
from ..engine.attempts import guarded
from ..engine.session import open_session
from ..inputs.spec_file import Source
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import inherited, verdict
from ..storage.run_folder import RunFolder, check_unused
from .apply_switched import apply_switched


@guarded
def apply(
    beam: Beam,
    bench: Source | Bench,
    *,
    calibration: str | Path | None = None,
    out: str | Path | None = None,
) -> Result:
    """Set a beam and leave it. Nothing is measured, so any figures are predictions."""
    check_unused(out)
    with collect_notes() as notes:
        bench = Bench.of(bench, roles=["beamformer", "switch"])
        if switched := SwitchedBeam.of(beam, bench):
            return apply_switched(switched, bench, calibration, out, notes)
        resolved = ResolvedBeam(beam, bench, calibration)
        metrics = goal = None
        if resolved.predicts:
            with blame(beam if isinstance(beam, str | Path) else "the beam"):
                metrics, goal = resolved.predict_by_own_goal()
        folder = RunFolder("apply", out, notes)
        resolved.save(folder)
        with open_session(bench, folder, progress=False) as session:
            session.apply(resolved.codes)
        figures = verdict(metrics, "predicted") if metrics else {}
        summary = folder.finish(figures if goal is resolved.goal else inherited(figures))
        array = resolved.known.array(goal)
        charts = charts_of(array, resolved.excitation, goal, summary) if metrics else []
        write_report(folder.path, f"beam on {bench.path.stem}", summary, charts)
    return Result(summary, folder.path, resolved.excitation)
