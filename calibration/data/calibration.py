"""What is known about a bench's array."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut, unit_rows
from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Pattern, describe_directions
from ...model.support.csv_tables import write_table
from ...model.support.paths import FilePath, as_path
from ...model.units import Complexes, Mask, Reals, counted, db, describe_span
from . import npz
from .channel_samples import ChannelSamples
from .quick_results import Band, Quality

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def dead_among(levels: Reals, sigma: float) -> Mask:
    """The channels whose signal is lost in the noise, or 30 dB under that of the better ones."""
    return levels < max(3 * sigma, 0.03 * np.quantile(levels, 0.75), 0.003 * levels.max())


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What is known of a bench: reading = leakage(θ) + Σ table(codes)ₙ · patternsₙ(θ).

    The commands `calibrate` and `run` make one, and `Calibration.load` opens it again.

    Parameters
    ----------
    table
        Each channel's complex gain for each of its codes, relative to the reference state.
    angles_deg
        Where the element patterns were measured, in the φ = 0 cut.
    patterns
        (angles, elements): S21 of each element alone, in the reference state.
    leakage
        S21 at each angle with every channel muted.
    sigma
        The standard error of one value of `patterns`.
    probes
        The readings of single channels to which `table` was fitted.
    bench
        The instruments' identities, the frequency and the temperature.
    quality
        The uncertainties of a quick calibration; None for a full one.
    band
        Each channel's response over frequency, if that was measured.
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

    def __repr__(self) -> str:
        parts = [counted(len(self.table), "channel")]
        if self.dead.any():
            parts.append(f"{self.dead.sum()} dead")
        parts.append(describe_directions(cut(self.angles_deg)))
        frequencies_hz = self.band.frequencies_hz if self.band else self.frequency_hz
        if frequencies_hz is not None:
            parts.append(describe_span(np.divide(frequencies_hz, 1e9), " GHz"))
        method = self.quality.method if self.quality else "full"
        return f"<Calibration {method}: {', '.join(parts)}>"

    def plot(self, chart: str | None = None, *, model: Array | None = None) -> "Figure":
        """Draw each channel's gain error, or another chart of a calibration's report.

        Parameters
        ----------
        chart
            A part of its title: "phase errors", "gain law", "phase codes", "element patterns" or
            "over the band". A wrong one is answered with the titles that there are.
        model
            The array as designed. Errors are then taken against it, and else against each other.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere call its `show()`.
        """
        from ...model.plots.chart import figure_of
        from ..plots.channel_plots import of_band, of_calibration

        charts = of_calibration(self, model, None)
        if self.band:
            charts += of_band(self.band, self)
        return figure_of(charts, chart, "the calibration")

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
        """Take the calibration to another frequency of its band.

        Parameters
        ----------
        frequency_hz
            Its own, or one within its band.

        Returns
        -------
        Calibration
            At another frequency it knows the channels' gains at one angle, and no patterns.
        """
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
        """Take a model to the calibration's frequency.

        Parameters
        ----------
        model
            The array as designed.

        Returns
        -------
        Array
            The model itself, if it holds at only one frequency.
        """
        tunable = isinstance(model, ModelArray) and model.frequency_hz
        return model.at(self.frequency_hz) if tunable else model

    def array(self, model: Array | None = None, angles_deg: Reals | None = None) -> Array:
        """Give the calibrated array, for any solver.

        Parameters
        ----------
        model
            The array as designed. It is needed for a calibration at one angle, which knows only
            each channel's gain and phase.
        angles_deg
            Angles to interpolate the element patterns to. By default, those that were measured.

        Returns
        -------
        Array
            Its weights are relative to the reference state, and its field is S21. Element
            patterns say nothing of directions off the φ = 0 cut.
        """
        usable = ~self.dead if model is None else ~self.dead & model.live
        if len(self.angles_deg) == 1:
            if model is None:
                raise InputError("a calibration at one angle needs a model of the array")
            model = self.tuned(model)
            nominal = model.response(cut(self.angles_deg))[0]
            return model.with_gains(usable * self.patterns[0] / np.where(usable, nominal, 1))
        directions = cut(self.angles_deg)
        patterns = self.patterns
        if angles_deg is not None:
            patterns = MeasuredArray(directions, patterns).response(cut(angles_deg))
            directions = cut(angles_deg)
        gains = usable * 1.0
        return MeasuredArray(directions, patterns, frequency_hz=self.frequency_hz, gains=gains)

    def leakage_at(self, angles_deg: Reals) -> Complexes:
        """Interpolate what passes with every channel muted.

        Parameters
        ----------
        angles_deg
            Angles in the φ = 0 cut, within those that were measured.

        Returns
        -------
        ndarray
            Complex S21 at each angle.
        """
        as_one_element = MeasuredArray(cut(self.angles_deg), self.leakage[:, None])
        return as_one_element.response(cut(angles_deg))[:, 0]

    def predict(self, codes: Codes, angles_deg: Reals) -> Pattern:
        """Predict the pattern of a beamformer's state, leakage included.

        Parameters
        ----------
        codes
            The state.
        angles_deg
            Angles in the φ = 0 cut, within those that were measured.

        Returns
        -------
        Pattern
            Complex S21. Its origin is "predicted".
        """
        field = self.array().field(self.table.weights(codes), cut(angles_deg))
        return Pattern(cut(angles_deg), field + self.leakage_at(angles_deg), "predicted")

    def response(self, model: Array, direction: Reals) -> Complexes:
        """Give each channel's response in the reference state, towards one direction.

        Parameters
        ----------
        model
            The array as designed. It extends the patterns beyond where they were measured.
        direction
            A unit vector.

        Returns
        -------
        ndarray
            Complex S21 of each element.
        """
        (direction,) = unit_rows(direction)
        measured = MeasuredArray(cut(self.angles_deg), self.patterns)
        if measured.samples.covers(direction[None])[0]:
            return measured.response(direction)[0]
        nearest = np.argmax(measured.directions @ direction)
        there, here = self.tuned(model).response(
            np.array([direction, measured.directions[nearest]])
        )
        return measured.patterns[nearest] * there / np.where(here == 0, 1, here)

    def save(self, folder: FilePath, model: Array) -> None:
        """Write calibration.npz, which holds everything, and calibration.csv.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        model
            The array as designed, for the gains at boresight that calibration.csv lists.
        """
        folder = as_path(folder, "folder")
        folder.mkdir(parents=True, exist_ok=True)
        npz.write(folder / npz.FILE_NAME, vars(self))
        response = self.response(model, cut(0.0))
        columns = {"gain_db": db(response), "phase_deg": np.angle(response, deg=True)}
        write_table(folder / "calibration.csv", {"element": np.arange(len(response)) + 1} | columns)

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """Open a stored calibration.

        Parameters
        ----------
        path
            A folder that `calibrate` or `run` wrote, or its calibration.npz.

        Returns
        -------
        Calibration

        Raises
        ------
        InputError
            If it holds no calibration, or one of a newer beamloop.
        """
        return cls(**npz.read(as_path(path, takes="a calibration file, or a run folder")))
