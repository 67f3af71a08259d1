"""What the console does with a bench: scanning the beam that is set, and tracking."""

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np

from ...calibration.acquisition.electronic_scan import TURNS, Steering
from ...calibration.data.calibration import Calibration
from ...drivers.protocols import Overload, Sampler
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.plots.chart import numbers
from ...model.units import Complexes, amplitude, db
from ...solvers.adaptive.captures import Capture
from ...solvers.adaptive.monopulse import Follower
from ...solvers.adaptive.tracker import Fix, Tracker
from ...solvers.codes import round_codes
from ..beams.radio_capture import can_track, capture, expected_hz, steerer_of
from ..bench.bench import Bench
from .controls import Controls
from .weights import array_factor_db, weights_of

_SCAN_DEG = np.arange(-90, 91, 2.0)
_STEPS_A_SPECTRUM = 8  # scan steps to each capture through the beam itself
_MOVED_DEG = 1  # half a step of the scan: after such a move of the source, old passes are dropped
_SPECTRUM_POINTS = 256
_CLIPS = "the receiver clips: turn the beam away from the strongest source"

Changes = dict[str, Any]
"""To what the page shows."""


class Activities:
    """Each activity is a generator that takes one reading between its yields."""

    def __init__(self, bench: Bench, known: Calibration) -> None:
        model = known.tuned(bench.array)
        assert isinstance(model, ModelArray)
        self._bench = bench
        self._known = known
        self._model = model
        self._is_radio = isinstance(bench.receiver, Sampler)
        self._tone_hz = expected_hz(bench, known) if self._is_radio else 0.0
        self._steerer = steerer_of(bench, known) if can_track(bench) else None
        self._source_deg = bench.facing_deg
        self._source_level = 1.0
        source = cut(self._source_deg)
        nominal = model.response(source)[0]
        self._gains = (
            known.response(model, source) / np.where(nominal == 0, 1, nominal) * ~known.dead
        )
        self._usual = float(np.abs(self._gains[~known.dead]).mean())
        self._tables = {True: known.table, False: bench.table}
        self._steerings = {
            on: Steering(model, table, source, nominal) for on, table in self._tables.items()
        }
        self._controls = Controls()
        self._setting = None
        self._steps: Iterator[Changes] = iter(())
        self._measured: list[tuple[float, float]] = []

    def step(self, controls: Controls) -> Changes:
        self._controls = controls
        tracks = controls.mode == "track" and self._steerer is not None
        setting = "track" if tracks else controls.model_copy(update={"pulses": "together"})
        if setting != self._setting:
            self._setting = setting
            self._steps = self._track() if tracks else self._scan(controls)
        return next(self._steps)

    def _capture(self, codes: Codes) -> Capture | None:
        return capture(self._bench, self._known.table, codes, self._tone_hz)

    def _of_beam(self, weights: Complexes) -> Changes:
        """`weights` are as they reach the sum, with the channels' known errors."""
        shown = np.where(weights == 0, np.nan, weights)
        return {
            "predicted_db": numbers(array_factor_db(self._model, weights), 1),
            "gain_db": numbers(20 * np.log10(np.abs(shown)), 1),
            "phase_deg": numbers(np.angle(shown, deg=True), 0),
        }

    def _as_trimmed(self, codes: Codes, fix: Fix) -> Complexes:
        """Trimming makes up for what the model lacks, so the nulls are drawn as deep as read."""
        weights = self._known.table.weights(codes) * self._gains / self._usual
        if fix.nulls_deg and fix.suppression_db:
            nulls = self._model.response(cut(fix.nulls_deg))
            left = np.linalg.lstsq(nulls, nulls @ weights)[0]
            weights -= (1 - amplitude(-max(fix.suppression_db, 0))) * left
        return weights

    def _of_capture(self, seen: Capture | None) -> Changes:
        if seen is None:
            return {"message": _CLIPS}
        power = np.abs(seen.bins.sum(axis=1))
        power[~seen.clear()] = np.median(power)  # the receiver's own spike, at its centre
        points = min(_SPECTRUM_POINTS, len(power))
        peaks = np.maximum.reduceat(power, np.arange(points) * len(power) // points)
        ends_mhz = (seen.frequencies_hz[[0, -1]] - self._tone_hz) / 1e6
        sinr = seen.tone_power(self._tone_hz) / seen.rest(self._tone_hz).sum().real
        return {
            "spectrum": {"ends_mhz": numbers(ends_mhz), "levels_db": numbers(db(peaks), 1)},
            "tone_hz": self._tone_hz,
            "sinr_db": round(float(db(sinr)) / 2, 1),
            "message": "",
        }

    def _track(self) -> Iterator[Changes]:
        assert self._steerer
        tracker = Tracker(self._steerer, self._tone_hz)
        yield {"measured": [], "earlier": []}
        while True:
            codes = tracker.codes
            tracker.nulling = self._controls.nulling
            fix = tracker.update(seen := self._capture(codes))
            self._tone_hz = tracker.frequency_hz
            changes = {"activity": fix.activity, "bearing_deg": fix.bearing_deg}
            changes |= {"nulls_deg": fix.nulls_deg, "suppression_db": fix.suppression_db}
            if fix.sinr_db is not None or fix.activity == "searching":
                changes |= self._of_beam(self._as_trimmed(codes, fix)) | self._of_capture(seen)
            yield changes

    def _scan(self, controls: Controls) -> Iterator[Changes]:
        """Pass after pass, each under another common phase, of which the last few are averaged."""
        table = self._tables[controls.calibrated]
        gains = self._gains / self._usual if controls.calibrated else np.ones(len(table))
        wanted = weights_of(self._model, controls) / np.where(gains == 0, np.inf, gains)
        beam = round_codes(Excitation(wanted), table) if wanted.any() else table.nearest(wanted)
        passes: dict[float, deque[float]] = defaultdict(lambda: deque(maxlen=len(TURNS)))
        changes = self._of_beam(table.weights(beam) * gains)
        nulls_deg = [controls.null_deg] if controls.null else []
        changes |= {"activity": "scanning", "nulls_deg": nulls_deg}
        changes |= {"measured": [], "earlier": self._measured, "suppression_db": None}
        yield changes
        for turn in cycle(TURNS):
            before_deg = self._source_deg
            yield from self._locate()
            if abs(self._source_deg - before_deg) > _MOVED_DEG:
                passes.clear()
            source = cut(self._source_deg)
            nominal = self._model.response(source)[0]
            steering = self._steerings[controls.calibrated].towards(source, nominal * gains)
            full = self._usual * self._source_level * np.abs(nominal).sum() * steering.scale(beam)
            for step, angle_deg in enumerate(_SCAN_DEG.tolist()):
                if step % _STEPS_A_SPECTRUM == 0 and self._is_radio:
                    yield self._of_capture(self._capture(beam))
                (codes,) = steering.codes(beam, cut(angle_deg), [turn])
                if (level := self._level(codes)) is not None:
                    passes[angle_deg].append(level / full)
                self._measured = [(a, round(float(db(np.mean(v))), 1)) for a, v in passes.items()]
                yield {"measured": self._measured}
            yield {"earlier": []}

    def _level(self, codes: Codes) -> float | None:
        if self._steerer:
            seen = self._capture(codes)
            return seen.tone_power(self._tone_hz) ** 0.5 if seen else None
        self._bench.beamformer.apply(codes)
        try:
            reading = self._bench.receiver.read()
        except Overload:
            return None
        self._tone_hz = getattr(self._bench.receiver, "frequency_hz", 0.0)
        return abs(reading.value)

    def _locate(self) -> Iterator[Changes]:
        """An electronic scan has to know where the source is. Two subarrays can tell."""
        if not (steerer := self._steerer):
            return
        captures = []
        follower = Follower(steerer, self._tone_hz, self._source_deg)
        for angle_deg in steerer.search_deg:
            captures.append(
                self._capture(steerer.codes(0.5 * steerer.beam(angle_deg, np.zeros(0))))
            )
            yield {}
        if (scan := [seen for seen in captures if seen]) and follower.acquire(scan):
            self._tone_hz = follower.frequency_hz
            self._source_deg = follower.angle_deg
            self._source_level = follower.level / steerer.scale
            yield {"bearing_deg": self._source_deg}
        else:
            yield {"bearing_deg": None}
