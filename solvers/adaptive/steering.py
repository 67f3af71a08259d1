"""Beams and nulls in an analogue beamformer's real codes, quickly enough for every capture."""

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import cut
from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Mask, Reals, amplitude

STEP_DEG = 0.1
_REACH_DEG = 80
_SPLIT_LOSS = amplitude(-1.2)  # what nulls in each subarray may cost the beam
_PHASE_CODE_ERROR = 0.02  # of a step between phase codes, relative to the weight; gain's is less
_STRAY = 0.002  # the cost of leaving the ideal weights, against that of missing a null


class Steerer:
    """`members[channel, element]` says which elements each channel of the receiver carries."""

    def __init__(self, array: Array, table: StateTable, members: Mask) -> None:
        angles_deg = np.arange(-_REACH_DEG, _REACH_DEG + STEP_DEG / 2, STEP_DEG)
        if isinstance(array, MeasuredArray):
            angles_deg = angles_deg[array.samples.covers(cut(angles_deg))]
        responses = array.response(cut(angles_deg))
        self.scale = float(np.sqrt(np.mean(np.abs(responses[np.abs(angles_deg).argmin()]) ** 2)))
        """What one element gives from the calibration's source."""
        self.angles_deg, self.responses = angles_deg, responses / self.scale
        self.table, self.members, self._live = table, members, array.live
        self._gains = table.gains.reshape(len(table), -1, table.shape[2])
        self._rows = np.arange(len(table))
        ahead = self.overlap(self.response(0), self.responses)
        self.beamwidth_deg = float(np.sum(ahead[np.abs(angles_deg) < 30] > 0.5) * STEP_DEG)
        low, high = np.sin(np.radians(angles_deg[[0, -1]]))
        count = int(np.ceil((high - low) / np.radians(0.55 * self.beamwidth_deg)))
        self.search_deg: list[float] = np.degrees(np.arcsin(np.linspace(low, high, count))).tolist()
        """Beams about half a beamwidth apart."""

    def index(self, angle_deg: float) -> int:
        steps = round((angle_deg - self.angles_deg[0]) / STEP_DEG)
        return min(max(steps, 0), len(self.angles_deg) - 1)

    def response(self, angle_deg: float) -> Complexes:
        return self.responses[self.index(angle_deg)]

    @staticmethod
    def overlap(one: Complexes, others: Complexes) -> Reals:
        """The share of each other's power that a beam on the one takes in."""
        norms = np.vdot(one, one).real * np.sum(np.abs(others) ** 2, axis=-1)
        return np.abs(others @ one.conj()) ** 2 / np.maximum(norms, 1e-300)

    def heard(self, weights: Complexes, responses: Complexes) -> Complexes:
        """What each channel gives from each of these sources: (sources, channels)."""
        return responses @ (self.members * weights).T

    def beam(self, angle_deg: float, nulls: Complexes, split: bool = False) -> Complexes:
        """The most signal from weights of at most 1 that null these responses, one to a row.

        With `split`, or if it costs little, each subarray has the nulls itself. That keeps the
        monopulse clear, and the receiver from clipping.
        """
        wanted = self.response(angle_deg)
        if not len(nulls):
            return self._live * np.exp(-1j * np.angle(wanted))
        apart = _fullest(wanted, (nulls[:, None] * self.members).reshape(-1, len(wanted)))
        is_cheap = abs(apart @ wanted) > _SPLIT_LOSS * np.abs(wanted).sum()
        return apart if split or is_cheap else _fullest(wanted, nulls)

    def codes(self, weights: Complexes) -> Codes:
        """Each weight rounded alone: first its level, and then its phase."""
        rows, top = self._rows, self.table.shape[1] - 1
        phase = np.real(self._gains[:, top] * weights.conj()[:, None]).argmax(axis=1)
        error = np.abs(np.abs(self._gains[rows, :, phase]) - np.abs(weights)[:, None])
        # The attenuator turns the phase, so it is used only where the gain codes do not reach.
        error[np.abs(weights) > np.abs(self._gains[:, 1, 0]), top + 1 :] = np.inf
        level = error.argmin(axis=1)
        phase = np.abs(np.angle(self._gains[rows, level] * weights.conj()[:, None])).argmin(axis=1)
        attenuator, gain = np.divmod(level, top + 1)
        return Codes(gain, phase, attenuator, np.abs(weights) > 0)

    def nudged(
        self,
        codes: Codes,
        ideal: Complexes,
        nulls: Complexes,
        shifts: Complexes,
        shares: Reals,
        kick: int | None = None,
    ) -> Codes:
        """Nearby codes that change the output of each of `nulls` by its shift, as its share urges.

        Every new phase code brings an unknown error, so few of them are changed. Where gain codes
        alone cannot get there, a `kick` picks a channel and moves its phase by one code, and the
        others make up for it.
        """
        rows, (_, gains, phases) = self._rows[:, None], self.table.shape
        by_gain, by_phase = (steps.ravel() for steps in np.mgrid[-16:17, -5:6])
        gain = np.clip(codes.gain[:, None] + by_gain, 0, gains - 1)
        phase = (codes.phase[:, None] + by_phase) % phases
        options = self.table.gains[rows, codes.attenuator[:, None], gain, phase] * codes.on[:, None]
        own = _STRAY * np.abs(options - ideal[:, None]) ** 2
        own += (_PHASE_CODE_ERROR * np.abs(options)) ** 2 * (by_phase != 0)
        chosen = np.full(len(codes), len(by_gain) // 2)
        missed = -shifts
        if kick is not None:
            sense, channel = divmod(kick % (2 * len(codes)), len(codes))
            before, after = options[channel, chosen[channel] + np.array([0, 2 * sense - 1])]
            chosen[channel] += 2 * sense - 1
            missed = missed + (after - before) * nulls[:, channel]
            own[channel, by_phase == 0] = np.inf
        for _ in range(2 * len(codes)):
            now = (self._rows, chosen)
            after = missed + (options - options[now][:, None])[..., None] * nulls.T[:, None]
            costs = np.abs(after) ** 2 @ shares + own - own[now][:, None]
            channel, option = np.unravel_index(costs.argmin(), costs.shape)
            if costs[channel, option] >= np.abs(missed) ** 2 @ shares - 1e-12:
                break
            chosen[channel], missed = option, after[channel, option]
        now = (self._rows, chosen)
        return Codes(gain[now], phase[now], codes.attenuator, codes.on)


def _fullest(wanted: Complexes, nulls: Complexes) -> Complexes:
    """The dual problem is the least Σ|a − Nλ|, which reweighted least squares solves."""
    scales, weights = np.ones(len(wanted)), wanted.conj()
    for _ in range(15):
        gram = (nulls.conj() / scales) @ nulls.T + 1e-9 * np.eye(len(nulls))
        left = wanted - np.linalg.solve(gram, nulls.conj() @ (wanted / scales)) @ nulls
        weights, scales = left.conj() / scales, np.abs(left) + 0.01 * np.abs(wanted).max()
    return weights / (np.abs(weights).max() or 1)
