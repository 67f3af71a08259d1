"""Analysers whose traces have names: Keysight's PNA, and Rohde & Schwarz's ZNB and ZVA."""

import math
from functools import partial
from typing import Any, ClassVar

from ..scpi import Handler, ScpiError, boolean, choice, number, quoted
from .channel import Channel, Setting, between, one_of, s_parameter, suffix


class _NamedTraces(Channel):
    """A trace must be selected before its data is asked for.

    Its complex data comes before its mathematics, gate, delay and smoothing, which are left out.
    """

    FIRST_TRACE: ClassVar[str]
    QUOTE: ClassVar[str]

    def reset(self) -> None:
        super().reset()
        self.state["traces"] = {self.FIRST_TRACE: "S11"}
        self.state["selected"] = self.FIRST_TRACE
        self.state["has_second"] = False

    def commands(self) -> dict[str, Handler]:
        return {
            "CALCulate#:PARameter:SELect": self._select,
            "CALCulate#:PARameter:SELect?": lambda: self.text(self.state["selected"]),
            "CALCulate#:PARameter:DELete[:NAME]": self._delete,
            "CALCulate#:DATA?": self.fetch,
            "FORMat[:DATA]": self._set_format,
            "FORMat[:DATA]?": self._format,
        }

    def left_overs(self) -> dict[str, list[Any]]:
        # A run that was killed has left its trace, and someone has used it for something else.
        traces = {self.FIRST_TRACE: "S22", "beamloop_S21": "S11"}
        return super().left_overs() | {
            "traces": [traces],
            "selected": [""],
            "has_second": [True],
            "dwell": [0.1],
        }

    @property
    def measured(self) -> str | None:
        return self.state["traces"].get(self.state["selected"])

    def text(self, *items: object) -> str:
        return self.QUOTE + ",".join(map(str, items)) + self.QUOTE

    def catalogue(self) -> str:
        return self.text(*(item for trace in self.state["traces"].items() for item in trace))

    def known(self, name: str) -> str:
        if quoted(name) not in self.state["traces"]:
            raise ScpiError(-224, "Illegal parameter value")
        return quoted(name)

    def in_second_channel(self, value: Any) -> Any:
        if not self.state["has_second"]:
            raise ScpiError(-114, "Header suffix out of range")
        return value

    def _select(self, name: str) -> None:
        self.state["selected"] = self.known(name)

    def _delete(self, name: str) -> None:
        doomed = self.known(name)
        self.state["traces"] = {one: s for one, s in self.state["traces"].items() if one != doomed}
        if self.state["selected"] == doomed:
            self.state["selected"] = ""

    def add_trace(self, name: str, parameter: str) -> None:
        self.state["traces"] = self.state["traces"] | {quoted(name): s_parameter(parameter)}

    def _set_format(self, kind: str, bits: str = "32") -> None:
        is_text = choice(kind, "ASCii", "REAL") == "ASC"
        self.state["word_size"] = (
            None if is_text else int(choice(bits.lstrip("+"), "32", "64")) // 8
        )

    def _format(self) -> str:
        size = self.state["word_size"]
        return f"REAL,{self.show(8 * size)}" if size else f"ASC,{self.show(0)}"

    def fetch(self, kind: str) -> bytes:
        data = self.corrected_data()
        if choice(kind, "SDATa", "FDATa") == "SDAT":
            return self.encode(data.view(float))
        is_complex = self.state["format"] in ("POL", "COMP")
        return self.encode(data.view(float) if is_complex else self.formatted(data).real)


