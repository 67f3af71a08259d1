"""A bench's array as far as it is known: measured in a cut, and modelled elsewhere."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...model.analysis.limits import Stated, stated
from ...model.analysis.reach import Reach
from ...model.arrays.base import Array
from ...model.arrays.coupling import Coupling
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, angle_of, cut
from ...model.goals.goal import Goal
from ...model.hardware.switch_response import Switching
from ...model.patterns.interpolation import Samples
from ...model.units import Complexes, Mask, Reals
from ..acquisition.stops import fill, named_angles
from ..data.calibration import Calibration
from ..data.quick_results import Band
from ..data.switch_calibration import SwitchCalibration
from .calibrated_array import FADE, CalibratedArray, ElementPatterns, regained

_SWITCHED_ERROR = 0.01  # of an element's pattern, read from the harmonics of its switch

# What a model may have wrong, where it was not measured.
_COUPLING = 0.06  # at one wavelength, and falling as 1/distance: −18 dB between neighbours
_COUPLING_PHASES = 6  # so that one is within 30° of the worst
_SCATTER = 0.085  # rms between elements, far from the one angle that was measured: 0.5 dB and 3.5°
_LEAST_SCATTER = 0.015  # where they are known to be alike, or their patterns were measured
_TELLING = 0.6  # a coupling is believed if it leaves under this share of what a scan shows
_SHAPING = 0.6  # the power of cos θ by which an element may fall faster, or slower


class _Strays(NamedTuple):
    """How a real array departs from its model, where it was not seen."""

    coupling: complex
    """The likeliest, at one wavelength."""
    doubt: float
    """How far from that it may be."""
    scatter: float
    """Of single elements, rms: as much as where they were seen."""


@dataclass(frozen=True, eq=False)
class KnownArray:
    """A model, and its element patterns as measured at `angles_deg` in the φ = 0 cut.

    With no patterns there is no calibration, and the model is all that is known. `sigma` is the
    error of a pattern's sample, and `leakage` the most that passes with every channel muted.
    """

    model: Array
    angles_deg: Reals | None = None
    patterns: Complexes | None = None
    usable: Mask | None = None
    sigma: float = 0.0
    leakage: float = 0.0
    band: Band | None = None
    switching: Switching | None = None
    are_alike: bool = False
    """Whether the elements are known to differ only by their coupling."""
    misfit: float = 0.0
    """By how much a prediction has been seen to miss a scan."""

    @classmethod
    def of(cls, model: Array, known: Calibration | None) -> Self:
        if known is None:
            return cls(model)
        measured = (known.angles_deg, known.patterns, ~known.dead & model.live)
        leakage = float(np.abs(known.leakage).max())
        return cls(
            known.tuned(model),
            *measured,
            known.sigma,
            leakage,
            known.band,
            are_alike=bool(known.bench.get("elements_alike")),
        )

    @classmethod
    def of_switches(
        cls, model: Array, known: SwitchCalibration, period_s: float, source_deg: float
    ) -> Self:
        """Of a switched array. With no positioner its gains were measured at `source_deg`."""
        if known.patterns is None:
            angles_deg = np.array([source_deg])
            patterns = model.response(cut(angles_deg)) * known.gains
        else:
            angles_deg = angle_of(known.patterns.directions)
            patterns = known.patterns.patterns
        sigma = _SWITCHED_ERROR * float(np.abs(patterns).mean(axis=1).max())
        usable = ~known.dead & model.live
        switching = known.switching(model, period_s)
        return cls(model, angles_deg, patterns, usable, sigma, switching=switching)

    @cached_property
    def scanned(self) -> MeasuredArray | None:
        if self.angles_deg is None or self.patterns is None or len(self.angles_deg) == 1:
            return None
        assert self.usable is not None
        own = {"frequency_hz": self.model.frequency_hz, "gains": self.usable * 1.0}
        return MeasuredArray(cut(self.angles_deg), self.patterns, **own)

    def unseen(self, limit: Stated, goal: Goal) -> Directions:
        """The directions of a limit in which no element pattern was measured."""
        assert self.angles_deg is not None and self.patterns is not None
        samples = Samples(cut(self.angles_deg), self.patterns)
        if limit.direction is not None:
            return limit.direction[None][~samples.covers(limit.direction[None])]
        if limit.kind == "power":
            return goal.beam[None][~samples.covers(goal.beam[None])]
        return Reach(samples, limit.area, goal, self.model).unseen

    def has_seen(self, limit: Stated, goal: Goal) -> bool:
        """Whether the scan holds every direction and frequency that a limit rests on."""
        if self.scanned is None or goal.band_hz:
            return False
        beams = cut(goal.scan_deg) if goal.scan_deg else goal.beam[None]
        return bool(self.scanned.samples.covers(beams).all()) and not len(self.unseen(limit, goal))

    def is_measured_for(self, goal: Goal | None) -> bool:
        """Whether that is so for all of a goal, with the levels that it only minimises."""
        if self.scanned is None or not self.model.is_cut:
            return False
        if goal is None:
            return True
        areas = filter(None, (*goal.sidelobes, goal.coverage))
        parts = [Stated("power", "the beam", 0), *(Stated("region", "", 0, area) for area in areas)]
        return all(self.has_seen(part, goal) for part in [*parts, *stated(goal)])

    @cached_property
    def _waves(self) -> Complexes:
        """A coupling of 1 at one wavelength, which falls and turns as a spherical wave does."""
        assert isinstance(self.model, ModelArray)
        places_wl = self.model.positions_wl
        apart = np.linalg.norm(places_wl[:, None] - places_wl, axis=2)
        return np.exp(-2j * np.pi * apart) / np.maximum(apart, 0.25) * (apart > 0)

    @cached_property
    def _strays(self) -> _Strays:
        """What a scan shows of the model's errors, from the coupling that explains it best."""
        from scipy.optimize import minimize

        if isinstance(self.model, MeasuredArray):
            return _Strays(0, 0, regained(self.model, self.scanned)[1] if self.scanned else 0)
        if self.scanned is None:
            return _Strays(0, _COUPLING, _LEAST_SCATTER if self.are_alike else _SCATTER)

        def left(parts: Reals) -> float:
            return self._patterns(complex(*parts)).departure

        start = _COUPLING * np.array([[0, 0], [1, 0], [0, 1]])
        options = {"initial_simplex": start, "xatol": 3e-3, "fatol": 1e-3}
        found = minimize(left, start[0], method="Nelder-Mead", options=options)
        coupling = complex(*found.x)
        size = max(abs(coupling), _COUPLING)
        # A narrow scan shows little of the scatter, and one angle none.
        unseen = 1 - np.ptp(self.scanned.directions[:, 0]) / 2
        scatter = max(float(found.fun), _SCATTER * float(unseen) ** 0.5)
        if found.fun > _TELLING * left(start[0]):
            return _Strays(0, size, scatter)
        # The cut shows the coupling along x, and that along y may differ from it by half.
        return _Strays(coupling, size / 2, scatter)

    def scatter(self, directions: Directions) -> Reals:
        """How far single elements may stray, in directions where they were not seen: rms."""
        scatter = np.full(len(directions), self._strays.scatter)
        if self.scanned and isinstance(self.model, ModelArray) and self.model.shapes_one_plane:
            # A line's patterns are known up to the scan's ends, and change slowly from there.
            scatter *= np.minimum(self._patterns(0).beyond(directions) / FADE, 1)
        return np.maximum(scatter, _LEAST_SCATTER)

    def array(self, goal: Goal | None) -> Array:
        """The calibrated array to synthesise on: the patterns alone, where they suffice."""
        if self.angles_deg is None or self.patterns is None or self.usable is None:
            return self.model
        is_stored = isinstance(self.model, MeasuredArray)
        if (
            self.scanned
            and isinstance(self.model, MeasuredArray)
            and not self.model.known_in_one_plane
        ):
            return self._switched(regained(self.model, self.scanned)[0])
        if self.scanned and (is_stored or self.is_measured_for(goal)):
            # A positioner may stop a little short of an angle that the scan still covers.
            named = np.array([-90, 90, *(named_angles(goal) if goal else ())], float)
            named = named[self.scanned.samples.covers(cut(named))]
            fine = cut(fill([*named, self.angles_deg.min(), self.angles_deg.max()], 0.25))
            patterns = self.scanned.samples.at(fine)
            return self._switched(replace(self.scanned, directions=fine, patterns=patterns))
        if self.scanned or self.over_band(goal):
            return self._extended(goal)
        nominal = self.model.response(cut(self.angles_deg))[0]
        gains = self.usable * self.patterns[0] / np.where(self.usable, nominal, 1)
        return self._switched(self.model.with_gains(gains))

    def _switched(self, array: Array) -> Array:
        return array if self.switching is None else array.with_switching(self.switching)

    def _patterns(self, coupling: complex, shaping: float = 0.0) -> ElementPatterns:
        assert isinstance(self.model, ModelArray) and self.angles_deg is not None
        assert self.patterns is not None and self.usable is not None
        mixing = np.eye(len(self.model)) + coupling * self._waves if coupling else None
        measured = (self.angles_deg, self.patterns, self.usable)
        return ElementPatterns(self.model, *measured, mixing, shaping)

    def _extended(self, goal: Goal | None, more: complex = 0, shaping: float = 0.0) -> Array:
        """With that much `more` coupling than the likeliest."""
        patterns = self._patterns(self._strays.coupling + more, shaping)
        return self._switched(CalibratedArray.of(patterns, self.over_band(goal)))

    def over_band(self, goal: Goal | None) -> Coupling | None:
        """Each channel's change of gain over the goal's band, if that was measured."""
        band = self.band
        model = self.model
        if not (band and goal and goal.band_hz and isinstance(model, ModelArray)):
            return None
        assert model.frequency_hz
        ends_hz = np.array([*goal.band_hz, model.frequency_hz])
        if ends_hz.min() < band.frequencies_hz[0] or ends_hz.max() > band.frequencies_hz[-1]:
            return None

        def gains(frequency_hz: float) -> Complexes:
            nominal = model.at(frequency_hz).response(cut(band.angle_deg))[0]
            return (band.at(frequency_hz) + 1e-30) / (nominal + 1e-30)

        changes = np.array([gains(f) for f in band.frequencies_hz]) / gains(model.frequency_hz)
        # The path's delay is common to all, and would spoil an interpolation between two points.
        changes *= np.exp(-1j * np.angle(changes[:, self.usable].sum(axis=1, keepdims=True)))
        each = np.eye(len(model))
        return Coupling(changes[:, None] * each - each, band.frequencies_hz, "voltage")

    def plausible(self, goal: Goal) -> tuple[list[Array], list[Array]]:
        """Arrays that agree with all that was measured: otherwise coupled, and otherwise shaped."""
        model = self.model
        if not isinstance(model, ModelArray) or self.is_measured_for(goal):
            return [], []
        turns = np.exp(2j * np.pi * np.arange(_COUPLING_PHASES) / _COUPLING_PHASES)
        coupled = [self._extended(goal, self._strays.doubt * turn) for turn in turns]
        if not model.is_flat:
            return coupled, []
        ahead, aside = model.response_norm(cut([0, 60]))
        can_widen = aside < ahead * 0.5**_SHAPING * 1.2  # no element is strongest at its horizon
        powers = [_SHAPING, -_SHAPING] if can_widen else [_SHAPING]
        return coupled, [self._extended(goal, shaping=power) for power in powers]
