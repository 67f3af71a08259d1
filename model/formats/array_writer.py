"""An array that was made in Python, as an `[array]` table and the files that it names."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import frames
from ..elements import Element
from ..errors import InputError, collect_notes
from ..hardware.switch_response import Switching
from ..support.csv_tables import write_table
from ..support.toml_tables import as_value
from ..units import Reals, db
from .api import write_element_patterns
from .array_table import ELEMENTS, ArraySpec
from .named_arrays import write_touchstone

_ROUNDING = 1e-9  # far above that of a rotation's angles, and far below any that a pattern shows


class Unwritable(Exception):
    """No file can hold the array. The message says which part of it."""


def array_table(array: Array, folder: Path) -> dict[str, Any]:
    """Write the array's files into `folder`, and give its table. Its switches are left out."""
    if type(array) is ModelArray:
        table = _of_model(array, folder)
    elif type(array) is MeasuredArray:
        write_element_patterns(folder / "element-patterns.csv", array)
        table = {"layout": "measured", "file": "element-patterns.csv", "read": {"boresight": "z"}}
    else:
        raise Unwritable(f"the array, a {type(array).__name__}, is Python code")
    if array.frequency_hz is not None:
        table["frequency"] = as_value("frequency_hz", array.frequency_hz)
    if not array.live.all():
        table["off"] = (np.flatnonzero(~array.live) + 1).tolist()
    if (labels := array.subarrays) is not None:
        groups = (np.flatnonzero(labels == label) + 1 for label in np.unique(labels))
        table["subarrays"] = [group.tolist() for group in groups]
    _check_reads_back(array, table, folder)
    return table


def _of_model(array: ModelArray, folder: Path) -> dict[str, Any]:
    table = {"layout": "file", "file": "positions.csv", "element": _element_table(array.element)}
    columns: dict[str, Any] = {"element": np.arange(len(array)) + 1}
    columns |= zip(("x_wl", "y_wl", "z_wl"), array.positions_wl.T, strict=True)
    if array.rotations is not None:
        columns |= _facing(np.asarray(array.rotations, float))
    if array.gains is not None and not np.isin(array.gains, (0, 1)).all():
        columns |= {"gain_re": array.gains.real, "gain_im": array.gains.imag}
    write_table(folder / "positions.csv", columns)
    if coupling := array.coupling:
        name = f"coupling.s{len(array)}p"
        write_touchstone(folder / name, np.asarray(coupling.frequencies_hz), np.asarray(coupling.s))
        table |= {"coupling": name, "radiates": coupling.radiates}
    return table


def _element_table(element: Element) -> dict[str, Any]:
    for name, (model, key) in ELEMENTS.items():
        if type(element) is model:
            return {"model": name} | ({key: float(*vars(element).values())} if key else {})
    raise Unwritable(f"the array's element, a {type(element).__name__}, is Python code")


def _facing(rotations: Reals) -> dict[str, Reals]:
    """Each element's normal, and how far it is turned about that."""
    normals = rotations[:, :, 2]
    columns = dict(zip(("nx", "ny", "nz"), normals.T, strict=True))
    roll = frames(normals).transpose(0, 2, 1) @ rotations
    roll_deg = np.degrees(np.arctan2(roll[:, 1, 0], roll[:, 0, 0]))
    return columns | ({"roll_deg": roll_deg} if np.abs(roll_deg).max() > _ROUNDING else {})


def _check_reads_back(array: Array, table: dict[str, Any], folder: Path) -> None:
    """A reader turns a lone plane of samples into the cut, and knows no mirrored element."""
    try:
        with collect_notes():
            read = ArraySpec.parse(table, "array", folder).build()
    except InputError as error:
        raise Unwritable(f"the array is beyond a spec's limits ({error})") from None
    for part in ("directions", "rotations"):
        if (given := getattr(array, part, None)) is None:
            continue
        back = getattr(read, part)
        if np.shape(given) != back.shape or np.abs(given - back).max() > _ROUNDING:
            raise Unwritable(f"the array's {part} would be read back as others")


def switching_table(switching: Switching) -> dict[str, Any]:
    """The `[switching]` table of an array's own switches; empty for ideal ones."""
    table: dict[str, Any] = {}
    if switching.transition:
        table |= {"shape": switching.shape, "transition": float(switching.transition)}
    if (leakage := np.ravel(switching.leakage)).any():
        if np.iscomplex(leakage).any() or np.real(leakage).min() <= 0:
            raise Unwritable("the leakage of the array's switches has a phase, or a zero")
        table["isolation"] = (-db(leakage)).tolist()
    if np.any(switching.rise_delay) or np.any(switching.fall_delay):
        table["delay"] = np.ravel(switching.rise_delay).tolist()
        table["fall_delay"] = np.ravel(switching.fall_delay).tolist()
    return table
