"""A goal as a smooth function of the pulses, with its gradient.

The objective is a smooth maximum, and each stated limit a term of an augmented Lagrangian. Levels
are scaled so that one element's field is about 1, whatever the size of the array.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.hardware.switch_response import Switching
from ...model.units import Complexes, Integers, Reals, amplitude
from .controls import Setting, is_moving
from .rows import Block, Rows

_TINY = 1e-12
_SPARE = 2e-4
_TIE_BREAK = 0.01  # the weight of the sidebands where they are not the objective


@dataclass(frozen=True)
class Stage:
    sharpness: float
    """The order of the norm that stands for a maximum."""
    stiffness: float
    steps: int = 0
    caution: float = 1.0
    """How far inside the limits it aims: at 1, by about 0.003 dB."""
    tether: float = 0.0
    """The stiffness of a spring that draws the unknowns back to where the stage found them."""


@dataclass(frozen=True, eq=False)
class Problem:
    """It holds nothing of the array but numbers, and is cheap to send to another process."""

    rows: Rows
    weights: Complexes
    switching: Switching
    power_matrix: Complexes | None
    objective: str
    min_efficiency: float | None
    ripple_db: float | None
    max_norm: float | None
    """The greatest ‖w‖ for a field of 1, which is the goal's limit on the loss."""
    loss_is_at_peak: bool

    @classmethod
    def of(
        cls, checks: Checks, rows: Rows, weights: Complexes, min_efficiency: float | None
    ) -> "Problem":
        array, goal = checks.array, checks.goal
        needs_power = min_efficiency or goal.objective == "directivity"
        loss_db = goal.max_loss_db
        return cls(
            rows,
            weights * array.live,
            array.switching,
            array.power_matrix() if needs_power else None,
            goal.objective,
            min_efficiency,
            goal.coverage.ripple_db if goal.coverage else None,
            None if loss_db is None else float(amplitude(loss_db)) / checks.best_gain,
            not checks.lights_beam,
        )

    @cached_property
    def scale(self) -> float:
        sizes = np.abs(self.weights)
        return float(sizes.sum() / sizes.max())

    @cached_property
    def beam_height(self) -> float:
        """The most that the feed can give towards the beam."""
        return float(np.abs(self.rows.beams.matrix[0]) @ np.abs(self.weights))

    def drives(
        self, setting: Setting, harmonics: Integers
    ) -> tuple[Complexes, Complexes, Complexes]:
        """The weights of the carrier and of the harmonics, and the slope of those in width."""
        static = self.weights * np.exp(1j * setting.phase)
        swing, orders = static * (1 - self.switching.leakage), np.pi * harmonics
        turn = np.exp(-2j * setting.centre[:, None] * orders) * swing[:, None]
        if self.switching.transition:
            turn *= self.switching.smoothing(harmonics)
        angle = setting.width[:, None] * orders
        carrier = static - swing * (1 - setting.width)
        return carrier, turn * (np.sin(angle) / orders), turn * np.cos(angle)


