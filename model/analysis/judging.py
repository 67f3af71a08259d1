"""From margins to the entries of a verdict, for a pattern that is computed or read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays.base import Array
from ..arrays.measured_array import MeasuredArray
from ..arrays.model_array import ModelArray
from ..directions import separation_deg
from ..goals.goal import Goal
from ..patterns.between_samples import Between
from ..patterns.interpolation import Samples
from ..patterns.pattern import Pattern
from ..units import Mask, Reals, amplitude, db
from .goal_checks import Margin
from .limits import Stated, stated
from .reach import Reach, describe_direction
from .verdict import Limit, Span, describe_hz

ONLY_BY_DESIGN = "only design judges this limit of the method: run design"
SIGMAS = 2.0
"""The standard errors that a reading or a prediction is taken to be wrong by at most."""

_SAME_FREQUENCY = 5e-4  # relative: it squints a beam at 45° by 0.03°
_SAME_STOP_DEG = 0.05  # readings so near each other are of one stop, and are averaged
_FINITE_DB = 300  # stands for a level with no bound, so that it can be interpolated
_UNBOUNDED_DB = 200  # a doubt so large comes from such a level
_BEAMWIDTH = 1.3  # of a tapered aperture, in lobes: a uniform one's is 0.9, so this errs large
_UNCOMPUTED = {
    "cross-polar": "these element patterns have one polarisation: name an element model with two",
    "power": "the array is too large for the power in its sidebands: use fewer elements",
    "method": ONLY_BY_DESIGN,
}
_UNREAD = {
    "cross-polar": "one polarisation was read: turn the source by 90°, scan again and compare",
    "power": "a pattern does not show it: use run, or apply with a --calibration",
    "sidebands": "no harmonics were read: measure with a radio as the receiver",
    "method": ONLY_BY_DESIGN,
}


def value_of(limit: Stated, margins: Sequence[Margin]) -> float | None:
    alike = (m for m in margins if (m.name, m.limit_db) == (limit.name, limit.limit_db))
    return next((margin.value_db for margin in alike), None)


def computed(array: Array, goal: Goal, margins: Sequence[Margin]) -> list[Limit]:
    """A model answers everywhere. Measured element patterns answer on their samples."""
    own_hz = _only(array.frequency_hz)
    everywhere = "the φ = 0 cut" if array.is_cut else "every direction"
    limits = []
    for one in stated(goal):
        limit = Limit(one.name, one.limit_db, None, None, "", goal.band_hz or own_hz, goal.scan_deg)
        if (value_db := value_of(one, margins)) is None:
            limits.append(replace(limit, left=_UNCOMPUTED[one.kind]))
            continue
        limit = replace(limit, value_db=value_db, origin="computed")
        if one.kind == "power":  # of the array's own frequency and beam
            limits.append(replace(limit, frequencies_hz=own_hz, scan_deg=None))
        elif one.direction is not None:
            limits.append(replace(limit, directions=describe_direction(one.direction)))
        elif isinstance(array, MeasuredArray):
            reach = Reach(array.samples, one.area, goal, array)
            limits.append(replace(limit, directions=reach.seen_words))
            if one.area and not reach.is_whole:
                left = f"the element patterns do not reach that far: {reach.cure}"
                limits.append(_rest(limit, reach.unseen_words, left))
        else:
            is_in_cut = one.area and one.area.angle_deg
            limits.append(replace(limit, directions="the φ = 0 cut" if is_in_cut else everywhere))
    return limits


def _only(frequency_hz: float | None) -> Span | None:
    return (float(frequency_hz), float(frequency_hz)) if frequency_hz else None


def _rest(limit: Limit, directions: str, left: str) -> Limit:
    where = (directions, limit.frequencies_hz, limit.scan_deg)
    return Limit(limit.name, limit.limit_db, None, None, *where, left=left)


@dataclass(frozen=True, eq=False)
class Readout:
    """A pattern at one frequency, as the evidence for a goal's limits."""

    pattern: Pattern
    samples: Samples
    """Of the harmonic that the goal speaks of."""
    goal: Goal
    array: Array | None
    noise: float
    """The standard error of one reading."""
    reference: float
    """The field that levels are relative to."""
    beamwidths_deg: tuple[float | None, float | None]
    pointing_deg: float
    reaches: dict[str, Reach]
    """By the limit's name. The frequencies of one sweep share them."""

    @cached_property
    def _between(self) -> Between:
        array = self.array
        if isinstance(array, ModelArray):
            ratio = (self.pattern.frequencies_hz[0] or 0) / (array.frequency_hz or np.inf) or 1
            size_wl = ratio * (array.extent_wl + 0.5)  # an element takes half a wavelength
            is_flat = array.is_flat
            return Between(self.samples, size_wl[:2] if is_flat else size_wl, is_flat)
        return Between(self.samples, self._size_from_beam(), is_flat=False)

    def _size_from_beam(self) -> Reals:
        narrowest_deg = min(filter(None, self.beamwidths_deg), default=180)
        foreshortening = max(abs(np.cos(np.radians(self.pointing_deg))), 0.5)
        return np.full(2, _BEAMWIDTH / np.radians(narrowest_deg) / foreshortening)

    @property
    def size_wl(self) -> float:
        """The aperture's, as the array or else the beam's width gives it."""
        return self._between.size_wl

    def limits(self, margins: Sequence[Margin]) -> list[Limit]:
        own_hz = self.array.frequency_hz if self.array else None
        span_hz = _only(self.pattern.frequencies_hz[0] or own_hz)
        limits = []
        for one in stated(self.goal):
            limit = Limit(one.name, one.limit_db, frequencies_hz=span_hz)
            if (value_db := value_of(one, margins)) is None:
                limits.append(replace(limit, left=_UNREAD[one.kind]))
                continue
            limit = replace(limit, value_db=value_db, origin=self.pattern.origin, is_sampled=True)
            if one.direction is not None:
                limits.append(self._null(limit, one.direction))
                continue
            if one.name not in self.reaches:
                self.reaches[one.name] = Reach(self.samples, one.area, self.goal, self.array)
            reach = self.reaches[one.name]
            limit = replace(limit, directions=reach.seen_words)
            limits.append(self._over_area(limit, one, reach))
            if not reach.is_whole:
                left = f"{reach.unseen_words} were not read: {reach.cure}"
                limits.append(_rest(limit, reach.unseen_words, left))
            if one.kind == "sidebands" and (lacking := self._lacking_harmonics()):
                left = f"harmonics {lacking} were not read: scan them too"
                limits.append(_rest(limit, "", left))
        return limits

    def _lacking_harmonics(self) -> list[int]:
        """Of the four nearest the wanted one, among which the highest is as a rule."""
        nearest = self.goal.harmonic + np.array([-2, -1, 1, 2])
        return np.setdiff1d(nearest, self.pattern.harmonics).tolist()

    def _null(self, limit: Limit, direction: Reals) -> Limit:
        limit = replace(limit, directions=describe_direction(direction))
        under, over = self._between.error(direction)
        left = "no reading stands on the null: add its angle to the scan"
        limit = widened(limit, under / self.reference, over / self.reference, left)
        repeats = np.sum(separation_deg(self.samples.directions, direction) < _SAME_STOP_DEG)
        return self._noisy(limit, max(int(repeats), 1))

    def _over_area(self, limit: Limit, one: Stated, reach: Reach) -> Limit:
        assert limit.value_db is not None
        between = self._between
        left = f"the samples are too far apart: scan in steps of {between.fine_step_deg:g}°"
        if one.kind == "ripple":
            assert self.goal.coverage
            contour = self.goal.coverage.wanted
            over_db = max(between.ripple_db(reach.seen, contour) - limit.value_db, 0)
            weakest = amplitude(-limit.value_db - np.ptp(db(contour(reach.seen))))
            noise_db = float(db(1 + SIGMAS * 2**0.5 * self.noise / self.reference / weakest))
            return limit.doubted(left, 0, over_db).doubted(_NOISY, noise_db, noise_db)
        sampled = float(amplitude(limit.value_db)) * self.reference
        if one.kind == "region":
            rise = between.highest(reach.seen, sampled) / sampled
        else:
            rise = between.rise(reach.seen)
        return self._noisy(limit.doubted(left, 0, float(db(rise))), 1)

    def _noisy(self, limit: Limit, repeats: int) -> Limit:
        # Half of the noise's power lies along the field, and only that changes its level.
        error = SIGMAS * self.noise / self.reference / (2 * repeats) ** 0.5
        return widened(limit, error, error, _NOISY)


