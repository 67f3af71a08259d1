"""An array of elements of one model, at known positions."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..directions import Directions, unit_rows
from ..elements import Component, CrossPolar, Element, Isotropic
from ..errors import InputError
from ..hardware.switch_response import IDEAL, Switching
from ..units import Complexes, Integers, Reals
from .base import Array
from .coupling import Coupling
from .cylinder_sum import ColumnSum, row_length
from .field_sum import Aperture, Operator, blocks, steering
from .quadrature import quadrature

MAX_ELEMENTS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class ModelArray(Array):
    """Elements of one model at known positions. `layouts` makes the usual ones.

    Parameters
    ----------
    positions_wl
        (elements, 3): x, y and z, in wavelengths at `frequency_hz`. Boresight is +z.
    element
        The pattern of every element, from `elements`. By default it is isotropic.
    rotations
        (elements, 3, 3): the columns of `rotations[n]` are element n's own x, y and z axes.
        None faces them all to +z.
    frequency_hz
        Needed only to take the array to another frequency.
    coupling
        The mutual coupling, as `read_coupling` gives it.
    gains
        A fixed complex factor on each element's channel; 0 turns an element off.
    subarrays
        A label for each element. Elements with the same label share one weight.
    switching
        The switches that play an excitation's pulses. By default they are ideal.

    Raises
    ------
    InputError
        If two elements coincide, every element is off, or a size does not fit the elements.
    """

    positions_wl: Reals
    element: Element = field(default_factory=Isotropic)
    _: KW_ONLY
    rotations: Reals | None = None
    frequency_hz: float | None = None
    coupling: Coupling | None = None
    gains: Complexes | None = None
    subarrays: Integers | None = None
    switching: Switching = IDEAL

    def __post_init__(self) -> None:
        positions = np.array(self.positions_wl, float)
        object.__setattr__(self, "positions_wl", positions)
        if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
            raise InputError(f"positions should be rows of x, y, z, not of shape {positions.shape}")
        check_count(len(positions))
        wrong = np.flatnonzero(~np.isfinite(positions).all(axis=1))
        if wrong.size:
            raise InputError(f"the position of element {wrong[0] + 1} is NaN or infinite")
        _check_apart(positions)
        if self.rotations is not None and np.shape(self.rotations) != (len(self), 3, 3):
            raise InputError(f"rotations should be {len(self)} matrices of 3 × 3")
        if self._mixing is not None and len(self._mixing) != len(self):
            raise InputError(f"the S-matrix has {len(self._mixing)} ports for {len(self)} elements")
        self._check_channels()

    def __len__(self) -> int:
        return len(self.positions_wl)

    def __repr__(self) -> str:
        spans_wl = np.ptp(self.positions_wl, axis=0).round(6)
        size = " × ".join(f"{span:.4g}" for span in spans_wl if span) or "0"
        coupled = ["coupled"] if self.coupling else []
        return self._one_line(f"{size} λ across", type(self.element).__name__, *coupled)

    def at(self, frequency_hz: float | None) -> "ModelArray":
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self
        if self.frequency_hz is None:
            raise InputError('the array has no frequency: add one, as in frequency = "10 GHz"')
        ratio = frequency_hz / self.frequency_hz
        positions = self.positions_wl * ratio
        element = self.element.scaled(ratio)
        return replace(self, positions_wl=positions, element=element, frequency_hz=frequency_hz)

    def with_gains(self, gains: Complexes) -> "ModelArray":
        return replace(self, gains=gains if self.gains is None else gains * self.gains)

    @cached_property
    def extent_wl(self) -> Reals:
        """The aperture's size along x, y and z in wavelengths, the elements' own included."""
        return np.ptp(self.positions_wl, axis=0) + self.element.size_wl

    @cached_property
    def is_flat(self) -> bool:
        """Whether it lies in a plane of constant z with every element facing +z."""
        facing = self.rotations is None or np.allclose(self.rotations[:, 2, 2], 1)
        return bool(np.ptp(self.positions_wl[:, 2]) < 1e-9 and facing)

    @property
    def has_one_pattern(self) -> bool:
        """Whether all elements radiate alike, apart from their places and their coupling."""
        return self.rotations is None

    @property
    def shapes_one_plane(self) -> bool:
        """Whether all elements have one y, so that their weights shape the φ = 0 cut alone."""
        return bool(np.ptp(self.positions_wl[:, 1]) < 1e-9)

    @property
    def is_cut(self) -> bool:
        return self.shapes_one_plane

    @property
    def components(self) -> tuple[Component, ...]:
        return self.element.components

    @cached_property
    def cross_polar(self) -> "ModelArray | None":
        if "cross" not in self.components:
            return None
        return replace(self, element=CrossPolar(self.element))

    @cached_property
    def _mixing(self) -> Complexes | None:
        return None if self.coupling is None else self.coupling.matrix(self.frequency_hz)

    @cached_property
    def _facings(self) -> tuple[Reals | None, Integers]:
        """The distinct rotations, and each element's index among them."""
        if self.rotations is None:
            return None, np.zeros(len(self), int)
        distinct, index = np.unique(np.round(self.rotations, 12) + 0.0, axis=0, return_inverse=True)
        return distinct, index.ravel()

    @cached_property
    def _apertures(self) -> list[tuple[Integers, Aperture]]:
        index = self._facings[1]
        groups = [np.flatnonzero(index == facing) for facing in range(index.max() + 1)]
        return [(members, Aperture(self.positions_wl[members])) for members in groups]

    @cached_property
    def _row(self) -> "ModelArray | None":
        """The first row alone, if the array is a cylinder made by repeating it."""
        length = None if self.is_flat else row_length(self.positions_wl, self.rotations)
        if length is None or self.rotations is None:
            return None
        return ModelArray(
            self.positions_wl[:length], self.element, rotations=self.rotations[:length]
        )

    def _response(self, directions: Directions, component: Component) -> Complexes:
        rotations, index = self._facings
        factors = self.element.response(directions, rotations, component)
        response = steering(self.positions_wl, directions)
        response *= factors if rotations is None else factors[:, index]
        return response if self._mixing is None else response @ self._mixing

    def response_norm(self, directions: Directions) -> Reals:
        if not self.has_one_pattern or self.coupling is not None:
            return super().response_norm(directions)
        directions = unit_rows(directions)
        norm = len(self) ** 0.5 if self.gains is None else np.linalg.norm(self.gains)
        return norm * np.abs(self.element.response(directions, None, "co")[:, 0])

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        directions = unit_rows(directions)
        if self._row is not None:
            shifts_wl = self.positions_wl[:: len(self._row)] - self.positions_wl[0]
            row = partial(self._row.response, component=component)
            return _Driven(self, ColumnSum(row, shifts_wl, directions))
        facings = self._facings[1].max() + 1
        # Each group that faces one way needs a transform of its own, which small ones do not repay.
        has_small_groups = facings > 1 and len(self) < 16 * facings
        has_few_terms = len(self) * len(directions) < 10_000 * facings
        if has_small_groups or has_few_terms:
            return super().operator(directions, component)
        return _Driven(self, _FacingSum(self, directions, component))

    def mean_power(self, weights: Complexes) -> float:
        # The pairs' terms cancel in superdirective weights, so they serve only a wide aperture.
        nodes = 100 * np.prod(np.sort(self.extent_wl)[1:] + 2)
        if isinstance(self.element, Isotropic) and nodes > max(len(self) ** 2, 1e5):
            return self._pairs_power(weights)
        return sum(
            float(shares @ np.abs(self.field(weights, directions, component)) ** 2)
            for directions, shares in quadrature(self.extent_wl, self.is_flat)
            for component in self.components
        )

    def _pairs_power(self, weights: Complexes) -> float:
        """Of isotropic elements: Σ iₘ* iₙ sin(kr) / kr over their currents i and distances r."""
        from scipy.spatial.distance import cdist

        currents = np.asarray(weights if self.gains is None else weights * self.gains)
        currents = currents if self._mixing is None else self._mixing @ currents
        power = 0.0
        for rows in blocks(len(self), len(self)):
            kernel = np.sinc(2 * cdist(self.positions_wl[rows], self.positions_wl))
            power += np.vdot(currents[rows], kernel @ currents).real
        return float(power)

    @cached_property
    def terms(self) -> int:
        """About how many complex exponentials the field in one of many directions costs."""
        if self._row is not None:
            return len(self._row) + len(self) // len(self._row)
        facings = int(self._facings[1].max()) + 1
        is_thick = np.sort(np.ptp(self.positions_wl, axis=0))[0] > 20  # for a transform, in 3-D
        return len(self) if is_thick else min(len(self), 16 * facings)

    def power_matrix(self) -> Complexes:
        if not isinstance(self.element, Isotropic):
            pieces = (
                self.response(directions[rows], None, component) * np.sqrt(shares[rows, None])
                for directions, shares in quadrature(self.extent_wl, self.is_flat)
                for component in self.components
                for rows in blocks(len(directions), len(self))
            )
            return sum((piece.conj().T @ piece for piece in pieces), np.zeros(1))
        from scipy.spatial.distance import cdist

        matrix = np.sinc(2 * cdist(self.positions_wl, self.positions_wl))  # sin(kr) / kr
        if self._mixing is not None:
            matrix = self._mixing.conj().T @ matrix @ self._mixing
        return matrix if self.gains is None else self.gains.conj()[:, None] * matrix * self.gains


