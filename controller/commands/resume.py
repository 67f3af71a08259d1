"""The command resume."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...drivers import addresses
from ...model.errors import InputError
from ...model.support.toml_tables import read_toml
from ..bench.bench import Bench, as_bench
from ..bench.derived_bench_file import bench_file
from ..engine.arguments import (
    BenchLike,
    FolderLike,
    take_folder,
)
from ..engine.arguments import command as checked
from ..engine.attempts import RESUMABLE, attempting, owning
from ..engine.stored_call import Call
from ..engine.stored_run import StoredRun
from ..reports.result import Result
from ..storage.run_folder import CALL, SCRATCH, START_AGAIN, Attempt, damaged, read_summary
from ..storage.stored_types import fits_command

_FREE_KEYS = (*addresses.KEYS, "visa", "timeout", "retries", "speed", "settle", "gain")


@checked
def resume(folder: FolderLike, *, bench: BenchLike | None = None, progress: bool = False) -> Result:
    """Finish an interrupted run in its own folder, without repeating the readings that it has.

    It needs none of the original input files or objects. A finished run is returned as it is.

    Parameters
    ----------
    folder
        The folder or `Result` of `run`, `calibrate` or `measure`.
    bench
        A `Bench` or a bench file in place of the run's, as when an address has changed. Only
        addresses, time-outs and speeds may differ.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        As that of the command which was interrupted.

    Raises
    ------
    InputError
        If the folder holds no run to go on with, or another process is running it.
    InstrumentError
        If the instruments are not those that began it, or one has a fault.
    """
    path = take_folder(folder, "folder")
    other = None if bench is None else as_bench(bench)
    summary = read_summary(path)
    if not (path / SCRATCH / CALL).exists():
        if summary.get("status") == "done":
            return _finished(summary, path)
        raise InputError(f"{path}: holds no call to go on with: {START_AGAIN}")
    with attempting(Attempt(lambda folder: folder.journal.reserve(), path)) as locks:
        locks.enter_context(owning(path))
        call = Call.load(path / SCRATCH)
        command = _command(call, path)
        arguments = call.arguments | _other_bench(other, call)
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
    return Result(summary | {"notes": notes}, path, *StoredRun(path).objects())


def _command(call: Call, path: Path) -> Callable[..., Result]:
    from ... import controller

    command: Any = getattr(controller, call.command, None)
    if command not in RESUMABLE:
        raise InputError(f'{path}: this beamloop cannot resume "{call.command}": upgrade it')
    if not fits_command(call.arguments, command):
        raise damaged(path / SCRATCH / CALL, "arguments")
    return command


def _other_bench(bench: Bench | None, call: Call) -> dict[str, Any]:
    """The argument that names another bench file, which may differ only in how it is reached."""
    if call.bench_class and type(bench).__name__ != call.bench_class:
        raise InputError(
            f"the run began on a {call.bench_class}, which no file describes: "
            f"go on from Python, with resume(folder, bench={call.bench_class}(...))"
        )
    if bench is None:
        return {}
    before, path = call.arguments["bench"], bench.path
    then = _what_counts(before.path if isinstance(before, Bench) else before)
    now = _what_counts(bench_file(bench))
    if changed := [key for key in then | now if then.get(key) != now.get(key)]:
        raise InputError(
            f"{path}: {changed[0]} is not what the run began with: "
            "only addresses, time-outs and speeds may change"
        )
    return {"bench": bench}


def _what_counts(bench: Path) -> dict[str, Any]:
    """The keys of a bench file on which its readings depend. A file counts by its name."""
    return {
        f"[{name}] {key}": Path(value).name if isinstance(value, str) else value
        for name, table in read_toml(bench).items()
        for key, value in table.items()
        if key not in _FREE_KEYS
    }
