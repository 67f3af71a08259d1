"""What the console's clients may see and do. One of them is in control at a time."""

import threading
import time
from pathlib import Path
from typing import Any

from ...drivers.emulators.virtual import Scene
from ...drivers.sdr.receiver import SdrSettings
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.support.toml_tables import unknown
from ..beams.radio_capture import can_track, check_tracking
from ..bench.bench import Bench
from ..engine.calibration_identity import load_calibration
from .bench_thread import BenchThread
from .controls import PRESETS, Controls, Move
from .weights import modulation_of

LEASE_S = 3.0
"""A client that has been silent for so long is no longer in control."""
_ACTIONS = ("controls", "preset", "move", "stop", "resume")


class NotInControl(Exception):
    pass


class Clients:
    def __init__(self, bench: Bench, calibration: str | Path | None) -> None:
        for role in ("beamformer", "receiver"):
            bench.require(role)
        if not isinstance(bench.array, ModelArray):
            raise InputError(f"{bench.path}: the console needs an [array] with positions")
        self._bench = bench
        self._model = bench.array
        radio = bench.settings["receiver"]
        self.thread = BenchThread(
            bench, load_calibration(calibration, bench) if calibration else None
        )
        self._scene = Scene(bench._setup) if radio.is_virtual and can_track(bench) else None
        self._about = {
            "bench": bench.path.stem,
            "can_track": can_track(bench),
            "has_spectrum": isinstance(radio, SdrSettings),
            "presets": {
                name: preset["lesson"]
                for name, preset in PRESETS.items()
                if can_track(bench) or preset["controls"]["mode"] == "scan"
            },
        }
        self._lock = threading.Lock()
        self._holder = None
        self._heard_at = 0.0
        self._preset: str | None = None

    def _holds(self, client: str) -> bool:
        with self._lock:
            now = time.monotonic()
            if self._holder in (None, client) or now > self._heard_at + LEASE_S:
                self._holder, self._heard_at = client, now
            return self._holder == client

    def state(self, client: str) -> dict[str, Any]:
        own = {"in_control": self._holds(client), "preset": self._preset}
        own |= {"controls": dict(self.thread.controls)}
        own |= {"sources": self._scene.sources() if self._scene else []}
        return self._about | self.thread.state() | own

    def modulation(self) -> dict[str, Any]:
        return modulation_of(self._model, self.thread.controls)

    def act(self, client: str, action: str, request: Any) -> None:
        """Anyone who is let in may stop the bench."""
        if action not in _ACTIONS:
            raise InputError(unknown("action", action, _ACTIONS))
        if not isinstance(request, dict):
            raise InputError("a request is a JSON object")
        if action == "stop":
            self.thread.stop()
        elif not self._holds(client):
            raise NotInControl("another window is in control: close it first")
        elif action == "resume":
            self.thread.resume()
        elif action == "controls":
            self._set(request)
        elif action == "preset":
            self._apply_preset(str(request.get("name")))
        else:
            self._move(Move.parse(request))

    def _set(self, changes: dict[str, Any]) -> None:
        with self._lock:
            controls = Controls.parse(dict(self.thread.controls) | changes)
            if controls.mode == "track":
                check_tracking(self._bench)
            self.thread.controls = controls

    def _apply_preset(self, name: str) -> None:
        if name not in PRESETS:
            raise InputError(unknown("preset", name, PRESETS))
        self._set(PRESETS[name]["controls"])
        self._preset = name
        if self._scene and self.thread.is_calibrated:
            self._scene.move(1, on=PRESETS[name]["interferer"])

    def _move(self, move: Move) -> None:
        if self._scene is None:
            raise InputError("only the sources of a virtual Phaser can be moved from here")
        if not self.thread.is_calibrated:
            raise InputError("the source has to stand still until the calibration is done")
        self._scene.move(move.source, move.angle_deg, move.on)
