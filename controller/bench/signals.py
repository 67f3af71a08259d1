"""Ctrl-C and SIGTERM: turning them into an exception, and making them wait."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

_NAMES = ("SIGTERM", "SIGHUP", "SIGBREAK")  # the last is Ctrl-Break, on Windows
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_ALL = [signal.SIGINT, *_STOPS]
_GRACE_S = 1.0
_received: list[int] = []


class Terminated(KeyboardInterrupt):
    """A signal asked the process to end. Its argument is the signal's number."""


@contextmanager
def terminable() -> Iterator[None]:
    """A block in which SIGTERM acts like Ctrl-C."""
    try:
        with _handling(_STOPS, _terminate):
            yield
    finally:
        _received.clear()


def uninterruptible() -> AbstractContextManager[None]:
    """A block that ignores them, for it is already ending the run."""
    return _handling(_ALL, signal.SIG_IGN)


@contextmanager
def unhurried() -> Iterator[None]:
    """A block that gets one second to finish before a signal acts. A second signal acts at once."""
    if _received:  # its exception fell into a finaliser, or a library's bare except
        raise Terminated(_received.pop())
    waiting: list[tuple[int, threading.Timer]] = []

    def postpone(number: int, frame: FrameType | None) -> None:
        if waiting:
            waiting.pop()[1].cancel()
            raise Terminated(number)
        waiting.append((number, timer := threading.Timer(_GRACE_S, _signal_main, [number])))
        timer.start()

    try:
        with _handling(_ALL, postpone):
            yield
    finally:
        for number, timer in waiting:
            timer.cancel()
            signal.raise_signal(number)


def _signal_main(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes the thread from a wait
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


def _terminate(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    raise Terminated(number)


@contextmanager
def _handling(numbers: list[int], handler: Callable[..., None] | signal.Handlers) -> Iterator[None]:
    """Only the main thread gets signals. One that was ignored, as under nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    heeded = [n for n in numbers if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
