"""The files of a switched array's calibration."""

from pathlib import Path

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import angle_of, cut
from ...model.errors import InputError
from ...model.formats.api import read_element_patterns
from ...model.support.csv_tables import read_table, write_table
from ...model.units import FLOOR_DB, Complexes, Reals, amplitude, db
from .switch_calibration import SwitchCalibration

SWITCHES = "switches.csv"
PATTERNS = "element-patterns.csv"


def write_switch_calibration(folder: Path, known: SwitchCalibration, model: Array) -> None:
    """Write its own files, and calibration.csv."""
    write_switches(folder, known)
    ahead = model.with_gains(known.gains)
    if known.patterns is not None and known.patterns.samples.covers(cut([0.0]))[0]:
        ahead = known.patterns
    response = _polar(ahead.response(cut(0.0))[0], "gain_db", "phase_deg")
    write_table(folder / "calibration.csv", {"element": np.arange(len(model)) + 1} | response)


def write_switches(folder: Path, known: SwitchCalibration) -> None:
    """Write switches.csv and the patterns, which hold all that was measured."""
    elements = np.arange(len(known.gains)) + 1
    write_table(
        folder / SWITCHES,
        {"element": elements}
        | _polar(known.gains, "gain_db", "phase_deg")
        | _polar(known.leakage, "leakage_db", "leakage_phase_deg")
        | {"on_delay_ns": 1e9 * known.rise_s, "off_delay_ns": 1e9 * known.fall_s}
        | {"phase_sense": [-1 if known.backwards else 1] * len(elements)},
    )
    if (patterns := known.patterns) is not None:
        angles_deg = angle_of(patterns.directions).round(9)
        fields = patterns.patterns.T.ravel()
        columns = {"element": np.repeat(elements, len(angles_deg))}
        columns |= {"angle_deg": np.tile(angles_deg, len(elements))}
        write_table(folder / PATTERNS, columns | {"re": fields.real, "im": fields.imag})


def read_switch_calibration(folder: Path, elements: int) -> SwitchCalibration:
    if not (folder / SWITCHES).is_file():
        raise InputError(f"{folder}: has no {SWITCHES}: give a folder that calibrate or run wrote")
    table = read_table(folder / SWITCHES)
    numbers = table.integers("element")
    if sorted(numbers) != list(range(1, elements + 1)):
        raise InputError(f"{table.path}: the bench has elements 1 to {elements}: calibrate again")
    if (leakage_db := table.numbers("leakage_db")).max() >= 0:
        raise table.error(int(leakage_db.argmax()), '"leakage_db" should be under 0')

    def column(name: str) -> Reals:
        return table.numbers(name)[np.argsort(numbers)]

    def factor(level: str, phase: str) -> Complexes:
        size = amplitude(column(level)) * (column(level) > FLOOR_DB)
        return size * np.exp(1j * np.radians(column(phase)))

    patterns = read_element_patterns(folder / PATTERNS) if (folder / PATTERNS).exists() else None
    if patterns is not None and len(patterns) != elements:
        raise InputError(f"{folder / PATTERNS}: should have {elements} elements: calibrate again")
    return SwitchCalibration(
        factor("gain_db", "phase_deg"),
        factor("leakage_db", "leakage_phase_deg"),
        1e-9 * column("on_delay_ns"),
        1e-9 * column("off_delay_ns"),
        backwards=bool(column("phase_sense")[0] < 0),
        patterns=patterns,
    )


def _polar(values: Complexes, level: str, phase: str) -> dict[str, Reals]:
    return {level: db(values), phase: np.angle(values, deg=True)}
