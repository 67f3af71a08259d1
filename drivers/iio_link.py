"""A libiio context with a deadline, which names the instrument in its failures and reconnects."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

from pydantic import AfterValidator

from ..model.errors import BeamloopError, InputError, InstrumentError
from .addresses import way_to
from .iio_logs import log_context, logging_to
from .logs import Traffic
from .protocols import LinkError


def _names_one_device(uri: str) -> str:
    # With no address libiio would search the network or the USB bus.
    if not re.fullmatch(r"ip:[\w\[][\w.:\[\]%-]*|(usb|serial):\S+|local:", uri):
        raise InputError(f'"{uri}" is not a full IIO address, such as "ip:127.0.0.1:30431"')
    return uri


Uri = Annotated[str, AfterValidator(_names_one_device)]


class IioLink:
    """`attach` is given each new context: the first, and the one after any failure."""

    def __init__(
        self, name: str, uri: str, timeout_s: float, attach: Callable[[Any], None]
    ) -> None:
        self._name, self._uri, self._timeout_s, self._attach = name, uri, timeout_s, attach
        self._is_up = False

    def fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._name}: {problem}")

    @contextmanager
    def talking(self, doing: str) -> Iterator[None]:
        """After a failure or Ctrl-C a reply may still come, so that context is not used again."""
        was_up, self._is_up = self._is_up, False
        try:
            with logging_to(Traffic(__name__, self._name)):
                if not was_up:
                    self._attach(self._open())
                yield
        except BeamloopError:
            raise
        except Exception as error:  # pyadi-iio raises plain Exception, and KeyError for attributes
            problem = error.strerror if isinstance(error, OSError) else repr(error)
            cure = "check the address, power and cable"
            raise LinkError(f"{self._name}: {doing} ({problem}): {cure}") from None
        self._is_up = True

    def insist(self, doing: str, action: Callable[[], object]) -> None:
        """Do it, over a new connection if the old one turns out to be lost."""
        with suppress(LinkError), self.talking(doing):
            action()
            return
        with self.talking(doing):
            action()

    def _open(self) -> Any:
        """A new context. pyadi-iio would report every failure here as "No device found"."""
        try:
            import adi  # noqa: F401
            import iio
        except (ImportError, OSError, AttributeError, TypeError) as error:
            raise self.fault(
                f"the libiio library did not load ({error}): install it with `apt install libiio0` "
                "or, on Windows and macOS, Analog Devices' libiio 0.25 installer"
            ) from None
        context = iio.Context(way_to(self._uri))
        context.set_timeout(max(int(1000 * self._timeout_s), 1))
        log_context(context)
        return context


def describe(name: str, context: Any) -> str:
    """An instrument's identity, with its serial number if it has one."""
    return " ".join(filter(None, [name, context.attrs.get("hw_serial"), "on", context.description]))