class Pna(_NamedTraces):
    IDENTITY = "Keysight Technologies,N5227B,{},A.17.00.00"
    RANGE_HZ = (10e6, 67e9)
    RANGE_DBM = (-90, 13)
    PORTS = 4
    PRESET: ClassVar = {"bandwidth": 1e5, "power": -5.0}
    FIRST_TRACE = "CH1_S11_1"
    QUOTE = '"'

    def settings(self) -> dict[str, Setting]:
        types = one_of("LINear", "LOGarithmic", "POWer", "CW", "SEGMent")
        sources = one_of("IMMediate", "MANual", "EXTernal")
        table = super().settings() | {
            "SENSe#:FREQuency:CW": ("cw", 1e9, self.frequency),
            "SENSe#:SWEep:TYPE": ("type", "LIN", types),
            "SENSe#:SWEep:GROups:COUNt": ("group", 1, self.whole(1, 2_000_000)),
            "SENSe#:SWEep:DWELl": ("dwell", 0.0, between(0, 20)),
            "SENSe#:SWEep:DWELl:SDELay": ("delay", 0.0, between(0, 1e3)),
            "SENSe#:SWEep:TRIGger:MODE": ("each", "CHAN", one_of("CHANnel", "SWEep", "POINt")),
            "SENSe#:SWEep:MODE": ("mode", "CONT", self._trigger),
            "SENSe2:SWEep:MODE": ("mode2", "CONT", self._second_mode),
            "SENSe#:AVERage:MODE": ("average_mode", "SWE", one_of("SWEep", "POINt")),
            "SENSe#:CORRection:EXTension[:STATe]": ("extended", False, boolean),
            "SENSe#:FOM[:STATe]": ("offset", False, boolean),
            "CALCulate#:FSIMulator:STATe": ("fixture", False, boolean),
            "SOURce#:POWer#:COUPle": ("coupled", True, boolean),
            "SOURce#:POWer#[:LEVel]:SLOPe:STATe": ("sloped", False, boolean),
            "TRIGger[:SEQuence]:SOURce": ("trigger", "IMM", sources),
            "TRIGger[:SEQuence]:SCOPe": ("scope", "ALL", one_of("ALL", "CURRent")),
        }
        for port in range(1, self.PORTS + 1):
            header = f"SOURce#:POWer{suffix(port)}"
            table[f"{header}:MODE"] = (f"port{port}", "AUTO", one_of("AUTO", "ON", "OFF"))
            table.setdefault(f"{header}[:LEVel]", (f"power{port}", 0.0, self.power))
        return table

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {
            "*OPT?": lambda: self.text("010", "419"),
            "ABORt": self.abort,
            "CALCulate#:PARameter[:DEFine]:EXTended": self._define,
            "CALCulate#:PARameter:CATalog:EXTended?": self.catalogue,
            "CALCulate#:PARameter:MNUMber[:SELect]": self._select_number,
            "CALCulate#:PARameter:MNUMber[:SELect]?": self._selected_number,
            "CALCulate#:PARameter:MODify:EXTended": self._modify,
            "SENSe#:SWEep:MODE?": self._mode,
            "SYSTem:CAPability:HARDware:PORTs:COUNt?": lambda: self.show(self.PORTS),
            "SYSTem:CHANnels:CATalog?": self._channels,
        }

    def left_overs(self) -> dict[str, list[Any]]:
        return super().left_overs() | {
            "type": ["LOG", "POW", "CW", "SEGM"],
            "mode": ["HOLD"],
            "group": [7],
            "delay": [8.0],
            "trigger": ["MAN", "EXT"],
            "each": ["POIN"],
            "scope": ["CURR"],
            "average_mode": ["POIN"],
            "coupled": [False],
            "power2": [-60.0, 10.0],
            "port1": ["OFF"],
            "port2": ["OFF", "ON"],
            **{name: [True] for name in ("sloped", "offset", "extended", "fixture")},
        }

    def port_dbm(self, port: int) -> float:
        return -math.inf if self.state[f"port{port}"] == "OFF" else super().port_dbm(port)

    def others_sweeping(self) -> int:
        return 1 if self.state["has_second"] and self.state["mode2"] == "CONT" else 0

    def _channels(self) -> str:
        return self.text(1, 2) if self.state["has_second"] else self.text(1)

    def _second_mode(self, mode: str) -> str:
        return self.in_second_channel(choice(mode, "HOLD", "CONTinuous"))

    def _define(self, name: str, parameter: str) -> None:
        if quoted(name) in self.state["traces"]:
            raise ScpiError(108, "Duplicate trace name")
        self.add_trace(name, parameter)

    def _modify(self, parameter: str) -> None:
        self.add_trace(self.text(self.state["selected"]), parameter)

    def _select_number(self, text: str) -> None:
        names = list(self.state["traces"])
        self.state["selected"] = names[int(number(text, 1, len(names))) - 1]

    def _selected_number(self) -> str:
        self.corrected_data()  # which is refused with no trace selected
        return self.show(list(self.state["traces"]).index(self.state["selected"]) + 1)

    def _trigger(self, text: str) -> str:
        state = self.state
        mode = choice(text, "HOLD", "CONTinuous", "SINGle", "GROups")
        self.abort()
        if mode in ("SING", "GRO") and state["trigger"] != "IMM":
            self.is_waiting = True
        elif mode in ("SING", "GRO"):
            is_by_point = state["averaging"] and state["average_mode"] == "POIN"
            groups = state["group"] if mode == "GRO" else 1
            self.sweep(groups * state["averages"] if is_by_point else groups)
        return "CONT" if mode == "CONT" else "HOLD"  # once it has swept

    def _mode(self) -> str:
        return "SING" if self.is_sweeping() else self.state["mode"]


