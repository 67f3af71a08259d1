"""A LibreVNA, through the SCPI server of its GUI."""

import re
import time

import numpy as np

from ...model.errors import InstrumentError, note
from ...model.units import Reals
from ..visa import ScpiLink
from .panel import Panel, Setting, frequency, power
from .settings import AnalyserSettings, Sweep

IDENTITY = r"LibreVNA"
_OLDEST = (1, 6)  # the first GUI with *ESR?, without which a refusal cannot be seen
_TRACE = "BEAMLOOP"  # the user's may be paused, hold their maximum, or be gated
_ERROR_BITS = 0x3C  # of the event status register: query, device, execution and command
_FINISHED = ":VNA:ACQ:FIN?"
_POLL_S = 0.01


class _Gui:
    """It has no error queue: a refusal sets a bit, and a refused query gets no reply.

    A header begins with a colon, for it would else go on from the last line's.
    """

    def __init__(self, link: ScpiLink) -> None:
        self._link = link

    def fault(self, problem: str) -> InstrumentError:
        return self._link.fault(problem)

    def refused(self) -> bool:
        return bool(int(self._link.query_numbers("*ESR?")[0]) & _ERROR_BITS)

    def attempt(self, command: str) -> bool:
        self._link.send(f":{command}")
        return not self.refused()

    def command(self, command: str) -> None:
        if not self.attempt(command):
            raise self.fault(f'"{command}" was refused')

    def query(self, command: str) -> str:
        if (reply := self.ask(command)) is None:
            raise self.fault(f'"{command}" was refused: update its GUI')
        return reply

    def ask(self, query: str) -> str | None:
        reply = self._link.ask_alone(f":{query}")
        if reply is None:
            self.refused()
        return reply


