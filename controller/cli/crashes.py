"""The exit codes of failures that beamloop does not raise itself. It needs no other package."""

import os
import sys
import traceback
from contextlib import suppress
from typing import NoReturn

INTERNAL = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED = 130  # a shell's code for Ctrl-C
PIPE_CLOSED = 141  # and for SIGPIPE


class Ending(SystemExit):
    """An exit that beamloop chose. No other may have the code 1, which means a missed goal."""


def end(error: BaseException | None, message: str, code: int) -> NoReturn:
    with suppress(OSError):  # the code still tells, if the message cannot be written
        lines = [f"beamloop: {message}", *getattr(error, "__notes__", [])]
        print(*lines, sep="\n", file=sys.stderr)
    raise Ending(code)


def crash(error: BaseException) -> NoReturn:
    if isinstance(error, BrokenPipeError):
        with suppress(OSError, ValueError):  # else Python fails again, as it flushes at its exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise Ending(PIPE_CLOSED)
    if isinstance(error, MemoryError):
        cause = ": ".join(filter(None, ["out of memory", str(error)]))
        end(error, f"{cause}: ask for fewer elements, points or trials, or free some memory", 2)
    with suppress(OSError):
        traceback.print_exception(error)
    if isinstance(error, ImportError):
        end(None, "a package did not load: install beamloop again, or report this", INTERNAL)
    end(None, "this is a fault in beamloop: please report it, with the lines above", INTERNAL)
