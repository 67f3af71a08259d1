"""One protocol for each role on a bench, and the settings that open a driver for it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from pydantic import Field, StrictBool

from ..model.arrays.base import Array
from ..model.errors import InputError, InstrumentError
from ..model.hardware.codes import Codes, StateTable
from ..model.hardware.reading import Reading
from ..model.hardware.switch_table import SwitchLimits, SwitchTable
from ..model.support.toml_tables import AngleRange, Seconds, Section
from ..model.units import Complexes, Mask
from .addresses import KEYS


class LinkError(InstrumentError):
    """A connection dropped, or a reply came late or broken, so the step is worth repeating.

    A driver that raises it connects anew on its next call, and sends its whole state again.
    """


class Overload(InstrumentError):
    """A capture clipped. The instrument is sound, and a weaker beam can be read."""


class Instrument(Protocol):
    """Every call has a deadline. A fault raises `InstrumentError`, naming the instrument."""

    @property
    def identity(self) -> str:
        """What the instrument calls itself, as a run stores it."""
        ...

    def make_safe(self) -> None:
        """Stop radiating and moving. It is called after any error, even a lost connection."""

    def close(self) -> None:
        """Let go of the connection."""
        ...


class Beamformer(Instrument, Protocol):
    """The driver of a beamformer: a gain and a phase for each element."""

    def apply(self, codes: Codes) -> None:
        """Set every channel. The state is in effect on return, and stays after `close`."""


@runtime_checkable
class Thermometer(Protocol):
    """A beamformer may be one too."""

    def temperatures_c(self) -> list[float]:
        """Of each chip."""
        ...


@runtime_checkable
class BeamMemory(Protocol):
    """A beamformer that holds beams, in as many slots as its settings' `beam_slots`."""

    def store(self, slot: int, codes: Codes) -> None:
        """Put a beam in a slot, counted from 0. The beam in effect stays as it is."""

    def recall(self, slot: int, on: Mask) -> None:
        """Put a slot's beam into effect, with those channels on: the memory holds no mutes."""


class Recalled(NamedTuple):
    """A beam that came from the memory, whose codes cannot be read back."""

    slot: int
    on: Mask


@runtime_checkable
class BeamReadBack(BeamMemory, Protocol):
    """A memory that can also say what is in effect, so that it can be put back after a test."""

    def beam_in_effect(self) -> Codes | Recalled:
        """A channel that passes no signal is off. Nothing is changed."""
        ...


class Receiver(Instrument, Protocol):
    """The driver of a VNA or a radio, which reads the array's signal."""

    def read(self) -> Reading:
        """Trigger one reading, all of it taken after this call began."""
        ...


class Sweeper(Receiver, Protocol):
    """A receiver whose settings say `can_sweep`."""

    def sweep(self, start_hz: float, stop_hz: float, points: int) -> Complexes:
        """Trigger one sweep of evenly spaced frequencies, both ends included."""
        ...


@runtime_checkable
class Sampler(Receiver, Protocol):
    """A receiver that takes samples, and shares no clock or phase with the source."""

    frequency_hz: float
    """Where the source's tone was last seen. Captures keep it in view."""
    centre_hz: float
    sample_rate_hz: float

    @property
    def gain_db(self) -> float: ...

    def find_source(self, scramble: Callable[[int], None]) -> None:
        """Tune to the tone and set the gain. `scramble(n)` turns all on, in its n-th phases."""

    def capture(self) -> Complexes:
        """Fresh samples, (channels, samples), relative to full scale."""
        ...

    def read_harmonics(self, rate_hz: float, harmonics: Sequence[int]) -> list[Reading]:
        """Those lines of one capture, whose phase and origin in time are arbitrary."""
        ...


class Switch(Instrument, Protocol):
    """ON/OFF switches, one to an element. Bit n of a mask is element n + 1."""

    @property
    def limits(self) -> SwitchLimits | None:
        """What a table may ask of it; None if it cannot be modulated."""

    def hold(self, mask: int) -> None:
        """Stand still in one state. A bit that is set in `mask` is a switch that is ON."""

    def play(self, table: SwitchTable) -> None:
        """Repeat a table, from the end of the present period. It goes on after `close`."""


@runtime_checkable
class Watchful(Protocol):
    """A switch may be one too. A controller that restarts turns its switches OFF, unannounced."""

    def confirm(self) -> None:
        """Check after a reading that it has kept its state.

        If it has not, and has set that state again, it raises `LinkError`, so that the reading is
        repeated. If it cannot, it raises `InstrumentError`.
        """


