"""What a pattern should do. Solvers, the correction loop and reports all judge against a `Goal`."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    StrictBool,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from ..directions import Bearing, Directions, describe, separation_deg, toward
from ..errors import InputError
from ..support import toml_tables
from ..support.toml_tables import Angle, AngleRange, Ascending, Hertz, Number, Section, unknown
from ..units import Reals, amplitude
from .area import Area

_CONTOURS = ("flat", "cosecant", "cosecant-cosine")


def _bearing(value: Any) -> Bearing:
    parts = list(value) if isinstance(value, list | tuple) else [value]
    numeric = all(isinstance(p, int | float | np.number) and not isinstance(p, bool) for p in parts)
    if not numeric or len(parts) != (2 if isinstance(value, list | tuple) else 1):
        raise InputError(f"{value!r} is not a direction: give an angle or [theta, phi], in degrees")
    if not np.isfinite(parts).all():
        raise InputError("is NaN or infinite: give an angle in degrees")
    if abs(parts[0]) > 180 or abs(parts[-1]) > 360:
        raise InputError(f"{value!r} is out of range: angles run from -180 to 180 degrees")
    return float(parts[0]) if len(parts) == 1 else (float(parts[0]), float(parts[1]))


def _below_beam(level_db: float) -> float:
    if level_db > 0:
        raise InputError(f"levels are negative dB, relative to the beam: write {-level_db:g}")
    if level_db < -150:
        raise InputError(f"{level_db:g} dB is below the limit of -150 dB")
    return level_db


def _contour(value: Any) -> str | tuple[tuple[float, float], ...]:
    if isinstance(value, str):
        if value not in _CONTOURS:
            raise InputError(unknown("contour", value, _CONTOURS))
        return value
    with suppress(TypeError, ValueError):
        rows = tuple((float(angle), float(level)) for angle, level in value)
        if len(rows) > 1 and np.abs(rows).max() <= 180 and np.diff(rows, axis=0)[:, 0].min() > 0:
            return rows
    raise InputError("should be a name, or two or more rows of [angle, dB] with rising angles")


_Bearing = Annotated[Bearing, PlainValidator(_bearing)]
_Level = Annotated[Number, AfterValidator(_below_beam)]
_Contour = Annotated[str | tuple[tuple[float, float], ...], PlainValidator(_contour)]


class Region(Area):
    """Where sidelobes are held down: the directions in which all the given conditions hold.

    Parameters
    ----------
    level_db
        The limit, in negative dB relative to the beam. With None they are made as low as possible.
    angle_deg
        A range of signed angles in the φ = 0 cut, in degrees.
    theta_deg
        A range of θ at any φ, in degrees.
    beyond, side
        At least this far from the beam in (u, v); and if so, only on its "left" or its "right".
    inside, outside, margin
        A polygon in (u, v), a list of them or an `Outline`, and how far it is grown in (u, v).
        `outside="coverage"` takes the outline of the goal's coverage.
    """

    level_db: _Level | None = Field(default=None, validation_alias="level")


class Coverage(Area):
    """Where the pattern should follow a contour: the directions in which all the conditions hold.

    Parameters
    ----------
    ripple_db
        How far it may stray from the contour, in dB peak to peak.
    contour
        "flat"; "cosecant", a power of csc² e; "cosecant-cosine", csc² e cos e; or rows of
        [angle in degrees, level in dB], joined by straight lines. Off the φ = 0 cut, the angle is
        arcsin u.
    horizon_deg
        The angle from which the elevation e is counted, in degrees.
    angle_deg
        A range of signed angles in the φ = 0 cut, in degrees.
    theta_deg
        A range of θ at any φ, in degrees.
    beyond, side
        At least this far from the beam in (u, v); and if so, only on its "left" or its "right".
    inside, outside, margin
        A polygon in (u, v), a list of them or an `Outline`, and how far it is grown in (u, v).

    Examples
    --------
    >>> from beamloop.model.directions import cut
    >>> Coverage(angle_deg=(10, 50), contour="cosecant").wanted(cut([30]))
    array([2.])
    """

    ripple_db: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, validation_alias="ripple"
    )
    contour: _Contour = "flat"
    horizon_deg: Angle = Field(default=0.0, validation_alias="horizon")

    @model_validator(mode="after")
    def _can_be_covered(self) -> Self:
        if self.outside == "coverage":
            raise InputError('outside = "coverage" is for sidelobe regions')
        ends = self.angle_deg or (-90, 90)
        if self.inner:
            corners = np.concatenate(self.inner.rings)
            u, v = corners[np.hypot(*corners.T).argmax()]
            if np.hypot(u, v) > 1 + 1e-9:
                raise InputError(
                    f"the outline's corner ({u:.4g}, {v:.4g}) is outside visible space: keep "
                    "u² + v² within 1, or give places on the Earth as { lonlat = …, slot = … }"
                )
            ends = self.angle_deg or np.degrees(np.arcsin(np.sort(corners[:, 0])[[0, -1]]))
        low, high = np.subtract(ends, self.horizon_deg)
        if self.contour in _CONTOURS[1:] and (low * high <= 0 or max(-low, high) >= 90):
            raise InputError(
                f"a cosecant is infinite at the horizon, {self.horizon_deg:g}°: keep the coverage "
                "to one side of it and within 90°, as with angle = [10, 50], or set horizon"
            )
        return self

    def wanted(self, directions: Directions) -> Reals:
        """Give the contour's field strength, to any common factor.

        Parameters
        ----------
        directions
            Unit vectors, (..., 3).

        Returns
        -------
        ndarray
            A linear amplitude for each.
        """
        u, v, w = np.moveaxis(directions, -1, 0)
        angle = np.arctan2(u, np.copysign(np.hypot(v, w), w))
        if not isinstance(self.contour, str):
            return amplitude(np.interp(np.degrees(angle), *np.transpose(self.contour)))
        if self.contour == "flat":
            return np.ones_like(angle)
        elevation = np.clip(np.abs(angle - np.radians(self.horizon_deg)), 1e-6, np.pi / 2)
        slant = np.sqrt(np.cos(elevation)) if self.contour == "cosecant-cosine" else 1
        return slant / np.sin(elevation)


class Goal(Section):
    """A beam, nulls, sidelobe regions and limits. It is met when every stated level holds.

    Levels are relative to the field towards the beam; with a coverage region, or in a `difference`
    pattern, to the pattern's peak. A direction is a signed angle in the φ = 0 cut, or (θ, φ).

    Parameters
    ----------
    beam_deg
        The direction of the beam, in degrees.
    nulls_deg
        The directions of the nulls, in degrees.
    coverage
        Where the pattern should follow a contour.
    sidelobes
        The regions in which it is held down.
    optimize
        What is made best: "directivity", "sidelobes" or "sidebands". See `objective`.
    difference
        Whether the beam is the null between two lobes, as for monopulse.
    harmonic
        The harmonic of a time-modulated array that the goal speaks of; 0 is the carrier.
    sideband_level_db, cross_polar_level_db, null_level_db
        The limits on the other harmonics, the cross-polar field and the nulls, in negative dB.
    max_loss_db
        How far |F(beam)|² / Σ|w|² may fall below its maximum, in dB.
    band_hz
        The ends of a band, in hertz, at every frequency of which the levels hold.
    scan_deg
        The ends of a range, in degrees, anywhere in which the beam may be steered.
    weight_error_db
        The levels hold under any error in the weights whose norm is so many dB relative to theirs.

    Examples
    --------
    >>> goal = Goal(beam_deg=20, nulls_deg=[-35], sidelobes=[Region(beyond=0.4, level_db=-25)])
    >>> goal.objective
    'directivity'
    """

    beam_deg: _Bearing = Field(default=0.0, validation_alias="beam")
    nulls_deg: tuple[_Bearing, ...] = Field(default=(), validation_alias="nulls")
    coverage: Coverage | None = None
    sidelobes: tuple[Region, ...] = ()
    optimize: Literal["directivity", "sidelobes", "sidebands"] | None = None
    difference: StrictBool = False
    harmonic: Annotated[int, Field(strict=True, ge=-16, le=16)] = 0
    """The harmonic of a time-modulated array that the goal speaks of; 0 is the carrier."""
    sideband_level_db: _Level | None = Field(default=None, validation_alias="sideband_level")
    cross_polar_level_db: _Level | None = Field(default=None, validation_alias="cross_polar_level")
    null_level_db: _Level = Field(default=-50.0, validation_alias="null_level")
    max_loss_db: Annotated[Number, Field(ge=0, le=120)] | None = Field(
        default=None, validation_alias="max_loss"
    )
    band_hz: Annotated[tuple[Hertz, Hertz], Ascending] | None = Field(
        default=None, validation_alias="band"
    )
    scan_deg: AngleRange | None = Field(default=None, validation_alias="scan")
    weight_error_db: _Level | None = Field(default=None, validation_alias="weight_error")

    @field_validator("sidelobes")
    @classmethod
    def _placed(cls, regions: tuple[Region, ...], info: ValidationInfo) -> tuple[Region, ...]:
        return tuple(region.beside(info.data.get("coverage")) for region in regions)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        free = [region for region in self.sidelobes if region.level_db is None]
        if self.optimize == "sidelobes" and not free:
            raise InputError('optimize = "sidelobes" needs a sidelobe region with no level')
        if self.optimize not in (None, "sidelobes") and free:
            raise InputError(
                f'the region {free[0]} has no level: give it one, or optimize = "sidelobes"'
            )
        if self.coverage is not None:
            return self
        for null in self.nulls_deg:
            if separation_deg(toward(null), self.beam) < 1e-6:
                raise InputError(f"the null at {describe(null)} is on the beam: move one of them")
        for region in self.sidelobes:
            if region.contains(self.beam, self.beam):
                raise InputError(
                    f"the sidelobe region {region} covers the beam at {describe(self.beam_deg)}: "
                    "leave room for the main lobe"
                )
        return self

    @property
    def beam(self) -> Directions:
        """The beam's direction, as a unit vector."""
        return toward(self.beam_deg)

    @property
    def is_aimed(self) -> bool:
        """Whether levels are relative to the field towards the beam, and not to the peak."""
        return self.coverage is None and not self.difference

    @property
    def nulls(self) -> Directions:
        """The nulls' directions, as rows of unit vectors."""
        return np.reshape([toward(null) for null in self.nulls_deg], (-1, 3))

    def steered(self, beam_deg: float) -> "Goal":
        """Move the beam. A region with `beyond` moves with it, and the others stay.

        Parameters
        ----------
        beam_deg
            The new angle, in degrees.

        Returns
        -------
        Goal

        Raises
        ------
        InputError
            If the beam then lies on a null, or in a sidelobe region.
        """
        try:
            checked = Goal.model_validate(dict(self) | {"beam_deg": beam_deg})
        except ValidationError as error:
            raise InputError(toml_tables.describe(error, "goal")) from None
        return self.model_copy(update=dict(checked))

    def unclaimed(self, directions: Directions) -> Directions:
        """Pick the directions that lie in no sidelobe region, and outside the coverage.

        Parameters
        ----------
        directions
            Unit vectors, (count, 3).

        Returns
        -------
        ndarray
            Those of its rows.
        """
        for area in filter(None, (*self.sidelobes, self.coverage)):
            directions = directions[~area.contains(directions, self.beam)]
        return directions

    @property
    def objective(self) -> str:
        """`optimize`; by default the sidelobes if a region has no level, else directivity."""
        free = any(region.level_db is None for region in self.sidelobes)
        return self.optimize or ("sidelobes" if free else "directivity")
