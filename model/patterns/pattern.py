"""Computed and measured patterns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..directions import Directions, angle_of, in_cut, phi_of, theta_of, unit_rows
from ..errors import InputError
from ..units import Complexes, Reals, counted, db, describe_span

if TYPE_CHECKING:
    from plotly.graph_objects import Figure
    from xarray import DataArray

    from ..goals.goal import Goal

Origin = Literal["computed", "predicted", "simulated", "measured"]
"""From a model; from a calibration; read on the virtual bench; read on instruments."""


class Pattern:
    """Samples of a field: `values[direction, frequency, harmonic]`.

    Parameters
    ----------
    directions
        Unit vectors, one to a row, as `directions.cut` and `directions.spherical` give them.
    values
        The field, as an amplitude and not in dB. Real values are magnitudes with no phase.
        Trailing axes of length one may be left out.
    origin
        "computed" from a model, "predicted" from a calibration, "simulated" on the virtual bench,
        or "measured" on instruments.
    frequencies_hz
        The frequency of each column of values; None where it is not known.
    harmonics
        The number of each harmonic of a time-modulated array. The carrier is 0.

    Raises
    ------
    InputError
        If the directions are not unit vectors, or the values do not fill the three axes.
    """

    def __init__(
        self,
        directions: Directions,
        values: ArrayLike,
        origin: Origin = "measured",
        frequencies_hz: Sequence[float | None] = (None,),
        harmonics: Sequence[int] = (0,),
    ) -> None:
        self.directions: Directions = unit_rows(directions)
        self.frequencies_hz = tuple(frequencies_hz)
        self.harmonics = tuple(harmonics)
        self.origin: Origin = origin
        shape = (len(self.directions), len(self.frequencies_hz), len(self.harmonics))
        if np.size(values) != np.prod(shape):
            raise InputError(
                f"{np.size(values)} values do not fill {shape[0]} directions, "
                f"{shape[1]} frequencies and {shape[2]} harmonics"
            )
        self.values: Complexes = np.reshape(values, shape) * 1.0

    def __repr__(self) -> str:
        parts = [describe_directions(self.directions)]
        if known_hz := [frequency for frequency in self.frequencies_hz if frequency]:
            many = f"{len(self.frequencies_hz)} frequencies from " if len(known_hz) > 1 else ""
            parts.append(many + describe_span(np.divide(known_hz, 1e9), " GHz"))
        if len(self.harmonics) > 1:
            parts.append(counted(len(self.harmonics), "harmonic"))
        else:
            parts += [f"harmonic {number}" for number in self.harmonics if number]
        return f"<Pattern {self.origin}: {', '.join(parts)}>"

    @property
    def field(self) -> Complexes:
        """The values at the first frequency and the first harmonic."""
        return self.values[:, 0, 0]

    @property
    def angle_deg(self) -> Reals:
        """The signed angle of each sample in degrees, for a pattern in the φ = 0 cut."""
        return angle_of(self.directions)

    @property
    def level_db(self) -> Reals:
        """`field` in dB, relative to its highest sample."""
        return db(self.field) - db(self.field).max()

    def select(self, frequency: int = 0, harmonic: int = 0) -> "Pattern":
        """Take one frequency and one harmonic out of the pattern.

        Parameters
        ----------
        frequency
            Its index in `frequencies_hz`.
        harmonic
            Its number, and not its index.

        Returns
        -------
        Pattern
            With the same directions.
        """
        if harmonic not in self.harmonics:
            raise InputError(f"the pattern has the harmonics {self.harmonics}, and not {harmonic}")
        values = self.values[:, frequency, self.harmonics.index(harmonic)]
        frequencies = [self.frequencies_hz[frequency]]
        return Pattern(self.directions, values, self.origin, frequencies, [harmonic])

    def plot(self, chart: str | None = None, *, goal: "Goal | None" = None) -> "Figure":
        """Draw the level against angle at the first frequency, as a report does.

        Parameters
        ----------
        chart
            Another chart, by a part of its title: "polar", "u-v" for a pattern over two axes,
            "harmonics" or "band". A wrong one is answered with the titles that there are.
        goal
            Its regions and nulls are drawn too, and levels are then relative to its beam.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere call its `show()`.
        """
        from ..plots.chart import figure_of
        from ..plots.sample_plots import of_samples

        return figure_of(of_samples(self, goal), chart, "the pattern")

    def to_xarray(self) -> "DataArray":
        """Give the values with labelled axes.

        Returns
        -------
        xarray.DataArray
            A copy, over `direction`, `frequency` (Hz; NaN if not known) and `harmonic`. Each
            direction has the coordinates `theta_deg`, `phi_deg`, `u` and `v`. A pattern in the
            φ = 0 cut also has `angle_deg`, by which it can be selected.

        Examples
        --------
        >>> from beamloop.model.directions import cut
        >>> field = Pattern(cut([-10, 0, 10]), [0.5, 1, 0.25]).to_xarray()
        >>> field.sel(angle_deg=10).item()
        0.25
        """
        import xarray

        def along_directions(values: Reals, unit: str) -> tuple[str, Reals, dict[str, str]]:
            # Rounded, so that an angle is again the number that was typed.
            return "direction", values.round(9) + 0.0, {"units": unit}

        coordinates = {
            "theta_deg": along_directions(theta_of(self.directions), "degree"),
            "phi_deg": along_directions(phi_of(self.directions + 0.0), "degree"),
            "u": along_directions(self.directions[:, 0], "1"),
            "v": along_directions(self.directions[:, 1], "1"),
            "frequency": ("frequency", np.array(self.frequencies_hz, float), {"units": "Hz"}),
            "harmonic": ("harmonic", np.array(self.harmonics)),
        }
        axes = ("direction", "frequency", "harmonic")
        field = xarray.DataArray(self.values.copy(), coordinates, axes, "field")
        field.attrs["origin"] = self.origin
        if not in_cut(self.directions).all():
            return field
        field.coords["angle_deg"] = along_directions(self.angle_deg, "degree")
        return field.set_xindex("angle_deg")


def describe_directions(directions: Directions) -> str:
    if len(directions) and in_cut(directions).all():
        angles = describe_span(angle_of(directions).round(2), "°")
        return (
            f"{len(directions):,} angles from {angles}" if len(directions) > 1 else f"at {angles}"
        )
    return counted(len(directions), "direction")
