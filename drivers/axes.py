"""What the positioners' tables share: how an axis is mounted, and a second one."""

import math
from typing import Annotated, NamedTuple

from pydantic import Field, StrictBool, field_validator

from ..model.errors import InputError
from ..model.support.toml_tables import Ascending, Number, Seconds, Section
from .protocols import PositionerSettings, Timeout

_Elevation = Annotated[Number, Field(ge=-90, le=90)]


class Mounting(Section):
    """From the array's angle to the position that a motor reports, and back."""

    zero_deg: Number = Field(default=0, validation_alias="zero")
    """The position at which the array's boresight faces the source."""
    reverse: StrictBool = False

    def position_deg(self, angle_deg: float) -> float:
        return self.zero_deg + (-angle_deg if self.reverse else angle_deg)

    def angle_deg(self, position_deg: float) -> float:
        return (position_deg - self.zero_deg) * (-1 if self.reverse else 1)


class Elevation(Mounting):
    """`[positioner.elevation]`: a second axis, which raises the source towards the array's +y."""

    limits_deg: Annotated[tuple[_Elevation, _Elevation], Ascending] = Field(
        validation_alias="limits"
    )

    @field_validator("limits_deg")
    @classmethod
    def _holds_the_cut(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if not limits[0] <= 0 <= limits[1]:
            raise InputError("should include 0, where cuts and calibrations are taken")
        return limits


class Travel(NamedTuple):
    """The positions that an axis can take, and what a refusal calls them and says of them."""

    low_deg: float
    high_deg: float
    positions: str
    """Such as "azimuths"."""
    remark: str = ""


class GimbalSettings(PositionerSettings):
    """A positioner that may have a second axis."""

    elevation: Elevation | None = None

    @property
    def elevation_limits_deg(self) -> tuple[float, float] | None:
        return self.elevation.limits_deg if self.elevation else None

    def check_direction(self, angle_deg: float, elevation_deg: float) -> None:
        self.check_angle(angle_deg)
        self.check_elevation(elevation_deg)


class MotorSettings(GimbalSettings, Mounting):
    tolerance_deg: Annotated[Number, Field(gt=0, le=10)] = Field(
        default=1, validation_alias="tolerance"
    )
    settle_s: Annotated[Seconds, Field(le=600)] = Field(default=0, validation_alias="settle")
    timeout_s: Timeout = Field(default=5, validation_alias="timeout")

    @property
    def mountings(self) -> list[Mounting]:
        """Of each axis that there is."""
        return [self, self.elevation] if self.elevation else [self]

    @property
    def spans_deg(self) -> list[tuple[float, float]]:
        """The least and the greatest position that each axis may be sent to."""
        pairs = zip(self.mountings, (self.limits_deg, self.elevation_limits_deg), strict=False)
        ends = [[mounting.position_deg(end) for end in limits or ()] for mounting, limits in pairs]
        return [(min(pair), max(pair)) for pair in ends]

    def check_travel(self, instrument: str, axis: int, travel: Travel) -> None:
        """Refuse limits that an axis cannot reach, and name the `zero` with which it could."""
        least, most = self.spans_deg[axis]
        low, high = round(travel.low_deg, 3), round(travel.high_deg, 3)
        if low <= round(least, 3) and round(most, 3) <= high:
            return
        zero = self.mountings[axis].zero_deg
        cure = _cure(zero, zero + low - least, zero + high - most) or (
            f"narrow them to a span of {high - low:g}°"
        )
        table = "positioner.elevation" if axis else "positioner"
        remark = f" ({travel.remark})" if travel.remark else ""
        raise InputError(
            f"[{table}] limits: they need {travel.positions} {least:zg}° to {most:zg}°, and "
            f"{instrument} has {low:zg}° to {high:zg}°{remark}: {cure}"
        )

    def positions_deg(self, angle_deg: float, elevation_deg: float) -> list[float]:
        """Where each axis must go for a direction within the limits."""
        self.check_direction(angle_deg, elevation_deg)
        pairs = zip(self.mountings, (angle_deg, elevation_deg), strict=False)
        return [mounting.position_deg(angle) for mounting, angle in pairs]

    def direction_deg(self, positions_deg: list[float]) -> tuple[float, float]:
        """The angle and elevation at those positions."""
        raised = self.elevation.angle_deg(positions_deg[1]) if self.elevation else 0.0
        return self.angle_deg(positions_deg[0]), raised


def _cure(zero_deg: float, lowest_deg: float, highest_deg: float) -> str | None:
    """What to do about a `zero` that is outside the range in which the limits fit."""
    if lowest_deg > highest_deg:
        return None
    middle = (lowest_deg + highest_deg) / 2
    if highest_deg - lowest_deg >= 1:
        middle = round(middle)
    cure = (
        f"narrow them, or mount the array to face the source at zero = {middle:zg} "
        f"(any from {lowest_deg:zg} to {highest_deg:zg} will do)"
    )
    same_bearing = zero_deg + 360 * math.ceil((lowest_deg - zero_deg) / 360)
    if same_bearing <= highest_deg:
        cure += f"; as it is mounted, zero = {same_bearing:zg} will do if it turns that far"
    return cure
