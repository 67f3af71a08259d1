"""Analysers whose traces have numbers: Keysight's ENA, and Copper Mountain's, which follow it."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from ....model.units import Complexes
from ..scpi import Handler, ScpiError, boolean, choice
from .channel import FORMATS, Channel, Setting, between, one_of, s_parameter, suffix

_CHANNELS, _TRACES = 9, 4
_WORD_SIZES = {"ASC": None, "REAL": 8, "REAL32": 4}
_MEMORY = 0.02 - 0.01j  # the last user's memory trace


class Ena(Channel):
    """It has no CW sweep, is armed before each trigger, and clamps a value without a word.

    Only trace 1 has mathematics, a delay and a gate. They act after the complex data is taken.
    """

    IDENTITY = "Agilent Technologies,E5071C,{},B.13.30"
    RANGE_HZ = (300e3, 20e9)
    RANGE_DBM = (-55, 10)
    PORTS = 4
    PRESET: ClassVar = {"bandwidth": 7e4}
    CLAMPS = True

    def settings(self) -> dict[str, Setting]:
        types = one_of("LINear", "LOGarithmic", "SEGMent", "POWer")
        sources = one_of("INTernal", "EXTernal", "MANual", "BUS")
        table = super().settings() | {
            "SENSe#:SWEep:TYPE": ("type", "LIN", types),
            "SENSe#:SWEep:POINts": ("points", 201, self.whole(2, 20_001)),
            "SENSe#:SWEep:DELay": ("delay", 0.0, between(0, 1)),
            "SENSe#:AVERage:COUNt": ("averages", 16, self.whole(1, 999)),
            "SENSe#:CORRection:EXTension[:STATe]": ("extended", False, boolean),
            "SENSe#:OFFSet[:STATe]": ("offset", False, boolean),
            "CALCulate#:FSIMulator:STATe": ("fixture", False, boolean),
            "CALCulate#:PARameter:COUNt": ("trace_count", 1, self.whole(1, _TRACES)),
            "SOURce#:POWer:ATTenuation": ("attenuation", 0.0, between(0, 40)),
            "SOURce#:POWer:PORT:COUPle": ("coupled", True, boolean),
            "SOURce#:POWer[:LEVel]:SLOPe:STATe": ("sloped", False, boolean),
            "TRIGger[:SEQuence]:SOURce": ("trigger", "INT", sources),
            "TRIGger[:SEQuence]:AVERage": ("trigger_averages", False, boolean),
            "TRIGger[:SEQuence]:POINt": ("by_point", False, boolean),
            "TRIGger[:SEQuence]:SCOPe": ("scope", "ALL", one_of("ALL", "ACTive")),
        }
        for n in range(1, _CHANNELS + 1):
            table[f"INITiate{suffix(n)}:CONTinuous"] = (f"continuous{n}", n == 1, boolean)
        for n in range(1, _TRACES + 1):
            table[f"CALCulate#:PARameter{suffix(n)}:DEFine"] = (f"trace{n}", "S11", s_parameter)
        for n in range(1, self.PORTS + 1):
            table[f"SOURce#:POWer:PORT{suffix(n)}"] = (f"power{n}", 0.0, self.power)
        return table | {f"CALCulate#[:SELected]:{key}": one for key, one in _OF_A_TRACE.items()}

    def commands(self) -> dict[str, Handler]:
        selections = {
            f"CALCulate#:PARameter{suffix(n)}:SELect": partial(self._select, n)
            for n in range(1, _TRACES + 1)
        }
        presets = {}
        for n in range(2, _CHANNELS + 1):
            presets[f"CALCulate{n}:PARameter:COUNt?"] = partial(self.show, 1)
            presets[f"SOURce{n}:POWer:ATTenuation?"] = partial(self.show, 0.0)
        return {
            **selections,
            **presets,
            "ABORt": self.abort,
            "CALCulate#[:SELected]:DATA:SDATa?": lambda: self.encode(
                self.complex_data().view(float)
            ),
            "CALCulate#[:SELected]:DATA:FDATa?": self.formatted_data,
            "FORMat:DATA": self.set_format,
            "FORMat:DATA?": self._format,
            "INITiate#[:IMMediate]": self._arm,
            "TRIGger[:SEQuence]:SINGle": self._trigger,
            "SERVice:CHANnel:COUNt?": partial(self.show, _CHANNELS),
            "SERVice:CHANnel#:TRACe:ACTive?": lambda: self.show(self.state["selected"]),
            "SERVice:PORT:COUNt?": partial(self.show, self.PORTS),
        }

    def left_overs(self) -> dict[str, list[Any]]:
        switches = ["extended", "offset", "fixture", "sloped", "by_point", "trigger_averages"]
        switches += ["continuous2", "continuous4", "converted", "gated", "transformed", "smoothed"]
        return super().left_overs() | {
            "type": ["LOG", "SEGM", "POW"],
            "trigger": ["EXT", "MAN", "BUS"],
            "scope": ["ACT"],
            "active_channel": [2],
            "continuous1": [False],
            "delay": [1.0],
            "coupled": [False],
            "power1": [-50.0, 5.0],
            "power2": [-50.0, 5.0],
            "trace_count": [2],
            "trace1": ["S22", "S21"],
            "mathematics": ["DIV", "SUBT"],
            "electrical_delay": [1.3e-9],
            "phase_offset": [90.0],
            **{name: [True] for name in switches},
        }

    def leave_used(self, random: np.random.Generator) -> None:
        super().leave_used(random)
        self.state["selected"] = self.state["trace_count"]

    def reset(self) -> None:
        super().reset()
        self.state |= {"selected": 1, "active_channel": 1}
        self._armed = False

    def abort(self) -> None:
        super().abort()
        self._armed = False

    @property
    def measured(self) -> str:
        return self.state[f"trace{self.state['selected']}"]

    def others_sweeping(self) -> int:
        return sum(1 for n in range(2, _CHANNELS + 1) if self.state[f"continuous{n}"])

    def block_size(self, size: int) -> bytes:
        return b"%06d" % size

    def set_format(self, kind: str) -> None:
        self.state["word_size"] = _WORD_SIZES[choice(kind, "ASCii", "REAL", "REAL32")]

    def _format(self) -> str:
        return next(kind for kind, size in _WORD_SIZES.items() if size == self.state["word_size"])

    def _select(self, trace: int) -> None:
        if trace > self.state["trace_count"]:
            raise ScpiError(-114, "Header suffix out of range")
        self.state["selected"] = trace

    def _arm(self) -> None:
        if self._armed or self.state["continuous1"]:
            raise ScpiError(-213, "Init ignored")
        self._armed = True

    def _trigger(self) -> None:
        state = self.state
        if state["trigger"] != "BUS" or not (self._armed or state["continuous1"]):
            raise ScpiError(-211, "Trigger ignored")
        is_elsewhere = state["scope"] == "ACT" and state["active_channel"] != 1
        if is_elsewhere or state["by_point"]:
            return  # the trace stays as it was, or all but one point of it
        self._armed = False
        self.sweep(state["averages"] if state["averaging"] and state["trigger_averages"] else 1)

    def complex_data(self) -> Complexes:
        return self.corrected_data()

    def processed_data(self) -> Complexes:
        state, data = self.state, self.corrected_data()
        if state["selected"] != 1 or len(data) != state["points"]:
            return data
        data = {"DIV": data / _MEMORY, "SUBT": data - _MEMORY}.get(state["mathematics"], data)
        turns = self.frequencies_hz() * state["electrical_delay"] + state["phase_offset"] / 360
        data = data * np.exp(2j * np.pi * turns)
        if state["converted"]:
            data = 100 * (1 - data) / (data + 1e-12)  # to the impedance of a series element
        if state["gated"]:
            data = 0.01 * data  # the gate is not where the array's response is
        return np.fft.ifft(data) if state["transformed"] else data

    def formatted_data(self) -> bytes:
        data = self.formatted(self.processed_data())
        if self.state["smoothed"]:
            data = np.convolve(data, np.ones(3) / 3, "same")
        return self.encode(data.view(float))


_OF_A_TRACE: dict[str, Setting] = {
    "MATH:FUNCtion": ("mathematics", "NORM", one_of("NORMal", "DIVide", "SUBTract")),
    "CORRection:EDELay:TIME": ("electrical_delay", 0.0, between(-10, 10)),
    "CORRection:OFFSet:PHASe": ("phase_offset", 0.0, between(-360, 360)),
    "CONVersion[:STATe]": ("converted", False, boolean),
    "FILTer[:GATE]:TIME:STATe": ("gated", False, boolean),
    "TRANsform:TIME:STATe": ("transformed", False, boolean),
    "SMOothing[:STATe]": ("smoothed", False, boolean),
}


class Cmt(Ena):
    """On a socket its data is text. Its complex data is taken after all but the formatting."""

    IDENTITY = "CMT, M5180, {}, 24.1.1/3"
    RANGE_HZ = (300e3, 18e9)
    RANGE_DBM = (-55, 5)
    PORTS = 2
    PRESET: ClassVar = {"auto_time": True, "time": 0.0}
    _LACKS = ("time", "auto_time", "delay", "attenuation")

    def settings(self) -> dict[str, Setting]:
        table = {key: one for key, one in super().settings().items() if one[0] not in self._LACKS}
        units = one_of("METer", "FEET", "INCH")
        return table | {
            "SENSe#:SWEep:POINt:TIME": ("dwell", 0.0, between(0, 0.3)),
            "CALCulate#:TRACe#:FORMat": ("format", "MLOG", one_of(*FORMATS)),
            "CALCulate#[:SELected]:CORRection:EDELay:DISTance:UNITs": ("unit", "MET", units),
        }

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {"CALCulate#:TRACe#:DATA:FDATa?": self.formatted_data}

    def left_overs(self) -> dict[str, list[Any]]:
        lacks = (*self._LACKS, "word_size")
        table = {key: one for key, one in super().left_overs().items() if key not in lacks}
        return table | {"dwell": [0.1]}

    def show(self, value: Any) -> str:
        return super().show(value).removeprefix("+")

    def set_format(self, kind: str) -> None:
        super().set_format(kind)
        self.state["word_size"] = None

    def complex_data(self) -> Complexes:
        return self.processed_data()
