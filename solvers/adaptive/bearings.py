"""How many sources there are, and where."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import Bearing, Directions, angle_of, phi_of, theta_of, toward
from ...model.errors import InputError, note
from ...model.patterns.pattern import Pattern
from ...model.support.toml_tables import unknown
from ...model.units import Complexes, Reals
from .sky import Score, Sky
from .snapshots import checked, covariance, regular

ESTIMATORS = ("music", "capon", "bartlett")
_GOOD_FIT = 3.0  # the misfit of right bearings on an exact array is about 1
_SURE = 2.5  # an eigenvalue over the noise that unequal receivers alone do not give


@dataclass(frozen=True, eq=False)
class Sources:
    """What `find_sources` found, in order of angle.

    Attributes
    ----------
    directions
        A unit vector towards each source, (sources, 3).
    bearings_deg
        The same as a signed angle for an array that looks in one cut, and else as (θ, φ).
    powers
        Of each source, at an element whose response is 1, in the samples' units squared.
    noise_power
        At one element, in the same units.
    spectrum
        The estimator's spectrum, as a magnitude.
    smoothing
        The number of subarrays that were averaged.
    """

    directions: Directions
    bearings_deg: list[Bearing]
    powers: Reals
    noise_power: float
    spectrum: Pattern
    smoothing: int


def count_sources(covariance: ArrayLike, snapshots: int) -> int:
    """Wax and Kailath's (1985) minimum description length, from that many snapshots."""
    matrix = np.atleast_2d(covariance)
    powers = np.linalg.eigvalsh(regular(matrix, np.ones(len(matrix), bool)))
    size = len(powers)
    lengths = [
        snapshots * len(noise) * (np.log(noise.mean()) - np.log(noise).mean())
        + count * (2 * size - count) * np.log(snapshots) / 2
        for count, noise in ((count, powers[: size - count]) for count in range(size))
    ]
    return int(np.argmin(lengths))


