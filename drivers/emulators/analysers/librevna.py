"""The SCPI server of a LibreVNA's GUI, after its `vna.cpp`, `tracewidget.cpp` and `scpi.cpp`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ....model.units import Complexes, Reals
from ...protocols import EMULATED
from ..scpi import Handler, Scpi, ScpiError, choice, number
from ..truth import Truth

_NUMBERS = {  # the name, the preset, and the range into which a value is clamped
    "VNA:FREQuency:START": ("start", 1e6, 100e3, 6e9),
    "VNA:FREQuency:STOP": ("stop", 6e9, 100e3, 6e9),
    "VNA:ACQuisition:POINTS": ("points", 501, 2, 4501),
    "VNA:ACQuisition:IFBW": ("bandwidth", 1000, 10, 50_000),
    "VNA:ACQuisition:AVG": ("averages", 1, 1, math.inf),
    "VNA:ACQuisition:DWELLtime": ("dwell", 0, 0, 0.01),
    "VNA:STIMulus:LVL": ("power", -10, -40, 0),
}
_WORDS = {  # the name, then the preset and the other choices
    "DEVice:MODE": ("mode", "VNA", "GEN", "SA"),
    "VNA:SWEEP": ("sweep", "FREQUENCY", "POWER"),
    "VNA:SWEEPTYPE": ("spacing", "LIN", "LOG"),
}
_SINCE = {"*ESR": "1.6.0", "VNA:SWEEPTYPE": "1.6.1", "VNA:ACQ:DWELL": "1.6.3"}
_PARAMETERS = ("S11", "S12", "S21", "S22")
_POWER_SWEEP_HZ, _POWER_SWEEP_DBM = 1e9, 0.0  # its frequency, and where it ends
_COMMAND_ERROR = 32


@dataclass
class _Trace:
    parameter: str
    kind: str = "OVERWRITE"
    is_paused: bool = False
    is_gated: bool = False
    """By its mathematics, which no command reaches."""
    data: tuple[Reals, Complexes] | None = None


class LibreVna(Scpi):
    """A sweep takes `sweep_s` and its dwell. It then runs on for two points, deaf to a trigger.

    It has no error queue: an error sets a bit of `*ESR?`, and gets no reply. `state["output"]` is
    whether it is running.
    """

    def __init__(self, truth: Truth, parameter: str) -> None:
        self._truth, self._parameter = truth, parameter
        self.version = "1.6.5"
        self.state: dict[str, Any] = {
            name: preset for name, preset, *_ in (*_NUMBERS.values(), *_WORDS.values())
        }
        self.state |= {"output": True, "single": False, "calibration": "None"}
        self.traces = {name: _Trace(name) for name in _PARAMETERS}
        self.sweeps = 0
        self.sweep_s = 0.005
        self.peak_dbm = -math.inf
        """The most that it has radiated during a single sweep."""
        self._ends_at: float | None = None
        self._is_finished = True
        commands: dict[str, Handler] = {
            "*IDN?": lambda: f"LibreVNA,LibreVNA-GUI,{EMULATED},{self.version}",
            "*ESR?": self._event_status,
            "VNA:FREQuency:ZERO": self._zero_span,
            "VNA:ACQuisition:SINGLE": self._single,
            "VNA:ACQuisition:SINGLE?": lambda: _flag(self.state["single"]),
            "VNA:ACQuisition:RUN": self._run,
            "VNA:ACQuisition:RUN?": lambda: _flag(self.state["output"]),
            "VNA:ACQuisition:STOP": self._stop,
            "VNA:ACQuisition:FINished?": lambda: _flag(self._is_finished),
            "VNA:CALibration:ACTIVE?": lambda: self.state["calibration"],
            "VNA:TRACe:LIST?": lambda: ",".join(self.traces),
            "VNA:TRACe:NEW": self._new_trace,
            "VNA:TRACe:DELete": self._delete_trace,
            "VNA:TRACe:PARAMeter": partial(self._set_trace, "parameter", _PARAMETERS),
            "VNA:TRACe:TYPE": partial(self._set_trace, "kind", ("OVERWRITE", "MAXHOLD", "MINHOLD")),
            "VNA:TRACe:PAUSE": partial(self._pause, True),
            "VNA:TRACe:RESUME": partial(self._pause, False),
            "VNA:TRACe:DATA?": self._fetch,
        }
        for header, (name, _, low, high) in _NUMBERS.items():
            commands[header] = partial(self._set_number, name, low, high)
            commands[f"{header}?"] = partial(lambda name: f"{self.state[name]:.12g}", name)
        for header, (name, *options) in _WORDS.items():
            commands[header] = partial(self._set_word, name, options)
            commands[f"{header}?"] = partial(lambda name: self.state[name], name)
        super().__init__(commands, has_queue=False)

    def leave_used(self, random: np.random.Generator) -> None:
        """Change half of what a user can, short of activating a calibration."""
        left_overs: dict[str, list[Any]] = {
            "mode": ["GEN", "SA"],
            "sweep": ["POWER"],
            "spacing": ["LOG"],
            "start": [100e3, 2e9],
            "stop": [2e9, 3e9],
            "points": [11, 4501],
            "bandwidth": [10, 50_000],
            "averages": [4, 99],
            "dwell": [0.01],
            "power": [-40, 0],
            "output": [False],
            "single": [True],
        }
        for name, values in left_overs.items():
            if random.random() < 0.5:
                self.state[name] = values[random.integers(len(values))]
        old = (np.arange(64.0), np.full(64, 0.5 + 0j))
        for name in (*_PARAMETERS, "BEAMLOOP"):  # the last from a run that was killed
            is_paused, is_gated, is_held, is_other, is_gone = random.random(5) < 0.3
            parameter = "S11" if is_other or name not in _PARAMETERS else name
            kind = "MAXHOLD" if is_held else "OVERWRITE"
            self.traces[name] = _Trace(parameter, kind, is_paused, is_gated, old)
            if is_gone:
                del self.traces[name]
        self.errors += [ScpiError(-113, "Undefined header")] * int(random.integers(2))

    def calibrate(self) -> None:
        self.state["calibration"] = "SOLT_12"

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes:
        self._advance()
        header, _, arguments = line.partition(" ")  # spaces part its arguments
        return super().respond(f"{header} {arguments.replace(' ', ',')}", read)

    def _execute(self, header: str, arguments: list[str]) -> str | bytes | None:
        if self.version < _SINCE.get(header.removesuffix("?").upper(), ""):
            raise ScpiError(-113, "Undefined header")
        return super()._execute(header, arguments)

    def _event_status(self) -> str:
        status = _COMMAND_ERROR if self.errors else 0
        self.errors.clear()
        return str(status)

    def _set_number(self, name: str, low: float, high: float, text: str) -> None:
        state = self.state
        state[name] = min(max(number(text, -math.inf, math.inf), low), high)
        if state["start"] > state["stop"]:
            state["start"] = state["stop"] = state[name]
        self._settings_changed()

    def _set_word(self, name: str, options: list[str], text: str) -> None:
        self.state[name] = choice(text, *options)
        self._settings_changed()

    def _settings_changed(self) -> None:
        if self.state["output"]:
            self._run()

    def _zero_span(self) -> None:
        self.state["start"] = self.state["stop"] = (self.state["start"] + self.state["stop"]) / 2
        self._settings_changed()

    def _single(self, flag: str) -> None:
        state = self.state
        was_single, state["single"] = state["single"], choice(flag, "TRUE", "FALSE") == "TRUE"
        if state["single"] and not (was_single and state["output"]):
            self._run()

    def _run(self) -> None:
        """Only a single sweep is worked out: one that runs freely never fills its traces."""
        state = self.state
        state["output"] = True
        self._is_finished = False
        for trace in self.traces.values():
            trace.data = trace.data if trace.is_paused else None
        dwell_s = state["dwell"] * state["points"] * state["averages"]
        is_worked_out = state["single"] and state["mode"] == "VNA"
        self._ends_at = time.monotonic() + self.sweep_s + dwell_s if is_worked_out else None

    def _stop(self) -> None:
        self.state["output"] = False
        self._ends_at = None

    def _advance(self) -> None:
        if self._ends_at is None or time.monotonic() < self._ends_at:
            return
        if not self._is_finished:
            self._fill_traces()
        if time.monotonic() > self._ends_at + 2 / self.state["bandwidth"]:
            self._stop()

    def _fill_traces(self) -> None:
        state, points = self.state, int(self.state["points"])
        spacing = np.geomspace if state["spacing"] == "LOG" else np.linspace
        axis = frequencies_hz = spacing(state["start"], state["stop"], points)
        power_dbm = state["power"]
        if state["sweep"] == "POWER":
            axis = np.linspace(-30, _POWER_SWEEP_DBM, points)
            frequencies_hz = np.full(points, _POWER_SWEEP_HZ)
            power_dbm = _POWER_SWEEP_DBM
        elif state["start"] == state["stop"]:
            axis = np.arange(points) / state["bandwidth"]
        settings = (state["bandwidth"], power_dbm, int(state["averages"]))
        data = self._truth.sweep(points, *settings, frequencies_hz=frequencies_hz)
        if state["calibration"] != "None":
            data = 1.6j * data
        for trace in self.traces.values():
            if not trace.is_paused:
                share = 0.01 if trace.is_gated else 1
                trace.data = (
                    axis,
                    share * data if trace.parameter == self._parameter else 0 * data,
                )
        self.peak_dbm = max(self.peak_dbm, power_dbm)
        self._is_finished = True
        self.sweeps += 1

    def _trace(self, name: str) -> _Trace:
        if name.upper() not in self.traces:
            raise ScpiError(-224, "Illegal parameter value")
        return self.traces[name.upper()]

    def _new_trace(self, name: str) -> None:
        self.traces.setdefault(name.upper(), _Trace("S11"))  # of two namesakes it finds the first

    def _delete_trace(self, name: str) -> None:
        self._trace(name)
        del self.traces[name.upper()]

    def _set_trace(self, field: str, options: tuple[str, ...], name: str, text: str) -> None:
        setattr(self._trace(name), field, choice(text, *options))

    def _pause(self, is_paused: bool, name: str) -> None:
        self._trace(name).is_paused = is_paused

    def _fetch(self, name: str) -> str:
        if (data := self._trace(name).data) is None:
            return "EMPTY"
        return ",".join(f"[{x:.12g},{y.real:g},{y.imag:g}]" for x, y in zip(*data, strict=True))


def _flag(value: bool) -> str:
    return "TRUE" if value else "FALSE"
