"""The plots of a run on a bench with switches."""

from typing import Any

import numpy as np

from ...calibration.data.switch_calibration import SwitchCalibration
from ...calibration.loop.pulse_correction import Corrector
from ...calibration.loop.switch_loop import SwitchState
from ...model.analysis.sidebands import Sidebands
from ...model.arrays.base import Array
from ...model.directions import cut
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.plots import chart, pattern_plots
from ...model.plots.chart import BLUE, GREEN, GREY, ORANGE, RED, Chart, dots, line
from ...model.plots.pulse_plots import pulses_chart
from ...model.units import Complexes, Reals, db

_ORDERS = np.arange(-16, 17)


def of_run(corrector: Corrector, state: SwitchState, summary: dict[str, Any]) -> list[Chart]:
    assert state.array and state.calibration
    goal, best, origin = corrector.goal, state.best, summary["origin"]
    read = best.pattern
    angles = pattern_plots.cut_angles(corrector.model)
    if read:
        angles = np.linspace(read.angle_deg.min(), read.angle_deg.max(), 721)
    cases = {
        "design (computed)": (corrector.model, corrector.design, GREY, "dash"),
        "uncorrected (predicted)": (state.array, corrector.uncorrected, ORANGE, "dot"),
        "corrected (predicted)": (state.array, best.excitation, BLUE, "solid"),
    }
    wanted, others = pattern_plots.goal_traces(goal, angles, summary["sidelobe_db"]), []
    for name, (array, excitation, colour, dash) in cases.items():
        own, highest = _levels(array, excitation, goal.harmonic, angles)
        wanted.append(line(name, angles, own, colour, dash=dash, width=1.5))
        others.append(line(name, angles, highest, colour, dash=dash, width=1.5))
    if read:
        levels = db(read.values[:, 0]) - db(read.field).max()
        wanted.append(dots(f"final ({origin})", read.angle_deg, levels[:, 0], BLUE, size=5))
        if len(read.harmonics) > 1:
            highest = levels[:, 1:].max(axis=1)
            others.append(dots(f"final ({origin})", read.angle_deg, highest, BLUE, size=5))

    title = f"Harmonic {goal.harmonic:+d}" if goal.harmonic else "Carrier"
    found = [
        pattern_plots.cut_chart(title, wanted, pattern_plots.floor_db(goal, summary["sidelobe_db"]))
    ]
    found[0].caption = f"Each is relative to its peak. The loop stopped because {state.stopped}."
    if best.excitation.is_modulated:
        if goal.sideband_level_db is not None:
            limit = [goal.sideband_level_db] * 2
            others.append(line("goal", angles[[0, -1]], limit, RED, width=1, dash="dash"))
        top = max(summary[key]["sideband_db"] or -99 for key in ("uncalibrated", "predicted"))
        found.append(pattern_plots.cut_chart("Sidebands", others, summary["sideband_db"] - 15, top))
        found[-1].caption = "At each angle, the highest of the other harmonics."
        found.append(pulses_chart(best.excitation))
        found.append(_spectrum(state.array, best.excitation, goal.harmonic, read))
    feed = 1.0 if corrector.has_beamformer else corrector.design.weights
    return found + of_calibration(state.calibration, feed)


def _levels(
    array: Array, excitation: Excitation, wanted: int, angles: Reals
) -> tuple[Reals, Reals]:
    """The wanted harmonic, and the highest of the others."""
    harmonics = np.append(wanted, np.setdiff1d(_ORDERS, wanted))
    drives = array.drive(excitation, harmonics).T
    levels = np.array([pattern_plots.levels(array, drive, cut(angles)) for drive in drives])
    levels -= np.nanmax(levels[0])
    return levels[0], levels[1:].max(axis=0)


def _spectrum(array: Array, excitation: Excitation, wanted: int, read: Pattern | None) -> Chart:
    orders = np.union1d(_ORDERS, read.harmonics if read else wanted)
    peaks = db(Sidebands(array).sampled(array.drive(excitation, orders)))
    peaks -= peaks[orders == wanted]
    traces = [dots("predicted", orders, peaks, GREY, symbol="circle-open", size=9)]
    if read and len(read.harmonics) > 1:
        seen = db(read.values[:, 0]).max(axis=0)
        traces.append(dots(read.origin, read.harmonics, seen - seen[0], BLUE))
    return Chart("Peak of each harmonic", traces, chart.axes("harmonic", "level (dB)"))


def of_calibration(known: SwitchCalibration, feed: Complexes | float = 1.0) -> list[Chart]:
    gain_db, phase_deg = known.errors(feed)

    def each(title: str, unit: str, *series: tuple[str, Reals, str]) -> Chart:
        return Chart(title, [chart.bars(*one) for one in series], chart.axes("element", unit))

    found = [
        each("Gain errors", "from the mean (dB)", ("gain", gain_db, BLUE)),
        each("Phase errors", "from the mean (°)", ("phase", phase_deg, ORANGE)),
    ]
    if known.leakage_is_resolved:
        isolation_db = np.where(known.dead, np.nan, -db(known.leakage))
        found.append(each("Isolation", "ON over OFF (dB)", ("isolation", isolation_db, GREEN)))
    if known.fall_s.any():
        delays = ("turning ON", 1e9 * known.rise_s, BLUE), ("turning OFF", 1e9 * known.fall_s, GREY)
        found.append(each("Switch delays", "from the mean in turning ON (ns)", *delays))
    return found
