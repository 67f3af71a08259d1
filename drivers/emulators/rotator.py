"""A mast behind Hamlib's rotctld, after `rotator.c`, `gs232b.c` and the replies of 4.5.4."""

import time
from collections.abc import Callable

import numpy as np

from ...model.units import Reals
from ..rotctld import RotctldSettings
from .truth import Truth

DUMMY, GS232B = 1, 603  # Hamlib's numbers of its back ends
_OK, _INVALID = b"RPRT 0\n", b"RPRT -1\n"


class Rotator:
    """It answers a move at once and then takes its time, as the real daemon does.

    It starts as Hamlib's dummy. Its attributes make a real mast of it.
    """

    def __init__(self, truth: Truth, mounting: RotctldSettings) -> None:
        self._truth = truth
        self._mounting = mounting
        self.model = DUMMY
        self.offsets_deg = np.zeros(2)
        """The daemon's `-o` and `-O`."""
        self.south_zero = False
        self.brake_s = 0.0
        """How long a move takes to begin."""
        self.dead_band_deg = 0.0
        """An axis that is no further from its target stays where it is."""
        self.stops = 0
        """How often a move of a client's was followed by a stop."""
        self._was_sent = False
        level = mounting.elevation.position_deg(0) if mounting.elevation else 0.0
        self.place(mounting.position_deg(0), level)

    def place(self, azimuth_deg: float, elevation_deg: float = 0) -> None:
        """Stand the mast there, by its own scales."""
        self._from = self._to = np.array([azimuth_deg, elevation_deg], float)
        self._since = time.monotonic()

    def leave_used(self, random: np.random.Generator) -> None:
        """The mast stands anywhere, in its overlap too, and may be on its way to elsewhere."""
        lows, highs = self._limits_deg.T
        lows[0] = 0 if self.model == GS232B else lows[0]
        self.place(*random.uniform(lows, highs))
        if random.random() < 0.3:
            self.place(random.uniform(360, highs[0]), self._to[1])
        if random.random() < 0.5:
            self._head_for(random.uniform(lows, highs))

    @property
    def _limits_deg(self) -> Reals:
        """What the back end declares, (axes, 2)."""
        return np.array([[-180.0, 450.0], [0.0, 180.0 if self.model == GS232B else 90.0]])

    def position(self) -> Reals:
        """Its azimuth and elevation now, by its own scales. The array turns with it."""
        turning_s = max(time.monotonic() - self._since, 0)
        travel = self._truth.settings.speed_deg_per_s * turning_s
        position = self._from + np.clip(self._to - self._from, -travel, travel)
        seen = position - self.offsets_deg - [180 * int(self.south_zero), 0]
        direction = self._mounting.direction_deg(seen.tolist())
        self._truth.angle_deg, self._truth.elevation_deg = direction
        return position

    def _head_for(self, target: Reals) -> None:
        self._from = self.position()
        self._to = np.where(np.abs(target - self._from) > self.dead_band_deg, target, self._from)
        self._since = time.monotonic() + self.brake_s

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes | None:
        match line.split():
            case []:
                return b""
            case ["q" | "Q"]:
                return None
            case ["p" | "\\get_pos"]:
                return self._get_position()
            case ["S" | "\\stop"]:
                self._head_for(self.position())
                if self._was_sent:
                    self.stops += 1
                self._was_sent = False
                return _OK
            case ["P" | "\\set_pos", azimuth, elevation]:
                return self._set_position(azimuth, elevation)
            case ["\\dump_state"]:
                return self._dump_state()
            case ["1" | "\\dump_caps"]:
                return self._dump_caps()
            case _:
                return _INVALID

    def _turned_south(self, position: Reals) -> Reals:
        if not self.south_zero:
            return position
        return position + np.array([-180 if position[0] >= 180 else 180, 0])

    def _get_position(self) -> bytes:
        position = np.array(self.position())
        if self.model == GS232B:
            position = np.rint(position)
        return b"%.2f\n%.2f\n" % tuple(self._turned_south(position) - self.offsets_deg)

    def _set_position(self, azimuth: str, elevation: str) -> bytes:
        try:
            target = np.array([float(azimuth), float(elevation)])
        except ValueError:
            return _INVALID
        target = self._turned_south(target + self.offsets_deg)
        lows, highs = self._limits_deg.T
        if not np.all((lows <= target) & (target <= highs)):
            return _INVALID
        if self.model == GS232B:  # its W command has three digits and no sign
            target = np.rint(np.where(target < 0, target + 360, target))
        self._was_sent = True
        self._head_for(target)
        return _OK

    def _dump_state(self) -> bytes:
        """The daemon adds the offsets to the limits, where it should take them away."""
        limits = self._limits_deg + self.offsets_deg[:, None]
        return (
            b"1\n%d\n" % self.model
            + b"min_az=%f\nmax_az=%f\nmin_el=%f\nmax_el=%f\n" % tuple(limits.flat)
            + b"south_zero=%d\nrot_type=AzEl\ndone\n" % self.south_zero
        )

    def _dump_caps(self) -> bytes:
        """The lines that give the back end's own limits. The daemon has some fifty more."""
        return (
            b"Caps dump for model:\t%d\n" % self.model
            + b"Min Azimuth:\t\t%.2f\nMax Azimuth:\t\t%.2f\n" % tuple(self._limits_deg[0])
            + b"Min Elevation:\t\t%.2f\nMax Elevation:\t\t%.2f\n" % tuple(self._limits_deg[1])
            + b"\nOverall backend warnings: 0\n"
            + _OK
        )
