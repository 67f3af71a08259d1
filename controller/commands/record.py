"""Recording a bench's wire traffic, and replaying it in place of the instruments."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ...drivers.addresses import canonical
from ...drivers.emulators.server import HOST
from ...drivers.parking import replayed, tapped
from ...drivers.transcripts.emulated import Emulators
from ...drivers.transcripts.links import Link
from ...drivers.transcripts.log import Log, Scripts, read_log
from ...drivers.transcripts.matching import PROTOCOLS, MatchingPlayback
from ...drivers.transcripts.stations import Playback, Station, Tap
from ...model.errors import InputError, InstrumentError
from ...model.support.paths import FilePath, as_path
from ...model.support.toml_tables import blame
from ..bench.bench import Bench, as_bench
from ..bench.derived_bench_file import ARRAY_FILES, movable_tables, rerouted_tables, temporary_bench
from ..bench.locks import reserving
from ..engine.arguments import (
    BenchLike,
)


@contextmanager
def record(bench: BenchLike, transcript: FilePath) -> Iterator[Path]:
    """Record a bench's wire traffic, in a `with` block.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name.
    transcript
        The file to write.

    Yields
    ------
    Path
        A bench file that reaches the same instruments through taps.

    Raises
    ------
    InputError
        If the bench is virtual, or has a link that cannot be tapped.

    Examples
    --------
    >>> from beamloop.controller import apply, emulate
    >>> with emulate(free_ports=True) as served, record(served.path, "steer.jsonl") as tapped:
    ...     first = apply("steer-and-null", tapped)
    >>> with replay("steer.jsonl") as recorded:
    ...     again = apply("steer-and-null", recorded)
    """
    bench = as_bench(bench)
    transcript = as_path(transcript, "transcript", "the path of a new file")
    if any(settings.is_virtual for settings in bench.settings.values()):
        raise InputError(f"{bench.path}: a virtual bench has no wire: record `beamloop emulate`")
    tables = movable_tables(bench)
    with ExitStack() as stack:
        with blame(bench.path):
            rerouted_tables(tables, lambda role, link: link.form)  # refuse before a file is made
        for role, settings in bench.settings.items():
            for address in settings.addresses:
                stack.enter_context(reserving(role, canonical(address)))
        log = Log(transcript, tables)
        stack.callback(log.close)
        yield _stand_in(tables, stack, lambda index, role, link: Tap(log, index, link))


@contextmanager
def replay(transcript: FilePath) -> Iterator[Path]:
    """Answer from a transcript in place of the instruments, in a `with` block.

    Parameters
    ----------
    transcript
        A file that `record` wrote.

    Yields
    ------
    Path
        A bench file. None of the recorded instruments is contacted.

    Raises
    ------
    InstrumentError
        On leaving the block, if the drivers sent a byte more, less or other. If another version of
        the drivers recorded it, their set-up may differ: then it is raised for other codes, moves,
        triggers, frequencies or power.
    """
    transcript = as_path(transcript, "transcript", "the path of a file that record wrote")
    tables, scripts, is_exact = read_log(transcript)
    if isinstance(array := tables.get("array"), dict):  # a bundle has its files beside it
        for key in array.keys() & ARRAY_FILES:
            array[key] = str((transcript.parent / str(array[key])).absolute())
    differences: list[str] = []

    def playback(emulators: Emulators | None, number: int, role: str, link: Link) -> Station:
        protocol = PROTOCOLS.get(tables[role].get("driver"))
        if emulators is None or protocol is None:
            return Playback(scripts[number], differences)
        emulator = emulators.at(role, link.key, link.index)
        return MatchingPlayback(scripts[number], differences, protocol, emulator)

    try:
        with ExitStack() as stack:
            with blame(transcript):
                emulators = None if is_exact else _emulators(tables, scripts, stack)
                path = _stand_in(tables, stack, partial(playback, emulators))
            yield path
    except InstrumentError:
        if not differences:
            raise
    if differences:
        raise InstrumentError(f"the traffic departs from {transcript}: {differences[0]}")


def _emulators(tables: dict[str, Any], scripts: Scripts, stack: ExitStack) -> Emulators:
    with temporary_bench(tables, "recorded") as path:
        bench = Bench(path)
    events = (event for link in scripts.values() for script in link for event in script)
    emulators = Emulators(bench.array, bench.settings, events)
    stack.callback(emulators.stop)
    return emulators


def _stand_in(
    tables: dict[str, Any], stack: ExitStack, start: Callable[[int, str, Link], Station]
) -> Path:
    """A bench file with a station at each address. Links are numbered in the file's order."""
    stations: dict[str, Station] = {}

    def route(role: str, link: Link) -> str:
        if link.address not in stations:
            stations[link.address] = start(len(stations) + 1, role, link)
            stack.callback(stations[link.address].stop)
            port = f"{HOST}:{stations[link.address].port}"
            is_tap = isinstance(stations[link.address], Tap)
            stack.enter_context(tapped(port, canonical(link.address)) if is_tap else replayed(port))
        return link.form.format(stations[link.address].port)

    path = stack.enter_context(temporary_bench(rerouted_tables(tables, route), "recorded"))
    stack.callback(gc.collect)  # libiio says goodbye only when its context is collected
    return path
