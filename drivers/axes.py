"""What the positioners' tables share: how an axis is mounted, and a second one."""

from typing import Annotated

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

    def positions_deg(self, angle_deg: float, elevation_deg: float) -> list[float]:
        """Where each axis must go for a direction within the limits."""
        self.check_direction(angle_deg, elevation_deg)
        pairs = zip(self.mountings, (angle_deg, elevation_deg), strict=False)
        return [mounting.position_deg(angle) for mounting, angle in pairs]

    def direction_deg(self, positions_deg: list[float]) -> tuple[float, float]:
        """The angle and elevation at those positions."""
        raised = self.elevation.angle_deg(positions_deg[1]) if self.elevation else 0.0
        return self.angle_deg(positions_deg[0]), raised
