"""Arrays: the complex response of each element in given directions at a frequency."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..directions import Directions
from ..elements import Component, CrossPolar, Element, Isotropic
from ..errors import InputError
from ..hardware.excitation import Excitation
from ..hardware.switch_response import IDEAL, Switching
from ..patterns.interpolation import Samples
from ..patterns.pattern import Pattern
from ..units import Complexes, Integers, Mask, Reals
from .coupling import Coupling
from .cylinder_sum import ColumnSum, row_length
from .field_sum import Aperture, DirectSum, Operator, blocks, steering
from .quadrature import quadrature

MAX_ELEMENTS = 1_000_000


class Array(ABC):
    """What every solver and metric works on: a `ModelArray` or a `MeasuredArray`."""

    frequency_hz: float | None
    gains: Complexes | None
    """A fixed factor on each element's channel; 0 for a failed or switched-off element."""
    subarrays: Integers | None
    """A label for each element; elements with the same label share one weight."""
    switching: Switching = IDEAL
    """The switches that play an excitation's pulses."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _response(self, directions: Directions, component: Component) -> Complexes: ...

    @abstractmethod
    def at(self, frequency_hz: float | None) -> "Array":
        """The same hardware at another frequency."""

    @abstractmethod
    def with_gains(self, gains: Complexes) -> "Array":
        """The same array with each channel multiplied by a further factor."""

    @abstractmethod
    def mean_power(self, weights: Complexes) -> float:
        """|F|² averaged over the sphere, in all polarisations."""

    @abstractmethod
    def power_matrix(self) -> Complexes:
        """The Hermitian B for which `mean_power` is wᴴBw."""

    @property
    @abstractmethod
    def is_cut(self) -> bool:
        """Whether patterns are judged in the φ = 0 cut alone: all that this array can shape."""

    @property
    def covers_sphere(self) -> bool:
        """Whether the pattern is known in every direction, which directivity needs."""
        return True

    @property
    def components(self) -> tuple[Component, ...]:
        return ("co",)

    @cached_property
    def cross_polar(self) -> "Array | None":
        """An array whose pattern is this one's cross-polar part, if that is known."""
        return None

    @property
    def live(self) -> Mask:
        return np.ones(len(self), bool) if self.gains is None else self.gains != 0

    def with_switching(self, switching: Switching) -> Self:
        """The same array behind other switches."""
        return replace(self, switching=switching)  # type: ignore

    def drive(self, excitation: Excitation, harmonic: ArrayLike = 0) -> Complexes:
        """The weights that shape a harmonic's pattern; for a list of them, a column each."""
        if len(excitation) != len(self):
            raise InputError(f"{len(excitation)} weights do not fit {len(self)} elements")
        coefficients = self.switching.coefficients(excitation, np.ravel(harmonic))
        return (excitation.weights[:, None] * coefficients).reshape(-1, *np.shape(harmonic))

    def response(
        self, directions: Directions, frequency_hz: float | None = None, component: Component = "co"
    ) -> Complexes:
        """Each element's field for a weight of 1, (directions, elements)."""
        response = self.at(frequency_hz)._response(np.reshape(directions, (-1, 3)), component)
        return response if self.gains is None else response * self.gains

    def response_norm(self, directions: Directions) -> Reals:
        """The largest field that weights of unit norm can give in each direction."""
        pieces = blocks(len(directions), len(self))
        return np.concatenate(
            [np.linalg.norm(self.response(directions[p]), axis=1) for p in pieces]
        )

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        """The map from weights to the field in these directions, and its adjoint."""
        return DirectSum(lambda rows: self.response(rows, None, component), directions, len(self))

    def field(
        self, weights: Complexes, directions: Directions, component: Component = "co"
    ) -> Complexes:
        """Σ wₙ eₙ(r̂) exp(+jk r̂·rₙ), shaped like `directions` without its last axis."""
        if np.shape(weights) != (len(self),):
            raise InputError(f"{np.size(weights)} weights do not fit {len(self)} elements")
        rows = np.reshape(directions, (-1, 3))
        pieces = [self.operator(rows[p], component).forward(weights) for p in blocks(len(rows), 1)]
        return np.concatenate(pieces).reshape(np.shape(directions)[:-1])

    def pattern(
        self,
        excitation: Excitation,
        directions: Directions,
        frequencies_hz: Sequence[float] | None = None,
        component: Component = "co",
        harmonics: Sequence[int] = (0,),
    ) -> Pattern:
        """The pattern of each harmonic. The weights stay the same over frequency: beams squint."""
        frequencies = [self.frequency_hz] if frequencies_hz is None else list(frequencies_hz)
        drives = self.drive(excitation, harmonics).T
        fields = [self.at(f).field(w, directions, component) for f in frequencies for w in drives]
        return Pattern(directions, np.stack(fields, axis=-1), "computed", frequencies, harmonics)

    def _check_channels(self) -> None:
        for name in ("gains", "subarrays"):
            values = getattr(self, name)
            if values is not None:
                object.__setattr__(self, name, np.asarray(values))
                if np.shape(values) != (len(self),) or not np.isfinite(values).all():
                    raise InputError(f"{name} should be {len(self)} finite numbers, one an element")
        self.switching.check_count(len(self))
        if not self.live.any():
            raise InputError("every element is off: leave at least one on")


