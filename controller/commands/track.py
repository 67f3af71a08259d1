"""The command track."""

import csv
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...model.arrays.computed_pattern import ComputedPattern
from ...model.directions import cut
from ...model.errors import InputError, InstrumentError, collect_notes
from ...model.formats import api
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.plots import chart, pattern_plots
from ...model.plots.chart import BLUE, GREEN, RED, Chart, dots, line
from ...model.support.paths import FilePath
from ...solvers.adaptive.captures import Clipped
from ...solvers.adaptive.tracker import Fix, Tracker
from ..beams.radio_capture import calibrate_here, capture, check_tracking, expected_hz, steerer_of
from ..bench.bench import Bench
from ..engine.arguments import (
    BenchLike,
    CalibrationLike,
    take_bench,
    take_calibration,
)
from ..engine.attempts import guarded
from ..engine.calibration_identity import keep_calibration, load_calibration, stamp
from ..engine.session import Session, open_session
from ..reports.html_report import write_report
from ..reports.result import Result
from ..storage.run_folder import RunFolder, check_unused

_COLUMNS = ("capture", "time_s", "activity", "bearing_deg", "signal_db", "unwanted_db", "nulls_deg")
_CODES = ("gain", "phase", "attenuator", "on")
_PLOTTED = 20_000  # the last captures
_NEVER = "no source was ever held: check that it is on, and within 80° of boresight"
_TOO_STRONG = "receiver: it clips even through the weakest beam: lower [receiver] gain"


@guarded
def track(
    bench: BenchLike,
    *,
    captures: int | None = 1000,
    nulling: bool = True,
    calibration: CalibrationLike | None = None,
    watch: Callable[[Fix], None] | None = None,
    out: FilePath | None = None,
    progress: bool = False,
) -> Result:
    """Find a source, follow it by monopulse, and null whatever interferes with it.

    It ends with the last beam applied.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected. It
        needs a radio with two subarrays.
    captures
        After how many it ends. With None, only Ctrl-C ends it.
    nulling
        Whether to null interferers.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. With none
        it first takes one, for which the source must stand still at boresight.
    watch
        A function that is told each fix.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        With the last beam's `excitation` and predicted `pattern`, and the `calibration`.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe.
    """
    check_unused(out)
    if captures is not None and captures < 1:
        raise InputError(f"captures should be at least 1, not {captures}")
    with collect_notes() as notes:
        bench = take_bench(bench)
        check_tracking(bench)
        calibration = take_calibration(calibration)
        known = load_calibration(calibration, bench) if calibration else None
        folder, history = RunFolder("track", out, notes), _History()
        keep_calibration(folder, calibration)
        with open_session(bench, folder, progress) as session:
            if known is None:
                found = calibrate_here(bench, session.measure, session.frequency_hz)
                known = replace(found, bench=stamp(bench, session))
            known.save(folder.path, bench.array)
            tracker = Tracker(steerer_of(bench, known), expected_hz(bench, known), nulling)
            fixes = _filed(_fixes(bench, session, known, tracker, captures), folder)
            try:
                for codes, fix in session.counted("tracking", fixes, captures):
                    history.add(codes, fix)
                    if watch:
                        watch(fix)
            except KeyboardInterrupt as stop:
                if stop.args or not history.count:  # SIGTERM comes with its number
                    raise
            except Clipped:
                raise InstrumentError(_TOO_STRONG) from None
            finally:
                fixes.close()
            if history.beam:
                session.apply(history.beam)
        excitation = Excitation(known.table.weights(history.beam)) if history.beam else None
        if history.beam and excitation:
            api.write_codes(folder.path / "codes.csv", history.beam)
            api.write_weights(folder.path / "weights.csv", excitation, bench.array)
        summary = folder.finish({"origin": bench.origin} | history.figures())
        found = history.charts() + ([_pattern(bench, known, excitation)] if excitation else [])
        write_report(folder.path, f"tracking on {bench.path.stem}", summary, found)
    array = known.array(bench.array)
    pattern = ComputedPattern(array, excitation, "predicted") if excitation else None
    return Result(summary, folder.path, excitation, pattern, known)


