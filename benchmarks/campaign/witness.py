"""What really happened on the virtual bench, to hold a run's files against."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from beamloop.controller.storage.journal import Order, Record
from beamloop.drivers.emulators.loopback import Loopback
from beamloop.drivers.emulators.pluto import Converter
from beamloop.model import Codes
from beamloop.model.units import Complexes

_READ_BACK_DEG, _ARRIVED_DEG = 0.011, 1.0


@dataclass(frozen=True)
class Shot:
    """The true state during a sweep or a capture."""

    codes: Codes
    direction_deg: tuple[float, float]
    switching: list[str]
    points: Complexes | None = None


class Witness:
    """Row n of `readings` stands for the last shot that was given out while n rows were filed."""

    def __init__(self, rack: Loopback, readings: Path) -> None:
        self._rack, self._readings = rack, readings
        self._shots: dict[int, Shot] = {}
        self.sweeps = 0
        if "vna" in rack.parts:
            rack.vna.state["output"] = False  # so that only the command can have turned it on
            self._watch_sweeps()
        else:
            self._watch_captures(next(one for one in rack.pluto if isinstance(one, Converter)))

    def _now(self) -> Shot:
        truth = self._rack.truth
        if "rotator" in self._rack.parts:
            self._rack.rotator.position()  # which brings the array up to date
        return Shot(truth.codes, (truth.angle_deg, truth.elevation_deg), self._switching())

    def _switching(self) -> list[str]:
        """Each segment as mask:ticks, or the one mask that is held."""
        bank: Any = self._rack.truth.gate
        if bank is None:
            return []
        if not bank.pins[0].table:
            return [f"{bank.pins[0].mask:x}"]
        return [f"{m:x}:{ticks}" for m, ticks in np.reshape(bank.pins[0].table.words, (-1, 2))]

    def _watch_sweeps(self) -> None:
        sweep = self._rack.truth.sweep

        def watched(*settings: Any, **more: Any) -> Complexes:
            shot, points = self._now(), sweep(*settings, **more)
            self._shots[len(self.rows())] = replace(shot, points=points)
            self.sweeps += 1
            return points

        self._rack.truth.sweep = watched

    def _watch_captures(self, converter: Converter) -> None:
        """A buffer shows the state in which it was filled, and not that in which it is read."""
        fill, refill, filled_in = converter._fill, converter.refill, {}

        def watched_fill() -> Complexes:
            shot, samples = self._now(), fill()
            filled_in[id(samples)] = shot
            return samples

        def watched_refill() -> tuple[int, bytes]:
            if converter._filled:
                self._shots[len(self.rows())] = filled_in[id(converter._filled[0])]
            return refill()

        converter._fill, converter.refill = watched_fill, watched_refill

    def rows(self) -> list[bytes]:
        """The whole rows that are on the disk."""
        return self._readings.read_bytes().split(b"\n")[1:-1] if self._readings.exists() else []

    def misfiled(self) -> Iterator[str]:
        for number, row in enumerate(self.rows()):
            shot = self._shots.get(number)
            for what in self._differences(Record.parse(row), shot) if shot else ["sweep"]:
                yield f"row {number + 1} is filed under the wrong {what}"

    def _differences(self, record: Record, shot: Shot) -> Iterator[str]:
        order, reading = record.order, record.reading
        if order.gain and order[2:6] != Order.of("", 0, shot.codes)[2:6]:
            yield "codes"
        if self._rack.servers.get("positioner"):
            filed = record.angle_deg, record.elevation_deg or 0
            asked = float(order.commanded_deg), float(order.commanded_elevation_deg or 0)
            for angles, within in ((filed, _READ_BACK_DEG), (asked, _ARRIVED_DEG)):
                if not np.allclose(angles, shot.direction_deg, rtol=0, atol=within):
                    yield f"angle: {angles} for {shot.direction_deg}"
        segments = [word for word in order.probe.split() if ":" in word]
        if segments and shot.switching not in (segments, [segments[0].partition(":")[0]]):
            yield "switch table"
        if shot.points is not None:
            true = shot.points if reading.series else shot.points.mean()
            error = np.abs(np.array(reading.series or reading.value) - true).max()
            if error > 2e-6 * np.abs(shot.points).max():  # some analysers send six digits
                yield "sweep"

    def unsafe(self) -> set[str]:
        """The roles whose instruments radiate, switch or move."""
        parts, rotator = self._rack.parts, self._rack.parts.get("rotator")
        hazards = {
            "receiver": "vna" in parts and parts["vna"].state["output"],
            "beamformer": any(chip.is_active("tx") for chip in parts.get("chips", ())),
            "switch": self._switching() not in ([], ["0"]),
            "positioner": (rotator and not np.allclose(rotator.position(), rotator._to))
            or ("grbl" in parts and parts["grbl"].is_moving),
        }
        return {role for role, hazard in hazards.items() if hazard}
