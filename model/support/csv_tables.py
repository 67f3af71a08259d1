"""The one reader and writer of CSV tables of numbers."""

import csv
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note
from ..units import Integers, Reals
from .text import read_text

_BLANK = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_UNIT_NAMES = {"°": "deg", "degrees": "deg", "degree": "deg", "λ": "wl", "wavelengths": "wl"}
_UNIT_NAMES |= {"radians": "rad", "radian": "rad", "lambda": "wl", "θ": "theta", "φ": "phi"}
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_UNIT = re.compile(r"deg(rees)?|rad(ians)?|dB\w?|wl|λ|°|[kMG]?Hz|[mc]?m|lin(ear)?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?")


@dataclass(frozen=True)
class Table:
    """Columns of text by normalised name: "Angle (deg)" is `angle_deg`."""

    path: Path
    cells: dict[str, Sequence[str]]
    lines: Sequence[int]
    decimal_comma: bool

    def __contains__(self, name: str) -> bool:
        return name in self.cells

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        name = next((name for name in names if name in self.cells), None)
        if f"{name}_2" in self.cells:
            raise InputError(
                f'{self.path}: two columns are named "{name}": rename one, or pick it with --column'
            )
        return name

    def matching(self, pattern: str) -> list[str]:
        return [name for name in self.cells if re.fullmatch(pattern, name)]

    def named(self, words: str) -> str:
        """The column that a user means by its header, or by its number counted from 1."""
        if words.isdecimal() and 0 < int(words[:9]) <= len(self.cells):
            return list(self.cells)[int(words[:9]) - 1]
        name = _column_name(words)
        begun = self.matching(re.escape(name) + r"_\w+")
        if name not in self and len(begun) != 1:
            raise self.missing(words)
        return name if name in self else begun[0]

    def missing(self, name: str) -> InputError:
        have = ", ".join(list(self.cells)[:12])
        return InputError(f'{self.path}: no column "{name}": the header has {have}')

    def without_blanks(self, *names: str | None) -> "Table":
        """Less the rows in which all of these columns are empty, as below a short pair of them."""
        columns = [self.cells[name] for name in names if name]
        keep = [row for row, cells in enumerate(zip(*columns, strict=True)) if any(cells)]
        if len(keep) == len(self.lines) or len(columns) < 2:
            return self
        cells = {name: [column[row] for row in keep] for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=[self.lines[row] for row in keep])

    def numbers(self, *names: str, gaps: bool = False) -> Reals:
        """The column that has one of `names`. With `gaps`, an empty cell is NaN, not an error."""
        name = self.find(*names)
        if name is None:
            raise self.missing(names[0])
        return self.column(name, gaps)

    def column(self, name: str, gaps: bool = False) -> Reals:
        values = np.array([self._number(name, row) for row in range(len(self.lines))])
        missing = np.flatnonzero(np.isnan(values))
        if missing.size and not gaps:
            raise self.error(missing[0], f'"{name}" is empty or NaN: fill it in or remove the row')
        return values

    def integers(self, *names: str) -> Integers:
        values = self.numbers(*names)
        wrong = np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**31))
        if wrong.size:
            raise self.error(wrong[0], f'"{names[0]}" should be a whole number')
        return values.astype(int)

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def _number(self, name: str, row: int) -> float:
        cell = self.cells[name][row]
        text = cell.replace("−", "-")
        try:
            value = float(text.replace(",", ".") if self.decimal_comma else text)
        except ValueError:
            value = math.nan if cell.lower() in _BLANK else math.inf
        if abs(value) > 1e100 or "_" in cell:
            raise self.error(row, f'"{cell}" in column "{name}" is not a finite number')
        return value


def read_table(path: Path) -> Table:
    return parse_table(path, read_text(path))


