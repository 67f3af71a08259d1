"""The formats that people bring. A format is a function and a row in `FORMATS`."""

import re
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..support.csv_tables import parse_table
from ..support.text import read_text
from . import column_meanings, msi, simulators, sparameters
from .field_rows import Rows
from .numbered_folders import read_folder
from .read_options import ReadOptions
from .sparameters import Traces

Reader = Callable[[Path, str, ReadOptions], Rows | Traces]

FORMATS: dict[str, tuple[str, str, Reader]] = {
    "Touchstone": (r"\.s\d+p|\.ts", "", sparameters.touchstone),
    "CITI": (r"\.cti|\.citi", r"^CITIFILE\b", sparameters.citi),
    "MDIF": (r"\.mdf|\.mdif", r"^BEGIN +(ACDATA|SP\b)", sparameters.mdif),
    "Keysight CSV": ("", r"^\"?BEGIN CH\d+_DATA", sparameters.keysight_csv),
    "CST far-field source": (r"\.ffs", r"^// CST Farfield Source", simulators.cst_source),
    "CST ASCII": ("", r"^ *Theta *\[deg.*Phi *\[deg.*\n-{10}", simulators.cst_ascii),
    "HFSS": (r"\.ffd", "", simulators.hfss),
    "FEKO": (r"\.ffe", r"^##File Type: *Far", simulators.feko),
    "NEC2": ("", r"NUMERICAL ELECTROMAGNETICS|- RADIATION PATTERNS -", simulators.nec),
    "TICRA": (r"\.cut", "", simulators.ticra),
    "MSI Planet": (r"\.msi|\.pln", r"^HORIZONTAL +\d+ *$", msi.read),
}
"""By name: patterns for its suffix and for its text, and its reader. The rest are tables."""

_HEAD = 20_000


def reader_of(path: Path, text: str) -> Reader | None:
    """None for a plain table."""
    for suffix, _, reader in FORMATS.values():
        if suffix and re.fullmatch(suffix, path.suffix, re.IGNORECASE):
            return reader
    head = "\n".join(line[:400] for line in text[:_HEAD].split("\n"))
    for _, mark, reader in FORMATS.values():
        if mark and re.search(mark, head, re.MULTILINE | re.IGNORECASE):
            return reader
    if path.suffix.lower() == ".nec":
        raise InputError(f"{path}: is a NEC input deck: run it, and give the output file")
    return None


def read(path: Path, options: ReadOptions) -> Rows | Traces:
    """Fields by direction, or S-parameters by frequency, from a file or a folder of files."""
    if path.is_dir():
        return read_folder(path, options, read)
    text = read_text(path)
    if reader := reader_of(path, text):
        return reader(path, text, options)
    return column_meanings.field_rows(parse_table(path, text, column_meanings.UNNAMED), options)
