"""SCPI in a replay: triggers and traces are held, with the sweep's settings and the power."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from .exchanges import Action, Departure, Exchange, WireProtocol, value_of

# Headers are matched less their channel's number, so a driver may move to another channel.
_NUMBERS = {
    "start": r"(SENS\w*|VNA):FREQ\w*:START?",
    "stop": r"(SENS\w*|VNA):FREQ\w*:STOP",
    "frequency": r"SENS\w*:FREQ\w*:(CW|FIX\w*)",
    "points": r"SENS\w*:SWE\w*:POIN\w*|VNA:ACQ\w*:POINTS",
    "bandwidth": r"SENS\w*:(BAND|BWID)\w*(:RES\w*)?|VNA:ACQ\w*:IFBW",
    "power": r"SOUR\w*:POW\w*(:LEV\w*)?|VNA:STIM\w*:LVL",
    "averages": r"SENS\w*:AVER\w*:COUN\w*|VNA:ACQ\w*:AVG",
}
_WORDS = {
    "type": r"SENS\w*:SWE\w*:TYPE",
    "averaging": r"SENS\w*:AVER\w*(:STAT\w*)?",
    "source": r"OUTP\w*(:STAT\w*)?",
}
_TRIGGER = re.compile(
    r"TRIG\w*(:SEQ\w*)?:SING\w*|INIT\w*:IMM\w*|\*TRG|SENS\w*:SWE\w*:MODE (SING|GRO)\w*"
    r"|VNA:ACQ\w*:SINGLE TRUE"
)
_FETCH = re.compile(r"CALC\w*(:\w+)*:DATA(:\w+)?\?.*|VNA:TRAC\w*:DATA\?.*")
_DEFINITION = re.compile(
    r"(CALC\w*:PAR\w*(:DEF\w*)?:(EXT|S?DEF)|VNA:TRAC\w*:PARAM)\w* .*?(?P<parameter>S\d\d)'?"
)
_ALL_IS_WELL = {
    r"SYST\w*:ERR\w*(:NEXT)?\?": b'+0,"No error"',
    r"\*ESR\?": b"0",
    r"\*OPC\?": b"1",
}
_FINISHED = re.compile(r"VNA:ACQ\w*:FIN\w*\?")
_SWITCH = {"ON": 1.0, "OFF": 0.0}


def _commands(request: bytes) -> Iterator[tuple[str, str]]:
    """Each command of a line with its whole path: as it was sent, and as it is matched."""
    path = ""
    for unit in filter(None, map(str.strip, request.decode("latin-1").split(";"))):
        header, space, arguments = unit.partition(" ")
        if not header.startswith("*"):
            header = header[1:] if header.startswith(":") else path + header
            path = header[: header.rfind(":") + 1]
        plain = re.sub(r"\d", "", header) + space + arguments
        yield header + space + arguments, plain.upper()


def _named(header: str, table: dict[str, str]) -> str | None:
    return next((name for name, form in table.items() if re.fullmatch(form, header)), None)


def _has(request: bytes, form: re.Pattern[str]) -> bool:
    return any(form.fullmatch(plain) for _, plain in _commands(request))


class Scpi(WireProtocol):
    def __init__(self, record: Sequence[Exchange], emulator: Any) -> None:
        super().__init__(record, emulator)
        self._settings: dict[str, float | str] = {}
        self._is_sweeping = False

    @classmethod
    def essential(cls, record: list[Exchange]) -> list[Exchange]:
        """Less a LibreVNA's traces that came too soon, and the sweep that brought one to rest."""
        record = [one for one in record if one.reply.strip() != b"EMPTY"]
        fetched = [one.line for one in record if _has(one.request, _FETCH)]
        last = max(fetched, default=0)
        return [one for one in record if one.line <= last or b"ACQ:SINGLE" not in one.request]

    def hear(self, request: bytes) -> Action | None:
        action = None
        for _, plain in _commands(request):
            header, _, argument = plain.partition(" ")
            if name := _named(header, _NUMBERS | _WORDS):
                self._settings[name] = _SWITCH.get(argument, value_of(argument))
            elif defined := _DEFINITION.fullmatch(plain):
                self._settings["parameter"] = defined["parameter"]
            elif _TRIGGER.fullmatch(plain):
                self._is_sweeping = True
                action = Action("a trigger", self._sweep())
            elif _FETCH.fullmatch(plain):
                named = {"parameter": argument} if re.fullmatch(r"S\d\d", argument) else {}
                action = Action("a request for the trace", self._sweep() | named)
        return action

    def _sweep(self) -> dict[str, float | str]:
        """The settings that a sweep now depends on."""
        sweep = dict(self._settings)
        frequency = sweep.pop("frequency", "unset")
        if str(sweep.pop("type", "")).startswith(("CW", "POIN")):
            sweep["start"] = sweep["stop"] = frequency
        if sweep.pop("averaging", None) == 0:
            sweep["averages"] = 1
        return sweep

    def answer(self, request: bytes, recorded: Exchange | None) -> bytes:
        is_same = recorded is not None and self.gist(recorded.request) == self.gist(request)
        replies = []
        for command, plain in _commands(request):
            if _FETCH.fullmatch(plain) and recorded:
                replies.append(recorded.reply.removesuffix(b"\n"))
            elif "?" not in plain.partition(" ")[0]:
                if not _TRIGGER.fullmatch(plain):
                    self._emulated(f":{command}".replace(":*", "*").encode("latin-1"))
            elif not is_same:
                if reply := self._read_back(command, plain):
                    replies.append(reply)
                elif not replies:  # behind another query, it may ask what a model lacks
                    raise Departure(
                        f'the driver asked "{command}", which the record does not answer'
                    )
        if recorded and is_same:
            return recorded.reply
        return b";".join(replies) + b"\n" if replies else b""

    def _read_back(self, command: str, plain: str) -> bytes:
        """The recorded instrument took what it was sent, even beyond the emulator's ranges."""
        for form, reply in _ALL_IS_WELL.items():
            if re.fullmatch(form, plain):
                return reply
        if _FINISHED.fullmatch(plain):  # an accepted trigger shows as an unfinished sweep
            was_sweeping, self._is_sweeping = self._is_sweeping, False
            return b"FALSE" if was_sweeping else b"TRUE"
        if (name := _named(plain.removesuffix("?"), _NUMBERS)) in self._settings:
            return str(self._settings[name]).removesuffix(".0").encode("latin-1")
        reply = self._first_reply(b"*IDN?") if plain == "*IDN?" else None
        reply = reply or self._emulated(f":{command}".replace(":*", "*").encode("latin-1"))
        return reply.removesuffix(b"\n")
