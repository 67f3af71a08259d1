"""The synthesiser, LO switches and supply monitor of a CN0566 Phaser."""

import errno

import numpy as np

from .iiod import Attribute, Registers

_PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR")
_PINS += ("VCTRL_1", "VCTRL_2", "TX_SW", "BURST")
_VCO_HZ = (12.0e9, 13.3e9)
_STEP_HZ = 100e6 / 2**25  # the board's reference, over the ADF4159's modulus
_RAMPS = (
    "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
)
_RAMP_OPTIONS = (  # they act only on a ramp
    "delay-start-word",
    "delay-start-enable",
    "delay-clk-sel-pfd-x-clk1-enable",
    "ramp-delay-enable",
    "single-full-triangle-enable",
    "txdata-trigger-enable",
    "txdata-trigger-delay-enable",
)
_SUPPLIES_V = (1.8 / 2, 3.0 / 2, 3.3 / 2, 4.5 / 4.01, 0, 5 / 4.01, 0.5, 0.9)  # after their dividers
_MONITOR_MV = 2500 / 4096


def _output(name: str) -> Attribute:
    return "output", "altvoltage0", name


def _pin(label: str) -> Attribute:
    return "output", f"voltage{_PINS.index(label)}", "raw"


class Synthesiser(Registers):
    """An ADF4159 as the device tree starts it: on, steady, and at 3 GHz."""

    def __init__(self) -> None:
        settings = {"frequency": "3000000000", "powerdown": "0", "ramp_mode": "disabled"}
        settings["ramp_mode_available"] = _RAMPS
        settings |= {f"frequency_deviation_{name}": "0" for name in ("range", "step", "time")}
        values = {_output(name): text for name, text in settings.items()}
        values |= {("debug", "", f"adi,{name}"): "0" for name in _RAMP_OPTIONS}
        super().__init__("adf4159", values)

    def read(self, attribute: Attribute) -> str:
        """The frequency is rounded down to a step. The LO that is emulated leaves that out."""
        if attribute == _output("frequency"):
            return str(int(int(self.values[attribute]) // _STEP_HZ * _STEP_HZ))
        return super().read(attribute)

    def write(self, attribute: Attribute, text: str) -> None:
        if attribute == _output("ramp_mode"):
            is_valid = text in _RAMPS.split()
        else:
            is_valid = attribute[0] == "debug" or text.removeprefix("-").isdecimal()
        if not is_valid:
            raise OSError(errno.EINVAL, text)
        super().write(attribute, text)


class LocalOscillator:
    """Every GPIO starts low, which switches the mixers away from the board's own LO."""

    def __init__(self) -> None:
        self.synthesiser = Synthesiser()
        pins = {("input", "voltage0", "label"): "MUXOUT", ("input", "voltage0", "raw"): "0"}
        for index, label in enumerate(_PINS):
            pins["output", f"voltage{index}", "label"] = label
            pins[_pin(label)] = "0"
        self.gpios = Registers("one-bit-adc-dac", pins)
        self.devices = [self.synthesiser, self.gpios, _monitor()]

    def leave_used(self, random: np.random.Generator) -> None:
        """As a radar script might: ramping, elsewhere, powered down, or with any pins high."""
        self.synthesiser.values |= {
            _output("frequency"): str(random.integers(3_000_000_000, 3_325_000_000)),
            _output("powerdown"): str(random.integers(2)),
            _output("ramp_mode"): str(random.choice(_RAMPS.split())),
        }
        self.gpios.values |= {_pin(label): str(random.integers(2)) for label in _PINS}

    def mix(self, intermediate_hz: float) -> tuple[float | None, bool]:
        """The LO lies above the signal, so the spectrum is mirrored."""
        setting = self.synthesiser.values
        routed = self.gpios.values[_pin("VCTRL_1")] == "1"  # VCTRL_2 feeds only the transmit path
        lo_hz = 4 * float(setting[_output("frequency")])
        steady = (setting[_output("powerdown")], setting[_output("ramp_mode")]) == ("0", "disabled")
        working = routed and steady and _VCO_HZ[0] <= lo_hz <= _VCO_HZ[1]
        return lo_hz - intermediate_hz if working else None, True


def _monitor() -> Registers:
    """An AD7291, at 37.5 °C. The vendor's class does not start without it."""
    temperature = {"raw": "150", "mean_raw": "150", "scale": "250"}
    values = {("input", "temp0", name): text for name, text in temperature.items()}
    for index, volts in enumerate(_SUPPLIES_V):
        values["input", f"voltage{index}", "raw"] = str(round(1000 * volts / _MONITOR_MV))
        values["input", f"voltage{index}", "scale"] = f"{_MONITOR_MV:.9f}"
    return Registers("ad7291", values)
