"""The errors that beamloop raises on purpose, and the warning that carries its remarks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class BeamloopError(Exception):
    """Base of the errors below."""


class InputError(BeamloopError, ValueError):
    """A file, key, value or argument is wrong. The command line exits with 2."""


class InstrumentError(BeamloopError):
    """An instrument is missing, silent or reports a fault. The command line exits with 3."""


class ReadingsError(InstrumentError):
    """A fault that the filed readings show. A resumed run would find it in them again."""


class Note(UserWarning):
    """Something the user should know about a result. Runs list these in their summary."""


class _Doubt(str):
    """A note that is also told if the command is then refused."""


_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(message: str) -> None:
    """Add to the notes that are being collected, or else warn."""
    notes = _collected.get()
    if notes is None:
        warnings.warn(message, Note, stacklevel=2)
    elif message not in notes:
        notes.append(message)


def doubt(message: str) -> None:
    """A note on input that is allowed but looks like a slip, and so may explain a later error."""
    note(_Doubt(message))


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    except (InputError, MemoryError) as error:
        for message in notes:
            if isinstance(message, _Doubt):
                error.add_note(f"note: {message}")
        raise
    finally:
        _collected.reset(token)
