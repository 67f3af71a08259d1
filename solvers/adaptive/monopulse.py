"""Following one tone in frequency and in bearing."""

from collections.abc import Sequence

import numpy as np

from ...model.units import Reals, amplitude
from .captures import LOBE, Capture
from .steering import STEP_DEG, Steerer

_FOUND, _KEPT = 60.0, 20.0  # the prominence of a line anywhere, and where one is expected
_FAINTEST = amplitude(-30)  # of the calibration's source; under it lie the receiver's own spurs
_FADED = amplitude(-8)
_MODEL_ERROR = 0.03  # of a channel's output
_ACCELERATION_DEG = 0.015  # rms, in a capture
_MOTION = np.array([[1.0, 1], [0, 1]])
_JOLTS = _ACCELERATION_DEG**2 * np.array([[0.25, 0.5], [0.5, 1]])


class Follower:
    """A Kalman filter of bearing and its rate, fed by monopulse. Its clock counts captures."""

    def __init__(self, steerer: Steerer, frequency_hz: float, angle_deg: float) -> None:
        self._steerer, self.frequency_hz = steerer, frequency_hz
        self._others_hz: Reals = np.zeros(0)
        self.level = 0.0
        """What one element gives from the source."""
        self.misses = 0
        """The captures in a row that should have shown the tone, and did not."""
        self._restart(angle_deg)

    def _restart(self, angle_deg: float) -> None:
        self._state, self._spread = np.array([angle_deg, 0.0]), np.diag([1.0, 0.3**2])

    @property
    def angle_deg(self) -> float:
        return float(self._state[0])

    @property
    def rate_deg(self) -> float:
        """In a capture."""
        return float(self._state[1])

    def coast(self) -> None:
        self._state = _MOTION @ self._state
        self._state[0] = np.clip(self._state[0], *self._steerer.angles_deg[[0, -1]])
        self._spread = _MOTION @ self._spread @ _MOTION.T + _JOLTS

    def follow(self, capture: Capture) -> None:
        """Take in a capture through a beam that is on the source.

        The bearing is the one at which the two channels should have the ratio that they do have.
        For a plain beam, that is monopulse's difference over sum.
        """
        steerer, index = self._steerer, self._tone(capture)
        self.misses += 1
        if index is None:
            return
        here, reach = steerer.index(self.angle_deg), round(0.9 * steerer.beamwidth_deg / STEP_DEG)
        window = slice(max(here - reach, 0), here + reach + 1)
        heard, tone = steerer.heard(capture.weights, steerer.responses[window]), capture.bins[index]
        errors = capture.background(index) + np.diag((_MODEL_ERROR * np.abs(tone)) ** 2)
        blind = heard[:, ::-1] * [1, -1]  # the mix of the channels that cancels each bearing
        variances = np.sum(blind @ errors * blind.conj(), axis=1).real
        costs = np.abs(blind @ tone) ** 2 / (variances + 1e-300)
        best = int(np.clip(costs.argmin(), 1, len(costs) - 2))
        level = float(np.linalg.norm(tone) / np.linalg.norm(heard[best]))
        if level < _FADED * self.level:  # it has left the beam, and is heard through a sidelobe
            return
        self.misses, self.frequency_hz = 0, float(capture.frequencies_hz[index])
        self.level += 0.05 * (level - self.level)
        bend = (costs[best - 1] - 2 * costs[best] + costs[best + 1]) / STEP_DEG**2
        self._correct(float(steerer.angles_deg[window][best]), 1 / max(bend, 1e-3))

    def _correct(self, angle_deg: float, variance: float) -> None:
        surprise, expected = angle_deg - self.angle_deg, self._spread[0, 0] + variance
        if variance < 0.25 and surprise**2 > max(25 * expected, 4):  # it jumped
            self._restart(angle_deg)
            return
        gain = self._spread[0] / max(expected, surprise**2 / 16)
        self._state = self._state + gain * surprise
        self._spread = self._spread - np.outer(gain, self._spread[0])

    def _tone(self, capture: Capture) -> int | None:
        first = capture.index(self.frequency_hz) - LOBE
        if first < 0 or first + 2 * LOBE >= len(capture.bins):
            return None
        near = capture.bins[first : first + 2 * LOBE + 1]
        whitened = np.linalg.solve(capture.background(first + LOBE), near.T).T
        heights = np.sum(near.conj() * whitened, axis=1).real
        return first + int(heights.argmax()) if heights.max() > _KEPT else None

    def acquire(self, scan: Sequence[Capture]) -> bool:
        """Find the tone nearest its last frequency in a scan, and the bearing that fits it best."""
        lines_hz = self._lines(scan)
        if len(self._others_hz):
            apart = np.abs(lines_hz[:, None] - self._others_hz)
            known = apart.min(axis=1) < 2 * LOBE * scan[0].bin_hz
            self._others_hz[apart.argmin(axis=1)[known]] = lines_hz[known]  # they drift too
            lines_hz = lines_hz[~known]
        if not len(lines_hz):
            return False
        self.frequency_hz = float(lines_hz[np.abs(lines_hz - self.frequency_hz).argmin()])
        steerer, agreement, norms = self._steerer, 0.0, 1e-300
        for capture in scan:  # each capture has a phase of its own, and all share one amplitude
            index = capture.index(self.frequency_hz)
            tone, heard = capture.bins[index], steerer.heard(capture.weights, steerer.responses)
            errors = capture.background(index) + (0.1 * steerer.scale) ** 2 * np.eye(len(tone))
            whitened = np.linalg.solve(errors, heard.T).T.conj()
            agreement += np.abs(whitened @ tone)
            norms += np.sum(whitened * heard, axis=1).real
        best = np.argmax(np.square(agreement) / norms)
        self.level, self.misses = float(np.divide(agreement, norms)[best]), 0
        self._restart(float(steerer.angles_deg[best]))
        self.note_others(scan)
        return True

    def note_others(self, scan: Sequence[Capture]) -> None:
        """Remember the other tones, so that none is taken for the source once that is lost."""
        lines_hz = self._lines(scan)
        is_other = np.abs(lines_hz - self.frequency_hz) > LOBE * scan[0].bin_hz
        if not is_other.all():
            self._others_hz = lines_hz[is_other]

    def _lines(self, scan: Sequence[Capture]) -> Reals:
        """The frequencies of the tones that stand out in any capture."""
        found: dict[float, float] = {}
        for capture in scan:
            own = np.sum(np.abs(capture.bins) ** 2, axis=1) * capture.clear()
            least = (_FAINTEST * self._steerer.scale) ** 2 * np.vdot(
                capture.weights, capture.weights
            ).real
            is_peak = (own > np.roll(own, 1)) & (own >= np.roll(own, -1))
            peaks = np.flatnonzero(is_peak & (own > max(least, 1e-5 * own.max())))
            # Noise from an interferer may hide the tone's peak, so its last place is tried too.
            for index in {*peaks[np.argsort(-own[peaks])[:4]], self._tone(capture)} - {None}:
                if own[index] > least and (height := capture.prominence(index)) > _FOUND:
                    frequency_hz = float(capture.frequencies_hz[index])
                    found[frequency_hz] = max(height, found.get(frequency_hz, 0))
        lines_hz: list[float] = []
        for frequency_hz in sorted(found, key=found.__getitem__, reverse=True):
            if all(abs(frequency_hz - other) > LOBE * scan[0].bin_hz for other in lines_hz):
                lines_hz.append(frequency_hz)
        return np.array(lines_hz)
