"""What a method gives when weights alone do not tell all."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..model.analysis.goal_checks import Margin
from ..model.arrays.base import Array
from ..model.hardware.excitation import Excitation


@dataclass(frozen=True, eq=False)
class Design:
    """An array, which the method may have made or changed, and its excitation.

    Parameters
    ----------
    array
        The array that the excitation is for.
    excitation
        Its weights, and any pulses.
    figures
        The method's own entries in a run's summary, as plain values.
    margins
        The method's own limits, which join the goal's in the verdict.
    detail
        What else the method found, such as roots or a surface.
    """

    array: Array
    excitation: Excitation
    _: KW_ONLY
    figures: Mapping[str, Any] = field(default_factory=dict)
    margins: tuple[Margin, ...] = ()
    detail: Any = None
