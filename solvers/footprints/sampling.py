"""Woodward and Lawson's method in two dimensions, on a flat or a curved aperture."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...model.arrays.model_array import ModelArray
from ...model.directions import from_uv
from ...model.units import Complexes, Reals
from ..basis import members
from ..classical.beams import beam_sines

_PASSES = 6
_FAINT = 0.25  # of the best response: where elements give less, no sample is taken


class Sampling:
    """Beams a beamwidth apart round `centre`, each with the amplitude `taper` over the elements.

    On a plain grid the beams are orthogonal, and the weights are one sum over the samples
    (Fondevila Gómez 2007, eq. 2.3.2). Curvature, tapers, subarrays and elements' patterns make the
    beams overlap, so there the sum (eqs. 2.4.5 and 2.5.5) is repeated on what the pattern still
    lacks.
    """

    def __init__(self, array: ModelArray, centre: Reals, taper: Reals) -> None:
        self._array, self._centre, ones = array, centre, members(array)
        sizes = ones.sum(axis=0)
        strengths, hubs = ones.T @ taper / sizes, ones.T @ array.positions_wl / sizes[:, None]
        self._controls = ones @ sparse.diags_array(np.sqrt(strengths))
        hubs = hubs[strengths > 0]
        self._counts = np.array([len(np.unique(x.round(3))) for x in hubs.T[:2]])
        self.size_wl = np.ptp(hubs[:, :2], axis=0) * self._counts / np.maximum(self._counts - 1, 1)
        # Phases refer to the middle of the face that looks at the coverage (eq. 2.4.5).
        facing = from_uv(*centre)
        middle = (hubs.min(axis=0) + hubs.max(axis=0)) / 2
        offsets = hubs - middle
        depth = offsets @ facing
        aside = np.linalg.norm(offsets - np.outer(depth, facing), axis=1)
        is_flat = np.ptp(hubs[:, 2]) < 1e-9
        self._origin_wl = middle if is_flat else middle + depth[(aside - depth).argmin()] * facing

    @property
    def points(self) -> Reals:
        """The beams' peaks as rows of (u, v): the visible ones, short of the grating lobes."""
        counts = np.minimum(self._counts, (4 * self.size_wl).astype(int) + 1)
        u, v = (beam_sines(*axis) for axis in zip(counts, self.size_wl / counts, strict=True))
        uv = self._centre + np.reshape(np.meshgrid(u, v), (2, -1)).T
        return uv[np.hypot(*uv.T) < 1]

    def fitter(self, uv: Reals) -> Callable[[Complexes], Complexes]:
        """What takes samples of a pattern at rows of (u, v) to weights that pass through them."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        directions, controls = from_uv(*uv.T), self._controls
        operator, norms = self._array.operator(directions), self._array.response_norm(directions)
        scales = np.where(norms > _FAINT * norms.max(), 1 / np.maximum(norms, 1e-100), 0)
        shift = scales * np.exp(2j * np.pi * directions @ self._origin_wl)
        beams = LinearOperator(
            dtype=complex,
            shape=(len(uv), controls.shape[1]),  # type: ignore
            matvec=lambda x: scales * operator.forward(controls @ x),  # type: ignore
            rmatvec=lambda y: controls.T @ operator.adjoint(scales * y),  # type: ignore
        )
        return lambda samples: (
            controls @ lsqr(beams, shift * samples, btol=1e-2, iter_lim=_PASSES)[0]
        )
