"""Going on with an interrupted run.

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
from typing import Any, ParamSpec

from ...drivers import addresses
from ...model.errors import InputError, note
from ...model.support.toml_tables import read_toml
from ..bench.bench import Bench
from ..bench.locks import holding
from ..bench.signals import terminable
from ..inputs.spec_file import Source
from ..storage.run_folder import (
    ATTEMPT,
    CALL,
    SCRATCH,
    START_AGAIN,
    Attempt,
    Result,
    RunFolder,
    damaged,
    read_summary,
)
from ..storage.stored_types import fits_command
from .stored_call import Call

_P = ParamSpec("_P")
_FREE_KEYS = (*addresses.KEYS, "visa", "timeout", "retries", "speed", "settle", "gain")
_COMMANDS: set[Callable[..., Result]] = set()


def resumable(command: Callable[_P, Result]) -> Callable[_P, Result]:
    """Let `resume` go on with a public command that has the keywords `out` and `progress`.

    The files named by any parameter whose type includes `Path` are stored with the call.
    """
    signature = inspect.signature(command)
    paths = [name for name, one in signature.parameters.items() if "Path" in str(one.annotation)]

    @wraps(command)
    def attempted(*args: _P.args, **kwargs: _P.kwargs) -> Result:
        if ATTEMPT.get():
            return command(*args, **kwargs)
        given = signature.bind(*args, **kwargs)
        given.apply_defaults()
        kept = {k: v for k, v in given.arguments.items() if k not in ("out", "progress")}

        def claim(folder: RunFolder) -> None:
            (folder.path / SCRATCH).mkdir()
            locks.enter_context(_owning(folder.path))
            try:
                Call(command.__name__, kept).save(folder.path / SCRATCH, paths)
            except TypeError as error:
                note(f"this run cannot be resumed: {error}")
            folder.journal.reserve()

        with _attempting(Attempt(claim)) as locks:
            return command(*args, **kwargs)

    _COMMANDS.add(attempted)
    return attempted


def guarded(command: Callable[_P, Result]) -> Callable[_P, Result]:
    """For a command that cannot be resumed: any failure, however late, makes its bench safe."""

    @wraps(command)
    def attempted(*args: _P.args, **kwargs: _P.kwargs) -> Result:
        with _attempting(Attempt(lambda folder: None)):
            return command(*args, **kwargs)

    return attempted


def resume(folder: str | Path, *, bench: Source | None = None, progress: bool = False) -> Result:
    """Finish an interrupted run in its own folder, without repeating the readings that it has.

    It needs none of the original input files. `bench` takes the place of the run's bench file,
    as when an address has changed. A finished run is returned as it is.
    """
    path = Path(folder)
    summary = read_summary(path)
    if not (path / SCRATCH / CALL).exists():
        if summary.get("status") == "done":
            return _finished(summary, path)
        raise InputError(f"{path}: holds no call to go on with: {START_AGAIN}")
    with _attempting(Attempt(lambda folder: folder.journal.reserve(), path)) as locks:
        locks.enter_context(_owning(path))
        call = Call.load(path / SCRATCH)
        command = _command(call, path)
        arguments = call.arguments | _other_bench(bench, call)
        return command(**arguments, progress=progress)


def _finished(summary: dict[str, Any], path: Path) -> Result:
    from ..reports.html_report import figures, headline, limit_lines

    try:  # every figure that is shown has to be of its kind
        headline(summary)
        figures(summary)
        limit_lines(summary)
        notes = [*summary["notes"], f"{path} was finished already"]
        if summary["goal_met"] is False and "shortfall" not in summary:
            raise KeyError("shortfall")
    except (LookupError, TypeError, ValueError):
        raise damaged(path / "summary.json", "figures") from None
    return Result(summary | {"notes": notes}, path)


def _command(call: Call, path: Path) -> Callable[..., Result]:
    from ... import controller

    command: Any = getattr(controller, call.command, None)
    if command not in _COMMANDS:
        raise InputError(f'{path}: this beamloop cannot resume "{call.command}": upgrade it')
    if not fits_command(call.arguments, command):
        raise damaged(path / SCRATCH / CALL, "arguments")
    return command


def _other_bench(source: Source | None, call: Call) -> dict[str, Any]:
    """The argument that names another bench file, which may differ only in how it is reached."""
    if source is None:
        return {}
    before, path = call.arguments["bench"], Bench(source).path
    then, now = (
        _what_counts(before.path if isinstance(before, Bench) else before),
        _what_counts(path),
    )
    if changed := [key for key in then | now if then.get(key) != now.get(key)]:
        raise InputError(
            f"{path}: {changed[0]} is not what the run began with: "
            "only addresses, time-outs and speeds may change"
        )
    return {"bench": source}


def _what_counts(bench: Path) -> dict[str, Any]:
    """The keys of a bench file on which its readings depend. A file counts by its name."""
    return {
        f"[{name}] {key}": Path(value).name if isinstance(value, str) else value
        for name, table in read_toml(bench).items()
        for key, value in table.items()
        if key not in _FREE_KEYS
    }


@contextmanager
def _attempting(attempt: Attempt) -> Iterator[ExitStack]:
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


def _owning(folder: Path) -> AbstractContextManager[None]:
    return holding(
        folder / SCRATCH / "lock",
        lambda holder: InputError(f"{folder}: is still being run by {holder}: let it finish"),
    )
