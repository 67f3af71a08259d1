"""The `[switching]` table of a spec file."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from ..errors import InputError
from ..support.toml_tables import Count, Hertz, Listed, Number, Seconds, Section
from ..units import amplitude, parse_quantity
from .switch_response import Shape, Switching
from .switch_table import SwitchLimits


def _time(value: Any) -> float | str:
    size = parse_quantity(value, "time") if isinstance(value, str) else value
    if isinstance(size, bool) or not isinstance(size, int | float) or not np.isfinite(size):
        raise InputError(
            f'{value!r} is not a time: give a share of the period, or a string like "20 ns"'
        )
    return value


_Time = Annotated[float | str, PlainValidator(_time)]
_Times = Annotated[tuple[_Time, ...], Listed, Field(min_length=1)]
_Isolations = Annotated[tuple[Annotated[Number, Field(gt=0)], ...], Listed, Field(min_length=1)]


class ControllerSpec(Section):
    """One switch controller. As many as the array needs share its clock."""

    clock_hz: Hertz = Field(validation_alias="clock")
    channels: Count = 32
    min_ticks: Count = 1
    max_ticks: Count = 2**32
    max_segments: Count = 1024

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.limits(1)
        return self

    def limits(self, elements: int) -> list[SwitchLimits]:
        return [SwitchLimits(**dict(self))] * -(-elements // self.channels)


class SwitchingSpec(Section):
    """The switches and their period. A bare time is a share of the period."""

    period_s: Annotated[Seconds, Field(gt=0)] | None = Field(
        default=None, validation_alias="period"
    )
    bandwidth_hz: Hertz | None = Field(default=None, validation_alias="bandwidth")
    shape: Shape = "rectangular"
    transition: _Time = 0.0
    isolation_db: _Isolations = Field(default=(np.inf,), validation_alias="isolation")
    delay: _Times = (0.0,)
    fall_delay: _Times | None = None
    controller: ControllerSpec | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.bandwidth_hz is not None:
            check_bandwidth(self.bandwidth_hz, self._period_s("bandwidth"))
        if self.controller is not None:
            self._period_s("a controller")
        self.build()
        return self

    def build(self) -> Switching:
        return Switching(
            self.shape,
            self._share("transition", self.transition),
            leakage=amplitude(np.negative(self.isolation_db)),
            rise_delay=np.array([self._share("delay", time) for time in self.delay]),
            fall_delay=np.array([self._share("delay", t) for t in self.fall_delay or self.delay]),
        )

    def _share(self, key: str, time: float | str) -> float:
        if isinstance(time, str):
            return parse_quantity(time, "time") / self._period_s(f'{key} = "{time}"')
        return time

    def _period_s(self, wanted_by: str) -> float:
        if self.period_s is None:
            raise InputError(f'{wanted_by} needs a period, as in period = "10 us"')
        return self.period_s


def check_bandwidth(bandwidth_hz: float, period_s: float) -> None:
    """Each harmonic carries a copy of the signal, and no filter can part copies that overlap."""
    if bandwidth_hz * period_s > 1 + 1e-12:
        raise InputError(
            f"a signal {bandwidth_hz / 1e3:g} kHz wide overlaps its own sidebands, which are "
            f"{1e-3 / period_s:g} kHz apart: shorten the period to {1e6 / bandwidth_hz:.6g} us "
            "or less"
        )
