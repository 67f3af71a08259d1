"""The `[virtual.switches]` table of a bench file."""

from typing import Annotated

from pydantic import Field

from ...model.support.toml_tables import Number, Seconds, Section


class SwitchErrors(Section):
    """What is wrong with the virtual switches. A spread is the whole width of an even one."""

    gain_spread_db: Annotated[Number, Field(ge=0, le=40)] = Field(
        default=1, validation_alias="gain_spread"
    )
    phase_spread_deg: Annotated[Number, Field(ge=0, le=360)] = Field(
        default=10, validation_alias="phase_spread"
    )
    leakage_db: Annotated[Number, Field(le=-6)] = Field(default=-30, validation_alias="leakage")
    """OFF over ON, give or take 3 dB, in any phase."""
    delay_s: Seconds = Field(default=300e-9, validation_alias="delay")
    delay_spread_s: Seconds = Field(default=400e-9, validation_alias="delay_spread")
    """Of each switch's delay in turning ON and, apart from that, in turning OFF."""
