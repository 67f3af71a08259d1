"""A Pluto as its kernel drivers present it, traps included."""

import errno
import re
from collections import deque
from collections.abc import Callable

import numpy as np

from ...model.units import Complexes, amplitude
from ..sdr.pluto import TUNING_HZ
from ..sdr.receiver import FULL_SCALE
from .iiod import Attribute, Device, Registers
from .radio import FrontEnd

Mixer = Callable[[float], tuple[float | None, bool]]
"""From the Pluto's LO to the frequency at the antenna (None if nothing passes), and a mirroring."""

_STOCK_HZ = (325e6, 3.8e9)
_SEARCH_MARGIN_HZ = 20e6  # a search for the source tunes a little to each side

_LO = ("output", "altvoltage0", "frequency")
_LO_RANGE = ("output", "altvoltage0", "frequency_available")
_TX_LO = ("output", "altvoltage1", "frequency")
_RATE = ("input", "voltage0", "sampling_frequency")
_BANDWIDTH = ("input", "voltage0", "rf_bandwidth")
_FIR = ("", "", "filter_fir_config")
_FIR_ENABLE = ("input", "out", "voltage_filter_fir_en")
_STATE = ("", "", "ensm_mode")
_TEST_TONE = ("debug", "", "bist_tone")
_RANGES = {_RATE: (520_833, 61.44e6), _TX_LO: TUNING_HZ, _FIR_ENABLE: (0, 1)}
_BANDWIDTHS_HZ = (200e3, 56e6)
_GAINS_DB = {"input": (-3, 71), "output": (-89.75, 0)}

# Each with its value at power-up, and one that a user might leave.
_SIGNAL_PATH = {
    ("output", "altvoltage0", "powerdown"): ("0", "1"),
    ("output", "altvoltage0", "external"): ("0", "1"),
    ("input", "voltage0", "rf_port_select"): ("A_BALANCED", "B_BALANCED"),
    ("debug", "", "loopback"): ("0", "1"),
    ("debug", "", "bist_prbs"): ("0", "2"),
    _TEST_TONE: ("0", "2"),
}
_QUADRATURE = ("input", "voltage0", "quadrature_tracking_en")
_DC_TRACKING = [("input", "voltage0", f"{part}_dc_offset_tracking_en") for part in ("rf", "bb")]
_START_UP_OPTIONS = ("adi,frequency-division-duplex-mode-enable", "initialize")
_START_UP_OPTIONS += ("adi,ensm-enable-txnrx-control-enable",)  # the vendor's Phaser code sets them

# These sizes are invented: only the sense of each effect is the real one.
_UNTRACKED_IMAGE = 0.05
_UNTRACKED_DC = 200
_TX_TO_RX_DB = -60


def pluto(front_end: FrontEnd, mixer: Mixer, wanted_hz: float) -> list[Device]:
    """A stock one, unless the bench's frequency shows that it must be set up as an AD9364."""
    low, high = _STOCK_HZ
    is_stock = front_end.channels == 1
    is_stock &= low + _SEARCH_MARGIN_HZ < wanted_hz < high - _SEARCH_MARGIN_HZ
    transceiver = Transceiver(front_end.channels, _STOCK_HZ if is_stock else TUNING_HZ)
    tones, timer = ToneGenerator(front_end.channels), TddEngine()
    return [transceiver, Converter(transceiver, tones, timer, front_end, mixer), tones, timer]