_NOISY = "the noise is too near the limit: raise the receiver's averages or power"


def widened(limit: Limit, under: float, over: float, left: str) -> Limit:
    """With a further doubt, given as fields relative to the beam."""
    assert limit.value_db is not None
    lowest, highest = amplitude(limit.value_db + np.array([-limit.under_db, limit.over_db]))
    under_db = float(-db(1 - under / lowest)) if under < lowest else np.inf
    over_db = float(db(1 + over / highest)) if highest + over < np.inf else np.inf
    wider = limit.doubted(left, under_db, over_db)
    # Beside a deep null any doubt is many dB, so the reason goes to the larger field.
    is_larger = over > highest - amplitude(limit.value_db) or not limit.left
    return replace(wider, left=left if is_larger else limit.left)


def is_same_frequency(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz / other_hz - 1) <= _SAME_FREQUENCY


def in_band(frequencies_hz: Reals, band_hz: Span) -> Mask:
    low, high = band_hz[0] * (1 - _SAME_FREQUENCY), band_hz[1] * (1 + _SAME_FREQUENCY)
    return (frequencies_hz >= low) & (frequencies_hz <= high)


def at_wrong_frequency(limits: list[Limit], own_hz: float) -> list[Limit]:
    """Readings at another frequency say nothing of the goal's."""
    left = f"{own_hz / 1e9:g} GHz was not swept: choose points that include it, or no --band"
    return _once(
        [Limit(one.name, one.limit_db, None, None, "", _only(own_hz), left=left) for one in limits]
    )


