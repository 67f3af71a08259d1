"""The commands that close the loop: run and demo."""

from contextlib import suppress
from typing import Any

from ... import configs
from ...calibration.data.calibration import Calibration
from ...calibration.loop.beamformer_loop import Loop, LoopState
from ...calibration.prediction.combined_verdict import checked_by, completed
from ...calibration.prediction.known_array import KnownArray
from ...calibration.prediction.predicted_verdict import predict
from ...model.analysis.figures import Metrics
from ...model.analysis.metrics import evaluate
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.analysis.verdict import Verdict
from ...model.arrays.base import Array
from ...model.errors import InstrumentError, collect_notes, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ..bench.bench import Bench
from ..bench.bench_file import array_of
from ..engine.arguments import (
    BenchLike,
    CalibrationLike,
    SpecLike,
    command,
    take_bench,
    take_calibration,
    take_spec,
)
from ..engine.attempts import resumable
from ..engine.calibration_identity import keep_calibration, load_calibration, stamp
from ..engine.session import Session, open_session
from ..inputs.spec_file import Spec
from ..reports import loop_plots
from ..reports.calibration_report import drift_figures
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import verdict
from ..storage.run_folder import RunFolder, check_unused
from .run_switched import run_switched


@command
def demo(*, out: FilePath | None = None, seed: int = 0, progress: bool = False) -> Result:
    """Run the whole loop on the virtual bench, for a steered beam with a null.

    Parameters
    ----------
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    seed
        Which virtual board, each with its own errors.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        As that of `run`.
    """
    bench = Bench(configs.find("bench-virtual"), seed=seed)
    return run(configs.find("steer-and-null"), bench, out=out, progress=progress)


@resumable
def run(
    spec: SpecLike,
    bench: BenchLike,
    *,
    calibration: CalibrationLike | None = None,
    out: FilePath | None = None,
    progress: bool = False,
) -> Result:
    """Design, calibrate, apply, measure and correct. The best state is left applied.

    Parameters
    ----------
    spec
        A `Goal`, a `Spec`, a spec file, a shipped spec's name, or a `Result` for its run's spec.
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. It takes
        the place of a new one; if it has drifted, its gains are renewed.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        With the verdict, the `excitation` that the channels apply, the `calibration`, and the
        `pattern` as it was measured, or None with no positioner.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe, and
        `resume` goes on from the readings so far.
    """
    check_unused(out)
    with collect_notes() as notes:
        loaded = Spec.load(take_spec(spec))
        bench = take_bench(bench)
        calibration = take_calibration(calibration)
        bench.require("receiver")
        goal, model, method = loaded.goal, loaded.equip(array_of(loaded, bench)), loaded.method
        with blame(f"{loaded.path} on {bench.path}"):
            ideal = method(model, goal)
            on_model = evaluate(model, ideal, goal)
        if on_model.verdict and (missed := on_model.verdict.having("missed")):
            note(f"even on the ideal model {Verdict(tuple(missed)).shortfall}")
        _note_what_is_unseen(model, goal, bench)
        if ideal.is_modulated or "beamformer" not in bench.settings:
            if calibration is not None:
                note("a run with switches calibrates them itself, so the calibration is not used")
            return run_switched(loaded, bench, model, ideal, out, progress, notes)
        stored = None if calibration is None else load_calibration(calibration, bench)
        loop = _loop(loaded, bench, model, ideal, stored)

        folder = RunFolder("run", out, notes)
        folder.keep("spec.toml", loaded.path, loaded.files)
        keep_calibration(folder, calibration)
        try:
            with open_session(bench, folder, progress) as session:
                if bench.is_tunable and session.frequency_hz != model.frequency_hz:
                    model = model.at(session.frequency_hz)  # where a radio has found its source
                    ideal = method(model, goal)
                    on_model = evaluate(model, ideal, goal)
                    loop = _loop(loaded, bench, model, ideal, stored)
                _run_and_apply(loop, session, bench)
        finally:
            _save(loop.state, bench, folder)

        state = loop.state
        excitation = state.excitation
        assert excitation and state.calibration
        known = KnownArray.of(model, state.calibration)
        if state.final:
            state.final.origin = bench.origin
            api.write_pattern(folder.path / "pattern.csv", state.final)
        metrics = _judged(state, known, goal)
        figures = verdict(metrics, bench.origin if state.final else "predicted")
        figures |= {"reading_noise": state.noise} if state.final else {}
        figures |= {"ideal": _brief(on_model)} | _history(state, goal) | {"max_sweeps": loop.budget}
        figures |= state.faults | (drift_figures(state.drift) if state.drift else {})
        if state.electronic:
            state.electronic.origin = bench.origin
            api.write_pattern(folder.path / "electronic.csv", state.electronic)
            steered = _brief(evaluate_pattern(state.electronic, goal))
            figures |= {f"electronic_{key}": value for key, value in steered.items()}
        summary = folder.finish(figures)
        charts = loop_plots.of_run(model, ideal, goal, state, bench.table, summary)
        write_report(folder.path, loaded.path.stem, summary, charts)
    return Result(summary, folder.path, excitation, state.final, state.calibration)


