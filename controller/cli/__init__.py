"""The command line. Each command is a thin call of the Python API, imported only when it runs."""

import sys
from importlib import import_module
from typing import NoReturn

from .crashes import INTERRUPTED, Ending, crash

_GROUPS = ("run", "offline", "feed", "bench", "measure", "firmware", "adaptive", "tools")
_unloaded: Exception | None = None
try:
    from .app import app

    for _group in _GROUPS:
        import_module(f".{_group}", __name__)
except Exception as _error:  # left to Python, a broken installation would exit with 1
    _unloaded = _error


def main() -> None:
    try:
        for stream in (sys.stdout, sys.stderr):  # a Windows code page has no θ
            if reconfigure := getattr(stream, "reconfigure", None):
                reconfigure(errors="replace")
        if _unloaded:
            raise _unloaded
        app(prog_name="beamloop")  # pyright: ignore[reportPossiblyUnboundVariable]
    except SystemExit as ending:
        if isinstance(ending, Ending) or ending.code in (None, 0, 2, INTERRUPTED):
            raise
        _recode(ending)
    except Exception as error:
        crash(error)


def _recode(ending: SystemExit) -> NoReturn:
    """Typer and rich exit with 1 for reasons of their own."""
    from typer import Abort, Exit

    cause = ending.__context__
    if isinstance(cause, Abort):
        raise Ending(INTERRUPTED)
    if isinstance(cause, Exit):  # it has said why: a shell for which it has no completion
        raise Ending(2)
    crash(cause if isinstance(cause, BrokenPipeError) else ending)
