"""What a user's file or folder holds, as one of the core types."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.formats import ReadOptions, Rows, Traces, api
from ...model.formats.api import Weights
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Pattern
from ...model.units import Reals
from ...solvers.geometry.optics import FORWARD
from ..storage.codebook_csv import FILE_NAME as CODEBOOK
from ..storage.run_folder import read_summary
from .spec_file import Spec


@dataclass(frozen=True)
class States:
    """A phase shifter's states, and the code or voltage of each."""

    table: StateTable
    settings: Reals


Contents = Weights | Codes | Pattern | MeasuredArray | States | Traces


def is_run(path: Path) -> bool:
    """A run of a newer format is refused."""
    return (path / "summary.json").is_file() and bool(read_summary(path))


def main_file(path: Path) -> Path:
    """In a run folder, its pattern or else its weights."""
    found = [path / name for name in ("pattern.csv", "weights.csv") if (path / name).is_file()]
    if is_run(path) and not found:
        cure = ": measure its beams first" if (path / CODEBOOK).is_file() else ""
        raise InputError(f"{path}: this run has no pattern.csv and no weights.csv{cure}")
    return found[0] if found else path


def contents(path: Path, options: ReadOptions) -> Contents:
    found = api.read_any(path, options)
    if isinstance(found, Traces) and found.variables:
        found = States(*found.states(options)) if found.is_by_code(options) else found.rows(options)
    if not isinstance(found, Rows):
        return found
    if found.count("element") > 1 and options.element is None:
        return found.array(options)
    return found.pattern(options, api.origin_of(path))


def array_for(placed: ModelArray | None, spec: Spec | None) -> Array:
    """The spec's array if there is one, else isotropic elements where the weights file has them.

    If the spec's method places the elements, they are its elements at the file's positions.
    """
    given = spec.array if spec else None
    if spec and placed and spec.places_elements:
        return placed_like(given, placed, spec)
    if given is None:
        if placed is None:
            raise InputError("it has no positions: give the array with --spec")
        return placed
    if placed and isinstance(given, ModelArray) and len(given) == len(placed):
        moved = np.linalg.norm(given.positions_wl - placed.positions_wl, axis=1)
        if moved.max() > 1e-3:
            raise InputError(
                f"element {moved.argmax() + 1} is not where the spec's [array] has it: "
                "use the spec that made these weights, or one with no [array]"
            )
    return given


def placed_like(start: Array | None, placed: ModelArray, spec: Spec) -> ModelArray:
    """The elements of the array that a method started from, where it has placed them."""
    if not (isinstance(start, ModelArray) and spec.method.needs_array):  # a dish has its own
        frequency_hz = getattr(spec.method, "frequency_hz", None)
        return ModelArray(placed.positions_wl, FORWARD, frequency_hz=frequency_hz)
    subarrays = start.subarrays if len(start) == len(placed) else None
    return replace(start, positions_wl=placed.positions_wl, subarrays=subarrays)
