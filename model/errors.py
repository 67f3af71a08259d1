"""The errors that beamloop raises on purpose, and the warning that carries its remarks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class BeamloopError(Exception):
    """The base of every error that beamloop raises on purpose."""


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
    """Tell the user something about a result.

    Inside `collect_notes` it joins that list, once. Elsewhere it is a `Note` warning.

    Parameters
    ----------
    message
        What to tell.
    """
    notes = _collected.get()
    if notes is None:
        warnings.warn(message, Note, stacklevel=2)
    elif message not in notes:
        notes.append(message)


def doubt(message: str) -> None:
    """Make a `note` of input that is allowed but looks like a slip.

    It may explain a later error, so `collect_notes` also adds it to an `InputError`.

    Parameters
    ----------
    message
        What to tell.
    """
    note(_Doubt(message))


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the notes that are made inside a `with` block, in place of warnings.

    Yields
    ------
    list of str
        The notes so far, in order and without repeats.
    """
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
