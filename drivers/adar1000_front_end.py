"""What an ADAR1000 drives outside itself: the gates of amplifiers, and a T/R switch.

Its bias DACs are on from power-up, at code 0. That is 0 V, at which a power amplifier draws its
full current. They are never taken to be off, and `bias_enable` is never read: the kernel inverts it
on a write and not on a read.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ..model.errors import InputError, note
from ..model.support.toml_tables import Ascending, Number, Section
from .adar1000_law import BIAS_VOLTS_PER_CODE
from .iio_link import Setting, number

Volts = Annotated[Number, Field(ge=-4.8, le=0)]


def _self_or_volts(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    """Else the message would name only the first of the two forms."""
    try:
        return check(value)
    except ValidationError:
        raise InputError(
            f'should be "self", or a number of volts from -4.8 to 0, not {value!r}'
        ) from None


LnaBias = Annotated[Literal["self"] | Volts | None, WrapValidator(_self_or_volts)]

_PINCH_OFF_V = -2.5  # what the vendor's start-up code gives every power amplifier
_UNBIASED_V = -0.3  # above this a gate is nearly wide open, and nobody has biased it
_LNA_PINCHED_V = -1.5  # between the vendor's working bias, −0.7 V, and its pinch-off, −2 V


class PaBias(Section):
    """The gate voltage of external amplifiers while transmitting, and when pinched off."""

    on_v: Volts = Field(validation_alias="on")
    off_v: Volts = Field(validation_alias="off")
    limits_v: Annotated[tuple[Volts, Volts], Ascending] = Field(validation_alias="limits")

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        low, high = self.limits_v
        for key, volts in (("on", self.on_v), ("off", self.off_v)):
            if not low <= volts <= high or not self.codes:
                raise InputError(f"{key} = {volts:g} V has no code within {low:g} to {high:g} V")
        if self.off_v > self.on_v:
            raise InputError("off should be more negative than on, to pinch the amplifier off")
        return self

    @property
    def codes(self) -> range:
        """Those within the limits."""
        low, high = self.limits_v
        return range(math.ceil(high / BIAS_VOLTS_PER_CODE), int(low / BIAS_VOLTS_PER_CODE) + 1)

    def code(self, volts: float) -> int:
        """The nearest within the limits."""
        return min(self.codes, key=lambda code: abs(code * BIAS_VOLTS_PER_CODE - volts))


class TrSwitch(Section):
    """How the chip drives an external T/R switch. The defaults are the vendor's."""

    pin: Literal["positive", "negative"] = "positive"
    polarity: Literal[0, 1] = 1


def own_settings(chip: Any, **values: int) -> list[Setting]:
    """Of attributes that belong to the whole of one of pyadi-iio's chips."""
    attributes = chip._ctrl.attrs
    return [Setting(f"{chip.chip_id}'s {n}", attributes[n], value) for n, value in values.items()]


def channel_setting(chip: Any, index: int, mode: str, name: str, value: float) -> Setting:
    attribute = chip._ctrl.find_channel(f"voltage{index}", mode == "tx").attrs[name]
    return Setting(f"{name} of {chip.chip_id}'s channel {index + 1}", attribute, value)


def _code(volts: float) -> int:
    return round(volts / BIAS_VOLTS_PER_CODE)


def unsafe_gates(chip: Any, bias: PaBias | None) -> list[Setting]:
    """The pinch-off for each gate code that is outside the limits or, with none, near 0 V."""
    safe = bias.codes if bias else range(_code(_UNBIASED_V), 256)
    pinch_off = bias.code(bias.off_v) if bias else _code(_PINCH_OFF_V)
    gates = [
        channel_setting(chip, index, "tx", name, pinch_off)
        for index in range(4)
        for name in ("pa_bias_off", "pa_bias_on")
    ]
    return [gate for gate in gates if int(number(gate.attribute.value)) not in safe]


def pa_settings(chip: Any, bias: PaBias) -> list[Setting]:
    gates = [
        channel_setting(chip, index, "tx", name, bias.code(volts))
        for index in range(4)
        for name, volts in (("pa_bias_off", bias.off_v), ("pa_bias_on", bias.on_v))
    ]
    return gates + own_settings(chip, bias_ctrl=1)  # the off codes, while it does not transmit


def note_found_gates(chips: list[Any]) -> None:
    volts = [channel.pa_bias_on for chip in chips for channel in chip.channels]
    span = " to ".join(dict.fromkeys(f"{end:.1f}" for end in (min(volts), max(volts))))
    note(f"[beamformer] has no pa_bias, so any external amplifiers have their gates at {span} V")


def lna_settings(chip: Any, bias: LnaBias) -> list[Setting]:
    """The vendor's power-up leaves the LNAs pinched off. With its output open they bias themselves.

    Where the bench file does not say, a working bias is kept: those LNAs may depend on it.
    """
    if bias is None and chip.lna_bias_out_enable:
        found_v = chip.lna_bias_on
        if _LNA_PINCHED_V < found_v < _UNBIASED_V:
            note(
                f"the LNAs' bias was found at {found_v:.1f} V, and is kept: "
                'set [beamformer] lna_bias to that, or to "self"'
            )
            return []
    if bias is None or bias == "self":
        return own_settings(chip, lna_bias_out_enable=0)
    return own_settings(chip, lna_bias_on=_code(bias), lna_bias_out_enable=1)


def switch_settings(chip: Any, switch: TrSwitch) -> list[Setting]:
    pin = int(switch.pin == "negative")
    return own_settings(
        chip, sw_drv_tr_mode_sel=pin, sw_drv_tr_state=switch.polarity, sw_drv_en_tr=1
    )
