"""A connected bench that files every reading, retries a lost one, and replays an earlier run's."""

import logging
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from operator import length_hint
from typing import Any, NamedTuple, TypeVar

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ...drivers.protocols import LinkError, Sampler, Watchful
from ...model.errors import InputError, InstrumentError, note
from ...model.hardware.codes import Codes
from ...model.hardware.reading import Reading
from ...model.units import Complexes
from ..bench.bench import Bench
from ..bench.derived_bench_file import bench_file
from ..bench.signals import unhurried
from ..storage.journal import Order, Record
from ..storage.run_folder import RunFolder

_log = logging.getLogger(__name__)
_T = TypeVar("_T")
_CHECK = "resume check"
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.05, 30.0
_FAULTS_LISTED = 100


@dataclass(frozen=True)
class Acquire:
    """Another way to take a step's reading. `label` names exactly what `take` sets and reads."""

    label: str
    take: Callable[[Bench], Reading]
    static: bool = False
    """Whether it leaves any switches to the session, which then holds them all ON."""


PLAIN = Acquire("", lambda bench: bench.receiver.read(), static=True)


def band(start_hz: float, stop_hz: float, points: int) -> Acquire:
    """A frequency sweep, as `Reading.series`. The value is its point nearest the bench's own."""
    frequencies_hz = np.linspace(start_hz, stop_hz, points)

    def take(bench: Bench) -> Reading:
        series = bench.sweeper.sweep(start_hz, stop_hz, points)
        nearest = np.abs(frequencies_hz - (bench.array.frequency_hz or 0)).argmin()
        return Reading(complex(series[nearest]), _noise(series), series=tuple(series.tolist()))

    return Acquire(f"band {float(start_hz)!r} {float(stop_hz)!r} {points}", take, static=True)


def _noise(series: Complexes) -> float:
    """Of one point: what the second differences show, once the path's delay is taken out."""
    if len(series) < 3:
        return 0.0
    turn = np.angle(np.vdot(series[:-1], series[1:]))
    bends = np.diff(series * np.exp(-1j * turn * np.arange(len(series))), 2)
    return float(np.sqrt(np.mean(np.abs(bends) ** 2) / 6))


class Step(NamedTuple):
    """Where to stand, and what to set and read there. Codes of None leave the beam as it is."""

    angle_deg: float
    codes: Codes | None = None
    acquire: Acquire | None = None
    elevation_deg: float | None = None


Steps = Iterable[Step | tuple[float, Codes | None]]


class Session:
    def __init__(self, bench: Bench, folder: RunFolder, bars: Progress) -> None:
        self._bench, self._folder, self._bars = bench, folder, bars
        self._filed = (r for r in folder.journal.records() if r.order.stage != _CHECK)
        self._strongest: tuple[Step, Record] | None = None
        self._commanded: tuple[float, float | None] | None = None
        self._reached: tuple[float, float | None] = (bench.loop.source_deg, None)
        self._all_on = False

    def measure(
        self, stage: str, steps: Steps, total: int | None = None
    ) -> Iterator[tuple[float, Reading]]:
        """The function that calibration is handed: each step's angle, as read back, and reading."""
        return ((record.angle_deg, record.reading) for record in self.records(stage, steps, total))

    def records(self, stage: str, steps: Steps, total: int | None = None) -> Iterator[Record]:
        """All that is filed of each step. Steps are drawn one by one; `total` is their count."""
        bar = self._bars.add_task(stage, total=total or length_hint(steps) or None)
        for done, parts in enumerate(steps, start=1):
            step = parts if isinstance(parts, Step) else Step(*parts)
            if record := self._replay(stage, step):
                # The count goes up, but not the speed from which the time left is worked out.
                self._bars.tasks[bar].completed = done
            else:
                self._keep_calibration()
                self._check_beam_unchanged()
                record = self._take(stage, step)
                self._bars.advance(bar)
            yield record

    def counted(self, stage: str, items: Iterable[_T], total: int | None) -> Iterable[_T]:
        """The same items, with a progress bar."""
        return self._bars.track(items, total, description=stage)

    def apply(self, codes: Codes) -> None:
        """Set a beam, with no reading."""
        self.retrying(lambda: self._set(codes, PLAIN))

    def remember(self, name: str, ask: Callable[[], _T]) -> _T:
        """A JSON value that is asked for once in a run, and recalled if the run is resumed."""
        memory = self._folder.facts.setdefault("remembered", {})
        if name not in memory:
            memory[name] = self.retrying(ask)
            self._folder.finish({"status": "running"})
        return memory[name]

    @property
    def frequency_hz(self) -> float | None:
        """What to plan for: the bench's frequency, or where a radio first found its source."""
        receiver = self._bench.receiver
        if isinstance(receiver, Sampler):
            return self.remember("source_hz", lambda: float(receiver.frequency_hz))
        return self._bench.array.frequency_hz

    def _replay(self, stage: str, step: Step) -> Record | None:
        """The next filed reading of this very step. Any that the plan no longer asks for pass."""
        for record in self._filed:
            if record.order != _order(stage, step):
                note("the plan differs from the interrupted run's, so some readings are taken anew")
                continue
            found_set = step.codes is None and "beamformer" in self._bench.settings
            highest = abs(self._strongest[1].reading.value) if self._strongest else -1
            if found_set and abs(record.reading.value) > highest:
                self._strongest = (step, record)
            return record
        return None

    def _keep_calibration(self) -> None:
        """A run that release 0.1.0 began has read through a VNA's calibration, if one was on."""
        keep = getattr(self._bench.receiver, "keep_calibration", None)
        if keep and self.remember("vna_as_found", lambda: self._folder.sweeps > 0):
            self.retrying(keep)

    def _check_beam_unchanged(self) -> None:
        """A beam that this run did not set may have changed since: repeat its strongest step."""
        strongest, self._strongest = self._strongest, None
        if strongest:
            then, now = strongest[1].reading, self._take(_CHECK, strongest[0]).reading
            if abs(now.value - then.value) > 0.25 * abs(then.value) + 6 * then.noise:
                raise InputError(
                    "the beam is no longer the one that was being measured: "
                    "apply it again, and then resume"
                )

    def _take(self, stage: str, step: Step) -> Record:
        acquire = step.acquire or PLAIN

        def attempt() -> Record:
            self._move(step.angle_deg, step.elevation_deg)
            self._set(step.codes, acquire)
            with unhurried():
                reading = acquire.take(self._bench)
                if "switch" in self._bench.identities and isinstance(self._bench.switch, Watchful):
                    self._bench.switch.confirm()
                record = Record(
                    _order(stage, step), self._folder.elapsed_s, *self._reached, reading
                )
                self._folder.journal.append(record)
            return record

        return self.retrying(attempt)

    def _set(self, codes: Codes | None, acquire: Acquire) -> None:
        bench, were_on, self._all_on = self._bench, self._all_on, False
        if codes is not None:
            bench.beamformer.apply(codes)
            if acquire.static and "switch" in bench.identities and not were_on:
                bench.switch.hold(2 ** len(bench.array) - 1)
            self._all_on = acquire.static

    def _move(self, angle_deg: float, elevation_deg: float | None) -> None:
        if not self._bench.limits_deg or self._commanded == (angle_deg, elevation_deg):
            return
        self._commanded = None  # unknown, should the move fail
        if elevation_deg is None:
            self._reached = (self._bench.positioner.move_to(angle_deg), None)
        else:
            self._reached = self._bench.gimbal.point_at(angle_deg, elevation_deg)
        self._commanded = (angle_deg, elevation_deg)

    def retrying(self, action: Callable[[], _T]) -> _T:
        """After a lost link, wait and try again: the driver then connects anew."""
        pause_s = _FIRST_PAUSE_S
        for _ in range(self._bench.range.retries):
            try:
                return action()
            except LinkError as fault:
                _log.warning("the step is repeated in %g s, after: %s", pause_s, fault)
                faults = self._folder.facts.setdefault("faults", [])
                faults.append({"after_sweep": self._folder.sweeps, "error": str(fault)})
                del faults[:-_FAULTS_LISTED]
                note('a lost step was repeated: see "faults" in summary.json')
            time.sleep(pause_s)
            pause_s = min(10 * pause_s, _LONGEST_PAUSE_S)
        return action()


