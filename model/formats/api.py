"""Reading and writing positions, weights, codes, patterns, states and S-matrices."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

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
from ..support.paths import FilePath, as_path, wrong_type
from ..support.text import read_text
from ..support.toml_tables import blame
from ..units import SPEED_OF_LIGHT, Integers, Reals, db, parse_quantity, phasor
from . import ReadOptions, Rows, Traces, column_meanings
from .field_rows import check_consecutive
from .named_arrays import CODE_COLUMNS, of_codes, of_directions
from .networks import Networks, networks_in, traces_of

Weights = tuple[Excitation, ModelArray | None]
"""An excitation, and isotropic elements where its file has positions."""

_ORIGIN = "origin: "


def read_positions(path: FilePath, frequency_hz: float | None = None) -> ModelArray:
    """Read the positions of an array's elements from a table.

    Parameters
    ----------
    path
        A table of `x_wl,y_wl,z_wl`, in wavelengths. It may also have the normals `nx,ny,nz` that
        the elements face, their `roll_deg` about those, and each channel's `gain_re,gain_im`.
        A column `element` orders the rows.
    frequency_hz
        With it the columns may be lengths, such as `x_mm`.

    Returns
    -------
    ModelArray
        Isotropic elements at those positions.

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    table = read_table(as_path(path))
    order = _element_order(table)
    array = _positions(table, order, frequency_hz)
    if "roll_deg" in table:
        array = replace(array, rotations=_rolled(array, table.numbers("roll_deg")[order]))
    if "gain_re" in table and "gain_im" in table:
        array = array.with_gains((table.numbers("gain_re") + 1j * table.numbers("gain_im"))[order])
    return array


def _rolled(array: ModelArray, roll_deg: Reals) -> Reals:
    """Its elements' rotations, each turned further about its own normal."""
    from scipy.spatial.transform import Rotation

    roll = Rotation.from_rotvec(np.outer(roll_deg, [0, 0, 1]), degrees=True).as_matrix()
    return roll if array.rotations is None else array.rotations @ roll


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


def read_weights(path: FilePath) -> Weights:
    """Read a weights file, such as a run's weights.csv.

    Parameters
    ----------
    path
        A table with a row for each element: `amplitude,phase_deg` or `re,im`, and if it has them,
        `duty,start` and `x_wl,y_wl,z_wl`.

    Returns
    -------
    excitation : Excitation
    array : ModelArray or None
        Isotropic elements, where the file has positions.

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    return _weights(read_table(as_path(path)), ReadOptions())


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


def write_weights(path: FilePath, excitation: Excitation | ArrayLike, array: Array | None) -> None:
    """Write a weights file, which every command takes as a beam.

    Parameters
    ----------
    path
        The file. One that exists is overwritten.
    excitation
        An `Excitation`, or one complex weight for each element.
    array
        A `ModelArray` gives the file its positions; with any other, those columns are empty.
    """
    path = as_path(path)
    excitation = Excitation.of(excitation)
    if not isinstance(array, Array | None):
        raise wrong_type(array, "array", "an Array or None")
    if isinstance(array, ModelArray) and len(array) != len(excitation):
        raise InputError(f"{len(excitation)} weights do not fit {len(array)} elements")
    unplaced = np.full((len(excitation), 3), np.nan)
    x, y, z = (array.positions_wl if isinstance(array, ModelArray) else unplaced).T
    columns = {"element": np.arange(len(excitation)) + 1, "x_wl": x, "y_wl": y, "z_wl": z}
    columns["amplitude"] = np.abs(excitation.weights)
    columns["phase_deg"] = np.angle(excitation.weights, deg=True)
    write_table(path, columns | {"duty": excitation.duty, "start": excitation.start})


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


def _read(source: object, options: ReadOptions) -> Rows | Traces:
    if networks_in(source):
        return traces_of(source)
    takes = "a path, a scikit-rf Network, or several in a list, a dict or a NetworkSet"
    return formats.read(as_path(source, takes=takes), options)


def _rows(source: object, options: ReadOptions) -> Rows:
    found = _read(source, options)
    return found.rows(options) if isinstance(found, Traces) else found


def read_pattern(
    path: "FilePath | Networks", origin: Origin | None = None, **options: Any
) -> Pattern:
    """Read a pattern in any format of docs/files.md.

    Parameters
    ----------
    path
        A file, or a folder with a sweep for each angle. In the folder's place, scikit-rf networks:
        a dict by angle in degrees, or a list or `NetworkSet` with it in their names or `params`.
    origin
        What the samples are. By default it follows from the file, or from its run folder.
    **options
        What settles a file that could be read in several ways, such as `frequency_hz`, `scale` or
        `polarization`. docs/files.md lists them.

    Returns
    -------
    Pattern

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    settled = ReadOptions.of(options)
    rows = _rows(path, settled)
    return rows.pattern(settled, origin or origin_of(rows.path))


