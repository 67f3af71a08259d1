"""From a scan's readings to its patterns, a block at a time, so that memory stays flat."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import numpy as np

from ...calibration.corrections.range_drift import RangeDrift
from ...calibration.corrections.time_gate import Gate
from ...model.directions import from_az_el, phi_of, theta_of
from ...model.errors import ReadingsError, note
from ...model.hardware.reading import Reading
from ...model.patterns.pattern import Origin, Pattern
from ...model.units import Complexes, Reals, db
from .stops import Stop

_BLOCK_VALUES = 2**13
_KEPT_VALUES = 2**19  # complex numbers, which take 8 MB
_DETECTED = 3  # times the noise's rms, which noise alone passes once in 8,000 readings
_CLEAN = 30  # times the noise's rms: about 30 dB
_NOISES = 1000  # readings that tell the noise well enough
_LEAST_TICK_S = 1.0  # quicker readings count as evenly spaced, so that a result repeats exactly


@dataclass(frozen=True, eq=False)
class Reduced:
    """One beam of a scan. `pattern` has as many of the frequencies as fit in 8 MB."""

    pattern: Pattern
    stops_deg: Reals
    """The angle and elevation of each of the pattern's directions."""
    peak_db: Reals
    """The highest level of the beam's own harmonic, at each frequency."""
    peak_stops_deg: Reals

    def at(self, frequency_hz: float | None) -> Pattern:
        """The pattern of the beam's own harmonic, at the nearest frequency that it has."""
        known = np.array([f or 0 for f in self.pattern.frequencies_hz])
        nearest = int(np.abs(known - (frequency_hz or 0)).argmin())
        return self.pattern.select(nearest, self.pattern.harmonics[0])


