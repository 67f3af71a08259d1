"""A `Spec`, a `Goal` or an `Array` that was made or changed in Python, as a spec file."""

from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...model.arrays.base import Array
from ...model.errors import InputError, collect_notes
from ...model.formats.array_writer import Unwritable, array_table, switching_table
from ...model.support.csv_tables import write_table
from ...model.support.toml_tables import Section, as_table, as_value
from ...solvers.methods import Method
from ..storage.stand_ins import stand_ins
from .spec_file import OF_A_GOAL, Spec


def spec_file(spec: Spec) -> Path:
    """Its own file if that still says the same, and else a stand-in."""
    spec = Spec.of(spec)  # dataclasses.replace has checked nothing
    with suppress(InputError), collect_notes():
        if spec.path.is_file() and _same(_content(spec), _content(Spec.load(spec.path))):
            return spec.path
    name = OF_A_GOAL.stem if spec.path.stem == OF_A_GOAL.stem else "the spec"
    path = _new_file(name)
    tables = _array_tables(spec.array, path) | {"goal": as_table(spec.goal)}
    tables["method"] = _method_table(spec.method, path.parent)
    for key, section in (("switching", spec.switching), ("tolerance", spec.tolerance)):
        if section is not None:
            tables[key] = as_table(section)
    if spec.feed:
        tables["feed"] = {key: as_value("", value) for key, value in spec.feed.items()}
    return _write(path, tables)


def array_file(array: Array) -> Path:
    """A stand-in with no goal."""
    path = _new_file("the array")
    return _write(path, _array_tables(array, path))


def _new_file(name: str) -> Path:
    """Its stem is a report's title."""
    return stand_ins().named(stand_ins().new_folder() / f"{name}.toml", name)


def _write(path: Path, tables: dict[str, Any]) -> Path:
    try:
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    except TypeError as error:  # model_copy lets any value through
        raise InputError(f"{path}: holds a value that no spec file can: {error}") from None
    return path


def _array_tables(array: Array | None, path: Path) -> dict[str, Any]:
    if array is None:
        return {}
    try:
        tables = {"array": array_table(array, path.parent)}
        tables["switching"] = switching_table(array.switching)
    except Unwritable as reason:
        stand_ins().unwritten[path] = array, str(reason)
        return {}
    return {name: table for name, table in tables.items() if table}


def _method_table(method: Method, folder: Path) -> dict[str, Any]:
    """TOML has no complex numbers, so an option that has some goes into a weights file."""
    files = {}
    for name, value in method:
        if isinstance(value, np.ndarray) and np.iscomplexobj(value):
            files[name] = f"{name}.csv"
            write_table(folder / files[name], {"re": value.real, "im": value.imag})
    return {"name": method.name} | as_table(method.model_copy(update=files))


def _content(spec: Spec) -> list[Any]:
    return [spec.goal, spec.method, spec.tolerance, spec.switching, spec.feed, spec.array]


def _fields(section: Section) -> list[tuple[str, Any]]:
    return [(name, getattr(section, name)) for name in type(section).model_fields]


def _same(one: Any, other: Any) -> bool:
    """By value, which `==` is not for arrays, nor for a method that has one as an option."""
    if isinstance(one, Section) and isinstance(other, Section):
        return _same(_fields(one), _fields(other))
    if type(one) is not type(other):
        return False
    if is_dataclass(one):
        names = [field.name for field in fields(one) if field.init]
        return all(_same(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other
