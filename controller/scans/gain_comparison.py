"""Gain by comparison: G = G_standard + level − level_standard, each in dB, on one range."""

from pathlib import Path

import numpy as np

from ...model.errors import InputError, note
from ...model.support.csv_tables import read_table, write_table
from ...model.units import Reals
from ..bench.bench import Bench
from ..storage.run_folder import RunFolder, read_summary

FILE_NAME = "reference.csv"
_UNITS = {"frequency_hz": 1.0, "frequency_mhz": 1e6, "frequency_ghz": 1e9}
_ROUNDING = 1e-6  # relative: a table's frequencies may be written with few digits


class Comparison:
    """A run's part in it, if any: it measures the `standard`, or has a `reference` run that did.

    The standard's gain is one number in dBi, or a table of `frequency_ghz,gain_dbi`.
    """

    def __init__(
        self,
        bench: Bench,
        band_hz: Reals | None,
        standard: float | str | Path | None,
        reference: str | Path | None,
        gated: bool,
    ) -> None:
        if standard is not None and reference is not None:
            raise InputError("a run measures the standard or is compared with it: give only one")
        own_hz = np.array([bench.array.frequency_hz or 0])
        self._frequencies_hz = own_hz if band_hz is None else band_hz
        self._table: Path | None = None
        self._standard_dbi = None if standard is None else self._known_gain(standard)
        self._reference = {} if reference is None else read_summary(Path(reference))
        self._to_gain_db = None if reference is None else self._path_loss(Path(reference), gated)

    def _known_gain(self, standard: float | str | Path) -> Reals:
        if isinstance(standard, str | Path):
            gain_dbi = self._column(Path(standard), "gain_dbi")
            where = f"{standard}: "
        else:
            gain_dbi = np.full(len(self._frequencies_hz), float(standard))
            where = ""
        for one in gain_dbi:
            if not -50 <= one <= 100:
                raise InputError(f"{where}{one:g} dBi is not the gain of a reference antenna")
        return gain_dbi

    def _path_loss(self, reference: Path, gated: bool) -> Reals:
        if not (path := reference / FILE_NAME).exists():
            raise InputError(f"{reference}: measured no reference antenna: use --standard there")
        if gated != ("gate_s" in self._reference):
            note("only one of this scan and its reference is gated, so echoes bias the gain")
        return self._column(path, "gain_dbi") - self._column(path, "level_db")

    def _column(self, path: Path, name: str) -> Reals:
        """Interpolated to the run's frequencies, and never beyond the table."""
        table = read_table(path)
        wanted_hz = self._frequencies_hz
        self._table = path
        known_hz = table.numbers(*_UNITS) * _UNITS[table.find(*_UNITS) or ""]
        values = table.numbers(name)
        order = np.argsort(known_hz)
        low, high = known_hz.min(), known_hz.max()
        if wanted_hz[0] < low * (1 - _ROUNDING) or wanted_hz[-1] > high * (1 + _ROUNDING):
            raise InputError(
                f"{path}: covers {low / 1e9:g} to {high / 1e9:g} GHz, and the scan "
                f"{wanted_hz[0] / 1e9:g} to {wanted_hz[-1] / 1e9:g} GHz: make them agree"
            )
        return np.interp(wanted_hz, known_hz[order], values[order])

    def keep(self, folder: RunFolder) -> None:
        if self._table:
            folder.keep("gain.csv", self._table)

    def write_standard(self, folder: RunFolder, peak_db: Reals) -> None:
        if self._standard_dbi is not None:
            columns = {"frequency_hz": self._frequencies_hz, "level_db": peak_db}
            write_table(folder.path / FILE_NAME, columns | {"gain_dbi": self._standard_dbi})

    def to_gain_db(self, folder: RunFolder, bench: Bench) -> Reals | None:
        """What turns this run's levels into dBi. A radio may have had another gain then."""
        if self._to_gain_db is None:
            return None
        if self._reference.get("origin") != bench.origin:
            note(f"this scan is {bench.origin} and its reference is not, so the gain means nothing")
        then_db, now_db = (
            run.get("receiver_gain_db", 0) for run in (self._reference, folder.facts)
        )
        return self._to_gain_db + then_db - now_db
