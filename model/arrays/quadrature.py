"""Integration over the sphere, exact for the pattern of an aperture of known size."""

from collections.abc import Iterator

import numpy as np

from ..directions import Directions, spherical
from ..units import Reals
from .field_sum import blocks

_WIDE_WL = 30  # a flat aperture wider than this both ways is worth the rule of rings
_RINGS = 256  # in one piece, with a sector of each, so that a transform over them stays small


def quadrature(extent_wl: Reals, is_flat: bool = False) -> Iterator[tuple[Directions, Reals]]:
    """Pieces of a Gauss-Legendre rule whose weights sum to 1, for an aperture of that extent.

    The polar axis lies along the longest side, so a long line needs few points round it. Each
    octant has its own panels, so a pattern that stops at the horizon costs no accuracy.
    """
    if is_flat and extent_wl[:2].min() > _WIDE_WL:
        yield from _rings(float(np.linalg.norm(extent_wl)))
        return
    order = np.argsort(extent_wl)
    polar, polar_weights = _rule(2, float(np.linalg.norm(extent_wl)))
    around, around_weights = _rule(4, float(np.linalg.norm(extent_wl[order[:2]])))
    for rows in blocks(len(polar), len(around)):
        sine = np.sin(polar[rows, None])
        directions = np.empty((len(sine), len(around), 3))
        directions[..., order[0]] = sine * np.cos(around)
        directions[..., order[1]] = sine * np.sin(around)
        directions[..., order[2]] = np.cos(polar[rows, None])
        weights = sine * polar_weights[rows, None] * around_weights / (4 * np.pi)
        yield directions.reshape(-1, 3), weights.ravel()


def _rings(diameter_wl: float) -> Iterator[tuple[Directions, Reals]]:
    """A quarter as many points for a flat aperture: each ring round +z has only what it needs.

    Its pattern has no more than 2π·diameter·sin θ periods round a ring, and even steps are exact
    for fewer periods than there are steps.
    """
    theta, theta_weights = _rule(1, diameter_wl)
    for first in range(0, len(theta), _RINGS):
        rings = slice(first, first + _RINGS)
        periods = 2 * np.pi * diameter_wl * np.sin(theta[rings].max())
        count = int(periods + 6 * periods ** (1 / 3)) + 32  # the spectrum's tail falls to 10⁻⁶
        weights = np.sin(theta[rings]) * theta_weights[rings] / (2 * count)
        for phi in np.array_split(np.arange(count) * 360 / count, count // 1024 + 1):
            front = spherical(np.degrees(theta[rings, None]), phi).reshape(-1, 3)
            yield np.vstack([front, front * [1, 1, -1]]), np.tile(np.repeat(weights, len(phi)), 2)


def _rule(quadrants: int, diameter_wl: float) -> tuple[Reals, Reals]:
    """Nodes and weights over whole quadrants, for a power pattern of that diameter."""
    phase = 2 * np.pi * diameter_wl * np.pi / 4  # the most that it turns in half a quadrant
    panels = max(int(np.ceil(phase / 100)), 1)
    nodes, weights = np.polynomial.legendre.leggauss(int(0.55 * phase / panels) + 20)
    half = np.pi / 4 / panels
    centres = half * (2 * np.arange(quadrants * panels) + 1)
    return (centres[:, None] + half * nodes).ravel(), np.tile(half * weights, len(centres))
