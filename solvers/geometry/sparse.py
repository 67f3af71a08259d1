"""Sparse lines and planes: the positions are free as well as the weights."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.analysis.goal_checks import TOLERANCE_DB, Checks
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, collect_notes
from ...model.goals.goal import Goal
from ...model.support.parallel_search import best_of
from ...model.support.toml_tables import Count
from ...model.units import amplitude, db
from ..cone import convex
from ..design import Design
from ..limits import USABLE_LOSS_DB, Efficiency
from ..merit import score_db
from ..refusals import check_lengths, check_problem, movable
from .annealing import Annealer, Placement
from .descent import Point
from .mask import FactorMask
from .room import Room

_MAX_ELEMENTS = 500
_DENSITIES = {1: (5, 16), 2: (3, 6)}  # samples a lobe, coarse and fine, on a line and in a plane
_WORK = 1e6  # by default, moves × elements × bounds is about this, at the most
_HOPELESS = 1.04  # a level over its limit that refinement will not bring under it


def sparse(
    array: Array,
    goal: Goal,
    *,
    min_spacing_wl: float = 0.5,
    max_length_wl: float | None = None,
    max_width_wl: float | None = None,
    fewest: bool = False,
    starts: Count = 8,
    moves: Count | None = None,
    seed: int = 0,
) -> Design:
    """Choose the positions and weights of a line or a plane (Fondevila Gómez 2007, section 1-3).

    Each start anneals the positions, refines positions and weights together by gradient, and solves
    the convex problem on the result. It minimises the regions that have no level, or if all have
    one, leaves the greatest margin under them, which `optimize = "directivity"` then spends on
    directivity.

    Parameters
    ----------
    array
        A model of up to 500 elements, which gives their count and their pattern. A line stays a
        line.
    goal
        A beam and at least one sidelobe region, with any nulls and limits.
    min_spacing_wl
        The least distance between two elements.
    max_length_wl
        The room along x. By default it is the array's own length.
    max_width_wl
        The room along y, in a plane. By default it is `max_length_wl` if that is given, and else
        the array's own width.
    fewest
        Whether elements are taken away while the stated levels can be met.
    starts
        How many annealing runs are tried.
    moves
        How many moves each run makes. By default it follows from the size of the problem.
    seed
        Of the random numbers. The same seed gives the same result.

    Returns
    -------
    Design
        The moved elements, and their weights.

    Raises
    ------
    InputError
        If the elements do not fit the room.

    Examples
    --------
    >>> from beamloop.model import Region, layouts
    >>> goal = Goal(sidelobes=[Region(beyond=0.2, level_db=-18)])
    >>> len(sparse(layouts.line(12), goal, fewest=True, starts=1, moves=5).array)
    7
    """
    array = movable(array)
    if moves is not None and moves < 1:
        raise InputError(f"moves should be at least 1, not {moves}")
    check_problem(array, goal, _MAX_ELEMENTS)
    if len(array) < 2 or not goal.sidelobes:
        raise InputError("positions are chosen for a mask: give a sidelobe region and 2 elements")
    if fewest and goal.objective == "sidelobes":
        raise InputError("fewest needs a mask to meet: give every sidelobe region a level")
    room = _room(array, min_spacing_wl, max_length_wl, max_width_wl)
    count = max(room.capacity(len(array)), 2) if fewest else len(array)
    room.check(count)
    coarse, fine = _placements(array, goal, room)
    moves = moves or int(np.clip(_WORK / (count * len(coarse.mask.gains)), 3, 2 * count))
    search = _Search(array, goal, coarse, fine, count, moves)
    (best,) = best_of(search.fewest if fewest else search.lowest, starts, seed, "annealing runs")
    if best is None:
        raise InputError(
            f"{count} elements jam in so small a room: raise max_length or lower min_spacing"
        )
    if goal.optimize == "directivity":
        return replace(best, excitation=convex(best.array, goal))
    loss_db = Checks(best.array, goal).loss_db(best.excitation.weights)
    Efficiency.of(best.array, goal).report(loss_db, goal)
    return best


def _room(
    array: ModelArray, spacing_wl: float, length_wl: float | None, width_wl: float | None
) -> Room:
    check_lengths(min_spacing=spacing_wl, max_length=length_wl, max_width=width_wl)
    if width_wl is not None and array.is_cut:
        raise InputError('a line has no max_width: remove it, or use layout = "grid"')
    own = np.maximum(np.ptp(array.positions_wl, axis=0), 1e-3)
    size_wl = [length_wl or own[0], width_wl or length_wl or own[1]]
    return Room(np.array(size_wl[: 1 if array.is_cut else 2], float), spacing_wl)


def _placements(array: ModelArray, goal: Goal, room: Room) -> list[Placement]:
    """The problem on a coarse grid of directions, and on a fine one."""
    axes, is_real = len(room.size_wl), _is_even(goal)
    mask = FactorMask.of(array, goal, np.append(room.size_wl, 0)[:2]).mapped(lambda q: q[:, :axes])
    if is_real:
        mask = mask.mapped(lambda q: q * np.where(q[:, :1] < 0, -1, 1))
    max_loss = float(amplitude(USABLE_LOSS_DB if goal.max_loss_db is None else goal.max_loss_db))
    steps = [1 / (density * np.maximum(room.size_wl, 2)) for density in _DENSITIES[axes]]
    return [Placement(mask.thinned(step), room, is_real, max_loss) for step in steps]


def _is_even(goal: Goal) -> bool:
    """Whether the goal is plainly the same on opposite sides of boresight."""
    round_regions = not any(r.angle_deg or r.side or r.inside or r.outside for r in goal.sidelobes)
    centred = goal.beam[2] == 1 and not sum(goal.scan_deg or ())
    return bool(round_regions and centred and not goal.nulls_deg)


@dataclass(frozen=True, eq=False)
class _Search:
    """The two kinds of start. Each gives a cost, and a design unless its elements jammed."""

    array: ModelArray
    goal: Goal
    coarse: Placement
    fine: Placement
    count: int
    moves: int

    def lowest(self, _: int, random: np.random.Generator) -> tuple[float, Design | None]:
        annealer = Annealer(self.coarse, self.fine, random)
        return self._finish(annealer, annealer.anneal(annealer.scatter(self.count), self.moves))

    def fewest(self, _: int, random: np.random.Generator) -> tuple[float, Design | None]:
        """Take elements away until the mask breaks, then go back to where it holds exactly."""
        annealer = Annealer(self.coarse, self.fine, random)
        points = [annealer.anneal(annealer.scatter(self.count), self.moves, enough=1)]
        while points[-1].highest < _HOPELESS and len(points) < self.count - 1:
            points.append(annealer.anneal(annealer.without_one(points[-1]), self.moves, enough=1))
        for point in points[:0:-1]:
            excess_db, design = self._finish(annealer, point)
            if design is not None and excess_db <= TOLERANCE_DB:
                return len(design.array) + excess_db / 1000, design
        excess_db, design = self._finish(annealer, points[0])
        return self.count + excess_db / 1000, design

    def _finish(self, annealer: Annealer, point: Point) -> tuple[float, Design | None]:
        from scipy.spatial.distance import pdist

        positions, highest = annealer.refine(point)
        if (positions := self.fine.room.settle(positions)) is None:
            return np.inf, None
        span_wl = np.ptp(positions, axis=0)
        centred = positions - positions.min(axis=0) - span_wl / 2
        array = replace(self.array, positions_wl=np.pad(centred, [(0, 0), (0, 3 - len(span_wl))]))
        with collect_notes():  # they would speak of starts that are not kept
            excitation = convex(array, _out_of_reach(self.goal, float(db(highest))))
        names: list[str] = ["length_wl", "width_wl"]
        figures = dict(zip(names, span_wl.tolist(), strict=False))
        figures["min_spacing_wl"] = float(pdist(positions).min())
        cost = score_db(Checks(array, self.goal).margins(excitation.weights))
        return cost, Design(array, excitation, figures=figures)


def _out_of_reach(goal: Goal, excess_db: float) -> Goal:
    """A goal of stated levels, lowered until missing them least means the greatest margin."""
    if goal.objective == "sidelobes":
        return goal
    drop_db = max(1 - excess_db, 0)
    regions = [
        r.model_copy(update={"level_db": (r.level_db or 0) - drop_db}) for r in goal.sidelobes
    ]
    lowered = {"sidelobes": tuple(regions), "null_level_db": goal.null_level_db - drop_db}
    return goal.model_copy(update=lowered)