def _loop(
    spec: Spec, bench: Bench, model: Array, ideal: Excitation, stored: Calibration | None
) -> Loop:
    with blame(f"{spec.path} on {bench.path}"):
        return Loop(
            *(model, bench.table, spec.goal, ideal, bench.limits_deg, bench.loop),
            solve=None if spec.method.name == "convex" else spec.method,
            seed=spec.method.seed,
            reception=bench.reception,
            calibration=stored,
        )


def _note_what_is_unseen(model: Array, goal: Goal, bench: Bench) -> None:
    limits = bench.limits_deg
    if limits is None or limits[0] == limits[1]:
        note("with no positioner only one angle is measured: the pattern is predicted from it")
    elif not model.is_cut:
        note("only the φ = 0 cut is measured: elsewhere the pattern is predicted, from the model")
    elif any(region.angle_deg is None for region in goal.sidelobes) and (
        limits[0] > -90 or limits[1] < 90
    ):
        note(f"only {limits[0]:g}° to {limits[1]:g}° is measured: beyond, the pattern is predicted")


def _run_and_apply(loop: Loop, session: Session, bench: Bench) -> None:
    """Even after a fault, the array is left in the best state that was measured."""
    try:
        best = loop.run(session.measure, stamp(bench, session)).best
    except InstrumentError:
        if loop.state.trials and loop.state.best:
            with suppress(InstrumentError):
                bench.beamformer.apply(loop.state.best)
        raise
    assert best
    session.apply(best)


def _save(state: LoopState, bench: Bench, folder: RunFolder) -> None:
    """Write what the loop has, whether or not it finished."""
    if state.calibration:
        state.calibration.save(folder.path, bench.array)
    if state.uncalibrated:
        api.write_pattern(folder.path / "uncalibrated.csv", state.uncalibrated)
    if state.best and state.excitation:
        api.write_codes(folder.path / "codes.csv", state.best)
        api.write_weights(folder.path / "weights.csv", state.excitation, bench.array)


def _judged(state: LoopState, known: KnownArray, goal: Goal) -> Metrics:
    """By the final scan, and by a prediction for what that does not show."""
    assert state.calibration and state.best and state.excitation
    errors = state.calibration.table.errors(state.best)
    if state.final is None:
        return predict(known, state.excitation, goal, errors)
    known = checked_by(known, state.excitation, state.final)
    read = evaluate_pattern(state.final, goal, array=known.model, noise=state.noise)
    predicted = predict(known, state.excitation, goal, errors)
    return completed(read, predicted, known.is_measured_for(goal))


def _brief(metrics: Metrics) -> dict[str, Any]:
    return {"sidelobe_db": metrics.sidelobe_db, "null_db": metrics.null_db}


def _history(state: LoopState, goal: Goal) -> dict[str, Any]:
    rounds = [_brief(evaluate_pattern(trial.pattern, goal)) for trial in state.trials]
    for figures, trial in zip(rounds, state.trials, strict=True):
        figures["kept"] = trial.codes == state.best
    before = _brief(evaluate_pattern(state.uncalibrated, goal)) if state.uncalibrated else None
    return {"uncalibrated": before, "rounds": rounds, "stopped": state.stopped}
