"""The one thread that touches the console's bench. The page reads what it publishes."""

import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from ...calibration.acquisition.steps import AngleAndCodes
from ...calibration.data.calibration import Calibration
from ...model.errors import BeamloopError, InstrumentError, collect_notes
from ...model.hardware.reading import Reading
from ...solvers.adaptive.captures import Clipped
from ..beams.radio_capture import calibrate_here
from ..bench.bench import Bench
from .controls import Controls
from .scan_and_track import Activities

_HISTORY = 400
_SAMPLE_S = 0.05  # between points of the history
_STEP_S = {"scan": 0.004, "track": 0.01}  # the least that a step takes, for a virtual bench


class _Stopped(Exception):
    pass


class BenchThread:
    """It works in steps of one reading, so that a stop or a new setting acts at once."""

    def __init__(self, bench: Bench, known: Calibration | None) -> None:
        self._bench = bench
        self._known = known
        self.controls = Controls()
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._is_wanted, self._is_closing = True, False
        self._shown: dict[str, Any] = {"status": "starting", "message": ""}
        self._unsafe_notes: list[str] = []
        self._read_at: float | None = None
        self._history: deque[tuple[float, float | None, float | None]] = deque(maxlen=_HISTORY)
        self.thread = threading.Thread(target=self._run, name="console", daemon=True)

    @property
    def is_calibrated(self) -> bool:
        return self._known is not None

    def stop(self) -> None:
        self._is_wanted = False

    def resume(self) -> None:
        self._is_wanted = True
        self._wake.set()

    def close(self, timeout_s: float) -> None:
        """Let go of the bench. With the page gone, only an error can say that it is not safe."""
        self._is_wanted, self._is_closing = False, True
        self._wake.set()
        self.thread.join(timeout_s)
        if self.thread.is_alive():
            raise InstrumentError(
                "the bench does not answer, and may not be safe: check it by hand"
            )
        if self._unsafe_notes:
            raise InstrumentError("\n".join(self._unsafe_notes))

    def state(self) -> dict[str, Any]:
        now = time.monotonic()
        with self._lock:
            history = [(round(then - now, 2), *values) for then, *values in self._history]
            age_s = None if self._read_at is None else now - self._read_at
            return self._shown | {"history": history, "age_s": age_s}

    def _show(self, **changes: Any) -> None:
        with self._lock:
            self._shown = self._shown | changes

    def _run(self) -> None:
        with collect_notes() as notes:
            self._show(notes=notes)
            while not self._is_closing:
                self._wake.clear()
                if self._is_wanted:
                    self._work()
                else:
                    self._wake.wait(1)

    def _work(self) -> None:
        """It ends only by an error, on which the bench makes itself safe."""
        self._show(status="starting", message="connecting")
        try:
            with self._bench as bench:
                self._unsafe_notes = []
                self._show(instruments=bench.identities, origin=bench.origin)
                try:
                    self._operate(bench)
                except _Stopped:
                    bench.beamformer.apply(bench.table.all_muted)
                    raise
        except _Stopped as stop:
            self._unsafe_notes = unsafe = getattr(stop, "__notes__", [])
            message = " ".join(unsafe) or "every channel is muted, and nothing transmits or moves"
            self._show(status="fault" if unsafe else "stopped", message=message)
        except Exception as error:
            self._is_wanted = False
            self._unsafe_notes = getattr(error, "__notes__", self._unsafe_notes)
            said = str(error) if isinstance(error, BeamloopError) else repr(error)
            said = "the receiver clips in every beam" if isinstance(error, Clipped) else said
            self._show(status="fault", message=" ".join([said, *self._unsafe_notes]))

    def _operate(self, bench: Bench) -> None:
        if bench.limits_deg:
            bench.positioner.move_to(bench.facing_deg)
        if "switch" in bench.settings:
            bench.switch.hold(2 ** len(bench.array) - 1)
        if self._known is None:
            self._show(status="calibrating")
            frequency_hz = getattr(bench.receiver, "frequency_hz", bench.array.frequency_hz)
            self._known = calibrate_here(bench, self._measure, frequency_hz)
        activities = Activities(bench, self._known)
        self._show(status="running", message="")
        while True:
            self._raise_if_stopped()
            began = time.monotonic()
            controls = self.controls
            self._publish(activities.step(controls))
            time.sleep(max(began + _STEP_S[controls.mode] - time.monotonic(), 0))

    def _raise_if_stopped(self) -> None:
        if self._is_closing or not self._is_wanted:
            raise _Stopped

    def _measure(
        self, stage: str, steps: Sequence[AngleAndCodes]
    ) -> Iterator[tuple[float, Reading]]:
        for done, (angle_deg, codes) in enumerate(steps, start=1):
            self._raise_if_stopped()
            self._show(message=f"{stage}: {done} of {len(steps)}. Keep the source still.")
            self._bench.beamformer.apply(codes)
            yield angle_deg, self._bench.receiver.read()

    def _publish(self, changes: dict[str, Any]) -> None:
        now = time.monotonic()
        with self._lock:
            self._shown = self._shown | changes
            self._read_at = now
            if "sinr_db" in changes and not (
                self._history and now < self._history[-1][0] + _SAMPLE_S
            ):
                self._history.append((now, self._shown.get("bearing_deg"), changes["sinr_db"]))