@dataclass
class Cost:
    """One evaluation. Each term adds to the value, and to the pulls that make up the gradient."""

    problem: Problem
    setting: Setting
    harmonics: Integers
    stage: Stage
    multipliers: dict[str, Reals]
    objective: float = 0.0
    penalty: float = 0.0
    excess: float = 0.0
    """How far the worst limit is passed."""
    forces: dict[str, Reals] = field(default_factory=dict)
    """The next multipliers."""

    def __post_init__(self) -> None:
        problem, rows = self.problem, self.problem.rows
        self._carrier, self._drives, self._widening = problem.drives(self.setting, self.harmonics)
        self._swing = problem.weights * np.exp(1j * self.setting.phase)
        self._swing *= 1 - problem.switching.leakage
        self._fields: list[_Field] = []
        self._carrier_pull = np.zeros(len(self._carrier), complex)
        self._power_pull = 0.0

        # Pulls on these are derivatives in the logarithms of their heights.
        self._beams = self._field(rows.beams, self._carrier)
        self._summits = self._field(rows.summits, self._carrier) if len(rows.summits) else None
        self._lobes()
        self._sidebands()
        if len(rows.coverage):
            self._ripple()
        if problem.max_norm is not None:
            self._loss(problem.max_norm)
        if problem.power_matrix is not None:
            self._powers(problem.power_matrix)

    @property
    def value(self) -> float:
        return self.objective + self.penalty

    def slopes(self) -> Setting:
        carrier_pull, drive_pull = self._carrier_pull, np.zeros_like(self._drives)
        shift = None if self.setting.shift_wl is None else np.zeros(len(carrier_pull))
        for part in self._fields:
            if part.weights is self._carrier:
                carrier_pull = carrier_pull + part.adjoint()
            else:
                drive_pull += part.adjoint()
            if shift is not None:
                moving = part.adjoint(part.block.wavenumber).conj() * part.weights
                shift -= np.imag(moving).reshape(len(shift), -1).sum(axis=1)
        carrier_pull, drive_pull = carrier_pull.conj(), drive_pull.conj()
        turning = np.imag(drive_pull * self._drives)
        width = (carrier_pull * self._swing + np.sum(drive_pull * self._widening, axis=1)).real
        centre = 2 * np.pi * turning @ self.harmonics
        phase = -np.imag(carrier_pull * self._carrier) - turning.sum(axis=1)
        if self._power_pull:
            more = self._sideband_power.slopes()
            width, centre, phase = np.array([width, centre, phase]) + self._power_pull * more
        return Setting(width, centre, phase, shift)

    def _field(self, block: Block, weights: Complexes) -> "_Field":
        self._fields.append(_Field(block, block.moved(self.setting.shift_wl), weights))
        return self._fields[-1]

    def _reference(self, point: Integers | int) -> Reals:
        return self._summits.heights.max() if self._summits else self._beams.heights[point]

    def _pull_reference(self, point: Integers | int, pull: Reals | float) -> None:
        if self._summits:
            self._summits.pull[self._summits.heights.argmax()] += np.sum(pull)
        else:
            self._beams.pull += np.bincount(np.ravel(point), np.ravel(pull), len(self._beams.pull))

    def _hold(self, name: str, excess: Reals | float, limit: Reals | float) -> Reals:
        """Add the term of limits that are passed by `excess`, and give its derivative."""
        excess, stiffness = np.atleast_1d(excess), self.stage.stiffness
        known = self.multipliers.get(name, excess[:0])  # rows may have been added since
        forces = stiffness * (excess + _SPARE * self.stage.caution * (limit + 0.5))
        forces[: len(known)] += known
        forces = self.forces[name] = np.maximum(forces, 0)
        self.penalty += float(forces @ forces - known @ known) / (2 * stiffness)
        self.excess = max(self.excess, excess.max(initial=0))
        return forces

    def _lobes(self) -> None:
        block, scale = self.problem.rows.lobes, self.problem.scale
        lobes, free = self._field(block, self._carrier), np.isnan(block.limit)
        levels = scale * lobes.heights / self._reference(block.point)
        limits = scale * np.where(free, 0, block.limit)
        lobes.pull = levels * self._hold("lobes", np.where(free, -1, levels - limits), limits)
        if self.problem.objective == "sidelobes":
            highest, lobes.pull[free] = _soft_max(levels[free], self.stage.sharpness)
            self.objective += np.log(highest)
        self._pull_reference(block.point, -lobes.pull)

    def _sidebands(self) -> None:
        rows, scale = self.problem.rows, self.problem.scale
        for name, block in (("sidebands", rows.sidebands), ("crossed", rows.crossed_sidebands)):
            if not len(block):
                continue
            sidebands = self._field(block, self._drives)
            levels = sidebands.heights * (scale / self._reference(block.point[:, None]))
            highest, shares = _soft_max(levels, self.stage.sharpness)
            weight = 1.0 if self.problem.objective == "sidebands" else _TIE_BREAK
            weight *= name == "sidebands"
            self.objective += weight * highest
            if not np.isnan(limit := scale * block.limit[0]):
                weight += self._hold(name, highest - limit, limit)[0]
            sidebands.pull = weight * highest * shares
            self._pull_reference(block.point, -sidebands.pull.sum(axis=1))

    def _ripple(self) -> None:
        block, ripple_db = self.problem.rows.coverage, self.problem.ripple_db
        top, sharpness = self._field(block, self._carrier), 8 * self.stage.sharpness
        for point in range(block.point.max() + 1):
            rows = block.point == point
            crest, up = _soft_max(top.heights[rows], sharpness)
            trough, down = _soft_max(1 / top.heights[rows], sharpness)
            # 1 − lowest / highest, which stays finite where a null crosses the coverage.
            ratio, scale = 1 / (crest * trough), self.problem.scale / 4
            limit = 1.0 if ripple_db is None else amplitude(-ripple_db)
            force = self._hold(f"ripple {point}", scale * (limit - ratio), scale)[0]
            top.pull[rows] = force * scale * ratio * (up - down)

    def _loss(self, max_norm: float) -> None:
        at_peak, scale = self.problem.loss_is_at_peak, self.problem.scale
        norm = np.linalg.norm(self._carrier) + _TINY
        height = self._reference(0) if at_peak else self._beams.heights[0]
        pull = scale * self._hold("loss", scale * np.log(norm / height / max_norm), 1)[0]
        self._carrier_pull += pull * self._carrier / norm**2
        if at_peak:
            self._pull_reference(0, -pull)
        else:
            self._beams.pull[0] -= pull

    def _powers(self, matrix: Complexes) -> None:
        problem, radiated = self.problem, matrix @ self._carrier
        self._sideband_power = _SidebandPower(problem.switching, matrix, self._swing, self.setting)
        kept, lost = np.vdot(self._carrier, radiated).real + _TINY, self._sideband_power.value
        total, kept_pull = kept + lost, 0.0
        if problem.objective == "directivity":
            self.objective += problem.scale * float(np.log(total**0.5 / self._reference(0)))
            kept_pull = self._power_pull = problem.scale / (2 * total)
            self._pull_reference(0, -problem.scale)
        if problem.min_efficiency:
            shortfall = problem.min_efficiency - kept / total
            force = self._hold("efficiency", problem.scale * shortfall, 1)[0]
            pull = problem.scale * force / total**2
            kept_pull, self._power_pull = kept_pull - pull * lost, self._power_pull + pull * kept
        self._carrier_pull += 2 * kept_pull * radiated


