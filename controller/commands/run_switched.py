"""The command run, on a bench with switches."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.switch_csv import write_switch_calibration
from ...calibration.loop.pulse_correction import Corrector, weight_error
from ...calibration.loop.switch_loop import SwitchLoop, SwitchState
from ...calibration.prediction.combined_verdict import checked_by, completed
from ...model.analysis.figures import Metrics
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.arrays.base import Array
from ...model.errors import note
from ...model.formats import api
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.support.csv_tables import write_table
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ...model.units import db
from ..beams.switching import Switchboard
from ..bench.bench import Bench
from ..engine.calibration_identity import belonging
from ..engine.session import open_session
from ..inputs.spec_file import Spec
from ..reports import switch_plots
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import verdict
from ..storage.run_folder import RunFolder


def run_switched(
    spec: Spec,
    bench: Bench,
    model: Array,
    design: Excitation,
    out: FilePath | None,
    progress: bool,
    notes: list[str],
) -> Result:
    board = Switchboard(bench, spec)
    with blame(f"{spec.path} on {bench.path}"):
        corrector = board.corrector(model, design)
        board.check_probing(spec.goal)
        table = bench.table if board.has_beamformer else None
        loop = SwitchLoop(corrector, table, bench.limits_deg, bench.loop)
    folder = RunFolder("run", out, notes)
    folder.keep("spec.toml", spec.path, spec.files)
    state = loop.state
    try:
        with open_session(bench, folder, progress) as session:
            loop.run(board.reader(session))
            board.play(session, state.best.table, state.codes)
    finally:
        timing = _save(state, board, model, folder.path)

    best = state.best
    origin = bench.origin if best.pattern else "predicted"
    if best.pattern:
        best.pattern.origin = origin
    figures = verdict(_judged(state, corrector), origin) | timing | _history(state, corrector)
    if best.excitation.is_modulated:
        seen = best.read is not None and best.read.sideband_db is not None
        figures["sideband_origin"] = origin if seen else "predicted"
        if best.pattern and not seen:
            note("a VNA sees the carrier only: the sidebands are predicted, not measured")
    if state.relief:
        figures["beamformer_taper_share"] = state.relief
        note(f"to reach the design, the beamformer gives {state.relief:.0%} of the pulses' taper")
    if not (board.has_beamformer or spec.goal.harmonic):  # a harmonic's phase is a pulse's start
        figures["phase_cost_db"] = _phase_cost(state, corrector)
    _note_what_is_unseen(state, board)
    figures |= {"reading_noise": best.noise} if best.pattern else {}
    summary = folder.finish(figures)
    write_report(
        folder.path, spec.path.stem, summary, switch_plots.of_run(corrector, state, summary)
    )
    known = state.calibration and replace(state.calibration, bench=belonging(bench))
    return Result(summary, folder.path, best.excitation, best.pattern, known)


def _save(state: SwitchState, board: Switchboard, model: Array, folder: Path) -> dict[str, Any]:
    """Write what the loop has, whether or not it finished. Gives the table's summary entries."""
    if state.calibration:
        write_switch_calibration(folder, state.calibration, model)
    if not state.rounds:
        return {}
    best = state.best
    if best.pattern:
        api.write_pattern(folder / "pattern.csv", best.pattern)
        if len(best.pattern.harmonics) > 1:
            _write_harmonics(folder / "harmonics.csv", best.pattern)
    return board.save(folder, best.table, best.excitation, state.codes)


def _write_harmonics(path: Path, pattern: Pattern) -> None:
    harmonics, angles_deg = np.meshgrid(
        pattern.harmonics, pattern.angle_deg.round(9), indexing="ij"
    )
    columns = {"harmonic": harmonics.ravel(), "angle_deg": angles_deg.ravel()}
    write_table(path, columns | {"level_db": db(pattern.values[:, 0].T).ravel()})


def _judged(state: SwitchState, corrector: Corrector) -> Metrics:
    """By the best round's scan, and by a prediction for what that does not show."""
    assert state.known
    best, known, goal = state.best, state.known, corrector.goal
    errors = weight_error(corrector.has_beamformer) * np.abs(best.excitation.weights)
    if best.pattern is None:
        return corrector.judge(known, best.excitation, errors)
    known = checked_by(known, best.excitation, best.pattern, goal.harmonic)
    read = evaluate_pattern(best.pattern, goal, array=known.model, noise=best.noise)
    predicted = corrector.judge(known, best.excitation, errors)
    return completed(read, predicted, known.is_measured_for(goal))


def _brief(metrics: Metrics) -> dict[str, Any]:
    return {key: getattr(metrics, key) for key in ("sidelobe_db", "null_db", "sideband_db")}


def _history(state: SwitchState, corrector: Corrector) -> dict[str, Any]:
    assert state.array
    rounds = [_brief(r.read) | {"kept": r is state.best} for r in state.rounds if r.read]
    return {
        "ideal": _brief(corrector.ideal),
        "uncalibrated": _brief(corrector.predict(state.array, corrector.uncorrected)),
        "predicted": _brief(state.best.predicted),
        "rounds": rounds,
        "stopped": state.stopped,
    }


def _phase_cost(state: SwitchState, corrector: Corrector) -> dict[str, float]:
    """How much lower each level is predicted for the same array with its phase errors gone."""
    assert state.array and state.calibration
    phases_deg = state.calibration.errors(corrector.design.weights)[1]
    trimmed = state.array.with_gains(np.exp(-1j * np.radians(np.nan_to_num(phases_deg))))
    could = corrector.polished(trimmed, state.best.excitation, state.room_db)
    now, then = _brief(state.best.predicted), _brief(corrector.predict(trimmed, could))
    cost = {
        name: now[key] - then[key]
        for name, key in (("sidelobes", "sidelobe_db"), ("sidebands", "sideband_db"))
        if None not in (now[key], then[key])
    }
    costs = " and ".join(f"{max(level_db, 0):.1f} dB of {name}" for name, level_db in cost.items())
    note(
        f"switches cannot correct a phase: the errors of {np.nanstd(phases_deg):.1f}° rms "
        f"are predicted to cost {costs or 'nothing that is judged'}"
    )
    return cost


def _note_what_is_unseen(state: SwitchState, board: Switchboard) -> None:
    assert state.calibration
    if not state.calibration.leakage_is_resolved:
        note("this bench does not tell the switches' leakages apart: only their sum is corrected")
    if state.best.excitation.is_modulated and not board.capabilities.reach:
        note("a VNA shows how much a switch lengthens its pulse, but not how late the pulse comes")
