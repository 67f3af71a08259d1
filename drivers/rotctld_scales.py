"""What rotctld's positions mean at the mast, which its own list of limits does not tell truly."""

import math
import re
from dataclasses import dataclass, replace

from .axes import Travel
from .motion import FINEST

_DUMMY = 1
_GS232 = range(601, 700)  # Hamlib's numbers for Yaesu's protocol and its imitations
_NUMBER = r"[-+]?\d+\.?\d*"
_ENDLESS = Travel(-math.inf, math.inf, "positions")
_AT_STOP = "Hamlib would send a GS-232 mast right round to reach an azimuth beyond its stop"
_TWO_OPTIONS = "if rotctld has both an offset and limits of its own, use zero for the offset"


@dataclass(frozen=True)
class Scale:
    """One axis. The defaults are for a daemon that tells nothing."""

    travel: Travel = _ENDLESS
    step_deg: float = 1.0
    """The coarsest that its read-out may be."""
    offset_deg: float = 0.0
    """What the daemon adds to a position, for its `-o` or `-O`."""
    half_turn_deg: float = 0.0
    """What it adds after that, for `south_zero`."""
    rounds: bool = False
    """Whether the mast is sent whole degrees."""

    def clip(self, position_deg: float) -> float:
        return min(max(position_deg, self.travel.low_deg), self.travel.high_deg)

    def aim_deg(self, position_deg: float) -> float:
        """Where the mast heads when it is sent to a position."""
        if not self.rounds:
            return position_deg
        return round(round(position_deg + self.offset_deg, 2)) - self.offset_deg

    def position_deg(self, report_deg: float) -> float:
        """A report, on the same side of `south_zero`'s seam as the positions that are sent."""
        if not self.half_turn_deg:
            return report_deg
        turned_deg = report_deg + self.offset_deg
        at_mast_deg = turned_deg + (-180 if turned_deg >= 180 else 180)
        return at_mast_deg - self.half_turn_deg - self.offset_deg


def _limits(state: list[str], axis: int) -> list[float]:
    """Every version gives the limits on lines 3 to 6, with names or without."""
    values = [line.split("=")[-1] for line in state[2 + 2 * axis : 4 + 2 * axis]]
    return [float(value) for value in values if re.fullmatch(_NUMBER, value)]


def has_limits(state: list[str], axes: int) -> bool:
    return all(len(_limits(state, axis)) == 2 for axis in range(axes))


def read_scales(state: list[str], caps: list[str], span_deg: tuple[float, float]) -> list[Scale]:
    """Of azimuth and elevation, from `\\dump_state`, `\\dump_caps` and the azimuths wanted."""
    model = int(state[1]) if state[1].isdecimal() else 0
    azimuth = _scale(model, "Azimuth", _limits(state, 0), caps)
    if "south_zero=1" in state or state[6:7] == ["1"]:
        azimuth = _turned_south(azimuth, span_deg)
    if not has_limits(state, 2):
        return [azimuth, Scale()]
    return [azimuth, _scale(model, "Elevation", _limits(state, 1), caps)]


def _scale(model: int, name: str, listed: list[float], caps: list[str]) -> Scale:
    """`\\dump_state` lists the limits plus the offset, where the daemon allows them less it.

    `\\dump_caps` has the back end's own, so an offset shows as the same shift of both ends.
    """
    declared = re.findall(rf"^M(?:in|ax) {name}:\s*({_NUMBER})$", "\n".join(caps), re.MULTILINE)
    shifts = [end - float(own) for end, own in zip(listed, declared, strict=False)]
    offset_deg = 0.0
    remark = ""
    if len(shifts) == 2 and _shows_offset(model, listed, shifts):
        offset_deg = round(shifts[0], 2)
    elif shifts:  # `-C min_az=…` hides any offset, but has the daemon itself refuse what is beyond
        remark = _TWO_OPTIONS
    low, high = (end - offset_deg for end in listed)  # at the mast
    if model in _GS232 and low < 0:
        low = 0.0
        remark = _AT_STOP
    travel = Travel(low - offset_deg, high - offset_deg, f"{name.lower()}s", remark)
    step_deg = FINEST if model == _DUMMY else 1.0
    return Scale(travel, step_deg, offset_deg, rounds=model in _GS232)


def _shows_offset(model: int, listed: list[float], shifts: list[float]) -> bool:
    """Whether the lower end's shift is the offset. A mast of one turn has `-C max_az=360`."""
    if math.isclose(*shifts, abs_tol=FINEST):
        return True
    return model in _GS232 and math.isclose(listed[1] - shifts[0], 360, abs_tol=FINEST)


def _turned_south(scale: Scale, span_deg: tuple[float, float]) -> Scale:
    """`south_zero` adds 180° below 180° and takes it away above, so a scan keeps to one side."""
    low, high, positions, _ = scale.travel
    seam_deg = 180 - scale.offset_deg
    if sum(span_deg) / 2 < seam_deg:
        half_turn_deg = 180
        ends = low - 180, min(high - 180, seam_deg - FINEST)
    else:
        half_turn_deg = -180
        ends = max(low + 180, seam_deg), high + 180
    remark = f"with south_zero, the mast turns right round at {seam_deg:zg}°"
    return replace(scale, travel=Travel(*ends, positions, remark), half_turn_deg=half_turn_deg)
