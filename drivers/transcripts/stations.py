"""Local ports that stand where instruments stood: a tap on the way to one, or its recording."""

import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import closing, suppress

from ..emulators.server import HOST
from .links import End, Link
from .log import Event, Log

_POLL_S, _CHUNK = 0.05, 65536
_FINISH_S = 1.0  # of silence, after which a connection that was left open is given up
_JOIN_S = 30.0  # for a thread to pass on what it has heard, however busy the computer is
_WHERE = b"p\n"  # asks rotctld for its position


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


def _say(end: End, data: bytes) -> None:
    """A socket's short time-out is for listening: a slow reader gets longer."""
    if not isinstance(end, socket.socket):
        return end.sendall(data)
    with end.dup() as patient:
        patient.settimeout(10)
        return patient.sendall(data)


class Tap(Station):
    def __init__(self, log: Log, index: int, link: Link) -> None:
        self._log, self._index, self._link = log, index, link
        super().__init__()

    def _converse(self, number: int, driver: socket.socket) -> None:
        self._log.add(self._index, number, "opened")
        try:
            instrument = self._link.open()
        except OSError:
            self._log.add(self._index, number, "closed")
            return
        hung_up = threading.Event()
        arguments = (number, instrument, driver, hung_up)
        replies = threading.Thread(target=self._pass_replies, args=arguments, daemon=True)
        with closing(instrument):
            replies.start()
            try:
                while data := self._hear(driver, hung_up):
                    self._log.add(self._index, number, "sent", data)
                    _say(instrument, data)
            finally:
                hung_up.set()
                replies.join(_JOIN_S)

    def _pass_replies(
        self, number: int, instrument: End, driver: socket.socket, hung_up: threading.Event
    ) -> None:
        with suppress(OSError):
            while data := self._hear(instrument, hung_up):
                self._log.add(self._index, number, "received", data)
                _say(driver, data)
        if not hung_up.is_set():
            self._log.add(self._index, number, "closed")
        hung_up.set()


class Playback(Station):
    """It answers as the instrument did, for as long as the driver says what it said then.

    If the recording has no `confirmed` arrivals, a rotator may be asked for its position more often
    than it was then. It stands where it was last seen.
    """

    def __init__(
        self, scripts: deque[list[Event]], differences: list[str], confirmed: bool
    ) -> None:
        self._scripts, self._differences = dict(enumerate(scripts, start=1)), differences
        self._confirmed = confirmed
        super().__init__()

    def _hear_next(self, driver: socket.socket, expected: bytes, position: bytes) -> bytes:
        """The driver's next bytes, after any further questions for a rotator's `position`."""
        while (heard := self._hear(driver)) == _WHERE != expected and position:
            _say(driver, position)
        return heard

    def _converse(self, number: int, driver: socket.socket) -> None:
        if number not in self._scripts:
            self._differences.append("the driver opened a connection that it had not opened")
            return
        script = self._scripts.pop(number)
        heard = asked = position = b""
        for event in script:
            if event.kind == "closed":
                return
            if event.kind == "received":
                if asked == _WHERE and not self._confirmed:
                    position += event.data
                with suppress(OSError):  # the driver may not have waited for its last reply
                    _say(driver, event.data)
                continue
            while len(heard) < len(event.data) and event.data.startswith(heard):
                if not (more := self._hear_next(driver, event.data, position)):
                    break
                heard += more
            asked = event.data
            position = b""
            if not heard.startswith(event.data):
                said = f"{heard[:200]!r}" if heard else "nothing"
                self._differences.append(
                    f"line {event.line}: the driver sent {said} in place of {event.data[:200]!r}"
                )
                return
            heard = heard[len(event.data) :]
        if heard := heard or self._hear_next(driver, b"", position):
            self._differences.append(f"after its end, the driver sent {heard[:200]!r}")

    def stop(self) -> None:
        super().stop()
        for script in filter(None, self._scripts.values()):
            self._differences.append(f"line {script[0].line}: this connection was never opened")
