"""How a GRBL or FluidNC controller is set up: its units, travel, homing and idle motors."""

import math
import re

from ..model.errors import InstrumentError
from .grbl_link import GrblLink, Refusal

_AXES = "XYZ"
_MM_PER_INCH = 25.4
_HOMES_TO_ZERO = "Z"  # among the build options, for HOMING_FORCE_SET_ORIGIN
_FLUIDNC_RELEASE = "$/stepping/idle_ms"
_BOOLEANS = {"true": "1", "false": "0"}


class Machine:
    """Its owner's settings, which are read and heeded. Only the motors' release is ever written.

    GRBL numbers them and keeps them in EEPROM. FluidNC names them, and keeps a change in RAM.
    """

    def __init__(self, link: GrblLink) -> None:
        self._link = link
        info = self._ask("$I")
        self.build = "".join(line for line in info if line.startswith("[VER"))
        self._options = "".join(re.findall(r"\[OPT:([^,\]]*)", "".join(info)))
        self._is_fluidnc = "FluidNC" in self.build
        self._values = _assignments(link.command("$$"))
        if self._number("$/report_inches" if self._is_fluidnc else "$13"):
            link.mm_per_unit = _MM_PER_INCH
        self._refuse_startup_moves()

    def _ask(self, command: str) -> list[str]:
        """Of a command that some versions lack."""
        try:
            return self._link.command(command)
        except Refusal:
            return []

    def _number(self, name: str) -> float | None:
        if name.startswith("$/") and name not in self._values:
            self._values |= {name: ""} | _assignments(self._ask(name))
        text = self._values.get(name, "")
        number = re.match(r"-?\d+\.?\d*", _BOOLEANS.get(text, text))
        return float(number[0]) if number else None

    def _of_axis(self, letter: str, first_number: int, fluidnc_name: str) -> str:
        if self._is_fluidnc:
            return f"$/axes/{letter.lower()}/{fluidnc_name}"
        return f"${first_number + _AXES.index(letter)}"

    def _refuse_startup_moves(self) -> None:
        """Such a move would go unwatched, and follow every reset that is meant to stop it."""
        for name, line in _assignments(self._ask("$N")).items():
            block = line.upper().replace(" ", "")
            only_sets_offsets = re.search(r"G(10|92|43\.1)(?![\d.])", block)
            if re.search(r"G(28|30)(?![\d.])|[XYZ][-+.\d]", block) and not only_sets_offsets:
                raise InstrumentError(
                    f'{self._link.name}: its startup line "{name}={line}" moves it after every '
                    f'reset: clear that by sending it "{name}="'
                )

    @property
    def can_home(self) -> bool:
        """Unless it says that it cannot."""
        return self._number("$22") != 0

    def fastest_feed(self, letter: str) -> float:
        """In millimetres a minute. A higher feed is lowered to it in silence."""
        return self._number(self._of_axis(letter, 110, "max_rate_mm_per_min")) or math.inf

    def _travel_name(self, letter: str) -> str:
        return self._of_axis(letter, 130, "max_travel_mm")

    def travel_setting(self, letter: str) -> str:
        name = self._travel_name(letter)
        return f"{self._number(name):g} mm of {name}"

    def _homes_upwards(self, letter: str) -> bool:
        if self._is_fluidnc:
            return self._number(f"$/axes/{letter.lower()}/homing/positive_direction") != 0
        return not int(self._number("$23") or 0) & 1 << _AXES.index(letter)

    @property
    def _pull_off_mm(self) -> float:
        """How much of the travel lies between home and the switch."""
        if self._is_fluidnc or _HOMES_TO_ZERO in self._options:
            return 0.0
        return self._number("$27") or 0.0

    def home_mm(self, letter: str) -> float | None:
        """Where homing will leave an axis, if this firmware is known."""
        if self._is_fluidnc:
            return self._number(f"$/axes/{letter.lower()}/homing/mpos_mm")
        length_mm = self._number(self._travel_name(letter))
        if not self.build.startswith("[VER:1.1") or not length_mm or not self.can_home:
            return None
        if _HOMES_TO_ZERO in self._options:
            return 0.0
        if self._homes_upwards(letter):
            return -self._pull_off_mm
        return self._pull_off_mm - length_mm  # all its travel is negative, at either end

    def travel_mm(self, letter: str, home_mm: float | None) -> tuple[float, float] | None:
        """The machine's coordinates from home, which is just off the switch, to the far end."""
        length_mm = self._number(self._travel_name(letter))
        if home_mm is None or not length_mm:
            return None
        free_mm = length_mm - self._pull_off_mm
        if self._homes_upwards(letter):
            return home_mm - free_mm, home_mm
        return home_mm, home_mm + free_mm

    @property
    def release_setting(self) -> str:
        return _FLUIDNC_RELEASE if self._is_fluidnc else "$1"

    @property
    def release_ms(self) -> int | None:
        """How long the motors hold after a move, if it has that setting."""
        value = self._number(self.release_setting)
        return None if value is None else int(value)

    def set_release(self, release_ms: int) -> None:
        name = self.release_setting
        self._link.command(f"{name}={release_ms}")
        self._values |= _assignments(self._link.command(name if self._is_fluidnc else "$$"))
        if self.release_ms != release_ms:
            raise InstrumentError(
                f"{self._link.name}: {name} was set to {release_ms}, and reads {self.release_ms}"
            )


def _assignments(lines: list[str]) -> dict[str, str]:
    return dict(line.split("=", 1) for line in lines if line.startswith("$") and "=" in line)
