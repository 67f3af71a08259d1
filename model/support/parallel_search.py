"""The driver of all work that is many independent tasks: starts, annealing runs and trials.

A result depends on its item alone, and so not on where, or in what order, the tasks run.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ..errors import InputError, collect_notes, note
from .blas_threads import blas_threads
from .executors import Cluster, Executor, Local, default_workers

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass
class _Setting:
    executor: Executor
    progress: bool = False
    keeps_best: bool = False
    interrupted: bool = False


_setting: ContextVar[_Setting | None] = ContextVar("search", default=None)


@contextmanager
def searching(
    *, workers: int | None = None, scheduler: str | None = None, progress: bool = True
) -> Iterator[None]:
    """Choose where the searches inside a `with` block run. The results are the same anywhere.

    Inside the block, a first Ctrl-C ends a search with its best result so far; outside, it is an
    interrupt like any other.

    Parameters
    ----------
    workers
        How many local processes. By default it is BEAMLOOP_WORKERS, else OMP_NUM_THREADS, else one
        a core.
    scheduler
        The address of a Dask cluster's scheduler, in place of `workers`.
    progress
        Whether to show a bar, if standard error is a terminal.

    Yields
    ------
    None

    Examples
    --------
    >>> with searching(workers=1):
    ...     spread(abs, [-1, 2], "sizes")
    [1, 2]
    """
    if workers is not None and scheduler is not None:
        raise InputError("a cluster has its own workers: give workers or a scheduler, not both")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers should be a count of at least 1, not {workers!r}")
    with ExitStack() as stack:
        if scheduler is None:
            executor = Local(workers or default_workers())
        else:
            executor = stack.enter_context(closing(Cluster(scheduler)))
        stack.enter_context(_under(_Setting(executor, progress, keeps_best=True)))
        yield


def spread(task: Callable[[_Item], _Result], items: Iterable[_Item], label: str) -> list[_Result]:
    """`task` of each item, in their order. Both should be fit to send to another process."""
    return _run(task, list(items), label, may_stop=False)


def as_many(task: Callable[[_Item], _Result], items: Iterable[_Item], label: str) -> list[_Result]:
    """Like `spread`, for work of which a part is of use.

    Ctrl-C leaves the results so far, which may be none. After it, only the first item is done.
    """
    return _run(task, list(items)[: 1 if is_interrupted() else None], label, may_stop=True)


def best_of(
    start: Callable[[int, np.random.Generator], tuple[float, _Result]],
    starts: int,
    seed: int,
    label: str,
    keep: int = 1,
) -> list[_Result]:
    """The `keep` results of least cost, the best first.

    `start` is given its number and a generator of its own, and returns a cost and a result.
    """
    if starts < 1:
        raise InputError(f"starts should be at least 1, not {starts}")
    found = as_many(partial(_seeded, start, seed), range(starts), label)
    if not found:
        raise KeyboardInterrupt
    found.sort(key=lambda pair: (np.isnan(pair[0]), pair[0]))
    return [result for _, result in found[:keep]]


def is_interrupted() -> bool:
    """Whether Ctrl-C has asked for the best so far, so that a method should hasten to its end."""
    setting = _setting.get()
    return setting is not None and setting.interrupted


def _seeded(start: Callable[[int, np.random.Generator], _Result], seed: int, index: int) -> _Result:
    return start(index, np.random.default_rng([seed, index]))


def _run(
    task: Callable[[_Item], _Result], items: list[_Item], label: str, may_stop: bool
) -> list[_Result]:
    setting = _setting.get() or _Setting(Local(default_workers()))
    done: dict[int, tuple[_Result, list[str]]] = {}
    try:
        with _progress(label, len(items), setting.progress) as advance:

            def deliver(index: int, outcome: tuple[_Result, list[str]]) -> None:
                done[index] = outcome
                advance()

            setting.executor.run(partial(_perform, task), items, deliver)
    except KeyboardInterrupt as stop:
        is_ctrl_c = not stop.args  # SIGTERM comes with its number
        if not (may_stop and is_ctrl_c and setting.keeps_best) or setting.interrupted:
            raise
        setting.interrupted = True
        note(f"Ctrl-C ended the {label} at {len(done)} of {len(items)}: this is the result so far")
    outcomes = [done[index] for index in sorted(done)]
    for message in (message for _, notes in outcomes for message in notes):
        note(message)
    return [result for result, _ in outcomes]


def _perform(task: Callable[[_Item], _Result], item: _Item) -> tuple[_Result, list[str]]:
    """On one thread, which rounds alike everywhere. Searches inside a task stay in its process."""
    with _under(_Setting(Local(1))), blas_threads(), collect_notes() as notes:
        return task(item), notes


@contextmanager
def _under(setting: _Setting) -> Iterator[None]:
    token = _setting.set(setting)
    try:
        yield
    finally:
        _setting.reset(token)


@contextmanager
def _progress(label: str, total: int, wanted: bool) -> Iterator[Callable[[], None]]:
    if not wanted or total < 2:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    columns = ("{task.description}", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    hidden = not console.is_interactive
    with Progress(
        *columns, console=console, transient=True, redirect_stdout=False, disable=hidden
    ) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