def _order(stage: str, step: Step) -> Order:
    label = (step.acquire or PLAIN).label
    return Order.of(stage, step.angle_deg, step.codes, step.elevation_deg, label)


def description(bench: Bench) -> dict[str, Any]:
    """What a calibration belongs to."""
    mode = getattr(bench.settings.get("beamformer"), "mode", None)
    return {"frequency_hz": bench.array.frequency_hz, "mode": mode, "instruments": bench.identities}


@contextmanager
def open_session(bench: Bench, folder: RunFolder, progress: bool) -> Iterator[Session]:
    """Connect the bench for a run. A resumed run must find the instruments that began it."""
    columns = Progress.get_default_columns()
    bars = Progress(
        *(*columns[:2], MofNCompleteColumn(), columns[3]),
        console=Console(stderr=True),
        disable=not progress or bench.prompts,
        redirect_stdout=False,
    )
    began_with = {"instruments": folder.facts["instruments"]} if folder.sweeps else {}
    settings = {role: table.model_dump(mode="json") for role, table in bench.settings.items()}
    folder.facts |= description(bench) | {"settings": settings} | began_with
    folder.on_failure = bench._abandon
    with folder.recording_failure():
        keep_bench(folder, bench)
        if not bench._opens_its_file:
            note(
                f"the instruments are a {type(bench).__name__}'s, and inputs/bench.toml names "
                "those that they stood in for"
            )
        with bars, bench:
            _check_identities(folder.facts["instruments"], bench)
            _check_gain(folder, bench)
            folder.finish({"status": "running"})  # with the identities, should it be killed
            yield Session(bench, folder, bars)


def keep_bench(folder: RunFolder, bench: Bench) -> None:
    folder.keep("bench.toml", bench_file(bench), bench.files)


def is_same(identity: str, other: str) -> bool:
    """Whether they name one instrument, at whatever address."""
    return len({re.sub(r"\d+(\.\d+){3}(:\d+)?", "", one) for one in (identity, other)}) == 1


def _check_identities(began_with: dict[str, str], bench: Bench) -> None:
    for role in began_with.keys() & {"receiver", "beamformer"}:
        pair = began_with[role], bench.identities[role]
        if not is_same(*pair):
            raise InstrumentError(
                '{}: the run began with "{}", and this is "{}": '.format(role, *pair)
                + "connect that one, or start a new run"
            )


def _check_gain(folder: RunFolder, bench: Bench) -> None:
    """A radio's readings compare only at one gain."""
    if "receiver" in bench.identities and isinstance(radio := bench.receiver, Sampler):
        then = folder.facts.get("receiver_gain_db") if folder.sweeps else None
        if then not in (None, radio.gain_db):
            raise InstrumentError(
                f"receiver: its gain is {radio.gain_db:g} dB, and the run began at {then:g} dB: "
                f"resume with a --bench that has [receiver] gain = {then:g}"
            )
        folder.facts["receiver_gain_db"] = radio.gain_db
