"""A goal as one number over fixed directions, for searches that compare many candidates."""

from copy import copy
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from ..model.analysis.goal_checks import Checks, Margin, least_margin_db
from ..model.arrays.field_sum import Operator
from ..model.directions import Directions
from ..model.patterns.pattern import Pattern
from ..model.peaks.lobes import field_of_view
from ..model.peaks.operating_range import OperatingPoint
from ..model.peaks.peak_search import survey
from ..model.units import Complexes, Integers, Mask, Reals, amplitude, db

PENALTY = 10.0
"""The dB of objective that one dB over a stated limit costs."""

_HELD = 2**22  # directions × elements of a matrix that is kept whole: 64 MB
_MANY = 32  # nulls and regions at all steps, from which a call for each costs more than its rows
_SMALL = (
    2**16
)  # directions × elements, up to which a matrix is quicker than the call of a transform


class Merit:
    """The objective in dB plus `PENALTY` times the worst excess. Lower is better.

    Its rows are the beam at each operating point, then every null and sidelobe direction. After
    them come the coverage, the other places where a peak may be, and the samples of `like`.
    """

    def __init__(
        self,
        checks: Checks,
        density: float,
        near: Complexes | None = None,
        like: Pattern | None = None,
    ) -> None:
        """With `near`, only the rows that can matter for weights close to those are kept.

        With `like`, the objective is the rms departure from that pattern's magnitude.
        """
        self.checks, self.beams, self.like = checks, len(checks.points), like
        self.blocks = [(point, point.beam[None]) for point in checks.points]
        for check in checks.all:
            directions = check.survey.thinned(density)
            if near is not None:
                directions = directions[_crests(np.abs(check.point.response(directions) @ near))]
            self.blocks.append((check.point, directions))
        place = {point: index for index, point in enumerate(checks.points)}
        self._beam_of = np.array([place[check.point] for check in checks.all], int)
        self._limits = amplitude([np.nan if c.level_db is None else c.level_db for c in checks.all])
        self._describe_rows()

        self.blocks += [(c.point, _every(c.survey.directions)) for c in checks.coverage]
        self._covered = slice(self._ends[-1], self._count())
        if not checks.goal.is_aimed:
            self.blocks.append((checks.nominal, self._summits(near)))
        self._lit = slice(self._ends[-1], self._count())
        self.blocks += [(checks.nominal, like.directions)] if like else []
        self._likened = slice(self._lit.stop, self._count())
        self.directions = np.concatenate([directions for _, directions in self.blocks])
        area = checks.goal.coverage
        self._contour = area.wanted(self.directions[self._covered]) if area else np.empty(0)

    def _describe_rows(self) -> None:
        """For each null and sidelobe row: its limit, NaN where it is minimised, and its beam."""
        self._ends = np.cumsum([len(directions) for _, directions in self.blocks])[self.beams - 1 :]
        sizes = np.diff(self._ends)
        self.limit: Reals = np.repeat(self._limits, sizes)
        self.point = np.repeat(self._beam_of, sizes).astype(int)
        self.is_null = np.repeat([check.is_null for check in self.checks.all], sizes).astype(bool)
        self.is_free = np.isnan(self.limit)

    @property
    def rows_at_one_step(self) -> int:
        """The most null and sidelobe rows that one frequency and scan angle has."""
        return int(np.bincount(self.point, minlength=1).max())

    @property
    def _holds_matrix(self) -> bool:
        return len(self.directions) * len(self.checks.array) <= _HELD

    def among(self, rows: Integers) -> "Merit":
        """With only these null and sidelobe rows, which ascend. The goal must be aimed."""
        part, starts = copy(self), self._ends - self.beams
        kept = np.append(np.arange(self.beams), self.beams + rows)
        vars(part).pop("matrix", None)
        part.reach = self.reach[kept]
        if self._holds_matrix:
            part.matrix = self.matrix[kept]
        picks = np.split(rows, np.searchsorted(rows, starts[1:-1]))
        part.blocks = self.blocks[: self.beams] + [
            (point, directions[pick - start])
            for (point, directions), pick, start in zip(
                self.blocks[self.beams :], picks, starts, strict=False
            )
        ]
        part._describe_rows()
        part.directions = np.concatenate([directions for _, directions in part.blocks])
        return part

    def fields(self, weights: Complexes) -> Complexes:
        """`matrix` times the weights; by the engine, if the matrix is too large to hold."""
        if self._holds_matrix:
            return self.matrix @ weights
        blocks = ((point, rows) for point, rows in self.blocks if len(rows))
        return np.concatenate([p.array.field(weights * p.steering, rows) for p, rows in blocks])

    def operator(self) -> Operator:
        """`fields` and its adjoint, made ready for many weights."""
        return _Stacked(self.blocks, len(self.checks.array))

    def highest(self, fields: Complexes, most: int) -> Integers:
        """The nulls' rows, and the `most` that come nearest to setting a sidelobe level."""
        levels = np.abs(fields[self.beams :]) / (np.abs(fields[self.point]) + 1e-30)
        ranks = levels / np.where(self.is_free, levels[self.is_free].max(initial=1e-30), self.limit)
        ranks[~self.is_free] /= ranks[~(self.is_free | self.is_null)].max(initial=1)
        ranks[self.is_null] = np.inf
        most += int(self.is_null.sum())
        if most >= len(ranks):
            return np.arange(len(ranks))
        return np.sort(np.argpartition(-ranks, most)[:most])

    def _count(self) -> int:
        return sum(len(directions) for _, directions in self.blocks)

    def _summits(self, near: Complexes | None) -> Directions:
        array, goal = self.checks.array, self.checks.goal
        directions = goal.unclaimed(survey(array, field_of_view(array), goal.beam).directions)
        if near is not None and len(directions):
            heights = np.abs(array.field(near, directions))
            directions = directions[heights >= 0.9 * heights.max()]
        return _every(directions)

    @cached_property
    def matrix(self) -> Complexes:
        return np.vstack([point.response(rows) for point, rows in self.blocks if len(rows)])

    @cached_property
    def reach(self) -> Reals:
        """What the goal's weight error can add to each row's height, for each unit of ‖w‖."""
        if not self.checks.error:
            return np.zeros(len(self.directions))
        norms = [point.array.response_norm(rows) for point, rows in self.blocks if len(rows)]
        signs = np.repeat([-1, 1, 0], np.diff([0, self.beams, self._ends[-1], self._count()]))
        return self.checks.error * np.concatenate(norms) * signs

    @cached_property
    def power_matrix(self) -> Complexes:
        return self.checks.array.power_matrix()

    def parts(
        self, weights: Complexes, fields: Complexes, doubt: Reals | float = 0.0
    ) -> tuple[Reals, Reals]:
        """The objective and the excess, in dB, of each column of `weights`.

        `fields` has their columns of fields, which may be wrong by `doubt`.
        """
        power = None
        if not self.like and self.checks.goal.objective != "sidelobes":
            power = np.abs(np.sum(weights.conj() * (self.power_matrix @ weights), axis=0))
        return self.parts_of(np.linalg.norm(weights, axis=0), power, fields, doubt)

    def parts_of(
        self, norm: Reals, power: Reals | None, fields: Complexes, doubt: Reals | float = 0.0
    ) -> tuple[Reals, Reals]:
        """`parts`, from the weights' norms and, if directivity is sought, their radiated power."""
        goal, heights = self.checks.goal, np.abs(fields)
        if self.checks.error:
            # In the heights' own order and precision, which is several times as quick.
            heights += np.multiply(self.reach[:, None], norm, out=np.empty_like(heights))
        beams = references = np.maximum(heights[: self.beams], 1e-30)
        if not goal.is_aimed:
            references = np.broadcast_to(heights[self._lit].max(axis=0) + 1e-30, beams.shape)
        levels = (self._tops(heights) + doubt) / references[self._beam_of]
        free = np.isnan(self._limits)
        excess = (levels[~free] / self._limits[~free, None]).max(axis=0, initial=1)
        if goal.max_loss_db is not None:
            loss = (
                self.checks.best_gain * norm / (beams if self.checks.lights_beam else references)[0]
            )
            # A tenth of a dB of loss can buy a dB of sidelobes, so it counts ten times.
            excess = np.maximum(excess, np.minimum(loss / amplitude(goal.max_loss_db), 100) ** 10)
        least = references[0]
        if goal.coverage:
            least, ripple_excess = self._coverage(heights[self._covered], doubt)
            excess = np.maximum(excess, ripple_excess)
        if self.like:
            objective = self._departure(heights[self._likened], doubt)
        elif goal.objective == "sidelobes":
            objective = levels[free].max(axis=0)
            if goal.coverage and not goal.coverage.ripple_db:
                objective *= references[0] / least
        else:
            assert power is not None
            objective = np.sqrt(power) / least
        return np.where(norm > 0, db(objective), np.inf), db(excess)

    def _tops(self, heights: Reals) -> Reals:
        """Of each null and region, the highest of its rows, or 0 if it has none."""
        if len(self._limits) < _MANY:
            tops = [heights[a:b].max(axis=0, initial=0) for a, b in pairwise(self._ends)]
            return np.reshape(tops, (-1, heights.shape[1]))
        has_rows = np.diff(self._ends) > 0
        tops = np.zeros((len(has_rows), heights.shape[1]))
        tops[has_rows] = np.maximum.reduceat(heights[: self._ends[-1]], self._ends[:-1][has_rows])
        return tops

    def _coverage(self, heights: Reals, doubt: Reals | float) -> tuple[Reals, Reals | float]:
        """The contour's top as the weakest point gives it, and the ripple's ratio to its limit."""
        assert self.checks.goal.coverage
        contour = (self._contour / self._contour.max())[:, None]
        least = np.maximum(((heights - doubt) / contour).min(axis=0), 1e-30)
        limit_db = self.checks.goal.coverage.ripple_db
        ripple_db = db(((heights + doubt) / contour).max(axis=0)) - db(least)
        return least, ripple_db / limit_db if limit_db else 1.0

    def _departure(self, heights: Reals, doubt: Reals | float) -> Reals:
        assert self.like
        wanted = np.abs(self.like.field)[:, None] / np.abs(self.like.field).max()
        scale = np.maximum(np.sum(wanted * heights, axis=0) / np.sum(wanted**2), 1e-30)
        return np.sqrt(np.mean((heights - scale * wanted) ** 2, axis=0) + doubt**2) / scale

    def score(self, weights: Complexes, fields: Complexes, doubt: Reals | float = 0.0) -> Reals:
        objective, excess = self.parts(weights, fields, doubt)
        return objective + PENALTY * excess

    def harm(self, ideal: Complexes) -> Complexes:
        """The Hermitian form that weighs an error in these weights by the harm that it does."""
        goal, matrix, fields = self.checks.goal, self.matrix, self.matrix @ ideal
        sides, peak, against = slice(self.beams, self._ends[-1]), 0, self.point
        if not goal.is_aimed:
            peak = self._lit.start + np.abs(fields[self._lit]).argmax()
            against = np.full_like(against, peak)

        def form(rows: slice, references: Reals, weight: Reals | float) -> Complexes:
            # A change that scales the whole pattern does no harm.
            moves = matrix[rows] - (fields[rows] / fields[references])[:, None] * matrix[references]
            return moves.conj().T * weight @ moves

        reached = np.abs(fields[sides] / fields[against])[self.is_free].max(initial=0)
        limit = np.where(self.is_free, reached, self.limit)
        # A null may fill up to its limit, while a sidelobe already stands at its own.
        share = np.where(self.is_null, 0.04, 1 / max(np.sum(~self.is_null), 1))
        total = form(sides, against, share / np.maximum(limit, 1e-4) ** 2)
        if goal.coverage:
            swing = amplitude(goal.coverage.ripple_db or 3) - 1
            limit = swing * self._contour / self._contour.max()
            total += form(self._covered, np.array([peak]), 1 / limit**2 / len(limit))
        if self.like:
            total += form(self._likened, np.array([peak]), 1000 / len(self.like.directions))
        elif goal.objective == "directivity":
            power = self.power_matrix
            total += power * abs(fields[peak]) ** 2 / abs(np.vdot(ideal, power @ ideal))
        return total


