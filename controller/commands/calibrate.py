"""The command calibrate."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.acquisition.quick_states import METHODS
from ...calibration.acquisition.stops import Stops
from ...calibration.data.calibration import Calibration
from ...calibration.data.switch_csv import write_switch_calibration
from ...calibration.fitting.wiring import note_faults
from ...calibration.procedures import full, quick
from ...calibration.procedures.drift_check import check_drift, renewed
from ...calibration.procedures.probe_switches import SwitchProber
from ...calibration.procedures.switches import calibrate_switches
from ...model.errors import InputError, collect_notes
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame, unknown
from ..beams.switching import Switchboard
from ..bench.bench import Bench
from ..bench.bench_file import array_at
from ..engine.arguments import (
    BenchLike,
    CalibrationLike,
    take_bench,
    take_calibration,
)
from ..engine.attempts import resumable
from ..engine.calibration_identity import belonging, keep_calibration, load_calibration, stamp
from ..engine.session import Acquire, Session, Step, band, open_session
from ..reports import switch_plots
from ..reports.calibration_report import conclude, drift_figures
from ..reports.html_report import write_report
from ..reports.result import Result
from ..scans import stops
from ..storage.run_folder import RunFolder, check_unused, quoted

FULL = "full"


@resumable
def calibrate(
    bench: BenchLike,
    *,
    method: str | None = None,
    angle_deg: float | None = None,
    band_hz: tuple[float, float] | None = None,
    points: int = 21,
    calibration: CalibrationLike | None = None,
    check: CalibrationLike | None = None,
    out: FilePath | None = None,
    progress: bool = False,
) -> Result:
    """Measure each channel's code table and, with a positioner, each element's pattern.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    method
        "full", or one of the quick methods "single", "coded", "power" and "rotating", which
        measure only each channel's gain and phase. The default is a quick one if `angle_deg`,
        `band_hz` or `calibration` is given.
    angle_deg
        Where a quick method or a check looks, in degrees. By default it is nearest to boresight.
    band_hz
        The ends of a quick method's frequency sweep, in hertz.
    points
        How many frequencies that sweep has.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. Its gains
        are renewed, and its tables and patterns kept.
    check
        Such a calibration, which is only tested for drift. `goal_met` says whether it still holds.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        With the `calibration`, except after a `check`. On a bench with only switches it is theirs.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe, and
        `resume` goes on from the readings so far.

    Examples
    --------
    >>> calibrate("bench-virtual", method="coded").summary["sweeps"]
    32
    """
    check_unused(out)
    if method and method not in (*METHODS, FULL):
        raise InputError(unknown("method", method, [*METHODS, FULL]))
    with collect_notes() as notes:
        bench = take_bench(bench)
        calibration = take_calibration(calibration)
        check = take_calibration(check, "check")
        bench.require("receiver")
        is_quick = (angle_deg, band_hz, calibration) != (None, None, None)
        if "beamformer" not in bench.settings and not (is_quick or check or method in METHODS):
            return calibrate_switched(bench, out, progress, notes)
        bench.require("beamformer")
        if check is not None:
            if method or band_hz or calibration:
                raise InputError("--check only tests a calibration: leave the other options out")
            return _check(bench, check, _angle(bench, angle_deg), out, progress, notes)
        method = method or (quick.default_method(bench.reception) if is_quick else FULL)
        if method == FULL:
            if is_quick:
                raise InputError("--angle, --band and --calibration take a quick --method")
            with blame(bench.path):
                Stops.of(bench.array, bench.limits_deg, bench.loop)
            take = partial(_full, bench)
        else:
            take = _Quick(bench, method, _angle(bench, angle_deg), band_hz, points, calibration)

        folder = RunFolder("calibrate", out, notes)
        keep_calibration(folder, calibration)
        with open_session(bench, folder, progress) as session:
            found = take(session, stamp(bench, session))
            found.save(folder.path, bench.array)
        result = conclude(folder, bench, found, note_faults(found, bench.array))
    return replace(result, calibration=found)


def _full(bench: Bench, session: Session, facts: dict[str, Any]) -> Calibration:
    found = full.calibrate(
        session.measure,
        array_at(bench, session.frequency_hz),
        bench.table,
        bench.limits_deg,
        bench.loop,
        reception=bench.reception,
    )
    return replace(found, bench=facts)


class _Quick:
    """Building it checks what was asked, and measures nothing."""

    def __init__(
        self,
        bench: Bench,
        method: str,
        angle_deg: float,
        band_hz: tuple[float, float] | None,
        points: int,
        calibration: str | Path | None,
    ) -> None:
        self._bench, self._method, self._angle_deg = bench, method, angle_deg
        quick.check_method(method, bench.reception)
        self._stored = None if calibration is None else load_calibration(calibration, bench)
        self._frequencies_hz = (
            None if band_hz is None else stops.frequencies(bench, band_hz, points)
        )
        self._probe = None if band_hz is None else _with_own_frequency(band(*band_hz, points))

    def __call__(self, session: Session, facts: dict[str, Any]) -> Calibration:
        bench = self._bench
        found = quick.calibrate_channels(
            lambda stage, steps: session.measure(stage, [Step(*s, self._probe) for s in steps]),
            bench.array,
            bench.table,
            self._method,
            angle_deg=self._angle_deg,
            reception=bench.reception,
            frequencies_hz=self._frequencies_hz,
        )
        found = replace(found, bench=facts)
        return renewed(self._stored, found, bench.array) if self._stored else found


def _with_own_frequency(sweep: Acquire) -> Acquire:
    """The bench's frequency is read as well, for it need not be a point of the band."""
    return Acquire(
        f"{sweep.label} and own",
        lambda bench: replace(bench.receiver.read(), series=sweep.take(bench).series),
        static=True,
    )


