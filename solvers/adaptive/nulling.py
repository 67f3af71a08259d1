"""Nulls from an analogue beamformer, which gives no samples of single elements.

A scan gives the interferers' bearings, and so a first null, as deep as the calibration is good.
It is then trimmed by perturbation: a few codes are nudged, the change in power tells what is left
of each interferer, and the codes are moved to cancel just that.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.hardware.codes import Codes
from ...model.units import Complexes, amplitude
from .captures import Capture, CapturePlan, Clipped
from .interferers import Interferer, find_interferers
from .monopulse import Follower
from .steering import Steerer

_MOST = 3
_GOAL, _ENOUGH = 10 ** (-40 / 10), 10 ** (-28 / 10)  # of the interference in a plain beam
_ROUNDS, _PATIENCE = 14, 4
_IN_BEAM = 0.7  # the overlap beyond which a null would take the signal with it
_SAME = 0.95  # and beyond which two interferers are one
_REVIEW = 150  # captures between two through the plain beam
_RETRIM = 20  # captures between tries at a null that is short of the goal
_FINEST = 0.012  # of a nudge: about one gain code of one element
_QUIETEST = amplitude(-36)


@dataclass(frozen=True, eq=False)
class _Beam:
    """The codes in use, and the interference that they let through, as if at full level."""

    aim_deg: float
    ideal: Complexes
    level: float
    codes: Codes
    power: float = np.inf


class Nuller:
    """It keeps a beam on the follower's bearing. Its plans set `activity` as they go."""

    def __init__(self, steerer: Steerer, follower: Follower) -> None:
        self._steerer, self._follower = steerer, follower
        self.enabled, self.activity, self.captures = True, "tracking", 0
        self.interferers: list[Interferer] = []
        self._noise, self._plain, self._level, self._review_at = 0.0, 0.0, 1.0, 0
        self._beam: _Beam | None = None
        self._random = np.random.default_rng(0)

    @property
    def suppression(self) -> float | None:
        """The interference in a plain beam over that in the nulled one, as far as noise shows."""
        beam = self._beam
        return self._plain / beam.power if beam and beam.power < np.inf else None

    def measure_noise(self) -> CapturePlan[None]:
        capture = yield from self._sound(np.zeros(len(self._steerer.table), complex))
        self._noise = float(capture.rest(self._follower.frequency_hz).sum().real)

    def _unwanted(self, capture: Capture, level: float) -> float:
        power = capture.rest(self._follower.frequency_hz).sum().real
        return max(power - self._noise, 0.05 * self._noise, 1e-30) / level**2

    def _sound(self, weights: Complexes) -> CapturePlan[Capture]:
        """A capture through these weights, turned down until the receiver does not clip."""
        while True:
            try:
                return (yield self._steerer.codes(self._level * weights))
            except Clipped:
                self._level = _halved(self._level)

    def _nulls(self, angle_deg: float) -> list[Interferer]:
        wanted = self._steerer.response(angle_deg)
        overlap = self._steerer.overlap
        return [one for one in self.interferers if overlap(wanted, one.response) < _IN_BEAM]

    def _weights(self, angle_deg: float, split: bool = False) -> Complexes:
        nulls = np.array([one.response for one in self._nulls(angle_deg)])
        return self._steerer.beam(angle_deg, nulls, split)

    def scan(self, activity: str) -> CapturePlan[list[Capture]]:
        """Beams over the whole range, each with nulls on the known interferers."""
        self.activity, captures = activity, []
        for angle_deg in self._steerer.search_deg:
            captures.append((yield from self._sound(self._weights(angle_deg))))
        self._level = 1.0
        return captures

    def learn(self, scan: list[Capture], most: int = _MOST) -> None:
        """Add the interferers that a scan shows, if it shows more than noise."""
        tone_hz, noise = self._follower.frequency_hz, self._noise / len(self._steerer.members)
        if self.enabled and max(self._unwanted(capture, 1) for capture in scan) > 3 * self._noise:
            most = min(most, _MOST - len(self.interferers))
            for new in find_interferers(self._steerer, scan, tone_hz, noise, most):
                overlaps = (
                    self._steerer.overlap(new.response, o.response) for o in self.interferers
                )
                if max(overlaps, default=0) < _SAME:
                    self.interferers.append(new)

    def forget(self) -> None:
        self.interferers, self._beam, self._review_at = [], None, 0

    def tend(self) -> CapturePlan[None]:
        """One capture through the beam, and whatever that shows to be needed."""
        beam, follower = self._beam, self._follower
        if not (self.enabled and beam):
            self.interferers, self._beam = [], None
            self._review_at *= self.enabled
            if (yield from self._is_jammed()) and self.captures >= self._review_at:
                yield from self._acquire()
        elif self.captures >= self._review_at:
            self._review_at = self.captures + _REVIEW
            if not (yield from self._is_jammed()):
                self.forget()
            elif not self._is_deep(_ENOUGH):
                yield from self._acquire()
        elif abs(follower.angle_deg - beam.aim_deg) > 0.18 * self._steerer.beamwidth_deg:
            was_deep = self._is_deep(_ENOUGH)
            yield from self._settle()
            if was_deep and not self._is_deep(_ENOUGH) and self._nulls(follower.angle_deg):
                yield from self._acquire()
        else:
            yield from self._hold(beam)

    def _hold(self, beam: _Beam) -> CapturePlan[None]:
        self.activity = "tracking"
        try:
            power = self._unwanted((yield beam.codes), beam.level)
            if power < 3 * max(beam.power, _GOAL * self._plain, self._noise / beam.level**2):
                self._beam = replace(beam, power=0.9 * beam.power + 0.1 * power)
                if self.captures % _RETRIM == 0 and not self._is_deep(4 * _GOAL):
                    yield from self._trim()
                return
            if power < 0.1 * self._plain:  # an interferer has moved a little
                self._beam = replace(beam, power=power)
                yield from self._trim()
                if self._is_deep(_ENOUGH):
                    return
        except Clipped:
            pass
        if (yield from self._is_jammed()):
            yield from self._acquire()

    def _is_jammed(self) -> CapturePlan[bool]:
        """Capture through a plain beam."""
        self.activity, follower = "nulling" if self._beam else "tracking", self._follower
        if self.captures % _REVIEW == 0:
            self._level = 1.0
        aim_deg = follower.angle_deg + follower.rate_deg
        capture = yield from self._sound(self._steerer.beam(aim_deg, np.zeros(0)))
        self._plain = self._unwanted(capture, self._level)
        # The source's own skirts, and the receiver's spurs, are nothing to null.
        own = 3e-4 * capture.tone_power(follower.frequency_hz)
        return self.enabled and self._plain * self._level**2 > max(3 * self._noise, own)

    def _is_deep(self, share: float) -> bool:
        beam = self._beam
        floor = 3 * (share / _ENOUGH) ** 2 + 0.08  # of the noise, which hides what is under it
        return bool(beam and beam.power < max(share * self._plain, floor * self._noise))

    def _acquire(self) -> CapturePlan[None]:
        """Find the interferers afresh. While a null will not deepen, look behind it for more."""
        self.forget()
        scan = yield from self.scan("locating")
        self._follower.note_others(scan)
        self.learn(scan)
        yield from self._settle()
        while (beam := self._beam) and not self._is_deep(_ENOUGH):
            known = list(self.interferers)
            if not len(self._nulls(beam.aim_deg)) == len(known) < _MOST:
                break
            self.learn((yield from self.scan("locating")), most=1)
            if len(self.interferers) == len(known):
                break
            yield from self._settle()
            if not (self._beam and self._beam.power < beam.power / 2):
                self.interferers, self._beam = known, beam
                break
        self._review_at = self.captures + _REVIEW

    def _settle(self) -> CapturePlan[None]:
        """Aim a little ahead of the source, null by the model, and trim."""
        follower, reach_deg = self._follower, 0.12 * self._steerer.beamwidth_deg
        lead_deg = float(np.clip(12 * follower.rate_deg, -reach_deg, reach_deg))
        aim_deg, level, split = follower.angle_deg + lead_deg, 1.0, False
        self.activity, self._beam = "nulling", None
        while self.interferers and not (yield from self._try(aim_deg, level, split)):
            # An interferer that cancels only in the sum can still overload each channel.
            level, split = _halved(level) if split else level, True
        while (beam := self._beam) and beam.level < 1:  # now that the null is deep, turn up again
            if not (yield from self._try(aim_deg, 2 * beam.level, split)):
                self._beam = beam
                break

    def _try(self, aim_deg: float, level: float, split: bool) -> CapturePlan[bool]:
        """Set a beam and trim it. False if it clips."""
        ideal = level * self._weights(aim_deg, split)
        self._beam = beam = _Beam(aim_deg, ideal, level, self._steerer.codes(ideal))
        try:
            self._beam = replace(beam, power=self._unwanted((yield beam.codes), level))
            yield from self._trim()
        except Clipped:
            return False
        return True

    def _trim(self) -> CapturePlan[None]:
        self.activity, failures = "nulling", 0
        for _ in range(_ROUNDS):
            assert self._beam
            nulls = self._nulls(self._beam.aim_deg)
            if self._is_deep(_GOAL) or failures == _PATIENCE or not nulls:
                return
            tried = yield from self._round(self._beam, nulls, stuck=failures > 0)
            failures = 0 if tried.power < 0.7 * self._beam.power else failures + 1
            if tried.power < 1.3 * self._beam.power:  # a near tie moves on, to fresh codes
                self._beam = tried

    def _round(self, beam: _Beam, nulls: list[Interferer], stuck: bool) -> CapturePlan[_Beam]:
        """With r left of each interferer and d added, the power is Σ p |r + d|²: linear in r."""
        steerer = self._steerer
        responses, powers = (
            np.array([getattr(n, k) for n in nulls]) for k in ("response", "power")
        )
        shares, weights = powers / powers.max(), steerer.table.weights(beam.codes)
        sizes = beam.level * np.clip(np.sqrt(beam.power / powers), _FINEST, 0.4)
        turns = np.exp(2j * np.pi * (np.arange(3) / 3 + self.captures * 0.382))
        shifts, readings = [np.zeros(len(nulls))], [beam.power * beam.level**2]
        tried = []
        for wanted in np.kron(np.diag(sizes), turns[:, None]):
            codes = steerer.nudged(beam.codes, weights, responses, wanted, np.sqrt(shares))
            shifts.append(responses @ (steerer.table.weights(codes) - weights))
            readings.append(self._unwanted((yield codes), 1))
            tried.append(replace(beam, codes=codes, power=readings[-1] / beam.level**2))
        d, read = np.array(shifts, complex), np.array(readings)
        rows = np.column_stack([np.ones(len(d)), 2 * powers * np.real(d), 2 * powers * np.imag(d)])
        trust = 1 / (read + read[0])
        fit = np.linalg.lstsq(rows * trust[:, None], (read - np.abs(d) ** 2 @ powers) * trust)[0]
        left = fit[1 : 1 + len(nulls)] + 1j * fit[1 + len(nulls) :]
        left *= min(1, np.sqrt(1.2 * read[0] / (np.abs(left) ** 2 @ powers + 1e-300)))
        for one, value in zip(nulls, left, strict=True):  # so that the next beam starts deeper
            change = (value - weights @ one.response) * weights.conj() / np.vdot(weights, weights)
            index = self.interferers.index(one)
            self.interferers[index] = replace(one, response=one.response + change)
        kick = int(self._random.integers(2**16)) if stuck else None
        codes = steerer.nudged(beam.codes, beam.ideal, responses, -left, shares, kick)
        power = self._unwanted((yield codes), beam.level)
        return min([replace(beam, codes=codes, power=power), *tried], key=lambda one: one.power)


def _halved(level: float) -> float:
    if level < _QUIETEST:
        raise Clipped
    return level / 2
