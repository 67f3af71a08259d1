"""The phase over a dish's aperture that gives a coverage the most gain."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.errors import InputError
from ...model.support.parallel_search import is_interrupted
from ...model.units import Complexes, Mask, Reals
from .descent import Point, Problem, Rows, Stage, descend, joined, linear, phasors
from .dish import Dish, Surface
from .optics import Currents
from .targets import Targets

_FIRST = (
    (0.0, Stage(2, 0.1, 8, 1e-3)),
    (0.3, Stage(4, 0.3, 12, 1e-3)),
    (0.6, Stage(12, 1, 15, 1e-3)),
    (1.0, Stage(30, 3, 15, 3e-4)),
)
_LAST = (
    (1.0, Stage(80, 10, 15)),
    (1.0, Stage(200, 30, 15)),
    (1.0, Stage(400, 100, 15)),
    (1.0, Stage(400, 300, 15)),
    (1.0, Stage(400, 300, 10)),
)
"""The share of the polynomial's order that each round may use, and its descent."""
_LEAST_RADIUS_WL = 4.0  # of the wavefront's curvature, under which rays no longer describe it
_BEYOND = 1.1  # the share of the rim's radius out to which curvature counts
_STRAY = 0.2  # how far in (u, v) the rim's rays may land outside the coverage
_SMOOTH = 0.05  # the weight of curvature in the cost


