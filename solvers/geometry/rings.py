"""Equally fed concentric rings, tapered by their radii alone."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.parallel_search import best_of
from ...model.support.toml_tables import Count, Number
from ...model.units import Reals, db
from ..classical.circular import CircularRoots, taylor_roots
from ..design import Design
from ..refusals import check_lengths, check_problem, movable, note_directivity_unsought
from .ring_minimax import Minimax
from .ring_model import Rings
from .taylor_fit import HALF_POWER_DB, Envelope, TaylorFit, tapered_radii

_MAX_ELEMENTS = 500_000
_MAX_RADIUS_WL = 525  # the lobes of a wider plane are too many to survey
_SQUEEZES = np.array([0.95, 1.02, 0.9])  # a tighter aperture has fewer lobes to fit, but less play
_JITTER_WL = 0.03  # of a start's radii: enough to reach another valley, and little beside a gap


@dataclass(frozen=True, eq=False)
class RingTable:
    """The radius and the count of each ring, and the envelope that they were fitted to, if any."""

    radii_wl: Reals
    counts: Reals
    envelope: Envelope | None


def ring_radii(
    array: Array,
    goal: Goal,
    *,
    min_spacing_wl: float = 0.5,
    max_radius_wl: float | None = None,
    groups: Count | None = None,
    taylor_db: Number | None = None,
    nbar: Count = 5,
    beamwidth_deg: Number | None = None,
    starts: Count = 6,
    seed: int = 0,
) -> Design:
    """Choose the radii of concentric rings of equal amplitude (Salas Sánchez 2014).

    They bring the goal's sidelobes down. With `taylor_db`, they instead fit the lobes to the
    envelope of a circular Taylor aperture, as far out as the goal's sidelobe regions go.

    Parameters
    ----------
    array
        Rings of up to 500,000 elements, as `layouts.rings` makes. Each keeps its count.
    goal
        A beam and its sidelobe regions. For a Taylor fit the beam is on boresight.
    min_spacing_wl
        The least distance between rings, and round each ring.
    max_radius_wl
        The most that the outermost ring may have.
    groups
        Ties the rings into that many annuli, each evenly spaced.
    taylor_db, nbar
        The Taylor aperture's sidelobe level, in negative dB, and its n̄.
    beamwidth_deg
        Its half-power beamwidth. By default it is the one that fits best near the least spacing.
    starts
        How many starts are tried.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Design
        The moved elements, with weights of amplitude 1 that are phased towards the beam.
        `detail.radii_wl` has the radii.

    Examples
    --------
    >>> from beamloop.model import Region, evaluate, layouts
    >>> goal = Goal(sidelobes=[Region(beyond=0.2, theta_deg=(0, 50))])
    >>> found = ring_radii(layouts.rings([0.5, 1, 1.5, 2, 2.5, 3]), goal, starts=2)
    >>> evaluate(found.array, found.excitation, goal).sidelobe_db < -24
    True
    """
    array = movable(array)
    check_problem(array, goal, _MAX_ELEMENTS)
    note_directivity_unsought(goal)
    check_lengths(min_spacing=min_spacing_wl, max_radius=max_radius_wl)
    rings = Rings(array, min_spacing_wl, max_radius_wl, groups)
    _check_spacing(rings, rings.least_radius_wl)
    fit = None
    if taylor_db is not None:
        envelopes = _envelopes(rings, goal, taylor_roots(taylor_db, nbar), beamwidth_deg)
        fit = _best_fit(rings, envelopes, starts, seed)
        unknowns = fit.unknowns
    elif goal.sidelobes and beamwidth_deg is None:
        (unknowns,) = best_of(Minimax.of(rings, goal).start, starts, seed, "starts")
    else:
        raise InputError("give taylor for a fit, or else sidelobe regions and no beamwidth")
    placed, radii_wl = rings.placed(unknowns), rings.radii(unknowns)
    figures = {"rings": len(radii_wl), "radius_wl": float(radii_wl[-1])}
    envelope = None
    if fit is not None:
        envelope = fit.envelope
        figures["taylor_rms_db"] = fit.rms_db
        figures["taylor_sidelobe_db"] = fit.sidelobe_db
        figures["taylor_radius_wl"] = envelope.radius_wl
        figures["taylor_beamwidth_deg"] = float(2 * np.degrees(np.arcsin(envelope.half_power)))
    steered = Excitation(np.exp(-2j * np.pi * placed.positions_wl @ goal.beam))
    return Design(
        placed, steered, figures=figures, detail=RingTable(radii_wl, rings.counts, envelope)
    )


def _check_spacing(rings: Rings, radius_wl: float) -> None:
    """Refuse a radius that is too large, where it follows from the least spacing."""
    if radius_wl > _MAX_RADIUS_WL:
        raise InputError(
            f"{len(rings.counts)} rings at min_spacing = {rings.spacing_wl:g} take a radius of "
            f"{radius_wl:.4g} λ, beyond the limit of {_MAX_RADIUS_WL} λ: lower min_spacing"
        )


class _Fit(NamedTuple):
    unknowns: Reals
    envelope: Envelope
    rms_db: float
    sidelobe_db: float

    @property
    def cost_db(self) -> float:
        """The misfit of the summed pattern, and any lobe's excess over the envelope's top."""
        return self.rms_db + max(self.sidelobe_db - float(db(self.envelope(np.zeros(1))[0])), 0)


def _best_fit(rings: Rings, envelopes: list[Envelope], starts: int, seed: int) -> _Fit:
    """One start for each envelope, and all the others for the envelope that fitted best."""
    tries = min(starts, len(envelopes))
    fits = best_of(partial(_first_fit, rings, envelopes), tries, seed, "envelopes")
    if starts > tries:
        fits += best_of(partial(_refit, rings, fits[0].envelope), starts - tries, seed, "fits")
    return min(fits, key=lambda fit: fit.cost_db)


def _first_fit(
    rings: Rings, envelopes: list[Envelope], index: int, _: np.random.Generator
) -> tuple[float, _Fit]:
    return _fit(rings, envelopes[index], np.zeros(len(rings.counts)), peaks_only=False)


def _refit(
    rings: Rings, envelope: Envelope, index: int, random: np.random.Generator
) -> tuple[float, _Fit]:
    """Where no rings can follow the envelope's pattern, its peaks alone do better: try both."""
    jitter_wl = random.normal(0, _JITTER_WL, len(rings.counts))
    return _fit(rings, envelope, jitter_wl, peaks_only=index % 2 == 1)


