"""The figures of a pattern, and those of them that its shape alone gives."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..arrays.model_array import ModelArray
from ..directions import Directions, angle_of, in_cut, phi_of, separation_deg, theta_of
from ..goals.goal import Goal
from ..peaks.lobes import Lobes
from ..units import FLOOR_DB, Complexes, db
from .goal_checks import Checks, Margin, least_margin_db
from .limits import LOBES, LOST_POWER, lost_power_db, method_limits_db
from .reach import on_cone
from .verdict import Limit, Verdict


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """The figures of a pattern, and the verdict on its goal.

    A figure is None where it is not defined. Levels are relative to the field towards the goal's
    beam; with a coverage, a difference pattern or no goal, to the peak. docs/metrics.md says how
    each one is found.

    Attributes
    ----------
    goal_met
        Whether every stated limit was judged and holds.
    margin_db, margins
        The least margin, and the level and limit of each part of the goal that was seen.
    sidelobe_db
        The highest level in the goal's regions; with none, the highest lobe outside the main one.
    null_db
        The level at each of the goal's nulls.
    directivity_dbi
        Co-polar, towards the beam, or with no goal the peak. A measured cut has none.
    pointing_deg
        The signed angle of the main lobe's peak, or of a difference beam's null.
    peak_theta_deg, peak_phi_deg
        Where the main lobe peaks.
    pointing_error_deg
        How far it points from the goal's beam; for a line, from the beam's cone.
    beamwidth_deg, beamwidth_y_deg
        Between the half-power points, through the peak towards x and towards y.
    null_beamwidth_deg
        Between the first nulls, towards x.
    grating_lobes_deg
        (θ, φ) of the other lobes within 3 dB of the main one.
    ripple_db
        Peak to peak over the goal's coverage; with none, within the main lobe.
    edge_slope_db_per_deg
        The mean fall from −3 to −10 dB on the gentler side, towards x.
    cross_polar_db
        The highest cross-polar field, relative to the co-polar peak.
    dynamic_range_db
        The largest amplitude over the smallest that is not zero.
    taper_efficiency
        (Σ|w|)² / (N Σ|w|²).
    loss_db
        How far |F(beam)|² / Σ|w|² lies below its maximum for this array.
    sideband_db, sideband_harmonic
        Under time modulation, the highest peak of any other harmonic relative to the carrier's,
        and which harmonic has it.
    cross_polar_sideband_db
        The same for the cross-polar field.
    efficiency
        The share of the radiated power that is in the carrier, or in the goal's harmonic.
    feed_efficiency
        The share of the feed's power that the switches pass.
    gain_dbi
        The carrier's gain against the feed's power.
    highest_lobe_db, highest_lobe_deg
        The highest lobe outside the beam, in a region or not, and its (θ, φ).
    null_angle_deg, null_depth_db, null_slope_per_deg
        Of a difference beam: where its null is, how deep, and the field's slope there.
    verdict
        Each limit's value and state. None where there is no goal.
    """

    goal_met: bool | None
    margin_db: float | None
    margins: tuple[Margin, ...]
    sidelobe_db: float | None
    null_db: tuple[float, ...]
    directivity_dbi: float | None
    pointing_deg: float
    peak_theta_deg: float
    peak_phi_deg: float
    pointing_error_deg: float | None
    beamwidth_deg: float | None
    beamwidth_y_deg: float | None
    null_beamwidth_deg: float | None
    grating_lobes_deg: tuple[tuple[float, float], ...]
    ripple_db: float
    edge_slope_db_per_deg: float | None
    cross_polar_db: float | None = None
    dynamic_range_db: float | None = None
    taper_efficiency: float | None = None
    loss_db: float | None = None
    sideband_db: float | None = None
    sideband_harmonic: int | None = None
    cross_polar_sideband_db: float | None = None
    efficiency: float | None = None
    feed_efficiency: float | None = None
    gain_dbi: float | None = None
    highest_lobe_db: float | None = None
    highest_lobe_deg: tuple[float, float] | None = None
    null_angle_deg: float | None = None
    null_depth_db: float | None = None
    null_slope_per_deg: float | None = None
    verdict: Verdict | None = None

    def summary(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON."""
        margins = [asdict(margin) | {"margin_db": margin.margin_db} for margin in self.margins]
        figures = asdict(replace(self, verdict=None)) | {"margins": margins}
        del figures["verdict"]
        return figures | (self.verdict.summary() if self.verdict else {})

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The verdict's limits, each with its value and state; none if there is no goal."""
        return self.verdict.limits if self.verdict else ()

    def judged_by(self, limits: Iterable[Limit]) -> "Metrics":
        """Give the same figures, with the verdict of these limits."""
        verdict = Verdict(tuple(limits))
        return replace(self, verdict=verdict, goal_met=verdict.goal_met)

    def with_margins(self, *more: Margin) -> "Metrics":
        """The same figures, judged by further computed limits. These replace any of their name."""
        if not more:
            return self
        names = {margin.name for margin in more}
        margins = (*(margin for margin in self.margins if margin.name not in names), *more)
        limits = [limit for limit in self.limits if limit.name not in names]
        for margin in more:
            if margin.limit_db is not None:
                limits.append(Limit(margin.name, margin.limit_db, margin.value_db, "computed"))
        return replace(self, margins=margins, margin_db=least_margin_db(margins)).judged_by(limits)

    def with_min_efficiency(self, least: float | None) -> "Metrics":
        """The same figures, judged by the power lost to the sidebands as well."""
        if not least or self.efficiency is None:
            return self
        lost = Margin(LOST_POWER, lost_power_db(self.efficiency), lost_power_db(least))
        return self.with_margins(lost)

    def shortfall(self) -> str | None:
        """By how much the goal is missed and what was not judged, in words; None if it is met."""
        return self.verdict.shortfall if self.verdict else None


