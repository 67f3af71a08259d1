"""The command console: its page, and who may steer through it."""

import base64
import hashlib
import ipaddress
import json
import platform
import secrets
import sys
import threading
import time
from contextlib import ExitStack, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from socketserver import TCPServer
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from ...model.errors import InputError
from ..bench.bench import as_bench
from ..bench.signals import uninterruptible
from ..engine.arguments import BenchLike, CalibrationLike, command, take_calibration
from .clients import Clients, NotInControl

_MOST_BYTES = 4096
_ANYWHERE = "0.0.0.0"


class Console:
    """It serves from construction until it is closed. `url` has the token that it asks for."""

    def __init__(self, clients: Clients, host: str, port: int) -> None:
        try:
            self._server = _Server(clients, host, port)
        except (OSError, OverflowError, TypeError) as error:
            raise InputError(f"cannot listen on {host}:{port} ({error}): give another") from None
        shown = platform.node() if host == _ANYWHERE else host
        self.url = f"http://{shown}:{self._server.server_port}/?token={self._server.token}"
        self._clients = clients
        self._loan = ExitStack()
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        clients.thread.thread.start()

    def wait(self) -> None:
        """Until Ctrl-C, or until another thread closes it."""
        while self._clients.thread.thread.is_alive():
            time.sleep(0.2)

    def close(self) -> None:
        """The bench is left safe, with every channel muted; else `InstrumentError` says so."""
        with uninterruptible(), self._loan:  # a second Ctrl-C must wait
            self._server.shutdown()
            self._server.server_close()
            self._clients.thread.close(timeout_s=60)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@command
def console(
    bench: BenchLike = "bench-phaser-virtual",
    *,
    calibration: CalibrationLike | None = None,
    host: str = "127.0.0.1",
    port: int = 0,
) -> Console:
    """Serve the live page of a bench, which steers, tracks and nulls.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. With none
        it first takes one, at boresight.
    host
        The address to listen on: 127.0.0.1 for this computer, or 0.0.0.0 for any.
    port
        The TCP port; 0 takes a free one.

    Returns
    -------
    Console
        It serves until it is closed, or its `with` block ends. Its `url` has the page's token.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the port cannot be had.
    """
    if not host:
        raise InputError(f"give a host: 127.0.0.1 for this computer, or {_ANYWHERE} for any")
    with ExitStack() as loan:
        lent = loan.enter_context(as_bench(bench)._lent())
        served = Console(Clients(lent, take_calibration(calibration)), host, port)
        served._loan = loan.pop_all()
    return served


class _Server(ThreadingHTTPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would share a port that is in use

    def __init__(self, clients: Clients, host: str, port: int) -> None:
        self.clients = clients
        self.token = secrets.token_urlsafe(24)
        self._host = host
        self.page, self.policy = _page()
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        """Without the look-up of the host's name, which can wait on the network."""
        TCPServer.server_bind(self)
        self.server_port = self.server_address[1]

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that goes away in mid-reply is no news."""

    def is_own(self, authority: str) -> bool:
        """A name that somebody else's DNS could point here is not."""
        name, _, port = authority.lower().rpartition(":")
        if port != str(self.server_port):
            return False
        with suppress(ValueError):
            if self._host == _ANYWHERE and ipaddress.ip_address(name):
                return True
        own = platform.node() if self._host == _ANYWHERE else self._host
        return name in (own.lower(), "localhost", "127.0.0.1")


def _page() -> tuple[bytes, str]:
    """One file, and a policy under which nothing runs but its own script and style."""
    page = _text("page.html")
    policy = "default-src 'none'; connect-src 'self'; img-src data:"
    for tag, names in (("style", ["page.css"]), ("script", ["plot.js", "page.js"])):
        text = "".join(map(_text, names))
        digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{text}</{tag}>")
        policy += f"; {tag}-src 'sha256-{digest}'"
    return page.encode(), f"{policy}; frame-ancestors 'none'"


def _text(name: str) -> str:
    return (files("beamloop.controller.live") / name).read_text(encoding="utf-8")


class _Handler(BaseHTTPRequestHandler):
    server: _Server  # pyright: ignore[reportIncompatibleVariableOverride]
    timeout = 10

    def do_GET(self) -> None:
        if (client := self._admitted()) is None:
            return
        if self._route == "/":
            self._send(HTTPStatus.OK, self.server.page, "text/html")
        elif self._route == "/state":
            self._answer(HTTPStatus.OK, self.server.clients.state(client))
        elif self._route == "/modulation":
            self._answer(HTTPStatus.OK, self.server.clients.modulation())
        else:
            self._answer(HTTPStatus.NOT_FOUND, {"error": "there is no such page"})

    def do_POST(self) -> None:
        if (client := self._admitted()) is None:
            return
        try:
            size = int(self.headers.get("Content-Length", 0))
            if not 0 <= size <= _MOST_BYTES:
                raise InputError(f"a request has {_MOST_BYTES} bytes at most")
            self.server.clients.act(
                client, self._route[1:], json.loads(self.rfile.read(size) or "{}")
            )
        except NotInControl as refusal:
            self._answer(HTTPStatus.CONFLICT, {"error": str(refusal)})
        except (InputError, ValueError, RecursionError) as error:
            self._answer(HTTPStatus.BAD_REQUEST, {"error": str(error)})
        else:
            self._answer(HTTPStatus.OK, self.server.clients.state(client))

    def _admitted(self) -> str | None:
        """The name that the client goes by; None if it is refused, and has been told."""
        address = urlsplit(self.path)
        host = self.headers.get("Host", "")
        self._route = address.path
        query = parse_qs(address.query)
        origin = self.headers.get("Origin")
        token = query.get("token", [""])[0]
        if not self.server.is_own(host) or origin not in (None, f"http://{host}"):
            why = "only the console's own page may ask"
        elif not secrets.compare_digest(token.encode(), self.server.token.encode()):
            why = "open the address that the console printed, with its token"
        else:
            return query.get("client", [""])[0]
        self._answer(HTTPStatus.FORBIDDEN, {"error": why})
        return None

    def _answer(self, status: HTTPStatus, content: dict[str, Any]) -> None:
        self._send(status, json.dumps(content).encode(), "application/json")

    def _send(self, status: HTTPStatus, body: bytes, kind: str) -> None:
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            "Content-Security-Policy": self.server.policy,
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The log would hold the token."""
