"""What is known about a bench's array."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Pattern
from ...model.support.csv_tables import write_table
from ...model.units import Complexes, Mask, Reals, db
from . import npz
from .channel_samples import ChannelSamples
from .quick_results import Band, Quality


def dead_among(levels: Reals, sigma: float) -> Mask:
    """The channels whose signal is lost in the noise, or 30 dB under that of the better ones."""
    return levels < max(3 * sigma, 0.03 * np.quantile(levels, 0.75), 0.003 * levels.max())


@dataclass(frozen=True, eq=False)
class Calibration:
    """The forward model of a bench: reading = leakage(θ) + Σ table(codes)ₙ · patternsₙ(θ).

    `patterns[angle, element]` are S21 in the reference state, with standard error `sigma`.
    `bench` holds the instruments' identities, the frequency and the temperature.
    """

    table: StateTable
    angles_deg: Reals
    patterns: Complexes
    leakage: Complexes
    sigma: float
    probes: ChannelSamples
    bench: dict[str, Any] = field(default_factory=dict)
    quality: Quality | None = None
    band: Band | None = None

    @property
    def dead(self) -> Mask:
        """The channels that give no signal."""
        return dead_among(np.sqrt(np.mean(np.abs(self.patterns) ** 2, axis=0)), self.sigma)

    @property
    def reversed(self) -> Mask:
        """The channels whose phase falls as its code rises."""
        turn = self.table.gains[:, 0, -1]
        return (np.angle(turn[:, 1:] * turn[:, :-1].conj()).sum(axis=1) < 0) & ~self.dead

    @property
    def has_tables(self) -> bool:
        """Whether the gain law was measured, and not only a few phase codes."""
        gain_codes = np.unravel_index(self.probes.state, self.table.shape)[1]
        return bool(np.any(gain_codes < self.table.shape[1] - 1) or self.quality is None)

    @property
    def frequency_hz(self) -> float | None:
        """What it was measured at: where a radio found its source, or else the bench's own."""
        return self.bench.get("source_hz") or self.bench.get("frequency_hz")

    def at(self, frequency_hz: float) -> "Calibration":
        """At another frequency of its band. Only the channels' gains are known there."""
        if frequency_hz == self.frequency_hz:
            return self
        if self.band is None:
            raise InputError("the calibration holds one frequency: calibrate over a band")
        patterns = self.band.at(frequency_hz)[None]
        angles_deg = np.array([self.band.angle_deg])
        bench = self.bench | {"frequency_hz": frequency_hz}
        return replace(
            self, angles_deg=angles_deg, patterns=patterns, leakage=np.zeros(1), bench=bench
        )

    def tuned(self, model: Array) -> Array:
        """The model at that frequency."""
        tunable = isinstance(model, ModelArray) and model.frequency_hz
        return model.at(self.frequency_hz) if tunable else model

    def array(self, model: Array | None = None, angles_deg: Reals | None = None) -> Array:
        """The calibrated array, for any solver: at the measured angles, or interpolated to others.

        From one angle only each channel's gain and phase are known, so `model` gives the patterns.
        """
        usable = ~self.dead if model is None else ~self.dead & model.live
        if len(self.angles_deg) == 1:
            if model is None:
                raise InputError("a calibration at one angle needs a model of the array")
            model = self.tuned(model)
            nominal = model.response(cut(self.angles_deg))[0]
            return model.with_gains(usable * self.patterns[0] / np.where(usable, nominal, 1))
        directions, patterns = cut(self.angles_deg), self.patterns
        if angles_deg is not None:
            patterns = MeasuredArray(directions, patterns).response(cut(angles_deg))
            directions = cut(angles_deg)
        gains = usable * 1.0
        return MeasuredArray(directions, patterns, frequency_hz=self.frequency_hz, gains=gains)

    def leakage_at(self, angles_deg: Reals) -> Complexes:
        return MeasuredArray(cut(self.angles_deg), self.leakage[:, None]).response(cut(angles_deg))[
            :, 0
        ]

    def predict(self, codes: Codes, angles_deg: Reals) -> Pattern:
        field = self.array().field(self.table.weights(codes), cut(angles_deg))
        return Pattern(cut(angles_deg), field + self.leakage_at(angles_deg), "predicted")

    def response(self, model: Array, direction: Reals) -> Complexes:
        """Each channel's response in the reference state; the model extends what was measured."""
        measured = MeasuredArray(cut(self.angles_deg), self.patterns)
        if measured.samples.covers(direction[None])[0]:
            return measured.response(direction)[0]
        nearest = np.argmax(measured.directions @ direction)
        there, here = self.tuned(model).response(
            np.array([direction, measured.directions[nearest]])
        )
        return measured.patterns[nearest] * there / np.where(here == 0, 1, here)

    def save(self, folder: Path, model: Array) -> None:
        """Write calibration.npz, which holds everything, and calibration.csv."""
        npz.write(folder / npz.FILE_NAME, vars(self))
        response = self.response(model, cut(0.0))
        columns = {"gain_db": db(response), "phase_deg": np.angle(response, deg=True)}
        write_table(folder / "calibration.csv", {"element": np.arange(len(response)) + 1} | columns)

    @classmethod
    def load(cls, path: str | Path) -> "Calibration":
        """Open a calibration file, or the one in a run folder."""
        return cls(**npz.read(Path(path)))
