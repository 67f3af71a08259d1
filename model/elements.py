"""Element patterns, in the element's own frame, where it faces +z.

The dipoles and patches follow Fondevila Gómez (2007), section 5-3.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .directions import Directions, frames
from .units import Complexes, Reals

__all__ = [
    "AxialDipole",
    "CircularPatch",
    "CollinearDipole",
    "Cosine",
    "Element",
    "Isotropic",
    "LinearPatch",
]

Component = Literal["co", "cross"]


class Element(ABC):
    """The far field of one radiator. Subclass it to add a model."""

    stops_at_horizon = False
    """Whether the field breaks off, with a jump or a kink, at the element's own horizon."""

    @abstractmethod
    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        """Give the far field of the element, or of each turned copy of it.

        Parameters
        ----------
        directions
            Unit vectors in the array's frame, (directions, 3).
        rotations
            A matrix for each copy, (copies, 3, 3), whose columns are the copy's own x, y and z.
            None is one element that faces +z.
        component
            The polarisation: "co" or "cross".

        Returns
        -------
        ndarray
            The field, (directions, copies).
        """

    @property
    def components(self) -> tuple[Component, ...]:
        """The polarisations that the model gives: "co", and "cross" too for a vector field."""
        return ("co",)

    @property
    def size_wl(self) -> float:
        """The aperture that would give detail as fine as this pattern's."""
        return 0.0

    def scaled(self, frequency_ratio: float) -> "Element":
        """The same physical element at another frequency."""
        return self


@dataclass(frozen=True)
class Isotropic(Element):
    """The same field in every direction, with no cross-polar part."""

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        copies = 1 if rotations is None else len(rotations)
        return np.full((len(directions), copies), 1.0 if component == "co" else 0.0)


@dataclass(frozen=True)
class Cosine(Element):
    """A field of cos^q θ in front and none behind. Its directivity is 2 (2q + 1).

    Parameters
    ----------
    q
        The exponent of the field, which is half that of the power.
    """

    q: float = 1.0
    stops_at_horizon = True

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        cosine = directions[:, 2:] if rotations is None else directions @ rotations[:, :, 2].T
        if component != "co":
            return np.zeros(cosine.shape)
        return np.where(cosine >= 0, np.abs(cosine) ** self.q, 0.0)

    @property
    def size_wl(self) -> float:
        return self.q**0.5


class _Polarised(Element):
    """A vector field, split into co- and cross-polar parts in the array's frame."""

    @abstractmethod
    def vector(self, directions: Directions) -> Complexes:
        """The electric field in the element's frame, shaped like `directions`."""

    @abstractmethod
    def co_polar(self, directions: Directions) -> Complexes:
        """The unit vectors of the wanted polarisation."""

    @property
    def components(self) -> tuple[Component, ...]:
        return ("co", "cross")

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        basis = self.co_polar(directions)
        if component == "cross":
            basis = np.cross(directions, basis.conj())
        if rotations is None:
            return np.sum(self.vector(directions) * basis.conj(), axis=-1, keepdims=True)
        local = self.vector(directions @ rotations)
        return np.sum(local * (basis.conj() @ rotations), axis=-1).T


def _across(axis: int, directions: Directions) -> Reals:
    """The unit vectors across each direction that lie nearest to a coordinate axis."""
    part = np.eye(3)[axis] - directions * directions[..., axis, None]
    return part / np.maximum(np.linalg.norm(part, axis=-1, keepdims=True), 1e-12)


@dataclass(frozen=True)
class CollinearDipole(_Polarised):
    """A thin dipole along x, the axis of a line.

    Its field is (cos(kL cos ψ) − cos kL) / sin ψ, at an angle ψ from x.

    Parameters
    ----------
    length_wl
        Its whole length, 2L.
    """

    length_wl: float = 0.5

    def vector(self, directions: Directions) -> Complexes:
        cosine = directions[..., 0]
        half = np.pi * self.length_wl
        sine = np.sqrt(np.maximum(1 - cosine**2, 1e-12))
        strength = (np.cos(half * cosine) - np.cos(half)) / sine
        return strength[..., None] * _across(0, directions)

    def co_polar(self, directions: Directions) -> Complexes:
        return _across(0, directions)

    @property
    def size_wl(self) -> float:
        return self.length_wl

    def scaled(self, frequency_ratio: float) -> Element:
        return replace(self, length_wl=self.length_wl * frequency_ratio)


