"""codebook.csv: the beams of a codebook, a row to each element of each."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.formats.named_arrays import CODE_COLUMNS
from ...model.hardware.codes import Codes
from ...model.support.csv_tables import read_table, write_table
from .run_folder import read_summary

FILE_NAME = "codebook.csv"


@dataclass(frozen=True)
class Entry:
    codes: Codes
    angle_deg: float
    """Where it points; NaN if that is not known."""
    array: Array | None = None
    metrics: Metrics | None = None
    """As predicted on that array."""
    is_judged: bool = False
    """Whether its goal was given, and did not just come with a folder."""


def book_of(beam: object) -> Path | None:
    """The codebook's folder, if that or its table is what was named as a beam."""
    if not isinstance(beam, str | Path):
        return None
    folder = Path(beam).parent if Path(beam).name == FILE_NAME else Path(beam)
    return folder if (folder / FILE_NAME).is_file() else None


def write_codebook(path: Path, entries: list[Entry]) -> None:
    rows = np.array([entry.codes.rows for entry in entries])
    slot, element = np.indices(rows.shape[:2]).reshape(2, -1)
    angles_deg = np.array([entry.angle_deg for entry in entries])
    columns = {"beam": slot + 1, "angle_deg": angles_deg[slot], "element": element + 1}
    write_table(path, columns | dict(zip(CODE_COLUMNS, rows[slot, element].T, strict=True)))


def read_codebook(folder: Path) -> list[Entry]:
    if read_summary(folder).get("command") != "codebook":
        raise InputError(f"{folder}: not a codebook: give a folder that codebook wrote")
    table = read_table(folder / FILE_NAME)
    beam, element = table.integers("beam") - 1, table.integers("element") - 1
    order, count = np.lexsort((element, beam)), max(element.max() + 1, 1)
    expected = np.divmod(np.arange(len(beam)), count)
    if len(beam) % count or not np.array_equal([beam[order], element[order]], expected):
        raise InputError(f"{table.path}: each beam, from 1 on, needs a row for each element")
    rows = np.column_stack([table.integers(name)[order] for name in CODE_COLUMNS])
    stated = table.numbers("angle_deg", gaps=True)[order].reshape(-1, count)
    angles_deg = np.fmax.reduce(stated, axis=1).tolist()  # any of a beam's rows may give it
    beams = [Codes(*one.T) for one in rows.reshape(-1, count, len(CODE_COLUMNS))]
    return [Entry(*pair) for pair in zip(beams, angles_deg, strict=True)]
