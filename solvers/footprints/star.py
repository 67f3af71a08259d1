"""A coverage as the radial methods see it: a centre, and the distance to its edge all round."""

from dataclasses import dataclass

import numpy as np

from ...model.errors import InputError
from ...model.goals.goal import Coverage
from ...model.goals.outline import Polygon
from ...model.units import Reals

_AZIMUTHS = np.linspace(0, 2 * np.pi, 360, endpoint=False)
_HIDDEN = 0.02  # how much of its area an outline may gain as the bays behind its capes are filled
_CENTRES = 13  # along each side of the grid on which a centre is sought
_CURE = 'use the method "shaped"'


@dataclass(frozen=True, eq=False)
class Star:
    """An outline in (u, v) whose whole edge can be seen from `centre`."""

    centre: Reals
    reach: Reals
    """The distance to the edge at evenly spaced azimuths."""

    @classmethod
    def of(cls, coverage: Coverage | None) -> "Star":
        if coverage is None:
            raise InputError(
                "this method shapes a footprint: give the goal a coverage, or use the method "
                '"circular-taylor" for a pencil beam'
            )
        if coverage.contour != "flat":
            raise InputError(f"this method gives a flat top, and no other contour: {_CURE}")
        inner, theta_deg = coverage.inner, coverage.theta_deg
        if not (coverage.outer or coverage.angle_deg or coverage.beyond):
            if inner and not theta_deg:
                return cls._of_rings(inner.rings)
            if theta_deg and not inner and theta_deg[0] == 0 < theta_deg[1] < 90:
                return cls(np.zeros(2), np.full(len(_AZIMUTHS), np.sin(np.radians(theta_deg[1]))))
        raise InputError(
            "this radial method takes a coverage that is inside one outline, or a cap such as "
            f"theta = [0, 15]: for any other {_CURE}"
        )

    @classmethod
    def _of_rings(cls, rings: list[Reals]) -> "Star":
        import shapely

        if len(rings) > 1:
            raise InputError(
                "this radial method cannot take an outline with islands or holes: join them with "
                f"a margin, or {_CURE}"
            )
        size = np.ptp(rings[0], axis=0).min()
        outline = shapely.Polygon(rings[0]).simplify(size / 2000)
        shore, middle = shapely.get_coordinates(outline), shapely.get_coordinates(outline.centroid)
        u, v = np.linspace(shore.min(axis=0), shore.max(axis=0), _CENTRES).T
        centres = np.vstack([middle, np.reshape(np.meshgrid(u, v), (2, -1)).T])
        centres = centres[shapely.contains_xy(outline.buffer(-size / 100), centres)]
        for centre in centres[np.argsort(np.hypot(*(centres - middle).T))]:
            reach = _farthest_crossings(shore - centre)
            if np.pi * np.mean(reach**2) <= (1 + _HIDDEN) * outline.area:
                return cls(centre, reach)
        raise InputError(
            "this radial method needs a star-shaped outline, whose whole edge can be seen from one "
            f"point inside it, and this one has bays that cannot: fill them in, or {_CURE}"
        )

    @property
    def edge(self) -> Reals:
        """Rows of (u, v) round the outline, from its centre."""
        return self.reach[:, None] * _headings()

    def radius(self, uv: Reals) -> Reals:
        """The distance of rows of (u, v) from the centre, in units of the edge's that way."""
        u, v = (uv - self.centre).T
        return np.hypot(u, v) / np.interp(np.arctan2(v, u), _AZIMUTHS, self.reach, period=2 * np.pi)

    def grown(self, margins: Reals) -> "Star":
        """With a margin that is `margins` wide along u and along v."""
        import shapely

        wider = shapely.Polygon(self.edge / margins).buffer(1, quad_segs=6)
        return Star(
            self.centre, _farthest_crossings(margins * shapely.get_coordinates(wider.exterior))
        )

    def polygon(self, tolerance: float) -> Polygon:
        """The outline, with as few corners as keep it within `tolerance`."""
        import shapely

        outline = shapely.Polygon(self.centre + self.edge).simplify(tolerance)
        return tuple(map(tuple, shapely.get_coordinates(outline).tolist()))

    def beamwidths(self, size_wl: Reals) -> Reals:
        """How many beamwidths of an aperture of that size lie between the centre and the edge."""
        return np.hypot(*(self.edge * size_wl).T)


def _headings() -> Reals:
    return np.column_stack([np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)])


def _farthest_crossings(shore: Reals) -> Reals:
    """How far out each ray from the origin last crosses a closed line."""
    headings = _headings()
    along, aside = headings @ shore.T, headings @ [shore[:, 1], -shore[:, 0]]
    crosses = (aside[:, :-1] > 0) != (aside[:, 1:] > 0)
    share = aside[:, :-1] / np.where(crosses, -np.diff(aside), 1)
    return np.max(crosses * (along[:, :-1] + share * np.diff(along)), axis=1)
