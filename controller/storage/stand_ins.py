"""Temporary files that stand in for the objects which a command was given.

A command reads, and stores, only files. So an object is first written as the file that a user
would have named, and its run is then like any other. Messages name the object, and not that file.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import count
from pathlib import Path

from ...model.arrays.base import Array
from ...model.errors import BeamloopError, note


class StandIns:
    """Those of one command."""

    def __init__(self, until_done: ExitStack) -> None:
        self.until_done = until_done
        self.names: dict[Path, str] = {}
        """What the object of each file is called."""
        self.unwritten: dict[Path, tuple[Array, str]] = {}
        """For a spec file, an array that it cannot hold, and the reason."""
        self._numbers = count(1)

    @cached_property
    def _home(self) -> Path:
        return Path(self.until_done.enter_context(tempfile.TemporaryDirectory(prefix="beamloop-")))

    def new_folder(self) -> Path:
        folder = self._home / str(next(self._numbers))
        folder.mkdir()
        return folder

    def named(self, path: Path, name: str) -> Path:
        self.names[path] = name
        return path


_CURRENT: ContextVar[StandIns | None] = ContextVar("stand-ins", default=None)


@contextmanager
def standing_in() -> Iterator[None]:
    """A block in which stand-ins can be written. They are deleted at its end."""
    with ExitStack() as stack:
        stack.callback(_CURRENT.reset, _CURRENT.set(StandIns(stack)))
        try:
            yield
        except BeamloopError as error:
            error.args = tuple(spoken(arg) if isinstance(arg, str) else arg for arg in error.args)
            if hasattr(error, "__notes__"):
                error.__notes__ = [spoken(remark) for remark in error.__notes__]
            raise


def stand_ins() -> StandIns:
    current = _CURRENT.get()
    assert current, "only a command has stand-ins"
    return current


def spoken(text: object) -> str:
    """The text, with each stand-in's path replaced by the name of its object."""
    current, text = _CURRENT.get(), str(text)
    for path, name in current.names.items() if current else ():
        text = text.replace(str(path), name)
    return text


def name_of(path: Path) -> str:
    """A file's name, or that of the object which it stands in for."""
    current = _CURRENT.get()
    return current.names.get(path, path.name) if current else path.name


def unwritten_array(path: Path) -> Array | None:
    """The array that a spec's stand-in had to leave out, with a note that says so."""
    current = _CURRENT.get()
    if not (current and path in current.unwritten):
        return None
    array, reason = current.unwritten[path]
    note(
        f"{reason}, so it is used but not stored: this run cannot be reopened or repeated "
        "from its folder alone; give a later command the array again"
    )
    return array
