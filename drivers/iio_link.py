"""A libiio context with a deadline, which names the instrument in its failures and reconnects."""

import errno
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator

from ..model.errors import BeamloopError, InputError, InstrumentError
from .addresses import way_to
from .iio_logs import log_context, logging_to
from .logs import Traffic
from .protocols import LinkError

# What a kernel driver answers to a request that has reached it. Asking again would not help.
_REFUSALS = (errno.EINVAL, errno.ERANGE, errno.EACCES, errno.EPERM, errno.ENOENT, errno.EOPNOTSUPP)


def _names_one_device(uri: str) -> str:
    # With no address libiio would search the network or the USB bus.
    if not re.fullmatch(r"ip:[\w\[][\w.:\[\]%-]*|(usb|serial):\S+|local:", uri):
        raise InputError(f'"{uri}" is not a full IIO address, such as "ip:127.0.0.1:30431"')
    return uri


Uri = Annotated[str, AfterValidator(_names_one_device)]


@dataclass(frozen=True)
class Setting:
    """The value that one of libiio's attributes should have. `name` is for messages."""

    name: str
    attribute: Any
    value: float | str
    within: float = 0
    written_as: str | None = None

    def write(self) -> None:
        self.attribute.value = self.written_as or str(self.value)

    def matches(self, text: str) -> bool:
        if isinstance(self.value, str):
            return text == self.value
        return abs(number(text) - self.value) <= self.within


def number(text: str) -> float:
    """Of an attribute, which may end in its unit."""
    return float(text.split()[0])


class IioLink:
    """`attach` is given each new context: the first, and the one after any failure."""

    def __init__(
        self, name: str, uri: str, timeout_s: float, attach: Callable[[Any], None]
    ) -> None:
        self._name, self._uri, self._timeout_s, self._attach = name, uri, timeout_s, attach
        self._is_up = False
        self._has_answered = False

    def fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._name}: {problem}")

    @contextmanager
    def talking(self, doing: str) -> Iterator[None]:
        """`doing` completes "while". After a failure or Ctrl-C a reply may still come, so that
        context is not used again.
        """
        is_open, self._is_up = self._is_up, False
        try:
            with logging_to(Traffic(__name__, self._name)):
                if not is_open:
                    context = self._open()
                    is_open = self._has_answered = True
                    self._attach(context)
                yield
        except BeamloopError:
            raise
        except Exception as error:  # pyadi-iio raises plain Exception, and KeyError for attributes
            raise self._explain(error, doing, is_open) from None
        self._is_up = True

    def _explain(self, error: Exception, doing: str, is_open: bool) -> InstrumentError:
        code = error.errno if isinstance(error, OSError) else None
        seen = error.strerror if isinstance(error, OSError) else repr(error)
        if not self._has_answered:
            problem = f"cannot connect ({seen}): check the address, power and cable"
        elif isinstance(error, KeyError):
            return self.fault(f"its kernel driver has no attribute {error}: update it")
        elif is_open and code in _REFUSALS:
            return self.fault(
                f"its kernel driver refused a request while {doing} ({seen}): "
                "`dmesg` on it may say why"
            )
        elif code == errno.EBUSY:
            problem = f"it was busy while {doing}: close any other program that uses it"
        else:
            problem = f"lost while {doing} ({seen}): it had answered, so see if it has gone down"
        return LinkError(f"{self._name}: {problem}")

    def insist(self, doing: str, action: Callable[[], object]) -> None:
        """Do it, over a new connection if the old one turns out to be lost."""
        with suppress(LinkError), self.talking(doing):
            action()
            return
        with self.talking(doing):
            action()

    def set(self, settings: Sequence[Setting]) -> None:
        for setting in settings:
            setting.write()
        self.read_back(settings)

    def correct(self, settings: Iterable[Setting]) -> None:
        """Set only those that differ."""
        self.set([one for one in settings if not one.matches(one.attribute.value)])

    def read_back(self, settings: Iterable[Setting]) -> None:
        """Stop at a value that was clamped or dropped."""
        for setting in settings:
            if not setting.matches(text := setting.attribute.value):
                raise self.fault(
                    f"{setting.name} was set to {setting.value} and reads back as {text}: "
                    "check that it can take that value, and that no other program is using it"
                )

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