class _Field:
    """The field of some weights on a block's rows."""

    def __init__(self, block: Block, matrix: Complexes, weights: Complexes) -> None:
        self.block, self.weights, self._matrix = block, weights, matrix
        self._values = matrix @ weights
        self.heights = np.abs(self._values) + _TINY
        self.pull = np.zeros(self.heights.shape)
        """The derivative of the cost in the logarithm of each height."""

    def adjoint(self, factor: Reals | None = None) -> Complexes:
        pull = (self._values * (self.pull / self.heights**2)).T.conj()
        return ((pull if factor is None else pull * factor) @ self._matrix).conj().T


class _SidebandPower:
    """`model.harmonics.sideband_power` as a sum over pairs of edges, which gives its slopes."""

    def __init__(
        self, switching: Switching, matrix: Complexes, swing: Complexes, setting: Setting
    ) -> None:
        self._switching, self._width, self._moving = (
            switching,
            setting.width,
            is_moving(setting.width),
        )
        moving = np.flatnonzero(self._moving)
        edges = setting.centre + setting.width * np.array([[-0.5], [0.5]])
        terms, self._tilts = switching.edge_terms(edges[:, None, :, None] - edges[:, None, moving])
        self._pairs = swing.conj()[:, None] * matrix[:, moving] * swing[moving]
        self._own = np.abs(swing) ** 2 * matrix.diagonal().real
        covariance = terms[0, 0] - terms[0, 1] - terms[1, 0] + terms[1, 1]
        self._parts = np.sum(self._pairs * covariance, axis=1)
        self.value = float(self._parts.sum().real)

    def slopes(self) -> Reals:
        """In width, centre and phase."""
        rise, fall = 2 * np.sum(np.real(self._pairs) * (self._tilts[:, 0] - self._tilts[:, 1]), 2)
        waking = -2 * self._own * self._switching.edge_terms(self._width)[1] * ~self._moving
        return np.array([waking - (rise + fall) / 2, rise - fall, 2 * self._parts.imag])


def _soft_max(values: Reals, sharpness: float) -> tuple[float, Reals]:
    """A norm of high order, and its derivative in logarithms."""
    top = values.max()
    shares = np.exp(np.maximum(sharpness * np.log(values / top), -50))
    total = shares.sum()
    return float(top * total ** (1 / sharpness)), shares / total
