"""The command export. A format is a function and a row in `_FORMATS`."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.errors import InputError, note
from ...model.formats import ReadOptions, Traces, api, c_header_and_vcd, msi, named_arrays
from ...model.formats.named_arrays import Named
from ...model.formats.networks import Networks
from ...model.hardware.codes import Codes
from ...model.patterns.pattern import Pattern
from ...model.plots.pattern_plots import levels
from ...model.support.csv_tables import write_table
from ...model.support.paths import FilePath, as_path
from ...model.support.toml_tables import unknown
from ..engine.arguments import (
    DataLike,
    SpecLike,
    command,
    take_data,
    take_spec_or_array,
)
from ..inputs.data_file import States
from .export_source import Exportable

FORMAT_VERSION = 1


@command
def export(
    source: "DataLike | Networks",
    out: FilePath,
    *,
    format: str | None = None,
    spec: SpecLike | Array | None = None,
    array: Array | None = None,
    **options: Any,
) -> Path:
    """Write a run, or anything that `analyze` reads, in a format for other tools.

    Parameters
    ----------
    source
        A `Result` or a run folder; a `Pattern`; complex weights or an `Excitation`; a
        `MeasuredArray`; a scikit-rf `Network`, or several by angle or state; or any file or folder
        of docs/files.md. Also `Codes`.
    out
        The file to write. None is overwritten.
    format
        "csv", "npz", "mat", "touchstone", "msi", "codes", "header" or "vcd". By default it follows
        from the suffix of `out`.
    spec
        Gives the array of weights, in any form that `run` takes.
    array
        The array that the weights drive, in place of the spec's or the run's.
    **options
        What settles a file that could be read in several ways, such as `frequency_hz`, `scale` or
        `polarization`. docs/files.md lists them.

    Returns
    -------
    Path
        `out`.

    Raises
    ------
    InputError
        If `out` exists, or the source does not hold what the format needs.
    """
    out = as_path(out, "out", "the path of a new file")
    name = format or next(
        (
            name
            for name, (suffix, _) in _FORMATS.items()
            if re.fullmatch(suffix, out.suffix.lower())
        ),
        None,
    )
    if name is None:
        raise InputError(f"{out}: its suffix names no format: give one of {', '.join(_FORMATS)}")
    if name not in _FORMATS:
        raise InputError(unknown("format", name, _FORMATS))
    if out.exists():
        raise InputError(f"{out}: already exists, and is never overwritten: give another --out")
    path = take_data(source, "source")
    found = Exportable(path, ReadOptions.of(options), take_spec_or_array(spec, array))
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".export-") as scratch:
        _FORMATS[name][1](found, draft := Path(scratch, out.name))
        draft.rename(out)
    return out


def _csv(source: Exportable, path: Path) -> None:
    held = source.held
    if isinstance(held, tuple | Pattern):
        api.write_pattern(path, source.pattern())
    elif isinstance(held, Codes):
        api.write_codes(path, held)
    elif isinstance(held, MeasuredArray):
        api.write_element_patterns(path, held)
    elif isinstance(held, States):
        element, code = np.indices(held.table.gains[:, 0, 0].shape).reshape(2, -1)
        keys = {"element": element + 1, "phase_code": code, "setting": held.settings[code]}
        write_table(path, keys | _parts(held.table.gains.ravel()))
    else:
        columns = {"frequency_hz": held.frequencies_hz}
        for name, values in held.parameters.items():
            columns |= _parts(values[0], f"{name.replace(',', '_')}_")
        write_table(path, columns)


def _parts(values: Any, prefix: str = "") -> Named:
    return {f"{prefix}re": values.real, f"{prefix}im": values.imag}


def _named(source: Exportable) -> Named:
    """All that the source holds."""
    named: Named = {"format_version": FORMAT_VERSION}
    for held in source.everything():
        if isinstance(held, tuple):
            named |= named_arrays.of_weights(*held)
        elif isinstance(held, Pattern):
            named |= named_arrays.of_pattern(held) | {"origin": held.origin}
        elif isinstance(held, Codes):
            named |= named_arrays.of_codes(held)
        elif isinstance(held, MeasuredArray):
            named |= named_arrays.of_elements(held)
        elif isinstance(held, States):
            named |= {"state_gains": held.table.gains[:, 0, 0], "settings": held.settings}
        else:
            named["frequency_hz"] = held.frequencies_hz
            named |= {name.replace(",", "_"): x[0] for name, x in held.parameters.items()}
    return named


def _npz(source: Exportable, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(file, **_named(source))


def _mat(source: Exportable, path: Path) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, _named(source), oned_as="column")


def _touchstone(source: Exportable, path: Path) -> None:
    held = source.held
    if isinstance(held, Traces):
        s = held.matrix()
        if path.suffix.lower() != f".s{s.shape[1]}p":
            raise InputError(
                f"the file's name gives its ports, so it should end in .s{s.shape[1]}p"
            )
        return named_arrays.write_touchstone(path, held.frequencies_hz, s)
    if path.suffix:
        raise InputError("this takes a Touchstone file for each angle: give --out a folder's name")
    if isinstance(held, MeasuredArray):
        where, known_hz = held.directions, [held.frequency_hz]
        columns = {f"element{n + 1}_": x[:, None] for n, x in enumerate(held.sampled.T)}
    else:
        pattern = source.pattern()
        where, known_hz = pattern.directions, pattern.frequencies_hz
        columns = {"": pattern.values[..., 0]}
        if len(pattern.harmonics) > 1:
            note(f"only harmonic {pattern.harmonics[0]} is written")
    angles_deg = named_arrays.of_directions(where).get("angle_deg")
    if angles_deg is None or len(set(angles_deg)) < len(angles_deg):
        raise InputError("files by angle hold one cut with each angle once: pick it with --plane")
    sweeps = {
        f"{prefix}angle_{np.format_float_positional(angle + 0.0, trim='-')}deg": values
        for prefix, column in columns.items()
        for angle, values in zip(angles_deg, column, strict=True)
    }
    return named_arrays.write_transmissions(path, source.frequencies_hz(known_hz), sweeps)


def _msi(source: Exportable, path: Path) -> None:
    array, weights, gain_dbi = source.radiator()
    circles = {name: levels(array, weights, where) for name, where in msi.circles().items()}
    peak, floor = (end(list(circles.values())) for end in (np.nanmax, np.nanmin))
    for name, level in circles.items():
        if (gaps := int(np.isnan(level).sum())) > 0:
            note(f"{gaps} {name.lower()} angles are not known: they get the lowest level")
    losses = {n: np.minimum(peak - np.nan_to_num(x, nan=floor), 99.99) for n, x in circles.items()}
    if gain_dbi is None:
        note("the gain is not known: GAIN is the peak level in dB, in the source's own unit")
    gain_dbi = peak + (gain_dbi or 0)
    text = msi.as_text(source.name, source.frequency_hz(array.frequency_hz), gain_dbi, losses)
    path.write_text(text, encoding="ascii")


def _codes(source: Exportable, path: Path) -> None:
    beams = source.beams()
    beam, element = np.indices((len(beams), len(beams[0]))).reshape(2, -1)
    keys = ({"beam": beam + 1} if len(beams) > 1 else {}) | {"element": element + 1}
    write_table(path, keys | named_arrays.of_codes(Codes(*np.vstack([c.rows for c in beams]).T)))


def _header(source: Exportable, path: Path) -> None:
    path.write_text(c_header_and_vcd.c_header(path.stem, source.beams()), encoding="ascii")


def _vcd(source: Exportable, path: Path) -> None:
    path.write_text(c_header_and_vcd.value_change_dump(source.switch_table()), encoding="ascii")


_FORMATS: dict[str, tuple[str, Callable[[Exportable, Path], None]]] = {
    "csv": (r"\.csv", _csv),
    "npz": (r"\.npz", _npz),
    "mat": (r"\.mat", _mat),
    "touchstone": (r"\.s\d+p", _touchstone),
    "msi": (r"\.msi|\.pln", _msi),
    "codes": (r"\.csv", _codes),
    "header": (r"\.h", _header),
    "vcd": (r"\.vcd", _vcd),
}
