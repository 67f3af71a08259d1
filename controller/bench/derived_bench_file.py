"""Bench files that stand in for another: with another seed, or at other addresses."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ...drivers.transcripts.links import Link, rerouted
from ...model.errors import InputError
from ...model.support.toml_tables import as_table, as_value
from ..storage.input_copies import read_linked
from ..storage.stand_ins import stand_ins
from .bench import Bench
from .bench_file import ROLES

ARRAY_FILES = ("file", "coupling")


def movable_tables(bench: Bench) -> dict[str, Any]:
    """Its tables, fit for a file in another folder, and less the virtual bench's physics."""
    tables = _anywhere(_tables_of(bench), bench)
    tables.pop("virtual", None)
    return tables


def bench_file(bench: Bench) -> Path:
    """Its own file if that still says the same, and else a stand-in."""
    tables = _tables_of(bench)
    with suppress(InputError):
        if read_linked(bench.path) == tables:
            return bench.path
    path = stand_ins().new_folder() / bench.path.name
    path.write_text(tomli_w.dumps(_anywhere(tables, bench)), encoding="utf-8")
    return stand_ins().named(path, str(bench.path))


def _tables_of(bench: Bench) -> dict[str, Any]:
    """Those that it was read from, with any `loop` or `range` that it has been given since."""
    tables = dict(bench._tables)
    for name, section in (("loop", bench.loop), ("range", bench.range)):
        if section != section.parse(tables.get(name, {}), name):
            tables[name] = as_table(section)
    return tables


def _anywhere(value: Any, bench: Bench) -> Any:
    """A copy of a value of its file, with the whole path of each file that is named."""
    if isinstance(value, dict):
        return {key: _anywhere(item, bench) for key, item in value.items()}
    if isinstance(value, list):
        return [_anywhere(item, bench) for item in value]
    if isinstance(value, str) and bench.path.parent / value in bench.files:
        return str((bench.path.parent / value).resolve())
    return as_value("", value)


def rerouted_tables(tables: dict[str, Any], route: Callable[[str, Link], str]) -> dict[str, Any]:
    """A bench's tables, with each address replaced by its `route(role, link)`."""
    drivers = {role: tables[role] for role in ROLES if isinstance(tables.get(role), dict)}
    return tables | {role: rerouted(table, partial(route, role)) for role, table in drivers.items()}


@contextmanager
def temporary_bench(tables: dict[str, Any], name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="beamloop-") as folder:
        path = Path(folder, f"{name}.toml")
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        yield path
