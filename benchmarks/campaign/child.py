"""The command's own process, and the faults that arise in it: signals and a full disk."""

import builtins
import errno
import io
import json
import multiprocessing
import os
import signal
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

from beamloop import controller, drivers
from beamloop.controller.bench import signals
from beamloop.controller.cli import main

from .scenarios import TIMEOUT_S

# Each command forks from a process that has these loaded already.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    ["beamloop.controller.cli"]
    + [f"beamloop.controller.commands.{name}" for name in ("measure", "run", "apply")]
    + ["adi", "filelock", "jinja2", "pyvisa_py", "rich.progress", "serial", "typer.main"]
    + [f"scipy.{name}" for name in ("interpolate", "ndimage", "optimize", "signal", "stats")]
)
_OURS = (*controller.__path__, *drivers.__path__)


@dataclass(frozen=True)
class Orders:
    words: list[str]
    folder: Path
    rehearse: bool = False
    """Whether to count, into counts.json, the places where a fault could strike."""
    signal_at: tuple[int, str, int, int] | None = None
    """The signal; a line of the source, which visit to it, and how many calls later."""
    full_at: tuple[int, float] | None = None
    """Which write fills the disk, and the share of it that still fits."""


def run(orders: Orders) -> None:
    os.chdir(orders.folder)
    os.environ["XDG_STATE_HOME"] = str(orders.folder / "disk")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with Path(os.devnull).open("w") as nowhere, Path("said.txt").open("w") as said:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(said.fileno(), 2)
    signals._GRACE_S = TIMEOUT_S  # a signal waits for the sweep in hand, on a busy computer too
    sys.argv = ["beamloop", *orders.words]
    disk, tripwire = _Disk(Path("disk"), orders.full_at), _Tripwire(orders.signal_at)
    if orders.rehearse or orders.full_at:
        io.open = builtins.open = disk.open
    if orders.rehearse or orders.signal_at:
        sys.setprofile(tripwire.watch)
    try:
        main()
    finally:
        sys.setprofile(None)
        if orders.rehearse:
            counts = {"writes": disk.writes, "lines": tripwire.visits}
            Path("counts.json").write_text(json.dumps(counts))


def _mark_struck() -> None:
    Path("struck").touch()


class _Tripwire:
    """It watches where Python heeds a signal: on entering a function, and after a builtin."""

    def __init__(self, signal_at: tuple[int, str, int, int] | None) -> None:
        self._number, self._line, self._visit, self._delay = signal_at or (0, "", 0, 0)
        self._tripped = False
        self.visits: Counter[str] = Counter()

    def watch(self, frame: FrameType, event: str, argument: object) -> None:
        if event not in ("call", "c_return"):
            return
        if self._tripped:
            self._delay -= 1
        elif (file := frame.f_code.co_filename).startswith(_OURS):
            line = f"{Path(file).parent.name}/{Path(file).name}:{frame.f_lineno}"
            self.visits[line] += 1
            self._tripped = (line, self.visits[line]) == (self._line, self._visit)
        if self._tripped and self._delay <= 0:
            sys.setprofile(None)
            _mark_struck()
            signal.raise_signal(self._number)


class _Disk:
    """A folder that runs out of space during one write. Only deleting a file then makes room."""

    def __init__(self, folder: Path, full_at: tuple[int, float] | None) -> None:
        self._folder, self._full_at, self._open = folder.resolve(), full_at, io.open
        self._capacity: int | None = None
        self.writes = 0

    def _used(self) -> int:
        return sum(path.stat().st_size for path in self._folder.rglob("*") if path.is_file())

    def admit(self, size: int) -> int:
        """How many of so many more bytes fit."""
        self.writes += 1
        if self._full_at and self.writes == self._full_at[0]:
            self._capacity = self._used() + int(self._full_at[1] * size)
            _mark_struck()
        room = size if self._capacity is None else self._capacity - self._used()
        if room <= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return min(size, room)

    def open(self, file: Any, mode: str = "r", buffering: int = -1, *more: Any, **keys: Any) -> Any:
        is_ours = not isinstance(file, int) and Path(file).resolve().is_relative_to(self._folder)
        if not (is_ours and set(mode) & set("wax+")):
            return self._open(file, mode, buffering, *more, **keys)
        raw = _File(file, mode.replace("t", ""), opener=keys.pop("opener", None))
        raw.disk = self
        if buffering == 0:
            return raw
        buffered = io.BufferedRandom(raw) if "+" in mode else io.BufferedWriter(raw)
        return buffered if "b" in mode else io.TextIOWrapper(buffered, *more, **keys)


class _File(io.FileIO):
    disk: _Disk

    def write(self, data: Any, /) -> int:
        whole = memoryview(data).cast("B")
        in_place = min(os.fstat(self.fileno()).st_size - self.tell(), len(whole))
        more = self.disk.admit(len(whole) - in_place) if in_place < len(whole) else 0
        return super().write(whole[: in_place + more])