class Znb(_NamedTraces):
    """One trigger takes as many sweeps as were last asked for, whether it averages or not."""

    IDENTITY = "Rohde-Schwarz,ZNB20-2Port,{},3.45"
    RANGE_HZ = (100e3, 20e9)
    RANGE_DBM = (-60, 13)
    PORTS = 2
    PRESET: ClassVar = {"power": -10.0, "sloped": True}
    FIRST_TRACE = "Trc1"
    QUOTE = "'"

    def settings(self) -> dict[str, Setting]:
        types = one_of("LINear", "LOGarithmic", "POWer", "POINt", "CW", "SEGMent")
        sources = one_of("IMMediate", "EXTernal", "MANual")
        modes = one_of("AUTO", "FLATten", "REDuce", "MOVing")
        conversions = one_of("FUNDamental", "ARBitrary")
        table = super().settings() | {
            "SENSe#:FREQuency:CW": ("cw", 1e9, self.frequency),
            "SENSe#:FREQuency:CONVersion": ("conversion", "FUND", conversions),
            "SENSe#:SWEep:TYPE": ("type", "LIN", types),
            "SENSe#:SWEep:COUNt": ("count", 1, self.whole(1, 100_000)),
            "SENSe#:SWEep:DWELl": ("dwell", 0.0, between(0, 1e4)),
            "SENSe#:AVERage:COUNt": ("averages", 10, self.whole(1, 1000)),
            "SENSe#:AVERage:MODE": ("average_mode", "AUTO", modes),
            "SOURce#:POWer#[:LEVel]:SLOPe": ("slope", 0.0, between(-40, 40)),
            "INITiate#:CONTinuous": ("continuous", True, boolean),
            "INITiate2:CONTinuous": ("continuous2", True, self._second_continuous),
            "INITiate#[:IMMediate]:SCOPe": ("scope", "ALL", one_of("ALL", "SINGle")),
            "CONFigure:CHANnel#:MEASure[:STATe]": ("measures", True, boolean),
            "TRIGger#[:SEQuence]:SOURce": ("trigger", "IMM", sources),
        }
        for port in range(1, self.PORTS + 1):
            header = f"SOURce#:POWer{suffix(port)}"
            table[f"{header}:STATe"] = (f"port{port}", True, boolean)
            table[f"{header}:PERManent[:STATe]"] = (f"permanent{port}", False, boolean)
            table[f"{header}[:LEVel]:OFFSet"] = (f"offset{port}", "0,CPAD", self._offset)
        return table

    def commands(self) -> dict[str, Handler]:
        ignored = dict.fromkeys(
            [
                "SYSTem:DISPlay:UPDate",
                "DISPlay:LAYout",
                "DISPlay:LAYout:GRID",
                "DISPlay:TRACe:EFEed",
            ],
            lambda *arguments: None,
        )
        return super().commands() | {
            **ignored,
            "CALCulate#:PARameter:SDEFine": self._define,
            "CALCulate#:PARameter:CATalog?": self.catalogue,
            "CALCulate#:PARameter:MEASure?": self._parameter_of,
            "CALCulate#:PARameter:DELete:ALL": lambda: self.state.update(traces={}, selected=""),
            "CONFigure:CHANnel#:CATalog?": self._channels,
            "INITiate#[:IMMediate]": self._trigger,
            "INITiate:CONTinuous:ALL": self._all_continuous,
            "INSTrument:NSELect?": partial(self.show, 1),
            "INSTrument:PORT:COUNt?": partial(self.show, self.PORTS),
        }

    def left_overs(self) -> dict[str, list[Any]]:
        return super().left_overs() | {
            "type": ["LOG", "POW", "POIN", "CW", "SEGM"],
            "count": [7],
            "continuous": [False],
            "scope": ["SING"],
            "measures": [False],
            "trigger": ["EXT", "MAN"],
            "average_mode": ["FLAT", "MOV"],
            "conversion": ["ARB"],
            "port1": [False],
            "port2": [False],
            "offset1": ["10,CPAD", "5,ONLY"],
            "offset2": ["-20,CPAD"],
        }

    def show(self, value: Any) -> str:
        return value if isinstance(value, str) else f"{value:.12g}"

    def port_dbm(self, port: int) -> float:
        if not self.state.get(f"port{port}", True):
            return -math.inf
        offset_db, kind = self.state.get(f"offset{port}", "0,CPAD").split(",")
        return float(offset_db) + (self.state["power"] if kind == "CPAD" else 0)

    def others_sweeping(self) -> int:
        state = self.state
        takes_turns = state["continuous2"] or state["scope"] == "ALL"
        return 1 if state["has_second"] and takes_turns else 0

    def averages_magnitudes(self) -> bool:
        """Auto follows the format, and a new trace is in decibels."""
        mode = self.state["average_mode"]
        is_of_magnitude = self.state["format"] in ("MLOG", "MLIN", "PHAS")
        return mode == "FLAT" or (mode == "AUTO" and is_of_magnitude)

    def is_offset(self) -> bool:
        return self.state["conversion"] != "FUND"

    def _offset(self, offset_db: str, kind: str) -> str:
        return f"{number(offset_db, -300, 300):g},{choice(kind, 'ONLY', 'CPADd')}"

    def _channels(self) -> str:
        return self.text(1, "Ch1", 2, "Ch2") if self.state["has_second"] else self.text(1, "Ch1")

    def _second_continuous(self, text: str) -> bool:
        return self.in_second_channel(boolean(text))

    def _all_continuous(self, text: str) -> None:
        self.state["continuous"] = self.state["continuous2"] = boolean(text)

    def _parameter_of(self, name: str) -> str:
        return self.text(self.state["traces"][self.known(name)])

    def _define(self, name: str, parameter: str) -> None:
        self.add_trace(name, quoted(parameter))
        self.state["selected"] = quoted(name)

    def _trigger(self) -> None:
        if self.state["continuous"]:
            raise ScpiError(-213, "Init ignored")
        if self.state["trigger"] != "IMM":
            self.is_waiting = True
        elif self.state["measures"]:
            self.sweep(self.state["count"])


class Zva(Znb):
    """It can neither choose how it averages, nor switch a channel's measurement off."""

    IDENTITY = "Rohde&Schwarz,ZVA40-4Port,{},3.60"
    RANGE_HZ = (10e6, 40e9)
    PORTS = 4
    PRESET: ClassVar = Znb.PRESET | {"measures": True}
    _LACKS = ("average_mode", "measures")

    def settings(self) -> dict[str, Setting]:
        return {key: one for key, one in super().settings().items() if one[0] not in self._LACKS}

    def left_overs(self) -> dict[str, list[Any]]:
        return {key: one for key, one in super().left_overs().items() if key not in self._LACKS}
