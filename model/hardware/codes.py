"""The codes that a beamformer takes, and the complex gain of each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..units import Complexes, Integers, Reals, counted


class Codes:
    """The state of every channel of a beamformer, in element order.

    Each argument has a whole number for each element, or one for all. At least one is a list.

    Parameters
    ----------
    gain, phase, attenuator
        The codes, counted from 0. A `StateTable` says what they do.
    on
        0 mutes a channel.

    Attributes
    ----------
    rows
        The four as columns, (elements, 4).
    """

    def __init__(
        self, gain: ArrayLike, phase: ArrayLike, attenuator: ArrayLike = 0, on: ArrayLike = 1
    ) -> None:
        self.rows: Integers = np.stack(np.broadcast_arrays(gain, phase, attenuator, on), axis=-1)
        if self.rows.ndim != 2 or np.any(self.rows != np.round(self.rows)):
            raise InputError("codes should be whole numbers, one to an element")
        self.rows = self.rows.astype(int)
        self.rows.flags.writeable = False
        self.gain, self.phase, self.attenuator = self.rows.T[:3]
        self.on = self.rows[:, 3] != 0

    def __len__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codes) and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return hash(self.rows.tobytes())

    def __repr__(self) -> str:
        return f"Codes({', '.join(str(column.tolist()) for column in self.rows.T)})"


@dataclass(frozen=True, eq=False, repr=False)
class StateTable:
    """The complex gain of each code of each channel, nominal or measured.

    Gains are relative to the reference state: full gain, phase code 0, no attenuator. A muted
    channel has gain 0. A state is also known by its flat index into one channel's table, with
    `MUTED` for off.

    Parameters
    ----------
    gains
        Complex voltage gains, `[channel, attenuator, gain code, phase code]`.
    sigma
        The standard error of each, if the table is measured.
    """

    gains: Complexes
    sigma: Reals | None = None

    MUTED = -1

    def __repr__(self) -> str:
        attenuators, gains, phases = self.shape
        codes = (
            f"{gains} gain codes, {phases} phase codes, {counted(attenuators, 'attenuator state')}"
        )
        return f"<StateTable: {counted(len(self), 'channel')}, {codes}>"

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def shape(self) -> tuple[int, ...]:
        """How many attenuator settings, gain codes and phase codes a channel has."""
        return self.gains.shape[1:]

    def state(self, gain: ArrayLike, phase: ArrayLike, attenuator: ArrayLike = 0) -> Integers:
        """Give the flat index of a state.

        Parameters
        ----------
        gain, phase, attenuator
            Its codes, which broadcast against each other. Phase codes wrap round.

        Returns
        -------
        ndarray
            The index into one channel's table.
        """
        index = np.broadcast_arrays(attenuator, gain, np.mod(phase, self.shape[2]))
        return np.asarray(np.ravel_multi_index(tuple(index), self.shape))

    @property
    def reference(self) -> int:
        """The flat index of the reference state."""
        return int(self.state(self.shape[1] - 1, 0))

    @property
    def all_muted(self) -> Codes:
        """The codes that mute every channel."""
        return self.codes(np.full(len(self), self.MUTED))

    def codes(self, states: Integers) -> Codes:
        """Turn a flat index for each channel into codes.

        A muted channel is also turned down and attenuated, so that it leaks least.
        """
        muted = states == self.MUTED
        quietest = self.state(0, 0, self.shape[0] - 1)
        attenuator, gain, phase = np.unravel_index(np.where(muted, quietest, states), self.shape)
        return Codes(gain, phase, attenuator, ~muted)

    def states(self, codes: Codes) -> Integers:
        """Turn codes into a flat index for each channel, or raise `InputError` if out of range."""
        if len(codes) != len(self):
            raise InputError(f"{len(codes)} codes do not fit a beamformer of {len(self)} channels")
        for name, size in zip(("attenuator", "gain", "phase"), self.shape, strict=True):
            values = getattr(codes, name)
            wrong = np.flatnonzero((values < 0) | (values >= size))
            if wrong.size:
                raise InputError(
                    f"element {wrong[0] + 1} has {name} code {values[wrong[0]]}: "
                    f"the codes run from 0 to {size - 1}"
                )
        return np.where(codes.on, self.state(codes.gain, codes.phase, codes.attenuator), self.MUTED)

    def weights(self, codes: Codes) -> Complexes:
        """Give the complex gain that each channel applies in that state."""
        self.states(codes)
        return (
            self.gains[np.arange(len(self)), codes.attenuator, codes.gain, codes.phase] * codes.on
        )

    def errors(self, codes: Codes) -> Reals:
        """Give the standard error of each of those weights: 0 for a nominal table."""
        if self.sigma is None:
            return np.zeros(len(self))
        return StateTable(self.sigma).weights(codes)

    def nearest(self, weights: Complexes) -> Codes:
        """Round each weight alone to the nearest state, or mute it if that is nearer."""
        if len(weights) != len(self):
            raise InputError(f"{len(weights)} weights do not fit {len(self)} channels")
        states = np.full(len(self), self.MUTED)
        for channel, weight in enumerate(weights):
            distance = np.abs(self.gains[channel] - weight)
            if distance.min() < abs(weight):
                states[channel] = distance.argmin()
        return self.codes(states)
