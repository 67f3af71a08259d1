"""A receiver made of any radio: it finds a free-running source's tone, follows it and reads it."""

from collections.abc import Callable, Sequence
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from ...model.errors import InputError, InstrumentError, note
from ...model.hardware.reading import Reading
from ...model.support.toml_tables import Ascending, Count, Hertz, Number
from ...model.units import Complexes, db
from ..protocols import Overload, ReceiverSettings, Setup
from .tones import Spectrum

FULL_SCALE = 2047
GAINS_DB = (0, 60)
"""The range that a Pluto's manual gain has in every band."""
USABLE = 0.35
"""The flat part of a capture's spectrum, each side of its centre, as a share of the sample rate."""
_CLOCK_ERROR = 50e-6
_RANGING_STATES = 4


class Radio(Protocol):
    name: str
    """What its faults are reported under."""
    identity: str
    channels: int

    @property
    def gain_db(self) -> float: ...

    def set_gain(self, gain_db: float) -> None: ...

    def tune(self, frequency_hz: float) -> None:
        """Put this frequency, at the antenna, in the centre of the captures."""

    def capture(self) -> Complexes:
        """(channels, samples) in ADC counts, not mirrored, all taken after this call began."""
        ...

    def close(self) -> None: ...


class SdrSettings(ReceiverSettings):
    has_phase = False

    sample_rate_hz: Annotated[Hertz, Field(ge=2.1e6, le=30.72e6)] = Field(
        default=4e6, validation_alias="sample_rate"
    )
    samples: Annotated[Count, Field(ge=256, le=2**20)] = 4096
    gain_db: Annotated[Number, Field(ge=GAINS_DB[0], le=GAINS_DB[1])] | None = Field(
        default=None, validation_alias="gain"
    )
    """By default, chosen so that the strongest beam does not clip."""
    search_hz: Annotated[tuple[Hertz, Hertz], Ascending] | None = Field(
        default=None, validation_alias="search"
    )
    """Where the source may lie; by default at the array's frequency, within a crystal's error."""

    def check(self, setup: Setup) -> None:
        if setup.array.frequency_hz is None:
            raise InputError('a radio needs the frequency: add frequency = "10 GHz" to [array]')
        if self.search_hz and np.ptp(self.search_hz) > 500 * self.sample_rate_hz:
            raise InputError("search: is over 500 sample rates wide: narrow it, or sample faster")


