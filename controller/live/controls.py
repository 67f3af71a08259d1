"""What the console's user can set, and the presets that teach with it."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt

from ...model.support.toml_tables import Number, Section

_Angle = Annotated[Number, Field(ge=-80, le=80)]


class Controls(Section):
    mode: Literal["scan", "track"] = "scan"
    steer_deg: _Angle = 0.0
    taper: Literal["uniform", "chebyshev", "taylor", "binomial"] = "uniform"
    sidelobe_db: Annotated[Number, Field(ge=-50, le=-15)] = -25.0
    null: StrictBool = False
    null_deg: _Angle = -35.0
    difference: StrictBool = False
    stride: Annotated[StrictInt, Field(ge=1, le=4)] = 1
    """Only every so many elements are on."""
    bits: Annotated[StrictInt, Field(ge=1, le=7)] = 7
    detuning_percent: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    """How far the source lies from the frequency that the phases are worked out for."""
    calibrated: StrictBool = True
    nulling: StrictBool = True
    pulses: Literal["together", "shifted", "steered"] = "together"


class Move(Section):
    """Of a source on the virtual bench."""

    source: Annotated[StrictInt, Field(ge=0)]
    angle_deg: _Angle | None = None
    on: StrictBool | None = None


def _preset(lesson: str, interferer: bool = False, **controls: Any) -> dict[str, Any]:
    return {"lesson": lesson, "interferer": interferer, "controls": dict(Controls(**controls))}


PRESETS = {
    "steering": _preset(
        "A slope of phase across the elements turns the beam, which widens as it goes. "
        "Turn the calibration off to see what the channels' errors do to it.",
        steer_deg=25,
    ),
    "tapers": _preset(
        "Less gain at the ends lowers the sidelobes, and widens the beam.",
        taper="chebyshev",
    ),
    "grating lobes": _preset(
        "With every second element off they stand about a wavelength apart, and a second beam "
        "comes into view.",
        steer_deg=20,
        stride=2,
    ),
    "squint": _preset(
        "A phase is right at one frequency. Above it the beam falls back towards boresight.",
        steer_deg=45,
        detuning_percent=15,
    ),
    "quantisation": _preset(
        "With two bits of phase the slope becomes a staircase, whose errors make new lobes.",
        steer_deg=8,
        taper="chebyshev",
        sidelobe_db=-30,
        bits=2,
    ),
    "monopulse": _preset(
        "One half less the other has a sharp null on the axis. Choose Track, and that null follows "
        "the source.",
        difference=True,
    ),
    "nulling": _preset(
        "The array finds the interferer from what its beams hear, and trims a null onto it. "
        "Watch the interferer's line sink in the spectrum.",
        interferer=True,
        mode="track",
    ),
}
