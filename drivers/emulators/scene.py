"""The sources round the virtual bench, as a radio hears them."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ...model.errors import InputError
from ...model.support.toml_tables import Angle, Ascending, Hertz, Number, Seconds, Section
from ...model.units import Complexes, amplitude, parse_quantity

_APART = 1 / 25  # of the sample rate, from one tone to the next


def _signed_hertz(value: Any) -> Any:
    return parse_quantity(value, "frequency") if isinstance(value, str) else value


class Source(Section):
    """One table of `[[virtual.sources]]`. Times are the bench's own, from its start."""

    angle_deg: Angle = Field(default=0.0, validation_alias="angle")
    level_db: Annotated[Number, Field(le=80)] = Field(default=0.0, validation_alias="level")
    """Relative to the bench's usual source."""
    speed_deg_per_s: Number = Field(default=0.0, validation_alias="speed")
    path: tuple[tuple[Seconds, Angle], ...] = ()
    """Times and angles, joined by straight lines, in place of an angle and a speed."""
    bandwidth_hz: Hertz | None = Field(default=None, validation_alias="bandwidth")
    """Of a source that sends noise; with none it sends a tone."""
    offset_hz: Annotated[Number, BeforeValidator(_signed_hertz)] | None = Field(
        default=None, validation_alias="offset"
    )
    """From the usual source's frequency. By default noise lies on it, and further tones beside."""
    on: StrictBool = True
    start_s: Seconds = Field(default=0.0, validation_alias="start")
    """When it begins to send, and to move at its speed."""
    silent_s: tuple[Annotated[tuple[Seconds, Seconds], Ascending], ...] = Field(
        default=(), validation_alias="silent"
    )

    @model_validator(mode="after")
    def _has_one_course(self) -> Self:
        if self.path and (self.angle_deg or self.speed_deg_per_s):
            raise InputError("a path takes the place of angle and speed: remove those")
        if np.any(np.diff([time_s for time_s, _ in self.path]) <= 0):
            raise InputError("the times of a path should rise")
        return self

    def angle_at(self, time_s: float) -> float:
        if self.path:
            return float(np.interp(time_s, *np.transpose(self.path)))
        return self.angle_deg + self.speed_deg_per_s * max(time_s - self.start_s, 0)

    def is_on_at(self, time_s: float) -> bool:
        is_silent = any(low <= time_s < high for low, high in self.silent_s)
        return self.on and time_s >= self.start_s and not is_silent

    def offset_at(self, place: int, rate_hz: float) -> float:
        """In hertz, for the source at that place in the scene. No two oscillators agree."""
        if self.offset_hz is not None:
            return self.offset_hz
        return 0.0 if self.bandwidth_hz else place * _APART * rate_hz

    def waveform(self, samples: int, rate_hz: float, random: np.random.Generator) -> Complexes:
        """Its envelope during one capture, which begins at an arbitrary phase."""
        level = amplitude(self.level_db) * np.exp(2j * np.pi * random.random())
        if self.bandwidth_hz is None:
            return np.full(samples, level)
        band = np.abs(np.fft.fftfreq(samples, 1 / rate_hz)) <= self.bandwidth_hz / 2
        spectrum = band * (random.normal(size=(samples, 2)) @ [1, 1j])
        return level * np.fft.ifft(spectrum) * samples / np.sqrt(2 * band.sum())
