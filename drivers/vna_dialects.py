"""The analysers that speak standard SCPI: one table of commands for each family."""

from dataclasses import dataclass, replace
from typing import Any

from ..model.units import Reals
from .visa import ScpiLink
from .vna_settings import AnalyserSettings

_ENDS = ("SENS1:FREQ:STAR {start_hz!r}", "SENS1:FREQ:STOP {stop_hz!r}")
_INIT_IGNORED = "-213"  # it was armed already


@dataclass(frozen=True)
class Dialect:
    """Templates of commands. One that begins with ~ may be refused, for it may not be needed."""

    identity: str
    setup: tuple[str, ...]
    averaging: tuple[str, ...]
    one_frequency: tuple[str, ...]
    band: tuple[str, ...]
    trigger: str
    trigger_averaged: str
    fetch: str
    source_on: str
    source_off: str
    binary: bool = True
    clamps: bool = False
    """Whether it takes a frequency beyond its range without an error."""


_PNA = Dialect(
    identity=r"(Keysight|Agilent) Technologies, ?(N52|E836)",
    setup=(
        "~CALC1:PAR:EXT 'beamloop_{parameter}',{parameter}",  # an earlier run's may still be there
        "CALC1:PAR:SEL 'beamloop_{parameter}'",
        "FORM REAL,64",
        "FORM:BORD SWAP",
        "TRIG:SOUR IMM",
    ),
    averaging=("SENS1:SWE:GRO:COUN {averages}",),
    one_frequency=("SENS1:SWE:TYPE CW", "SENS1:FREQ:CW {start_hz!r}"),
    band=("SENS1:SWE:TYPE LIN", *_ENDS),
    trigger="SENS1:SWE:MODE SING",
    trigger_averaged="SENS1:SWE:MODE GRO",
    fetch="CALC1:DATA? SDATA",
    source_on="OUTP 1",
    source_off="OUTP 0",
)
_ON_BUS = (
    "CALC1:PAR1:DEF {parameter}",
    "CALC1:PAR1:SEL",
    "~SENS1:SWE:TYPE LIN",
    "~INIT1:CONT OFF",
    "TRIG:SOUR BUS",
)
_ENA = Dialect(
    identity=r"(Keysight|Agilent) Technologies, ?E50[67]",
    setup=(*_ON_BUS, "FORM:DATA REAL", "FORM:BORD SWAP"),
    averaging=("TRIG:AVER ON",),
    one_frequency=_ENDS,
    band=_ENDS,
    trigger="INIT1;:TRIG:SING",
    trigger_averaged="INIT1;:TRIG:SING",
    fetch="CALC1:DATA:SDAT?",
    source_on="OUTP 1",
    source_off="OUTP 0",
    clamps=True,
)
_ZNB = Dialect(
    identity=r"Rohde ?[-&] ?Schwarz, ?ZN",
    setup=(
        "~CALC1:PAR:SDEF 'beamloop_{parameter}','{parameter}'",
        "CALC1:PAR:SEL 'beamloop_{parameter}'",
        "FORM REAL,64",
        "FORM:BORD SWAP",
        "INIT1:CONT OFF",
        "SENS1:SWE:COUN {averages}",
    ),
    averaging=(),
    one_frequency=("SENS1:SWE:TYPE POIN", "SENS1:FREQ:CW {start_hz!r}"),
    band=("SENS1:SWE:TYPE LIN", *_ENDS),
    trigger="INIT1:IMM",
    trigger_averaged="INIT1:IMM",
    fetch="CALC1:DATA? SDAT",
    source_on="OUTP1 ON",
    source_off="OUTP1 OFF",
)
DIALECTS = {
    "pna": _PNA,
    "ena": _ENA,
    "znb": _ZNB,
    "zva": replace(_ZNB, identity=r"Rohde ?[-&] ?Schwarz, ?ZV[ABT]"),
    "cmt": replace(
        _ENA,
        identity=r"(CMT|Copper Mountain)\b",
        setup=(*_ON_BUS, "~FORM:DATA ASC"),
        fetch="CALC1:SEL:DATA:SDAT?",
        source_on="OUTP:STAT 1",
        source_off="OUTP:STAT 0",
        binary=False,
    ),
}


class ScpiAnalyser:
    def __init__(self, link: ScpiLink, dialect: Dialect, settings: AnalyserSettings) -> None:
        self._link, self._dialect, self._settings = link, dialect, settings
        self.radiates = self._is_on = False

    def _send(self, *templates: str, **values: Any) -> None:
        for template in templates:
            send = self._link.write if template.startswith("~") else self._link.command
            send(template.lstrip("~").format(**dict(self._settings) | values))

    def configure(self) -> None:
        self.radiates, self._is_on = True, False  # a run that was killed has left it on
        self._link.errors()  # what was in the queue is not ours
        self._send(*self._dialect.setup, "SENS1:BAND {bandwidth_hz!r}", "SOUR1:POW {power_dbm!r}")
        if self._settings.averages > 1:
            self._send("SENS1:AVER ON", "SENS1:AVER:COUN {averages}", *self._dialect.averaging)
        else:
            self._send("SENS1:AVER OFF")

    def tune(self, start_hz: float, stop_hz: float, points: int) -> None:
        dialect = self._dialect
        frequencies = dialect.one_frequency if start_hz == stop_hz else dialect.band
        self._send(*frequencies, f"SENS1:SWE:POIN {points}", start_hz=start_hz, stop_hz=stop_hz)
        if dialect.clamps:
            self._link.confirm("SENS1:FREQ:STAR?", start_hz)
            self._link.confirm("SENS1:FREQ:STOP?", stop_hz)

    def acquire(self, sweep_s: float) -> Reals:
        dialect, link = self._dialect, self._link
        if not self._is_on:
            self.radiates = True
            link.command(dialect.source_on)
            self._is_on = True
        trigger = dialect.trigger
        if self._settings.averages > 1:
            trigger = f"SENS1:AVER:CLE;:{dialect.trigger_averaged}"
        done = link.query(f"{trigger};*OPC?", longer_s=3 * sweep_s)
        if done.lstrip("+") != "1":
            raise link.broken(f'answered "{done[:40]}" instead of finishing the sweep')
        data = (link.query_floats if dialect.binary else link.query_numbers)(dialect.fetch)
        if errors := [error for error in link.errors() if not error.startswith(_INIT_IGNORED)]:
            raise link.fault(f"reported {'; '.join(errors)}")
        return data

    def stop(self) -> None:
        self.radiates = self._is_on = False
        self._link.command(self._dialect.source_off)
