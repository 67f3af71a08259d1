"""The usual Python routes, written without beamloop's engine. Tests compare with them too."""

import cvxpy as cp
import numpy as np

from beamloop.model import Goal, ModelArray
from beamloop.model.directions import cut, from_uv


def numpy_sum(positions_wl: np.ndarray, weights: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The array factor by a direct sum, in chunks."""
    rows = directions.reshape(-1, 3)
    chunks = np.array_split(rows, len(rows) * len(weights) // 2**21 + 1)
    field = [np.exp(2j * np.pi * (chunk @ positions_wl.T)) @ weights for chunk in chunks]
    return np.concatenate(field).reshape(directions.shape[:-1])


def line_grid(step_deg: float = 0.1) -> np.ndarray:
    return cut(np.linspace(-90, 90, round(180 / step_deg) + 1))


def plane_grid(side: int = 85) -> np.ndarray:
    u, v = np.meshgrid(*[np.linspace(-1, 1, side)] * 2)
    visible = np.hypot(u, v) <= 1
    return from_uv(u[visible], v[visible])


def plain_cvxpy(positions_wl: np.ndarray, goal: Goal, grid: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights of isotropic elements, and the optimum in dB, from Clarabel on the whole grid."""

    def steering(directions: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * directions @ positions_wl.T)

    w = cp.Variable(len(positions_wl), complex=True)
    rules, free = [steering(goal.beam) @ w == 1], []
    rules += [steering(null) @ w == 0 for null in goal.nulls]
    for region in goal.sidelobes:
        field = cp.abs(steering(grid[region.contains(grid, goal.beam)]) @ w)
        if region.level_db is None:
            free.append(field)
        else:
            rules.append(field <= 10 ** (region.level_db / 20))
    if goal.max_loss_db is not None:
        rules.append(cp.norm(w) <= 10 ** (goal.max_loss_db / 20) / len(positions_wl) ** 0.5)
    if free:
        cost = cp.max(cp.hstack(free))
    else:
        distance = np.linalg.norm(positions_wl[:, None] - positions_wl, axis=-1)
        cost = cp.norm(np.linalg.cholesky(np.sinc(2 * distance)).T @ w)
    problem = cp.Problem(cp.Minimize(cost), rules)
    problem.solve(solver=cp.CLARABEL)
    return w.value, 20 * np.log10(problem.value)


def tseng_cheng(side: int, beyond: float, goal: Goal, positions_wl: np.ndarray) -> np.ndarray:
    """Chebyshev weights for a square half-wave grid, steered, with the goal's nulls projected out.

    The pattern is T(x₀ cos(πu/2) cos(πv/2)), and x₀ puts the main lobe's edge at `beyond`.
    """
    half = np.pi * np.arange(side) / side  # half of the phase step from element to element
    argument = np.outer(np.cos(half), np.cos(half)) / np.cos(np.pi * beyond / 2)
    samples = np.polynomial.chebyshev.chebval(argument, np.eye(side)[-1])
    transform = np.exp(-2j * np.outer(np.arange(side) - (side - 1) / 2, half))
    taper = np.real(transform @ samples @ transform.T).ravel()
    weights = taper * np.exp(-2j * np.pi * positions_wl @ goal.beam)
    nulls = np.exp(2j * np.pi * goal.nulls @ positions_wl.T)
    return weights - np.linalg.pinv(nulls) @ (nulls @ weights)


def swept_levels_db(
    array: ModelArray,
    goal: Goal,
    weights: np.ndarray,
    grid: np.ndarray,
    frequencies_hz: np.ndarray | list[None],
    scans_deg: np.ndarray | list[None],
) -> np.ndarray:
    """The level of each null, of a difference pattern's axis, and of each region, by a plain sum.

    It is (levels, frequencies, scan angles). `grid` should hold the regions' fixed edges.
    """

    def response(directions: np.ndarray, frequency_hz: float | None = None) -> np.ndarray:
        ratio = frequency_hz / array.frequency_hz if frequency_hz and array.frequency_hz else 1.0
        rows = directions.reshape(-1, 3)
        fields = array.element.scaled(ratio).response(rows, array.rotations, "co")
        fields = fields * np.exp(2j * np.pi * ratio * rows @ array.positions_wl.T)
        if array.coupling is not None:
            fields = fields @ array.coupling.matrix(frequency_hz or array.frequency_hz)
        return fields.reshape(*directions.shape[:-1], -1)

    beams = np.array([goal.beam if angle is None else cut(angle) for angle in scans_deg])
    turn = response(goal.beam) * response(beams).conj()
    if array.subarrays is not None:
        turn = turn @ (array.subarrays[:, None] == array.subarrays)
    drives = weights * np.exp(1j * np.angle(turn + 0.0))
    error_db = -np.inf if goal.weight_error_db is None else goal.weight_error_db
    blur = 10 ** (error_db / 20) * np.linalg.norm(weights)
    around = np.array([0, np.pi]) if array.is_cut else np.linspace(0, 2 * np.pi, 91)
    masks = [np.array([area.contains(grid, beam) for beam in beams]) for area in goal.sidelobes]

    def at(frequency_hz: float | None) -> np.ndarray:
        def heights(directions: np.ndarray, sign: int = 1) -> np.ndarray:
            rows = response(directions, frequency_hz)
            fields = drives @ rows.T if rows.ndim == 2 else np.einsum("sdn,sn->sd", rows, drives)
            return np.abs(fields) + sign * blur * np.linalg.norm(rows, axis=-1)

        reference = heights(beams[:, None] if goal.is_aimed else grid, -1).max(axis=1)
        tops = [heights(null[None])[:, 0] for null in goal.nulls]
        tops += [heights(beams[:, None])[:, 0]] if goal.difference else []
        everywhere = heights(grid)
        for area, mask in zip(goal.sidelobes, masks, strict=True):
            rim = (beams[:, :2] @ [1, 1j])[:, None] + (area.beyond or 0) * np.exp(1j * around)
            rim = from_uv(rim.real, rim.imag)
            on_rim = heights(rim) * area.contains(rim, beams.T[..., None])
            tops.append(np.maximum((everywhere * mask).max(axis=1), on_rim.max(axis=1)))
        return np.array(tops) / np.maximum(reference, 1e-15)

    levels = np.stack([at(frequency_hz) for frequency_hz in frequencies_hz], axis=1)
    return 20 * np.log10(levels + 1e-15)
