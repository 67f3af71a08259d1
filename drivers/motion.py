"""The guard that watches every move of a motorised positioner, and says when it has arrived.

It knows no protocol and no unit. A driver describes its axes, and hands it three functions: one
that starts a move, one that reads the position, and one that stops the motors.
"""

import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from ..model.errors import InstrumentError, note

FINEST = 0.01
"""The least difference that matters between two positions."""
_SAME = FINEST / 2
_AT_REST_S = 0.3  # longer than a rotator takes to turn back from an overshoot
_TO_START_S = 3.0  # a brake takes 0.5 s in Hamlib's ars.c, and a soft start adds to that
_FIRST_PAUSE_S = 0.002
_LONGEST_PAUSE_S = 0.05  # GRBL is made for up to 20 reports a second
_LONGEST_MOVE = 120  # in time-outs: 10 minutes by default, more than a full turn takes
_SEAM_DEG = 5.0  # a report that leaps to within this of a whole turn has only wrapped round
_ROUND_THE_BACK = "check that no stop lies within the limits, and that it is not in its overlap"


class MotionFault(InstrumentError):
    """A move that could do damage was stopped. It is never repeated, and no other follows it."""


@dataclass(frozen=True)
class Axis:
    name: str
    limits: Sequence[float]
    """The least and the greatest position that it will be sent to."""
    tolerance: float
    """How far from its target it may come to rest."""
    slack: float
    """How far it may coast past its target, or the wrong way, before it is stopped."""
    step: float = FINEST
    """The coarsest that its read-out may be. The guard learns if it is finer."""
    may_wrap: bool = False
    """Whether it may report −10° as 350°."""
    unit: str = "°"


class Sighting(NamedTuple):
    """One report of a controller."""

    positions: Sequence[float]
    is_done: bool | None = None
    """Whether the move is over, if the controller can tell."""
    switches: Collection[str] = ()
    """The axes whose limit switch is pressed."""
    remark: str = ""
    """What the controller gives as its reason for standing still."""


class _Leg:
    """One axis on its way to one target. Its time is the sum of the pauses between reports.

    No clock takes part in an arrival, so that a transcript replays at any speed.
    """

    def __init__(
        self, axis: Axis, step: float, report: float, start: float, target: float, is_likely: bool
    ) -> None:
        self.axis = axis
        self.step = step
        self.start = self.position = self._anchor = start
        self.target = target
        self._turns_deg = start - report  # what the read-out leaves out
        self._is_likely = is_likely
        self._length = self.nearest = abs(target - start)
        self._least = self._most = 0.0  # of the way that it has come
        self._rested_s = 0.0
        self._moves_seen = 0
        self._between_moves_s = math.inf
        self._times_on_target = 0

    @property
    def miss(self) -> float:
        return abs(self.position - self.target)

    @property
    def is_near(self) -> bool:
        return self.miss < self.axis.tolerance + _SAME

    @property
    def is_exactly_there(self) -> bool:
        return self.miss < _SAME and self.step == FINEST

    @property
    def _come(self) -> float:
        """How far it has come towards the target."""
        return (self.position - self.start) * math.copysign(1, self.target - self.start)

    @property
    def danger(self) -> str | None:
        if self._come > self._length + self.axis.slack:
            return "passed its target"
        if self._come < min(self._most, self._length) - self.axis.slack:
            return "went the wrong way"
        return None

    def follow(self, report: float, paused_s: float) -> bool:
        """Take in a report. Returns whether it is nearer to the target than ever."""
        position = self._unwrapped(report)
        change = round(abs(position - self.position) / FINEST)
        self.step = FINEST * math.gcd(round(self.step / FINEST), change)
        self.position = position
        self._turns_deg = position - report
        self._times_on_target = self._times_on_target + 1 if self.miss < _SAME else 0

        # A slow move differs from a sensor's jitter in that it keeps reaching new places.
        is_nearer = self.miss < self.nearest - _SAME
        is_new = not self._least - _SAME <= self._come <= self._most + _SAME
        jitter = max(1.5 * self.step, self.axis.tolerance / 20)
        self._rested_s += paused_s
        if is_nearer or is_new or abs(position - self._anchor) > jitter:
            self._moves_seen += 1
            if self._moves_seen > 1:
                self._between_moves_s = self._rested_s
            self._rested_s = 0.0
            self._anchor = position
            self._least = min(self._least, self._come)
            self._most = max(self._most, self._come)
        if is_nearer:
            self.nearest = self.miss
        return is_nearer

    def _unwrapped(self, report: float) -> float:
        """The position that a report stands for, whole turns included."""
        as_before = report + self._turns_deg
        if not self.axis.may_wrap or abs(as_before - self.target) < _SAME:
            return as_before
        shortest = (as_before - self.position + 180) % 360 - 180
        low, high = sorted((self.position, self.target))
        is_on_the_way = low - self.axis.slack <= as_before <= high + self.axis.slack
        if is_on_the_way and abs(shortest) > _SEAM_DEG:
            return as_before  # it may have made more than half a turn since the last report
        return as_before + 360 * round((self.position + shortest - as_before) / 360)

    def has_arrived(self, to_start_s: float) -> bool:
        if self._is_likely and self.is_exactly_there:
            return self._times_on_target > 1  # one report may be of an axis that passes through
        return self.is_near and self._rested_s > self._patience_s(to_start_s)

    def _patience_s(self, to_start_s: float) -> float:
        """How long it must stand still to be believed at rest."""
        if not self._is_likely:
            return to_start_s
        last_step_s = min(self._between_moves_s, to_start_s)
        if self.miss < _SAME:  # a coarse read-out shows the target up to a step before it is there
            return max(_AT_REST_S, last_step_s) if self._moves_seen > 1 else _AT_REST_S
        if self.miss > self._length / 2:  # only time tells a dead band from a brake
            return to_start_s
        if self.step == FINEST:
            return _AT_REST_S
        # The next step of a coarse read-out takes longer than the last, if the motor slows down.
        return max(_AT_REST_S, min(3 * last_step_s, to_start_s))


