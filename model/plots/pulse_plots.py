"""The plots of a time-modulated array: its pulses, and the patterns of its harmonics."""

from typing import Any

import numpy as np

from ..analysis.sidebands import Sidebands
from ..arrays.base import Array
from ..directions import phi_of, spherical, theta_of
from ..goals.goal import Goal
from ..hardware.excitation import Excitation
from ..units import Reals, db
from . import chart, pattern_plots
from .chart import BLUE, GREEN, GREY, ORANGE, RED, Chart, line, numbers

_ORDERS = np.arange(-16, 17)


_MOST_PULSES = 512


def of_pulses(
    array: Array, excitation: Excitation, goal: Goal | None, summary: dict[str, Any]
) -> list[Chart]:
    """The patterns of the strongest harmonics, the peak of each, and the pulses."""
    wanted, sidebands = goal.harmonic if goal else 0, Sidebands(array)
    peaks = sidebands.sampled(array.drive(excitation, _ORDERS))
    peak = spherical(summary["peak_theta_deg"], summary["peak_phi_deg"])
    zero = float(db(array.field(array.drive(excitation, wanted), peak)))
    floor = pattern_plots.floor_db(None, summary["sideband_db"])
    others = [int(q) for q in _ORDERS[np.argsort(-peaks, kind="stable")] if q != wanted]

    # The cut runs through the highest sideband.
    crests = sidebands.survey.peaks(array.drive(excitation, others[0]), 0)
    crest = crests.directions[crests.heights.argmax()]
    level_cut = array.is_cut or theta_of(crest) < 0.1
    phi_deg = 0.0 if level_cut else round((float(phi_of(crest)) + 90) % 180 - 90, 1)
    angles, traces = pattern_plots.cut_angles(array), []
    for q, colour in zip([wanted, *others], (BLUE, ORANGE, GREEN, GREY), strict=False):
        level = (
            pattern_plots.levels(array, array.drive(excitation, q), spherical(angles, phi_deg))
            - zero
        )
        name = f"harmonic {q:+d}" if q else "carrier"
        traces.append(line(name, angles, level, colour, width=2 if q == wanted else 1))
    if goal and goal.sideband_level_db is not None:
        limit = [goal.sideband_level_db] * 2
        traces.append(line("goal: sidebands", angles[[0, -1]], limit, RED, width=1, dash="dash"))
    top = max(summary["sideband_db"], 0)
    found = [pattern_plots.cut_chart(f"Harmonics at φ = {phi_deg:g}°", traces, floor, top)]
    if len(array) <= _MOST_PULSES:
        found.append(pulses_chart(excitation))
    return [*found, _spectrum(db(peaks) - zero, floor)]


def _spectrum(levels_db: Reals, floor: float) -> Chart:
    bars = {"type": "bar", "x": _ORDERS.tolist(), "base": floor, "marker": {"color": BLUE}}
    bars["y"] = numbers(np.maximum(levels_db - floor, 0))
    layout = chart.axes("harmonic", "level (dB)", [floor, levels_db.max() + 3])
    return Chart("Peak of each harmonic", [bars], layout)


def pulses_chart(excitation: Excitation) -> Chart:
    start, elements = excitation.start % 1, np.arange(len(excitation)) + 1
    before_end = np.minimum(excitation.duty, 1 - start)  # the rest wraps round to time 0
    bars = {
        "type": "bar",
        "x": np.tile(elements, 2).tolist(),
        "base": numbers(np.concatenate([start, 0 * start]), 4),
        "y": numbers(np.concatenate([before_end, excitation.duty - before_end]), 4),
        "marker": {"color": BLUE, "line": {"width": 0}},
    }
    layout = chart.axes("element", "time (periods)", [0, 1]) | {"barmode": "overlay"}
    return Chart("Pulses", [bars], layout, caption="An element is ON where its bar is drawn.")
