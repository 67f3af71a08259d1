"""The command apply."""

from pathlib import Path

from ...model.arrays.computed_pattern import ComputedPattern
from ...model.errors import collect_notes
from ...model.plots.array_plots import charts_of
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ..beams.resolve import ResolvedBeam
from ..beams.resolve_switched import SwitchedBeam
from ..engine.arguments import (
    BeamLike,
    BenchLike,
    CalibrationLike,
    take_beam,
    take_bench,
    take_calibration,
)
from ..engine.attempts import guarded
from ..engine.session import open_session
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import inherited, verdict
from ..storage.run_folder import RunFolder, check_unused
from .apply_switched import apply_switched


@guarded
def apply(
    beam: BeamLike,
    bench: BenchLike,
    *,
    calibration: CalibrationLike | None = None,
    out: FilePath | None = None,
) -> Result:
    """Set a beam and leave it. Nothing is measured, so any figures are predictions.

    Parameters
    ----------
    beam
        Complex weights, an `Excitation` or a weights file; `Codes` or a codes file; a `Goal`, a
        `Spec` or a spec file, which is synthesised; or a `Result` or a run folder.
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. Without
        one the channels' errors stay in the pattern.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.

    Returns
    -------
    Result
        With the `excitation` that the channels apply, and its predicted `pattern` if there is one.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe.
    """
    check_unused(out)
    with collect_notes() as notes:
        beam = take_beam(beam)
        calibration = take_calibration(calibration)
        bench = take_bench(bench, roles=["beamformer", "switch"])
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
    pattern = ComputedPattern(array, resolved.excitation, "predicted") if metrics else None
    return Result(summary, folder.path, resolved.excitation, pattern)
