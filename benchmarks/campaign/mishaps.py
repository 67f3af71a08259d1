"""The kinds of fault, and the random choice of where one strikes."""

import json
import signal
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from random import Random
from typing import Any

from beamloop.controller.storage.journal import Order, Record
from beamloop.drivers.emulators.scpi import ScpiError
from beamloop.model import Pattern, read_pattern

from . import wires
from .scenarios import SCENARIOS
from .stage import Stage, staged


@dataclass(frozen=True)
class Rehearsal:
    """An undisturbed run: the places where a fault can strike, and what it should come to."""

    replies: dict[str, list[int]]
    """The size of each, by server."""
    writes: int
    lines: dict[str, int]
    orders: list[Order]
    pattern: Pattern | None


@cache
def rehearse(name: str) -> Rehearsal:
    with staged(SCENARIOS[name]) as stage:
        code, said = stage.perform(stage.start_words, rehearse=True)
        assert code == 0, f"{name} fails with no fault: {said}"
        counts = json.loads((stage.folder / "counts.json").read_text())
        pattern = stage.run / "pattern.csv"
        return Rehearsal(
            {server: wire.sizes for server, wire in stage.wires.items()},
            counts["writes"],
            counts["lines"],
            [Record.parse(row).order for row in stage.witness.rows()],
            read_pattern(pattern) if pattern.exists() else None,
        )


@dataclass(frozen=True)
class Setter:
    """Each method sets one fault, and returns where, with any orders for the command's process."""

    stage: Stage
    known: Rehearsal
    random: Random

    def _spoil(self, spoiler: wires.Spoiler, server: str = "", power: float = 0) -> str:
        """A reply is chosen in proportion to that power of its size."""
        server = server or self._server()
        sizes = self.known.replies[server]
        (number,) = self.random.choices(range(len(sizes)), [size**power for size in sizes])
        self.stage.wires[server].spoilers[number] = spoiler
        return f"reply {number} of the {server}"

    def _server(self) -> str:
        return self.random.choice(sorted(self.known.replies))

    def dropped(self) -> tuple[str, dict[str, Any]]:
        return self._spoil(wires.drop), {}

    def dead(self) -> tuple[str, dict[str, Any]]:
        server = self._server()
        return self._spoil(self.stage.wires[server].go_down, server), {}

    def late(self) -> tuple[str, dict[str, Any]]:
        return self._spoil(wires.delay), {}

    def cut(self) -> tuple[str, dict[str, Any]]:
        spoiler = wires.cut(self.random.random(), hang_up=self.random.random() < 0.5)
        return self._spoil(spoiler, self.random.choice(["receiver", ""]), power=0.5), {}

    def scpi_error(self) -> tuple[str, dict[str, Any]]:
        """The analyser reports an error of its own, or refuses its next command."""
        vna = self.stage.rack.vna

        def refuse(*command: object) -> None:
            del vna._execute
            raise ScpiError(-200, "Execution error")

        report = partial(vna.errors.append, ScpiError(-310, "System error"))
        action = self.random.choice([report, partial(setattr, vna, "_execute", refuse)])
        return self._spoil(wires.after(action), "receiver"), {}

    def stalled(self) -> tuple[str, dict[str, Any]]:
        return self._spoil(wires.after(self.stage.jam), "positioner"), {}

    def full_disk(self) -> tuple[str, dict[str, Any]]:
        """Half of them strike among the few writes that begin and end a run."""
        writes = range(1, self.known.writes + 1)
        write = self.random.choice(self.random.choice([writes, [*writes[:10], *writes[-10:]]]))
        return f"write {write}", {"full_at": (write, self.random.random())}

    def signalled(self, number: int) -> tuple[str, dict[str, Any]]:
        """While an instrument answers, or at any line of the controller and the drivers."""
        if self.random.random() < 0.3:
            return self._spoil(wires.after(partial(self.stage.signal, number))), {}
        lines = sorted(self.known.lines.items())
        ((line, visits),) = self.random.choices(lines, [min(n, 20) for _, n in lines])
        visit, delay = self.random.randint(1, visits), int(self.random.expovariate(0.2))
        where = f"{delay} calls after visit {visit} to {line}"
        return where, {"signal_at": (number, line, visit, delay)}


KINDS: dict[str, Callable[[Setter], tuple[str, dict[str, Any]]]] = {
    "dropped connection": Setter.dropped,
    "dead link": Setter.dead,
    "late reply": Setter.late,
    "cut-off reply": Setter.cut,
    "SCPI error": Setter.scpi_error,
    "stalled positioner": Setter.stalled,
    "full disk": Setter.full_disk,
    "Ctrl-C": partial(Setter.signalled, number=signal.SIGINT),
    "SIGTERM": partial(Setter.signalled, number=signal.SIGTERM),
    "SIGKILL": partial(Setter.signalled, number=signal.SIGKILL),
}


def can_strike(kind: str, name: str) -> bool:
    base = SCENARIOS[name].base
    absent = {"SCPI error": base != "bench-vna", "stalled positioner": base == "bench-phaser"}
    return not absent.get(kind)