def _fit(
    rings: Rings, envelope: Envelope, jitter_wl: Reals, peaks_only: bool
) -> tuple[float, _Fit]:
    # A lobe further, lest one that peaks just outside rise unseen inside.
    wider = replace(envelope, reach=min(envelope.reach + 0.5 / envelope.radius_wl, 1.0))
    unknowns = TaylorFit(rings, wider).solve(jitter_wl, peaks_only)
    fit = _Fit(unknowns, envelope, *envelope.misfit_db(rings.placed(unknowns)))
    return fit.cost_db, fit


def _envelopes(
    rings: Rings, goal: Goal, roots: CircularRoots, beamwidth_deg: float | None
) -> list[Envelope]:
    """That of the beamwidth; with none, a few round the smallest that the spacing suits."""
    if goal.beam[2] != 1:
        raise InputError("a Taylor envelope is fitted at boresight: set beam = 0, or drop taylor")
    shares = tapered_radii(rings.counts, roots)
    least_wl, most_wl = rings.least_radius_wl, rings.max_radius_wl or np.inf
    if beamwidth_deg is None:
        gaps = np.append(np.diff(shares), 2 * shares * np.sin(np.pi / rings.counts))
        radii_wl = np.clip(_SQUEEZES * rings.spacing_wl / gaps.min(), least_wl, most_wl)
        _check_spacing(rings, radii_wl.max() * shares[-1])
    elif 0 < beamwidth_deg < 90:
        radii_wl = [roots.half_width(HALF_POWER_DB) / (2 * np.sin(np.radians(beamwidth_deg / 2)))]
        takes = f"a beamwidth of {beamwidth_deg:g}° takes a radius of {radii_wl[0]:.4g} λ"
        if radii_wl[0] < least_wl:
            raise InputError(f"{takes}, and min_spacing {least_wl:.4g} λ: use fewer rings")
        if radii_wl[0] * shares[-1] > _MAX_RADIUS_WL:
            raise InputError(f"{takes}, beyond the limit of {_MAX_RADIUS_WL} λ: raise beamwidth")
        if radii_wl[0] * shares[-1] > most_wl:
            raise InputError(f"{takes}, over max_radius = {most_wl:g}: raise one of them")
    else:
        raise InputError(f"beamwidth should be between 0° and 90°, not {beamwidth_deg:g}")
    widest_deg = max(((region.theta_deg or (0, 90))[1] for region in goal.sidelobes), default=90)
    reach = float(np.sin(np.radians(min(widest_deg, 90))))
    if 2 * min(radii_wl) * reach < roots.lobe_edges[0] + 1.5:
        raise InputError(f"no sidelobe lies within θ = {widest_deg:g}°: widen it, or add rings")
    return [Envelope(roots, float(radius_wl), reach) for radius_wl in radii_wl]