def shape_of(array: Array, weights: Complexes, checks: Checks | None) -> tuple[Metrics, Lobes]:
    goal = checks.goal if checks else None
    aimed = goal is not None and goal.is_aimed
    lobes = lobes_of(array, weights, goal, goal.beam if goal else None)
    height = float(abs(array.field(weights, reference_of(lobes, goal))))
    margins = checks.margins(weights, None if aimed else lobes.highest) if checks else []

    directivity_dbi = None
    if array.covers_sphere:
        directivity_dbi = float(db(height) - 10 * np.log10(array.mean_power(weights)))
    across = lobes.profile(0)
    peak = lobes.direction
    null = lobes.null
    pointing = null.direction if null else peak  # a difference beam points with its null
    error_deg = None
    if goal and (aimed or null):
        error_deg = float(separation_deg(pointing, _as_seen(array, goal.beam)))
    rival = lobes.rival(height)
    metrics = Metrics(
        goal_met=None,
        margin_db=None,
        margins=(),
        sidelobe_db=rival[0] if rival else None,
        null_db=(),
        directivity_dbi=directivity_dbi,
        pointing_deg=float(angle_of(pointing)),
        peak_theta_deg=float(theta_of(peak)),
        peak_phi_deg=_bearing(peak)[1],
        pointing_error_deg=error_deg,
        beamwidth_deg=across.width_deg,
        beamwidth_y_deg=None if array.is_cut else lobes.profile(1).width_deg,
        null_beamwidth_deg=across.null_width_deg,
        grating_lobes_deg=tuple((float(theta_of(d)), float(phi_of(d))) for d in lobes.grating),
        ripple_db=across.ripple_db,
        edge_slope_db_per_deg=across.slope_db_per_deg,
        null_angle_deg=float(angle_of(null.direction)) if null else None,
        null_depth_db=null.depth_db if null else None,
        null_slope_per_deg=null.slope_per_deg if null else None,
    )
    metrics = with_rival(metrics, rival)
    return with_rival(with_levels(metrics, margins), lobes.behind(height)), lobes


def reference_of(lobes: Lobes, goal: Goal | None) -> Directions:
    return goal.beam if goal and goal.is_aimed else lobes.direction


def _as_seen(array: Array, beam: Directions) -> Directions:
    """A line along x has the same field on a whole cone, which the φ = 0 cut crosses."""
    is_line = isinstance(array, ModelArray) and array.shapes_one_plane and array.is_flat
    return on_cone(beam) if is_line and not in_cut(beam) else beam


def lobes_of(array: Array, weights: Complexes, goal: Goal | None, beam: Directions | None) -> Lobes:
    if goal is None or beam is None:
        return Lobes(array, weights)
    if area := goal.coverage:
        return Lobes(array, weights, coverage=lambda directions: area.contains(directions, beam))
    if goal.difference:
        return Lobes(array, weights, axis=_as_seen(array, beam))
    return Lobes(array, weights, _as_seen(array, beam))


def _bearing(direction: Directions) -> tuple[float, float]:
    theta_deg = float(theta_of(direction))
    return theta_deg, float(phi_of(direction)) if theta_deg > 5e-3 else 0.0  # a pole has no φ


def with_levels(metrics: Metrics, margins: list[Margin]) -> Metrics:
    """With these margins, and the figures that come from them."""
    sidelobes_db = [m.value_db for m in margins if m.name.startswith("sidelobes")]
    return replace(
        metrics,
        margins=tuple(margins),
        margin_db=least_margin_db(margins),
        sidelobe_db=max(sidelobes_db, default=metrics.sidelobe_db),
        null_db=tuple(m.value_db for m in margins if m.name.startswith("null")),
        ripple_db=next((m.value_db for m in margins if m.name == "ripple"), metrics.ripple_db),
    )


def with_rival(metrics: Metrics, rival: tuple[float, Directions] | None) -> Metrics:
    """With that lobe as the highest, if it is."""
    known_db = metrics.highest_lobe_db
    if rival is None or (known_db is not None and rival[0] <= known_db):
        return metrics
    return replace(metrics, highest_lobe_db=rival[0], highest_lobe_deg=_bearing(rival[1]))


def sideband_margins(metrics: Metrics, goal: Goal) -> list[Margin]:
    if metrics.sideband_db is None or not minds_sidebands(goal):
        return []
    return [Margin("sidebands", metrics.sideband_db, goal.sideband_level_db)]


def lobes_margins(level_db: float | None, goal: Goal) -> list[Margin]:
    limit_db = method_limits_db(goal).get(LOBES)
    level_db = FLOOR_DB if level_db is None else level_db
    return [] if limit_db is None else [Margin(LOBES, level_db, limit_db)]


def harmonic_of(goal: Goal | None) -> int:
    return goal.harmonic if goal else 0


def minds_sidebands(goal: Goal | None) -> bool:
    return bool(goal and (goal.objective == "sidebands" or goal.sideband_level_db is not None))
