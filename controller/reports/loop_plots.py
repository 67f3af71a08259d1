"""The plots of a run of the loop."""

from typing import Any

import numpy as np

from ...calibration.loop.beamformer_loop import LoopState
from ...calibration.plots.channel_plots import of_calibration
from ...calibration.prediction.known_array import KnownArray
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.goals.goal import Goal
from ...model.hardware.codes import StateTable
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.plots import chart, pattern_plots
from ...model.plots.chart import BLUE, GREY, ORANGE, RED, Chart, Trace, dots, line
from ...model.units import Reals, db


def of_run(
    model: Array,
    ideal: Excitation,
    goal: Goal,
    state: LoopState,
    nominal: StateTable,
    summary: dict[str, Any],
) -> list[Chart]:
    assert state.calibration and state.excitation
    origin, angles = summary["origin"], pattern_plots.cut_angles(model)
    if state.final:
        angles = np.linspace(state.final.angle_deg.min(), state.final.angle_deg.max(), 721)

    beam = goal.beam if goal.is_aimed else None  # or else levels are relative to the peak

    def computed(
        name: str, array: Array, excitation: Excitation, colour: str, **style: Any
    ) -> Trace:
        level = pattern_plots.levels(array, excitation.carrier, cut(angles))
        zero = db(array.field(excitation.carrier, beam)) if beam is not None else np.nanmax(level)
        return line(name, angles, level - zero, colour, **style)

    traces = pattern_plots.goal_traces(goal, angles, summary["sidelobe_db"])
    traces.append(computed("ideal model (computed)", model, ideal, GREY, dash="dash", width=1.5))
    if state.final:
        caption = "Dots are readings, and lines only join them."
        if before := state.uncalibrated:
            traces += _readings(f"uncalibrated ({origin})", before, angles, None, ORANGE)
        if beam is None:
            caption += " Each pattern is relative to its own peak."
        elif before:
            caption += (
                " The uncalibrated pattern is relative to its own peak, the rest to the beam."
            )
        traces += _readings(f"final ({origin})", state.final, angles, beam, BLUE)
    else:
        weights = state.excitation
        traces.append(
            computed("calibrated (predicted)", state.calibration.array(model), weights, BLUE)
        )
        caption = "No pattern was measured: this is the model with each channel's measured gain."
        if steered := state.electronic:
            name = f"electronic scan ({steered.origin})"
            traces.append(dots(name, steered.angle_deg, steered.level_db, ORANGE, size=5))
            caption += " The dots are readings of the beam, steered past the fixed source."
    main = pattern_plots.cut_chart(
        "Pattern", traces, pattern_plots.floor_db(goal, summary["sidelobe_db"])
    )
    main.caption = caption
    convergence = [_convergence(summary, goal)] if state.final else []
    unseen = []
    if isinstance(model, ModelArray) and not model.shapes_one_plane:
        array = KnownArray.of(model, state.calibration).array(goal)
        unseen = [pattern_plots.uv_map(array, state.excitation.carrier, goal, summary)]
        unseen[0].title += " (predicted)"
        unseen[0].caption = "Off the line v = 0 this is the model, with what was measured."
    return [main, *unseen, *convergence, *of_calibration(state.calibration, model, nominal)]


def _readings(
    name: str, pattern: Pattern, angles: Reals, beam: Reals | None, colour: str
) -> list[Trace]:
    array, one = MeasuredArray(pattern.directions, pattern.field[:, None]), np.ones(1)
    joined = pattern_plots.levels(array, one, cut(angles))
    zero = np.nanmax(joined) if beam is None else db(array.field(one, beam))
    group = {"legendgroup": name}
    return [
        line(name, angles, joined - zero, colour, width=1.5)
        | group
        | {"hoverinfo": "skip", "showlegend": False},
        dots(name, pattern.angle_deg, db(pattern.field) - zero, colour, size=5) | group,
    ]


def _convergence(summary: dict[str, Any], goal: Goal) -> Chart:
    before = [summary["uncalibrated"]] if summary["uncalibrated"] else []
    stages = [*before, *summary["rounds"], summary]
    names = [f"round {n + 1}{' (kept)' * r['kept']}" for n, r in enumerate(summary["rounds"])]
    x = np.arange(len(stages))
    series = {"sidelobes": ([stage["sidelobe_db"] for stage in stages], BLUE)}
    if goal.nulls_deg:
        series["shallowest null"] = ([max(stage["null_db"]) for stage in stages], RED)
    traces = [line(name, x, y, c) | {"mode": "lines+markers"} for name, (y, c) in series.items()]
    ideal = [summary["ideal"]["sidelobe_db"]] * 2
    traces.append(line("ideal model's sidelobes", x[[0, -1]], ideal, GREY, dash="dash", width=1))
    ticks = {"tickvals": x.tolist(), "ticktext": ["uncalibrated"] * len(before) + [*names, "final"]}
    caption = f"The loop stopped because {summary['stopped']}."
    return Chart("Convergence", traces, chart.axes("", "level (dB)", **ticks), caption=caption)
