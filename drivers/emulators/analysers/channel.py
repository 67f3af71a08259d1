"""What the emulated SCPI analysers share: their settings, and the sweeps of channel 1."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ....model.units import Complexes, Reals
from ...protocols import EMULATED
from ..scpi import Handler, Scpi, ScpiError, boolean, choice, number
from ..truth import Truth

Setting = tuple[str, Any, Callable[[str], Any]]
"""Its name in `state`, its preset value, and what reads its argument."""

_BANDWIDTHS_HZ = np.outer(10.0 ** np.arange(7), [1, 1.5, 2, 3, 5, 7]).ravel()
_SEGMENTS_HZ = (1e9, 2e9)  # of the last user's table
_EXTENSION_S = 0.35e-9  # of the last user's port extensions
_OTHERS_DBM, _OTHERS_S = 5.0, 8.0  # the power and the sweep time of the last user's other channels
FORMATS = ("MLOGarithmic", "MLINear", "PHASe", "REAL", "IMAGinary", "POLar", "COMPlex")


def one_of(*options: str) -> Callable[[str], str]:
    return lambda text: choice(text, *options)


def between(low: float, high: float) -> Callable[[str], float]:
    return lambda text: number(text, low, high)


def s_parameter(text: str) -> str:
    return choice(text.strip("'\""), *(f"S{a}{b}" for a in "1234" for b in "1234"))


def suffix(index: int) -> str:
    """Of a header, where a 1 may be left out."""
    return "#" if index == 1 else str(index)


class _NeverEnds(Exception):
    """A sweep waits for a trigger that does not come."""


class Channel(Scpi):
    """Data is stale until a triggered sweep ends. The array lies in the path of `parameter`.

    So that runs are quick, `*OPC?` skips the time that the points themselves take. It does wait for
    a dwell, a delay, a longer sweep time and other channels. A make adds its own `settings`,
    `commands` and `left_overs`. What it has no command for keeps its value in `_PLAIN`.
    """

    IDENTITY: ClassVar[str]
    RANGE_HZ: ClassVar[tuple[float, float]]
    RANGE_DBM: ClassVar[tuple[float, float]]
    PORTS: ClassVar[int]
    PRESET: ClassVar[dict[str, Any]] = {}
    """Where it differs from `settings`."""
    CLAMPS: ClassVar[bool] = False
    """Whether a value beyond its range goes to the limit, with no error."""
    _PLAIN: ClassVar[dict[str, Any]] = {
        "cw": 1e9,
        "dwell": 0.0,
        "delay": 0.0,
        "attenuation": 0.0,
        "coupled": True,
        "sloped": False,
        "slope": 0.0,
        "offset": False,
        "extended": False,
        "fixture": False,
        "average_mode": "RED",
        "word_size": None,  # in bytes, of binary data
        "calibrated_hz": None,  # the range of the user's calibration, if there is one
    }

    def __init__(self, truth: Truth, parameter: str) -> None:
        self._truth, self._parameter = truth, parameter
        self.sweeps = 0
        self.peak_dbm = -math.inf
        """The most that any channel has radiated during a sweep."""
        self._busy_s = 0.0
        self.reset()
        commands: dict[str, Handler] = {
            "*IDN?": lambda: self.IDENTITY.format(EMULATED),
            "*RST": self.reset,
            "*OPC?": self._wait,
            "*WAI": self._wait,
            "SENSe#:AVERage:CLEar": lambda: self._averaged.clear(),
            "SENSe#:FREQuency:DATA?": lambda: self.encode(self.frequencies_hz()),
        }
        for header, (name, _, parse) in self.settings().items():
            commands[header] = partial(self._set, name, parse)
            commands[f"{header}?"] = partial(self._query, name)
        super().__init__(commands | self.commands())

    def settings(self) -> dict[str, Setting]:
        bandwidth: Setting = ("bandwidth", 1e4, self._bandwidth)
        return {
            "SENSe#:FREQuency:STARt": ("start", self.RANGE_HZ[0], self.frequency),
            "SENSe#:FREQuency:STOP": ("stop", self.RANGE_HZ[1], self.frequency),
            "SENSe#:SWEep:POINts": ("points", 201, self.whole(1, 100_001)),
            "SENSe#:SWEep:TIME": ("time", 0.0, between(0, 1e5)),
            "SENSe#:SWEep:TIME:AUTO": ("auto_time", True, boolean),
            "SENSe#:BANDwidth[:RESolution]": bandwidth,
            "SENSe#:BWIDth[:RESolution]": bandwidth,
            "SENSe#:AVERage[:STATe]": ("averaging", False, boolean),
            "SENSe#:AVERage:COUNt": ("averages", 1, self.whole(1, 65_536)),
            "SENSe#:CORRection[:STATe]": ("corrected", False, self._correction),
            "SOURce#:POWer#[:LEVel]": ("power", 0.0, self.power),
            "OUTPut#[:STATe]": ("output", True, boolean),
            "CALCulate#[:SELected]:FORMat": ("format", "MLOG", one_of(*FORMATS)),
            "FORMat:BORDer": ("order", "NORM", one_of("NORMal", "SWAPped")),
        }

    def commands(self) -> dict[str, Handler]:
        return {}

    def left_overs(self) -> dict[str, list[Any]]:
        """For names in `state`, values that a user may have left."""
        return {
            "points": [11, 1601],
            "bandwidth": [10.0, 3e5],
            "power": [-30.0, 5.0],
            "averaging": [True],
            "averages": [4, 100],
            "auto_time": [False],
            "time": [6.5, 30.0],
            "output": [False],
            "format": ["PHAS", "POL"],
            "order": ["SWAP"],
            "word_size": [4, 8],
            "slope": [1.0, -2.0],
        }

    def leave_used(self, random: np.random.Generator) -> None:
        """Change half of what a user can, and leave old errors and an old average."""
        for name, values in self.left_overs().items():
            if random.random() < 0.5:
                self.state[name] = values[random.integers(len(values))]
        state = self.state
        ends_ghz = np.sort(random.choice(np.arange(1, 18), 2, replace=False))
        state["start"], state["stop"] = (1e9 * ends_ghz).tolist()
        state["cw"] = state["start"]
        if state["coupled"]:
            self._couple(state["power"])
        if random.random() < 0.5:
            state["calibrated_hz"] = tuple(self.frequencies_hz()[[0, -1]])
            state["corrected"] = True
        else:
            state["corrected"] = False
        self._averaged = [np.full(64, 0.5 + 0j)] * 3
        self.errors += [ScpiError(-113, "Undefined header")] * int(random.integers(3))

    def calibrate(self) -> None:
        """Over its whole range, as its user would have."""
        self.state |= {"calibrated_hz": self.RANGE_HZ, "corrected": True}

    def reset(self) -> None:
        presets = {name: preset for name, preset, _ in self.settings().values()}
        self.state = self._PLAIN | presets | self.PRESET
        self._couple(self.state["power"])
        self._data: Complexes = np.zeros(self.state["points"], complex)
        self._averaged: list[Complexes] = []
        self._pending: tuple[float, Complexes] | None = None
        self._extra_s = 0.0
        self.is_waiting = False
        """For a trigger from outside."""

    def limited(self, text: str, low: float, high: float) -> float:
        if self.CLAMPS:
            return min(max(number(text, -math.inf, math.inf), low), high)
        return number(text, low, high)

    def whole(self, low: int, high: int) -> Callable[[str], int]:
        return lambda text: int(self.limited(text, low, high))

    def frequency(self, text: str) -> float:
        return self.limited(text, *self.RANGE_HZ)

    def power(self, text: str) -> float:
        return self.limited(text, *np.subtract(self.RANGE_DBM, self.state["attenuation"]))

    def _bandwidth(self, text: str) -> float:
        return float(_BANDWIDTHS_HZ[np.searchsorted(_BANDWIDTHS_HZ, self.limited(text, 1, 1.5e6))])

    def _correction(self, text: str) -> bool:
        if boolean(text) and not self._is_calibrated():
            raise ScpiError(-200, "Execution error; no calibration")
        return boolean(text)

    def _is_calibrated(self) -> bool:
        low_hz, high_hz = self.state["calibrated_hz"] or (math.inf, 0)
        frequencies_hz = self.frequencies_hz()
        return bool(low_hz <= frequencies_hz.min() and frequencies_hz.max() <= high_hz)

    def _couple(self, power_dbm: float) -> None:
        for name in self.state:
            if name.startswith("power"):
                self.state[name] = power_dbm

    def _set(self, name: str, parse: Callable[..., Any], *arguments: str) -> None:
        state = self.state
        state[name] = parse(*arguments)
        if name in ("start", "stop") and state["start"] > state["stop"]:
            state["start"] = state["stop"] = state[name]  # one end pushes the other
        if name == "time":
            state["auto_time"] = False
        if state["coupled"] and (name == "coupled" or name.startswith("power")):
            self._couple(state["power" if name == "coupled" else name])
        if state["corrected"] and not self._is_calibrated():
            state["corrected"] = False  # and it does not come back by itself

    def _query(self, name: str) -> str:
        return self.show(self._sweep_s() if name == "time" else self.state[name])

    def show(self, value: Any) -> str:
        """A reply, in Keysight's way."""
        if isinstance(value, bool):
            return str(int(value))
        if isinstance(value, int):
            return f"{value:+d}"
        return f"{value:+.11E}" if isinstance(value, float) else value

    def respond(self, line: str, read: Callable[[int], bytes]) -> bytes:
        try:
            reply = super().respond(line, read)
        except _NeverEnds:
            return b""
        busy_s, self._busy_s = self._busy_s, 0.0
        if busy_s:
            time.sleep(busy_s)
        return reply

    @property
    def measured(self) -> str | None:
        """The parameter of the selected trace."""
        raise NotImplementedError

    def port_dbm(self, port: int) -> float:
        """What a port is set to send; minus infinity if it is off."""
        return self.state.get(f"power{port}", self.state["power"])

    def others_sweeping(self) -> int:
        """How many other channels take their turn at each of our sweeps."""
        raise NotImplementedError

    def frequencies_hz(self) -> Reals:
        state, points = self.state, self.state["points"]
        if state["type"] in ("CW", "POIN", "POW"):
            return np.full(points, state["cw"])
        ends = _SEGMENTS_HZ if state["type"] == "SEGM" else (state["start"], state["stop"])
        return (np.geomspace if state["type"] == "LOG" else np.linspace)(*ends, points)

    def _sweep_s(self) -> float:
        state = self.state
        shortest_s = state["points"] * (1 / state["bandwidth"] + state["dwell"])
        return shortest_s if state["auto_time"] else max(shortest_s, state["time"])

    def _source_dbm(self, frequencies_hz: Reals) -> float:
        state = self.state
        slope_db = state["slope"] * frequencies_hz.mean() / 1e9 if state["sloped"] else 0.0
        return self.port_dbm(int((self.measured or "S11")[2])) + float(slope_db)

    def sweep(self, count: int) -> None:
        """Begin that many sweeps."""
        state = self.state
        frequencies_hz = self.frequencies_hz()
        depth = state["averages"] if state["averaging"] else 1
        fresh = min(count, depth)
        data = self._measure(frequencies_hz, fresh) * self._corrections(frequencies_hz)
        # Unless it is cleared, the average still holds sweeps of earlier states.
        earlier = [old for old in self._averaged if len(old) == len(data)]
        self._averaged = (earlier + [data] * fresh)[-depth:]
        each_s = self._sweep_s() + state["delay"] + self.others_sweeping() * _OTHERS_S
        self._extra_s = count * max(each_s - state["points"] / state["bandwidth"] - 1e-9, 0)
        self._pending = (time.monotonic() + count * each_s, np.mean(self._averaged, axis=0))
        self.is_waiting = False
        self.sweeps += 1

    def _measure(self, frequencies_hz: Reals, count: int) -> Complexes:
        """The average of that many sweeps."""
        state = self.state
        power_dbm = self._source_dbm(frequencies_hz)
        if state["output"]:
            others_dbm = _OTHERS_DBM if self.others_sweeping() else -math.inf
            self.peak_dbm = max(self.peak_dbm, power_dbm, others_dbm)
        is_on = state["output"] and power_dbm > -math.inf
        lit = bool(is_on and self.measured == self._parameter and not self.is_offset())
        if np.ptp(frequencies_hz) == 0:
            frequencies_hz = frequencies_hz[:1]
        level_dbm = power_dbm if is_on else state["power"]
        sweep = partial(self._truth.sweep, state["points"], state["bandwidth"], level_dbm)
        if count == 1 or not self.averages_magnitudes():
            return sweep(count, lit, frequencies_hz)
        sweeps = np.array([sweep(1, lit, frequencies_hz) for _ in range(count)])
        return np.abs(sweeps).mean(axis=0) * np.exp(1j * np.angle(sweeps.mean(axis=0)))

    def is_offset(self) -> bool:
        """Whether the receivers listen at another frequency than the source's."""
        return self.state["offset"]

    def averages_magnitudes(self) -> bool:
        return False

    def _corrections(self, frequencies_hz: Reals) -> Complexes:
        """What the last user's calibration, port extensions and fixture do to a reading."""
        factor = np.ones(len(frequencies_hz), complex)
        if self.state["corrected"]:
            factor *= 1.6 * np.exp(2j * np.pi * frequencies_hz * 9e-9 + 1j)  # less two cables
        if self.state["extended"]:
            factor *= np.exp(2j * np.pi * frequencies_hz * _EXTENSION_S)
        return factor * (0.7j if self.state["fixture"] else 1)

    def _wait(self) -> str:
        if self.is_waiting:
            raise _NeverEnds
        if self._pending:
            self._data, self._pending = self._pending[1], None
            self._busy_s = self._extra_s
        return self.show(1)

    def abort(self) -> None:
        self.is_waiting = False
        self._pending = None

    def is_sweeping(self) -> bool:
        if self._pending and time.monotonic() >= self._pending[0]:
            self._data, self._pending = self._pending[1], None
        return self.is_waiting or self._pending is not None

    def corrected_data(self) -> Complexes:
        if self.measured is None:
            raise ScpiError(103, "CALC measurement selection set to none")
        self.is_sweeping()
        return self._data

    def formatted(self, data: Complexes) -> Complexes:
        """As it is shown. A Cartesian format has no imaginary part."""
        with np.errstate(divide="ignore"):
            level_db = 20 * np.log10(np.abs(data))
        shown = {
            "MLOG": level_db,
            "MLIN": np.abs(data),
            "PHAS": np.angle(data, deg=True),
            "REAL": data.real,
            "IMAG": data.imag,
        }
        return shown.get(self.state["format"], data).astype(complex)

    def encode(self, values: Reals) -> bytes:
        if self.state["word_size"] is None:
            return ",".join(f"{value:+.11E}" for value in values).encode()
        order = "<" if self.state["order"] == "SWAP" else ">"
        block = values.astype(f"{order}f{self.state['word_size']}").tobytes()
        size = self.block_size(len(block))
        return b"#%d%s%s" % (len(size), size, block)

    def block_size(self, size: int) -> bytes:
        return b"%d" % size
