"""What a receiver reads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """One triggered reading of a receiver.

    Parameters
    ----------
    value
        The complex amplitude, not in dB: such as a VNA's S-parameter.
    noise
        Its standard error, as its own scatter shows it.
    channels
        From a radio, the part of `value` that each of its channels gave.
    series
        What else the same trigger gave: the points of a frequency sweep, or harmonics.
    """

    value: complex
    noise: float = 0.0
    channels: tuple[complex, ...] = ()
    series: tuple[complex, ...] = ()
