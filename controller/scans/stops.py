"""The plan of a scan: its stops, its frequencies, and what it will cost."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...calibration.acquisition.electronic_scan import TURNS
from ...calibration.acquisition.stops import check_reach, fill, named_angles
from ...model.analysis.goal_checks import Checks
from ...model.analysis.limits import in_one_pattern
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import BORESIGHT, Directions, angle_of, from_az_el
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.support.toml_tables import blame
from ...model.units import SPEED_OF_LIGHT, Reals
from ..beams.beam_set import Beams
from ..bench.bench import Bench

_FINEST_DEG = 0.001
_MOST_POINTS = 20_001
_MOST_STOPS = 10**7
_FINEST_FILL_DEG = 0.01  # `fill` rounds its stops to hundredths of a degree


class Stop(NamedTuple):
    angle_deg: float
    elevation_deg: float | None = None
    """None where the scan has no second axis."""

    @property
    def direction(self) -> Directions:
        return from_az_el(self.angle_deg, self.elevation_deg or 0)


@dataclass(frozen=True, eq=False)
class ScanStops:
    """Each beam is read at each stop. Every `revisit` stops, the first is read at `anchor`."""

    angles_deg: Reals
    elevations_deg: Reals | None
    beams: int
    electronic: bool
    revisit: int | None
    anchor: Stop

    @property
    def size(self) -> int:
        rows = 1 if self.elevations_deg is None else len(self.elevations_deg)
        return rows * len(self.angles_deg)

    @property
    def sweeps(self) -> int:
        revisits = -(-self.size // self.revisit) + 1 if self.revisit else 0
        return (self.size * self.beams + revisits) * (len(TURNS) if self.electronic else 1)

    @property
    def only_axis(self) -> int | None:
        """Off the φ = 0 cut: 0 if only the angle changes, and 1 if only the elevation does."""
        if self.elevations_deg is None or min(len(self.angles_deg), len(self.elevations_deg)) > 1:
            return None
        return 1 if len(self.elevations_deg) > 1 else 0

    def description(self) -> dict[str, Any]:
        return {"scan": "electronic" if self.electronic else "mechanical", "stops": self.size}

    def stops(self) -> Iterator[Stop]:
        """Row by row, each in the opposite sense to the last."""
        rows = [None] if self.elevations_deg is None else self.elevations_deg.tolist()
        for row, elevation_deg in enumerate(rows):
            for angle_deg in self.angles_deg[:: -1 if row % 2 else 1]:
                yield Stop(float(angle_deg), elevation_deg)

    def visits(self) -> Iterator[tuple[Stop, int | None]]:
        """Each visit's stop, and its beam: None for the reference."""
        for count, stop in enumerate(self.stops()):
            if self.revisit and count % self.revisit == 0:
                yield self.anchor, None
            for beam in range(self.beams):
                yield stop, beam
        if self.revisit:
            yield self.anchor, None

    def travel(self, has_positioner: bool) -> tuple[int, float]:
        """Count the positioner's moves, and the degrees that it turns."""
        if not has_positioner:
            return 0, 0.0
        if self.electronic:  # it turns to the source once
            return 1, 0.0
        moves = 1  # to the first stop
        travel_deg = 0.0
        for here, there in pairwise(stop for stop, _ in self.visits()):
            if here != there:
                moves += 1
                turn_deg = abs(there.angle_deg - here.angle_deg)
                tilt_deg = abs((there.elevation_deg or 0) - (here.elevation_deg or 0))
                travel_deg += max(turn_deg, tilt_deg)  # the axes turn together
        return moves, travel_deg

    def cost(self, bench: Bench, points: int | None) -> dict[str, Any]:
        """The sweeps and moves, and the time that an analyser spends sweeping."""
        moves, travel_deg = self.travel(has_positioner=bench.limits_deg is not None)
        cost = {"sweeps": self.sweeps, "moves": moves, "travel_deg": round(travel_deg, 3)}
        if hasattr(receiver := bench.settings["receiver"], "bandwidth_hz"):
            sweep_s = receiver.averages * (points or receiver.points) / receiver.bandwidth_hz
            cost["sweeping_s"] = self.sweeps * sweep_s
        return cost


def plan(
    bench: Bench,
    beams: Beams,
    *,
    ends_deg: tuple[float | None, float | None],
    step_deg: float,
    elevation_deg: float | tuple[float, float] | None,
    elevation_step_deg: float,
    electronic: bool | None,
    revisit: int | None,
) -> ScanStops:
    """Check a scan against the bench and the goals, and lay out its stops."""
    if electronic is None:
        electronic = bench.limits_deg is None and beams.can_steer
    if electronic and beams.has_pulses:
        raise InputError(
            "an electronic scan cannot steer a time-modulated beam: leave out --electronic, "
            "and turn the array with a [positioner]"
        )
    if electronic and not beams.can_steer:
        raise InputError("an electronic scan needs a beam to steer, and an [array] with positions")
    if revisit is not None and revisit < 1:
        raise InputError(f"the reference can be revisited every 1 or more stops, not {revisit}")
    goals = [beam.goal for beam in beams.each if beam.goal]
    rows = None
    if elevation_deg is not None and np.any(elevation_deg):
        rows = _elevations(bench, electronic, elevation_deg, elevation_step_deg)
    columns = _angles(bench, electronic, ends_deg, step_deg, goals if rows is None else ())
    if rows is None and (inherited := [beam.inherited for beam in beams.each if beam.inherited]):
        with suppress(InputError):  # a goal that nobody asked to judge does not bind the scan
            columns = _angles(bench, electronic, ends_deg, step_deg, goals + inherited)
    anchor = _nearest_stop(beams.peak() if revisit else BORESIGHT, columns, rows)
    scan = ScanStops(columns, rows, len(beams), electronic, revisit, anchor)
    _check_grid(scan, goals)
    return scan


