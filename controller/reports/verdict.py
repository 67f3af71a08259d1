"""A verdict and its figures, as the entries of a summary."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.goal_checks import Margin
from ...model.analysis.judging import ONLY_BY_DESIGN
from ...model.analysis.limits import stated
from ...model.analysis.metrics import evaluate
from ...model.analysis.tolerance import Tolerance, Yield, estimate_yield
from ...model.analysis.verdict import Verdict
from ...model.arrays.base import Array
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Origin
from ...model.plots.array_plots import steady

_MOST_BEAMS = 3  # that a shortfall spells out
_IN_A_TRIAL = ("null", "region", "ripple")  # and the loss
_RIVAL_DB = -6.0  # a lobe this high takes a quarter of the beam's power density


def verdict(metrics: Metrics, origin: Origin) -> dict[str, Any]:
    """The entries of a summary."""
    warn_of_rival({"": metrics})
    return {"origin": origin, "shortfall": None} | metrics.summary()


def warn_of_rival(beams: Mapping[str, Metrics | None]) -> None:
    """Note a lobe that rivals its beam. Of several named beams, only the worst is told."""
    lobes = [
        (metrics.highest_lobe_db, metrics.highest_lobe_deg, metrics.sidelobe_db, name)
        for name, metrics in beams.items()
        if metrics and metrics.highest_lobe_deg and metrics.highest_lobe_db is not None
    ]
    if not (rivals := [lobe for lobe in lobes if lobe[0] > _RIVAL_DB]):
        return
    lobe_db, (theta_deg, phi_deg), held_db, name = max(rivals, key=lambda lobe: lobe[0])
    whose = f"beam {name}: " if len(beams) > 1 else ""
    side = ", behind the array," if theta_deg > 90.05 else ""
    is_unheld = held_db is None or lobe_db > held_db + 0.1
    note(
        f"{whose}a lobe at θ = {theta_deg:.1f}°, φ = {phi_deg:z.0f}°{side} rivals the beam, at "
        f"{lobe_db:+z.1f} dB" + (": it is outside the goal's regions" if is_unheld else "")
    )


def of_beams(verdicts: Mapping[str, Verdict]) -> dict[str, Any]:
    """The entries of one verdict for several named beams; none if no beam has a goal."""
    if not verdicts:
        return {}
    limits = (
        replace(limit, name=f"beam {name}: {limit.name}")
        for name, each in verdicts.items()
        for limit in each.limits
    )
    whole = Verdict(tuple(limits))
    short = sorted(verdicts.items(), key=lambda beam: not beam[1].having("missed"))
    words = [f"beam {name}: {each.shortfall}" for name, each in short if each.shortfall]
    more = [f"and {len(words) - _MOST_BEAMS} more beams"] if len(words) > _MOST_BEAMS else []
    shortfall = "; ".join(words[:_MOST_BEAMS] + more) or None
    return whole.summary() | {"goal_met": whole.goal_met, "shortfall": shortfall}


def inherited(figures: dict[str, Any]) -> dict[str, Any]:
    """Figures by a goal that came with a folder. Nobody asked for it, so it fails no command."""
    return figures | {"goal_met": None, "goal_inherited": True}


def of_design(array: Array, excitation: Excitation, goal: Goal, own: tuple[Margin, ...]) -> Metrics:
    """The figures and the verdict. The method has given all of its `own` limits that apply."""
    metrics = evaluate(array, excitation, goal).with_margins(*own)
    limits = [limit for limit in metrics.limits if limit.left != ONLY_BY_DESIGN]
    return metrics.judged_by(limits)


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
    static = steady(array, excitation, goal)
    figures["elements"] = len(array)
    if metrics.sideband_db is not None:
        figures["switches"] = int(np.sum(array.live & (excitation.duty < 1)))
    if goal and goal.band_hz:
        figures["band"] = []
        aim = Goal(beam_deg=goal.beam_deg)
        for frequency_hz in np.linspace(*goal.band_hz, 3).tolist():
            there = evaluate(array.at(frequency_hz), static, aim).summary()
            keys = ("pointing_deg", "pointing_error_deg", "directivity_dbi")
            figures["band"].append(
                {"frequency_hz": frequency_hz} | {key: there[key] for key in keys}
            )
    if tolerance is None:
        return figures, None
    if goal is None:
        raise InputError("a yield is measured against a goal: give a --spec")
    if unseen := [
        one.name for one in stated(goal) if one.kind not in _IN_A_TRIAL and one.name != "loss"
    ]:
        note(f"the yield leaves out the limits on {' and '.join(unseen)}")
    spread = estimate_yield(array, excitation, goal, tolerance)
    return figures | {"tolerance": spread.summary()}, spread
