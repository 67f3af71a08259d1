"""The command calibrate."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.acquisition.quick_states import METHODS
from ...calibration.acquisition.stops import Plan
from ...calibration.data.calibration import Calibration
from ...calibration.fitting.wiring import note_faults
from ...calibration.procedures import full, quick
from ...calibration.procedures.drift_check import check_drift, renewed
from ...model.errors import InputError, collect_notes
from ...model.support.toml_tables import blame, unknown
from ..bench.bench import Bench, array_at
from ..engine.attempts import resumable
from ..engine.calibration_identity import load_calibration, stamp
from ..engine.session import Probe, Session, Step, band, session
from ..inputs.spec_file import Source
from ..reports.calibration_report import conclude, drift_figures
from ..reports.html_report import write_report
from ..scans import stops
from ..storage.run_folder import Result, RunFolder, check_unused, quoted
from .apply_switched import calibrate_switched

FULL = "full"


@resumable
def calibrate(
    bench: Source,
    *,
    method: str | None = None,
    angle_deg: float | None = None,
    band_hz: tuple[float, float] | None = None,
    points: int = 21,
    calibration: str | Path | None = None,
    check: str | Path | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Measure each channel's code table and, with a positioner, each element's pattern.

    The quick methods "single", "coded", "power" and "rotating" measure only each channel's gain and
    phase: towards `angle_deg`, and over `band_hz` if that is given. With `calibration` they renew
    those of an earlier one, and keep its tables and patterns. `check` calibrates nothing: it tests
    an earlier calibration for drift, and `goal_met` says whether that still holds.

    >>> calibrate("bench-virtual", method="coded").summary["sweeps"]
    32
    """
    check_unused(out)
    if method and method not in (*METHODS, FULL):
        raise InputError(unknown("method", method, [*METHODS, FULL]))
    with collect_notes() as notes:
        rig = Bench(bench)
        rig.require("receiver")
        is_quick = (angle_deg, band_hz, calibration) != (None, None, None)
        if "beamformer" not in rig.settings and not (is_quick or check or method in METHODS):
            return calibrate_switched(rig, out, progress, notes)
        rig.require("beamformer")
        if check is not None:
            if method or band_hz or calibration:
                raise InputError("--check only tests a calibration: leave the other options out")
            return _check(rig, check, _angle(rig, angle_deg), out, progress, notes)
        method = method or (quick.default_method(rig.reception) if is_quick else FULL)
        if method == FULL:
            if is_quick:
                raise InputError("--angle, --band and --calibration take a quick --method")
            with blame(rig.path):
                Plan.of(rig.array, rig.limits_deg, rig.loop)
            take = partial(_full, rig)
        else:
            take = _Quick(rig, method, _angle(rig, angle_deg), band_hz, points, calibration)

        folder = RunFolder("calibrate", out, notes)
        with session(rig, folder, progress) as connected:
            found = take(connected, stamp(rig, connected))
            found.save(folder.path, rig.array)
        return conclude(folder, rig, found, note_faults(found, rig.array))


def _full(rig: Bench, connected: Session, facts: dict[str, Any]) -> Calibration:
    found = full.calibrate(
        connected.measure,
        array_at(rig, connected.frequency_hz),
        rig.table,
        rig.limits_deg,
        rig.loop,
        reception=rig.reception,
    )
    return replace(found, bench=facts)


class _Quick:
    """Building it checks what was asked, and measures nothing."""

    def __init__(
        self,
        rig: Bench,
        method: str,
        angle_deg: float,
        band_hz: tuple[float, float] | None,
        points: int,
        calibration: str | Path | None,
    ) -> None:
        self._rig, self._method, self._angle_deg = rig, method, angle_deg
        quick.check_method(method, rig.reception)
        self._stored = None if calibration is None else load_calibration(calibration, rig)
        self._frequencies_hz = None if band_hz is None else stops.frequencies(rig, band_hz, points)
        self._probe = None if band_hz is None else _with_own_frequency(band(*band_hz, points))

    def __call__(self, connected: Session, facts: dict[str, Any]) -> Calibration:
        rig = self._rig
        found = quick.calibrate_channels(
            lambda stage, steps: connected.measure(stage, [Step(*s, self._probe) for s in steps]),
            rig.array,
            rig.table,
            self._method,
            angle_deg=self._angle_deg,
            reception=rig.reception,
            frequencies_hz=self._frequencies_hz,
        )
        found = replace(found, bench=facts)
        return renewed(self._stored, found, rig.array) if self._stored else found


def _with_own_frequency(sweep: Probe) -> Probe:
    """The bench's frequency is read as well, for it need not be a point of the band."""
    return Probe(
        f"{sweep.label} and own",
        lambda bench: replace(bench.receiver.read(), series=sweep.take(bench).series),
        static=True,
    )


def _angle(rig: Bench, angle_deg: float | None) -> float:
    """Where to turn to; with no positioner, where the source stands."""
    angle_deg = rig.facing_deg if angle_deg is None else angle_deg
    with blame(rig.path):
        if rig.limits_deg:
            rig.settings["positioner"].check_angle(angle_deg)
        quick.check_angle(rig.array, angle_deg)
    return angle_deg


def _check(
    rig: Bench,
    path: str | Path,
    angle_deg: float,
    out: str | Path | None,
    progress: bool,
    notes: list[str],
) -> Result:
    stored = load_calibration(path, rig)
    if len(stored.angles_deg) == 1 and rig.limits_deg:
        angle_deg = float(np.clip(stored.angles_deg[0].round(2), *rig.limits_deg))
    folder = RunFolder("calibrate", out, notes)
    with session(rig, folder, progress) as connected:
        now = stamp(rig, connected)
        drift = check_drift(
            connected.measure, stored, rig.array, rig.table, rig.reception, angle_deg
        )
    shortfall = (
        f"the channels have drifted by {drift.channels_deg:.1f}° rms, over {drift.limit_deg:.1f}°: "
        "renew their gains with: "
        f"beamloop calibrate --bench {quoted(rig.path)} --calibration {quoted(Path(path))}"
    )
    figures = {"origin": rig.origin, "goal_met": drift.holds} | drift_figures(drift)
    figures |= {"verdict": "The calibration holds" if drift.holds else "The calibration is stale"}
    figures |= {"shortfall": None if drift.holds else shortfall}
    figures |= {"calibrated": stored.bench, "temperatures_c": now["temperatures_c"]}
    summary = folder.finish(figures)
    write_report(folder.path, f"drift of {rig.path.stem}", summary, [])
    return Result(summary, folder.path)