class Transceiver(Registers):
    """It starts under automatic gain control, which refuses a gain."""

    def __init__(self, channels: int, tuning_hz: tuple[float, float]) -> None:
        values = {_LO: "2400000000", _LO_RANGE: "", _TX_LO: "2450000000", _STATE: "fdd"}
        values |= {_RATE: "30720000", _BANDWIDTH: "18000000", _FIR: "", _FIR_ENABLE: "0"}
        values["", "", "ensm_mode_available"] = "sleep wait alert fdd pinctrl pinctrl_fdd_indep"
        values |= {attribute: usual for attribute, (usual, _) in _SIGNAL_PATH.items()}
        values |= dict.fromkeys([_QUADRATURE, *_DC_TRACKING], "1")
        values |= {("debug", "", name): "0" for name in _START_UP_OPTIONS}
        self._channels = [f"voltage{index}" for index in range(channels)]
        for channel in self._channels:
            values["input", channel, "gain_control_mode"] = "slow_attack"
            values["input", channel, "hardwaregain"] = "71.000000 dB"
            values["output", channel, "hardwaregain"] = "-10.000000 dB"
        super().__init__("ad9361-phy", values)
        self.tuning_hz = tuning_hz
        self.slips = 0
        """How often the LO or a sample rate's filter was set: each moves one channel's phase."""

    def leave_used(self, random: np.random.Generator) -> None:
        values = self.values
        values[_LO] = values[_TX_LO] = str(random.choice([915_000_000, 2_200_000_000]))
        values[_RATE] = str(random.choice([600_000, 4_000_000, 30_000_000]))
        values[_BANDWIDTH] = str(random.choice([200_000, 4_000_000, 30_000_000]))
        values[_FIR], values[_FIR_ENABLE] = f"RX 3 GAIN {random.choice([-12, 0])} DEC 4", "1"
        values[_STATE] = str(random.choice(["fdd", "fdd", "alert", "sleep"]))
        for attribute, choices in _SIGNAL_PATH.items():
            values[attribute] = str(random.choice(choices, p=[0.8, 0.2]))
        for attribute in (_QUADRATURE, *_DC_TRACKING):
            values[attribute] = str(random.integers(2))
        for channel in self._channels:
            mode = random.choice(["manual", "manual", "fast_attack"])
            values["input", channel, "gain_control_mode"] = str(mode)
            values["input", channel, "hardwaregain"] = f"{random.integers(-3, 72):.6f} dB"
            values["output", channel, "hardwaregain"] = f"{random.choice([0, -30, -88]):.6f} dB"

    def number(self, attribute: Attribute) -> float:
        return float(self.values[attribute].split()[0])

    def gains_db(self, direction: str) -> list[float]:
        return [self.number((direction, channel, "hardwaregain")) for channel in self._channels]

    @property
    def hears_its_port(self) -> bool:
        return all(self.values[attribute] == one for attribute, (one, _) in _SIGNAL_PATH.items())

    @property
    def filter_db(self) -> float:
        """Of the FIR filter, over that which pyadi-iio loads with each sample rate."""
        gain = re.match(r"RX 3 GAIN (-?\d+)", self.values[_FIR])
        return int(gain[1]) + 6 if gain and self.number(_FIR_ENABLE) else 0

    def read(self, attribute: Attribute) -> str:
        if attribute == _LO_RANGE:
            return "[{:.0f} 1 {:.0f}]".format(*self.tuning_hz)
        return super().read(attribute)

    def write(self, attribute: Attribute, text: str) -> None:
        direction, channel, name = attribute
        if attribute in _RANGES or attribute == _LO:
            _within(text, *_RANGES.get(attribute, self.tuning_hz))
        elif attribute == _BANDWIDTH:  # it is clamped in silence
            text = f"{np.clip(_within(text, 0, np.inf), *_BANDWIDTHS_HZ):.0f}"
        elif attribute == _TEST_TONE:  # a mode, a frequency, a level and a mask
            if not re.fullmatch(r"\d+( \d+){3}", text):
                raise OSError(errno.EINVAL, text)
            text = text.split()[0]
        elif name == "hardwaregain":
            text = f"{_within(text, *_GAINS_DB[direction]):.6f} dB"
            is_automatic = self.values["input", channel, "gain_control_mode"] != "manual"
            if direction == "input" and is_automatic:
                raise OSError(errno.EOPNOTSUPP, text)
        if attribute in (_LO, _FIR):
            self.slips += 1
        super().write(attribute, text)