class ScanData:
    """A scan's readings wait in `spool`, a temporary file, until its drift and gate are known.

    `harmonics` are those of each beam, with its own first. Over a band there is only the carrier.
    """

    def __init__(
        self, spool: IO[bytes], harmonics: Sequence[Sequence[int]], frequencies_hz: Reals | None
    ) -> None:
        self._spool = spool
        self._harmonics = harmonics
        self.frequencies_hz = frequencies_hz
        self._beams = len(harmonics)
        self._points = 1 if frequencies_hz is None else len(frequencies_hz)
        self._shape = (self._points, max(map(len, harmonics)))
        self._row = np.dtype([("clock", "f8"), ("stop", "f8", 2), ("values", "c16", self._shape)])
        self._rows = 0
        self._time_s = 0.0
        self._clock = 0.0
        self._references: list[tuple[float, Complexes]] = []
        self._is_cut = True
        self._noises: list[float] = []
        self.drift: RangeDrift | None = None
        self.gate: Gate | None = None
        self.delay_power: Reals = np.zeros(0)
        """Summed over the sweeps, at each of the gate's delays."""

    def _tick(self, time_s: float) -> float:
        self._clock += max(time_s - self._time_s, _LEAST_TICK_S)
        self._time_s = time_s
        return self._clock

    def _values(self, reading: Reading) -> Complexes:
        """As (frequencies, harmonics)."""
        return np.reshape(reading.series or [reading.value], (self._points, -1))

    def add(self, time_s: float, stop: Stop, reading: Reading, scale: float = 1) -> None:
        """The next reading: the beams take turns. It is divided by `scale`."""
        self._is_cut &= stop.elevation_deg is None
        read = self._values(reading)
        values = np.zeros(self._shape, complex)
        values[:, : read.shape[1]] = read / scale
        row = (self._tick(time_s), (stop.angle_deg, stop.elevation_deg or 0), values)
        if len(self._noises) < _NOISES:
            self._noises.append(reading.noise / scale)
        self._spool.write(np.array(row, self._row).tobytes())
        self._rows += 1

    @property
    def noise(self) -> float:
        """The standard error of one value."""
        return float(np.median(self._noises or [0]))

    def add_reference(self, time_s: float, reading: Reading) -> None:
        values = self._values(reading)
        if values.shape[1] > 1:  # the beam's own harmonic, which need not be the carrier
            values = np.abs(values) + 0j  # a capture's phase is arbitrary
            reading = replace(reading, value=values[0, 0])
        if not self._references:
            if not abs(reading.value) > _DETECTED * reading.noise:
                raise ReadingsError(
                    "receiver: the reference for drift is lost in the noise: check the beam and "
                    "the cables, or leave out --revisit"
                )
            if abs(reading.value) < _CLEAN * reading.noise:
                note(
                    "the reference is under 30 dB above the noise, which the drift correction adds"
                )
        self._references.append((self._tick(time_s), values[:, 0]))

    def correct(self, gate: Gate | None, find_centre: bool) -> None:
        """Once all is read, settle the drift, and the gate: at will on the strongest path."""
        if self._references:
            self.drift = RangeDrift(*map(np.array, zip(*self._references, strict=True)))
        if gate:
            blocks = (
                values[..., 0] for beam in range(self._beams) for _, values in self._blocks(beam)
            )
            powers = (np.sum(np.abs(gate.impulses(values)) ** 2, axis=0) for values in blocks)
            self.delay_power = sum(powers, np.zeros(1))
            self.gate = gate.centred(self.delay_power) if find_centre else gate

    def nearest_hz(self, frequency_hz: float | None) -> float | None:
        """The band's nearest point, if there is a band."""
        if self.frequencies_hz is None or frequency_hz is None:
            return frequency_hz
        return float(self.frequencies_hz[np.abs(self.frequencies_hz - frequency_hz).argmin()])

    def _blocks(self, beam: int) -> Iterator[tuple[Reals, Complexes]]:
        """A beam's stops, and its values as (stops, frequencies, harmonics), less the drift."""
        size = max(_BLOCK_VALUES // (self._points * self._shape[1]), 1)
        for first in range(beam, self._rows, size * self._beams):
            parts = []
            for row in range(first, self._rows, self._beams)[:size]:
                self._spool.seek(row * self._row.itemsize)
                parts.append(self._spool.read(self._row.itemsize))
            rows = np.frombuffer(b"".join(parts), self._row)
            drift = self.drift.at(rows["clock"])[..., None] if self.drift else 1
            yield rows["stop"], rows["values"][..., : len(self._harmonics[beam])] / drift

    def reduce(
        self,
        beam: int,
        path: Path,
        *,
        origin: Origin,
        own_hz: float | None,
        has_phase: bool,
        to_gain_db: Reals | None,
    ) -> Reduced:
        """Write a beam's corrected pattern to `path`, with its gain if `to_gain_db` is known."""
        kept = self._kept(own_hz)
        peak = np.full(self._points, -1.0)
        peak_stops = 0.0
        stops = []
        fields = []
        harmonics = self._harmonics[beam]
        has_phase &= len(harmonics) == 1  # a capture begins anywhere in the period
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            for block, raw in self._blocks(beam):
                values = self.gate.apply(raw[..., 0])[..., None] if self.gate else raw
                values = values if has_phase else np.abs(values)
                columns = self._columns(block, values, harmonics, to_gain_db)
                if not stops:  # the first block brings the header
                    writer.writerow(columns)
                writer.writerows(zip(*(c.ravel().tolist() for c in columns.values()), strict=True))
                heights = np.abs(values[..., 0])
                higher = heights.max(axis=0) > peak
                peak_stops = np.where(higher[:, None], block[heights.argmax(axis=0)], peak_stops)
                peak = np.maximum(peak, heights.max(axis=0))
                stops.append(block.copy())
                fields.append(values[:, kept])
        stops_deg = np.concatenate(stops)
        frequencies = [None] if self.frequencies_hz is None else self.frequencies_hz[kept].tolist()
        directions = from_az_el(*stops_deg.T)
        pattern = Pattern(directions, np.concatenate(fields), origin, frequencies, harmonics)
        return Reduced(pattern, stops_deg, db(peak), np.asarray(peak_stops))

    def _kept(self, own_hz: float | None) -> list[int]:
        """The frequencies that stay in memory: the one nearest `own_hz`, and an even choice."""
        if self.frequencies_hz is None:
            return [0]
        count = min(self._points, _KEPT_VALUES // self._rows)
        own = int(np.abs(self.frequencies_hz - (own_hz or 0)).argmin())
        return sorted({own, *np.linspace(0, self._points - 1, count).round().astype(int).tolist()})

    def _columns(
        self, stops: Reals, values: Complexes, harmonics: Sequence[int], to_gain_db: Reals | None
    ) -> dict[str, Reals]:
        """Those of `write_pattern`, each as (stops, frequencies, harmonics)."""
        directions = from_az_el(*stops.T)[:, None, None]
        columns = {"angle_deg": stops[:, :1, None].round(9)}
        if not self._is_cut:
            columns = {"theta_deg": theta_of(directions), "phi_deg": phi_of(directions)}
        if self.frequencies_hz is not None:
            columns["frequency_hz"] = self.frequencies_hz[:, None]
        if len(harmonics) > 1:
            columns["harmonic"] = np.array(harmonics)
        if np.iscomplexobj(values):
            columns |= {"re": values.real, "im": values.imag}
        columns["level_db"] = db(values)
        if to_gain_db is not None:
            columns["gain_dbi"] = columns["level_db"] + to_gain_db[:, None]
        return {name: np.broadcast_to(column, values.shape) for name, column in columns.items()}