def find_sources(
    array: Array,
    snapshots: ArrayLike,
    estimator: str = "music",
    *,
    count: int | None = None,
    smoothing: int | None = None,
    near_deg: Bearing = 0.0,
) -> Sources:
    """Estimate the bearings and the powers of the sources that an array hears.

    Parameters
    ----------
    array
        The array that took the samples.
    snapshots
        Complex samples, (elements, samples), with at least as many samples as elements.
    estimator
        "bartlett", aᴴRa; "capon", 1 / aᴴR⁻¹a; or "music", 1 / ‖Eₙᴴa‖² (Schmidt 1986), whose peaks
        are taken one at a time with the earlier ones projected out (Mosher and Leahy 1999).
    count
        How many sources there are. By default they are counted (Wax and Kailath 1985).
    smoothing
        The number of shifted subarrays of an even line that are averaged, forwards and backwards
        (Pillai and Kwon 1989). Echoes of one source need it. By default it is used if it alone
        explains the samples.
    near_deg
        Of bearings that the array confuses, the one nearest to this is given.

    Returns
    -------
    Sources
        Their bearings and powers, the noise and the spectrum.
    """
    if estimator not in ESTIMATORS:
        raise InputError(unknown("estimator", estimator, ESTIMATORS))
    x = checked(snapshots, len(array))
    whole, near = covariance(x), toward(near_deg)
    matrix = regular(whole, array.live)
    finder = _Finder(array, whole, x.shape[1], near, smoothing or 1)
    found = count if count is not None else finder.count()
    if smoothing is None and _is_even_line(array) and len(array) > 3:
        rank = count_sources(matrix, x.shape[1])
        if rank and finder.misfit(found, rank) > _GOOD_FIT:
            smoother = _Finder(array, whole, x.shape[1], near, len(array) // 4 + 1)
            more = count if count is not None else smoother.count()
            fits = rank < more < smoother.size and smoother.misfit(more, rank) < _GOOD_FIT
            if fits:
                note("some sources are echoes of one another, so the covariance was smoothed")
                finder, found = smoother, more
    return finder.sources(estimator, found)


class _Finder:
    """The estimators on one covariance, smoothed over that many subarrays."""

    def __init__(
        self, array: Array, whole: Complexes, snapshots: int, near: Directions, smoothing: int
    ) -> None:
        self._array, self._snapshots, self._smoothing = array, snapshots, smoothing
        self._whole = whole[np.ix_(array.live, array.live)]
        part, self._matrix = (
            (array, self._whole) if smoothing == 1 else _smoothed(array, whole, smoothing)
        )
        self._sky, self.size = Sky(part, near), len(self._matrix)
        powers, vectors = np.linalg.eigh(self._matrix)
        self._powers, self._vectors = powers[::-1], vectors[:, ::-1]
        self._found: dict[int, Directions] = {}

    def count(self) -> int:
        """By description length, less the faint eigenvalues that no bearing accounts for."""
        count = count_sources(self._matrix, self._snapshots)
        while count:
            is_sure = self._powers[count - 1] > self._sure() * self._powers[count:].mean()
            if is_sure or (self._smoothing == 1 and self.misfit(count, count) < _GOOD_FIT):
                break
            count -= 1
        return count

    def _sure(self) -> float:
        """Few snapshots spread the noise's eigenvalues too (Marchenko and Pastur 1967)."""
        return _SURE * (1 + (self.size / self._snapshots) ** 0.5) ** 2

    def misfit(self, count: int, rank: int) -> float:
        """How much of the signal subspace MUSIC's bearings leave out, over what noise would.

        It is Viberg and Ottersten's (1991) weighted subspace fit, for each degree of freedom.
        """
        powers, vectors = np.linalg.eigh(self._whole)
        noise, size = powers[:-rank].mean(), len(powers)
        signal = vectors[:, -rank:] * (powers[-rank:] - noise) / np.sqrt(powers[-rank:])
        basis = np.linalg.qr(self._responses(self._music(count)).T)[0]
        left = signal - basis @ (basis.conj().T @ signal)
        freedom = max(rank * (size - count) - count / 2, 0.5)
        return float(self._snapshots * np.vdot(left, left).real / noise / freedom)

    def _responses(self, directions: Directions) -> Complexes:
        return self._array.response(directions)[:, self._array.live]

    def _music(self, count: int) -> Directions:
        if not 0 <= count < self.size:
            raise InputError(f"{self.size} elements can find 0 to {self.size - 1} sources")
        if count not in self._found:
            found = np.zeros((0, 3))
            for _ in range(count):
                known = np.linalg.qr(self._sky.raw_responses(found).T)[0]
                score = _beside(known, self._vectors[:, :count])
                found = np.vstack([found, self._sky.peaks(score, 1)])
            self._found[count] = found
        return self._found[count]

    def _score(self, estimator: str, count: int) -> Score:
        scales = {
            "bartlett": self._powers,
            "capon": 1 / self._powers,
            "music": np.arange(self.size) >= count,
        }[estimator]

        def score(responses: Complexes) -> Reals:
            form = np.abs(responses @ self._vectors.conj()) ** 2 @ scales
            return form if estimator == "bartlett" else 1 / np.maximum(form, 1e-300)

        return score

    def sources(self, estimator: str, count: int) -> Sources:
        score, directions = self._score(estimator, count), self._music(count)
        if estimator != "music" and count:
            directions = self._sky.peaks(score, count)
        directions = directions[np.argsort(angle_of(directions))]
        noise = float(self._powers[count:].mean())
        unmix = np.linalg.pinv(self._responses(directions).T)
        signal = self._whole - noise * np.eye(len(self._whole))
        powers = np.maximum(np.sum(unmix @ signal * unmix.conj(), axis=1).real, 1e-6 * noise)
        bearings: list[Bearing] = [
            float(angle_of(one))
            if self._array.is_cut
            else (float(theta_of(one)), float(phi_of(one)))
            for one in directions
        ]
        spectrum = Pattern(self._sky.directions, np.sqrt(self._sky.spectrum(score)), "computed")
        return Sources(directions, bearings, powers, noise, spectrum, self._smoothing)


def _beside(known: Complexes, signal: Complexes) -> Score:
    """MUSIC's score in the space that the known sources leave."""

    def without(vectors: Complexes) -> Complexes:
        return vectors - known @ (known.conj().T @ vectors)

    basis = np.linalg.svd(without(signal), full_matrices=False)[0]
    basis = basis[:, : signal.shape[1] - known.shape[1]]

    def score(responses: Complexes) -> Reals:
        left = without(responses.T)
        inside = np.sum(np.abs(basis.conj().T @ left) ** 2, axis=0)
        return inside / np.maximum(np.sum(np.abs(left) ** 2, axis=0), 1e-4)

    return score


def _is_even_line(array: Array) -> bool:
    if not isinstance(array, ModelArray) or array.coupling or array.rotations is not None:
        return False
    steps = np.diff(array.positions_wl, axis=0)
    return bool(array.live.all() and np.allclose(steps, steps[:1], atol=1e-6))


def _smoothed(array: Array, matrix: Complexes, subarrays: int) -> tuple[Array, Complexes]:
    """One subarray, and the mean covariance of them all with each channel's gain divided out."""
    if not _is_even_line(array):
        raise InputError("smoothing needs an evenly spaced line of like elements, all of them on")
    if not 1 <= subarrays < len(array):
        raise InputError(f"smoothing should be 1 to {len(array) - 1} subarrays, not {subarrays}")
    assert isinstance(array, ModelArray)
    if array.gains is not None:
        matrix = matrix / np.outer(array.gains, array.gains.conj())
    size = len(array) - subarrays + 1
    forward = np.mean([matrix[n : n + size, n : n + size] for n in range(subarrays)], axis=0)
    part = ModelArray(array.positions_wl[:size], array.element)
    return part, (forward + forward[::-1, ::-1].conj()) / 2
