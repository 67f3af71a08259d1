"""Locks between processes. The system frees them when their holder dies, however it dies."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from ...model.errors import InstrumentError


@contextmanager
def holding(path: Path, refusal: Callable[[str], Exception]) -> Iterator[None]:
    """Hold a lock file, or raise `refusal` of who does. A process may hold it more than once."""
    import filelock

    lock = filelock.FileLock(path, mode=0o666, thread_local=False, is_singleton=True)
    card = path.with_suffix(".holder")
    try:
        lock.acquire(timeout=0)
    except (filelock.Timeout, PermissionError):
        holder = "another process"
        with suppress(OSError):
            holder = card.read_text(encoding="utf-8") or holder
        raise refusal(holder) from None
    try:
        with suppress(OSError):
            since = f"{datetime.now():%Y-%m-%d %H:%M}"
            card.write_text(f"process {os.getpid()} since {since}", encoding="utf-8")
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):
                card.unlink()
        lock.release()


def reserving(role: str, address: str) -> AbstractContextManager[None]:
    """Keep every other process of this computer from the instrument at `address`."""
    name = re.sub(r"[^\w-]", "_", address)[-200:]
    return holding(
        Path(tempfile.gettempdir(), f"beamloop-{name}.lock"),
        lambda holder: InstrumentError(
            f"the bench is in use: its {role} at {address} is locked by {holder}: "
            "let that finish, or stop it"
        ),
    )
