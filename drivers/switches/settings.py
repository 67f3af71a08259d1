"""The `[switch]` table of a bench file, and which element hangs on which pin."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictInt

from ...model.errors import InputError
from ...model.hardware.switch_table import SwitchLimits
from ...model.support.toml_tables import Seconds
from ..protocols import Settings, Setup


def _one_or_more(ports: Any) -> Any:
    return [ports] if isinstance(ports, str) else ports


def _usable(ports: tuple[str, ...]) -> tuple[str, ...]:
    for port in ports:
        url = re.fullmatch(r"(?:socket|rfc2217)://[^\s/]+:(\d{1,5})", port)
        if not (int(url[1]) < 65536 if url else port.strip() and "://" not in port):
            raise InputError(
                f'"{port}" is not a serial port, such as "/dev/ttyACM0", "COM3" '
                'or "socket://127.0.0.1:7000"'
            )
        if ports.count(port) > 1:
            raise InputError(f'"{port}" is listed twice: give each controller its own')
    return ports


def _in_rows(elements: Any) -> Any:
    is_flat = isinstance(elements, list) and elements and not isinstance(elements[0], list | tuple)
    return [elements] if is_flat else elements


Ports = Annotated[
    tuple[str, ...], Field(min_length=1), BeforeValidator(_one_or_more), AfterValidator(_usable)
]


@dataclass(frozen=True)
class Wiring:
    """For each controller, the element on each pin, counted from 1; 0 is an unused pin.

    An element that is on no pin has no switch, and is always ON.
    """

    pins: tuple[tuple[int, ...], ...]
    elements: int

    @cached_property
    def switched(self) -> int:
        """The mask of the elements that have a switch."""
        return sum(1 << (element - 1) for row in self.pins for element in row if element)

    def split(self, mask: int) -> list[int]:
        """From a mask of elements to each controller's mask of pins."""
        if not 0 <= mask < 1 << self.elements:
            raise InputError(f"the mask {mask:#x} does not fit {self.elements} elements")
        if stuck := ~(mask | self.switched) % (1 << self.elements):
            raise InputError(
                f"element {stuck.bit_length()} is to be turned OFF, and has no switch: "
                "add it to [switch] elements, or design with it always ON"
            )
        return [
            sum((mask >> (element - 1) & 1) << pin for pin, element in enumerate(row) if element)
            for row in self.pins
        ]

    def switching(self, masks: Sequence[int]) -> int:
        """How many controllers have a pin that changes between those masks."""
        return sum(len(set(own)) > 1 for own in zip(*map(self.split, masks), strict=True))


class SwitchSettings(Settings):
    """The base of a switch driver's settings: the `[switch]` table of a bench file.

    Parameters
    ----------
    driver
        The name that selects the driver.
    elements
        For each controller, the element on each pin, counted from 1; 0 is an unused pin. By default
        the elements are shared out evenly, in order, from each controller's pin 0.
    built_in_feed
        Whether, with no beamformer, a design's static weights are those of the array's feed.
    """

    elements: Annotated[tuple[tuple[StrictInt, ...], ...], BeforeValidator(_in_rows)] = ()
    built_in_feed: StrictBool = False

    @property
    @abstractmethod
    def pins(self) -> int:
        """How many switches one controller can drive."""

    def wiring(self, elements: int) -> Wiring:
        """Work out which element is on which pin.

        Parameters
        ----------
        elements
            How many elements the array has.

        Returns
        -------
        Wiring
            Its `split` turns a mask of elements into each controller's mask of pins.

        Raises
        ------
        InputError
            If the `elements` of the settings do not fit the array, the ports or the pins.
        """
        controllers = len(getattr(self, "ports", self.elements)) or -(-elements // self.pins)
        shares = np.array_split(np.arange(elements) + 1, controllers)
        rows = self.elements or tuple(tuple(share.tolist()) for share in shares)
        if len(rows) != controllers:
            raise InputError(f"elements: give one list for each of the {controllers} ports")
        if max(map(len, rows)) > self.pins:
            raise InputError(
                f"{max(map(len, rows))} switches do not fit a controller's {self.pins} pins: "
                "add another to port, or list in elements only those that have a switch"
            )
        wired = [element for row in rows for element in row if element]
        if (
            not wired
            or len(set(wired)) < len(wired)
            or not 0 < min(wired) <= max(wired) <= elements
        ):
            raise InputError(
                f"elements: list elements from 1 to {elements}, each once at most, "
                "and 0 for an unused pin"
            )
        return Wiring(rows, elements)

    def check(self, setup: Setup) -> None:
        self.wiring(len(setup.array))


class ModulatorSettings(SwitchSettings):
    """Of controllers that play tables."""

    period_s: Annotated[Seconds, Field(gt=0, le=1)] = Field(
        default=20e-6, validation_alias="period"
    )
    synchronized: StrictBool = False
    """Whether the first controller's clock and start lines are wired to the others."""

    @abstractmethod
    def nominal_limits(self, channels: int) -> SwitchLimits:
        """What a table may ask of them, as it is known before they are contacted."""
