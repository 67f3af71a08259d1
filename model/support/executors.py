"""Where the tasks of a search run: in this process and its local helpers, or on a Dask cluster."""

import asyncio
import os
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Any, Protocol

from ..errors import InputError, note

Task = Callable[[Any], Any]
Deliver = Callable[[int, Any], None]
"""Takes an item's index and its result, from any thread."""

_WORTH_S = 3.0  # the work that must be left for new processes to repay their start
_POLL_S = 0.02
_ANSWER_S = 10.0  # for a scheduler to answer
_DESERTED_S = 60.0  # for a cluster with no worker to get one


class Executor(Protocol):
    def run(self, task: Task, items: Sequence[Any], deliver: Deliver) -> None:
        """Deliver the result of every item, in any order."""
        ...


def default_workers() -> int:
    """BEAMLOOP_WORKERS, else OMP_NUM_THREADS, else the cores that this process may use."""
    if stated := os.environ.get("BEAMLOOP_WORKERS", "").strip():
        if not stated.isdecimal() or int(stated) < 1:
            raise InputError(f'BEAMLOOP_WORKERS should be a count of at least 1, not "{stated}"')
        return int(stated)
    with suppress(ValueError):
        return max(int(os.environ.get("OMP_NUM_THREADS", "").split(",")[0]), 1)
    from joblib import cpu_count

    return cpu_count()


@dataclass(frozen=True)
class Local:
    """This process works through the items, and once they prove slow, others join it.

    So small work starts no process, and whatever a worker fails to do is done here.
    """

    workers: int

    def run(self, task: Task, items: Sequence[Any], deliver: Deliver) -> None:
        waiting = deque(enumerate(items))
        if (others := min(self.workers, len(items)) - 1) > 0:
            with _WorkerPool(task, waiting, deliver, others) as pool:
                _drain(task, waiting, deliver)
                pool.finish()
        _drain(task, waiting, deliver)


def _take(waiting: deque[tuple[int, Any]]) -> tuple[int, Any] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _drain(task: Task, waiting: deque[tuple[int, Any]], deliver: Deliver) -> None:
    while job := _take(waiting):
        deliver(job[0], task(job[1]))


class _WorkerPool:
    """Worker processes, fed by a thread from the queue that the caller is working on too.

    They are loky's, which unlike the standard library's never run the user's script again.
    """

    def __init__(
        self, task: Task, waiting: deque[tuple[int, Any]], deliver: Deliver, size: int
    ) -> None:
        self._task = task
        self._waiting = waiting
        self._deliver = deliver
        self._size = size
        self._total = len(waiting)
        self._began = time.monotonic()
        self._running: dict[Any, tuple[int, Any] | None] = {}
        self._fault: Exception | None = None
        self._drained = Event()
        self._stopped = Event()
        self._thread = Thread(target=self._serve, name="beamloop-search", daemon=True)

    def __enter__(self) -> "_WorkerPool":
        try:
            self._task = deepcopy(self._task)  # the caller's copy may change while this is sent
        except Exception as fault:
            self._fault = fault
        else:
            self._thread.start()
        return self

    def finish(self) -> None:
        """Wait for the items that the workers hold."""
        self._drained.set()
        while self._thread.is_alive():
            self._thread.join(_POLL_S)
        if self._fault is not None:
            note(f"the workers failed ({_reason(self._fault)}): the search went on in one process")

    def __exit__(self, *error: object) -> None:
        self._drained.set()
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(_ANSWER_S)

    def _is_worth_it(self) -> bool:
        left = len(self._waiting)
        spent_s = time.monotonic() - self._began
        return spent_s >= _WORTH_S / 6 and spent_s * left >= _WORTH_S * (self._total - left)

    def _serve(self) -> None:
        while not self._is_worth_it():
            if self._drained.wait(_POLL_S):
                return
        try:
            with _processes(self._size) as pool:
                self._feed(pool)
        except Exception as fault:
            self._fault = fault
            self._waiting.extendleft(filter(None, self._running.values()))

    def _feed(self, pool: Any) -> None:
        # A worker gets its first item when it has loaded the task, so none waits on a slow start.
        running = self._running = {pool.submit(id, self._task): None for _ in range(self._size)}
        while not self._stopped.is_set() and (self._waiting or any(running.values())):
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                result = future.result()
                if job := running.pop(future):
                    self._deliver(job[0], result)
                if job := _take(self._waiting):
                    running[future] = job  # so that it is put back if the pool has just broken
                    running[pool.submit(self._task, job[1])] = job
                    del running[future]


@contextmanager
def _processes(count: int) -> Iterator[Any]:
    from joblib.externals.loky import ProcessPoolExecutor

    ignore_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    pool = ProcessPoolExecutor(
        count, timeout=_ANSWER_S, env={"OMP_NUM_THREADS": "1"}, **ignore_ctrl_c
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


class Cluster:
    """An existing Dask cluster. Its scheduler gives the tasks of a lost worker to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('a scheduler needs Dask: pip install "beamloop[dask]"') from None
        self._address = address
        try:
            with ThreadPoolExecutor(1) as thread:  # a notebook's own event loop is running
                thread.submit(asyncio.run, asyncio.wait_for(_greet(address), _ANSWER_S)).result()
            self._client: Any = Client(address, timeout=_ANSWER_S, set_as_default=False)
        except Exception as error:
            raise InputError(
                f'no Dask scheduler answers at "{address}" ({_reason(error)}): '
                "check the address, as in tcp://HOST:8786, or leave it out to search locally"
            ) from None

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_ANSWER_S)

    def run(self, task: Task, items: Sequence[Any], deliver: Deliver) -> None:
        from distributed import KilledWorker

        futures = []
        finished = SimpleQueue()
        try:
            self._await_workers()
            futures = self._client.map(partial(_on_a_copy, task), items, pure=False)
            for index, future in enumerate(futures):
                future.add_done_callback(lambda _, index=index: finished.put(index))
            for _ in futures:
                index = self._next(finished)
                deliver(index, futures[index].result(timeout=_DESERTED_S))
        except (OSError, CancelledError, KilledWorker, ImportError) as error:
            raise InputError(
                f'the Dask cluster at "{self._address}" failed ({_reason(error)}): check '
                "that it is running, with this release of beamloop on its scheduler and workers"
            ) from None
        finally:
            for future in futures:
                future.release()

    def _next(self, finished: SimpleQueue[int]) -> int:
        while True:
            try:
                return finished.get(timeout=1)
            except Empty:
                self._await_workers()

    def _await_workers(self) -> None:
        deadline = time.monotonic() + _DESERTED_S
        client = self._client
        while True:
            if client.status != "running":
                raise ConnectionError("the scheduler is gone")
            if client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_S):
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"it has had no worker for {_DESERTED_S:g} s")
            time.sleep(10 * _POLL_S)


async def _greet(address: str) -> None:
    """A Dask client would wait for ever on a port that accepts and then says nothing."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
        await scheduler.identity()


def _reason(error: BaseException) -> str:
    return str(error).partition("\n")[0] or "no answer"


def _on_a_copy(task: Task, item: Any) -> Any:
    """The threads of a Dask worker must not share a task's caches."""
    return deepcopy(task)(item)