@dataclass(frozen=True, eq=False)
class ModelArray(Array):
    """Elements of one model at known positions, (elements, 3), in wavelengths at `frequency_hz`.

    `rotations[n]` has element n's own x, y and z axes as its columns; None faces them all to +z.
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

    def at(self, frequency_hz: float | None) -> "ModelArray":
        if frequency_hz is None or frequency_hz == self.frequency_hz:
            return self
        if self.frequency_hz is None:
            raise InputError('the array has no frequency: add one, as in frequency = "10 GHz"')
        ratio = frequency_hz / self.frequency_hz
        positions, element = self.positions_wl * ratio, self.element.scaled(ratio)
        return replace(self, positions_wl=positions, element=element, frequency_hz=frequency_hz)

    def with_gains(self, gains: Complexes) -> "ModelArray":
        return replace(self, gains=gains if self.gains is None else gains * self.gains)

    @cached_property
    def extent_wl(self) -> Reals:
        """The size along x, y and z of the aperture, the elements' own included."""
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
    def is_cut(self) -> bool:
        return bool(np.ptp(self.positions_wl[:, 1]) < 1e-9)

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
        norm = len(self) ** 0.5 if self.gains is None else np.linalg.norm(self.gains)
        return norm * np.abs(self.element.response(directions, None, "co")[:, 0])

    def operator(self, directions: Directions, component: Component = "co") -> Operator:
        if self._row is not None:
            shifts_wl = self.positions_wl[:: len(self._row)] - self.positions_wl[0]
            row = partial(self._row.response, component=component)
            return _Driven(self, ColumnSum(row, shifts_wl, directions))
        facings = self._facings[1].max() + 1
        if (facings > 1 and len(self) < 16 * facings) or len(self) * len(
            directions
        ) < 10_000 * facings:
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
        gains, mixing = self.array.gains, self.array._mixing
        drive = np.asarray(weights) if gains is None else weights * gains
        return self.currents.forward(drive if mixing is None else mixing @ drive)

    def adjoint(self, field: Complexes) -> Complexes:
        gains, mixing, drive = self.array.gains, self.array._mixing, self.currents.adjoint(field)
        drive = drive if mixing is None else mixing.conj().T @ drive
        return drive if gains is None else drive * gains.conj()


class _FacingSum:
    """Element pattern times array factor, summed over the groups that face the same way."""

    def __init__(self, array: ModelArray, directions: Directions, component: Component) -> None:
        self._array, self._directions = array, directions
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


@dataclass(frozen=True, eq=False)
class MeasuredArray(Array):
    """Embedded element patterns, (directions, elements), with position phase and coupling in them.

    It is judged on its samples, and interpolated only where a goal names a direction between them.
    """

    directions: Directions
    patterns: Complexes
    _: KW_ONLY
    frequency_hz: float | None = None
    gains: Complexes | None = None
    subarrays: Integers | None = None
    switching: Switching = IDEAL
    samples: Samples = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if np.ndim(self.patterns) != 2:
            raise InputError("patterns should have a row a direction and a column an element")
        samples = Samples(np.reshape(self.directions, (-1, 3)), np.asarray(self.patterns))
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "directions", samples.directions)
        object.__setattr__(self, "patterns", samples.values)
        self._check_channels()

    def __len__(self) -> int:
        return self.patterns.shape[1]

    def at(self, frequency_hz: float | None) -> "MeasuredArray":
        if frequency_hz not in (None, self.frequency_hz):
            raise InputError("measured element patterns hold at one frequency only")
        return self

    def with_gains(self, gains: Complexes) -> "MeasuredArray":
        return replace(self, gains=gains if self.gains is None else gains * self.gains)

    @property
    def is_cut(self) -> bool:
        return self.samples.is_cut

    @property
    def covers_sphere(self) -> bool:
        return self.samples.covers_sphere

    @cached_property
    def sampled(self) -> Complexes:
        """The response at the samples themselves, which differ where a direction was repeated."""
        return self.patterns if self.gains is None else self.patterns * self.gains

    def _response(self, directions: Directions, component: Component) -> Complexes:
        return self.samples.at(directions) * float(component == "co")

    def mean_power(self, weights: Complexes) -> float:
        return float(self.samples.shares @ np.abs(self.sampled @ weights) ** 2)

    def power_matrix(self) -> Complexes:
        return self.sampled.conj().T @ (self.samples.shares[:, None] * self.sampled)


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
