"""The commands calibrate and apply, on a bench with switches."""

from pathlib import Path

import numpy as np

from ...calibration.acquisition.stops import Plan
from ...calibration.procedures.probe_switches import Prober
from ...calibration.procedures.switch_csv import save_calibration
from ...calibration.procedures.switches import calibrate_switches
from ...model.support.toml_tables import blame
from ..beams.resolve_switched import SwitchedBeam, SwitchedSetting
from ..beams.switching import Switchboard
from ..bench.bench import Bench
from ..engine.session import session
from ..reports import switch_plots
from ..reports.html_report import write_report
from ..reports.verdict import charts_of, verdict
from ..storage.run_folder import Result, RunFolder


def calibrate_switched(
    bench: Bench, out: str | Path | None, progress: bool, notes: list[str]
) -> Result:
    """For a bench with no beamformer."""
    board = Switchboard(bench)
    with blame(bench.path):
        board.check_probing()
        prober, plan = Prober.of(board.rig), Plan.of(bench.array, bench.limits_deg, bench.loop)
    folder = RunFolder("calibrate", out, notes)
    with session(bench, folder, progress) as connected:
        measure = board.reader(connected)
        prober.find_delays(measure, (plan.anchor_deg, None))
        known = calibrate_switches(measure, prober, bench.array, None, plan)
        save_calibration(folder.path, known, bench.array)
        bench.switch.hold(~board.wiring.switched % 2 ** len(bench.array))
    gain_db = known.errors()[0]
    figures = {"origin": bench.origin, "angles": len(plan.stops_deg)}
    summary = folder.finish(figures | {"gain_spread_db": np.nanmax(gain_db) - np.nanmin(gain_db)})
    title = f"calibration of {bench.path.stem}"
    write_report(folder.path, title, summary, switch_plots.of_calibration(known))
    return Result(summary, folder.path)


def apply_switched(
    beam: SwitchedBeam,
    bench: Bench,
    calibration: str | Path | None,
    out: str | Path | None,
    notes: list[str],
) -> Result:
    setting = SwitchedSetting(beam, bench, calibration)
    spec, array, excitation = setting.spec, setting.array, setting.excitation
    goal = spec.goal if spec else None
    with blame(beam.source or (spec.path if spec else "the beam")):
        metrics = setting.predict(goal)

    folder = RunFolder("apply", out, notes)
    figures = setting.save(folder)
    with session(bench, folder, progress=False) as connected:
        setting.board.play(connected, setting.table, setting.codes)
    summary = folder.finish(verdict(metrics, "predicted") | figures)
    charts = charts_of(array, setting.shown, goal, summary, None)
    write_report(folder.path, f"beam on {bench.path.stem}", summary, charts)
    return Result(summary, folder.path, excitation)
