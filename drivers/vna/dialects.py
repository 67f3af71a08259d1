"""The analysers that speak standard SCPI: one table of commands for each family.

A setting is written "HEADER VALUE". One that begins with ~ is skipped on a model that lacks it.
One with no value is only put back. They go back in reverse order, so what depends on the rest
comes first: the sweep time, then the calibration, then the frequencies that both must fit.
"""

from dataclasses import dataclass, replace

CORRECTION = "SENS1:CORR:STAT"
SWEEP_TIME = "SENS1:SWE:TIME"


@dataclass(frozen=True)
class Traces:
    """How to get a trace of our own, and to find the one that the user had selected."""

    own: str
    select: str
    selected: str
    catalogue: str = ""
    """With this and the next two, ours is made anew, and so has no mathematics, gate or delay."""
    define: str = ""
    delete: str = "CALC1:PAR:DEL '{trace}'"


@dataclass(frozen=True)
class Dialect:
    identity: str
    source: str
    """The switch of all its sources."""
    ports: str
    """Asks for their number."""
    channels: str
    """Asks for a list of them, or for their number if `counts_channels`."""
    hold: str
    """Stops a channel, which would else radiate its own sweep beside ours."""
    traces: Traces
    triggering: tuple[str, ...]
    corrections: tuple[str, ...]
    """What comes with its calibration, to move the reference planes."""
    each_port: tuple[str, ...]
    setup: tuple[str, ...]
    averaging: tuple[str, ...]
    cw_type: str | None
    """Its sweep type for one frequency. Without one, that is a sweep of no span."""
    trigger: str
    trigger_averaged: str
    fetch: str
    abort: str = "ABOR"
    """A model may lack it."""
    counts_channels: bool = False
    is_binary: bool = True


