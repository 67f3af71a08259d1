"""A line-based TCP server on 127.0.0.1."""

import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, runtime_checkable

HOST = "127.0.0.1"
_MAX_LINE = 65536
_log = logging.getLogger(__name__)


class Responder(Protocol):
    """Its lines end in LF, unless it has another `terminator`."""

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes | None:
        """The reply to a line, which may `read` a payload. None closes the connection."""
        ...


@runtime_checkable
class Talker(Protocol):
    """An instrument that speaks unasked, or hears single bytes."""

    def converse(self, connection: socket.socket) -> None: ...


class _Handler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self) -> None:
        server = self.server
        assert isinstance(server, Server)
        server.connections.add(self.connection)
        with suppress(OSError):
            if isinstance(server.responder, Talker):
                server.responder.converse(self.connection)
            else:
                self._answer(server.responder)
        server.connections.discard(self.connection)

    def _answer(self, responder: Responder) -> None:
        end = getattr(responder, "terminator", b"\n")
        while (line := self._line(end)).endswith(end):
            _log.debug("the emulated %s heard %.200r", type(responder).__name__, line)
            reply = responder.respond(line.decode("latin-1").strip(), self.rfile.read)
            if reply is None:
                break
            self.wfile.write(reply)

    def _line(self, end: bytes) -> bytes:
        if end == b"\n":
            return self.rfile.readline(_MAX_LINE)
        line = b""
        while not line.endswith(end) and len(line) < _MAX_LINE and (byte := self.rfile.read(1)):
            line += byte
        return line


class Server(socketserver.ThreadingTCPServer):
    """Serves from construction until `stop`. Port 0 takes a free one."""

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use

    def __init__(self, responder: Responder | Talker, port: int = 0) -> None:
        super().__init__((HOST, port), _Handler)
        self.responder, self.port = responder, self.server_address[1]
        self.connections: set[socket.socket] = set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        self.shutdown()
        self.server_close()
        self.drop_connections()
