"""Run folders: everything that a command took in, read and concluded."""

import filecmp
import json
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from ... import __version__
from ...drivers.protocols import LinkError
from ...model.errors import InputError, InstrumentError, ReadingsError
from ...model.support.paths import FilePath, as_path
from ...model.support.spelling import meant_path
from .journal import Journal
from .stand_ins import spoken
from .stored_types import RunFacts, wrong_key

FORMAT_VERSION = 1
SCRATCH = "resume"
"""The sub-folder that holds what an unfinished run needs to go on."""
CALL = "call.json"
START_AGAIN = "start the command again, in a new folder"
_LASTING = ("started", "faults", "remembered", "instruments")


@dataclass
class Attempt:
    """One go at a resumable command. The first run folder that the command opens belongs to it."""

    claim: Callable[["RunFolder"], None]
    earlier: Path | None = None
    """The folder of an unfinished run, to open in place of a new one."""
    folder: "RunFolder | None" = None


ATTEMPT: ContextVar[Attempt | None] = ContextVar("attempt", default=None)


def new_summary(command: str, figures: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    header = {"format_version": FORMAT_VERSION, "beamloop": __version__, "command": command}
    spoken_notes = [spoken(note) for note in notes]
    return header | {"status": "done", "goal_met": None} | figures | {"notes": spoken_notes}


def check_unused(out: FilePath | None) -> None:
    if out is None:
        return
    path = as_path(out, "out", "the path of a new folder")
    if path.exists() and (path.is_file() or any(path.iterdir())):
        raise InputError(
            f"{path}: already exists, and a run is never overwritten: give another --out"
        )


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not folder.exists():
        raise InputError(f"{folder}: not a run folder, for there is none: {meant_path(folder)}")
    try:
        summary = json.loads(path.read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder}: not a run folder: it has no readable summary.json: "
            "give a folder that a command wrote"
        ) from None
    if newer:
        raise InputError(
            f"{path}: format version {summary['format_version']} is newer than this beamloop's "
            f"{FORMAT_VERSION}: upgrade beamloop"
        )
    if key := wrong_key(RunFacts, summary):
        raise damaged(path, key)
    return summary


def damaged(path: Path, what: str) -> InputError:
    return InputError(f"{path}: is damaged in its {what}: restore it, or {START_AGAIN}")


class RunFolder:
    """A new folder: `out`, or else a unique one under runs/. Under `resume`, the earlier one."""

    def __init__(self, command: str, out: FilePath | None, notes: list[str]) -> None:
        self._command, self._notes, self._failure = command, notes, None
        now, attempt = datetime.now().astimezone(), ATTEMPT.get()
        attempt = attempt if attempt and attempt.folder is None else None
        earlier = attempt.earlier if attempt else None
        self.path = earlier or _make(out, f"runs/{now:%Y%m%d-%H%M%S}-{command}")
        self.journal = Journal(self.path, self.path / SCRATCH)
        self.facts: dict[str, Any] = {"started": now.isoformat(timespec="seconds")}
        """What every summary of the run holds."""
        self.on_failure: Callable[[BaseException], None] = lambda error: None
        if earlier:
            before = read_summary(earlier)
            self.facts["resumed"] = [*before.get("resumed", []), self.facts["started"]]
            self.facts |= {key: before[key] for key in _LASTING if key in before}
            self.journal.recover()
            if self.sweeps and "instruments" not in before:
                raise damaged(earlier / "summary.json", "instruments")
        else:
            self.finish({"status": "running"})
        self._started_s = datetime.fromisoformat(self.facts["started"]).timestamp()
        if attempt:
            attempt.folder = self
            attempt.claim(self)

    @property
    def sweeps(self) -> int:
        return self.journal.count

    @property
    def elapsed_s(self) -> float:
        return round(time.time() - self._started_s, 3)

    def keep(self, name: str, path: Path, named: tuple[Path, ...] = ()) -> None:
        """Copy an input file under `name`, and the files that it names under their own."""
        inputs = self.path / "inputs"
        if not ("resumed" in self.facts and (inputs / name).exists()):
            (inputs / name).parent.mkdir(exist_ok=True)
            _copy(path, inputs / name)
        for file in named:
            names = (file.name if n == 1 else f"{file.stem}-{n}{file.suffix}" for n in count(1))
            copies = (inputs / candidate for candidate in names)
            _copy(file, next(copy for copy in copies if not copy.exists() or _same(file, copy)))

    def finish(self, figures: dict[str, Any]) -> dict[str, Any]:
        """Write summary.json, whole or not at all."""
        sweeps = {"sweeps": self.sweeps} if self.sweeps else {}
        summary = new_summary(self._command, figures | sweeps | self.facts, self._notes)
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        draft = self.path / "summary.json.part"
        draft.write_text(text, encoding="utf-8")
        draft.replace(self.path / "summary.json")
        return json.loads(text)

    @contextmanager
    def recording_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.fail(error)
            raise

    def fail(self, error: BaseException) -> None:
        """Put the error in the summary, and in the error where the readings are."""
        if error is self._failure:
            return
        self._failure = error
        self.on_failure(error)
        self.journal.release()
        stopped = isinstance(error, KeyboardInterrupt)
        status = "interrupted" if stopped else "failed"
        with suppress(OSError):
            for draft in self.path.glob("*.part"):
                draft.unlink()
            self.finish({"status": status, "error": status if stopped else spoken(error)})
        advice = [f"the {self.sweeps} readings so far are in {self.journal.path}"] * (
            self.sweeps > 0
        )
        if (self.path / SCRATCH / CALL).exists() and self._may_pass(error):
            advice.append(f"go on with: beamloop resume {quoted(self.path)}")
        if advice:
            error.add_note("; ".join(advice))

    def _may_pass(self, error: BaseException) -> bool:
        """Whether resuming can get past it. That keeps the inputs, and the readings so far."""
        if isinstance(error, KeyboardInterrupt | OSError | LinkError):
            return True
        # Before the first reading, an instrument's refusal is as a rule that of a setting.
        is_fault = isinstance(error, InstrumentError) and not isinstance(error, ReadingsError)
        return is_fault and self.sweeps > 0


def quoted(path: Path) -> str:
    """As it is typed in this system's shell. That of Windows knows no single quotes."""
    text = spoken(path)
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def _make(out: FilePath | None, stem: str) -> Path:
    check_unused(out)
    path, numbers = as_path(out or stem), count(2)
    while True:
        try:
            # Only one process can make this, so two runs never share a folder.
            (path / "inputs").mkdir(parents=True)
            return path
        except OSError as error:
            if out or not isinstance(error, FileExistsError) or not path.is_dir():
                raise InputError(
                    f"{path}: cannot be made ({error.strerror}): give another --out"
                ) from None
        path = Path(f"{stem}-{next(numbers)}")


def _same(source: Path, copy: Path) -> bool:
    if source.is_dir():
        files = filter(Path.is_file, source.iterdir())
        return copy.is_dir() and all(_same(file, copy / file.name) for file in files)
    return copy.is_file() and filecmp.cmp(source, copy, shallow=False)


def _copy(source: Path, target: Path) -> None:
    """A file, whole or not at all; or the files at the top of a folder."""
    if source.is_dir():
        target.mkdir(exist_ok=True)
        for file in filter(Path.is_file, source.iterdir()):
            _copy(file, target / file.name)
    else:
        shutil.copyfile(source, draft := target.with_name(".part"))
        draft.replace(target)
