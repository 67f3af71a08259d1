"""What a bench file asks of any analyser, and the reading that a sweep makes."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from ...model.hardware.reading import Reading
from ...model.support.toml_tables import Count, Hertz, Number
from ...model.units import Complexes
from ..protocols import ReceiverSettings

_RETRACE_S = 0.02


class SweepSettings(ReceiverSettings):
    """A reading is the mean of a sweep's points; their scatter gives its standard error."""

    can_sweep = True

    power_dbm: Annotated[Number, Field(ge=-90, le=20)] = Field(
        default=-10, validation_alias="power"
    )
    bandwidth_hz: Hertz = Field(default=1e3, validation_alias="bandwidth")
    points: Annotated[Count, Field(le=20_001)] = 64
    averages: Annotated[Count, Field(le=65_536)] = 1


class Sweep(NamedTuple):
    start_hz: float
    stop_hz: float
    points: int

    @property
    def is_one_frequency(self) -> bool:
        return self.start_hz == self.stop_hz

    def duration_s(self, settings: SweepSettings) -> float:
        """With its averages, from one port."""
        return settings.averages * (self.points / settings.bandwidth_hz + _RETRACE_S)


def average(points: Complexes) -> Reading:
    noise = np.std(points, ddof=1) / len(points) ** 0.5 if len(points) > 1 else 0
    return Reading(complex(points.mean()), float(noise))


class AnalyserSettings(SweepSettings):
    parameter: Annotated[str, Field(pattern=r"^S[1-9][1-9]$")] = "S21"
    correction: StrictBool | None = None
    """Whether readings go through the analyser's own calibration. By default, not if it can be
    turned off."""
