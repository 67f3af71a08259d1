"""Search, track and null, one capture at a time. It touches no instrument."""

from dataclasses import dataclass

from ...model.units import db
from .captures import Capture, CapturePlan, Clipped
from .monopulse import Follower
from .nulling import Nuller
from .steering import Steerer

_LOST = 6  # misses in a row


@dataclass(frozen=True)
class Fix:
    """What is known after a capture. Levels are those of the summed channels, in dBFS."""

    activity: str
    """What the capture was for: "searching", "tracking", "locating" interferers or "nulling"."""
    bearing_deg: float | None
    """None while the source is lost."""
    signal_db: float | None
    unwanted_db: float | None
    """Interference and noise over the whole band. Both levels are None for a clipped capture."""
    nulls_deg: tuple[float, ...]
    suppression_db: float | None
    """How much less interference the nulled beam lets in than a plain one."""

    @property
    def sinr_db(self) -> float | None:
        """Of a capture through the beam that is held on the source; None for any other."""
        if self.activity != "tracking" or self.bearing_deg is None or self.signal_db is None:
            return None
        return self.signal_db - (self.unwanted_db or 0)


class Tracker:
    """Set `codes`, take a capture, and pass it to `update`; and again."""

    def __init__(self, steerer: Steerer, frequency_hz: float, nulling: bool = True) -> None:
        self._follower = Follower(steerer, frequency_hz, 0.0)
        self._nuller = Nuller(steerer, self._follower)
        self.nulling, self._is_locked, self._nuller.activity = nulling, False, "searching"
        self._plan = self._run()
        self.codes = next(self._plan)

    @property
    def frequency_hz(self) -> float:
        """Where the tone was last seen."""
        return self._follower.frequency_hz

    def update(self, capture: Capture | None) -> Fix:
        """None stands for a capture that clipped. `Clipped` is raised if no state avoids that."""
        follower, nuller, activity = self._follower, self._nuller, self._nuller.activity
        nuller.enabled, nuller.captures = self.nulling, nuller.captures + 1
        if self._is_locked:
            follower.coast()
        if capture and activity in ("tracking", "nulling"):
            follower.follow(capture)
        signal_db = unwanted_db = None
        if capture:
            signal_db = float(db(capture.tone_power(follower.frequency_hz)) / 2)
            unwanted_db = float(db(capture.rest(follower.frequency_hz).sum()) / 2)
        self.codes = self._plan.send(capture) if capture else self._plan.throw(Clipped())
        suppression = nuller.suppression
        return Fix(
            activity,
            follower.angle_deg if self._is_locked else None,
            signal_db,
            unwanted_db,
            tuple(one.angle_deg for one in nuller.interferers),
            float(db(suppression) / 2) if suppression else None,
        )

    def _run(self) -> CapturePlan[None]:
        follower, nuller = self._follower, self._nuller
        yield from nuller.measure_noise()
        while True:
            nuller.forget()
            scan = yield from nuller.scan("searching")
            self._is_locked = follower.acquire(scan)
            if not self._is_locked:  # it may be there, under interference
                nuller.learn(scan)
                if nuller.interferers:
                    self._is_locked = follower.acquire((yield from nuller.scan("searching")))
            while self._is_locked:
                yield from nuller.tend()
                self._is_locked = follower.misses < _LOST
