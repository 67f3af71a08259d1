"""Concentric rings of equally fed elements: their pattern and their limits, as the radii vary."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.units import Mask, Reals
from .descent import Rows, linear

_TABLE_STEP = 0.05


@dataclass(frozen=True, eq=False)
class Rings:
    """The rings of an array. The unknowns are gaps: one a ring, or two an annular group.

    The rings of a group are evenly spaced, and it has a gap of its own before the first.
    """

    array: ModelArray
    spacing_wl: float
    max_radius_wl: float | None = None
    groups: int | None = None

    def __post_init__(self) -> None:
        if self.groups is not None and not 1 <= self.groups <= len(self.counts):
            raise InputError(f"groups should be from 1 to the {len(self.counts)} rings")
        least_wl = self.least_radius_wl
        if self.max_radius_wl is not None and self.max_radius_wl < least_wl - 1e-9:
            raise InputError(
                f"{len(self.counts)} rings at min_spacing = {self.spacing_wl:g} reach a radius of "
                f"at least {least_wl:.4g} λ, over max_radius = {self.max_radius_wl:g}: "
                "raise it, or lower the spacing or the count"
            )

    @cached_property
    def _members(self) -> tuple[Reals, Reals]:
        """Each element's place as x + jy, and its ring; the centre, if it is filled, is −1."""
        places = self.array.positions_wl[:, :2] @ [1, 1j]
        order = np.argsort(np.abs(places))
        ring = np.empty(len(places), int)
        ring[order] = np.cumsum(np.diff(np.abs(places[order]), prepend=0) > 1e-6) - 1
        for index in range(max(ring.max(), 0) + 1):
            angles = np.sort(np.angle(places[ring == index]))
            if len(angles) < 2 or np.abs(np.diff(angles) - 2 * np.pi / len(angles)).max() > 1e-4:
                raise InputError(
                    'this method moves rings of evenly spread elements: use layout = "rings"'
                )
        return places, ring

    @cached_property
    def counts(self) -> Reals:
        return np.bincount(self._members[1] + 1)[1:]

    @cached_property
    def _gaps(self) -> Reals:
        """Which unknown is the gap inside each ring: ones in (rings, unknowns)."""
        number = len(self.counts)
        group = np.arange(number) * (self.groups or number) // number
        label = 2 * group + (np.diff(group, prepend=-1) == 0)
        return (label[:, None] == np.unique(label)).astype(float)

    @cached_property
    def _sums(self) -> Reals:
        return np.cumsum(self._gaps, axis=0)

    def radii(self, unknowns: Reals) -> Reals:
        return self._sums @ unknowns

    def nearest(self, radii_wl: Reals) -> Reals:
        """The unknowns that come closest to these radii."""
        return np.linalg.lstsq(self._sums, radii_wl)[0]

    def placed(self, unknowns: Reals) -> ModelArray:
        places, ring = self._members
        moved = np.exp(1j * np.angle(places)) * np.append(self.radii(unknowns), 0)[ring]
        return replace(
            self.array, positions_wl=np.stack([np.real(moved), np.imag(moved), 0 * ring], 1)
        )

    @cached_property
    def _spacings(self) -> tuple[Reals, Reals]:
        """Rows and bounds that keep the spacing between the rings, and round each of them."""
        least_wl = self.spacing_wl / (2 * np.sin(np.pi / self.counts))
        across = self._gaps[int(self._members[1].min() >= 0) :]  # an empty centre needs no gap
        bounds = np.append(np.full(len(across), self.spacing_wl), least_wl)
        return -np.vstack([across, self._sums]), -bounds

    @cached_property
    def tightest(self) -> Reals:
        from scipy.optimize import linprog

        return linprog(self._sums[-1], *self._spacings).x

    @property
    def least_radius_wl(self) -> float:
        """Of the outermost ring, with all as close as they may stand."""
        return float(self.radii(self.tightest)[-1])

    def excesses(self, unknowns: Reals) -> Rows:
        rows, bounds = self._spacings
        if self.max_radius_wl is not None:
            rows, bounds = np.vstack([rows, self._sums[-1]]), np.append(bounds, self.max_radius_wl)
        return linear(rows, unknowns, bounds)

    def settle(self, unknowns: Reals) -> Reals:
        """The first point that keeps every limit, on the way to one that is well inside them."""
        room = (self.max_radius_wl or np.inf) / self.least_radius_wl
        inner = self.tightest * min((1 + room) / 2, 2)
        here, there = (self.excesses(point).values for point in (unknowns, inner))
        shares = here[here > 0] / np.maximum(here - there, here)[here > 0]
        return unknowns + shares.max(initial=0) * (inner - unknowns)

    def mean_factor(self, unknowns: Reals, offsets: Reals) -> Rows:
        """The array factor at these distances from the beam in (u, v), averaged round the beam.

        A ring of N elements gives N J₀(z), with z = 2π × radius × offset.
        """
        from scipy.special import j0, j1

        arguments = 2 * np.pi * offsets[:, None] * self.radii(unknowns)
        total = j0(arguments) @ self.counts + np.sum(self._members[1] < 0)
        return self._shares(total, offsets, lambda rows: -j1(arguments[rows]))

    def variation(self, unknowns: Reals, offsets: Reals) -> Rows:
        """The most that it varies round the beam: Σ 2N |J_N(z)|, nothing until a z nears its N."""
        arguments = 2 * np.pi * offsets[:, None] * np.abs(self.radii(unknowns))
        sizes, slopes = np.zeros_like(arguments), np.zeros_like(arguments)
        for ring in np.flatnonzero(arguments.max(axis=0) > _onset(self.counts)):
            sizes[:, ring], slopes[:, ring] = _ripple(self.counts[ring], arguments[:, ring])
        return self._shares(sizes @ self.counts, offsets, slopes.__getitem__)

    def highest_factor(self, unknowns: Reals, offsets: Reals) -> Rows:
        mean, variation = self.mean_factor(unknowns, offsets), self.variation(unknowns, offsets)
        size = mean.scaled(np.sign(mean.values))
        return Rows(
            size.values + variation.values,
            lambda rows: size.jacobian(rows) + variation.jacobian(rows),
        )

    def _shares(self, total: Reals, offsets: Reals, slopes: Callable[[Mask], Reals]) -> Rows:
        """A sum over the elements as a share of the beam's, from each ring's derivative in z."""

        def jacobian(rows: Mask) -> Reals:
            return 2 * np.pi * offsets[rows, None] * (slopes(rows) * self.counts) @ self._sums

        return Rows(total, jacobian).scaled(1 / len(self.array))


def _onset(order: Reals) -> Reals:
    """The z below which J_order(z) is under about 10⁻⁴."""
    return order - 3.5 * np.cbrt(order)


def _ripple(order: int, arguments: Reals) -> tuple[Reals, Reals]:
    """2 |J_order| and its derivative, by interpolation."""
    index, within = np.divmod(arguments / _TABLE_STEP, 1)
    index = np.minimum(index, 2**16 - 2).astype(int)
    table = _table(int(order), 1 << int(index.max() + 1).bit_length())
    rise = table[index + 1] - table[index]
    return table[index] + within * rise, rise / _TABLE_STEP


@lru_cache(maxsize=512)
def _table(order: int, size: int) -> Reals:
    from scipy.special import jv

    arguments, table = _TABLE_STEP * np.arange(size), np.zeros(size)
    felt = arguments > _onset(np.array(order))
    table[felt] = 2 * np.abs(jv(order, arguments[felt]))
    return table
