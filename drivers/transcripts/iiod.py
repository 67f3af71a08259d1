"""IIOD in a replay: latched codes, stored beams, the LO and each capture's settings are held."""

import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from statistics import fmean
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ..protocols import EMULATED
from ..sdr.pluto import QUIET_DB
from ..sdr.receiver import GAINS_DB
from .exchanges import OPENING, Action, Exchange, WireProtocol, value_of

_ACCESS = re.compile(rb"(READ|WRITE) (\S+) (?:((?:IN|OUT)PUT \S+|DEBUG|BUFFER) )?(\S+)(?: \d+)?")
_WRITE = re.compile(rb"WRITE [^\n]* (\d+)\r?\n")
_LATCHES = {"rx_load_spi": "INPUT", "tx_load_spi": "OUTPUT"}
_WEIGHT = ("hardwaregain", "phase", "attenuation")
_OF_A_CAPTURE = re.compile(
    r"OUTPUT altvoltage0 frequency|INPUT voltage\d (hardwaregain|sampling_frequency|rf_bandwidth)"
)
# The recorded radio took its frequency, even if it was one that a stock Pluto refuses.
_WIDEST = {"frequency_available": "[46875001 1 6000000000]"}


class _Attribute(NamedTuple):
    device: str
    channel: str
    """As in "INPUT voltage0", or empty for the device's own."""
    name: str

    def __str__(self) -> str:
        return f"{self.channel} {self.name}".strip()


def _access(request: bytes) -> tuple[_Attribute, str | None] | None:
    """What a request reads or writes, and the text that it writes."""
    line, _, payload = request.partition(b"\n")
    if not (match := _ACCESS.fullmatch(line.strip())):
        return None
    verb, *place = (part.decode("latin-1") for part in match.groups(b""))
    written = payload.rstrip(b"\0\n").decode("latin-1") if verb == "WRITE" else None
    return _Attribute(*place), written


def _counted(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)


def _content(reply: bytes) -> bytes:
    """Of a counted reply."""
    return reply.partition(b"\n")[2].rstrip(b"\0\n")


def _description(reply: bytes | None) -> Element:
    try:
        return ElementTree.fromstring(_content(reply or b""))
    except ElementTree.ParseError:
        return Element("context")


