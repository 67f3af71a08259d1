"""Validated TOML tables: the base class of every table, and errors that name file, key and cure."""

import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from ..errors import InputError
from ..units import parse_quantity
from .spelling import meant_path, meant_word
from .text import read_text

_TOML_SLIPS = {
    "\xa0": "the line has a no-break space: type a plain one",
    "[\u2018\u2019\u201c\u201d]": "the line has curly quotes: type straight ones",
    r'"[^"]*\\': "write a Windows path with /, or in single quotes",
}

_SI_UNITS = {"hz": "Hz", "s": "s", "m": "m"}  # by the end of a field's name


class Section(BaseModel):
    """A table of a spec or bench file.

    In code a field's name carries its unit (`beam_deg`); its `validation_alias` is the key in
    files (`beam`).
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any, info: ValidationInfo) -> Any:
        if isinstance(table, Mapping):
            keys = [str(field.validation_alias or name) for name, field in cls.model_fields.items()]
            if info.context is None:
                keys += cls.model_fields
            for key in table:
                if key not in keys:
                    raise InputError(unknown("key", key, keys))
        return table

    @classmethod
    def parse(cls, table: Any, name: str = "", folder: Path = Path()) -> Self:
        """Check a table of a TOML file, and build the object that it describes.

        Parameters
        ----------
        table
            Its keys and values, as a file has them: `beam`, and not `beam_deg`.
        name
            The table's name in the file, for messages.
        folder
            Where its relative paths start.

        Returns
        -------
        Section
            An instance of this class.

        Raises
        ------
        InputError
            If a key is unknown or missing, or a value is wrong. It names the key.
        """
        try:
            return cls.model_validate(table, context={"folder": folder})
        except ValidationError as error:
            raise InputError(describe(error, name)) from None


def as_table(section: Section) -> dict[str, Any]:
    """The table from which `Section.parse` makes the same section, in a file anywhere."""
    table = {}
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if value is None and field.default is not None:
            raise InputError(f"{name} = None cannot be written in a file: give it a value")
        if value is not None and name in section.model_fields_set:
            table[str(field.validation_alias or name)] = as_value(name, value)
    return table


def as_value(name: str, value: Any) -> Any:
    """A field's value as a file has it, to the last digit. `name` tells its unit."""
    if isinstance(value, Section):
        return as_table(value)
    if isinstance(value, Path):
        return str(value.absolute())
    if isinstance(value, np.ndarray | np.generic):
        return as_value(name, value.tolist())
    if isinstance(value, tuple | list):
        return [as_value(name, item) for item in value]
    unit = None if "_per_" in name else _SI_UNITS.get(name.rpartition("_")[2])
    return f"{float(value)!r} {unit}" if unit and isinstance(value, int | float) else value


def unknown(what: str, word: str, choices: Iterable[str]) -> str:
    """The complaint about a word that is not among `choices`, with the nearest ones."""
    return f'unknown {what} "{word}": {meant_word(str(word), choices)}'


def describe(error: ValidationError, table: str) -> str:
    first = error.errors()[0]
    path = [f"item {part + 1}" if isinstance(part, int) else part for part in first["loc"]]
    if not table and path:
        table = path.pop(0)
    if first["type"] == "value_error":
        problem = str(first.get("ctx", {})["error"])
    elif first["type"] == "missing":
        problem = "is missing: add it"
    else:
        problem = first["msg"].replace("Input should", "should").replace("valid tuple", "list")
        problem = problem.split(" or instance of")[0].replace("valid dictionary", "table")
        problem += f", not {first['input']!r}"
    where = " ".join(filter(None, [f"[{table}]" if table else "", ", ".join(path)]))
    return f"{where}: {problem}" if where else problem


@contextmanager
def blame(where: object) -> Iterator[None]:
    """Put `where`, a file or a key, in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        blamed = InputError(f"{where}: {error}")
        for remark in getattr(error, "__notes__", ()):
            blamed.add_note(remark)
        raise blamed from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        cures = [cure for mark, cure in _TOML_SLIPS.items() if re.search(mark, line)]
        raise InputError("; ".join([f"{path}: not valid TOML: {error}", *cures])) from None


def _si(kind: str, example: str) -> Callable[[Any, ValidationInfo], Any]:
    def convert(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str):
            return parse_quantity(value, kind)
        if info.context is not None:
            raise InputError(f'{value!r} has no unit: write a string such as "{example}"')
        return value

    return convert


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"should be a number, not {str(value).lower()}")
    return value


def _existing(test: Callable[[Path], bool]) -> AfterValidator:
    def find(path: Path, info: ValidationInfo) -> Path:
        path = (info.context or {}).get("folder", Path()) / path
        if not test(path):
            cure = "it is a folder" if path.is_dir() else meant_path(path)
            raise InputError(
                f"no file {path}: paths are relative to the file that names them; {cure}"
            )
        return path

    return AfterValidator(find)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise InputError(f"[{pair[0]:g}, {pair[1]:g}] is empty: put the lower end first")
    return pair


Ascending = AfterValidator(_ascending)
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Angle = Annotated[Number, Field(ge=-180, le=180)]
AngleRange = Annotated[tuple[Angle, Angle], Ascending]
Hertz = Annotated[float, Field(gt=0), BeforeValidator(_si("frequency", "10.3 GHz"))]
Seconds = Annotated[float, Field(ge=0), BeforeValidator(_si("time", "5 s"))]
Metres = Annotated[float, Field(gt=0), BeforeValidator(_si("length", "0.5 mm"))]
Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""One value stands for a list of one."""
File = Annotated[Path, _existing(Path.is_file)]
FileOrFolder = Annotated[Path, _existing(Path.exists)]
