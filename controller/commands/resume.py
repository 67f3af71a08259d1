"""The command resume."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...drivers import addresses
from ...model.errors import InputError
from ...model.support.toml_tables import read_toml
from ..bench.bench import Bench
from ..engine.attempts import RESUMABLE, attempting, owning
from ..engine.stored_call import Call
from ..inputs.spec_file import Source
from ..reports.result import Result
from ..storage.run_folder import CALL, SCRATCH, START_AGAIN, Attempt, damaged, read_summary
from ..storage.stored_types import fits_command

_FREE_KEYS = (*addresses.KEYS, "visa", "timeout", "retries", "speed", "settle", "gain")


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
    with attempting(Attempt(lambda folder: folder.journal.reserve(), path)) as locks:
        locks.enter_context(owning(path))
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
    if command not in RESUMABLE:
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
