"""The command apply."""

from pathlib import Path

from ...model.errors import collect_notes
from ...model.support.toml_tables import blame
from ..beams.resolve import Beam, Setting
from ..beams.resolve_switched import SwitchedBeam
from ..bench.bench import Bench
from ..engine.attempts import guarded
from ..engine.session import session
from ..inputs.spec_file import Source
from ..reports import pattern_plots
from ..reports.html_report import write_report
from ..reports.verdict import inherited, verdict
from ..storage.run_folder import Result, RunFolder, check_unused
from .apply_switched import apply_switched


@guarded
def apply(
    beam: Beam,
    bench: Source,
    *,
    calibration: str | Path | None = None,
    out: str | Path | None = None,
) -> Result:
    """Set a beam and leave it. Nothing is measured, so any figures are predictions."""
    check_unused(out)
    with collect_notes() as notes:
        rig = Bench(bench, roles=["beamformer", "switch"])
        if switched := SwitchedBeam.of(beam, rig):
            return apply_switched(switched, rig, calibration, out, notes)
        setting = Setting(beam, rig, calibration)
        metrics = goal = None
        if setting.predicts:
            with blame(beam if isinstance(beam, str | Path) else "the beam"):
                metrics, goal = setting.predict_by_own_goal()
        folder = RunFolder("apply", out, notes)
        setting.save(folder)
        with session(rig, folder, progress=False) as connected:
            connected.apply(setting.codes)
        figures = verdict(metrics, "predicted") if metrics else {}
        summary = folder.finish(figures if goal is setting.goal else inherited(figures))
        array = setting.known.array(goal)
        charts = (
            pattern_plots.of_excitation(array, setting.excitation, goal, summary) if metrics else []
        )
        write_report(folder.path, f"beam on {rig.path.stem}", summary, charts)
    return Result(summary, folder.path, setting.excitation)
