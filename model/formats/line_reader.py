"""A text file read line by line, with errors that name the line."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..units import Reals

_FORTRAN = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d{3}\b))")  # 1.5D+01, and 0.15-100 with no letter


class Lines:
    """The lines that are neither blank nor begin with `comment`."""

    def __init__(self, path: Path, text: str, comment: str | tuple[str, ...] = ()) -> None:
        self._path, self._at = path, 0
        stripped = enumerate((line.strip() for line in text.split("\n")), start=1)
        self._lines = [(n, line) for n, line in stripped if line and not line.startswith(comment)]

    def __bool__(self) -> bool:
        return self._at < len(self._lines)

    def error(self, problem: str) -> InputError:
        """About the line last taken."""
        number = self._lines[max(self._at - 1, 0)][0] if self._lines else 1
        return InputError(f"{self._path}, line {number}: {problem}")

    def peek(self) -> str:
        return self._lines[self._at][1] if self else ""

    def take(self) -> str:
        if not self:
            raise self.error("the file is cut off after this line")
        self._at += 1
        return self._lines[self._at - 1][1]

    def at_numbers(self) -> bool:
        return bool(re.match(r"[-+]?[.,]?\d", self.peek()))

    def numbers(self, count: int, words: list[str] | None = None) -> list[float]:
        """The first `count` numbers of the next line, or of `words` from the last one."""
        words = self.take().split() if words is None else words
        try:
            values = [float(word) for word in words[:count]]
        except ValueError:
            values = [self._unusual(word) for word in words[:count]]
        if len(values) < count or not all(abs(value) < 1e100 for value in values):
            raise self.error(f"should have {count} finite numbers")
        return values

    def _unusual(self, word: str) -> float:
        try:
            return float(_FORTRAN.sub("e", word.replace(",", ".")))
        except ValueError:
            raise self.error(f'"{word[:20]}" is not a number') from None

    def count(self, value: float) -> int:
        """A number of rows that the file announces, which it must have room for."""
        if value < 1 or value != int(value):
            raise self.error(f"{value:g} is not a count of samples")
        if value > len(self._lines) - self._at:
            raise self.error(
                f"{value:g} samples are announced, but the file is cut off before that"
            )
        return int(value)

    def block(self, columns: int, rows: float | None = None) -> Reals:
        """(columns, rows): that many rows, or all up to the next line that is not numbers."""
        if rows is not None:
            return np.transpose([self.numbers(columns) for _ in range(self.count(rows))])
        found = [self.numbers(columns)]
        while self.at_numbers():
            found.append(self.numbers(columns))
        return np.transpose(found)