def _nearest_stop(direction: Directions, angles_deg: Reals, elevations_deg: Reals | None) -> Stop:
    def nearest(stops_deg: Reals, wanted_deg: Reals) -> float:
        return float(stops_deg[np.abs(stops_deg - wanted_deg).argmin()])

    angle_deg = nearest(angles_deg, angle_of(direction))
    raised_deg = np.degrees(np.arcsin(direction[1]))
    return Stop(angle_deg, None if elevations_deg is None else nearest(elevations_deg, raised_deg))


def _angles(
    bench: Bench,
    electronic: bool,
    ends_deg: tuple[float | None, float | None],
    step_deg: float,
    goals: Sequence[Goal],
) -> Reals:
    """Even steps between the ends, which are the limits by default, and what the goals name."""
    limits = (-90.0, 90.0) if electronic else bench.limits_deg
    if limits is None:
        if ends_deg != (None, None):
            bench.require("positioner")
        note("with no positioner there is one reading, and no pattern to judge")
        return np.array([bench.loop.source_deg])
    low, high = (limit if end is None else end for end, limit in zip(ends_deg, limits, strict=True))
    with blame(bench.path):
        for end in (low, high):
            if not electronic:
                bench.settings["positioner"].check_angle(end)
            elif not abs(end) <= 90:
                raise InputError(f"an electronic scan reaches from -90° to 90°, not to {end:g}°")
    even = _steps(low, high, step_deg)
    if not goals or low == high:
        return even
    with blame("the goal cannot be judged by this scan"):
        for goal in goals:
            check_reach(goal, (low, high))
    named = [angle for goal in goals for angle in named_angles(goal) if low <= angle <= high]
    if step_deg < _FINEST_FILL_DEG:
        return np.union1d(even, named)
    return fill([*named, low, high], step_deg)


def _elevations(
    bench: Bench, electronic: bool, ends_deg: float | tuple[float, float], step_deg: float
) -> Reals:
    low, high = np.broadcast_to(ends_deg, 2).tolist()
    with blame(bench.path):
        for end in (low, high):
            if not electronic:
                bench.require("positioner")
                bench.settings["positioner"].check_elevation(end)
            elif not abs(end) <= 90:
                raise InputError(f"elevations run from -90° to 90°, not to {end:g}°")
    principal_cut = [0.0] if low < 0 < high else []
    return np.union1d(_steps(low, high, step_deg), principal_cut)


def _steps(low: float, high: float, step_deg: float) -> Reals:
    if not _FINEST_DEG <= step_deg <= 360:
        raise InputError(f"the step should be from {_FINEST_DEG}° to 360°, not {step_deg:g}")
    if low > high:
        raise InputError(f"the scan from {low:g}° to {high:g}° is empty: put the lower end first")
    return np.unique(np.append(np.arange(low, high - 1e-6, step_deg).round(6), high))


def _check_grid(scan: ScanStops, goals: Sequence[Goal]) -> None:
    """Refuse a two-axis scan that is too large, or that misses what a goal speaks of."""
    if scan.size > _MOST_STOPS:
        raise InputError(f"{scan.size:,} stops are over {_MOST_STOPS:,}: widen the steps")
    if goals and scan.only_axis is None and scan.elevations_deg is not None:
        grid = from_az_el(scan.angles_deg, scan.elevations_deg[:, None]).reshape(-1, 3)
        reach = MeasuredArray(grid, np.ones((len(grid), 1), complex))
        with blame("the goal cannot be judged by this scan"):
            for goal in goals:
                Checks(reach, in_one_pattern(goal))


def frequencies(bench: Bench, band_hz: tuple[float, float], points: int) -> Reals:
    if not bench.can_sweep:
        raise InputError(f"{bench.path}: a band needs a VNA as the [receiver]")
    if bench.array.frequency_hz is None:
        raise InputError(f'{bench.path}: a band needs a frequency, such as "10 GHz", in [array]')
    low, high = band_hz
    if not 0 < low < high < np.inf:
        raise InputError(
            f"the band from {low:g} Hz to {high:g} Hz is empty: put the lower end first"
        )
    if not 2 <= points <= _MOST_POINTS:
        raise InputError(f"a band takes 2 to {_MOST_POINTS:,} points, not {points}")
    return np.linspace(low, high, points)


def far_field(bench: Bench, highest_hz: float | None) -> dict[str, float]:
    """The distance 2D²/λ, at which the wavefront bends by 22.5° over an aperture D.

    D is the array's diagonal and half a wavelength more, for the elements' own size.
    """
    array = bench.array
    own_hz = bench.array.frequency_hz
    if not isinstance(array, ModelArray) or not own_hz:
        return {}
    size_wl = float(np.linalg.norm(array.extent_wl)) + 0.5
    wavelength_m = SPEED_OF_LIGHT / own_hz
    least_m = 2 * size_wl**2 * wavelength_m * (highest_hz or own_hz) / own_hz
    if not (distance_m := bench.distance_wl * wavelength_m):
        return {"far_field_m": least_m}
    if distance_m < least_m:
        note(
            f"the source at {distance_m:.3g} m is short of the far field, from {least_m:.3g} m: "
            f"a phase error of {22.5 * least_m / distance_m:.0f}° at the array's edge fills the "
            "nulls and raises the first sidelobes"
        )
    return {"far_field_m": least_m, "distance_m": distance_m}