def over_band(
    each: list[list[Limit]], swept_hz: Reals, band_hz: Span, size_wl: float
) -> list[Limit]:
    """The worst of each entry among the frequencies of a sweep, and the rest of the band.

    `swept_hz` holds those in the band, and the next one beyond each end if it lies between two.
    """
    inside = in_band(swept_hz, band_hz)
    seen_hz = (max(swept_hz[0], band_hz[0]), min(swept_hz[-1], band_hz[1]))
    is_whole = all(map(is_same_frequency, seen_hz, band_hz))
    # A step may move the pattern by a quarter of a lobe, as a fine scan does.
    most_hz = swept_hz[0] / (4 * max(size_wl, 1))
    limits = []
    for column in zip(*each, strict=True):
        if column[0].value_db is None:
            limits.append(replace(column[0], frequencies_hz=band_hz))
            continue
        read = [limit for limit, is_in in zip(column, inside, strict=True) if is_in]
        worst = max(read, key=lambda limit: limit.value_db or 0)
        doubtful = max(column, key=lambda limit: limit.highest_db)
        highest = amplitude(np.minimum([limit.highest_db for limit in column], _FINITE_DB))
        at_ends = np.interp(seen_hz, swept_hz, highest)
        over_db = float(db(max(*highest[inside], *at_ends))) - (worst.value_db or 0)
        left = (
            doubtful.left if inside.all() else "the band's ends lie between points: sweep to them"
        )
        if np.diff(swept_hz).max(initial=0) > most_hz:
            over_db = np.inf
            left = f"the frequencies are too far apart: sweep every {most_hz / 1e6:.3g} MHz or less"
        over_db = over_db if over_db < _UNBOUNDED_DB else np.inf
        limits.append(replace(worst, frequencies_hz=seen_hz, over_db=over_db, left=left))
        if not is_whole:
            limits.append(_unswept(worst, band_hz))
    return limits


def _unswept(limit: Limit, band_hz: Span) -> Limit:
    left = f"the band of {describe_hz(band_hz)} was not all swept: measure it with --band"
    return Limit(limit.name, limit.limit_db, frequencies_hz=band_hz, left=left)


def outside_band(limits: list[Limit], band_hz: Span) -> list[Limit]:
    """For a pattern that has no frequency in the band."""
    return _once([_unswept(limit, band_hz) for limit in limits])


def at_one_setting(limits: list[Limit], goal: Goal) -> list[Limit]:
    """A pattern shows one scan angle and one set of weights, where the goal may ask for all."""
    keys = {"scan": goal.scan_deg, "weight_error": goal.weight_error_db}
    if not (unseen := " and ".join(key for key, value in keys.items() if value is not None)):
        return limits
    left = f"one pattern does not show {unseen}: design judges it, or apply with a --calibration"
    rest = [
        Limit(one.name, one.limit_db, None, None, "", one.frequencies_hz, goal.scan_deg, left=left)
        for one in limits
    ]
    beam_deg = float(np.ravel(goal.beam_deg)[0])
    is_asked = not goal.scan_deg or goal.scan_deg[0] <= beam_deg <= goal.scan_deg[1]
    return [*(limits if is_asked else ()), *_once(rest)]


def unjudged(goal: Goal, left: str) -> list[Limit]:
    """Where there is no evidence at all."""
    return [Limit(one.name, one.limit_db, left=left) for one in stated(goal)]


def _once(limits: list[Limit]) -> list[Limit]:
    return list({(limit.name, limit.limit_db): limit for limit in limits}.values())
