"""The plots of an array and of what drives it: weights, layout, and the pattern that they give."""

from typing import Any

import numpy as np

from ..analysis.metrics import evaluate
from ..analysis.tolerance import Yield
from ..arrays.base import Array
from ..arrays.model_array import ModelArray
from ..directions import cut
from ..goals.goal import Goal
from ..hardware.excitation import Excitation
from ..units import Reals
from . import chart, pattern_plots
from .chart import BLUE, ORANGE, RED, Chart, dots, line, numbers
from .pulse_plots import of_pulses, pulses_chart

MOST_NAMED = 12  # curves in a legend, beyond which it would take more room than the plot
_MOST_BARS = 512  # beyond which each is thinner than a pixel
_MOST_MARKERS = 20_000  # that a browser still draws at once
_MOST_CURVES = 64


def steady(array: Array, excitation: Excitation, goal: Goal | None) -> Excitation:
    """Static weights with the pattern of the harmonic that the goal speaks of."""
    return Excitation(array.drive(excitation, goal.harmonic if goal else 0))


def charts_of(
    array: Array,
    excitation: Excitation,
    goal: Goal | None,
    summary: dict[str, Any],
    spread: Yield | None = None,
) -> list[Chart]:
    """All that a report shows of an excitation whose pattern is computed."""
    static = steady(array, excitation, goal)
    charts = pattern_plots.of_weights(array, static.weights, goal, summary)
    if excitation.is_modulated:
        charts[1:1] = of_pulses(array, excitation, goal, summary)
    if len(array) <= _MOST_BARS:
        charts.append(_weights(static))
    if isinstance(array, ModelArray):
        charts.append(_layout(array, np.abs(static.normalized().weights)))
    if spread is not None:
        charts.append(_margins(spread))
    return charts


def of_array(array: Array, excitation: Excitation | None, goal: Goal | None) -> list[Chart]:
    """With no excitation, the array alone: where its elements are, and how each radiates."""
    if excitation is not None:
        summary = evaluate(array, excitation, goal).summary() | {"origin": "computed"}
        return charts_of(array, excitation, goal, summary)
    if not isinstance(array, ModelArray):
        return [_element_patterns(array)]
    gains = np.ones(len(array)) if array.gains is None else np.abs(array.gains)
    return [_layout(array, gains / gains.max()), _element_patterns(array)]


def of_excitation(excitation: Excitation) -> list[Chart]:
    if excitation.is_modulated:
        return [pulses_chart(excitation), _weights(excitation)]
    return [_weights(excitation)]


def _weights(excitation: Excitation) -> Chart:
    weights = excitation.normalized().carrier
    elements = np.arange(len(weights)) + 1
    amplitude = chart.bars("amplitude", np.abs(weights), BLUE)
    phase = dots("phase", elements, np.angle(weights, deg=True), ORANGE) | {"yaxis": "y2"}
    layout = chart.axes("element", "amplitude")
    layout["yaxis2"] = {"title": {"text": "phase (°)"}, "overlaying": "y", "side": "right"}
    layout["yaxis2"] |= {"range": [-190, 190], "dtick": 90, "showgrid": False, "zeroline": False}
    return Chart("Weights", [amplitude, phase], layout)


def _layout(array: ModelArray, amplitudes: Reals) -> Chart:
    shown = np.random.default_rng(0).permutation(len(array))[:_MOST_MARKERS]
    x, y, z = array.positions_wl[shown].T
    style = chart.colour_scale("amplitude") | {"cmin": 0, "cmax": 1}
    style["size"] = float(np.clip(160 / len(shown) ** 0.5, 2, 11))  # pixels, so that none touch
    trace = dots("elements", x, y, numbers(amplitudes[shown], 3), **style)
    caption = f"A random {len(shown):,} of the elements." if len(shown) < len(array) else ""
    if np.ptp(z) < 1e-9:
        return Chart("Layout", [trace], chart.square("x (λ)", "y (λ)"), caption=caption)
    trace["marker"]["size"] /= 2
    trace |= {"type": "scatter3d", "z": numbers(z, 3)}
    return Chart("Layout, in wavelengths", [trace], chart.SCENE, caption=caption)


def _element_patterns(array: Array) -> Chart:
    """Each element driven alone, in the φ = 0 cut. The peak of the strongest is at 0 dB."""
    angles = pattern_plots.cut_angles(array)
    angles = angles[chart.thinning(len(angles), 361)]  # an element's pattern has no fine lobes
    elements = np.flatnonzero(array.live)
    shown = elements[chart.thinning(len(elements), _MOST_CURVES)]
    alone = (1.0 * (np.arange(len(array)) == element) for element in shown)
    levels = np.array([pattern_plots.levels(array, weights, cut(angles)) for weights in alone])
    levels -= np.nanmax(levels, initial=-np.inf)
    traces = [
        line(str(n + 1), angles, own, width=1.2) for n, own in zip(shown, levels, strict=True)
    ]
    found = pattern_plots.cut_chart("Element patterns", traces, pattern_plots.floor_db(None, None))
    found.layout["showlegend"] = len(traces) <= MOST_NAMED
    if len(shown) < len(elements):
        found.caption = f"{len(shown)} of the {len(elements):,} elements."
    return found


def _margins(spread: Yield) -> Chart:
    histogram = {"type": "histogram", "x": numbers(spread.margins_db), "marker": {"color": BLUE}}
    layout = chart.axes("margin to the goal (dB)", "trials", zeroline=True, zerolinecolor=RED)
    return Chart(f"Tolerance: {spread.fraction:.1%} meet the goal", [histogram], layout)
