"""The circuit board: which microstrip has a given impedance and delay, by scikit-rf's model."""

import warnings
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ...model.errors import InputError
from ...model.support.toml_tables import Hertz, Metres, Number, Section
from ...model.units import SPEED_OF_LIGHT, Reals

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

_THICKEST_WL = 0.05  # beyond this a substrate carries surface waves
_WIDEST = 20  # times the height: the reach of the model's formulas
_NARROWEST = 0.01
_TABULATED = 64


class Board(Section):
    """Copper microstrip on a substrate, at a design frequency, between ports of one impedance.

    Parameters
    ----------
    frequency_hz
        The design frequency.
    permittivity
        The substrate's εr.
    height_m
        The substrate's thickness.
    loss_tangent
        The substrate's tan δ.
    copper_m
        The copper's thickness.
    min_width_m
        The narrowest strip that can be etched.
    impedance_ohm
        The ports' impedance.

    Examples
    --------
    >>> board = Board(frequency_hz=2.4e9, permittivity=4.4, height_m=1.6e-3)
    >>> round(board.width_m(50) * 1e3, 1)
    3.0
    """

    frequency_hz: Hertz = Field(validation_alias="frequency")
    permittivity: Annotated[Number, Field(gt=1, le=20)] = 3.55
    height_m: Metres = Field(default=0.508e-3, validation_alias="height")
    loss_tangent: Annotated[Number, Field(ge=0, le=0.1)] = 0.0027
    copper_m: Metres = Field(default=17e-6, validation_alias="copper")
    min_width_m: Metres = Field(default=0.1e-3, validation_alias="min_width")
    impedance_ohm: Annotated[Number, Field(gt=0)] = Field(default=50, validation_alias="impedance")

    @property
    def wavelength_m(self) -> float:
        """The wavelength in free space, at the design frequency."""
        return SPEED_OF_LIGHT / self.frequency_hz

    @property
    def width_range_m(self) -> tuple[float, float]:
        """From what can be etched to a quarter wave, beyond which a strip is no longer a line."""
        if self.height_m > _THICKEST_WL * self.wavelength_m:
            raise InputError(
                f"a substrate of {self.height_m * 1e3:.3g} mm carries surface waves at "
                f"{self.frequency_hz / 1e9:g} GHz: use a height under "
                f"{_THICKEST_WL * self.wavelength_m * 1e3:.3g} mm"
            )
        widest_m = min(self.wavelength_m / (4 * self.permittivity**0.5), _WIDEST * self.height_m)
        if self.min_width_m >= widest_m:
            raise InputError(f"no strip wider than {widest_m * 1e3:.3g} mm works: lower min_width")
        return max(self.min_width_m, _NARROWEST * self.height_m), widest_m

    @property
    def _strips(self) -> "_Strips":
        return _tabulated(self)  # type: ignore[arg-type]  # a frozen model can be hashed

    @property
    def impedance_range_ohm(self) -> tuple[float, float]:
        """The impedances of the widest and of the narrowest strip."""
        lowest_ohm, highest_ohm = self._strips.log_width.x[[0, -1]].tolist()
        return lowest_ohm, highest_ohm

    def width_m(self, impedance_ohm: float) -> float:
        """Give the width of the strip with this impedance, or raise `InputError` if none has it."""
        lowest_ohm, highest_ohm = self.impedance_range_ohm
        if lowest_ohm <= impedance_ohm <= highest_ohm:
            return float(np.exp(self._strips.log_width(impedance_ohm)))
        narrowest_mm, widest_mm = (1e3 * width_m for width_m in self.width_range_m)
        cure = "a smaller min_width, or a thicker substrate of lower permittivity"
        raise InputError(
            f"a line of {impedance_ohm:.0f} Ω cannot be made on this substrate, whose strips run "
            f"from {narrowest_mm:.3g} mm ({highest_ohm:.0f} Ω) to {widest_mm:.3g} mm "
            f"({lowest_ohm:.0f} Ω): it takes "
            + (cure if impedance_ohm > highest_ohm else "a thinner substrate")
        )

    def guided_wavelength_m(self, width_m: float) -> float:
        """Give the wavelength along a strip of this width, at the design frequency."""
        return float(self._strips.wavelength_m(np.log(width_m)))


def microstrip(board: Board, width_m: float, frequencies_hz: Reals) -> Any:
    """scikit-rf's `MLine`: Hammerstad and Jensen's strip, with dispersion and losses."""
    from skrf import Frequency
    from skrf.media import MLine

    sizes: dict[str, Any] = {
        "z0_port": board.impedance_ohm,
        "w": width_m,
        "h": board.height_m,
        "t": board.copper_m,
        "ep_r": board.permittivity,
        "tand": board.loss_tangent,
    }
    band = Frequency.from_f(frequencies_hz, unit="Hz")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # copper under three skin depths
        return MLine(band, diel="frequencyinvariant", compatibility_mode="qucs", **sizes)


class _Strips(NamedTuple):
    log_width: "CubicSpline"
    """By impedance."""
    wavelength_m: "CubicSpline"
    """By the logarithm of the width."""


@lru_cache(maxsize=64)
def _tabulated(board: Board) -> _Strips:
    """Every strip that the board allows, at the design frequency."""
    from scipy.interpolate import CubicSpline

    widths_m = np.geomspace(*board.width_range_m, _TABULATED)
    media = [microstrip(board, width_m, np.array([board.frequency_hz])) for width_m in widths_m]
    impedances_ohm = [medium.z0[0].real for medium in media]
    wavelengths_m = [2 * np.pi / medium.gamma[0].imag for medium in media]
    return _Strips(
        CubicSpline(impedances_ohm[::-1], np.log(widths_m[::-1])),
        CubicSpline(np.log(widths_m), wavelengths_m),
    )
