"""One or several Raspberry Pi Picos that run the firmware in `drivers/firmware`, as one switch."""

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from pydantic import Field

from ...model.errors import InputError, InstrumentError, note
from ...model.hardware.switch_table import SwitchLimits, SwitchTable
from ..firmware.commands import CHANNELS, CLOCKS, MAX_SEGMENTS, MAX_TICKS, Table
from ..protocols import LinkError, Setup, Timeout
from ..serial_port import Port, try_each
from .link import Link, WasReset, pack
from .settings import ModulatorSettings, Ports, Wiring

SHARE_A_CLOCK = (
    "join the Picos' GP26 and GP27 and set [switch] synchronized = true, "
    "or wire all the modulated elements to one of them"
)


class FirmwareSettings(ModulatorSettings):
    """Of anything that runs the firmware, real or virtual."""

    @property
    def pins(self) -> int:
        return CHANNELS

    @property
    def clock(self) -> str:
        return "shared" if self.synchronized else "own"

    def nominal_limits(self, channels: int) -> SwitchLimits:
        clock_hz, min_ticks = CLOCKS[self.clock]
        return SwitchLimits(clock_hz, channels, min_ticks, MAX_TICKS, MAX_SEGMENTS)


class PicoSettings(FirmwareSettings):
    ports: Ports = Field(validation_alias="port")
    timeout_s: Timeout = Field(default=2, validation_alias="timeout")

    def connect(self, setup: Setup) -> "Picos":
        ports = [Port("Pico", address, self.timeout_s) for address in self.ports]
        return Picos(ports, self.wiring(len(setup.array)), self.clock)


class _State(NamedTuple):
    statuses: list[list[str]]
    """What each controller reports while it lasts."""
    set_again: Callable[[], None]


class Picos:
    """Connecting changes nothing on the pins. On a shared clock the first controller leads."""

    def __init__(self, ports: Sequence[Port], wiring: Wiring, clock: str) -> None:
        self._links, self._wiring, self._clock = [Link(port) for port in ports], wiring, clock
        self._has_led = False
        self._last_set: _State | None = None
        try:
            self.identity = ", ".join(f"Pico {link.greet()}" for link in self._links)
            self.limits = replace(self._common_limits(), channels=wiring.elements)
        except BaseException:
            self.close()
            raise

    def _common_limits(self) -> SwitchLimits:
        first, *others = (link.limits(self._clock) for link in self._links)
        for link, limits in zip(self._links[1:], others, strict=True):
            if limits != first:
                raise link.port.fault(
                    f"its limits are {astuple(limits)}, and the first controller's "
                    f"{astuple(first)}: give them all the same firmware"
                )
        return first

    def hold(self, mask: int) -> None:
        shares = self._wiring.split(mask)
        self._last_set = _State([["holding", str(own)] for own in shares], partial(self.hold, mask))
        for link, own in zip(self._links, shares, strict=True):
            self._despite_resets(partial(link.ask, "hold", own), [link])

    def play(self, table: SwitchTable) -> None:
        if len(set(table.masks)) == 1:
            return self.hold(table.masks[0])
        table.check_fit(self.limits)
        if self._clock == "own" and self._wiring.switching(table.masks) > 1 and _staggered(table):
            raise InputError(
                f"controllers on their own clocks cannot keep pulse starts: {SHARE_A_CLOCK}"
            )
        shares = zip(*map(self._wiring.split, table.masks), strict=True)
        parts = [pack(self._clock, masks, table.ticks) for masks in shares]
        self._last_set = _State(list(map(_playing, parts)), partial(self.play, table))
        return self._despite_resets(partial(self._play, parts, table.period_s), self._links)

    def confirm(self) -> None:
        state = self._last_set
        try:
            statuses = [link.ask("status") for link in self._links]
        except WasReset as reset:
            if state is None:
                raise InstrumentError(
                    f"{reset}, and has lost the beam that it was playing: apply that again"
                ) from None
            state.set_again()
            raise LinkError(f"{reset} during a reading: check its power supply") from None
        for index, (link, status) in enumerate(zip(self._links, statuses, strict=True)):
            _check_fed(link, status)
            if state and status != state.statuses[index]:
                raise link.port.fault(
                    f'it is "{" ".join(status)}", and not as it was set: '
                    "check that no other program is using it"
                )

    def _despite_resets(self, step: Callable[[], object], links: Sequence[Link]) -> None:
        resets = 0
        while True:
            try:
                step()
                return
            except WasReset as reset:
                if (resets := resets + 1) > len(links):
                    reset.add_note("and again after that: check its power supply")
                    raise
                note(f"{reset}, and its switches were OFF for a time")
                for link in links:
                    link.greet()

    def _play(self, parts: list[Table], period_s: float) -> None:
        pairs = list(zip(self._links, parts, strict=True))
        before = [link.ask("status") for link in self._links]
        if before == [_playing(part) for part in parts]:
            return
        for link, part in pairs:
            link.upload(part)
        # Controllers may swap in different periods, so they stay in step only if those are equal.
        timing = ["playing", self._clock, str(parts[0].period)]
        together = self._clock == "shared"
        # Under its last user another of them may have led, and it would go on driving the clock.
        is_leader_known = self._has_led or len(self._links) == 1
        if together and not (is_leader_known and all(status[:3] == timing for status in before)):
            for link in self._links:
                link.ask("stop")
        for link, part in pairs:
            link.ask("start", part.crc)
        if together:
            self._links[0].ask("lead")
            self._has_led = True
        old_ticks = max((int(status[2]) for status in before if len(status) == 4), default=0)
        old_period_s = old_ticks / self.limits.clock_hz
        for link, part in pairs:
            _wait_until_playing(link, part, old_period_s + period_s)
        time.sleep(2 * old_period_s)  # the FIFO still held four segments of the old table

    def make_safe(self) -> None:
        self._last_set = None
        try_each(
            partial(self._despite_resets, partial(link.ask, "stop"), [link]) for link in self._links
        )

    def close(self) -> None:
        for link in self._links:
            link.port.close()


def _staggered(table: SwitchTable) -> bool:
    """Whether any switch turns ON after the period's beginning."""
    return any(after & ~before for before, after in pairwise(table.masks))


def _playing(table: Table) -> list[str]:
    """The status of a controller that plays it."""
    return ["playing", table.clock, str(table.period), str(table.crc)]


def _check_fed(link: Link, status: list[str]) -> None:
    if status[:1] == ["starved"]:
        raise link.port.fault("its DMA fell behind the table: lengthen [switch] period")


def _wait_until_playing(link: Link, table: Table, allowance_s: float) -> None:
    deadline = time.monotonic() + link.port.timeout_s + allowance_s
    while (status := link.ask("status")) != _playing(table):
        _check_fed(link, status)
        if time.monotonic() > deadline:
            raise link.port.fault(
                "it has not seen the shared clock and start lines: check GP26, GP27 and ground"
                if status[:1] == ["armed"]
                else f'it does not play the table, but is "{" ".join(status)}"'
            )
        time.sleep(0.002)