def _angle(bench: Bench, angle_deg: float | None) -> float:
    """Where to turn to; with no positioner, where the source stands."""
    angle_deg = bench.facing_deg if angle_deg is None else angle_deg
    with blame(bench.path):
        if bench.limits_deg:
            bench.settings["positioner"].check_angle(angle_deg)
        quick.check_angle(bench.array, angle_deg)
    return angle_deg


def _check(
    bench: Bench,
    path: str | Path,
    angle_deg: float,
    out: FilePath | None,
    progress: bool,
    notes: list[str],
) -> Result:
    stored = load_calibration(path, bench)
    if len(stored.angles_deg) == 1 and bench.limits_deg:
        angle_deg = float(np.clip(stored.angles_deg[0].round(2), *bench.limits_deg))
    folder = RunFolder("calibrate", out, notes)
    keep_calibration(folder, path)
    with open_session(bench, folder, progress) as session:
        now = stamp(bench, session)
        drift = check_drift(
            session.measure, stored, bench.array, bench.table, bench.reception, angle_deg
        )
    shortfall = (
        f"the channels have drifted by {drift.channels_deg:.1f}° rms, over {drift.limit_deg:.1f}°: "
        "renew their gains with: "
        f"beamloop calibrate --bench {quoted(bench.path)} --calibration {quoted(Path(path))}"
    )
    figures = {"origin": bench.origin, "goal_met": drift.holds} | drift_figures(drift)
    figures |= {"verdict": "The calibration holds" if drift.holds else "The calibration is stale"}
    figures |= {"shortfall": None if drift.holds else shortfall}
    figures |= {"calibrated": stored.bench, "temperatures_c": now["temperatures_c"]}
    summary = folder.finish(figures)
    write_report(folder.path, f"drift of {bench.path.stem}", summary, [])
    return Result(summary, folder.path)


def calibrate_switched(
    bench: Bench, out: FilePath | None, progress: bool, notes: list[str]
) -> Result:
    """For a bench with no beamformer."""
    board = Switchboard(bench)
    with blame(bench.path):
        board.check_probing()
        prober, plan = (
            SwitchProber.of(board.capabilities),
            Stops.of(bench.array, bench.limits_deg, bench.loop),
        )
    folder = RunFolder("calibrate", out, notes)
    with open_session(bench, folder, progress) as session:
        measure = board.reader(session)
        prober.find_delays(measure, (plan.anchor_deg, None))
        known = calibrate_switches(measure, prober, bench.array, None, plan)
        write_switch_calibration(folder.path, known, bench.array)
        bench.switch.hold(~board.wiring.switched % 2 ** len(bench.array))
    gain_db = known.errors()[0]
    figures = {"origin": bench.origin, "angles": len(plan.stops_deg)}
    summary = folder.finish(figures | {"gain_spread_db": np.nanmax(gain_db) - np.nanmin(gain_db)})
    title = f"calibration of {bench.path.stem}"
    write_report(folder.path, title, summary, switch_plots.of_calibration(known))
    return Result(summary, folder.path, calibration=replace(known, bench=belonging(bench)))