def read_element_patterns(path: "FilePath | Networks", **options: Any) -> MeasuredArray:
    """Read the embedded pattern of each element. Directions with gaps are left out, with a note.

    Parameters
    ----------
    path
        One file with every element, or a folder with a file for each. In the folder's place,
        scikit-rf networks with the element and the angle in their names or `params`.
    **options
        What settles a file that could be read in several ways, such as `frequency_hz`, `scale` or
        `polarization`. docs/files.md lists them.

    Returns
    -------
    MeasuredArray

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    settled = ReadOptions.of(options)
    return _rows(path, settled).array(settled)


def read_states(
    path: "FilePath | Networks", channels: int | None = None, **options: Any
) -> StateTable:
    """Read a phase shifter's sweeps, one to a state, as the phase codes 0, 1, 2 and so on.

    Parameters
    ----------
    path
        A folder of Touchstone files with the code in their names, or a CITI or MDIF file. Or
        scikit-rf networks: a dict by code, or a list or `NetworkSet`.
    channels
        How many channels one device stands for.
    **options
        What settles a file that could be read in several ways, such as `frequency_hz`, `scale` or
        `polarization`. docs/files.md lists them.

    Returns
    -------
    StateTable
        Its gains are relative to the first state.

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    settled = ReadOptions.of(options)
    found = _read(path, settled)
    if not isinstance(found, Traces):
        raise InputError(f"{path}: holds no S-parameters: give a folder of Touchstone files")
    table = found.states(settled)[0]
    if channels in (None, len(table)):
        return table
    if len(table) > 1:
        raise InputError(f"{found.path}: has {len(table)} channels, not {channels}")
    return StateTable(np.repeat(table.gains, channels, axis=0))


def write_pattern(path: str | Path, pattern: Pattern, alone: bool = False) -> None:
    """A row to a sample. Frequency and harmonic have a column only where they are needed.

    A file that stands `alone`, with no run's summary beside it, also says its frequency and origin.
    """
    direction, frequency, harmonic = np.indices(pattern.values.shape).reshape(3, -1)
    directions, field = pattern.directions[direction], pattern.values.ravel()
    columns = of_directions(directions)
    if len(pattern.frequencies_hz) > 1 or (alone and all(pattern.frequencies_hz)):
        columns["frequency_hz"] = np.array(pattern.frequencies_hz)[frequency]
    if pattern.harmonics != (0,):
        columns["harmonic"] = np.array(pattern.harmonics)[harmonic]
    if np.iscomplexobj(field):
        columns |= {"re": field.real, "im": field.imag}
    comment = _ORIGIN + pattern.origin if alone else ""
    write_table(Path(path), columns | {"level_db": db(field)}, comment)


def origin_of(path: Path) -> Origin | None:
    """A pattern is what its file says, or else what the run beside it does."""
    if origin := stated_origin(path):
        return origin
    with suppress(OSError, ValueError, KeyError, TypeError):
        origin = json.loads(path.with_name("summary.json").read_text(encoding="utf-8"))["origin"]
        if origin in ("simulated", "predicted"):
            return origin
    return None


def stated_origin(path: Path) -> Origin | None:
    """What the comment above its header says of a pattern that was written to stand alone."""
    if not path.is_file():
        return None
    with path.open("rb") as file:  # a spreadsheet may have added a line above, or saved UTF-16
        head = file.read(200).replace(b"\0", b"").decode("ascii", "ignore")
    return next((one for one in get_args(Origin) if f"# {_ORIGIN}{one}" in head), None)


def write_element_patterns(path: Path, array: MeasuredArray, alone: bool = False) -> None:
    """A row to each direction of each element, with any gains of the channels in them.

    A file that stands `alone`, with no spec to name it, also says its frequency.
    """
    element, direction = np.indices(array.patterns.T.shape).reshape(2, -1)
    field = array.sampled.T.ravel()
    keys = of_directions(array.directions[direction]) | {"element": element + 1}
    if alone and array.frequency_hz:
        keys["frequency_hz"] = np.full(len(field), array.frequency_hz)
    write_table(path, keys | {"re": field.real, "im": field.imag})


def read_coupling(
    path: "FilePath | Networks", radiates: Literal["current", "voltage"] = "current"
) -> Coupling:
    """Read an array's S-matrix.

    Parameters
    ----------
    path
        A Touchstone, CITI, MDIF or Keysight CSV file, or a scikit-rf `Network`, with a port for
        each element.
    radiates
        What an element's field follows: the "current" of a dipole, or the "voltage" of a patch.

    Returns
    -------
    Coupling
        For the `coupling` of a `ModelArray`.

    Raises
    ------
    InputError
        If it cannot be read, or holds something else.
    """
    if radiates not in ("current", "voltage"):
        raise InputError(f'radiates: takes "current" or "voltage", and not {radiates!r}')
    found = _read(path, ReadOptions())
    if not isinstance(found, Traces):
        raise InputError(f"{path}: holds no S-parameters: give a Touchstone file")
    return Coupling(found.matrix(), found.frequencies_hz, radiates)
