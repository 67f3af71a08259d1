"""Local ports that stand where instruments stood: a tap on the way to one, or its recording."""

import socket
import struct
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import closing, suppress
from itertools import count

from ..emulators.server import HOST
from .links import End, Link
from .log import Event, Log

_POLL_S, _CHUNK = 0.05, 65536
_FINISH_S = 1.0  # of silence, after which a connection that was left open is given up
_JOIN_S = 30.0  # for a thread to pass on what it has heard, however busy the computer is
NOT_RECORDED = "the driver opened a connection that it had not opened"
NEVER_OPENED = "this connection was never opened"


class Station(ABC):
    """It listens from construction until `stop`, and numbers its connections as they come."""

    def __init__(self) -> None:
        self._listener = socket.create_server((HOST, 0))
        self._listener.settimeout(_POLL_S)
        self.port: int = self._listener.getsockname()[1]
        self._deadline = float("inf")
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    @abstractmethod
    def _converse(self, number: int, driver: socket.socket) -> None: ...

    def _accept(self) -> None:
        while self._deadline == float("inf"):
            with suppress(TimeoutError):
                driver = self._listener.accept()[0]
                arguments = (len(self._threads), driver)
                thread = threading.Thread(target=self._serve, args=arguments, daemon=True)
                thread.start()
                self._threads.append(thread)

    def _serve(self, number: int, driver: socket.socket) -> None:
        with driver, suppress(OSError):
            driver.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            driver.settimeout(_POLL_S)
            self._converse(number, driver)
            if self._has_failed():
                _reset(driver)

    def _has_failed(self) -> bool:
        return False

    def _hear(self, end: End, hung_up: threading.Event | None = None) -> bytes:
        """The next bytes; none once the other side has closed, or the station has stopped."""
        while not (hung_up and hung_up.is_set()):
            try:
                return end.recv(_CHUNK)
            except TimeoutError:
                if time.monotonic() > self._deadline:
                    break
            except OSError:
                break
        return b""

    def stop(self) -> None:
        self._deadline = time.monotonic() + _FINISH_S
        for thread in self._threads:
            thread.join(_JOIN_S)
        self._listener.close()


def _reset(driver: socket.socket) -> None:
    """Have it close with a reset, which pyvisa-py notices at once. A plain close it waits out."""
    linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
    driver.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def say(end: End, data: bytes) -> None:
    """A socket's short time-out is for listening: a slow reader gets longer."""
    if not isinstance(end, socket.socket):
        return end.sendall(data)
    with end.dup() as patient:
        patient.settimeout(10)
        return patient.sendall(data)


class Tap(Station):
    def __init__(self, log: Log, index: int, link: Link) -> None:
        self._log, self._index, self._link = log, index, link
        self._numbers = count(1)
        super().__init__()

    def _open(self) -> tuple[int, End] | None:
        """A connection to the instrument, with its number in the transcript."""
        number = next(self._numbers)
        self._log.add(self._index, number, "opened")
        try:
            return number, self._link.open()
        except (OSError, ValueError):  # pyserial has the second for a URL that it does not know
            self._log.add(self._index, number, "closed")
            return None

    def _converse(self, number: int, driver: socket.socket) -> None:
        if opened := self._open():
            self._relay(*opened, driver)

    def _relay(self, number: int, instrument: End, driver: socket.socket) -> None:
        hung_up = threading.Event()
        arguments = (number, instrument, driver, hung_up)
        replies = threading.Thread(target=self._pass_replies, args=arguments, daemon=True)
        with closing(instrument):
            replies.start()
            try:
                while data := self._hear(driver, hung_up):
                    self._log.add(self._index, number, "sent", data)
                    say(instrument, data)
            finally:
                hung_up.set()
                replies.join(_JOIN_S)

    def _pass_replies(
        self, number: int, instrument: End, driver: socket.socket, hung_up: threading.Event
    ) -> None:
        with suppress(OSError):
            while data := self._hear(instrument, hung_up):
                self._log.add(self._index, number, "received", data)
                say(driver, data)
        if not hung_up.is_set():
            self._log.add(self._index, number, "closed")
        hung_up.set()


class Detour(Tap):
    """A tap that the driver asks for each time that it connects, and that hides no fault."""

    def __init__(self, log: Log, index: int, link: Link) -> None:
        self._ready: deque[tuple[int, End]] = deque()
        self.has_connected = False
        super().__init__(log, index, link)

    def address(self) -> str:
        """Its own if the instrument can be reached. Else the driver is left to find out why not."""
        if self._link.is_serial:  # a port has one user at a time
            for thread in self._threads[1:]:
                thread.join(_FINISH_S)
        if not (opened := self._open()):
            return self._link.address
        self._ready.append(opened)
        self.has_connected = True
        return self._link.form.format(self.port)

    def _converse(self, number: int, driver: socket.socket) -> None:
        # libiio opens a further connection for a buffer, without asking.
        if opened := self._ready.popleft() if self._ready else self._open():
            self._relay(*opened, driver)

    def stop(self) -> None:
        super().stop()
        for _, instrument in self._ready:
            instrument.close()


class Replaying(Station):
    """All the stations of one replay share its `differences` from the record."""

    def __init__(self, differences: list[str]) -> None:
        self._differences = differences
        super().__init__()

    def _has_failed(self) -> bool:
        return bool(self._differences)


class Playback(Replaying):
    """It answers as the instrument did, for as long as the driver says what it said then."""

    def __init__(self, scripts: deque[list[Event]], differences: list[str]) -> None:
        self._scripts = dict(enumerate(scripts, start=1))
        super().__init__(differences)

    def _converse(self, number: int, driver: socket.socket) -> None:
        if number not in self._scripts:
            self._differences.append(NOT_RECORDED)
            return
        script = self._scripts.pop(number)
        heard = b""
        for event in script[1:]:
            if event.kind == "closed":
                if len(script) == 2:  # it could not be reached at all
                    _reset(driver)
                return
            if event.kind == "received":
                with suppress(OSError):  # the driver may not have waited for its last reply
                    say(driver, event.data)
                continue
            while len(heard) < len(event.data) and event.data.startswith(heard):
                if not (more := self._hear(driver)):
                    break
                heard += more
            if not heard.startswith(event.data):
                said = f"{heard[:200]!r}" if heard else "nothing"
                self._differences.append(
                    f"line {event.line}: the driver sent {said} in place of {event.data[:200]!r}"
                )
                return
            heard = heard[len(event.data) :]
        if heard := heard or self._hear(driver):
            self._differences.append(f"after its end, the driver sent {heard[:200]!r}")

    def stop(self) -> None:
        super().stop()
        for script in self._scripts.values():
            if len(script) > 1:
                self._differences.append(f"line {script[0].line}: {NEVER_OPENED}")
