"""A transcript's file: a JSON header, then a JSON line for each piece of each conversation."""

import hashlib
import json
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ...model.errors import InputError
from ...model.support.text import read_text

FORMAT_VERSION = 1
_CLIENTS = ("pyadi-iio", "pylibiio", "pyvisa", "pyvisa-py")  # they word what a driver sends


class Event(NamedTuple):
    line: int
    kind: Literal["opened", "sent", "received", "closed"]
    """Opened, sent or received by the driver, or closed by the instrument."""
    data: bytes


Scripts = dict[int, deque[list[Event]]]
"""For each link, the events of each of its connections, in the order of their opening."""


@cache
def drivers_digest() -> str:
    """It changes with the drivers' code and libraries, and so whenever their traffic may."""
    digest = hashlib.sha256()
    folder = Path(__file__).parents[1]
    for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
        if path.relative_to(folder).parts[0] not in ("emulators", "transcripts"):
            digest.update(path.read_text(encoding="utf-8").encode())
    for name in _CLIENTS:
        with suppress(metadata.PackageNotFoundError):
            digest.update(metadata.version(name).encode())
    return digest.hexdigest()[:16]


class Log:
    """Each event is on disk as soon as it has passed."""

    def __init__(self, path: Path, bench: dict[str, Any]) -> None:
        try:
            self._file = path.open("x", encoding="utf-8")
        except FileExistsError:
            raise InputError(f"{path}: already exists, and is never overwritten") from None
        self._lock = threading.Lock()
        self._write({"format_version": FORMAT_VERSION, "drivers": drivers_digest(), "bench": bench})

    def add(self, link: int, connection: int, kind: str, data: bytes = b"") -> None:
        self._write({"link": link, "connection": connection, kind: data.decode("latin-1")})

    def _write(self, entry: dict[str, Any]) -> None:
        with self._lock:
            if not self._file.closed:
                print(json.dumps(entry), file=self._file, flush=True)

    def close(self) -> None:
        with self._lock:
            self._file.close()


def read_log(path: Path) -> tuple[dict[str, Any], Scripts, bool]:
    """The bench's tables, what was said on its links, and whether by today's drivers."""
    events: dict[tuple[int, int], list[Event]] = defaultdict(list)
    first, *lines = read_text(path).rstrip().split("\n")
    number = 1
    try:
        header = json.loads(first)
        version, tables = int(header["format_version"]), dict(header["bench"])
        for number, line in enumerate(lines * (version <= FORMAT_VERSION), start=2):
            entry = json.loads(line)
            script = events[int(entry["link"]), int(entry["connection"])]
            if not script:
                script.append(Event(number, "opened", b""))
            for kind in ("sent", "received", "closed"):
                if kind in entry:
                    script.append(Event(number, kind, entry[kind].encode("latin-1")))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path}, line {number}: is not part of a transcript") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this beamloop's "
            f"{FORMAT_VERSION}: upgrade beamloop"
        )
    if "drivers" not in header and isinstance(tables.get("beamformer"), dict):
        tables["beamformer"]["prove_recall"] = False  # the first release took no such readings
    scripts: Scripts = defaultdict(deque)
    for (link, _), script in sorted(events.items()):
        scripts[link].append(script)
    return tables, scripts, header.get("drivers") == drivers_digest()


def rewritten(
    path: Path,
    bench: dict[str, Any],
    request: Callable[[str], str],
    reply: Callable[[str, str], str],
) -> str:
    """A transcript's text with other tables, and each request and each reply to it changed.

    The pieces in which a message came are joined first, so that no word is cut in two.
    """
    header, *entries = map(json.loads, path.read_text(encoding="utf-8").rstrip().split("\n"))
    joined: list[dict[str, Any]] = []
    last: dict[tuple[int, int], dict[str, Any]] = {}
    for entry in entries:
        place = entry["link"], entry["connection"]
        if kinds := entry.keys() & last.get(place, {}).keys() & {"sent", "received"}:
            (kind,) = kinds
            last[place][kind] += entry[kind]
        else:
            joined.append(entry)
            last[place] = entry
    asked: dict[tuple[int, int], str] = {}
    for entry in joined:
        place = entry["link"], entry["connection"]
        if "sent" in entry:
            asked[place] = entry["sent"]
            entry["sent"] = request(entry["sent"])
        elif "received" in entry:
            entry["received"] = reply(asked.get(place, ""), entry["received"])
    return "".join(json.dumps(entry) + "\n" for entry in (header | {"bench": bench}, *joined))
