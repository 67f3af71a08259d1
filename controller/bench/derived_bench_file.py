"""Bench files that stand in for another, with its instruments at other addresses."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from ...drivers.transcripts.links import Link, rerouted
from ...model.support.toml_tables import read_toml
from .bench import ROLES, Bench

ARRAY_FILES = ("file", "coupling")


def movable_tables(bench: Bench) -> dict[str, Any]:
    """Its tables, fit for a file in another folder, and less the virtual bench's physics."""
    tables = read_toml(bench.path)
    for key in tables["array"].keys() & ARRAY_FILES:
        tables["array"][key] = str((bench.path.parent / tables["array"][key]).resolve())
    tables.pop("virtual", None)
    return tables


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
