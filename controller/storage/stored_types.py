"""Whether arguments are of their kinds, and what was stored is still so after a user's edit."""

import inspect
import os
from collections.abc import Callable, Sequence
from datetime import datetime
from numbers import Number
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    ValidationError,
)

from ...model.support.paths import wrong_type

_UNUSED_IF_NONE = ("points", "seed")  # callers pass None for these, where they play no part
_WORDS = {int: "a whole number", float: "a number", str: "a string"}


class _Facts(BaseModel):
    """Of a bench. Only the keys that are read back are listed, and any may be absent."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    instruments: dict[str, str] = {}
    frequency_hz: float | None = None
    receiver_gain_db: float = 0


class BenchFacts(_Facts):
    """What a calibration keeps of its bench."""

    source_hz: PositiveFloat = 1
    temperatures_c: list[float] | None = None
    elements_alike: bool = False
    positions_mm: list[list[float]] | None = None


class RunFacts(_Facts):
    """What a run keeps in its summary."""

    started: Annotated[str, AfterValidator(datetime.fromisoformat)] = ""
    resumed: list[str] = []
    faults: list[Any] = []
    remembered: dict[str, Any] = {}
    period_ticks: PositiveInt = 1
    period_s: PositiveFloat = 1
    clock_hz: PositiveFloat = 1
    reading_noise: NonNegativeFloat = 0


def wrong_key(kind: type[_Facts], stored: Any) -> str | None:
    """The first key whose value cannot be."""
    try:
        kind.model_validate(stored)
    except ValidationError as error:
        return str(next(iter(error.errors()[0]["loc"]), "bench"))
    return None


def fits_command(arguments: dict[str, Any], command: Callable[..., Any]) -> bool:
    """Whether the command takes these arguments, each of its kind."""
    signature = inspect.signature(command)
    try:
        signature.bind(**arguments)
    except TypeError:
        return False
    hints = {name: one.annotation for name, one in signature.parameters.items()}
    return all(_fits(value, hints.get(name, Any)) for name, value in arguments.items())


def takes_files(parameter: inspect.Parameter) -> bool:
    return "Path" in str(parameter.annotation)


def check_arguments(signature: inspect.Signature, arguments: dict[str, Any]) -> None:
    """Refuse a wrong type where no file is taken. Those that take one are checked as they open."""
    for name, value in arguments.items():
        parameter = signature.parameters[name]
        if takes_files(parameter) or (value is None and name in _UNUSED_IF_NONE):
            continue
        if not _fits(value, parameter.annotation):
            raise wrong_type(value, name, _in_words(parameter.annotation))


def _in_words(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        return " or ".join(_in_words(part) for part in parts if part is not type(None))
    if origin is tuple:
        return f"{len(parts)} numbers"
    if origin is Callable:
        return "a function"
    return _WORDS.get(hint) or f"{'an' if hint.__name__[0] in 'AEIOU' else 'a'} {hint.__name__}"


def _fits(value: Any, hint: Any) -> bool:
    """As leniently as a Python caller is treated: any number, any path, any sequence."""
    origin = get_origin(hint)
    parts = get_args(hint)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin in (os.PathLike, np.ndarray, Callable):
        return isinstance(value, origin)
    if origin in (tuple, list, Sequence):
        if not (isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim)):
            return False
        is_fixed = origin is tuple and ... not in parts
        if is_fixed and len(value) != len(parts):
            return False
        return all(any(_fits(item, part) for part in parts) for item in value)
    if hint is bool or hint is Any or not isinstance(hint, type):
        return True
    if hint in (int, float, complex):
        return isinstance(value, Number | np.ndarray)
    return isinstance(value, str | Path if hint in (str, Path) else hint)
