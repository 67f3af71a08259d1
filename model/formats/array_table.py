"""The `[array]` table of spec and bench files."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from .. import layouts
from ..arrays.base import Array
from ..arrays.model_array import ModelArray, check_count
from ..elements import (
    AxialDipole,
    CircularPatch,
    CollinearDipole,
    Cosine,
    Element,
    Isotropic,
    LinearPatch,
)
from ..errors import InputError
from ..support.lengths import Length, check_bare
from ..support.toml_tables import (
    Count,
    File,
    FileOrFolder,
    Hertz,
    Listed,
    Number,
    Section,
    blame,
    unknown,
)
from ..units import SPEED_OF_LIGHT, Integers, Reals, parse_quantity
from . import ReadOptions
from .api import read_coupling, read_element_patterns, read_positions

ELEMENTS: dict[str, tuple[Callable[..., Element], str | None]] = {
    "isotropic": (Isotropic, None),
    "cos": (Cosine, "q"),
    "collinear-dipole": (CollinearDipole, "length"),
    "axial-dipole": (AxialDipole, None),
    "linear-patch": (LinearPatch, "radius"),
    "circular-patch": (CircularPatch, "radius"),
}


class ElementSpec(Section):
    model: str = "isotropic"
    q: Annotated[Number, Field(ge=0, le=1000)] | None = None
    length: Length | None = None
    radius: Length | None = None

    @model_validator(mode="after")
    def _fits_model(self) -> Self:
        if self.model not in ELEMENTS:
            raise InputError(unknown("element", self.model, ELEMENTS))
        for key in self.model_fields_set - {"model", ELEMENTS[self.model][1]}:
            raise InputError(f'"{key}" does not apply to the element "{self.model}": remove it')
        return self


def _element_table(value: Any) -> Any:
    if isinstance(value, str):
        power = re.fullmatch(r"cos\^(\d+\.?\d*)", value)
        return {"model": "cos", "q": float(power[1])} if power else {"model": value}
    return value


class ArraySpec(Section):
    layout: str
    count: Annotated[tuple[Count, ...], Listed] = ()
    spacing: Annotated[tuple[Length, ...], Listed] = (0.5,)
    radius: Length | None = None
    radii: tuple[Length, ...] = ()
    half_angle: Annotated[Number, Field(gt=0, le=180)] | None = None
    file: FileOrFolder | None = None
    read: ReadOptions = Field(default_factory=ReadOptions)
    frequency: Hertz | None = None
    element: Annotated[ElementSpec, BeforeValidator(_element_table)] = Field(
        default_factory=ElementSpec
    )
    orientation: tuple[Number, Number, Number] | None = None
    coupling: File | None = None
    radiates: Literal["current", "voltage"] = "current"
    subarray: Annotated[tuple[Count, ...], Listed] = ()
    subarrays: tuple[tuple[Count, ...], ...] = ()
    failed: tuple[Count, ...] = ()
    off: tuple[Count, ...] = ()

    @model_validator(mode="after")
    def _fits_layout(self) -> Self:
        if self.layout not in _LAYOUTS:
            raise InputError(unknown("layout", self.layout, _LAYOUTS))
        allowed = {"layout", "frequency", "subarray", "subarrays", "failed", "off"}
        allowed |= set(_LAYOUTS[self.layout][1].split())
        if self.layout != "measured":
            allowed |= {"element", "orientation", "coupling", "radiates"}
        for key in sorted(self.model_fields_set - allowed):
            raise InputError(f'"{key}" does not apply to layout = "{self.layout}": remove it')
        return self

    def build(self) -> Array:
        with blame("[array]"):
            self._check_lengths()
            array = _LAYOUTS[self.layout][0](self)
            changes: dict[str, Any] = {"frequency_hz": self.frequency or array.frequency_hz}
            if isinstance(array, ModelArray):
                changes |= {"element": self._element(), "rotations": self._rotations(array)}
                if self.coupling:
                    changes["coupling"] = read_coupling(self.coupling, self.radiates)
            if self.failed or self.off:
                changes["gains"] = np.ones(len(array)) if array.gains is None else array.gains
                for key in ("failed", "off"):
                    changes["gains"][_indices(key, getattr(self, key), len(array))] = 0
            return replace(array, subarrays=self._subarrays(len(array)), **changes)  # type: ignore

    def _check_lengths(self) -> None:
        """Note any length that seems to lack its unit, by the spacings that it usually spans."""
        around = self.count[0] if self.count else 1
        radius_spacings = around / np.pi  # if the elements go half-way round
        if self.layout == "sphere":
            radius_spacings = np.sqrt(radius_spacings)  # or cover a quarter of it
        lengths = [("spacing", length, 1) for length in self.spacing]
        lengths += [("radii", radius, len(self.radii)) for radius in self.radii[-1:]]
        lengths += [
            ("radius", self.radius, radius_spacings),
            ("element length", self.element.length, 1),
            ("element radius", self.element.radius, 0.4),  # of a patch: 0.2 at a spacing of 0.5
        ]
        for key, length, spacings in lengths:
            check_bare(f"[array] {key}", length, self.frequency, spacings)

    def wavelengths(self, key: str, length: float | str) -> float:
        if not isinstance(length, str):
            return float(length)
        if self.frequency is None:
            raise InputError(f'{key} = "{length}" needs a frequency, as in frequency = "10 GHz"')
        return parse_quantity(length, "length") * self.frequency / SPEED_OF_LIGHT

    def _element(self) -> Element:
        model, key = ELEMENTS[self.element.model]
        value = getattr(self.element, key) if key else None
        return model() if value is None else model(self.wavelengths(f"element {key}", value))

    def _rotations(self, array: ModelArray) -> Reals | None:
        if self.orientation is None:
            return array.rotations
        from scipy.spatial.transform import Rotation

        theta, phi, roll = self.orientation
        turn = Rotation.from_euler("ZYZ", [phi, theta, roll - phi], degrees=True).as_matrix()
        return (
            np.tile(turn, (len(array), 1, 1)) if array.rotations is None else array.rotations @ turn
        )

    def _subarrays(self, total: int) -> Integers | None:
        if self.subarray and self.subarrays:
            raise InputError("give subarray or subarrays, not both")
        if self.subarrays:
            members = _indices("subarrays", sum(self.subarrays, ()), total)
            if len(set(members)) < len(members):
                raise InputError("subarrays names an element twice: each belongs to at most one")
            labels = np.arange(total)
            labels[members] = [group[0] - 1 for group in self.subarrays for _ in group]
            return labels
        if not self.subarray:
            return None
        shape = self.count if len(self.count) == 2 and self.layout != "rings" else (total,)
        if len(self.subarray) != len(shape) or np.any(np.mod(shape, self.subarray)):
            raise InputError(f"subarray = {list(self.subarray)} should divide {list(shape)} evenly")
        row, column = np.divmod(np.arange(total), shape[0])
        return row // self.subarray[-1] * shape[0] + column // self.subarray[0]

    def _counts(self, size: int) -> Any:
        if len(self.count) != size:
            example = "8" if size == 1 else "[8, 4]"
            raise InputError(f'layout = "{self.layout}" needs a count such as count = {example}')
        return self.count[0] if size == 1 else self.count

    def _spacings(self, most: int = 1) -> Any:
        if not 1 <= len(self.spacing) <= most:
            raise InputError(f'layout = "{self.layout}" takes at most {most} values of spacing')
        values = tuple(self.wavelengths("spacing", length) for length in self.spacing)
        if not all(values):
            raise InputError("spacing = 0 makes the elements coincident: give a positive spacing")
        return values[0] if len(values) == 1 else values

    def _needs(self, key: str) -> Any:
        if getattr(self, key) is None:
            raise InputError(f'layout = "{self.layout}" needs the key "{key}": add it')
        return getattr(self, key)

    def _radius(self, default: float | None = None) -> float:
        if self.radius is None and default is not None:
            return default
        return self.wavelengths("radius", self._needs("radius"))


def _indices(key: str, elements: tuple[int, ...], total: int) -> Integers:
    if max(elements, default=0) > total:
        raise InputError(f"{key} names element {max(elements)}, but they run from 1 to {total}")
    return np.array(elements, int) - 1


def _circle(spec: ArraySpec) -> Array:
    if {"radius", "spacing"} <= spec.model_fields_set:
        raise InputError("a circle takes its radius or its spacing, not both")
    count = spec._counts(1)
    return layouts.circle(count, spec._radius(count * spec._spacings() / (2 * np.pi)))


def _rings(spec: ArraySpec) -> Array:
    """`count` is the number of rings, or a list with the elements of each."""
    if not spec.count and not spec.radii:
        raise InputError('layout = "rings" needs a count of rings, or their radii')
    listed = len(spec.count) > 1 or (len(spec.count) == len(spec.radii) == 1)
    number = len(spec.count) if listed else spec.count[0] if spec.count else len(spec.radii)
    check_count(number)
    radii = [spec.wavelengths("radii", radius) for radius in spec.radii]
    if radii and len(radii) != number:
        raise InputError(f"count gives {number} rings, but there are {len(radii)} radii")
    radii = radii or list(spec._spacings() * np.arange(1, number + 1))
    return layouts.rings(radii, spec.count if listed else None)


def _cylinder(spec: ArraySpec) -> Array:
    count, spacing = spec._counts(2), spec._spacings(2)
    closed = count[0] * float(np.ravel(spacing)[0]) / (2 * np.pi)
    return layouts.cylinder(count, spec._radius(closed), spacing)


def _cone(spec: ArraySpec) -> Array:
    if spec._needs("half_angle") > 90:
        raise InputError("the half_angle of a cone is at most 90")
    return layouts.cone(spec._counts(1), spec._needs("half_angle"), spec._spacings())


def _sphere(spec: ArraySpec) -> Array:
    count, half_angle = spec._counts(1), spec.half_angle or 180
    solid_angle = 2 * np.pi * (1 - np.cos(np.radians(half_angle)))
    return layouts.sphere(
        count, spec._radius(spec._spacings() * (count / solid_angle) ** 0.5), half_angle
    )


def _measured(spec: ArraySpec) -> Array:
    options = dict(spec.read) | {"frequency_hz": spec.read.frequency_hz or spec.frequency}
    return read_element_patterns(spec._needs("file"), **options)


_LAYOUTS: dict[str, tuple[Callable[[ArraySpec], Array], str]] = {
    "line": (lambda s: layouts.line(s._counts(1), s._spacings()), "count spacing"),
    "grid": (lambda s: layouts.grid(s._counts(2), s._spacings(2)), "count spacing"),
    "triangular": (lambda s: layouts.triangular(s._counts(2), s._spacings(2)), "count spacing"),
    "circle": (_circle, "count spacing radius"),
    "rings": (_rings, "count spacing radii"),
    "arc": (
        lambda s: layouts.arc(s._counts(1), s._radius(), s._spacings()),
        "count spacing radius",
    ),
    "cylinder": (_cylinder, "count spacing radius"),
    "cone": (_cone, "count spacing half_angle"),
    "sphere": (_sphere, "count spacing radius half_angle"),
    "file": (lambda s: read_positions(s._needs("file"), s.frequency), "file"),
    "measured": (_measured, "file read"),
}
