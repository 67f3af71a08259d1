"""Taking what identifies a lab out of its logs and transcripts."""

import re
from collections.abc import Iterable, Iterator

from ..firmware.commands import NAME
from ..firmware.frames import REPLY, decode, encode
from ..protocols import EMULATED

# Where an instrument names itself or its host: the request, and the part of the reply.
_TELLING = [
    (re.compile(request, re.IGNORECASE), re.compile(reply))
    for request, reply in (
        (r"\*IDN\?", r"(?m)^[^,\n]*,[^,\n]*, ?([^,\r\n]*).*\s*\Z"),  # a query may go before it
        (r"(DEV\w*:(CONN|LIST)|SYST\w*:(SER|COMM))[\w:]*\?", r"^\"?([^\"\r\n]+)"),
        (r"^PRINT", r'name="[^"]*(?i:serial|uri|addr|mac|host|unique)[^"]*" value="([^"]*)"'),
        (r"^read context \S*(serial|uri|addr|mac|host|unique)", r"^(.+)"),
        (r"^READ .*serial", r"^(?:\d+\n)?([^\0\n]+)"),
        (r"", rf"{NAME} \d+ ([^*\r\n]+)"),
        (r"", r"(?i:id get)[\r\n]+([^\s>]+)"),
        (r"", r"\[VER:[^:\]]*:([^\]]+)"),
        (r"", r"(?:SSID|MAC|IP|[Hh]ostname|Name)=([^:\]\r\n]+)"),
        (r"", r"\b(?i:serial(?: number| no\.?)? ?[:=#]|serial(?= \w*\d)|s/n[ :=#]?) ?([\w-]+)"),
    )
]
# These are hidden where they stand, but are too like ordinary words to be sought elsewhere.
_ANYWHERE = re.compile(
    r"(?<![\w.])(?P<ipv4>\d{1,3}(?:\.\d{1,3}){3})(?!\.?\d)"
    r"|(?<![\w:])(?P<mac>[0-9a-fA-F]{2}(?:[:-][0-9a-fA-F]{2}){5})(?![\w:])"
    r"|(?<![\w:])(?P<ipv6>[0-9a-f]{4}(?::[0-9a-f]{0,4}){2,7})(?![\w:])"
    r"|Linux (?P<host>[^\s\"]+)(?= \d)"
    r"|(?<![\w.:/\\])(?P<folder>(?:/[\w.@+-]+)+(?=/)|[A-Za-z]:(?:\\+[\w.@+-]+)+(?=\\))"
)
_SYLLABLE = 3  # a name no longer than this may be a part of a setting's, as in rx_vm_enable
_DISTINCT = 6  # characters, from which a name is unlikely to stand inside another word
_DISTINCT_PLAIN = 12  # a shorter word or number may also be a command, a mask or a frequency


def _masked(text: str) -> str:
    """As long as it was, for replies are counted. An emulator's stays known as one."""
    return EMULATED.join("x" * len(part) for part in text.split(EMULATED))


def _hide_group(match: re.Match[str]) -> str:
    start, end = (at - match.start() for at in match.span(match.lastindex or 0))
    return match[0][:start] + _masked(match[0][start:end]) + match[0][end:]


def told(request: str, reply: str) -> Iterator[str]:
    """The serial numbers and names in an instrument's reply."""
    for asked, telling in _TELLING:
        if asked.search(request):
            yield from (found.strip() for found in telling.findall(reply))


class Redaction:
    """`secrets` are hidden wherever they stand. Addresses give way to their `aliases`."""

    def __init__(self, secrets: Iterable[str], aliases: dict[str, str]) -> None:
        telling = {one for one in secrets if len(set(one)) > 1 and one != EMULATED}
        self._aliases = aliases
        self._addresses = _any_of(aliases)
        self._secrets = _any_of(telling)
        self._distinct = _any_of(filter(_is_distinct, telling))

    def of_text(self, text: str) -> str:
        text = self._addresses.sub(lambda match: self._aliases.get(match[0], "xxx"), text)
        text = self._secrets.sub(lambda match: _masked(match[0]), text)
        return _ANYWHERE.sub(_hide_group, text)

    def of_data(self, text: str) -> str:
        """For what must still be read by a program: its length and its numbers stay."""
        return _ANYWHERE.sub(_hide_group, self._distinct.sub(lambda match: _masked(match[0]), text))

    def of_reply(self, request: str, reply: str) -> str:
        """An instrument's reply, such that a driver still takes it."""
        if request.startswith("READBUF") or re.match(r"#\d", reply):  # samples, or a trace
            return reply
        before = reply
        for asked, telling in _TELLING:
            if asked.search(request):
                reply = telling.sub(_hide_group, reply)
        reply = self.of_data(reply)
        if NAME not in reply:
            return reply
        return "\n".join(map(_with_new_checksum, before.split("\n"), reply.split("\n")))


def _with_new_checksum(before: str, line: str) -> str:
    """A Pico's frame. The old checksum would be refused, and would give the serial number away."""
    if not (frame := decode(REPLY, before.encode("latin-1"))):
        return line
    words = line[line.rfind("!") : line.rfind("*")].split()[1:]
    return encode(REPLY, frame[0], *words).decode().removesuffix("\n")


def _is_distinct(secret: str) -> bool:
    is_plain = secret.isalpha() or re.fullmatch(r"[0-9a-fA-F]+", secret)
    return len(secret) >= (_DISTINCT_PLAIN if is_plain else _DISTINCT)


def _form(secret: str) -> str:
    """One that is not distinct counts only as a word of its own."""
    if _is_distinct(secret):
        return re.escape(secret)
    letter = "[A-Za-z0-9]" if len(secret) > _SYLLABLE else r"\w"
    after_escape = r"(?<=\\[nr])"  # which is how a log shows a line's end
    return rf"(?:(?<!{letter})|{after_escape}){re.escape(secret)}(?!{letter})"


def _any_of(secrets: Iterable[str]) -> re.Pattern[str]:
    """The longest first."""
    forms = map(_form, sorted(secrets, key=len, reverse=True))
    return re.compile("|".join(forms) or r"(?!)", re.IGNORECASE)