@dataclass(frozen=True)
class AxialDipole(_Polarised):
    """A dipole along y, over a conducting cylinder: sin ψ (1 + 2 max(cos α, −½)) / 3.

    ψ is the angle from the axis, and α the angle round it from the element's normal.
    """

    def vector(self, directions: Directions) -> Complexes:
        sine = np.hypot(directions[..., 0], directions[..., 2])
        ahead = directions[..., 2]
        return (np.maximum(sine + 2 * ahead, 0) / 3)[..., None] * _across(1, directions)

    def co_polar(self, directions: Directions) -> Complexes:
        return _across(1, directions)

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        if rotations is None or np.abs(rotations[:, 1, 1] - 1).max() > 1e-14:
            return super().response(directions, rotations, component)
        # Round one cylinder all dipoles are parallel, so there is no vector to project.
        if component != "co":
            return np.zeros((len(directions), len(rotations)))
        sine = np.hypot(directions[:, :1], directions[:, 2:])
        return np.maximum(sine + 2 * directions @ rotations[:, :, 2].T, 0) * (1 / 3)


@dataclass(frozen=True)
class LinearPatch(_Polarised):
    """A circular patch in its dominant mode, polarised along x (Ludwig's third definition).

    Eθ = (J0 − J2) cos φ and Eφ = −(J0 + J2) cos θ sin φ, with the argument k·radius·sin θ. There is
    no field behind it.

    Parameters
    ----------
    radius_wl
        The patch's radius, in free-space wavelengths.
    """

    radius_wl: float = 0.145
    stops_at_horizon = True

    @property
    def _feed(self) -> tuple[complex, complex]:
        """The drive of the x and the y mode."""
        return 1, 0

    def vector(self, directions: Directions) -> Complexes:
        from scipy.special import j0, j1

        x, y, z = np.moveaxis(directions, -1, 0)
        sine = np.hypot(x, y)
        phi = np.arctan2(y, x)
        argument = np.maximum(2 * np.pi * self.radius_wl * sine, 1e-9)
        plus = 2 * j1(argument) / argument  # J0 + J2
        minus = 2 * j0(argument) - plus  # J0 − J2
        c, s = np.cos(phi), np.sin(phi)
        along_x, along_y = self._feed
        in_front = z >= 0
        e_theta = np.where(in_front, minus * (along_x * c + along_y * s), 0)
        e_phi = np.where(in_front, plus * z * (along_y * c - along_x * s), 0)
        parts = [e_theta * z * c - e_phi * s, e_theta * z * s + e_phi * c, -e_theta * sine]
        return np.stack(parts, axis=-1)

    def co_polar(self, directions: Directions) -> Complexes:
        return frames(directions)[..., :2] @ np.array(self._feed)

    @property
    def size_wl(self) -> float:
        return 2 * self.radius_wl

    def scaled(self, frequency_ratio: float) -> Element:
        return replace(self, radius_wl=self.radius_wl * frequency_ratio)


@dataclass(frozen=True)
class CircularPatch(LinearPatch):
    """A `LinearPatch` fed at two points in quadrature. Right-hand circular is co-polar.

    Parameters
    ----------
    radius_wl
        The patch's radius, in free-space wavelengths.
    """

    @property
    def _feed(self) -> tuple[complex, complex]:
        return 0.5**0.5, -1j * 0.5**0.5


@dataclass(frozen=True)
class CrossPolar(Element):
    """Presents an element's cross-polar part as its pattern, so that its peaks can be sought."""

    element: Element
    stops_at_horizon = True  # it may, and looking there costs only time

    def response(
        self, directions: Directions, rotations: Reals | None, component: Component
    ) -> Complexes:
        return self.element.response(directions, rotations, "cross")

    @property
    def size_wl(self) -> float:
        return self.element.size_wl
