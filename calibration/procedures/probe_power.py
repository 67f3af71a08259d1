"""Reading single channels and element patterns with a radio, which has no phase reference.

Another element stands in for the reference. On a radio of two channels it is heard apart, on the
other one. On a radio of one, the two interfere, and three powers give one complex value.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ...model.directions import cut
from ...model.errors import ReadingsError
from ...model.hardware.codes import Codes, StateTable
from ...model.units import Complexes, Integers, Mask, Reals
from ..acquisition.quick_states import power, power_turns
from ..acquisition.state_reader import StateReader
from ..acquisition.steps import ReadingCounter, Readings
from ..data.calibration import Calibration
from ..data.channel_samples import ChannelSamples
from .probe_coherent import CoherentProber, Signals
from .quick import calibrate_channels, fit_readings


class RadioProber(CoherentProber):
    _quick: Calibration | None = None

    def probe_cost(self, states: int) -> int:
        count = len(self._nominal)
        return count * (states + 1) * (1 if self._reception.subarrays else 3) + 4

    @property
    def scan_cost(self) -> int:
        stops = 1 + self._plan.can_scan * len(self._plan.stops_deg)
        return stops * len(power_turns(len(self._nominal)))

    def adopt(self, stored: Calibration) -> None:
        self._quick = stored

    def probe(
        self, sweeps: ReadingCounter, stage: str, channel: Integers, state: Integers
    ) -> Signals:
        angle_deg, count = self._plan.anchor_deg, len(self._nominal)
        known = self._quick = self._quick or calibrate_channels(
            sweeps, self._model, self._nominal, angle_deg=angle_deg, reception=self._reception
        )
        levels = np.abs(known.response(self._model, cut(angle_deg))) * ~known.dead
        if np.count_nonzero(levels) < 2:
            raise ReadingsError("receiver: with one live element a radio has no phase reference")
        members = self._reception.members(count)
        strangers = ~(members.T @ members) * levels
        rows = np.full((len(state), count), StateTable.MUTED)
        rows[np.arange(len(state)), channel] = state
        if strangers.any(axis=1).all():
            signals = self._apart(sweeps, stage, rows, strangers.argmax(axis=1)[channel])
            if signals:
                return signals
        partners = np.argmax(~np.eye(count, dtype=bool) * levels, axis=1)[channel]
        return self._interfering(sweeps, stage, rows, partners, known.reversed)

    def _reader(
        self, sweeps: ReadingCounter, stage: str, angle_deg: float | None = None
    ) -> StateReader:
        angle_deg = self._plan.anchor_deg if angle_deg is None else angle_deg
        return StateReader(sweeps, self._nominal, self._reception, angle_deg, stage)

    def _apart(
        self, sweeps: ReadingCounter, stage: str, rows: Integers, partners: Integers
    ) -> Signals | None:
        """None if the elements are not heard on the channels where they should be."""
        reader, each = self._reader(sweeps, stage), np.arange(len(rows))
        heard_on = self._reception.members(rows.shape[1]).argmax(axis=0)
        own, other = heard_on[rows.argmax(axis=1)], heard_on[partners]
        parts = reader.read_states(_with(rows, partners, self._nominal.reference))
        references = parts[each, other]
        for partner in np.unique(partners):
            steady = np.abs(references[partners == partner])
            if np.ptp(steady) > 0.3 * steady.mean() + 8 * reader.gathered.noise:
                return None
        values = parts[each, own] / references
        floor = reader.gathered.noise / np.abs(references)
        return Signals(values, floor * np.sqrt(1 + np.abs(values) ** 2), float(floor.max()))

    def _interfering(
        self, sweeps: ReadingCounter, stage: str, rows: Integers, partners: Integers, reverse: Mask
    ) -> Signals:
        reader, values = self._reader(sweeps, stage), np.empty(len(rows), complex)
        for partner in np.unique(partners):
            own = np.vstack([np.full(rows.shape[1], StateTable.MUTED), rows[partners == partner]])
            beside = [_with(own, partner, state) for state in reader.quarters[:2]]
            states = np.stack([own, *beside], axis=1).reshape(-1, rows.shape[1])[1:]
            levels = np.append(0, np.abs(reader.read_states(states).sum(axis=1))).reshape(-1, 3)
            found = _from_powers(levels[1:, 0], levels[1:, 1:], levels[0, 1:])
            values[partners == partner] = found.conj() if reverse[partner] else found
        floor = reader.gathered.summed().noise
        return Signals(values, np.full(len(values), 2 * floor), floor)

    def scan(self, sweeps: ReadingCounter, extras: Sequence[Codes]) -> Readings:
        self._stops: list[StateReader] = []
        found = []
        for angle_deg in self._plan.stops_deg if self._plan.can_scan else ():
            self._stops.append(reader := self._reader(sweeps, "element patterns", angle_deg))
            power(reader.read, self._reception.members(len(self._nominal)))
            found += sweeps("uncalibrated", [(angle_deg, codes) for codes in extras])
        return Readings.gathered(found, (len(self._stops), len(extras)))

    def calibration(self, table: StateTable, probes: ChannelSamples) -> Calibration:
        assert self._quick
        if not self._stops:
            return replace(self._quick, table=table, probes=probes, quality=None)
        fits = [fit_readings(stop.gathered, table, self._reception) for stop in self._stops]
        angles_deg = np.array([stop.angle_deg for stop in self._stops])
        patterns = np.array([fit.gains for fit in fits])
        # Each stop has a phase of its own, which is chosen to let the patterns run on smoothly.
        errors = patterns * self._model.response(cut(angles_deg)).conj()
        steps = np.angle(np.sum(errors[:-1] * errors[1:].conj(), axis=1))
        turns = np.exp(1j * np.append(0, np.cumsum(steps)))
        leakage = turns * [fit.bypass for fit in fits]
        sigma = float(np.median([fit.sigma for fit in fits]))
        return Calibration(table, angles_deg, patterns * turns[:, None], leakage, sigma, probes)


def _with(rows: Integers, channel: Integers, state: int) -> Integers:
    changed = rows.copy()
    changed[np.arange(len(rows)), channel] = state
    return changed


def _from_powers(alone: Reals, beside: Reals, references: Reals) -> Complexes:
    """Values from their sizes alone and beside two references, about a quarter turn apart.

    The law of cosines gives each value's part along each reference. The angle between the two is
    the one under which those parts give back the sizes.
    """
    first, second = ((beside**2 - alone[:, None] ** 2 - references**2) / (2 * references)).T

    def values(cosine: float) -> Complexes:
        return first + 1j * (second - cosine * first) / np.sqrt(1 - cosine**2)

    def misfit(cosine: float) -> float:
        return np.sum((np.abs(values(cosine)) - alone) ** 2) + (0.02 * cosine * references[0]) ** 2

    cosine = minimize_scalar(misfit, bounds=(-0.5, 0.5)).x  # type: ignore
    return alone * np.exp(1j * np.angle(values(cosine)))
