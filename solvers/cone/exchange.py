"""Constraint exchange: solve on a few directions, add the peaks that break the mask, and repeat."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.arrays.field_sum import blocks
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.errors import note
from ...model.peaks.swept_field import distinct_settings
from ...model.units import Complexes, Mask, Reals, amplitude, db
from ..basis import Basis, upright
from ..limits import Efficiency
from .program import EXCESS, LEVEL, NORM, Backend, Objective, Program

_ACCURACY = float(amplitude(0.01)) - 1  # of the optimum, and kept in hand under stated levels
_FLOOR = float(amplitude(-120))  # no sidelobe is pressed lower than this
_PENALTY = 100.0  # the cost of exceeding the stated levels, relative to the objective
_MAX_ROUNDS = 60
_HOPELESS = 1.05  # an excess that a rough solve cannot have by its roughness alone
_SQUINTED = 0.3  # of the beam's field: a start that loses more at some setting is made wider


@dataclass(frozen=True)
class _Rows:
    """The directions that are constrained so far."""

    tails: Reals
    setting: Reals  # the frequency and the scan angle
    level: Reals  # the stated amplitude, or NaN where it is minimised
    blur: Reals  # what the weight error adds for each unit of ‖w‖
    permanent: Mask

    def columns(self) -> list[Reals]:
        return [getattr(self, field.name) for field in fields(self)]

    def select(self, mask: Mask) -> "_Rows":
        return _Rows(*(column[mask] for column in self.columns()))


def _join(parts: list[_Rows]) -> _Rows:
    return _Rows(*map(np.concatenate, zip(*(part.columns() for part in parts), strict=True)))


class Exchange:
    """One goal on one array, in units where the beam's response has norm 1 and F(beam) = 1."""

    def __init__(self, checks: Checks, basis: Basis, efficiency: Efficiency) -> None:
        self._checks, self._basis, self._efficiency = checks, basis, efficiency
        beam = checks.nominal.beam_response @ basis.matrix
        self._beam = upright(beam)
        self._unit = float(np.linalg.norm(checks.nominal.beam_response))
        self.scale = complex(np.vdot(beam, self._beam) / np.vdot(beam, beam) / self._unit)
        """The factor that takes the basis's weights to those with F(beam) = 1."""
        self._max_norm = efficiency.max_norm(checks) * self._unit
        # Few more directions bind than there are unknowns, however many lobes a sparse array has.
        self._most_rows = 2000 + 6 * len(basis)

    def _rows(
        self, level_db: float | None, settings: Reals, response: Complexes, permanent: bool
    ) -> _Rows:
        response = response / self._unit
        level = np.full(len(response), np.nan if level_db is None else _aimed(level_db))
        blur = self._checks.error * np.linalg.norm(response, axis=1)
        stays = np.full(len(response), permanent)
        return _Rows(self._basis.rows(response), settings, level, blur, stays)

    def _rows_at(self, check: Check, directions: Directions, permanent: bool) -> _Rows:
        settings = np.tile(check.point.setting, (len(directions), 1))
        pieces = blocks(len(directions), len(self._checks.array))
        responses = ((settings[p], check.point.response(directions[p])) for p in pieces)
        return _join([self._rows(check.level_db, *piece, permanent) for piece in responses])

    def _first_rows(self, checks: list[Check]) -> _Rows:
        """Every null, and a coarse grid of the regions at a band's or scan's ends and middle."""
        points = list({id(check.point): check.point for check in self._checks.regions}.values())
        seeded = points[:: max(len(points) // 2, 1)] + points[-1:]
        nothing = np.empty((0, len(self._checks.array)), complex)
        parts = [self._rows(None, np.empty((0, 2)), nothing, True)]
        for check in checks:
            if check.is_null or any(check.point is point for point in seeded):
                directions = check.survey.thinned(2)
                directions = directions[self._basis.is_kept(directions)]
                if len(directions) > self._most_rows:
                    picks = np.random.default_rng(0).choice(len(directions), self._most_rows, False)
                    directions = directions[np.sort(picks)]
                parts.append(self._rows_at(check, directions, True))
        return _join(parts)

    def _equalities(self, exact_nulls: bool) -> tuple[Reals, Reals]:
        """Orthonormal rows that fix the beam and, if exact, the nulls."""
        nulls = self._checks.goal.nulls if exact_nulls else np.empty((0, 3))
        rows = np.vstack([self._beam, self._checks.array.response(nulls) @ self._basis.matrix])
        left, sizes, right = np.linalg.svd(
            np.vstack([np.real(rows), np.imag(rows)]) / self._unit, False
        )
        rank = sizes > 1e-10 * sizes[0]
        return right[rank], left[0, rank] / sizes[rank]

    def allows_exact_nulls(self) -> bool:
        return bool(np.linalg.norm(self._equalities(True)[1]) < self._max_norm)

    @cached_property
    def _power(self) -> Reals:
        """The P for which yᵀPy is the radiated power."""
        matrix = self._basis.matrix
        power = (matrix.conj().T @ self._checks.array.power_matrix() @ matrix).real
        return power / np.abs(power).max()

    def solve(
        self, backend: Backend, exact_nulls: bool, least_excess: bool, start: Complexes | None
    ) -> Complexes:
        """The best weights that keep the stated levels, or those that exceed them least.

        Unless the least excess is asked for, it gives up as soon as the levels prove out of reach.
        """
        checks = self._checks.regions if exact_nulls else self._checks.all
        checks = [check for check in checks if check.level_db is not None or not least_excess]
        aim = "excess" if least_excess else self._checks.goal.objective
        rows = self._first_rows(checks)
        equalities = self._equalities(exact_nulls)
        y = self._first_guess(rows, self._power if aim == "directivity" else None, *equalities)
        if start is not None and (along := self._beam.real @ self._basis.coordinates(start)):
            y = self._basis.coordinates(start) * self._unit / along
            rows = _join([rows, *self._survey(checks, y, None, 0)[0]])
        lower, upper = self._bounds(checks, aim)
        x = np.concatenate([y, 1.1 * np.fmax(self._reached(y, rows), lower)])
        objective, scales, kept = None, np.zeros(3), None
        wanted, gap, violation, caution = 0.5, 1.0, 1.0, 15.0
        for rounds in range(_MAX_ROUNDS):
            if objective is None or np.any(np.abs(db(self._scales(x, aim) / scales)) > 6):
                scales, kept = self._scales(x, aim), None
                objective = self._objective(scales, aim, np.isfinite(lower))
            program = Program(
                objective, *equalities, lower, upper, rows.tails, *self._heads(rows, x)
            )
            # A rough solve is enough while the peaks still move, and a sudden fine one moves them.
            wanted = max(float(np.clip(violation / 2, wanted / 4, wanted)), _ACCURACY / 2)
            x, gap = backend.solve(program, x, wanted, kept)
            x[LEVEL:] = np.fmax(x[LEVEL:], lower)
            if lower[EXCESS] == 1 and rounds > 2 and gap < 0.5 and x[EXCESS] > _HOPELESS:
                break  # more directions can only raise the excess
            before = violation
            new, violation = self._survey(checks, x[:LEVEL], x, near=min(gap, 0.1) / 3)
            if violation < 0.9 * _ACCURACY and gap < _ACCURACY:
                break
            # Rows far from binding are dropped; more warily after each setback, lest it cycle.
            caution *= 1.5 if violation > before else 1
            kept = rows.permanent | (1 - program.tightness(x) < caution * (gap + violation))
            rows = _join([rows.select(kept), *new])
        else:
            note(
                f"the solver stopped {db(1 + max(violation, min(gap, 1))):.2g} dB short of a proof"
            )
        return self._basis.weights(x[:LEVEL]) * self.scale

    def _bounds(self, checks: list[Check], aim: str) -> tuple[Reals, Reals]:
        lower, upper = np.full(3, -np.inf), np.array([np.inf, np.inf, self._max_norm])
        if aim == "sidelobes":
            lower[LEVEL] = _FLOOR
        if any(check.level_db is not None for check in checks):
            lower[EXCESS] = 0.5 if aim == "excess" else 1
        if self._checks.error or np.isfinite(self._max_norm):
            lower[NORM] = 0
        return lower, upper

    def _reached(self, y: Reals, rows: _Rows) -> Reals:
        """The level, excess and norm that y has on these rows."""
        norm = float(np.linalg.norm(y))
        field = np.linalg.norm(rows.tails @ y, axis=1) + rows.blur * norm
        free = np.isnan(rows.level)
        level = field[free].max() if free.any() else 1
        return np.array([level, (field / rows.level)[~free].max(initial=0.5), norm])

    def _scales(self, x: Reals, aim: str) -> Reals:
        """The size of what is minimised, of the excess, and of the weights."""
        y = x[:LEVEL]
        size = np.sqrt(y @ self._power @ y) if aim == "directivity" else x[LEVEL]
        return np.array([size, x[EXCESS], np.linalg.norm(y)])

    def _objective(self, scales: Reals, aim: str, used: Mask) -> Objective:
        cost = np.zeros(len(self._basis) + 3)
        cost[LEVEL] = used[LEVEL] / scales[LEVEL]
        cost[EXCESS] = used[EXCESS] * (1 if aim == "excess" else _PENALTY) / scales[EXCESS]
        power = self._power / scales[LEVEL] ** 2 if aim == "directivity" else None
        # Even with no price on efficiency, a trace of one picks the smallest of equal solutions.
        price = 1e-4 + (0 if aim == "excess" else self._efficiency.price)
        return Objective(cost, power, price / scales[NORM] ** 2)

    def _first_guess(
        self, rows: _Rows, power: Reals | None, equalities: Reals, targets: Reals
    ) -> Reals:
        """Weights with low sidelobes, whose beam is wide enough not to squint off its direction."""
        y = _least_squares(rows, power, equalities, targets)
        if not self._checks.goal.band_hz:
            return y
        settings = np.array([point.setting for point in self._checks.points[1:]])
        beams = self._beams(settings) * self._centre_turn(y, settings).conj()[:, None]
        if np.real(beams @ y).min() > _SQUINTED:
            return y
        return _least_squares(
            rows, power, equalities, targets, (beams - self._beam / self._unit).real
        )

    def _beams(self, settings: Reals) -> Complexes:
        """The rows that give F(beam) at each setting."""
        response = self._checks.swept_field.response(settings, self._checks.range.beams(settings))
        return response @ self._basis.matrix * self.scale

    def _centre_turn(self, y: Reals, settings: Reals) -> Complexes:
        """The phase of F(beam) within the main lobe, which is that of the aperture's centre."""
        array, span = self._checks.array, self._checks.range
        if not isinstance(array, ModelArray):
            return np.ones(len(settings), complex)
        shares = np.abs(self._basis.weights(y) * span.nominal.beam_response) ** 2
        squints = self._checks.swept_field.offsets(settings, span.beams(settings))
        return np.exp(2j * np.pi * squints @ (shares @ array.positions_wl) / shares.sum())

    def _beam_levels(self, x: Reals, settings: Reals) -> tuple[Reals, Reals]:
        """|F(beam)| at each setting, less the weight error, and its gradient in x."""
        beams, y = self._beams(settings), x[:LEVEL]
        # Past a null the field has changed sign. Keeping that sign would keep the null in the band.
        turn, centre = np.exp(1j * np.angle(beams @ y)), self._centre_turn(y, settings)
        turn = np.where(np.real(turn * centre.conj()) > 0, turn, centre)
        gradient = np.zeros((len(beams), len(x)))
        gradient[:, :LEVEL] = np.real(beams * turn.conj()[:, None])
        if self._checks.error:
            field, directions = self._checks.swept_field, self._checks.range.beams(settings)
            reach = np.linalg.norm(field.response(settings, directions), axis=1) / self._unit
            gradient[:, NORM] = -self._checks.error * reach
        return np.maximum(gradient @ x, 1e-3), gradient

    def _heads(self, rows: _Rows, x: Reals) -> tuple[Reals, Reals, Reals]:
        """A row's bound is (level or excess) × the beam's field, linearised about x."""
        free, each = np.isnan(rows.level), np.arange(len(rows.level))
        variable, share = np.where(free, LEVEL, EXCESS), np.where(free, 1, rows.level)
        terms, mix = np.eye(3, len(x), len(x) - 3), np.zeros((len(each), 3))
        if self._checks.range.is_nominal and not self._checks.error:
            mix[each, variable] = share  # the equalities hold the beam at 1
            return mix, terms, np.zeros(len(each))
        settings, point = distinct_settings(rows.setting)
        beams, gradient = self._beam_levels(x, settings)
        mix[each, variable], mix[:, NORM] = share * beams[point], -rows.blur
        bounds = share * x[variable]
        # The beam's rows change slowly with the setting, so that a few span them all.
        left, sizes, right = np.linalg.svd(gradient, full_matrices=False)
        rank = sizes > 1e-7 * sizes.max(initial=0)  # exact nulls alone leave no rows
        mix = np.hstack([mix, (left * sizes)[np.ix_(point, rank)] * bounds[:, None]])
        return mix, np.vstack([terms, right[rank]]), -bounds * beams[point]

    def _survey(
        self, checks: list[Check], y: Reals, x: Reals | None, near: float
    ) -> tuple[list[_Rows], float]:
        """The peaks `near` or over their bounds at x (all, with no x), and the worst excess."""
        weights, parts, worst = self._basis.weights(y), [], 0.0

        def bound(level_db: float | None) -> float:
            if x is None:
                return 1e-30
            return x[LEVEL] if level_db is None else x[EXCESS] * _aimed(level_db)

        if self._checks.range.is_nominal:
            for check in checks:
                peaks = self._checks.peaks(check, weights, within_db=20)
                levels = peaks.heights / self._checks.beam_level(check.point, weights)
                ratio = levels / bound(check.level_db)
                worst = max(worst, float(ratio.max(initial=0)) - 1)
                high = np.argsort(-ratio)[: min(np.sum(ratio > 1 - near), self._most_rows)]
                if not check.is_null and len(high):
                    settings = np.zeros((len(high), 2))
                    directions = self._basis.fold(peaks.directions[high], settings)[0]
                    parts.append(self._rows_at(check, directions, permanent=False))
            return parts, worst
        reference, wanted = self._checks.reference(weights), {(c.name, c.level_db) for c in checks}
        for part in (part for part in self._checks.swept if (part.name, part.level_db) in wanted):
            floor = (1 - near) * bound(part.level_db)
            found = self._checks.swept_peaks(part, weights, reference, floor)
            worst = max(worst, float(found.levels[0]) / bound(part.level_db) - 1)
            found = part.sweep.distinct(found.select(found.levels > floor))
            if len(found.levels):
                directions, settings = self._basis.fold(found.directions, found.settings)
                response = self._checks.swept_field.response(settings, directions)
                parts.append(self._rows(part.level_db, settings, response, permanent=False))
        return parts, worst


def _aimed(level_db: float) -> float:
    return float(amplitude(level_db)) / (1 + _ACCURACY)


def _least_squares(
    rows: _Rows, power: Reals | None, equalities: Reals, targets: Reals, flat: Reals | None = None
) -> Reals:
    """A start with little power in the constrained directions, and in the rows of `flat`."""
    gentlest = np.nanmax(rows.level, initial=1e-6)
    weight = np.clip(np.nan_to_num(gentlest / rows.level, nan=1), 1, 100)
    scaled = (rows.tails * weight[:, None, None]).reshape(-1, equalities.shape[1])
    matrix = scaled.T @ scaled
    if flat is not None:
        matrix += flat.T @ flat
    if power is not None:
        matrix += (1e-3 * np.trace(matrix) or 1) / len(power) * power
    matrix[np.diag_indices(len(matrix))] += 1e-4 * np.trace(matrix) / len(matrix) or 1
    across = np.linalg.solve(matrix, equalities.T)
    return across @ np.linalg.solve(equalities @ across, targets)