def parse_table(path: Path, text: str, unnamed: Sequence[str] = ()) -> Table:
    """Split at commas, semicolons, tabs or spaces, skipping a title, comments and blank rows.

    A table with no header may have the columns `unnamed`.
    """
    rows = _rows(path, text)
    first = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path}: no rows of numbers: expected a CSV table with a header")
    if first == 0:
        if len([cell for cell in rows[0][1] if cell]) != len(unnamed):
            raise InputError(f"{path}: no header: add a first row that names the columns")
        note(f"{path.name}: with no header, the columns are taken as {' and '.join(unnamed)}")
        rows = [(0, list(unnamed)), *rows]
        first = 1
    # The header is the row above the data with the most names; a title or a comment has fewer.
    top = max(range(first), key=lambda index: (_count_names(rows[index][1]), index))
    header = rows[top][1]
    between = rows[top + 1 : first]
    # Between header and data, a row with no digits gives units; any other is checked as data.
    units = [cells for _, cells in between if not re.search(r"\d", "".join(cells))]
    names = _column_names(header, units[0] if units else [])
    body = [row for row in between if re.search(r"\d", "".join(row[1]))] + rows[first:]
    body = [(n, cells) for n, cells in body if cells != header and not _COMMENT.match(cells[0])]
    if len(names) * len(body) > 4 * len(text) + 1000:
        raise InputError(f"{path}: most cells under its {len(names)} column names are missing")
    for number, cells in body:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under {len(names)} column names: "
                "with decimal commas, separate the columns by semicolons"
            )
    columns = {
        name: [cells[index] if index < len(cells) else "" for _, cells in body]
        for index, name in enumerate(names)
        if name
    }
    has_point = any("." in cell for _, cells in body for cell in cells if cell[-1:].isdigit())
    return Table(path, dict(columns), [number for number, _ in body], decimal_comma=not has_point)


def _rows(path: Path, text: str) -> list[tuple[int, list[str]]]:
    numbered = enumerate(text.split("\n"), start=1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;"\xa0')]
    sample = [line for _, line in lines if not line.startswith("#")][-50:]
    marks = {"\t": "\t", ";": ";", " ": r"^[^,]*\d +[-+.\d][^,]*$|\d,\d+ +[-+]?\d+,\d"}
    counts = {d: sum(bool(re.search(m, line[:400])) for line in sample) for d, m in marks.items()}
    delimiter = next((d for d, count in counts.items() if 2 * count > len(sample)), ",")
    try:
        return [(number, _split(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table ({error})") from None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets stays with its name
        line = re.sub(r" (?=[(\[])", "", " ".join(line.split())).replace("# ", "#", 1)
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    words = sum(cell.lower() not in _BLANK for cell in cells) - numeric
    return (
        numeric > 0
        and (numeric > words or numeric >= max(words, 2))
        and not _COMMENT.match(cells[0])
    )


def _count_names(cells: list[str]) -> int:
    """Units, such as "(dB)", and numbers name no column."""
    return sum(
        bool(re.match(r"#?\s*[^\W\d_]", cell)) and not _UNIT.fullmatch(cell) for cell in cells
    )


def _column_names(header: list[str], units: list[str]) -> list[str]:
    """A name that comes again is numbered, from 2."""
    names = []
    seen = Counter[str]()
    for cell, unit in zip(header, units + [""] * len(header), strict=False):
        name = _column_name(cell)
        unit = unit.strip("()[] ")
        if name and _UNIT.fullmatch(unit) and not name.endswith(_column_name(unit)):
            name += f"_{_column_name(unit)}"
        seen[name] += 1
        names.append(f"{name}_{seen[name]}" if name and seen[name] > 1 else name)
    return names


def _column_name(cell: str) -> str:
    words: list[str] = re.findall(r"[^\W_]+|°", cell.lower())
    return "_".join(_UNIT_NAMES.get(word, word) for word in words)


def write_table(path: Path, columns: Mapping[str, Any], comment: str = "") -> None:
    """Write equally long columns at full precision; NaN becomes an empty cell."""
    with path.open("w", newline="", encoding="utf-8") as file:
        if comment:
            file.write(f"# {comment}\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        for row in zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True):
            writer.writerow(map(_cell, row))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return "" if value != value else value
