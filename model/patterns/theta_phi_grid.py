"""Samples on a grid of θ and φ, as simulators export them, or on a few planes of constant φ.

Such samples crowd at the poles, where the nearest ones all lie on one ring.
"""

from typing import Self

import numpy as np

from ..directions import Directions, phi_of, theta_of
from ..units import Complexes, Integers, Mask, Reals

_WIDEST_DEG = 30.5  # meridians further apart say nothing of what lies between them


class Meridians:
    """`index[ring, meridian]` is a sample's number. A pole is a ring of one sample."""

    def __init__(self, theta_deg: Reals, phi_deg: Reals, index: Integers) -> None:
        self._theta_deg = theta_deg
        self._index = index
        self._phi_deg = np.concatenate([phi_deg - 360, phi_deg, phi_deg + 360, phi_deg + 720])
        self._bridged = np.diff(self._phi_deg) < _WIDEST_DEG
        self._reach_deg = float(np.median(np.diff(theta_deg))) / 2 + 1e-6

    @classmethod
    def of(cls, directions: Directions) -> Self | None:
        """None if these distinct directions fill no such grid."""
        theta, phi = np.round(theta_of(directions), 4), np.round(phi_of(directions), 4) % 360
        polar = (theta == 0) | (theta == 180)
        rings, ring = np.unique(theta, return_inverse=True)
        meridians, meridian = np.unique(phi[~polar], return_inverse=True)
        filled = np.sum(~polar) + len(meridians) * np.sum(polar)
        if min(len(rings), len(meridians)) < 2 or filled != len(rings) * len(meridians):
            return None
        index = np.full((len(rings), len(meridians)), -1)
        index[ring[~polar], meridian] = np.flatnonzero(~polar)
        index[ring[polar]] = np.flatnonzero(polar)[:, None]
        return cls(rings, meridians, index) if index.min() >= 0 else None

    @property
    def planes_deg(self) -> list[float]:
        """The φ of each plane, if they are too far apart to make a surface."""
        return [] if self._bridged.any() else np.unique(self._phi_deg % 180).tolist()

    def neighbours(self) -> Integers:
        """Each sample's own number, and those of eight round it."""
        rings, count = self._index.shape
        ring, meridian = np.indices(self._index.shape)
        beside = [meridian]
        for side in (-1, 1):
            bridged = self._bridged[count + meridian + min(side, 0)]
            beside.append(np.where(bridged, meridian + side, meridian) % count)
        around = [
            self._index[np.clip(ring + up, 0, rings - 1), m] for up in (0, -1, 1) for m in beside
        ]
        found = np.empty((self._index.max() + 1, 9), int)
        found[self._index] = np.stack(around, axis=-1)
        for pole, next_ring in ((0, 1), (-1, -2)):
            if self._theta_deg[pole] in (0, 180):
                found[self._index[pole, 0], 1:] = self._index[next_ring, np.arange(8) * count // 8]
        return found

    def areas(self) -> Reals | None:
        """Each sample's weight in an integral over the sphere, if even rings run from pole to pole.

        Clenshaw and Curtis's rule in θ is exact for every cos kθ that the rings can tell apart.
        """
        rings, count = self._index.shape
        if not np.allclose(self._theta_deg, np.linspace(0, 180, rings), atol=1e-3):
            return None
        even = np.arange(0, rings, 2)
        moments = np.where((even == 0) | (even == rings - 1), 1, 2) / (1 - even**2)
        along = np.cos(np.outer(np.radians(self._theta_deg), even)) @ moments
        along[[0, -1]] /= 2
        across = np.gradient(self._phi_deg)[count : 2 * count]
        return np.bincount(self._index.ravel(), np.outer(along, across).ravel())

    def _place(self, directions: Directions) -> tuple[Reals, Integers, Integers]:
        """Each direction's φ, the meridian before it, and the nearest one."""
        phi = phi_of(directions) % 360
        phi = np.where(phi < self._phi_deg[self._index.shape[1]], phi + 360, phi)
        before = np.searchsorted(self._phi_deg, phi, side="right") - 1
        is_past_midway = 2 * phi > self._phi_deg[before] + self._phi_deg[before + 1]
        return phi, before, np.where(is_past_midway, before + 1, before)

    def covers(self, directions: Directions) -> Mask:
        theta = theta_of(directions)
        phi, before, nearest = self._place(directions)
        aside = np.abs(phi - self._phi_deg[nearest]) * np.sin(np.radians(theta))
        low, high = self._theta_deg[[0, -1]] + self._reach_deg * np.array([-1, 1])
        return (
            (theta >= low) & (theta <= high) & (self._bridged[before] | (aside <= self._reach_deg))
        )

    def interpolate(self, values: Complexes, directions: Directions) -> Complexes:
        """Cubic along the meridians, and across those that are near enough to each other."""
        theta = theta_of(directions)
        phi, before, nearest = self._place(directions)
        size = min(4, len(self._theta_deg))
        first = np.clip(np.searchsorted(self._theta_deg, theta) - 2, 0, len(self._theta_deg) - size)
        rings, meridians = first[:, None] + np.arange(size), before[:, None] + np.arange(-1, 3)
        along = _lagrange(self._theta_deg[rings], theta)
        across = _lagrange(self._phi_deg[meridians], phi)
        at_edge = ~self._bridged[meridians[:, :3]].all(axis=1)
        alone = ~self._bridged[before]
        across[at_edge] = 0
        across[at_edge, 1:3] = _lagrange(self._phi_deg[meridians[at_edge, 1:3]], phi[at_edge])
        across[alone] = meridians[alone] == nearest[alone, None]
        index = self._index[rings[:, :, None], meridians[:, None] % self._index.shape[1]]
        shares = along[:, :, None] * across[:, None]
        terms = (shares[:, i, j, None] * values[index[:, i, j]] for i, j in np.ndindex(size, 4))
        return sum(terms, np.zeros(1))


def _lagrange(nodes: Reals, at: Reals) -> Reals:
    """The share of each node in the polynomial through them all, (points, nodes)."""
    own = np.eye(nodes.shape[1], dtype=bool)
    gaps = np.where(own, 1, nodes[:, :, None] - nodes[:, None])
    factors = (at[:, None] - nodes)[:, None] / gaps
    return np.where(own, 1, factors).prod(axis=2)
