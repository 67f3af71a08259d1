"""A positioner that is turned by hand: it prompts on the terminal, and waits."""

import math
import queue
import sys
import threading
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from ..model.errors import InstrumentError
from ..model.support.toml_tables import Seconds
from .axes import GimbalSettings
from .protocols import Setup

_FARTHEST_DEG = 10.0  # a typed angle further than this from the one asked for is a slip


class ManualSettings(GimbalSettings):
    prompts = True

    timeout_s: Annotated[Seconds, Field(gt=0, le=86_400)] = Field(
        default=3600, validation_alias="timeout"
    )

    def connect(self, setup: Setup) -> "Manual":
        return Manual(self)


class Manual:
    identity = "a positioner turned by hand"

    def __init__(self, settings: ManualSettings) -> None:
        self._settings = settings
        self._asked: list[float] = []
        self._reached: list[float] = []

    def move_to(self, angle_deg: float) -> float:
        return self.point_at(angle_deg, 0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        self._settings.check_direction(angle_deg, elevation_deg)
        asked = [angle_deg, elevation_deg] if self._settings.elevation else [angle_deg]
        if asked != self._asked:
            self._reached, self._asked = self._prompt(asked), asked
        return self._reached[0], self._reached[1] if self._settings.elevation else 0.0

    def _prompt(self, asked: list[float]) -> list[float]:
        where = " at elevation ".join(f"{angle:g}°" for angle in asked)
        what = "both angles" if len(asked) > 1 else "the angle"
        while True:
            _discard_typed()
            print(f"Turn to {where}, then press Enter or type {what} reached:", file=sys.stderr)
            words = self._answer().replace("−", "-").replace("°", " ").replace(", ", " ").split()
            reached = [_number(word) for word in words] or asked
            pairs = zip(reached, asked, strict=False)
            if len(reached) == len(asked) and all(abs(a - b) <= _FARTHEST_DEG for a, b in pairs):
                return reached
            print(f"That is not within {_FARTHEST_DEG:g}° of {where}.", file=sys.stderr)

    def _answer(self) -> str:
        answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=lambda: answers.put(_read_line()), daemon=True).start()
        for _ in range(math.ceil(5 * self._settings.timeout_s)):
            try:  # in short waits, between which Windows sees Ctrl-C
                line = answers.get(timeout=0.2)
            except queue.Empty:
                continue
            if not line:
                raise InstrumentError("positioner (by hand): the input has ended: use a terminal")
            return line
        raise InstrumentError(f"positioner (by hand): no answer in {self._settings.timeout_s:g} s")

    def make_safe(self) -> None:
        """Nothing moves by itself."""

    def close(self) -> None:
        """Nothing is open."""


def _discard_typed() -> None:
    """An Enter too many at the last stop must not answer for this one. A pipe keeps its lines."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)


def _read_line() -> str:
    """Empty at the end of the input. A thread left waiting in a buffered read would abort exit."""
    raw = getattr(getattr(sys.stdin, "buffer", None), "raw", None)
    try:
        return raw.readline().decode(errors="replace") if raw else input() + "\n"
    except (EOFError, OSError, RuntimeError, ValueError):
        return ""


def _number(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return math.nan
