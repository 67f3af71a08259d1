"""An in-memory instrument for each role. They record their calls, and fail when told to."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..drivers.adar1000_law import nominal_table
from ..drivers.protocols import EMULATED, PositionerSettings
from ..model.errors import InputError, InstrumentError
from ..model.hardware.codes import Codes, StateTable
from ..model.hardware.reading import Reading
from ..model.hardware.switch_table import SwitchLimits, SwitchTable
from ..model.support.toml_tables import unknown
from ..model.units import Complexes, Reals


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]


class Fake:
    """`calls` holds every call in order, the failed ones too."""

    def __init__(self) -> None:
        self.identity = f"{type(self).__name__} ({EMULATED})"
        self.calls: list[Call] = []
        self._counts = Counter[str]()
        self._faults: dict[tuple[str, int], BaseException] = {}

    def fail(
        self, method: str, error: BaseException | None = None, *, after: int = 0, times: int = 1
    ) -> None:
        """Make calls of a method fail. Those calls are recorded, and do nothing else.

        Parameters
        ----------
        method
            Its name, such as "read".
        error
            What they raise. By default it is an `InstrumentError`.
        after
            How many more calls pass first.
        times
            How many calls then fail.
        """
        names = [name for name in dir(type(self)) if not name.startswith(("_", "fail", "called"))]
        if method not in names:
            raise InputError(unknown("method", method, names))
        error = error or InstrumentError(f"{self.identity}: {method} was told to fail")
        first = self._counts[method] + after
        self._faults |= {(method, count): error for count in range(first, first + times)}

    def called(self, method: str) -> list[tuple[Any, ...]]:
        """List the arguments of each call of the method of that name."""
        return [call.arguments for call in self.calls if call.method == method]

    def _record(self, method: str, *arguments: Any) -> None:
        self.calls.append(Call(method, arguments))
        self._counts[method] += 1
        if error := self._faults.pop((method, self._counts[method] - 1), None):
            raise error

    def make_safe(self) -> None:
        """Record the call."""
        self._record("make_safe")

    def close(self) -> None:
        """Record the call."""
        self._record("close")


class FakeBeamformer(Fake):
    """An ideal beamformer in memory. It starts with every channel muted.

    Parameters
    ----------
    channels
        Its table of states, or a count of ADAR1000 channels that receive.

    Attributes
    ----------
    codes
        The state in effect.
    calls
        Every call in order, the failed ones too.

    Examples
    --------
    >>> beamformer = FakeBeamformer(2)
    >>> beamformer.apply(Codes(gain=127, phase=[0, 64]))
    >>> beamformer.weights.real.round(6).tolist(), len(beamformer.called("apply"))
    ([1.0, -1.0], 1)
    """

    def __init__(self, channels: int | StateTable = 8) -> None:
        super().__init__()
        self._table = (
            channels if isinstance(channels, StateTable) else nominal_table(channels, "rx")
        )
        self.codes = self._table.codes(np.full(len(self._table), StateTable.MUTED))

    @property
    def weights(self) -> Complexes:
        """The complex gain of each channel, in the state that is in effect."""
        return self._table.weights(self.codes)

    def apply(self, codes: Codes) -> None:
        """Put the codes into effect, or raise `InputError` if the table lacks them."""
        self._record("apply", codes)
        self._table.states(codes)
        self.codes = codes


class FakeReceiver(Fake):
    """A receiver in memory, which has no noise.

    Parameters
    ----------
    signal
        What it reads: a number, or a function of the frequency in Hz, which is None in a `read`.

    Attributes
    ----------
    calls
        Every call in order, the failed ones too.
    """

    def __init__(self, signal: complex | Callable[[float | None], complex] = 1) -> None:
        super().__init__()
        self.signal = signal

    def _value(self, frequency_hz: float | None) -> complex:
        return complex(self.signal(frequency_hz) if callable(self.signal) else self.signal)

    def read(self) -> Reading:
        """Read `signal` once."""
        self._record("read")
        return Reading(self._value(None))

    def sweep(self, start_hz: float, stop_hz: float, points: int) -> Complexes:
        """Read `signal` at evenly spaced frequencies.

        Parameters
        ----------
        start_hz, stop_hz
            The first and the last frequency.
        points
            How many there are.

        Returns
        -------
        ndarray
            The complex value at each, (points,).
        """
        self._record("sweep", start_hz, stop_hz, points)
        return np.array([self._value(f) for f in np.linspace(start_hz, stop_hz, points).tolist()])


class FakePositioner(Fake):
    """A positioner in memory, which arrives at once, and exactly. It starts at 0°.

    Parameters
    ----------
    limits_deg
        The lowest and the highest angle. A move past them raises `InputError`.
    elevation_limits_deg
        The same for a second axis. With None, the elevation must be 0.

    Attributes
    ----------
    angle_deg, elevation_deg
        Where it stands.
    calls
        Every call in order, the failed ones too.
    """

    def __init__(
        self,
        limits_deg: tuple[float, float] = (-90, 90),
        elevation_limits_deg: tuple[float, float] | None = None,
    ) -> None:
        super().__init__()
        self._axes = [
            _Axis(driver="fake", limits_deg=limits)
            for limits in (limits_deg, elevation_limits_deg or (0, 0))
        ]
        self.angle_deg = self.elevation_deg = 0.0

    def move_to(self, angle_deg: float) -> float:
        """Move to that angle at an elevation of 0, and return the angle."""
        self._record("move_to", angle_deg)
        return self._go(angle_deg, 0.0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        """Move both axes.

        Parameters
        ----------
        angle_deg, elevation_deg
            Where to.

        Returns
        -------
        tuple of float
            The same two angles.
        """
        self._record("point_at", angle_deg, elevation_deg)
        return self._go(angle_deg, elevation_deg)

    def _go(self, *angles_deg: float) -> tuple[float, float]:
        for axis, angle_deg in zip(self._axes, angles_deg, strict=True):
            axis.check_angle(angle_deg)
        self.angle_deg, self.elevation_deg = map(float, angles_deg)
        return self.angle_deg, self.elevation_deg


class _Axis(PositionerSettings):
    def connect(self, setup: object) -> None:
        """Only its limits are used."""


class FakeSwitch(Fake):
    """Ideal ON/OFF switches in memory, which start OFF.

    Parameters
    ----------
    channels
        How many there are.
    limits
        What a table may ask of them. With None they cannot be modulated.

    Attributes
    ----------
    table
        What they play. A state that is held is a table of one segment.
    calls
        Every call in order, the failed ones too.
    """

    def __init__(self, channels: int = 8, limits: SwitchLimits | None = None) -> None:
        super().__init__()
        self._channels, self.limits = channels, limits
        self.table = SwitchTable((0,), (1,), 1, channels)

    @property
    def duty(self) -> Reals:
        """The share of the time for which each switch is ON."""
        bits = [[mask >> n & 1 for n in range(self._channels)] for mask in self.table.masks]
        return np.average(bits, axis=0, weights=self.table.ticks)

    def hold(self, mask: int) -> None:
        """Stand still in one state. Bit n of `mask` turns element n + 1 ON."""
        self._record("hold", mask)
        self.table = SwitchTable((mask,), (1,), 1, self._channels)

    def play(self, table: SwitchTable) -> None:
        """Repeat a table. One that switches raises `InputError` if it does not fit `limits`."""
        self._record("play", table)
        if len(set(table.masks)) > 1:
            if self.limits is None:
                raise InputError("these switches hold static states, and must not be modulated")
            table.check_fit(self.limits)
        self.table = table

    def make_safe(self) -> None:
        """Turn every switch OFF."""
        super().make_safe()
        self.table = SwitchTable((0,), (1,), 1, self._channels)