class Guard:
    """It keeps count of where each axis is, whole turns included, from one move to the next.

    `sight` reads the controller. `halt(at_once)` stops the motors: with True, as fast as they can,
    even if the position is lost by that.
    """

    def __init__(
        self,
        name: str,
        axes: Sequence[Axis],
        sight: Callable[[], Sighting],
        halt: Callable[[bool], None],
        timeout_s: float,
    ) -> None:
        self._name = name
        self._axes = axes
        self._sight = sight
        self._halt = halt
        self._timeout_s = timeout_s
        self._last_legs: Sequence[_Leg | None] = [None] * len(axes)
        self._tripped: str | None = None

    def stop_any_move(self) -> None:
        """End what the last user began, on a controller that cannot say whether it is moving."""
        before = self._sight().positions
        self._halt(False)
        deadline = time.monotonic() + self._timeout_s
        pause_s = _FIRST_PAUSE_S
        allowed = [_SAME] * len(self._axes)  # any change may be of a move, until time has passed
        while True:
            time.sleep(pause_s)
            now = self._sight().positions
            changes = [
                abs((new - old + 180) % 360 - 180 if axis.may_wrap else new - old)
                for axis, old, new in zip(self._axes, before, now, strict=True)
            ]
            if all(change <= most for change, most in zip(changes, allowed, strict=True)):
                return
            if pause_s == _AT_REST_S and time.monotonic() > deadline:
                raise MotionFault(
                    f"{self._name}: it goes on moving after a stop, and is now at "
                    f"{self._spoken(now)}: check that no other program drives it"
                )
            before = now
            pause_s = _AT_REST_S
            allowed = [axis.tolerance + _SAME for axis in self._axes]

    def check_not_tripped(self) -> None:
        if self._tripped:
            raise MotionFault(f"{self._name}: it is not moved again, after {self._tripped}")

    def trip(self, what: str, advice: str) -> NoReturn:
        """Stop at once, and refuse every later move."""
        self._tripped = what
        self._stop(MotionFault(f"{self._name}: {what}: {advice}"), at_once=True)

    def _stop(self, fault: InstrumentError, at_once: bool) -> NoReturn:
        try:
            self._halt(at_once)
        except InstrumentError as failure:  # which must not hide the fault, nor have it retried
            fault.add_note(f"it may still be moving, so check it by hand: {failure}")
        raise fault from None

    def move(
        self, targets: Sequence[float], start: Callable[[], float | None], settle_s: float = 0
    ) -> list[float]:
        """Make one move, and return the positions that are read back after it.

        `start` sends the command. It returns how many seconds the move should take, if it knows.
        """
        self.check_not_tripped()
        sighting = self._sight()
        self._check_switches(sighting, targets)
        rows = zip(self._axes, self._last_legs, sighting.positions, targets, strict=True)
        ways = [self._ways(*row) for row in rows]
        self._last_legs = [None] * len(ways)  # should the move fail
        legs = self._watch(ways, targets, expected_s=start() or 0)
        if settle_s:
            time.sleep(settle_s)
            self._follow([[leg] for leg in legs], self._sight(), targets, settle_s)
        self._last_legs = legs
        return [leg.position for leg in legs]

    def _ways(self, axis: Axis, last: _Leg | None, report: float, target: float) -> list[_Leg]:
        """The legs that an axis may be about to take: two, if its whole turns are not known."""
        step = last.step if last else axis.step
        if last:
            turns = round((last.position - report) / 360) if axis.may_wrap else 0
            here = report + 360 * turns
            drift = abs(here - last.position)
            if drift > axis.tolerance + step:
                note(
                    f"{self._name}: {axis.name} moved by itself after a stop, so readings may be "
                    "filed under the wrong position: raise [positioner] settle, or check its brake"
                )
            if drift <= axis.slack:
                return [_Leg(axis, step, report, here, target, is_likely=True)]
        ways = [_Leg(axis, step, report, report, target, is_likely=True)]
        turns = round((sum(axis.limits) / 2 - report) / 360)
        if axis.may_wrap and turns:  # 350° may be what it says, or be −10°: the move will show
            ways.append(_Leg(axis, step, report, report + 360 * turns, target, is_likely=False))
        return ways

    def _watch(
        self, ways: list[list[_Leg]], targets: Sequence[float], expected_s: float
    ) -> list[_Leg]:
        """Follow a move to its end, and return the leg that each axis took."""
        to_start_s = min(_TO_START_S, self._timeout_s)
        advanced_at = time.monotonic()
        deadline = advanced_at + _LONGEST_MOVE * self._timeout_s + 2 * expected_s
        pause_s = 0.0
        while True:
            asked_at = time.monotonic()
            sighting = self._sight()
            if self._follow(ways, sighting, targets, pause_s):
                advanced_at = time.monotonic()
            legs = [min(way, key=lambda leg: leg.miss) for way in ways]
            is_near = all(leg.is_near for leg in legs)
            if sighting.is_done is None:
                if all(leg.has_arrived(to_start_s) for leg in legs):
                    return legs
                is_awaited = is_near  # it has only to rest for long enough
            elif sighting.is_done and is_near:
                return legs
            else:
                is_awaited = False
            is_stuck = asked_at - advanced_at > self._timeout_s and not is_awaited
            if is_stuck or sighting.is_done or asked_at > deadline:
                self._stop(self._stall(legs, targets, sighting.remark), at_once=False)
            if sighting.is_done is None and all(leg.is_exactly_there for leg in legs):
                pause_s = 0.0
            pause_s = min(max(1.5 * pause_s, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)
            time.sleep(pause_s)

    def _follow(
        self, ways: list[list[_Leg]], sighting: Sighting, targets: Sequence[float], paused_s: float
    ) -> bool:
        """Drop the legs that a report rules out. Returns whether any axis has advanced."""
        self._check_switches(sighting, targets)
        advances = []
        for way, report in zip(ways, sighting.positions, strict=True):
            advances += [leg.follow(report, paused_s) for leg in way]
            first = way[0]
            way[:] = [leg for leg in way if not leg.danger]
            if not way:
                places = (first.position, first.start, first.target)
                here, start, target = (_amount(place, first.axis) for place in places)
                self.trip(
                    f"{first.axis.name} {first.danger}, and was stopped at {here} on the way "
                    f"from {start} to {target}",
                    _ROUND_THE_BACK if first.axis.may_wrap else "check that nothing else drives it",
                )
        return any(advances)

    def _check_switches(self, sighting: Sighting, targets: Sequence[float]) -> None:
        for axis in self._axes:
            if axis.name in sighting.switches:
                self.trip(
                    f"{axis.name} touched its limit switch at {self._spoken(sighting.positions)} "
                    f"on the way to {self._spoken(targets)}, and was stopped",
                    "move it off the switch by hand, and narrow the limits or correct zero",
                )

    def _stall(self, legs: list[_Leg], targets: Sequence[float], remark: str) -> InstrumentError:
        here = self._spoken([leg.position for leg in legs])
        if not remark and all(leg.miss <= leg.axis.slack for leg in legs):
            remark = "if that is as near as it can get, raise [positioner] tolerance"
        problem = f"{self._name}: stalled at {here} on the way to {self._spoken(targets)}"
        return InstrumentError(f"{problem}: {remark}" if remark else problem)

    def _spoken(self, positions: Sequence[float]) -> str:
        pairs = zip(self._axes, positions, strict=True)
        return " and ".join(f"{axis.name} {_amount(position, axis)}" for axis, position in pairs)


def _amount(position: float, axis: Axis) -> str:
    return f"{round(position, 2):zg}{axis.unit}"