class Positioner(Instrument, Protocol):
    """The driver of a turntable, which turns the array in the φ = 0 cut."""

    def move_to(self, angle_deg: float) -> float:
        """Move, and wait for arrival.

        Parameters
        ----------
        angle_deg
            Where the source is to be, as the array sees it: from +z towards +x.

        Returns
        -------
        float
            The angle that is read back, in degrees.

        Raises
        ------
        InputError
            If the angle is outside the limits.
        """
        ...


class Gimbal(Positioner, Protocol):
    """A positioner whose settings have `elevation_limits_deg`. Its `move_to` keeps elevation 0."""

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        """Move both axes, wait for arrival, and return the angles that are read back."""
        ...


EMULATED = "EMULATED"
"""An instrument with this word in its identity makes a run report itself as simulated."""


@dataclass(frozen=True)
class Setup:
    """What the drivers of one bench share.

    Parameters
    ----------
    array
        The bench's array, as designed.
    shared
        Where a driver leaves what the others of this bench need, such as an emulated range.
    """

    array: Array
    shared: dict[str, Any] = field(default_factory=dict)


Timeout = Annotated[Seconds, Field(gt=0, le=600)]


class Settings(Section):
    """A driver's table in a bench file."""

    prompts: ClassVar[bool] = False
    """Whether the driver talks to the operator on the terminal."""

    driver: str

    @property
    def addresses(self) -> tuple[str, ...]:
        """Where its instruments are. One process at a time may hold each of them."""
        values = [getattr(self, key, None) for key in KEYS] + [*getattr(self, "ports", ())]
        return tuple(value for value in values if isinstance(value, str))

    @property
    def is_virtual(self) -> bool:
        """Whether the driver is one of the virtual bench's, with no instrument behind it."""
        return self.driver.partition("-")[0] == "virtual"

    def check(self, setup: Setup) -> None:
        """Raise `InputError` if the settings do not fit the bench. Nothing is contacted."""

    @abstractmethod
    def connect(self, setup: Setup) -> Any:
        """Open the instrument, and return its driver."""


class BeamformerSettings(Settings):
    """The base of a beamformer driver's settings: the `[beamformer]` table of a bench file.

    Parameters
    ----------
    driver
        The name that selects the driver.
    prove_recall
        Whether `codebook` may change the beam for a moment, to read some that it has stored.

    Attributes
    ----------
    beam_slots
        How many beams the beamformer can store. If there are any, it is a `BeamMemory`.
    """

    beam_slots: ClassVar[int] = 0

    prove_recall: StrictBool = True

    @abstractmethod
    def nominal_table(self, channels: int) -> StateTable:
        """Give the data sheet's gain for each code, for that many channels."""


class ReceiverSettings(Settings):
    """The base of a receiver driver's settings: the `[receiver]` table of a bench file.

    Parameters
    ----------
    driver
        The name that selects the driver.

    Attributes
    ----------
    has_phase
        Whether the phases of two readings can be compared.
    can_sweep
        Whether it can sweep in frequency, as a `Sweeper`.
    subarrays
        For a receiver of several channels, the elements of each, counted from 0.
    """

    has_phase: ClassVar[bool] = True
    can_sweep: ClassVar[bool] = False
    subarrays: ClassVar[tuple[tuple[int, ...], ...]] = ()


class PositionerSettings(Settings):
    """The base of a positioner driver's settings: the `[positioner]` table of a bench file.

    Parameters
    ----------
    driver
        The name that selects the driver.
    limits_deg
        The lowest and the highest angle that it may turn to.
    """

    limits_deg: AngleRange = Field(default=(-90.0, 90.0), validation_alias="limits")

    @property
    def elevation_limits_deg(self) -> tuple[float, float] | None:
        """The range of a second axis, which makes it a `Gimbal`."""
        return None

    def check_angle(self, angle_deg: float) -> None:
        """Raise `InputError` if the angle is outside `limits_deg`."""
        low, high = self.limits_deg
        if not low <= angle_deg <= high:
            raise InputError(
                f"{angle_deg:g}° is outside the positioner's limits of {low:g}° to {high:g}°: "
                "change the angle, or [positioner] limits"
            )

    def check_elevation(self, elevation_deg: float) -> None:
        """Raise `InputError` if the elevation is outside its limits. With one axis, only 0 fits."""
        low, high = self.elevation_limits_deg or (0, 0)
        if not low <= elevation_deg <= high:
            raise InputError(
                f"an elevation of {elevation_deg:g}° is outside the positioner's {low:g}° to "
                f"{high:g}°: change it, or give [positioner.elevation] limits"
            )
