"""The `[virtual]` table of a bench file: what is wrong with the virtual bench."""

from typing import Annotated

from pydantic import Field

from ...model.support.toml_tables import Angle, Count, File, Hertz, Number, Seconds, Section, Seed
from .scene import Source
from .switch_errors import SwitchErrors

_Size = Annotated[Number, Field(ge=0)]


class Echo(Section):
    """A second path from the source, as off a wall."""

    level_db: Annotated[Number, Field(le=0)] = Field(validation_alias="level")
    delay_s: Seconds = Field(validation_alias="delay")
    angle_deg: Angle = Field(validation_alias="angle")
    """From the direct path."""


class Drift(Section):
    """Changes in a minute of the bench's own time, which each reading advances."""

    gain_db: Number = Field(default=0.0, validation_alias="gain")
    phase_deg: Number = Field(default=0.0, validation_alias="phase")
    channels_deg: _Size = Field(default=0.0, validation_alias="channels")
    """Of each channel's own phase, rms."""


class VirtualSettings(Section):
    """Levels are relative to one element at full gain."""

    seed: Seed = 0
    patterns: File | None = None
    gain_spread_db: Annotated[Number, Field(ge=0, le=40)] = Field(
        default=3, validation_alias="gain_spread"
    )
    phase_spread_deg: Annotated[Number, Field(ge=0, le=360)] = Field(
        default=360, validation_alias="phase_spread"
    )
    delay_spread_s: Seconds = Field(default=100e-12, validation_alias="delay_spread")
    code_errors: Annotated[Number, Field(ge=0, le=10)] = 1
    """A factor on every departure of the gain law and the phase codes from nominal."""
    leakage_db: Annotated[Number, Field(le=0)] = Field(default=-40, validation_alias="leakage")
    noise_db: Annotated[Number, Field(le=40)] = Field(default=-40, validation_alias="noise")
    """Of one point of a sweep, at −10 dBm and a bandwidth of 1 kHz."""
    speed_deg_per_s: Annotated[Number, Field(gt=0)] = Field(default=2000, validation_alias="speed")
    position_error_wl: Annotated[_Size, Field(le=1)] = Field(
        default=0.0, validation_alias="position_error"
    )
    dead: tuple[Count, ...] = ()
    reversed: tuple[Count, ...] = ()
    """The elements whose phase falls as its code rises."""
    temperature_c: Annotated[Number, Field(ge=-40, le=125)] = Field(
        default=35, validation_alias="temperature"
    )
    wiring: tuple[Count, ...] = ()
    """The element that each channel really feeds."""
    echoes: tuple[Echo, ...] = ()
    drift: Drift = Field(default_factory=Drift)
    age_s: Seconds = Field(default=0.0, validation_alias="age")
    """How long it has drifted before the first reading."""
    sources: tuple[Source, ...] = Field(default_factory=lambda: (Source(),))
    source_hz: Hertz | None = Field(default=None, validation_alias="source_frequency")
    switches: SwitchErrors = Field(default_factory=SwitchErrors)