def _fixes(
    bench: Bench, session: Session, known: Calibration, tracker: Tracker, captures: int | None
) -> Iterator[tuple[Codes, Fix]]:
    for _ in count() if captures is None else range(captures):
        codes = tracker.codes
        seen = session.retrying(partial(capture, bench, known.table, codes, tracker.frequency_hz))
        yield codes, tracker.update(seen)


def _filed(
    fixes: Iterable[tuple[Codes, Fix]], folder: RunFolder
) -> Generator[tuple[Codes, Fix], None, None]:
    """The same, each written to track.csv as it passes."""
    with (folder.path / "track.csv").open("w", newline="", encoding="utf-8", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*_COLUMNS, *_CODES])
        for number, (codes, fix) in enumerate(fixes, start=1):
            figures = (fix.activity, fix.bearing_deg, fix.signal_db, fix.unwanted_db)
            lists = (np.round(fix.nulls_deg, 2).tolist(), *codes.rows.T.tolist())
            spelled = (" ".join(map(str, values)) for values in lists)
            writer.writerow([number, folder.elapsed_s, *figures, *spelled])
            yield codes, fix


class _History:
    def __init__(self) -> None:
        self._fixes: deque[Fix] = deque(maxlen=_PLOTTED)
        self._held: Fix | None = None
        self.beam: Codes | None = None
        """The last state that was a beam on the source, and no probe."""
        self.count = self._locked = self._losses = 0

    def add(self, codes: Codes, fix: Fix) -> None:
        was_locked = bool(self._fixes) and self._fixes[-1].bearing_deg is not None
        self.count += 1
        self._locked += fix.bearing_deg is not None
        self._losses += was_locked and fix.bearing_deg is None
        self._fixes.append(fix)
        if fix.sinr_db is not None:
            self.beam, self._held = codes, fix

    def figures(self) -> dict[str, Any]:
        last, held = self._fixes[-1], self._held
        figures = {"captures": self.count, "losses": self._losses, "bearing_deg": last.bearing_deg}
        figures |= {"locked_share": self._locked / self.count, "interferers_deg": last.nulls_deg}
        if held is None:
            return figures | {"goal_met": False, "verdict": "No source", "shortfall": _NEVER}
        return figures | {"sinr_db": held.sinr_db, "suppression_db": held.suppression_db}

    def charts(self) -> list[Chart]:
        x = np.arange(self.count - len(self._fixes), self.count) + 1

        def series(name: str, only_held: bool = False) -> list[float]:
            values = (
                None if only_held and f.sinr_db is None else getattr(f, name) for f in self._fixes
            )
            return [np.nan if value is None else value for value in values]

        nulls = [
            (n, angle) for n, fix in zip(x, self._fixes, strict=True) for angle in fix.nulls_deg
        ]
        bearings = [line("source", x, series("bearing_deg"), BLUE)]
        bearings += (
            [dots("interferers", *zip(*nulls, strict=True), colour=RED, size=3)] if nulls else []
        )
        levels = [
            line("signal", x, series("signal_db", True), GREEN, width=1.5),
            line("interference and noise", x, series("unwanted_db", True), RED, width=1.5),
        ]
        caption = "In the gaps the beam was searching, or probing for a null."
        return [
            Chart("Bearings", bearings, chart.axes("capture", "angle (°)"), wide=True),
            Chart("Levels", levels, chart.axes("capture", "dB of full scale"), caption=caption),
        ]


def _pattern(bench: Bench, known: Calibration, beam: Excitation) -> Chart:
    angles_deg = np.linspace(-90, 90, 721)
    level = pattern_plots.levels(known.array(bench.array), beam.weights, cut(angles_deg))
    trace = line("predicted", angles_deg, level - np.nanmax(level), BLUE)
    caption = "From the calibration alone, so a trimmed null is deeper than it shows here."
    return replace(
        pattern_plots.cut_chart("The last beam", [trace], -50), wide=False, caption=caption
    )
