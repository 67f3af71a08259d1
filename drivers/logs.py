"""The log of instruments: each call of a driver at INFO, and its wire traffic at DEBUG."""

import logging
import reprlib
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, Literal, NamedTuple

import numpy as np

from ..model.hardware.codes import Codes
from ..model.hardware.reading import Reading

CALLS = (
    *("apply", "store", "recall", "beam_in_effect", "temperatures_c"),
    *("read", "sweep", "find_source", "capture", "read_harmonics"),
    *("hold", "play", "confirm", "move_to", "point_at", "make_safe", "close"),
)
"""The methods of the roles' protocols."""
_LONGEST = 200  # characters of one message: an identity fits, and a trace does not

logging.getLogger("beamloop").addHandler(logging.NullHandler())  # or warnings go to stderr unasked
_log = logging.getLogger(__name__)


class Message(NamedTuple):
    """What a log record of wire traffic holds, whole, in its attribute `wire`."""

    link: str
    kind: Literal["sent", "received"]
    text: str


class Traffic:
    """Logs what passes over one link, by the logger of the module that speaks on it."""

    def __init__(self, module: str, link: str) -> None:
        self._log = logging.getLogger(module)
        self._link = link

    @property
    def is_on(self) -> bool:
        return self._log.isEnabledFor(logging.DEBUG)

    def sent(self, data: str | bytes) -> None:
        if self.is_on:
            self._add("sent", data)

    def received(self, data: str | bytes) -> None:
        if self.is_on:
            self._add("received", data)

    def watch(self, connection: Any, write: str, *reads: str) -> None:
        """Log what passes through these methods of a library's connection, if DEBUG is on."""

        def writing(method: Callable[..., Any], data: bytes) -> Any:
            self.sent(data)
            return method(data)

        def reading(method: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
            self.received(data := method(*arguments, **keywords))
            return data

        if self.is_on:
            setattr(connection, write, partial(writing, getattr(connection, write)))
            for name in reads:
                setattr(connection, name, partial(reading, getattr(connection, name)))

    def _add(self, kind: Literal["sent", "received"], data: str | bytes) -> None:
        text = data if isinstance(data, str) else data.decode("latin-1")
        shown = ascii(text[:_LONGEST])
        if len(text) > _LONGEST:
            shown += f" and {len(text) - _LONGEST} more"
        message = Message(self._link, kind, text)
        self._log.debug("%s: %s %s", self._link, kind, shown, extra={"wire": message})


def connect_logged(role: str, driver: str, connect: Callable[[], Any]) -> Any:
    """Connect any driver. Only if INFO is on by now are its methods wrapped, to log each call."""
    _log.info('%s: connecting with the driver "%s"', role, driver)
    try:
        instrument = connect()
    except Exception as fault:
        _log.warning("%s: connecting failed: %s", role, fault)
        raise
    _log.info("%s: connected to %s", role, instrument.identity)
    if _log.isEnabledFor(logging.INFO):
        calls = _Calls(role)
        for name in CALLS:
            if callable(method := getattr(instrument, name, None)):
                with suppress(AttributeError):  # an object with slots cannot be given others
                    setattr(instrument, name, calls.logged(name, method))
    return instrument


class _Calls(threading.local):
    """Of one instrument. A call that it makes of itself is part of the outer one."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._is_inside = False

    def logged(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if self._is_inside:
                return method(*arguments, **keywords)
            words = [*map(_shown, arguments), *(f"{k}={_shown(v)}" for k, v in keywords.items())]
            _log.info("%s: %s(%s)", self._role, name, ", ".join(words))
            started = time.perf_counter()
            self._is_inside = True
            try:
                result = method(*arguments, **keywords)
            except Exception as fault:
                _log.warning("%s: %s failed: %s", self._role, name, fault)
                raise
            finally:
                self._is_inside = False
            outcome = "was done" if result is None else f"gave {_shown(result)}"
            taken_ms = 1000 * (time.perf_counter() - started)
            _log.info("%s: %s %s in %.1f ms", self._role, name, outcome, taken_ms)
            return result

        return call


def _shown(value: object) -> str:
    """On one line, and short."""
    match value:
        case Codes():
            columns = zip(("gain", "phase", "attenuator", "on"), value.rows.T, strict=True)
            return " ".join(f"{name}={_shown(column.tolist())}" for name, column in columns)
        case Reading():
            return f"{value.value:.6g} ± {value.noise:.2g}"
        case np.ndarray() if np.iscomplexobj(value):
            return f"{' × '.join(map(str, value.shape))} values"
        case np.ndarray() | np.generic():
            return _shown(value.tolist())
        case _ if callable(value):
            return "…"
        case _:
            return _BRIEF.repr(value)


_BRIEF = reprlib.Repr()
_BRIEF.maxlist = _BRIEF.maxtuple = 32  # the channels of the largest board
_BRIEF.maxother = _LONGEST
