"""A LibreVNA, through the SCPI server of its GUI."""

import time

from ..model.units import Reals
from .visa import ScpiLink
from .vna_settings import AnalyserSettings

IDENTITY = r"LibreVNA"
_STALE_S = 0.45  # for up to 400 ms after a trigger, FIN? and the trace are the last sweep's
_ERROR_BITS = 0x3C  # of the event status register: query, device, execution and command
_POLL_S = 0.01


class LibreVna:
    """It has no error queue and no switch for its source, which is on only while it sweeps."""

    def __init__(self, link: ScpiLink, settings: AnalyserSettings) -> None:
        self._link, self._settings = link, settings
        self.radiates = False

    def _refused(self) -> bool:
        return bool(int(self._link.query_numbers("*ESR?")[0]) & _ERROR_BITS)

    def _send(self, *commands: str) -> None:
        for command in commands:
            self._link.send(f":{command}")  # a header would else go on from the last line's
            if self._refused():
                raise self._link.fault(f'"{command}" was refused')

    def configure(self) -> None:
        settings = self._settings
        if "not connected" in self._link.query("*IDN?").lower():
            raise self._link.fault("its GUI has no device: check the USB cable, and connect it")
        self._refused()  # what was in the register is not ours
        self.radiates = True
        self._send(
            "DEV:MODE VNA",
            f"VNA:ACQ:IFBW {settings.bandwidth_hz:.0f}",
            f"VNA:ACQ:AVG {settings.averages}",
            f"VNA:STIM:LVL {settings.power_dbm:g}",
        )

    def tune(self, start_hz: float, stop_hz: float, points: int) -> None:
        self.radiates = True  # a new setting starts a sweep
        self._send(f"VNA:FREQ:START {start_hz:.0f}", f"VNA:FREQ:STOP {stop_hz:.0f}")
        self._send(*["VNA:FREQ:ZERO"] * (start_hz == stop_hz), f"VNA:ACQ:POINTS {points}")
        self._link.confirm(":VNA:FREQ:START?", start_hz)
        self._link.confirm(":VNA:FREQ:STOP?", stop_hz)

    def acquire(self, sweep_s: float) -> Reals:
        was_idle, self.radiates = not self.radiates, True
        self._send("VNA:ACQ:SINGLE TRUE")
        fetch = f":VNA:TRAC:DATA? {self._settings.parameter}"
        deadline = time.monotonic() + _STALE_S + self._link.timeout_s + 3 * sweep_s
        begun, slept_s = False, 0.0  # not the clock, so that a transcript replays at any speed
        while time.monotonic() < deadline or slept_s <= _STALE_S + _POLL_S:
            finished = self._link.query(":VNA:ACQ:FIN?").upper() == "TRUE"
            # If it was idle, an unfinished sweep can only be ours, and there is no need to wait.
            begun |= (was_idle and not finished) or slept_s > _STALE_S
            if begun and finished and (trace := self._link.query(fetch)) != "EMPTY":
                self.radiates = False
                return self._parts(fetch, trace)
            time.sleep(_POLL_S)
            slept_s += _POLL_S
        raise self._link.fault("did not finish its sweep: check that its GUI is not paused")

    def _parts(self, fetch: str, trace: str) -> Reals:
        numbers = self._link.numbers(fetch, trace)
        if len(numbers) % 3 or not trace.endswith("]"):
            raise self._link.broken("sent a trace that is cut off")
        if self._refused():
            raise self._link.fault("reported an error during the sweep: see its GUI")
        return numbers.reshape(-1, 3)[:, 1:].ravel()

    def stop(self) -> None:
        self.radiates = False
        self._refused()
        self._link.send(":VNA:ACQ:STOP")
        if self._refused():  # an older GUI can only come to rest after one more sweep
            self._send("VNA:ACQ:SINGLE TRUE")