class LibreVna:
    """It has no switch for its source, which is on only while it sweeps."""

    sets_calibration_aside = False  # it cannot

    def __init__(self, link: ScpiLink, settings: AnalyserSettings) -> None:
        self._link = link
        self._settings = settings
        self._gui = _Gui(link)
        self._panel = Panel(self._gui)
        self._sweep: Sweep | None = None
        self.may_radiate = True

    def configure(self) -> None:
        gui, settings = self._gui, self._settings
        self._check_gui()
        self.stop()  # first, for to enter the mode resumes its last sweep
        gui.command("DEV:MODE VNA")
        self.stop()
        self._panel.confirm([Setting("DEV:MODE", "VNA")])
        self._check_calibration()
        bandwidth = f"{settings.bandwidth_hz:.0f}"
        self._panel.set(
            [
                Setting("VNA:ACQ:SINGLE"),
                Setting("VNA:SWEEP", "FREQUENCY"),
                Setting("VNA:SWEEPTYPE", "LIN", is_optional=True),
                Setting("VNA:ACQ:DWELL", "0", is_optional=True),
                Setting("VNA:ACQ:IFBW", bandwidth, name="IF bandwidth", unit="Hz"),
                Setting("VNA:ACQ:AVG", str(settings.averages), name="averaging factor"),
                power("VNA:STIM:LVL", settings.power_dbm),
            ]
        )
        self._take_trace()

    def _check_gui(self) -> None:
        identity = self._link.identify()
        version = re.search(r"\b(\d+)\.(\d+)\.\d+", identity)
        if version and (int(version[1]), int(version[2])) < _OLDEST:
            self.may_radiate = False  # nothing can be asked of it, and nothing was
            raise self._gui.fault(f"its GUI is version {version[0]}: update it to 1.6 or later")
        if "not connected" in identity.lower():
            raise self._gui.fault("its GUI has no device: check the USB cable, and connect it")

    def _check_calibration(self) -> None:
        """No command turns it off, short of deleting it."""
        active = self._gui.query("VNA:CAL:ACTIVE?")
        is_active = not active.upper().startswith("NONE")
        wanted = self._settings.correction
        if wanted is None and is_active:
            note(f"the readings go through the LibreVNA's own calibration, {active}")
        elif wanted is not None and wanted != is_active:
            raise self._gui.fault(
                f'its calibration is "{active}", but [receiver] correction is '
                f"{str(wanted).lower()}: change that, or the calibration in its GUI"
            )

    def _has_trace(self) -> bool:
        """An empty list gets no reply."""
        return _TRACE in (self._gui.ask("VNA:TRAC:LIST?") or "").upper().split(",")

    def _take_trace(self) -> None:
        gui = self._gui
        # A run that was killed has left it. An older GUI cannot delete it.
        if not self._has_trace() or gui.attempt(f"VNA:TRAC:DEL {_TRACE}"):
            gui.command(f"VNA:TRAC:NEW {_TRACE}")
        gui.command(f"VNA:TRAC:PARAM {_TRACE} {self._settings.parameter}")
        gui.command(f"VNA:TRAC:TYPE {_TRACE} OVERWRITE")
        gui.command(f"VNA:TRAC:RESUME {_TRACE}")

    def tune(self, sweep: Sweep) -> None:
        self._sweep = sweep
        self._panel.set(
            [
                frequency("VNA:FREQ:START", round(sweep.start_hz)),
                frequency("VNA:FREQ:STOP", round(sweep.stop_hz)),
                Setting("VNA:ACQ:POINTS", str(sweep.points), name="number of points"),
            ]
        )

    def acquire(self) -> Reals:
        assert self._sweep
        # It runs on for about two points after a sweep, and drops a trigger that comes by then.
        self._halt()
        self.may_radiate = True
        self._gui.command("VNA:ACQ:SINGLE TRUE")  # which at once clears the trace, and FIN?
        fetch = f":VNA:TRAC:DATA? {_TRACE}"
        # It sweeps from both ports, and pauses to change bands.
        allowed_s = self._link.timeout_s + 4 * self._sweep.duration_s(self._settings)
        deadline = time.monotonic() + allowed_s
        while True:
            is_late = time.monotonic() > deadline
            finished = self._link.query(_FINISHED).upper() == "TRUE"
            if finished and (trace := self._link.query(fetch)) != "EMPTY":
                return self._parts(fetch, trace, self._sweep)
            if is_late:
                raise self._gui.fault(
                    f"had not finished its sweep after {allowed_s:.3g} s: look at its GUI"
                )
            time.sleep(_POLL_S)

    def _parts(self, fetch: str, trace: str, sweep: Sweep) -> Reals:
        numbers = self._link.numbers(fetch, trace)
        if len(numbers) % 3 or not trace.endswith("]"):
            raise self._link.broken("sent a trace that is cut off")
        if self._gui.refused():
            raise self._gui.fault("reported an error during the sweep: see its GUI")
        rows = numbers.reshape(-1, 3)
        if not sweep.is_one_frequency and len(rows) == sweep.points:
            self._check_axis(rows[:, 0], sweep)
        return rows[:, 1:].ravel()

    def _check_axis(self, frequencies_hz: Reals, sweep: Sweep) -> None:
        """Version 1.6.0 has no command that ends a logarithmic sweep."""
        wanted_hz, step_hz = np.linspace(sweep.start_hz, sweep.stop_hz, sweep.points, retstep=True)
        if not np.allclose(frequencies_hz, wanted_hz, rtol=1e-5, atol=step_hz / 10):
            raise self._gui.fault("swept unevenly spaced frequencies: turn off Log in its GUI")

    def _halt(self) -> None:
        self._gui.command("VNA:ACQ:STOP")
        self._panel.confirm([Setting("VNA:ACQ:RUN", "FALSE")])

    def stop(self) -> None:
        self._gui.refused()  # what was in the register is not ours
        self._halt()
        self.may_radiate = False

    def put_back(self) -> list[str]:
        """It stays a stopped VNA: its generator and its tracking source would radiate."""
        if self._sweep and self._has_trace():
            self._gui.attempt(f"VNA:TRAC:DEL {_TRACE}")
        return self._panel.put_back()
