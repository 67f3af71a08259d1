"""A strict SCPI parser with an error queue."""

import re
import threading
from collections.abc import Callable
from functools import cache

Handler = Callable[..., str | bytes | None]
"""It takes a command's arguments as strings, and returns the reply of a query."""

_UNIT = re.compile(r"""(?:[^;'"]|'[^']*'|"[^"]*")+""")


class ScpiError(Exception):
    """Its arguments are the standard code and text."""


class Scpi:
    """Headers are written as in manuals: `SENSe#:FREQuency[:CW]`, where # is an optional 1."""

    def __init__(self, commands: dict[str, Handler], has_queue: bool = True) -> None:
        self.errors: list[ScpiError] = []
        self.refused: list[str] = []
        self._lock = threading.Lock()
        commands = {"*CLS": self.errors.clear} | commands
        if has_queue:
            commands["SYSTem:ERRor[:NEXT]?"] = self._next_error
        self._commands = commands
        self._spellings: dict[str, Handler] = {}

    def _next_error(self) -> str:
        return '{:+d},"{}"'.format(*(self.errors.pop(0).args if self.errors else (0, "No error")))

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes:
        replies, path = [], ""
        with self._lock:
            for unit in filter(str.strip, _UNIT.findall(line)):
                header, _, arguments = unit.strip().partition(" ")
                if not header.startswith("*"):
                    # After a semicolon, a header continues the last path.
                    header = header[1:] if header.startswith(":") else path + header
                    path = header[: header.rfind(":") + 1]
                try:
                    reply = self._execute(header, [a.strip() for a in arguments.split(",") if a])
                except ScpiError as error:
                    self.errors.append(error)
                    self.refused.append(unit)
                    break
                if header.endswith("?") and reply is not None:
                    replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        if header not in self._spellings:
            known = (form for form in self._commands if _pattern(form).fullmatch(header))
            if not (form := next(known, None)):
                raise ScpiError(-113, "Undefined header")
            self._spellings[header] = self._commands[form]
        try:
            return self._spellings[header](*arguments)
        except TypeError:
            raise ScpiError(-109, "Missing or extra parameter") from None


@cache
def _pattern(header: str) -> re.Pattern[str]:
    text = header.replace("*", r"\*").replace("?", r"\?").replace("#", "1?")
    text = re.sub(r"([a-z]+)", r"(?:\1)?", text.replace("[", "(?:").replace("]", ")?"))
    return re.compile(text, re.IGNORECASE)


def number(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ScpiError(-104, "Data type error") from None
    if not low <= value <= high:
        raise ScpiError(-222, "Data out of range")
    return value


def choice(text: str, *options: str) -> str:
    """The short form of the option, written like `SINGle`, that the text names."""
    for option in options:
        if _pattern(option).fullmatch(text):
            return re.sub("[a-z]", "", option)
    raise ScpiError(-224, "Illegal parameter value")


def quoted(text: str) -> str:
    if not re.fullmatch(r"'.*'|\".*\"", text):
        raise ScpiError(-151, "Invalid string data")
    return text[1:-1]


def boolean(text: str) -> bool:
    return choice(text, "ON", "OFF", "1", "0") in ("ON", "1")