_FASTEST = (f"~{SWEEP_TIME}", f"~{SWEEP_TIME}:AUTO ON")
_NAMED = Traces(
    own="beamloop_{parameter}", select="CALC1:PAR:SEL '{trace}'", selected="CALC1:PAR:SEL?"
)
_PNA = Dialect(
    identity=r"(Keysight|Agilent) Technologies, ?(N52|E836|E508[01]|[PM]937|P938|P50[02]|M980)",
    source="OUTP",
    ports="SYST:CAP:HARD:PORT:COUN?",
    channels="SYST:CHAN:CAT?",
    hold="SENS{channel}:SWE:MODE HOLD",
    traces=replace(
        _NAMED, catalogue="CALC1:PAR:CAT:EXT?", define="CALC1:PAR:EXT '{trace}',{parameter}"
    ),
    triggering=(
        "~TRIG:SCOP",
        "~SENS1:SWE:TRIG:MODE CHAN",
        "TRIG:SOUR IMM",
        *_FASTEST,
        "~SENS1:SWE:DWEL 0",
        "~SENS1:SWE:DWEL:SDEL 0",
    ),
    corrections=("~SENS1:CORR:EXT OFF", "~CALC1:FSIM:STAT OFF"),
    each_port=("~SOUR1:POW{port}", "~SOUR1:POW{port}:MODE AUTO"),
    setup=(
        "~SOUR1:POW:COUP ON",
        "~SOUR1:POW:SLOP:STAT OFF",
        "~SENS1:FOM:STAT OFF",
        "FORM REAL,64",
        "FORM:BORD SWAP",
    ),
    averaging=("~SENS1:AVER:MODE SWE", "SENS1:SWE:GRO:COUN {averages}"),
    cw_type="CW",
    trigger="SENS1:SWE:MODE SING",
    trigger_averaged="SENS1:SWE:MODE GRO",
    fetch="CALC1:DATA? SDATA",
)
_ON_BUS = ("TRIG:SOUR BUS", "~TRIG:SCOP ALL", "~TRIG:POIN OFF")
# Trace 1 is the user's. A Copper Mountain's complex data has been through all of these.
_FIRST_TRACE = (
    "CALC1:PAR1:DEF {parameter}",
    "~CALC1:MATH:FUNC NORM",
    "~CALC1:CORR:EDEL:TIME 0",
    "~CALC1:CORR:OFFS:PHAS 0",
    "~CALC1:CONV OFF",
    "~CALC1:FILT:TIME:STAT OFF",
    "~CALC1:TRAN:TIME:STAT OFF",
    "~CALC1:SMO:STAT OFF",
)
_PLAIN_SOURCE = ("~SOUR1:POW:PORT:COUP ON", "~SOUR1:POW:SLOP:STAT OFF", "~SENS1:OFFS OFF")
_ENA = Dialect(
    identity=r"(Keysight|Agilent) Technologies, ?E50[67]",
    source="OUTP",
    ports="SERV:PORT:COUN?",
    channels="SERV:CHAN:COUN?",
    counts_channels=True,
    hold="~INIT{channel}:CONT OFF",
    traces=Traces(own="1", select="CALC1:PAR{trace}:SEL", selected="SERV:CHAN1:TRAC:ACT?"),
    triggering=(*_ON_BUS, *_FASTEST, "~SENS1:SWE:DEL 0"),
    corrections=("~SENS1:CORR:EXT OFF", "~CALC1:FSIM:STAT OFF"),
    each_port=("~SOUR1:POW:PORT{port}",),
    setup=(*_FIRST_TRACE, *_PLAIN_SOURCE, "FORM:DATA REAL", "FORM:BORD SWAP"),
    averaging=("TRIG:AVER ON",),
    cw_type=None,
    trigger="INIT1;:TRIG:SING",
    trigger_averaged="INIT1;:TRIG:SING",
    fetch="CALC1:DATA:SDAT?",
)
_ZVA = Dialect(
    identity=r"Rohde ?[-&] ?Schwarz, ?ZV[ABT]",
    source="OUTP1",
    ports="INST:PORT:COUN?",
    channels="CONF:CHAN:CAT?",
    hold="INIT{channel}:CONT OFF",
    traces=replace(
        _NAMED, catalogue="CALC1:PAR:CAT?", define="CALC1:PAR:SDEF '{trace}','{parameter}'"
    ),
    triggering=(
        "~TRIG1:SOUR IMM",
        "~INIT1:SCOP SING",
        "SENS1:SWE:COUN {averages}",
        *_FASTEST,
        "~SENS1:SWE:DWEL 0",
    ),
    corrections=(),
    each_port=(
        "~SOUR1:POW{port}:OFFS 0,CPAD",
        "~SOUR1:POW{port}:STAT ON",
        "~SOUR1:POW{port}:PERM OFF",
    ),
    setup=("~SOUR1:POW:SLOP 0", "~SENS1:FREQ:CONV FUND", "FORM REAL,64", "FORM:BORD SWAP"),
    averaging=("~SENS1:AVER:MODE RED",),  # the others may average magnitudes, which fills nulls
    cw_type="POIN",
    trigger="INIT1:IMM",
    trigger_averaged="INIT1:IMM",
    fetch="CALC1:DATA? SDAT",
    abort="",
)
DIALECTS = {
    "pna": _PNA,
    "ena": _ENA,
    "znb": replace(
        _ZVA,
        identity=r"Rohde ?[-&] ?Schwarz, ?ZN",
        triggering=(*_ZVA.triggering, "~CONF:CHAN1:MEAS ON"),
    ),
    "zva": _ZVA,
    "cmt": replace(
        _ENA,
        identity=r"(CMT|Copper Mountain)\b",
        source="OUTP:STAT",
        triggering=(*_ON_BUS, "~SENS1:SWE:POIN:TIME 0"),
        setup=(*_FIRST_TRACE, *_PLAIN_SOURCE, "~FORM:DATA ASC"),
        fetch="CALC1:SEL:DATA:SDAT?",
        is_binary=False,
    ),
}
