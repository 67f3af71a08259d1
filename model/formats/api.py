"""Reading and writing positions, weights, codes, patterns, states and S-matrices."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import formats
from ..arrays.base import Array
from ..arrays.coupling import Coupling
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import frames
from ..errors import InputError
from ..hardware.codes import Codes, StateTable
from ..hardware.excitation import Excitation
from ..patterns.pattern import Origin, Pattern
from ..support.csv_tables import Table, parse_table, read_table, write_table
from ..support.text import read_text
from ..support.toml_tables import blame
from ..units import SPEED_OF_LIGHT, Integers, Reals, db, parse_quantity, phasor
from . import ReadOptions, Rows, Traces, column_meanings
from .field_rows import check_consecutive
from .named_arrays import CODE_COLUMNS, of_codes, of_directions

Weights = tuple[Excitation, ModelArray | None]
"""An excitation, and isotropic elements where its file has positions."""


def read_positions(path: str | Path, frequency_hz: float | None = None) -> ModelArray:
    """Read `x_wl,y_wl,z_wl`, and if present the normals `nx,ny,nz` that the elements face.

    With a frequency the columns may be lengths, such as `x_mm`. A column `element` orders the rows.
    """
    table = read_table(Path(path))
    return _positions(table, _element_order(table), frequency_hz)


def _positions(
    table: Table, order: Integers | slice, frequency_hz: float | None = None
) -> ModelArray:
    if not table.matching(r"x_\w+"):
        raise table.missing("x_wl")
    positions = np.stack([_coordinate(table, axis, frequency_hz) for axis in "xyz"], axis=1)
    rotations = None
    if table.find("nx", "ny", "nz"):
        normals = np.stack([table.numbers(name) for name in ("nx", "ny", "nz")], axis=1)
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if not lengths.all():
            raise table.error(int(lengths.argmin()), "the normal is zero: give it a direction")
        rotations = frames(normals / lengths)[order]
    with blame(table.path):
        return ModelArray(positions[order], rotations=rotations)


def _coordinate(table: Table, axis: str, frequency_hz: float | None) -> Reals:
    if f"{axis}_wl" in table:
        return table.numbers(f"{axis}_wl")
    for name in table.matching(rf"{axis}(_\w+)?"):
        if frequency_hz is None or name[2:] not in ("m", "cm", "mm", "in", "mil"):
            raise InputError(
                f'{table.path}: column "{name}" should be "{axis}_wl", in λ, '
                f'or a length such as "{axis}_mm" with a frequency under [array]'
            )
        metres = table.numbers(name) * parse_quantity(f"1 {name[2:]}", "length")
        return metres * frequency_hz / SPEED_OF_LIGHT
    return np.zeros(len(table.lines))


def _element_order(table: Table) -> Integers | slice:
    if "element" not in table:
        return slice(None)
    labels = table.integers("element")
    with blame(table.path):
        check_consecutive(np.sort(labels))
    return np.argsort(labels)


def read_weights(path: str | Path) -> Weights:
    """Read a weights file: the excitation, and isotropic elements where it has positions."""
    return _weights(read_table(Path(path)), ReadOptions())


def read_weights_or_codes(path: Path) -> Excitation | Codes:
    found = _weights_or_codes(read_table(path), ReadOptions())
    return found if isinstance(found, Codes) else found[0]


def _weights_or_codes(table: Table, options: ReadOptions) -> Weights | Codes:
    if CODE_COLUMNS[0] not in table:
        return _weights(table, options)
    order = _element_order(table)
    return Codes(*(table.integers(name)[order] for name in CODE_COLUMNS))


def _weights(table: Table, options: ReadOptions) -> Weights:
    order = _element_order(table)
    if "amplitude" in table and "phase_deg" in table and not options.scale:
        weights = phasor(table.numbers("amplitude"), table.numbers("phase_deg"))
    elif table.find("re", "real") or table.matching(r"phase\w*"):
        weights = column_meanings.field(table, options, table.find("amplitude", "amplitude_db"))
    else:
        raise table.missing("phase_deg" if table.matching(r"amplitude\w*") else "angle_deg")
    duty, start = (
        table.numbers(name)[order] if name in table else default
        for name, default in (("duty", 1.0), ("start", 0.0))
    )
    placed = "x_wl" in table and np.isfinite(table.numbers("x_wl", gaps=True)).any()
    array = _positions(table, order) if placed else None
    with blame(table.path):
        if not np.any(weights[order] * duty):
            raise InputError("every weight is zero: there is no pattern")
        return Excitation(weights[order], duty, start), array


def write_weights(path: str | Path, excitation: Excitation | ArrayLike, array: Array) -> None:
    excitation = Excitation.of(excitation)
    unplaced = np.full((len(excitation), 3), np.nan)
    x, y, z = (array.positions_wl if isinstance(array, ModelArray) else unplaced).T
    columns = {"element": np.arange(len(excitation)) + 1, "x_wl": x, "y_wl": y, "z_wl": z}
    columns["amplitude"] = np.abs(excitation.weights)
    columns["phase_deg"] = np.angle(excitation.weights, deg=True)
    write_table(Path(path), columns | {"duty": excitation.duty, "start": excitation.start})


def write_codes(path: str | Path, codes: Codes) -> None:
    write_table(Path(path), {"element": np.arange(len(codes)) + 1} | of_codes(codes))


def read_any(path: Path, options: ReadOptions) -> Weights | Codes | Rows | Traces:
    """Whatever a file or a folder of files holds. A table with no angles has weights or codes."""
    if path.is_dir():
        return formats.read(path, options)
    text = read_text(path)
    if reader := formats.reader_of(path, text):
        return reader(path, text, options)
    table = parse_table(path, text, column_meanings.UNNAMED)
    if column_meanings.has_angles(table):
        return column_meanings.field_rows(table, options)
    return _weights_or_codes(table, options)


def _rows(path: str | Path, options: ReadOptions) -> Rows:
    found = formats.read(Path(path), options)
    return found.rows(options) if isinstance(found, Traces) else found


def read_pattern(path: str | Path, origin: Origin | None = None, **options: Any) -> Pattern:
    """Read a pattern in any format of docs/files.md, which also lists the options."""
    settled = ReadOptions.of(options)
    return _rows(path, settled).pattern(settled, origin)


def read_element_patterns(path: str | Path, **options: Any) -> MeasuredArray:
    """Read embedded patterns: one file with every element, or a folder with a file for each.

    Directions with gaps are left out, with a note.
    """
    settled = ReadOptions.of(options)
    return _rows(path, settled).array(settled)


def read_states(path: str | Path, channels: int | None = None, **options: Any) -> StateTable:
    """Read a phase shifter's sweeps, one to a state, as the phase codes 0, 1, 2 and so on.

    Gains are relative to the first state. With `channels`, one device stands for that many.
    """
    settled = ReadOptions.of(options)
    found = formats.read(Path(path), settled)
    if not isinstance(found, Traces):
        raise InputError(f"{path}: holds no S-parameters: give a folder of Touchstone files")
    table = found.states(settled)[0]
    if channels in (None, len(table)):
        return table
    if len(table) > 1:
        raise InputError(f"{path}: has {len(table)} channels, not {channels}")
    return StateTable(np.repeat(table.gains, channels, axis=0))


def write_pattern(path: str | Path, pattern: Pattern) -> None:
    """A row to a sample. Frequency and harmonic have a column only where they are needed."""
    direction, frequency, harmonic = np.indices(pattern.values.shape).reshape(3, -1)
    directions, field = pattern.directions[direction], pattern.values.ravel()
    columns = of_directions(directions)
    if len(pattern.frequencies_hz) > 1:
        columns["frequency_hz"] = np.array(pattern.frequencies_hz)[frequency]
    if pattern.harmonics != (0,):
        columns["harmonic"] = np.array(pattern.harmonics)[harmonic]
    if np.iscomplexobj(field):
        columns |= {"re": field.real, "im": field.imag}
    write_table(Path(path), columns | {"level_db": db(field)})


def read_coupling(
    path: str | Path, radiates: Literal["current", "voltage"] = "current"
) -> Coupling:
    """Read an S-matrix from a Touchstone, CITI, MDIF or Keysight CSV file."""
    found = formats.read(Path(path), ReadOptions())
    if not isinstance(found, Traces):
        raise InputError(f"{path}: holds no S-parameters: give a Touchstone file")
    return Coupling(found.matrix(), found.frequencies_hz, radiates)
