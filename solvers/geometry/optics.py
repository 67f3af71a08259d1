"""The far field of a reflector by physical optics. It knows the surface, and nothing of rays."""

from collections.abc import Callable

import numpy as np

from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, frames, from_uv
from ...model.elements import Cosine
from ...model.hardware.excitation import Excitation
from ...model.units import Complexes, Reals, db
from .dish import Dish, with_slopes

FORWARD = Cosine(0)
"""The element of a dish's lattice: the same all over the front, and nothing behind."""

_CELL_WL = 0.5
_FRINGE_WL = 4.0  # of lattice beyond the last ray, for the field diffracted at the rim


class Currents:
    """J = 2 n × H on a surface z = `heights`(x, y), lit by a feed that is polarised along y.

    They are scaled so that the square of their far field is the gain, spillover included.
    """

    def __init__(
        self, dish: Dish, heights: Callable[[Reals], Reals], cell_wl: float = _CELL_WL
    ) -> None:
        places, areas = dish.cells(min(max(cell_wl, _CELL_WL), dish.diameter_wl / 40))
        z, along_x, along_y = with_slopes(heights, places)
        points = np.column_stack([places, z])
        distance = np.linalg.norm(points, axis=1)
        rays, normals = points / distance[:, None], np.column_stack([-along_x, -along_y, 0 * z + 1])
        wave = areas * dish.feed_field(rays) * np.exp(-2j * np.pi * distance) / distance
        feed = np.column_stack([[1, 0, 0], np.cross(dish.feed_axis, [1, 0, 0]), dish.feed_axis])
        magnetic = np.cross(rays, frames(rays @ feed)[..., 1] @ feed.T)
        self._currents = wave[:, None] * np.cross(normals, magnetic)
        self.points = points
        """Where the currents flow: the middle of each cell."""

    def gain_dbi(self, directions: Directions) -> Reals:
        return db(self.field(directions))

    def field(self, directions: Directions) -> Complexes:
        """Co-polar by Ludwig's third definition, from all three components of the currents."""
        import finufft

        sources, targets = (2 * np.pi * self.points).T.copy(), directions.reshape(-1, 3).T.copy()
        options = {"eps": 1e-6, "isign": 1, "nthreads": 1, "upsampfac": 1.25}
        plan = finufft.Plan(3, 3, **options)
        plan.setpts(*sources, *targets)
        field = np.stack([plan.execute(part.copy()) for part in self._currents.T], axis=-1)
        return np.sum(field.reshape(directions.shape) * frames(directions)[..., 1], axis=-1)

    def as_array(self, reach: float) -> tuple[ModelArray, Excitation]:
        """A flat lattice across the middle of the dish, whose pattern is the dish's.

        Its weights are the inverse transform of the far field. They hold out to 45°, or to a sin θ
        of `reach` if that is more, and beyond that the pattern fades.
        """
        middle = (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        width_wl, _, depth_wl = np.ptp(self.points, axis=0)
        reach = float(np.clip(reach, 0.5**0.5, 0.95))
        end = (1 + reach) / 2
        radius_wl = (width_wl + depth_wl * end / np.sqrt(1 - end**2)) / 2 + _FRINGE_WL
        count = 2 * int(radius_wl / _CELL_WL) + 1
        u, v = np.meshgrid(*[np.fft.fftfreq(count, _CELL_WL)] * 2, indexing="ij")
        fade = np.sin(np.pi / 2 * np.clip((end - np.hypot(u, v)) / (end - reach), 0, 1)) ** 2
        directions, spectrum = from_uv(u[fade > 0], v[fade > 0]), fade.astype(complex)
        spectrum[fade > 0] *= self.field(directions) * np.exp(-2j * np.pi * directions @ middle)
        weights = np.fft.fftshift(np.fft.fft2(spectrum, norm="forward")).ravel()
        steps_wl = _CELL_WL * (np.arange(count) - count // 2)
        places = np.stack(np.meshgrid(steps_wl, steps_wl, [0], indexing="ij"), -1).reshape(-1, 3)
        kept = np.linalg.norm(places, axis=1) <= radius_wl
        return ModelArray(places[kept], FORWARD), Excitation(weights[kept])
