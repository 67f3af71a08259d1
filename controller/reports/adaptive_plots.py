"""The plots of adapt and track."""

from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import angle_of, phi_of, theta_of
from ...model.hardware.excitation import Excitation
from ...model.plots.chart import BLUE, RED, Chart, axes, bars, colour_scale, dots, line
from ...model.plots.pattern_plots import cut_chart
from ...model.units import Complexes, Reals, db
from ...solvers.adaptive import Learning, Sources, covariance

_MOST_POINTS = 4000


def of_adaptation(
    array: Array,
    samples: Complexes,
    sources: Sources,
    excitation: Excitation,
    summary: dict[str, Any],
    learning: Learning | None,
) -> list[Chart]:
    directions, weights = sources.spectrum.directions, excitation.weights
    field = db(array.field(weights, directions))
    at_sources = db(array.response(sources.directions) @ weights) - field.max()
    spectrum = sources.spectrum.level_db
    nearest = np.argmax(sources.directions @ directions.T, axis=1)
    powers = np.linalg.eigvalsh(covariance(samples[array.live]))[::-1] / sources.noise_power
    charts = [
        _over_sky("Adapted pattern", array, sources, field - field.max(), at_sources),
        _over_sky(
            f"Spectrum ({summary['estimator']})", array, sources, spectrum, spectrum[nearest]
        ),
        Chart(
            "Eigenvalues",
            [bars("eigenvalue", db(powers) / 2, BLUE)],
            axes("rank", "over the noise (dB)"),
            caption="Each source lifts one above the noise. Echoes of one source share one.",
        ),
    ]
    charts[0].wide = True
    if learning:
        every = max(len(learning.errors) // 500, 1)
        squares = np.abs(learning.errors[: len(learning.errors) // every * every]) ** 2
        curve = db(squares.reshape(-1, every).mean(axis=1)) / 2
        trace = line("error", every * np.arange(len(curve)), curve, BLUE)
        charts.append(Chart("Learning curve", [trace], axes("step", "error (dB)"), wide=True))
    return charts


def _over_sky(
    title: str, array: Array, sources: Sources, level_db: Reals, marks_db: Reals
) -> Chart:
    directions, found = sources.spectrum.directions, sources.directions
    floor = max(10 * np.floor(min(np.quantile(level_db, 0.02), *marks_db, -20) / 10) - 10, -90)
    if array.is_cut:
        marks = dots("sources", angle_of(found), np.maximum(marks_db, floor + 1), RED, size=10)
        return cut_chart(title, [line("level", angle_of(directions), level_db, BLUE), marks], floor)
    shown = slice(None, None, len(directions) // _MOST_POINTS + 1)
    colours = np.maximum(level_db[shown], floor).round(1).tolist()
    sky = dots("level", phi_of(directions[shown]), theta_of(directions[shown]), colours, size=9)
    sky["marker"] |= colour_scale("dB")
    marks = dots("sources", phi_of(found), theta_of(found), RED, size=12, symbol="x")
    return Chart(title, [sky, marks], axes("φ (°)", "θ (°)"))
