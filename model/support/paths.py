"""Paths as a Python caller gives them, and the refusal of anything else."""

import os
from pathlib import Path

from ..errors import InputError

FilePath = str | os.PathLike[str]


def as_path(value: object, name: str = "path", takes: str = "a path") -> Path:
    """The argument `name` as a path. Of any other object, the error says what it `takes`."""
    if not isinstance(value, str | os.PathLike):
        raise wrong_type(value, name, takes)
    text = os.fsdecode(value)
    if "\0" in text:
        raise InputError(f"{name}: {text!r} is no path, for it holds a null character")
    return Path(text)


def wrong_type(value: object, name: str, takes: str) -> InputError:
    kind = type(value).__name__
    article = "an" if kind[0].lower() in "aeiou" or kind == "ndarray" else "a"
    given = "None" if value is None else f"{article} {kind}"
    return InputError(f"{name}: takes {takes}, and not {given}")
