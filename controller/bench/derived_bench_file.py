"""Bench files that stand in for another, with its instruments at other addresses."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from ...model.support.toml_tables import read_toml
from .bench import Bench


def movable_tables(bench: Bench) -> dict[str, Any]:
    """Its tables, fit for a file in another folder, and less the virtual bench's physics."""
    tables = read_toml(bench.path)
    for key in tables["array"].keys() & {"file", "coupling"}:
        tables["array"][key] = str((bench.path.parent / tables["array"][key]).resolve())
    tables.pop("virtual", None)
    return tables


@contextmanager
def temporary_bench(tables: dict[str, Any], name: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="beamloop-") as folder:
        path = Path(folder, f"{name}.toml")
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")
        yield path
