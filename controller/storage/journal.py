"""readings.csv: every raw reading of a run, filed as it arrives and read back exactly."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...model.errors import InputError
from ...model.hardware.codes import Codes
from ...model.hardware.reading import Reading

FILE_NAME = "readings.csv"
_COLUMNS = (
    *("sweep", "time_s", "stage", "commanded_deg", "angle_deg", "re", "im", "noise"),
    *("gain", "phase", "attenuator", "on"),
    *("commanded_elevation_deg", "elevation_deg", "probe", "channels", "series"),
)
_HEADER = (",".join(_COLUMNS) + "\n").encode()
_RESERVE_BYTES = 2**20
_SYNC_S = 1.0


class Order(NamedTuple):
    """What a reading was asked to be, in the text under which it is filed."""

    stage: str
    commanded_deg: str
    gain: str
    phase: str
    attenuator: str
    on: str
    commanded_elevation_deg: str
    probe: str

    @classmethod
    def of(
        cls,
        stage: str,
        angle_deg: float,
        codes: Codes | None,
        elevation_deg: float | None = None,
        probe: str = "",
    ) -> "Order":
        columns = [[]] * 4 if codes is None else codes.rows.T.tolist()
        gain, phase, attenuator, on = (" ".join(map(str, column)) for column in columns)
        angle, elevation = _number(angle_deg), _number(elevation_deg)
        return cls(_text(stage), angle, gain, phase, attenuator, on, elevation, _text(probe))


@dataclass(frozen=True)
class Record:
    """A reading, with its time since the run began and the angles that were read back."""

    order: Order
    time_s: float
    angle_deg: float
    elevation_deg: float | None
    reading: Reading

    def line(self, sweep: int) -> bytes:
        reading = self.reading
        cells = self.order._asdict() | {
            "sweep": str(sweep),
            "time_s": _number(self.time_s),
            "angle_deg": _number(self.angle_deg),
            "elevation_deg": _number(self.elevation_deg),
            "re": _number(reading.value.real),
            "im": _number(reading.value.imag),
            "noise": _number(reading.noise),
            "channels": _pairs(reading.channels),
            "series": _pairs(reading.series),
        }
        return (",".join(cells[name] for name in _COLUMNS) + "\n").encode()

    @classmethod
    def parse(cls, line: bytes) -> "Record":
        cells = dict(zip(_COLUMNS, line.decode().rstrip("\r\n").split(","), strict=True))
        value = complex(float(cells["re"]), float(cells["im"]))
        channels, series = _values(cells["channels"]), _values(cells["series"])
        return cls(
            Order(*(cells[name] for name in Order._fields)),
            float(cells["time_s"]),
            float(cells["angle_deg"]),
            float(cells["elevation_deg"]) if cells["elevation_deg"] else None,
            Reading(value, float(cells["noise"]), channels, series),
        )


class Journal:
    """The readings.csv of a run folder. Its spare files go in `scratch`.

    Each row reaches the system in one write, which outlives the process, and the disk within a
    second. Space is kept in reserve, so that a full disk still takes the last row and the summary.
    """

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.path = folder / FILE_NAME
        self._reserve, self._spill = scratch / "reserve", scratch / "unfiled.csv"
        self._synced_at = time.monotonic()
        self.count = 0

    def records(self) -> Iterator[Record]:
        """The rows that are filed by now, one at a time."""
        return self._read(self.count) if self.count else iter(())

    def _read(self, count: int) -> Iterator[Record]:
        with self.path.open("rb") as file:
            next(file)
            for number, line in zip(range(2, count + 2), file, strict=False):
                try:
                    yield Record.parse(line)
                except ValueError:
                    raise InputError(
                        f"{self.path}, line {number}: is damaged: remove it, to have it read again"
                    ) from None

    def recover(self) -> None:
        """Take up an earlier process's file: drop a torn last line, and add a row left waiting."""
        if self.path.exists():
            with self.path.open("rb+") as file:
                header, end = file.readline(), 0
                if header.rstrip() == _HEADER.rstrip() and header.endswith(b"\n"):
                    end = len(header)
                    while (line := file.readline()).endswith(b"\n"):
                        self.count, end = self.count + 1, end + len(line)
                elif not _HEADER.startswith(header):
                    raise InputError(f"{self.path}: its header was changed: restore the file")
                file.truncate(end if self.count else 0)
        if self._spill.exists():
            line = self._spill.read_bytes()
            if line.endswith(b"\n") and line.startswith(b"%d," % (self.count + 1)):
                self._write(line)
            self._spill.unlink()

    def reserve(self) -> None:
        try:  # random bytes, for some file systems store zeros in no space
            self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))
        except OSError:
            self.release()

    def release(self) -> None:
        with suppress(OSError):
            self._reserve.unlink()

    def append(self, record: Record) -> None:
        """File a row. If the disk refuses, the row is kept by other means, and the error raised."""
        line = record.line(self.count + 1)
        try:
            self._write(line)
        except OSError as error:
            error.filename = str(self.path)
            self.release()
            self._rescue(line, error)
            raise

    def _rescue(self, line: bytes, error: OSError) -> None:
        for keep in (self._write, self._spill.write_bytes):
            with suppress(OSError):
                keep(line)
                return
        error.add_note(f"this reading could not be filed: {line.decode().strip()}")

    def _write(self, line: bytes) -> None:
        """Append all of it, or nothing."""
        data = line if self.count else _HEADER + line
        with self.path.open("ab", buffering=0) as file:
            end = file.tell()
            try:
                while data:
                    data = data[file.write(data) :]
                if time.monotonic() - self._synced_at > _SYNC_S:
                    os.fsync(file.fileno())
                    self._synced_at = time.monotonic()
            except OSError:
                file.truncate(end)
                raise
        self.count += 1


def _text(text: str) -> str:
    """On one line and with no comma, so that no cell needs quotes."""
    return " ".join(text.replace(",", ";").replace('"', "'").split())


def _number(value: float | None) -> str:
    return "" if value is None else repr(float(value) + 0.0)


def _pairs(values: Iterable[complex]) -> str:
    return " ".join(f"{value.real!r} {value.imag!r}" for value in map(complex, values))


def _values(text: str) -> tuple[complex, ...]:
    parts = [float(part) for part in text.split()]
    return tuple(complex(*pair) for pair in zip(parts[::2], parts[1::2], strict=True))
