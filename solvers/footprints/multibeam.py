"""Coverage by many spot beams that reuse their channels (Fondevila Gómez 2007, section 2-6)."""

from dataclasses import replace
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, validate_call

from ...model.analysis.goal_checks import Checks, Margin, least_margin_db
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.goals.area import Area, Border
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.blas_threads import blas_threads
from ...model.support.toml_tables import Count, Number
from ...model.units import Complexes, Reals
from ..classical.lattice import excite, flat
from ..classical.planes import Disc
from ..classical.tuning import check_kind
from ..design import Design
from ..refusals import CHECKED
from .cells import Cells, Colours, Service
from .spots import Family, Spot, modes
from .weak import DynamicRange

_Width = Annotated[Number, Field(gt=0, le=45)]


@validate_call(config=CHECKED)
def multibeam(
    array: Array,
    goal: Goal,
    *,
    spacing_deg: _Width,
    area: Border | None = None,
    colours: Colours = 4,
    cell_radius_deg: _Width | None = None,
    ci_db: Annotated[Number, Field(ge=0, le=100)] = 20.0,
    ci_at: Literal["cell", "rim"] = "cell",
    edge_gain_dbi: Number | None = None,
    family: Literal["best", Family] = "best",
    nbar: Annotated[Count, Field(le=30)] = 8,
    radius_wl: float | None = None,
    dynamic_range_db: DynamicRange | None = None,
) -> Design:
    """Design spot beams with the most gain on a cell's edge for a given C/I.

    All beams share one taper (Fondevila Gómez 2007, section 2-6). The C/I is against each other
    beam of a cell's colour alone.

    Parameters
    ----------
    array
        A flat model whose elements fill a disc.
    goal
        That of one spot beam, with no coverage. Its stated levels hold too, for the goal's beam.
    spacing_deg
        Between neighbouring beams, on a triangular lattice.
    area
        The outline that the cells fill: a polygon in (u, v), or an `Outline`. With none, the cell
        on the goal's beam is judged against the six nearest of its colour.
    colours
        How many channels are reused: 3, 4, 7, 9, 12 or 13.
    cell_radius_deg
        By default the cells leave no gaps.
    ci_db
        The least ratio of carrier to interference.
    ci_at
        Where that holds: all over the "cell", or as in the thesis, at the point of its "rim" that
        is nearest to the other beam.
    edge_gain_dbi
        The least directivity that a cell may have. It is judged, and does not change the taper.
    family
        Of the taper: "sampled-pattern", "sampled-aperture", "kim-elliott", or the "best" of the
        three.
    nbar
        n̄ of the two sampled families: the first null that is not moved.
    radius_wl
        The disc's radius. By default it is the largest that the elements fill.
    dynamic_range_db
        The most dB from the strongest weight to the weakest that is on. By default there is no
        limit.

    Returns
    -------
    Design
        Its excitation is that of the goal's beam, and `detail.weights` has a row for every beam.
        Its `figures` are the worst cell's.

    Examples
    --------
    >>> from beamloop.model import layouts
    >>> design = multibeam(layouts.grid((12, 12)), Goal(), spacing_deg=8, colours=7, ci_db=25)
    >>> round(design.figures["ci_db"])
    25
    """
    if goal.coverage is not None:
        raise InputError(
            "the goal here is one spot beam's: move the coverage's outline to area under [method], "
            'or use the method "shaped" for one beam over it all'
        )
    check_kind(goal)
    others = {"band": goal.band_hz, "scan": goal.scan_deg, "weight_error": goal.weight_error_db}
    for key in (key for key, value in others.items() if value is not None):
        raise InputError(
            f"C/I and edge gain hold for exact, fixed beams at one frequency: remove {key}"
        )
    array = flat(array, goal)
    disc = Disc(array, goal, radius_wl)
    cells = replace(
        _cells(goal, area, spacing_deg, cell_radius_deg, colours), at_rim=ci_at == "rim"
    )
    bare = replace(array, gains=None, coupling=None)
    spot, checks = Spot(Checks(bare, goal), cells, ci_db, dynamic_range_db), Checks(array, goal)
    designs, failures = {}, []
    with blas_threads():
        for name in get_args(Family) if family == "best" else (family,):
            try:
                taper = spot.best(modes(name, array, float(disc.radius_wl), nbar))
            except InputError as error:
                failures.append(f'the family "{name}" does not fit: {error}')
                continue
            beams = np.array([_steered(array, taper, centre) for centre in cells.centres])
            designs[name] = _design(
                array, goal, taper, Service.of(array, cells, beams), ci_db, edge_gain_dbi
            )
    if not designs:
        raise InputError(f"{failures[0]}; try another family, or a smaller spacing")

    def rank(name: str) -> tuple[float, float]:
        design = designs[name]
        margins = [*design.margins, *checks.margins(design.excitation.weights)]
        return min(round(least_margin_db(margins) or 0, 2), 0), design.figures["edge_gain_dbi"]

    best = max(designs, key=rank)
    families = {name: dict(design.figures) for name, design in designs.items()}
    return replace(designs[best], figures=families[best] | {"family": best, "families": families})


def _cells(
    goal: Goal, area: Any, spacing_deg: float, radius_deg: float | None, colours: Colours
) -> Cells:
    step, centre = float(np.sin(np.radians(spacing_deg))), complex(*goal.beam[:2])
    radius = step / 3**0.5 if radius_deg is None else float(np.sin(np.radians(radius_deg)))
    if 2 * radius >= step * colours**0.5:
        raise InputError("cells of one colour overlap: shrink cell_radius, or use more colours")
    if area is None:
        return Cells.about(centre, step, radius, colours)
    shape = Area(inside=area).inner
    assert shape
    return Cells.over(shape, centre, step, radius, colours)


def _steered(array: ModelArray, taper: Reals, centre: complex) -> Complexes:
    xy_wl = (array.positions_wl - array.positions_wl.mean(axis=0))[:, :2]
    return excite(array, taper * np.exp(-2j * np.pi * xy_wl @ [centre.real, centre.imag])).weights


def _design(
    array: ModelArray,
    goal: Goal,
    taper: Reals,
    service: Service,
    ci_db: float,
    edge_gain_dbi: float | None,
) -> Design:
    is_shared = bool(np.isfinite(service.ci_db).any())
    figures = {
        "cells": service.cells.served,
        "active_elements": int(np.count_nonzero(taper)),
        "edge_gain_dbi": float(service.edge_dbi.min()),
        "roll_off_db": float(np.max(service.centre_dbi - service.edge_dbi)),
        "ci_db": float(service.ci_db.min()) if is_shared else None,
        "total_ci_db": float(service.total_ci_db.min()) if is_shared else None,
    }
    margins = [Margin("interference", -figures["ci_db"], -ci_db)] if is_shared else []
    if edge_gain_dbi is not None:
        lack_db = edge_gain_dbi - figures["edge_gain_dbi"]
        margins.append(Margin(f"edge gain under {edge_gain_dbi:g} dBi", lack_db, 0.0))
    excitation = Excitation(_steered(array, taper, complex(*goal.beam[:2])))
    return Design(array, excitation, figures=figures, margins=tuple(margins), detail=service)