def _within(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise OSError(errno.EINVAL, text) from None
    if not low <= value <= high:
        raise OSError(errno.EINVAL, text)
    return value


class ToneGenerator(Registers):
    """The transmitter's DDS. Its tones go on after the program that started them has ended."""

    def __init__(self, channels: int) -> None:
        values = {
            ("output", f"altvoltage{index}", name): "0"
            for index in range(4 * channels)
            for name in ("raw", "frequency", "scale")
        }
        super().__init__("cf-ad9361-dds-core-lpc", values)

    def leave_used(self, random: np.random.Generator) -> None:
        settings = {"raw": random.integers(2), "frequency": random.integers(10**6), "scale": 0.9}
        self.values |= {attribute: str(settings[attribute[2]]) for attribute in self.values}

    def tone(self, channel: int) -> tuple[float, float]:
        """The first of a transmit channel's: its offset from the LO, and its amplitude."""
        is_on, offset_hz, scale = (
            float(self.values["output", f"altvoltage{4 * channel}", name])
            for name in ("raw", "frequency", "scale")
        )
        return offset_hz, scale if is_on else 0


class TddEngine(Registers):
    """The Phaser's radar scripts have it hold each capture until a pulse comes from outside."""

    def __init__(self) -> None:
        super().__init__("iio-axi-tdd-0", {("", "", "enable"): "0", ("", "", "sync_external"): "0"})

    def leave_used(self, random: np.random.Generator) -> None:
        self.values = {attribute: str(random.choice(2, p=[0.7, 0.3])) for attribute in self.values}

    @property
    def holds_captures(self) -> bool:
        return set(self.values.values()) == {"1"}


class Converter(Registers):
    """The kernel's buffers are filled as soon as they are free, so a read gives old samples."""

    def __init__(
        self,
        transceiver: Transceiver,
        tones: ToneGenerator,
        timer: TddEngine,
        front_end: FrontEnd,
        mixer: Mixer,
    ) -> None:
        super().__init__("cf-ad9361-lpc", {_RATE: ""})
        self.front_end, self._transceiver, self._mixer = front_end, transceiver, mixer
        self._tones, self._timer = tones, timer
        self.scan_channels, self.buffers = 2 * front_end.channels, 4
        self._filled: deque[Complexes] = deque()
        self._samples = self._mask = 0
        self._decimation = 1

    def leave_used(self, random: np.random.Generator) -> None:
        self.buffers = int(random.choice([1, 4, 16]))
        self._decimation = int(random.choice([1, 8]))

    @property
    def _rate_hz(self) -> int:
        return int(self._transceiver.number(_RATE)) // self._decimation

    def read(self, attribute: Attribute) -> str:
        return str(self._rate_hz)

    def write(self, attribute: Attribute, text: str) -> None:
        """Its one attribute takes the transceiver's rate, or an eighth of it."""
        full_hz = int(self._transceiver.number(_RATE))
        decimations = {str(full_hz // factor): factor for factor in (1, 8)}
        if text not in decimations:
            raise OSError(errno.EINVAL, text)
        self._decimation = decimations[text]

    def open(self, samples: int, mask: int) -> None:
        if not 0 < mask < 1 << self.scan_channels or not 0 < samples <= 2**24:
            raise OSError(errno.EINVAL, "no such channels or size")
        self._samples, self._mask = samples, mask
        self._filled = deque(self._fill() for _ in range(self.buffers))

    def _fill(self) -> Complexes:
        chip = self._transceiver
        centre_hz, mirrored = self._mixer(chip.number(_LO))
        if not chip.hears_its_port:
            centre_hz = None
        gains_db = np.array(chip.gains_db("input"))
        samples = self.front_end.fill(centre_hz, self._rate_hz, self._samples, gains_db[0])
        samples[1:] *= 1j**chip.slips
        samples *= amplitude(gains_db - gains_db[0] + chip.filter_db)[:, None]
        return self._spoilt(samples.conj() if mirrored else samples)

    def _spoilt(self, samples: Complexes) -> Complexes:
        """By its own transmitter, a narrow filter, or tracking that is off."""
        chip, rate_hz = self._transceiver, self._rate_hz
        samples = samples + self._own_tones()
        if chip.number(_BANDWIDTH) < rate_hz:
            offsets_hz = np.fft.fftfreq(self._samples, 1 / rate_hz)
            passes = np.abs(offsets_hz) < chip.number(_BANDWIDTH) / 2
            samples = np.fft.ifft(np.fft.fft(samples) * passes)
        if not chip.number(_QUADRATURE):
            samples = samples + _UNTRACKED_IMAGE * samples.conj()
        if not all(map(chip.number, _DC_TRACKING)):
            samples = samples + _UNTRACKED_DC
        parts = np.clip(np.round([samples.real, samples.imag]), -FULL_SCALE - 1, FULL_SCALE)
        return parts[0] + 1j * parts[1]

    def _own_tones(self) -> Complexes:
        chip, leak = self._transceiver, np.zeros(self._samples, complex)
        for channel, gain_db in enumerate(chip.gains_db("output")):
            offset_hz, scale = self._tones.tone(channel)
            turns = (chip.number(_TX_LO) + offset_hz - chip.number(_LO)) / self._rate_hz
            if scale and abs(turns) < 0.5:
                level = amplitude(gain_db + _TX_TO_RX_DB + chip.gains_db("input")[0])
                leak += (
                    FULL_SCALE * scale * level * np.exp(2j * np.pi * turns * np.arange(len(leak)))
                )
        return leak

    def refill(self) -> tuple[int, bytes]:
        if not self._filled:
            raise OSError(errno.EBADF, "no buffer is open")
        if self._transceiver.values[_STATE] != "fdd" or self._timer.holds_captures:
            raise OSError(errno.ETIMEDOUT, "no samples come")
        samples = self._filled.popleft()
        self._filled.append(self._fill())
        parts = np.stack([samples.real, samples.imag], axis=1).reshape(self.scan_channels, -1)
        enabled = [index for index in range(self.scan_channels) if self._mask >> index & 1]
        return self._mask, parts[enabled].T.astype("<i2").tobytes()

    def close(self) -> None:
        self._filled.clear()
