"""The copies in a run's inputs/, which stand for the files that its spec and bench file name."""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from ...model.errors import InputError
from ...model.support.toml_tables import read_toml

INPUTS, SPEC, BENCH = "inputs", "spec.toml", "bench.toml"
_TABLES = ("array", "goal", "method", "virtual")  # those that name files, in the order of copying
_WORDS = ("name", "layout", "element", "model")  # keys whose values are words, and never files


class _Link(NamedTuple):
    """A key that may name a file."""

    turn: tuple[bool, int, bool]
    """When its file was copied: the spec's before the bench's, and then table by table."""
    table: dict[str, Any]
    key: str

    @property
    def name(self) -> str:
        return PureWindowsPath(self.table[self.key]).name  # it splits at either kind of slash


def read_linked(path: Path) -> dict[str, Any]:
    """A TOML file's tables. Those of a run's own copy name the copies beside it."""
    tables = read_toml(path)
    folder = path.absolute().parent
    is_copy = folder.name == INPUTS and folder.with_name("summary.json").is_file()
    if not (is_copy and path.name in (SPEC, BENCH)):
        return tables
    own = list(_links(tables, path.name))
    other = folder / (BENCH if path.name == SPEC else SPEC)
    links = own + (list(_links(read_toml(other), other.name)) if own and other.is_file() else [])
    copies = [_copy_of(link, links, folder) for link in own]
    for link, copy in zip(own, copies, strict=True):
        link.table[link.key] = copy or link.table[link.key]
    return tables


def _links(tables: dict[str, Any], file_name: str) -> Iterator[_Link]:
    def within(table: Any, rank: int) -> Iterator[_Link]:
        if isinstance(table, list):
            for item in table:
                yield from within(item, rank)
        elif isinstance(table, dict):
            for key, value in table.items():
                if isinstance(value, str) and key not in _WORDS:
                    yield _Link((file_name == BENCH, rank, key == "coupling"), table, key)
                yield from within(value, rank)

    for rank, name in enumerate(_TABLES):
        yield from within(tables.get(name), rank)


def _copy_of(link: _Link, links: list[_Link], folder: Path) -> str | None:
    """Files of one name that differ were numbered as they came: data.csv, data-2.csv and on."""
    name = Path(link.name)
    numbered = re.compile(rf"{re.escape(name.stem)}(-\d+)?{re.escape(name.suffix)}")
    taken = {other.name for other in links} - {link.name}
    copies = [p.name for p in folder.iterdir() if numbered.fullmatch(p.name)]
    copies = sorted(set(copies) - taken, key=lambda copy: (len(copy), copy))
    if len(copies) < 2:
        return next(iter(copies), None)
    turns = sorted(other.turn for other in links if other.name == link.name)
    if len(turns) > len(copies) or len(set(turns)) < len(turns):
        raise InputError(
            f'{folder}: "{link.table[link.key]}" may be any of {", ".join(copies)}: '
            "copy the TOML file elsewhere, and name the right one in it"
        )
    return copies[turns.index(link.turn) - len(turns)]  # a file that was analysed came first
