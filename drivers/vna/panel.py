"""An analyser's settings: noted as they were found, set, read back, and put back at the end."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from ...model.errors import InstrumentError
from ..protocols import LinkError

_SWITCHES = {"ON": "1", "TRUE": "1", "OFF": "0", "FALSE": "0"}
_SIX_DIGITS = 1e-5  # all that a reply may have
_POWER_STEP_DB = 0.1  # an ENA rounds to 0.05 dB


class Port(Protocol):
    """How a make of analyser takes commands, and says that it has refused one."""

    def query(self, command: str) -> str: ...

    def ask(self, query: str) -> str | None:
        """Of what a model may lack: the reply, or None if the query is refused."""

    def command(self, command: str) -> None: ...

    def fault(self, problem: str) -> InstrumentError: ...


@dataclass(frozen=True)
class Setting:
    header: str
    value: str = ""
    """Without one it is only put back: it changes later, or along with another."""
    is_optional: bool = False
    """Whether a model may lack it."""
    name: str = ""
    """Of a quantity with a range, such as "power"."""
    unit: str = ""
    slack: float = 0.0
    """How far the analyser may round it."""

    @classmethod
    def parse(cls, text: str) -> "Setting":
        """From "HEADER VALUE", which begins with ~ if it is optional."""
        header, _, value = text.removeprefix("~").partition(" ")
        return cls(header, value, is_optional=text.startswith("~"))

    def complaint(self, held: str) -> str:
        with suppress(ValueError):
            if self.name:
                took = f"{float(held):g} {self.unit}".strip()
                asked = f"{float(self.value):g} {self.unit}".strip()
                return (
                    f"took {took} when asked for {asked} as its {self.name}: stay within its range"
                )
        return f'holds {self.header} at "{held[:40]}" when asked for "{self.value}"'


def power(header: str, power_dbm: float) -> Setting:
    return Setting(header, repr(power_dbm), name="power", unit="dBm", slack=_POWER_STEP_DB)


def frequency(header: str, frequency_hz: float) -> Setting:
    slack_hz = _SIX_DIGITS * frequency_hz
    return Setting(header, repr(frequency_hz), name="frequency", unit="Hz", slack=slack_hz)


def agrees(wanted: str, held: str, slack: float = 0.0) -> bool:
    """Whether a reply means the value, however each is spelt.

    >>> agrees("REAL,64", "REAL,+64"), agrees("ON", "1"), agrees("SWE", "SWEEP")
    (True, True, True)
    >>> agrees("REAL", "REAL32"), agrees("0", "1E-12")
    (False, False)
    """
    ours, theirs = _parts(wanted), _parts(held)
    return len(ours) == len(theirs) and all(
        _is_same(one, other, slack) for one, other in zip(ours, theirs, strict=True)
    )


def _parts(text: str) -> list[str]:
    words = (part.strip(" '\"").upper() for part in text.split(","))
    return [_SWITCHES.get(word, word) for word in words]


def _is_same(wanted: str, held: str, slack: float) -> bool:
    try:
        return math.isclose(float(wanted), float(held), rel_tol=1e-11, abs_tol=slack)
    except ValueError:
        is_long_form = held.startswith(wanted) and held.removeprefix(wanted).isalpha()
        return held == wanted or is_long_form


class Panel:
    """Settings are put back in the reverse of the order in which they were first named."""

    def __init__(self, port: Port) -> None:
        self._port = port
        self._found: dict[str, str] = {}
        self._lacking: set[str] = set()
        """The headers whose query it has refused."""
        self._unread: set[str] = set()

    @property
    def unread(self) -> list[str]:
        """The headers that were set, and that this model has no query for."""
        return sorted(self._unread)

    def has(self, header: str) -> bool:
        """Whether it was found, of the settings that have been named."""
        return header in self._found

    def found_on(self, header: str) -> bool:
        """Whether the last user had left that switch on."""
        return agrees("ON", self._found.get(header, "OFF"))

    def set(self, settings: Iterable[Setting]) -> None:
        """One may move another, so all are noted first, and read back last."""
        known = [one for one in settings if self._note(one) or not one.is_optional]
        wanted = [one for one in known if one.value]
        for one in wanted:
            # An unlicensed feature may read as off, yet refuse to be turned off.
            if not (one.is_optional and agrees(one.value, self.read(one.header))):
                self._port.command(f"{one.header} {one.value}")
        self._unread |= {one.header for one in wanted if not self.has(one.header)}
        self.confirm(one for one in wanted if self.has(one.header))

    def _note(self, setting: Setting) -> bool:
        """Returns whether this model tells it. A quantity must be told, for it may be clamped."""
        header = setting.header
        if header not in self._found and header not in self._lacking:
            if (found := self._port.ask(f"{header}?")) is None:
                self._lacking.add(header)
            else:
                self._found[header] = found
        if setting.name and not self.has(header):
            raise self._port.fault(
                f'it refused "{header}?", so its {setting.name} cannot be read back'
            )
        return self.has(header)

    def read(self, header: str) -> str:
        return self._port.query(f"{header}?")

    def confirm(self, settings: Iterable[Setting]) -> None:
        """Some analysers meet a value beyond their range with their nearest, and no error."""
        for one in settings:
            if not agrees(one.value, held := self.read(one.header), one.slack):
                raise self._port.fault(one.complaint(held))

    def put_back(self) -> list[str]:
        """Returns the headers of the settings that would not go back."""
        found = {
            header: value
            for header, value in reversed(self._found.items())
            if not self.found_on(f"{header}:AUTO")  # to set it would turn that off
        }
        for _ in range(2):  # one setting may move another, or be refused until another is back
            if not [header for header, value in found.items() if self._resend(header, value)]:
                return []
        return [header for header, value in found.items() if not self._holds(header, value)]

    def _holds(self, header: str, value: str) -> bool:
        return agrees(value, self._port.ask(f"{header}?") or "")

    def _resend(self, header: str, value: str) -> bool:
        """Returns whether that was needed."""
        if self._holds(header, value):
            return False
        try:
            self._port.command(f"{header} {value}")
        except LinkError:
            raise
        except InstrumentError:
            pass  # it is tried again, and then reported
        return True