class _Stacked:
    """The blocks' operators end to end.

    A band or a scan range has hundreds of small blocks, and a call for each would cost more than
    its sums. So those share one matrix.
    """

    def __init__(self, blocks: list[tuple[OperatingPoint, Directions]], elements: int) -> None:
        sizes = np.array([len(directions) for _, directions in blocks])
        ends = np.cumsum(sizes)
        is_small = sizes * elements <= _SMALL
        self._in_matrix = np.repeat(is_small, sizes)
        self._matrix = np.vstack(
            [point.response(rows) for point, rows in compress(blocks, is_small) if len(rows)]
        )
        self._large = [
            (slice(end - len(rows), end), point.steering, point.array.operator(rows))
            for (point, rows), end in compress(zip(blocks, ends, strict=True), ~is_small)
        ]

    def forward(self, weights: Complexes) -> Complexes:
        field = np.empty(len(self._in_matrix), complex)
        field[self._in_matrix] = self._matrix @ weights
        for rows, steering, operator in self._large:
            field[rows] = operator.forward(weights * steering)
        return field

    def adjoint(self, field: Complexes) -> Complexes:
        total = (field[self._in_matrix].conj() @ self._matrix).conj()
        for rows, steering, operator in self._large:
            total += operator.adjoint(field[rows]) * steering.conj()
        return total


def _every(directions: Directions, most: int = 2000) -> Directions:
    return directions[:: len(directions) // most + 1]


def _crests(heights: Reals) -> Mask:
    """The samples within 1.5 dB of the highest, and every other local maximum."""
    padded = np.pad(heights, 1)
    return (heights >= 0.84 * heights.max(initial=0)) | (
        heights >= np.maximum(padded[:-2], padded[2:])
    )


def score_db(margins: list[Margin]) -> float:
    """The free level plus a penalty on the limits; with no free level, the worst excess."""
    excess_db = -(least_margin_db(margins) or 0.0)
    free = [
        margin.value_db for margin in margins if margin.limit_db is None and margin.name != "ripple"
    ]
    return max(free) + PENALTY * max(excess_db, 0) if free else excess_db
