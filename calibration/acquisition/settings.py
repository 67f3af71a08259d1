"""The `[loop]` table of a bench file."""

from typing import Annotated

from pydantic import Field

from ...model.support.toml_tables import Angle, Count, Number, Section


class LoopSettings(Section):
    """The settings of calibration and correction: the `[loop]` table of a bench file.

    Parameters
    ----------
    step_deg
        Between the stops of the pattern scan; by default as wide as the array's size allows.
    max_sweeps
        The most triggered readings that the correction loop may take, its calibration included. By
        default it follows from the array's size.
    source_deg
        Where the source stands, on a bench with no positioner.
    """

    step_deg: Annotated[Number, Field(ge=0.05, le=30)] | None = Field(
        default=None, validation_alias="step"
    )
    max_sweeps: Count | None = None
    source_deg: Angle = Field(default=0, validation_alias="source")
