"""The text protocol of IIOD, as libiio 0.2x speaks it."""

import errno
import re
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, runtime_checkable
from xml.sax.saxutils import quoteattr

from ..protocols import EMULATED

Attribute = tuple[str, str, str]
"""Direction ("input", "output", "debug", or "" for the device's own), channel and name."""

_TYPE = (
    "<!DOCTYPE context [<!ELEMENT context (context-attribute|device)*>"
    "<!ELEMENT context-attribute EMPTY>"
    "<!ELEMENT device (channel|attribute|debug-attribute)*>"
    "<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>"
    "<!ELEMENT channel (scan-element?,attribute*)><!ELEMENT attribute EMPTY>"
    "<!ELEMENT scan-element EMPTY><!ELEMENT debug-attribute EMPTY>"
    "<!ATTLIST debug-attribute name CDATA #REQUIRED>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>"
    "<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED>"
    "<!ATTLIST attribute name CDATA #REQUIRED filename CDATA #IMPLIED>]>"
)
_ACCESS = re.compile(
    r"(?P<verb>READ|WRITE) (?P<device>\S+)"
    r"(?: (?P<direction>INPUT|OUTPUT) (?P<channel>\S+)| (?P<debug>DEBUG))?"
    r" (?P<name>\S+)(?: (?P<size>\d{1,4}))?"
)

_BUFFER = re.compile(
    r"(SET) (\S+) BUFFERS_COUNT (\d+)|(OPEN) (\S+) (\d+) ([0-9a-f]{8})"
    r"|(READBUF) (\S+) (\d+)|(CLOSE) (\S+)"
)


class Device(Protocol):
    """Reads and writes raise OSError, with the errno that the kernel would give."""

    name: str
    label: str

    def attributes(self) -> Iterable[Attribute]: ...

    def read(self, attribute: Attribute) -> str: ...

    def write(self, attribute: Attribute, text: str) -> None: ...


@runtime_checkable
class Stream(Protocol):
    """A device that also fills buffers, with 12-bit samples in 16-bit words."""

    scan_channels: int
    buffers: int

    def open(self, samples: int, mask: int) -> None: ...

    def refill(self) -> tuple[int, bytes]:
        """The mask of the enabled channels, and their interleaved samples."""
        ...

    def close(self) -> None: ...


class Registers:
    """A device whose attributes keep what is written."""

    label = ""

    def __init__(self, name: str, values: dict[Attribute, str]) -> None:
        self.name, self.values = name, values
        self.writes: list[tuple[Attribute, str]] = []

    def attributes(self) -> Iterable[Attribute]:
        return self.values

    def read(self, attribute: Attribute) -> str:
        return self.values[attribute]

    def write(self, attribute: Attribute, text: str) -> None:
        self.values[attribute] = text
        self.writes.append((attribute, text))


class Iiod:
    def __init__(self, devices: Sequence[Device], serial: int = 0) -> None:
        self._serial = serial
        self._devices: dict[str, Device] = {}
        self.add(*devices)
        self._lock = threading.Lock()
        self.requests = 0

    def add(self, *devices: Device) -> None:
        for device in devices:
            self._devices[f"iio:device{len(self._devices)}"] = device

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes | None:
        if not line or line == "EXIT":
            return None if line else b""
        self.requests += 1
        if line == "PRINT":
            return _counted(self._xml())
        if line == "VERSION":
            return b"0.24.virtual\n"
        if re.fullmatch(r"TIMEOUT \d+", line):
            return b"0\n"
        if match := _BUFFER.fullmatch(line):
            try:
                with self._lock:
                    return self._buffer(*filter(None, match.groups()))
            except OSError as error:
                return b"%d\n" % -(error.errno or errno.EIO)
        match = _ACCESS.fullmatch(line)
        if not match or (match["verb"] == "WRITE") != (match["size"] is not None):
            return b"%d\n" % -errno.EINVAL
        payload = read(int(match["size"] or 0))
        direction = match["direction"] or match["debug"] or ""
        attribute = (direction.lower(), match["channel"] or "", match["name"])
        device = self._devices.get(match["device"])
        try:
            if device is None or attribute not in device.attributes():
                raise OSError(errno.ENOENT if device else errno.ENODEV, line)
            with self._lock:
                if match["verb"] == "READ":
                    return _counted(device.read(attribute) + "\0")
                device.write(attribute, payload.rstrip(b"\0\n").decode("latin-1"))
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)
        return b"%d\n" % len(payload)

    def _buffer(self, verb: str, name: str, number: str = "0", mask: str = "0") -> bytes:
        device = self._devices.get(name)
        if not isinstance(device, Stream):
            raise OSError(errno.ENODEV, name)
        if verb == "READBUF":
            enabled, data = device.refill()
            if len(data) != int(number):
                raise OSError(errno.EINVAL, "not the size of the buffer")
            return b"%d\n%08x\n%s" % (len(data), enabled, data)
        if verb == "SET":
            device.buffers = max(min(int(number), 64), 1)
        elif verb == "OPEN":
            device.open(int(number), int(mask, 16))
        else:
            device.close()
        return b"0\n"

    def _xml(self) -> str:
        parts = [f'<?xml version="1.0" encoding="utf-8"?>{_TYPE}']
        parts.append(f'<context name="network" description="beamloop IIOD ({EMULATED})">')
        parts.append(f'<context-attribute name="hw_serial" value="{self._serial:08d}"/>')
        for identifier, device in self._devices.items():
            parts.append(f'<device id="{identifier}" name="{device.name}"')
            parts.append(f" label={quoteattr(device.label)}>" if device.label else ">")
            groups = {
                ("input", f"voltage{n}"): f'<scan-element index="{n}" format="le:S12/16&gt;&gt;0"/>'
                for n in range(device.scan_channels if isinstance(device, Stream) else 0)
            }
            for direction, channel, name in device.attributes():
                groups[direction, channel] = groups.get((direction, channel), "")
                tag = "debug-attribute" if direction == "debug" else "attribute"
                groups[direction, channel] += f'<{tag} name="{name}"/>'
            for (direction, channel), names in groups.items():
                wrapped = f'<channel id="{channel}" type="{direction}">{names}</channel>'
                parts.append(wrapped if channel else names)
            parts.append("</device>")
        return "".join([*parts, "</context>"])


def _counted(text: str) -> bytes:
    data = text.encode()
    return b"%d\n%s\n" % (len(data), data)
