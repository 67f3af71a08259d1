"""The figures and plots of an excitation that is computed, and not measured."""

from typing import Any

import numpy as np

from ..model.array import Array
from ..model.checks import Margin
from ..model.errors import InputError, note
from ..model.excitation import Excitation
from ..model.goal import Goal
from ..model.judging import ONLY_BY_DESIGN
from ..model.metrics import Metrics, evaluate
from ..model.pattern import Origin
from ..model.tolerance import Tolerance, Yield, estimate_yield
from . import plots
from .charts import Chart
from .exhibits.modulation import of_pulses

_RIVAL_DB = -6.0  # a lobe this high takes a quarter of the beam's power density


def verdict(metrics: Metrics, origin: Origin) -> dict[str, Any]:
    """The entries of a summary. It also warns of a lobe that rivals the beam."""
    lobe_db, where = metrics.highest_lobe_db, metrics.highest_lobe_deg
    if lobe_db is not None and where and lobe_db > _RIVAL_DB:
        side = ", behind the array" if where[0] > 90 else ""
        is_unheld = metrics.sidelobe_db is None or lobe_db > metrics.sidelobe_db + 0.1
        note(
            f"a lobe at θ = {where[0]:.1f}°, φ = {where[1]:z.0f}°{side} rivals the beam, at "
            f"{lobe_db:+z.1f} dB" + (": it is outside the goal's regions" if is_unheld else "")
        )
    return {"origin": origin, "shortfall": None} | metrics.summary()


def on_model(
    array: Array, excitation: Excitation, goal: Goal | None, own: tuple[Margin, ...]
) -> Metrics:
    """Of a design. Its method has given every one of its `own` limits that applies."""
    metrics = evaluate(array, excitation, goal).with_margins(*own)
    limits = [limit for limit in metrics.limits if limit.left != ONLY_BY_DESIGN]
    return metrics.judged_by(limits) if goal else metrics


def assess(
    metrics: Metrics,
    origin: Origin,
    array: Array,
    excitation: Excitation,
    goal: Goal | None,
    tolerance: Tolerance | None,
) -> tuple[dict[str, Any], Yield | None]:
    """The entries of a summary, with those of the band and of any tolerance."""
    figures = verdict(metrics, origin)
    steady = _steady(array, excitation, goal)
    figures["elements"] = len(array)
    if metrics.sideband_db is not None:
        figures["switches"] = int(np.sum(array.live & (excitation.duty < 1)))
    if goal and goal.band_hz:
        figures["band"] = []
        aim = Goal(beam_deg=goal.beam_deg)
        for frequency_hz in np.linspace(*goal.band_hz, 3).tolist():
            there = evaluate(array.at(frequency_hz), steady, aim).summary()
            keys = ("pointing_deg", "pointing_error_deg", "directivity_dbi")
            figures["band"].append(
                {"frequency_hz": frequency_hz} | {key: there[key] for key in keys}
            )
    if tolerance is None:
        return figures, None
    if goal is None:
        raise InputError("a yield is measured against a goal: give a --spec")
    spread = estimate_yield(array, excitation, goal, tolerance)
    return figures | {"tolerance": spread.summary()}, spread


def _steady(array: Array, excitation: Excitation, goal: Goal | None) -> Excitation:
    """Static weights with the pattern of the harmonic that the goal speaks of."""
    return Excitation(array.drive(excitation, goal.harmonic if goal else 0))


def charts_of(
    array: Array,
    excitation: Excitation,
    goal: Goal | None,
    summary: dict[str, Any],
    spread: Yield | None,
) -> list[Chart]:
    charts = plots.of_excitation(array, _steady(array, excitation, goal), goal, summary, spread)
    if excitation.is_modulated:
        charts[1:1] = of_pulses(array, excitation, goal, summary)
    return charts
