"""Lengths in spec and bench files: wavelengths, or a string with its unit."""

from typing import Annotated, Any

from pydantic import PlainValidator

from ..errors import InputError, doubt
from ..units import SPEED_OF_LIGHT, parse_quantity

_LONGEST = 1e12  # wavelengths or metres: beyond any range, and a phase still has digits left
_WIDEST_WL = 4.0  # the horns of a satellite's array stand so far apart, and little else does
_WIDE_WL = 1.5  # beyond this, grating lobes are in view wherever the beam points
_USUAL_WL = (0.25, 1.0)  # the spacing of nearly every array
_CLOSEST_WL = 0.05  # no elements that radiate well fit so near each other
_SHORTEST_WL = 0.5  # a longer one may well be the narrow side of an aperture


def _length(value: Any) -> float | str:
    size = parse_quantity(value, "length") if isinstance(value, str) else value
    if isinstance(size, bool) or not isinstance(size, int | float) or not 0 <= size <= _LONGEST:
        raise InputError(f'{value!r} is not a length: give wavelengths, or a string like "14 mm"')
    return value


Length = Annotated[float | str, PlainValidator(_length)]
"""Wavelengths, or a string with its unit."""


def check_bare(
    key: str, length: float | str | None, frequency_hz: float | None, spacings: float = 1
) -> None:
    """Note a bare length that was probably meant in millimetres or in metres.

    It is judged by the element spacing that it implies: the length spans so many `spacings`.
    """
    if isinstance(length, str) or not length:
        return
    spacing_wl = length / spacings
    if_mm_wl = 1e-3 * spacing_wl * (frequency_hz or 0) / SPEED_OF_LIGHT
    fits_as_mm = _USUAL_WL[0] <= if_mm_wl <= _USUAL_WL[1]
    if spacing_wl > (_WIDE_WL if fits_as_mm else _WIDEST_WL):
        note_bare(key, length, "mm", frequency_hz)
    elif spacing_wl < _CLOSEST_WL and length < _SHORTEST_WL:
        note_bare(key, length, "m", frequency_hz)


def note_bare(key: str, length: float, unit: str, frequency_hz: float | None) -> None:
    also = "" if frequency_hz else ", and give the frequency"
    doubt(
        f"{key} = {length:g} is {length:g} wavelengths, as every bare length is: "
        f'if you meant {length:g} {unit}, write "{length:g} {unit}" in quotes{also}'
    )
