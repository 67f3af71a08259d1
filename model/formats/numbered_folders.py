"""A folder with a file for each angle, code or element, whose number is in the file's name."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError, note
from ..support.text import MAX_BYTES
from ..units import Reals
from .field_rows import Rows
from .read_options import ReadOptions
from .sparameters import Traces, varying

MAX_FILES = 100_000
_NUMBER = re.compile(r"(-|(?<![a-z])(?:minus|neg|m))?(\d{1,12}(?:[.,p]\d{1,12})?)")


def read_folder(
    folder: Path, options: ReadOptions, read: Callable[[Path, ReadOptions], Rows | Traces]
) -> Rows | Traces:
    paths = _numbered_files(folder)
    variables = numbers_in(folder, [path.stem.lower() for path in paths])
    found = [read(path, options) for path in paths]
    sweeps = [one for one in found if isinstance(one, Traces)]
    if len(sweeps) == len(found):
        return stacked(folder, sweeps, variables)
    if sweeps or len(variables) > 1:
        raise InputError(f"{folder}: should have one pattern file to an element, with its number")
    (elements,) = variables.values()
    pieces = zip(found, elements, strict=True)
    return Rows.join(folder, [x.labelled(element=n) for x, n in pieces if isinstance(x, Rows)])


def _numbered_files(folder: Path) -> list[Path]:
    """Those of the commonest suffix."""
    files = sorted(p for p in folder.iterdir() if p.is_file() and not p.name.startswith("."))
    numbered = [path for path in files if re.search(r"\d", path.stem)]
    suffixes = Counter(path.suffix.lower() for path in numbered).most_common(1)
    paths = [path for path in numbered if path.suffix.lower() == suffixes[0][0]]
    if len(paths) < 2:
        raise InputError(
            f"{folder}: is no run, and has no files numbered by angle, code or element"
        )
    if len(paths) > MAX_FILES or sum(path.stat().st_size for path in paths) > MAX_BYTES:
        raise InputError(
            f"{folder}: is beyond the limit of {MAX_FILES:,} files or {MAX_BYTES >> 20} MB"
        )
    if others := sorted(path.name for path in set(files) - set(paths)):
        note(f"{folder.name}: {', '.join(others[:5])}{' and more' * (len(others) > 5)} left out")
    return paths


def numbers_in(folder: Path, names: list[str]) -> dict[str, Reals]:
    """Each number that differs between the names, under the word that goes with it."""
    matches = [list(_NUMBER.finditer(name)) for name in names]
    for name, found in zip(names, matches, strict=True):
        if len(found) != len(matches[0]):
            raise InputError(
                f'{folder}: "{name}" is not named like "{names[0]}": rename or move it'
            )
    variables = {}
    for place, column in enumerate(zip(*matches, strict=True)):
        sizes = np.array([float(re.sub("[,p]", ".", match[2])) for match in column])
        signed = np.array([bool(match[1]) for match in column])
        # A hyphen in every name parts the words, unless it follows another separator or nothing.
        before = re.search(r"([^\W\d_]*)([\W_]*)$", names[0][: column[0].start()])
        assert before
        parts_words = signed.all() and column[0].start() and not before[2]
        unit = re.match(r"[ _]?(deg|°|v\b)", names[0][column[0].end() :])
        word = unit[1] if unit else before[1]
        word = word if word and word not in variables else f"number {place + 1}"
        variables[word] = sizes if parts_words else np.where(signed, -sizes, sizes)
    variables = varying(variables)
    if not variables or len(set(zip(*variables.values(), strict=True))) < len(names):
        raise InputError(f"{folder}: two files have the same numbers in their names: rename one")
    return variables


def stacked(folder: Path, sweeps: list[Traces], variables: dict[str, Reals]) -> Traces:
    first = sweeps[0]
    for sweep in sweeps:
        alike = np.array_equal(sweep.frequencies_hz, first.frequencies_hz)
        if sweep.variables or not alike or sweep.parameters.keys() != first.parameters.keys():
            raise InputError(
                f"{sweep.path}: should be one sweep with the points of {first.path.name}"
            )
    parameters = {
        name: np.concatenate([sweep.parameters[name] for sweep in sweeps])
        for name in first.parameters
    }
    return Traces(folder, first.frequencies_hz, parameters, variables)