@dataclass(frozen=True, eq=False)
class Shaper:
    """The unknowns are the logarithm of the field that the ripple is centred on, and then the
    radians rms of polynomial phases, orthogonal on the dish, by rising degree up to `order`."""

    dish: Dish
    targets: Targets
    order: int

    def start(self, index: int, random: np.random.Generator) -> tuple[float, Reals | InputError]:
        """The first rounds: the best one's unknowns, or the error if the very first would fold."""
        return self._shape(self._defocused(index, random), _FIRST, exact=False)

    def finish(self, unknowns: Reals) -> Reals:
        """The last rounds, which allow for what physical optics sees and rays do not."""
        unknowns = self._unfolded(unknowns * np.eye(len(unknowns))[0], unknowns)
        found = self._shape(unknowns, _LAST, exact=True)[1]
        return unknowns if isinstance(found, InputError) else found

    def _shape(
        self, unknowns: Reals, rounds: tuple[tuple[float, Stage], ...], exact: bool
    ) -> tuple[float, Reals | InputError]:
        """Optimise the phase, trace the surface, correct the amplitudes, and repeat."""
        found: list[tuple[float, Reals | InputError]] = []
        try:
            field = self.field(unknowns, exact)
            for share, stage in rounds:
                degree = max(round(share * self.order), min(self.order, 2))
                unknowns = np.pad(unknowns, (0, (degree + 1) * (degree + 2) // 2 - len(unknowns)))
                best = descend(self.problem(field, stage), unknowns, stage).unknowns
                unknowns = self._unfolded(unknowns, best) if exact else best
                field, judge = self.field(unknowns, exact), rounds[-1][1]
                found.append((Point(self.problem(field, judge), unknowns, judge).cost, unknowns))
                if is_interrupted():
                    break
        except InputError as folded:
            found.append((np.inf, folded))
        return min(found, key=lambda pair: pair[0])

    def _unfolded(self, here: Reals, there: Reals) -> Reals:
        """`there`, or if its surface would fold, a point on the way whose surface does not."""
        for share in (1, 0.5, 0.2):
            with suppress(InputError):
                unknowns = here + share * (there - here)
                self.surface(unknowns).heights(self.dish.centre[None])  # it traces the whole dish
                return unknowns
        return here

    def surface(self, unknowns: Reals) -> Surface:
        series = self._modes[:, : len(unknowns)] @ unknowns
        return Surface(self.dish, series.reshape(self.order + 1, -1))

    def field(self, around: Reals, exact: bool = False) -> Callable[[Reals], Rows]:
        """The field of eq. 27 as the phase varies, with the amplitudes of the surface `around`.

        If `exact`, its difference there from physical optics is added, as a constant.
        """
        surface, directions = self.surface(around), self.targets.directions
        points, sizes = surface.aperture_field(*self.dish.cells(self._cell_wl))
        modes = 2 * np.pi * self._terms(points[:, :2]) @ self._modes
        slant = np.sqrt(4 * np.pi) * directions @ self.dish.normal
        spectrum, correction = phasors(2 * np.pi * (directions - [0, 0, 1]), points), 0
        spectrum *= slant[:, None].astype(np.float32)

        def field(unknowns: Reals) -> Rows:
            phases = modes[:, : len(unknowns)]
            sources = (sizes * np.exp(-1j * (phases @ unknowns))).astype(np.complex64)

            def jacobian(rows: Mask) -> Complexes:
                slopes = (-1j * sources[:, None] * phases).astype(np.complex64)
                return (spectrum[rows] @ slopes).astype(complex)

            return Rows((spectrum @ sources).astype(complex) + correction, jacobian)

        if exact:
            by_rays = field(around).values
            by_currents = Currents(self.dish, surface.heights, self._cell_wl / 3).field(directions)
            turn = np.exp(1j * np.angle(np.vdot(by_currents, by_rays)))
            correction = turn * by_currents - by_rays
        return field

    def problem(self, field: Callable[[Reals], Rows], stage: Stage) -> Problem:
        bending, (slopes, ends) = self._bending * np.sqrt(_SMOOTH / stage.stiffness), self._straying
        walls, bounds = np.vstack([slopes, bending, -bending]), np.pad(ends, (0, 2 * len(bending)))

        def rows(unknowns: Reals) -> tuple[Rows, Rows]:
            level = linear(np.eye(1, len(unknowns)), unknowns)
            middle = level.mapped(*np.exp([level.values] * 2))
            levels, excesses = self.targets.rows(field(unknowns), middle)
            return levels, joined(excesses, linear(walls[:, : len(unknowns)], unknowns, bounds))

        return rows

    @cached_property
    def _cell_wl(self) -> float:
        """Fine enough for the polynomials, and for the widest angle between two targets."""
        return min(self.dish.diameter_wl / (2 * self.order + 8), 0.7 / (self.targets.span + 1e-9))

    def _terms(self, places: Reals, dx: int = 0, dy: int = 0) -> Reals:
        along_x, along_y = self.dish.polynomials(places, self.order, dx, dy)
        return (along_x[:, :, None] * along_y[:, None]).reshape(len(places), -1)

    @cached_property
    def _modes(self) -> Reals:
        """From the unknowns to the series of the path. The first, a constant, has no part in it."""
        degrees = np.add.outer(*[np.arange(self.order + 1)] * 2).ravel()
        used = np.eye(len(degrees))[:, np.argsort(degrees)[: np.sum(degrees <= self.order)]]
        places, areas = self.dish.cells(self._cell_wl)
        weighted = np.sqrt(areas / areas.sum())[:, None] * self._terms(places) @ used
        modes = used @ np.linalg.inv(np.linalg.qr(weighted, "r")) / (2 * np.pi)
        modes[:, 0] = 0
        return modes

    @cached_property
    def _bending(self) -> Reals:
        """R, for which ‖R @ unknowns‖ is the wavefront's rms curvature times its least radius.

        It is taken a little beyond the rim, where rays cross and a polynomial would run wild.
        """
        (places, areas), centre = self.dish.cells(self._cell_wl), self.dish.centre
        radii_wl = np.maximum(4 * self.dish.depth(places), _LEAST_RADIUS_WL)
        scale = (radii_wl * np.sqrt(areas / areas.sum()))[:, None]
        places = centre + _BEYOND * (places - centre)
        curvatures = [scale * self._terms(places, 2 - dy, dy) @ self._modes for dy in (0, 1, 1, 2)]
        return np.linalg.qr(np.vstack(curvatures)).R

    @cached_property
    def _straying(self) -> tuple[Reals, Reals]:
        """Rows and bounds that keep the rays from the rim near the coverage, on eight sides."""
        phi = np.linspace(0, 2 * np.pi, 48, endpoint=False)
        ways = np.column_stack([np.cos(phi), np.sin(phi)])
        rim, sides = self.dish.centre + self.dish.diameter_wl / 2 * ways, ways[::6]
        slopes = np.stack([self._terms(rim, 1 - dy, dy) @ self._modes for dy in (0, 1)])
        ends = np.max(self.targets.directions[: self.targets.lit, :2] @ sides.T, axis=0)
        return np.vstack([*np.tensordot(sides, slopes, 1)]), np.repeat(ends + _STRAY, len(rim))

    def _defocused(self, index: int, random: np.random.Generator) -> Reals:
        """A wavefront whose rays fan out, or cross over, about as widely as the coverage."""
        flat, (places, areas) = Surface(self.dish, np.zeros((1, 1))), self.dish.cells(self._cell_wl)
        power = flat.aperture_field(places, areas)[1] ** 2 / areas
        across = places - np.average(places, 0, power)
        width_wl = np.sqrt(np.average(across**2, 0, power).mean())
        centre, covariance = self.targets.moments()
        variances, axes = np.linalg.eigh(covariance)
        signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)][index % 4]
        fan = np.sqrt(np.abs(variances)) * signs * random.uniform(0.8, 1.1) / width_wl
        path_wl = across @ centre + (across @ axes) ** 2 @ fan / 2
        basis = self._terms(places) @ self._modes[:, :6]
        unknowns = np.linalg.lstsq(basis, path_wl - np.average(path_wl, 0, areas))[0]
        spread = 4 * np.pi * np.sqrt(np.prod(variances + 1 / (4 * np.pi * width_wl) ** 2))
        unknowns[0] = np.log(2 * np.pi / spread) / 2
        return unknowns
