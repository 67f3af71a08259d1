"""What a receiver reads."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """One triggered reading of a receiver, and the standard error that its own scatter shows."""

    value: complex
    noise: float = 0.0
    channels: tuple[complex, ...] = ()
    """From a radio, the part of `value` that each of its channels gave."""
    series: tuple[complex, ...] = ()
    """What else the same trigger gave: the points of a frequency sweep, or harmonics."""
