"""Listening to the whole log for a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_FORMAT = logging.Formatter(
    "%(asctime)s.%(msecs)03d %(levelname)-7s %(name)s: %(message)s", "%H:%M:%S"
)


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Hand it everything that beamloop logs within the block, wire traffic too."""
    log = logging.getLogger("beamloop")
    level = log.level
    handler.setFormatter(_FORMAT)
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)
