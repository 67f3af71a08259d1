"""The commands codebook and recall: beams that are kept in the beamformer's own memory."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...calibration.prediction.known_array import KnownArray
from ...calibration.prediction.predicted_verdict import predict_codes
from ...drivers.protocols import BeamMemory
from ...model.directions import cut
from ...model.errors import InputError, collect_notes, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import StateTable
from ...model.plots import pattern_plots
from ...model.plots.chart import Chart, line
from ...model.support.parallel_search import spread
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ...solvers.methods import Method
from ..beams.recall_proof import store_and_prove
from ..beams.resolve import Beam, ResolvedBeam, check_static, keep_beam, synthesise
from ..bench.bench import Bench
from ..bench.bench_file import array_of
from ..engine.arguments import (
    BeamLike,
    BenchLike,
    CalibrationLike,
    FolderLike,
    take_beams,
    take_bench,
    take_calibration,
    take_folder,
    take_spec,
)
from ..engine.attempts import guarded
from ..engine.calibration_identity import keep_calibration, load_calibration
from ..engine.session import open_session
from ..engine.stored_run import UNCALIBRATED
from ..inputs.spec_file import Spec
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import inherited, of_beams, warn_of_rival
from ..storage.codebook_csv import FILE_NAME, Entry, book_of, read_codebook, write_codebook
from ..storage.run_folder import RunFolder, check_unused, read_summary

_NEAR_DEG = 0.5  # a beam's peak may fall this far short of where it was aimed


@guarded
def codebook(
    bench: BenchLike,
    beams: BeamLike | Sequence[BeamLike] = (),
    *,
    steer_deg: tuple[float, float, float] | None = None,
    calibration: CalibrationLike | None = None,
    out: FilePath | None = None,
) -> Result:
    """Store beams in the chips' RAM, numbered from 1, and prove by readings that they recall.

    The proof needs a receiver. It changes the beam for a moment, and then puts it back.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    beams
        One beam as `apply` takes it, a list of them, or a matrix with weights in each row. An
        earlier codebook is stored again, as after a power cut.
    steer_deg
        A start, a stop and a step, in degrees. One goal or spec is designed anew towards each
        angle; with none, a plain beam.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.

    Returns
    -------
    Result
        The codebook, for `recall` and `measure`. Its summary has each beam's predicted figures.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe.

    Examples
    --------
    >>> codebook("bench-virtual", steer_deg=(-30, 30, 30)).summary["slots"]
    3
    """
    check_unused(out)
    with collect_notes() as notes:
        bench = take_bench(bench, roles=["beamformer"])
        named = take_beams(beams, "beams")
        calibration = take_calibration(calibration)
        known = load_calibration(calibration, bench) if calibration else None
        if steer_deg is not None:
            entries = _steered(bench, named, _angles(bench, *steer_deg), known)
        else:
            entries = [entry for beam in named for entry in _given(beam, bench, calibration)]
        _check_room(bench, len(entries))
        table = known.table if known else bench.table
        rows = [_figures(entry) | {"beam": n} for n, entry in enumerate(entries, start=1)]

        folder = RunFolder("codebook", out, notes)
        for number, beam in enumerate(named, start=1):
            keep_beam(folder, beam, f"beam-{number}" if steer_deg is None else "spec")
        keep_calibration(folder, calibration)
        write_codebook(folder.path / FILE_NAME, entries)
        with open_session(bench, folder, progress=False) as session:
            proof = store_and_prove(bench, session, [entry.codes for entry in entries])
        figures = {"origin": "predicted", "slots": len(entries), "beams": rows}
        summary = folder.finish(figures | proof | _verdict(entries))
        write_report(folder.path, f"beams on {bench.path.stem}", summary, _charts(entries, table))
    return Result(summary, folder.path)


@guarded
def recall(
    book: FolderLike,
    bench: BenchLike,
    *,
    beam: int | None = None,
    angle_deg: float | None = None,
    out: FilePath | None = None,
) -> Result:
    """Put a beam of a stored codebook into effect.

    The chips' RAM cannot be read back. It must be this codebook that was stored last.

    Parameters
    ----------
    book
        The `Result` or folder of `codebook`.
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    beam
        The beam's number, from 1.
    angle_deg
        Or an angle in degrees, to which the nearest beam is taken.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.

    Returns
    -------
    Result
        Its summary has the `beam` that was chosen, and its `angle_deg`.

    Raises
    ------
    InputError
        If an argument or a file is wrong.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe.
    """
    check_unused(out)
    with collect_notes() as notes:
        bench = take_bench(bench, roles=["beamformer"])
        book = take_folder(book, "book")
        entries = _read(book, bench)
        if read_summary(book).get("status") != "done":
            raise InputError(
                f"{book}: was not stored to its end, so the chips may hold other beams: "
                "give this folder to codebook, and recall from the new one"
            )
        _check_room(bench, len(entries))
        slot = _slot(entries, beam, angle_deg)
        _note_the_choice(entries, slot, angle_deg)
        entry, folder = entries[slot], RunFolder("recall", out, notes)
        api.write_codes(folder.path / "codes.csv", entry.codes)
        with open_session(bench, folder, progress=False) as session:
            session.retrying(partial(_memory(bench).recall, slot, entry.codes.on))
        summary = folder.finish({"beam": slot + 1} | _figures(entry))
        write_report(folder.path, f"beam {slot + 1} on {bench.path.stem}", summary, [])
    return Result(summary, folder.path)


def _memory(bench: Bench) -> BeamMemory:
    assert isinstance(bench.beamformer, BeamMemory)
    return bench.beamformer


def _check_room(bench: Bench, count: int) -> None:
    bench.require("beamformer")
    if not count:
        raise InputError("there is no beam to store: name some, or give --steer")
    if count > (slots := bench.settings["beamformer"].beam_slots):
        raise InputError(f"{bench.path}: its beamformer holds {slots} beams, and not {count}")


def _slot(entries: list[Entry], beam: int | None, angle_deg: float | None) -> int:
    if beam is not None and angle_deg is None:
        if not 1 <= beam <= len(entries):
            raise InputError(f"the beams run from 1 to {len(entries)}, so there is no beam {beam}")
        return beam - 1
    if beam is not None or angle_deg is None:
        raise InputError("give either --beam or --angle")
    if not abs(angle_deg) <= 180:
        raise InputError(f"the angle should be from −180° to 180°, not {angle_deg:g}")
    misses = np.abs([entry.angle_deg - angle_deg for entry in entries])
    if np.isnan(misses).all():
        raise InputError("no beam is known to point near that angle: give --beam")
    return int(np.nanargmin(misses))


def _note_the_choice(entries: list[Entry], slot: int, asked_deg: float | None) -> None:
    angles_deg = np.array([entry.angle_deg for entry in entries])
    if np.isnan(chosen_deg := angles_deg[slot]):
        return
    low, high = np.nanmin(angles_deg), np.nanmax(angles_deg)
    if asked_deg is not None and not low - _NEAR_DEG <= asked_deg <= high + _NEAR_DEG:
        note(
            f"{asked_deg:g}° is beyond the book, whose beams run from {low:z.4g}° to {high:z.4g}°, "
            f"so that at {chosen_deg:z.4g}° is chosen: store a wider one with codebook --steer"
        )


def _angles(bench: Bench, start_deg: float, stop_deg: float, step_deg: float) -> list[float]:
    if not (-90 <= start_deg <= stop_deg <= 90 and 1e-6 < step_deg < np.inf):
        raise InputError("--steer takes a start and a stop within ±90°, rising, and a step over 0")
    _check_room(bench, count := int((stop_deg - start_deg) / step_deg + 1e-9) + 1)
    return (start_deg + step_deg * np.arange(count)).round(9).tolist()


def _steered(
    bench: Bench, beams: list[Beam], angles_deg: list[float], known: Calibration | None
) -> list[Entry]:
    if len(beams) > 1 or not all(isinstance(beam, str | Path) for beam in beams):
        raise InputError("--steer takes one spec, or none")
    spec = Spec.load(take_spec(beams[0])) if beams else None
    model, goal = (array_of(spec, bench), spec.goal) if spec else (bench.array, Goal())
    if spec:
        check_static(spec.path, spec, bench)
    if goal.coverage:
        raise InputError("a coverage cannot be steered: name a spec for each beam instead")
    with blame("--steer moves only the regions that have beyond"):
        goals = [goal.steered(angle) for angle in angles_deg]
    if known is None:
        note(UNCALIBRATED)
    table = known.table if known else bench.table
    task = partial(_design, spec.method if spec else Method(), KnownArray.of(model, known), table)
    return spread(task, goals, "beams")


def _design(method: Method, known: KnownArray, table: StateTable, goal: Goal) -> Entry:
    codes = synthesise(method, goal, known, table)
    metrics = predict_codes(known, codes, table, goal)
    return Entry(codes, float(np.ravel(goal.beam_deg)[0]), known.array(goal), metrics, True)


def _given(beam: Beam, bench: Bench, calibration: str | Path | None) -> list[Entry]:
    if book := book_of(beam):
        return _read(book, bench)
    resolved = ResolvedBeam(beam, bench, calibration)
    if not resolved.predicts:
        return [Entry(resolved.codes, np.nan)]
    metrics = resolved.predict_by_own_goal()[0]
    is_judged = resolved.goal is not None
    return [Entry(resolved.codes, metrics.pointing_deg, resolved.array, metrics, is_judged)]


def _figures(entry: Entry) -> dict[str, object]:
    figures: dict[str, object] = {
        "angle_deg": None if np.isnan(entry.angle_deg) else entry.angle_deg
    }
    if metrics := entry.metrics:
        keys = ("pointing_deg", "sidelobe_db", "highest_lobe_db")
        figures |= {key: getattr(metrics, key) for key in keys}
        figures["goal_met"] = metrics.goal_met if entry.is_judged else None
    return figures


def _verdict(entries: list[Entry]) -> dict[str, Any]:
    """The book meets its goal if every beam that was given one does."""
    predicted = {str(n): entry.metrics for n, entry in enumerate(entries, start=1) if entry.metrics}
    warn_of_rival(predicted)
    figures = of_beams({n: metrics.verdict for n, metrics in predicted.items() if metrics.verdict})
    if given := [entry.metrics.goal_met for entry in entries if entry.metrics and entry.is_judged]:
        return figures | {"goal_met": all(given)}
    return inherited(figures) if figures else {}


def _charts(entries: list[Entry], table: StateTable) -> list[Chart]:
    angles_deg = np.linspace(-90, 90, 721)
    levels = {
        str(number): pattern_plots.levels(entry.array, table.weights(entry.codes), cut(angles_deg))
        for number, entry in enumerate(entries, start=1)
        if entry.array
    }
    if not levels:
        return []
    top = np.nanmax(list(levels.values()))
    traces = [line(name, angles_deg, level - top, width=1.2) for name, level in levels.items()]
    chart = pattern_plots.cut_chart("Beams (predicted)", traces, -40)
    chart.layout["showlegend"] = len(traces) <= 16
    return [chart]


def _read(folder: Path, bench: Bench) -> list[Entry]:
    entries = read_codebook(folder)
    with blame(folder / FILE_NAME):
        for entry in entries:
            bench.table.states(entry.codes)
    return entries
