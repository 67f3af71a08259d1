"""An analyser that speaks standard SCPI, driven by its family's table."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ...model.errors import InstrumentError, note
from ...model.units import Reals
from ..protocols import LinkError
from ..visa import ScpiLink
from .dialects import CORRECTION, SWEEP_TIME, Dialect
from .panel import Panel, Setting, agrees, frequency, power
from .settings import AnalyserSettings, Sweep

_INIT_IGNORED = "-213"  # it was armed already
_BANDWIDTH_STEP = 2.5  # the widest ratio in the series 1, 2, 5, to which a bandwidth is rounded


class ScpiAnalyser:
    """It borrows channel 1, and holds the others."""

    def __init__(self, link: ScpiLink, dialect: Dialect, settings: AnalyserSettings) -> None:
        self._link = link
        self._dialect = dialect
        self._settings = settings
        self._panel = Panel(link)
        self._power = power("SOUR1:POW", settings.power_dbm)
        self._trace = dialect.traces.own.format(parameter=settings.parameter)
        self._users_trace: str | None = None
        self._ports = 2
        self._sweep_s = 0.0
        self._is_on = False
        self.may_radiate = True

    def _filled(self, templates: Iterable[str], **values: int) -> list[Setting]:
        return [Setting.parse(one.format(**dict(self._settings), **values)) for one in templates]

    def _numbers(self, query: str) -> list[int]:
        """The whole numbers among the items of a reply, such as '1,Ch1,2,Ch2'."""
        items = re.split(r"""[,'"]""", self._link.ask(query) or "")
        return [int(item) for item in items if re.fullmatch(r" *\+?\d+ *", item)]

    def configure(self) -> None:
        dialect = self._dialect
        self._link.errors()  # what was in the queue is not ours
        self.stop()
        self._take_trace()
        self._ports = max(self._numbers(dialect.ports), default=2)
        self._panel.set([*self._holds(), *self._setup()])
        if dialect.abort:
            self._link.send(dialect.abort)  # a channel may still wait for its last trigger
            self._link.errors()
        self._set_bandwidth()
        if unread := self._panel.unread:
            note(f"the VNA does not tell its {', '.join(unread)}, which will not be put back")

    @property
    def sets_calibration_aside(self) -> bool:
        return self._settings.correction is None and self._panel.found_on(CORRECTION)

    def _take_trace(self) -> None:
        link, traces = self._link, self._dialect.traces
        if self._users_trace is None:
            self._users_trace = (link.ask(traces.selected) or "").strip("+'\"")
        if traces.define:
            define = traces.define.format(trace=self._trace, parameter=self._settings.parameter)
            if self._delete_trace():  # a run that was killed has left it, for anyone to change
                link.command(define)
            else:
                link.send(define)
                link.errors()  # it may be there already; if not, it cannot be selected
        link.command(traces.select.format(trace=self._trace))

    def _delete_trace(self) -> bool:
        """Returns whether it is known to be gone, which needs a list of the traces."""
        traces = self._dialect.traces
        catalogue = self._link.ask(traces.catalogue)
        if catalogue is None:
            return False
        if self._trace.upper() in catalogue.strip("'\"").upper().split(","):
            self._link.command(traces.delete.format(trace=self._trace))
        return True

    def _holds(self) -> list[Setting]:
        dialect = self._dialect
        channels = self._numbers(dialect.channels)
        if dialect.counts_channels:
            channels = range(1, max(channels, default=1) + 1)
        return [Setting.parse(dialect.hold.format(channel=n)) for n in sorted({1, *channels})]

    def _setup(self) -> list[Setting]:
        """All that a reading depends on. `tune` gives the sweep's own values."""
        dialect, settings = self._dialect, self._settings
        chosen = self._filled(dialect.triggering)
        if settings.correction:
            chosen += self._filled([f"~{CORRECTION}"])
        else:
            chosen += self._filled([f"~{CORRECTION} OFF", *dialect.corrections])
        for port in range(1, self._ports + 1):
            chosen += self._filled(dialect.each_port, port=port)
        chosen += [*self._filled(dialect.setup), Setting(self._power.header)]
        if settings.averages > 1:
            chosen += self._filled(["SENS1:AVER ON", *dialect.averaging])
            chosen += [Setting("SENS1:AVER:COUN", str(settings.averages), name="averaging factor")]
        else:
            chosen += self._filled(["SENS1:AVER OFF"])
        sweep = ["~SENS1:SWE:TYPE", "SENS1:SWE:POIN", "SENS1:FREQ:STAR", "SENS1:FREQ:STOP"]
        return chosen + self._filled([*sweep, "SENS1:FREQ:CW"] if dialect.cw_type else sweep)

    def _set_bandwidth(self) -> None:
        wanted_hz = self._settings.bandwidth_hz
        setting = Setting("SENS1:BAND", repr(wanted_hz), name="IF bandwidth", unit="Hz")
        self._panel.set([replace(setting, value="")])
        self._link.command(f"{setting.header} {setting.value}")
        held_hz = self._link.query_numbers(f"{setting.header}?")[0]
        if not 1 / _BANDWIDTH_STEP < held_hz / wanted_hz < _BANDWIDTH_STEP:
            raise self._link.fault(setting.complaint(str(held_hz)))
        if not agrees(setting.value, str(held_hz)):
            note(f"the VNA's nearest IF bandwidth to {wanted_hz:g} Hz is {held_hz:g} Hz")

    def tune(self, sweep: Sweep) -> None:
        cw_type = self._dialect.cw_type
        if cw_type and sweep.is_one_frequency:
            chosen = [
                frequency("SENS1:FREQ:CW", sweep.start_hz),
                Setting("SENS1:SWE:TYPE", cw_type),
            ]
        else:
            chosen = [
                frequency("SENS1:FREQ:STAR", sweep.start_hz),
                frequency("SENS1:FREQ:STOP", sweep.stop_hz),
                Setting("SENS1:SWE:TYPE", "LIN", is_optional=not cw_type),
            ]
        points = Setting("SENS1:SWE:POIN", str(sweep.points), name="number of points")
        self._panel.set([*chosen, points, self._power])  # the power's range depends on the band
        if self._settings.correction:
            self._turn_correction_on()
        self._sweep_s = sweep.duration_s(self._settings)
        if self._panel.has(SWEEP_TIME):
            own_s = self._link.query_numbers(f"{SWEEP_TIME}?")[0]
            self._sweep_s = max(self._sweep_s, self._settings.averages * own_s)

    def _turn_correction_on(self) -> None:
        """It turns itself off for a sweep that its calibration does not cover."""
        try:
            self._panel.set([Setting(CORRECTION, "ON")])
        except LinkError:
            raise
        except InstrumentError:
            raise self._link.fault(
                "has no calibration in channel 1 that covers this sweep: calibrate it, "
                "or remove [receiver] correction"
            ) from None

    def acquire(self) -> Reals:
        dialect, link = self._dialect, self._link
        if not self._is_on:
            if self.sets_calibration_aside:
                note(
                    "the VNA's own calibration is off while beamloop reads it: "
                    "to use it, set [receiver] correction = true"
                )
            self.may_radiate = True
            self._switch_source("ON")
            self._is_on = True
        trigger = dialect.trigger
        if self._settings.averages > 1:
            trigger = f"SENS1:AVER:CLE;:{dialect.trigger_averaged}"
        # The user's traces or calibration may make it sweep from every port. Allow twice that.
        done = link.query(f"{trigger};*OPC?", longer_s=2 * self._ports * self._sweep_s)
        if done.lstrip("+") != "1":
            raise link.broken(f'answered "{done[:40]}" instead of finishing the sweep')
        data = (link.query_floats if dialect.is_binary else link.query_numbers)(dialect.fetch)
        if errors := [error for error in link.errors() if not error.startswith(_INIT_IGNORED)]:
            raise link.fault(f"reported {'; '.join(errors)}")
        return data

    def _switch_source(self, position: str) -> None:
        self._link.command(f"{self._dialect.source} {position}")
        self._panel.confirm([Setting(self._dialect.source, position)])

    def stop(self) -> None:
        self._is_on = False
        self._switch_source("OFF")
        self.may_radiate = False

    def put_back(self) -> list[str]:
        traces = self._dialect.traces
        left = self._panel.put_back()
        if traces.define:
            self._delete_trace()
        if self._users_trace and self._users_trace != self._trace:
            self._link.command(traces.select.format(trace=self._users_trace))
        return left
