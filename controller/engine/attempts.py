"""One attempt at a command, and what lets another finish it.

A resumable command stores its call in its run folder. `resume` makes that call again, and the
session answers from readings.csv for as long as the readings last. A plan that depends only on
its arguments, its seeds and its readings thus arrives where it was, with no state of its own saved.
"""

import inspect
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import wraps
from pathlib import Path
from typing import ParamSpec

from ...model.errors import InputError, note
from ..bench.locks import holding
from ..bench.signals import terminable
from ..reports.result import Result
from ..storage.run_folder import ATTEMPT, CALL, SCRATCH, Attempt, RunFolder
from ..storage.stored_types import takes_files
from .arguments import command as checked
from .stored_call import Call

_P = ParamSpec("_P")
RESUMABLE: set[Callable[..., Result]] = set()


def resumable(command: Callable[_P, Result]) -> Callable[_P, Result]:
    """Let `resume` go on with a public command that has the keywords `out` and `progress`.

    The files named by any parameter whose type includes `Path` are stored with the call.
    """
    signature = inspect.signature(command)
    paths = [name for name, one in signature.parameters.items() if takes_files(one)]

    @wraps(command)
    def attempted(*args: _P.args, **kwargs: _P.kwargs) -> Result:
        if ATTEMPT.get():
            return command(*args, **kwargs)
        given = signature.bind(*args, **kwargs)
        given.apply_defaults()
        kept = {k: v for k, v in given.arguments.items() if k not in ("out", "progress")}

        def claim(folder: RunFolder) -> None:
            (folder.path / SCRATCH).mkdir()
            locks.enter_context(owning(folder.path))
            try:
                Call(command.__name__, kept).save(folder.path / SCRATCH, paths)
            except TypeError as error:
                note(f"this run cannot be resumed: {error}")
            folder.journal.reserve()

        with attempting(Attempt(claim)) as locks:
            return command(*args, **kwargs)

    public = checked(attempted)
    RESUMABLE.add(public)
    return public


def guarded(command: Callable[_P, Result]) -> Callable[_P, Result]:
    """For a command that cannot be resumed: any failure, however late, makes its bench safe."""

    @wraps(command)
    def attempted(*args: _P.args, **kwargs: _P.kwargs) -> Result:
        with attempting(Attempt(lambda folder: None)):
            return command(*args, **kwargs)

    return checked(attempted)


@contextmanager
def attempting(attempt: Attempt) -> Iterator[ExitStack]:
    """Record any failure, and clear up after a success. Gives a stack to put locks on."""
    token = ATTEMPT.set(attempt)
    with ExitStack() as locks:
        try:
            with terminable():
                yield locks
        except BaseException as error:
            if attempt.folder:
                attempt.folder.fail(error)
            raise
        finally:
            ATTEMPT.reset(token)
        if attempt.folder:
            (attempt.folder.path / SCRATCH / CALL).unlink(missing_ok=True)
    if attempt.folder:
        shutil.rmtree(attempt.folder.path / SCRATCH, ignore_errors=True)


def owning(folder: Path) -> AbstractContextManager[None]:
    return holding(
        folder / SCRATCH / "lock",
        lambda holder: InputError(f"{folder}: is still being run by {holder}: let it finish"),
    )