@dataclass(frozen=True)
class _Driven:
    """An operator on the elements' currents, behind the array's gains and coupling."""

    array: ModelArray
    currents: Operator

    def forward(self, weights: Complexes) -> Complexes:
        gains = self.array.gains
        mixing = self.array._mixing
        drive = np.asarray(weights) if gains is None else weights * gains
        return self.currents.forward(drive if mixing is None else mixing @ drive)

    def adjoint(self, field: Complexes) -> Complexes:
        gains = self.array.gains
        mixing = self.array._mixing
        drive = self.currents.adjoint(field)
        drive = drive if mixing is None else mixing.conj().T @ drive
        return drive if gains is None else drive * gains.conj()


class _FacingSum:
    """Element pattern times array factor, summed over the groups that face the same way."""

    def __init__(self, array: ModelArray, directions: Directions, component: Component) -> None:
        self._array = array
        self._directions = directions
        self._component: Component = component
        self._kept = list(self._build()) if len(array._apertures) == 1 else None

    def _build(self) -> Iterator[tuple[Integers, Complexes, Operator]]:
        rotations = self._array._facings[0]
        for facing, (members, aperture) in enumerate(self._array._apertures):
            rotation = None if rotations is None else rotations[facing, None]
            factor = self._array.element.response(self._directions, rotation, self._component)
            yield members, factor[:, 0], aperture.operator(self._directions)

    def forward(self, weights: Complexes) -> Complexes:
        total = np.zeros(len(self._directions), complex)
        for members, factor, operator in self._kept or self._build():
            total += factor * operator.forward(weights[members])
        return total

    def adjoint(self, field: Complexes) -> Complexes:
        drive = np.zeros(len(self._array), complex)
        for members, factor, operator in self._kept or self._build():
            drive[members] = operator.adjoint(field * factor.conj())
        return drive


def check_count(count: int) -> None:
    if count > MAX_ELEMENTS:
        raise InputError(f"{count:,} elements are beyond the limit of {MAX_ELEMENTS:,}")


def _check_apart(positions_wl: Reals) -> None:
    keys = np.round(positions_wl, 6)
    order = np.lexsort(keys.T)
    same = np.flatnonzero((np.diff(keys[order], axis=0) == 0).all(axis=1))
    if same.size:
        first, second = sorted(order[same[0] : same[0] + 2] + 1)
        raise InputError(f"elements {first} and {second} are coincident: move or remove one")