class ToneReceiver:
    """Amplitudes are relative to the ADC's full scale. Each capture has an arbitrary phase."""

    def __init__(self, radio: Radio, settings: SdrSettings, setup: Setup) -> None:
        assert setup.array.frequency_hz
        self._radio, self._settings, self._elements = radio, settings, len(setup.array)
        self.identity, self.sample_rate_hz = radio.identity, settings.sample_rate_hz
        self.frequency_hz = setup.array.frequency_hz
        self._search_hz = settings.search_hz or tuple(
            self.frequency_hz * (1 + side * _CLOCK_ERROR) for side in (-1, 1)
        )
        self.centre_hz = 0.0

    @property
    def gain_db(self) -> float:
        return self._radio.gain_db

    def _fault(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self._radio.name}: {problem}")

    def _tune(self, centre_hz: float) -> None:
        centre_hz = 4 * round(centre_hz / 4)  # a Phaser's synthesiser runs at a quarter
        self._radio.tune(centre_hz)
        self.centre_hz = centre_hz  # only now, so that a lost retuning is made again

    def find_source(self, scramble: Callable[[int], None]) -> None:
        if self._settings.gain_db is not None:
            self._radio.set_gain(self._settings.gain_db)
        for state in range(2):  # the first may have a null on the source
            scramble(state)
            if found := self._search():
                break
        else:
            low, high = (f"{end / 1e9:.4f}" for end in self._search_hz)
            raise self._fault(
                f"no tone from {low} to {high} GHz: check that the source is on and faces the "
                "array, or widen [receiver] search"
            )
        self.frequency_hz = found
        self._tune(found - self.sample_rate_hz / 8)
        if self._settings.gain_db is None:
            self._choose_gain(scramble)

    def _search(self) -> float | None:
        low, high = self._search_hz
        reach_hz, lines = USABLE * self.sample_rate_hz, []
        # Each frequency is seen from two centres, so none is lost under the spike at DC.
        for centre_hz in np.arange(low - reach_hz / 3, high + reach_hz * 2 / 3, reach_hz * 0.9):
            self._tune(centre_hz)
            spectrum = Spectrum(self._radio.capture(), self.sample_rate_hz)
            ends = np.clip(np.array([low, high]) - self.centre_hz, -reach_hz, reach_hz)
            if line := spectrum.strongest(*ends):
                lines.append((line[1], self.centre_hz + line[0]))
        return max(lines)[1] if lines else None

    def _choose_gain(self, scramble: Callable[[int], None]) -> None:
        """Keep a gain that serves, for a new one can move the phase between the channels."""
        before = self.gain_db
        for _ in range(4):  # a capture that clips shows only part of the excess
            powers = []
            for state in range(_RANGING_STATES):
                scramble(state)
                powers.append(np.var(self._radio.capture(), axis=1))
            # In scrambled phases the elements' powers add, and in a beam their amplitudes.
            beam = np.sqrt(np.mean(powers, axis=0).max() * self._elements / self._radio.channels)
            room_db = float(db(FULL_SCALE) - db(beam))
            wanted = float(np.clip(self.gain_db + 6 * round((room_db - 13) / 6), *GAINS_DB))
            if 7 <= room_db <= 20 or wanted == self.gain_db:
                break
            self._radio.set_gain(wanted)
        if self.gain_db != before and self._radio.channels > 1:
            note(f"the receiver's gain is now {self.gain_db:g} dB; calibrations hold at one gain")

    def capture(self) -> Complexes:
        self._hold_tone_at(self.sample_rate_hz / 8, self.sample_rate_hz / 16)
        return self._capture()

    def _capture(self) -> Complexes:
        samples = self._radio.capture()
        if max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= FULL_SCALE:
            raise Overload(
                f"{self._radio.name}: the samples clip at a gain of {self.gain_db:g} dB: "
                "lower [receiver] gain, or weaken the source"
            )
        return samples / FULL_SCALE

    def _hold_tone_at(self, offset_hz: float, within_hz: float) -> None:
        if abs(self.frequency_hz - self.centre_hz - offset_hz) > within_hz:
            self._tune(self.frequency_hz - offset_hz)

    def read(self) -> Reading:
        spectrum = Spectrum(self.capture(), self.sample_rate_hz)
        offset_hz = self.frequency_hz - self.centre_hz
        # In a null nothing stands out, and the tone is read where it was last seen.
        for reach_hz in (2 * spectrum.LOBE_BINS * spectrum.bin_hz, self.sample_rate_hz / 10):
            line = spectrum.strongest(offset_hz - reach_hz, offset_hz + reach_hz)
            if line and abs(line[0] - offset_hz) < reach_hz - spectrum.bin_hz:
                offset_hz = line[0]
                break
        self.frequency_hz = self.centre_hz + offset_hz
        channels = spectrum.amplitudes(np.array([offset_hz]))[:, 0]
        channels *= np.exp(-1j * np.angle(channels.sum()))
        return Reading(complex(channels.sum().real), spectrum.noise, tuple(channels.tolist()))

    def read_harmonics(self, rate_hz: float, harmonics: Sequence[int]) -> list[Reading]:
        comb_hz = rate_hz * np.array(harmonics, float)
        check_comb(rate_hz, max(map(abs, harmonics)), self.sample_rate_hz, self._settings.samples)
        # A quarter of the rate off centre, no line meets DC or the mirror image of another.
        self._hold_tone_at(rate_hz / 4, rate_hz / 16)
        spectrum = Spectrum(self._capture(), self.sample_rate_hz)
        offset_hz = self.frequency_hz - self.centre_hz
        if line := spectrum.strongest(offset_hz - rate_hz / 8, offset_hz + rate_hz / 8, comb_hz):
            offset_hz = line[0]
        self.frequency_hz = self.centre_hz + offset_hz
        values = spectrum.amplitudes(offset_hz + comb_hz).sum(axis=0)
        return [Reading(value, spectrum.noise) for value in values.tolist()]

    def make_safe(self) -> None:
        """It only listens."""

    def close(self) -> None:
        self._radio.close()


def check_comb(rate_hz: float, highest: int, sample_rate_hz: float, samples: int) -> None:
    """Refuse harmonics that a capture does not hold, or does not tell apart."""
    if (highest + 0.5) * rate_hz > USABLE * sample_rate_hz:
        raise InputError(
            f"harmonic {highest} of {rate_hz / 1e3:g} kHz lies outside the capture: "
            "raise [receiver] sample_rate, or switch more slowly"
        )
    least = int(np.ceil(8 * Spectrum.LOBE_BINS * sample_rate_hz / rate_hz))
    if samples < least:
        raise InputError(
            f"harmonics {rate_hz / 1e3:g} kHz apart are not resolved: "
            f"raise [receiver] samples to {least}, or switch faster"
        )