class Iiod(WireProtocol):
    def __init__(self, record: Sequence[Exchange], emulator: Any) -> None:
        super().__init__(record, emulator)
        self._written: dict[_Attribute, str] = {}
        self._is_refused: dict[_Attribute, bool] = {}
        self._read_backs = dict(reversed([*self._recorded_reads()]))
        self._values = {
            attribute: value_of(_content(reply).decode("latin-1").removesuffix(" dB"))
            for (attribute, written), reply in self._read_backs.items()
            if written is None
        }
        self._context = _description(self._first_reply(b"PRINT"))
        self._devices = {device.get("id", ""): device for device in self._context.iter("device")}
        self._emulators_description = self._emulated(b"PRINT")
        self._twins = self._emulated_devices()

    def _recorded_reads(self) -> Iterator[tuple[tuple[_Attribute, str | None], bytes]]:
        """Each attribute that was read, with what had last been written to it, and the reply."""
        written: dict[_Attribute, str] = {}
        for exchange in self._record:
            attribute, text = _access(exchange.request) or (None, None)
            if attribute and text is not None:
                written[attribute] = text
            elif attribute and exchange.reply.endswith(b"\n"):
                yield (attribute, written.get(attribute)), exchange.reply

    def _label(self, device: str) -> str:
        """Older libraries find a label among the attributes."""
        described = self._devices.get(device, Element("device"))
        read = _content(self._read_backs.get((_Attribute(device, "", "label"), None), b""))
        return described.get("label") or read.decode("latin-1") or described.get("name", device)

    def _emulated_devices(self) -> dict[str, Element]:
        """For each recorded device, the emulator's of that label, or else another of its kind."""
        spare = list(_description(self._emulators_description).iter("device"))
        twins: dict[str, Element] = {}
        for by_label in (True, False):
            for name, device in self._devices.items():
                fitting = [
                    one
                    for one in spare
                    if _kind(one) == _kind(device)
                    and (not by_label or one.get("label", "").lower() == self._label(name).lower())
                ]
                if fitting and name not in twins:
                    twins[name] = fitting[0]
                    spare.remove(fitting[0])
        return twins

    @staticmethod
    def request_size(data: bytes) -> int:
        if write := _WRITE.match(data):
            size = write.end() + int(write[1])
            return size if size <= len(data) else 0
        return data.find(b"\n") + 1

    @staticmethod
    def gist(request: bytes) -> bytes:
        """A goodbye has none: libiio says it whenever its context happens to be collected."""
        return request.strip().removeprefix(b"EXIT")

    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        return [one for one in record if one.request == OPENING or cls.gist(one.request)]

    @staticmethod
    def is_poll(request: bytes) -> bool:
        return bool(re.fullmatch(rb"READ \S+ INPUT temp\d (raw|input)\s*", request))

    def hear(self, request: bytes) -> Action | None:
        if request.startswith(b"READBUF"):
            settings = {
                str(a): v for a, v in self._values.items() if _OF_A_CAPTURE.fullmatch(str(a))
            }
            size = value_of(request.split()[-1].decode("latin-1"))
            return Action("a request for samples", settings | {"bytes": size})
        attribute, text = _access(request) or (None, None)
        if attribute is None or text is None:
            return None
        self._written[attribute] = text
        self._values[attribute] = value_of(text)
        label = self._label(attribute.device)
        if attribute.name in _LATCHES:
            codes = self._codes(attribute.device, _LATCHES[attribute.name])
            return Action(f"a latch of {label}", codes, state_of=attribute.device)
        if attribute.name == "beam_pos_save":
            slot, _, beam = text.replace(" ", "").partition(",")
            name = f"a beam for slot {slot} of {label} {attribute.channel}"
            return Action(name, {"codes": beam}, state_of=name)
        if attribute.name == "frequency" and label.startswith("adf"):
            return Action("a tuning of the LO", {"frequency": value_of(text)}, state_of=label)
        return None

    def _codes(self, device: str, direction: str) -> dict[str, float | str]:
        """What a latch puts into effect: a beam from the registers, or one from the memory."""
        values = {a: self._values[a] for a in self._written if a.device == device}
        from_memory = values.get(_Attribute(device, "", "beam_mem_enable")) == 1
        held = {"powerdown", "pa_bias_on", "pa_bias_off"}
        held |= {"beam_pos_load"} if from_memory else set(_WEIGHT)
        codes: dict[str, float | str] = {"beam": "from memory" if from_memory else "as written"}
        for attribute, value in values.items():
            # An unused channel has no phase, and its gain is whatever a probe has left.
            is_unused = attribute.name in _WEIGHT and attribute._replace(name="phase") not in values
            if attribute.channel.startswith(direction) and attribute.name in held and not is_unused:
                codes[str(attribute)] = value
        return codes

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        gist = self.gist(request)
        if gist == b"PRINT" and self._devices and (not recorded or recorded.reply):
            return self._described()
        if self.is_poll(request):
            polled = self._next_poll()
            return recorded.reply if recorded else polled
        attribute, text = _access(request) or (None, None)
        if attribute and text is None and self._is_transmit_gain(attribute):
            return _counted(b"%d\0" % QUIET_DB)
        if attribute and text is not None:
            self._is_refused[attribute] = self._ask_twin(request, attribute).startswith(b"-")
        if recorded:
            return recorded.reply
        if not gist:
            return b""
        if attribute is None:
            is_buffer = gist.startswith((b"OPEN", b"CLOSE", b"SET"))
            return b"0\n" if is_buffer else self._first_reply(request) or self._emulated(request)
        if text is not None:
            return b"%d\n" % len(request.partition(b"\n")[2])
        return self._read(request, attribute)

    def _is_transmit_gain(self, attribute: _Attribute) -> bool:
        """A radio that is found quiet keeps its manual gain, as the first release's always did."""
        is_radio = self._label(attribute.device) == "ad9361-phy"
        return is_radio and str(attribute) == "OUTPUT voltage0 hardwaregain" and self._kept_gain()

    def _kept_gain(self) -> bool:
        """Whether the recorded set-up, which ends with the buffers' count, left the gain alone."""
        set_up = takewhile(lambda one: not one.request.startswith(b"SET"), self._record)
        writes = filter(None, (_access(one.request) for one in set_up))
        gains = [text for place, text in writes if str(place) == "INPUT voltage0 hardwaregain"]
        return not any(text and value_of(text) == fmean(GAINS_DB) for text in gains)

    def _ask_twin(self, request: bytes, attribute: _Attribute) -> bytes:
        twin = self._twins.get(attribute.device, Element("device")).get("id", "none")
        line, _, payload = request.partition(b"\n")
        return self._emulated(line.replace(attribute.device.encode(), twin.encode(), 1), payload)

    def _read(self, request: bytes, attribute: _Attribute) -> bytes:
        """As the record has it after the same write, and else as the emulator has it."""
        written = self._written.get(attribute)
        if reply := self._read_backs.get((attribute, written)):
            return reply
        if attribute.name in _WIDEST:
            return _counted(_WIDEST[attribute.name].encode() + b"\0")
        # With its own ranges and starting state, the emulator may refuse what was taken.
        if written is not None and self._is_refused.get(attribute):
            return _counted(written.encode("latin-1") + b"\0")
        reply = self._ask_twin(request, attribute)
        # A real device has more than the emulator, such as a second transmitter. That is off.
        return _counted(b"0\0") if reply.startswith(b"-") else reply

    def _described(self) -> bytes:
        """The recorded description, with the attributes that the emulator's has beyond it."""
        recorded = _content(self._first_reply(b"PRINT") or b"")
        is_emulated = EMULATED.encode() in recorded  # a real device has the channels that it has
        for name, twin in self._twins.items():
            device = self._devices[name]
            _add_attributes(device, twin)
            channels = {(one.get("id"), one.get("type")): one for one in device.iter("channel")}
            for channel in twin.iter("channel"):
                if (own := channels.get((channel.get("id"), channel.get("type")))) is not None:
                    _add_attributes(own, channel)
                elif is_emulated and channel.find("scan-element") is None:
                    device.insert(0, channel)
        # The document type of an older emulator may not allow what has been added.
        typed = _content(self._emulators_description) if is_emulated else recorded
        prologue = typed[: typed.find(b"<context ")]
        return _counted(prologue + ElementTree.tostring(self._context))


def _kind(device: Element) -> str:
    """A device tree gives each ADAR1000 a name of its own."""
    is_chip = device.find("attribute[@name='rx_load_spi']") is not None
    return "adar1000" if is_chip else device.get("name", "")


def _add_attributes(recorded: Element, emulated: Element) -> None:
    names = {one.get("name") for one in recorded.findall("attribute")}
    recorded.extend([one for one in emulated.findall("attribute") if one.get("name") not in names])
