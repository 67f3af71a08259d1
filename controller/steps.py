"""The command apply."""

from pathlib import Path

from ..model.errors import collect_notes
from ..model.schema import blame
from . import plots
from .assessment import inherited, verdict
from .bench import Bench
from .inputs import Source
from .report import write_report
from .resuming import guarded
from .runs import Result, RunFolder, check_unused
from .session import session
from .setting import Beam, Setting
from .switched_setting import SwitchedBeam
from .switched_steps import apply_switched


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
        charts = plots.of_excitation(array, setting.excitation, goal, summary) if metrics else []
        write_report(folder.path, f"beam on {rig.path.stem}", summary, charts)
    return Result(summary, folder.path, setting.excitation)
