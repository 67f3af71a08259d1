"""What is known of a switched array: each channel's gain and phase, leakage, delays and pattern."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.field_sum import steering
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, angle_of, cut, spherical
from ...model.hardware.codes import StateTable
from ...model.hardware.switch_response import Switching
from ...model.units import Complexes, Mask, Reals, db
from ..acquisition.stops import fill


@dataclass(frozen=True, eq=False)
class SwitchCalibration:
    """Gains are relative to the model, with the switch ON and the beamformer at full gain."""

    gains: Complexes
    leakage: Complexes
    """OFF over ON."""
    rise_s: Reals
    fall_s: Reals
    """The delays in turning ON and OFF, less the mean of the first."""
    backwards: bool = False
    """Whether the beamformer's phase runs against its nominal table."""
    leakage_is_resolved: bool = True
    """If not, only the leakages' sum was seen, and it is shared out among the switches."""
    patterns: MeasuredArray | None = None
    """With a positioner, each element's pattern. At each angle its common phase is the model's."""
    bench: dict[str, Any] = field(default_factory=dict)
    """The instruments' identities, the frequency and the layout, where they are known."""

    @property
    def dead(self) -> Mask:
        return self.gains == 0

    def errors(self, feed: Complexes | float = 1.0) -> tuple[Reals, Reals]:
        """Each gain (dB) and phase (°) against the feed's and the others'; NaN if there is none."""
        known = ~self.dead & (np.abs(feed) > 0)
        ratio = np.where(known, self.gains / np.where(known, feed, 1), np.nan)
        mean = np.exp(1j * np.angle(np.nansum(ratio)))
        return db(ratio) - np.nanmean(db(ratio)), np.angle(ratio / mean, deg=True)

    def oriented(self, nominal: StateTable) -> StateTable:
        return StateTable(nominal.gains.conj()) if self.backwards else nominal

    def switching(self, model: Array, period_s: float) -> Switching:
        """The model's switches, with the leakage and the delays that were measured."""
        shares = {"rise_delay": self.rise_s / period_s, "fall_delay": self.fall_s / period_s}
        return replace(model.switching, leakage=self.leakage, **shares)

    def array(self, model: Array, period_s: float) -> Array:
        """The model with what was measured; beyond the scan's range, with the gains alone."""
        switching = self.switching(model, period_s)
        gained = model.with_gains(self.gains).with_switching(switching)
        is_flat = isinstance(model, ModelArray) and model.is_flat
        if self.patterns is None or not (model.is_cut or is_flat):
            return gained
        seen = self.patterns.directions
        departure = MeasuredArray(seen, self.patterns.patterns - gained.response(seen))
        directions = _samples(model, angle_of(seen))
        in_the_cut = directions
        across = np.ones((len(directions), 1))
        if isinstance(model, ModelArray) and not model.shapes_one_plane:
            # An element of a plane is taken to depart from the model alike at every v.
            in_the_cut = cut(np.degrees(np.arcsin(directions[:, 0])))
            across = steering(model.positions_wl, directions - in_the_cut)
        patterns = gained.response(directions)
        within = departure.samples.covers(in_the_cut)
        patterns[within] += departure.response(in_the_cut[within]) * across[within]
        return MeasuredArray(
            directions,
            patterns,
            frequency_hz=model.frequency_hz,
            gains=gained.live * 1.0,
            switching=switching,
        )


def _samples(model: Array, stops_deg: Reals) -> Directions:
    """Directions that are close enough to hold every peak."""
    step_deg = float(np.median(np.diff(stops_deg)))
    if isinstance(model, MeasuredArray):
        return model.directions
    if model.is_cut:
        return cut(fill([-90, 90, *stops_deg], step_deg / 6))
    theta_deg = fill([0, 90], step_deg / 3)
    phi_deg = np.linspace(0, 360, 4 * round(90 / step_deg) + 1)
    return spherical(*np.meshgrid(theta_deg, phi_deg[:-1])).reshape(-1, 3)
