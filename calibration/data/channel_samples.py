"""The readings from which each channel's table of codes is fitted."""

from dataclasses import dataclass, fields

import numpy as np

from ...model.units import Complexes, Integers, Reals


@dataclass(frozen=True)
class ChannelSamples:
    """Readings of one channel at a time, each divided by that of the channel's reference state.

    A batch is read without moving and has a reference reading of its own, which comes first; so
    neither drift nor the positioner's repeatability gets into a table.
    """

    channel: Integers
    state: Integers
    batch: Integers
    gain: Complexes
    noise: Reals

    def __add__(self, other: "ChannelSamples") -> "ChannelSamples":
        names = [field.name for field in fields(self)]
        return ChannelSamples(
            *(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names)
        )
