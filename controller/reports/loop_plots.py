"""The plots of a calibration and of a run of the loop."""

from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...calibration.loop.beamformer_loop import LoopState
from ...calibration.prediction.known_array import KnownArray
from ...model.arrays.base import Array, MeasuredArray, ModelArray
from ...model.directions import BORESIGHT, cut
from ...model.goals.goal import Goal
from ...model.hardware.codes import StateTable
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.units import Reals, db
from . import chart, pattern_plots
from .chart import BLUE, GREY, ORANGE, RED, Chart, Trace, dots, line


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
    if not model.is_cut and isinstance(model, ModelArray):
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


def channel_errors(calibration: Calibration, model: Array) -> tuple[Reals, Reals]:
    """Each channel's gain (dB) and phase (°) at boresight, against the model and the others."""
    nominal = calibration.tuned(model).response(BORESIGHT)[0]
    ratio = calibration.response(model, BORESIGHT) / np.where(nominal == 0, 1, nominal)
    alive = ~calibration.dead
    return db(ratio) - db(ratio[alive]).mean(), np.angle(ratio / ratio[alive][0], deg=True)


def of_calibration(calibration: Calibration, model: Array, nominal: StateTable) -> list[Chart]:
    gain_db, phase_deg = channel_errors(calibration, model)
    gains = calibration.table.gains[:, 0]
    law = db(gains[:, :, 0] / nominal.gains[:, 0, :, 0])
    ideal = nominal.gains[:, 0, -1]
    turn = gains[:, -1] / np.where(calibration.reversed[:, None], ideal.conj(), ideal)

    def family(title: str, x: Reals, curves: Reals, labels: tuple[str, str]) -> Chart:
        alive = np.flatnonzero(~calibration.dead)
        traces = [line(str(n + 1), x, curves[n], width=1.2) for n in alive]
        return Chart(title, traces, chart.axes(*labels) | {"showlegend": len(traces) <= 12})

    def each(title: str, values: Reals, unit: str, colour: str, sigma: Reals | None) -> Chart:
        bars = chart.bars(title, np.where(calibration.dead, np.nan, values), colour)
        if sigma is not None:
            bars["error_y"] = {"array": chart.numbers(sigma, 3), "thickness": 1}
        return Chart(title, [bars], chart.axes("element", unit, range=[0.4, len(values) + 0.6]))

    quality = calibration.quality
    sigmas = (quality.gain_sigma_db, quality.phase_sigma_deg) if quality else (None, None)
    found = [
        each("Channel gain errors", gain_db, "from the mean (dB)", BLUE, sigmas[0]),
        each("Channel phase errors", phase_deg, "from the first element (°)", ORANGE, sigmas[1]),
    ]
    if calibration.has_tables:
        gain_codes, phase_codes = np.arange(law.shape[1]), np.arange(turn.shape[1])
        turn_deg = np.angle(turn, deg=True)
        found += [
            family("Gain law (fitted)", gain_codes, law, ("gain code", "from nominal (dB)")),
            family(
                "Phase codes (fitted)", phase_codes, turn_deg, ("phase code", "from nominal (°)")
            ),
        ]
    if len(calibration.angles_deg) > 1:
        patterns = db(calibration.patterns.T)
        found.append(
            family("Element patterns", calibration.angles_deg, patterns, ("angle (°)", "S21 (dB)"))
        )
    return found
