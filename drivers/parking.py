"""What one run must tell the next: where a positioner was left, and what it has yet to put back."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ..model.errors import InstrumentError, note

_SIZE = 512
_TAPPED: dict[str, str] = {}  # for a tap's port, that of the board behind it
_REPLAYED: dict[str, str] = {}  # for a replay's port, a scratch folder


@contextmanager
def tapped(port: str, boards_port: str) -> Iterator[None]:
    """Within the block, what is noted of a board behind a tap holds for its own port."""
    _TAPPED[port] = boards_port
    try:
        yield
    finally:
        del _TAPPED[port]


@contextmanager
def replayed(port: str) -> Iterator[None]:
    """A replay moves nothing, so within the block it has no part in the real board's files."""
    with TemporaryDirectory(prefix="beamloop-") as folder:
        _REPLAYED[port] = folder
        try:
            yield
        finally:
            del _REPLAYED[port]


def _state_file(kind: str, identity: str, port: str) -> Path:
    usual = os.environ.get("XDG_STATE_HOME")
    home = Path(_REPLAYED.get(port) or usual or Path.home() / ".local/state")
    key = hashlib.sha256(identity.encode()).hexdigest()[:16]
    return home / "beamloop" / f"{kind}-{key}.json"


class Logbook:
    """A file that exists only while the positioner is away from its starting place.

    It outlives the process and the computer, so that the next run does not take a wrong zero.
    It is found by the board's `identity`, for a port can change its name.
    """

    def __init__(self, name: str, identity: str, port: str) -> None:
        self._name = name
        self._path = _state_file("positioner", identity, port)
        self._port = _TAPPED.get(port, port)

    def read(self) -> dict[str, float]:
        """Each axis that is away, and by how many degrees."""
        cure = f"turn it to its starting place by hand, and delete {self._path}"
        try:
            entry = json.loads(self._path.read_bytes())
            port, positions = entry["port"], entry["positions_deg"]
            positions = {axis: float(position) for axis, position in positions.items()}
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InstrumentError(
                f"{self._name}: its position was lost in a move: {cure}"
            ) from None
        if port != self._port:
            raise InstrumentError(
                f"{self._name}: a board like it, at {port}, is away from its starting place: if "
                f"that is this one, {cure}; if not, give each a name by sending it $I=NAME"
            )
        note(f"the positioner is taken to be where the last run left it; if it is not, {cure}")
        return positions

    def write(self, positions_deg: dict[str, float] | None) -> None:
        """None while it moves."""
        entry = {"format_version": 1, "port": self._port, "positions_deg": positions_deg}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        path = self._path if self._path.exists() else self._path.with_suffix(".part")
        # One write in place is never torn by a kill, and needs no room on a full disk.
        with path.open("r+b" if path == self._path else "wb") as file:
            file.write(json.dumps(entry).encode().ljust(_SIZE))
            file.flush()
            os.fsync(file.fileno())
        if path != self._path:
            path.replace(self._path)

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)


class Receipt:
    """The owner's value of a stored setting, kept in a file for as long as a run has changed it.

    After a kill or a pulled cable, the next run puts it back. A disk that cannot be written costs
    only that, and is no fault.
    """

    def __init__(self, identity: str, port: str) -> None:
        board = f"{identity} at {_TAPPED.get(port, port)}"  # stock boards are all alike
        self._path = _state_file("setting", board, port)

    def read(self) -> int | None:
        try:
            value = json.loads(self._path.read_bytes())["value"]
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            return None
        return value if type(value) is int and value >= 0 else None

    def write(self, value: int) -> None:
        if value == self.read():  # a kill must not find the file half written
            return
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.write_text(json.dumps({"format_version": 1, "value": value}), "utf-8")

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()
