"""MSI Planet files: a gain, and the attenuation below it round two circles.

The horizontal circle is the φ = 0 cut. The vertical one runs from boresight down, towards −y.
"""

import re
from pathlib import Path

import numpy as np

from ..directions import Directions, from_az_el, phi_of, theta_of
from ..errors import InputError
from ..support.text import plain
from ..support.toml_tables import blame
from ..units import Reals, from_db, parse_quantity
from .field_rows import Rows
from .line_reader import Lines
from .read_options import ReadOptions

_DIPOLE_DBI = 2.15
_DEGREES = np.arange(360)


def circles(angles_deg: Reals = _DEGREES) -> dict[str, Directions]:
    return {"HORIZONTAL": from_az_el(angles_deg, 0), "VERTICAL": from_az_el(0, -angles_deg)}


def read(path: Path, text: str, options: ReadOptions) -> Rows:
    """The horizontal circle, and the vertical one as a second block."""
    lines, gain_dbi, frequency_hz, blocks = Lines(path, text), 0.0, None, {}
    while lines:
        key, *words = lines.take().split()
        if key.upper() == "GAIN":
            number = re.sub(r"(?i)db[id]?$", "", words[0]) if words else ""
            is_dbi = "dbi" in "".join(words).lower()
            gain_dbi = lines.numbers(1, [number])[0] + (0 if is_dbi else _DIPOLE_DBI)
        elif key.upper() == "FREQUENCY" and (
            one := re.fullmatch(r"([\d.]{1,20})([MG]HZ)?", "".join(words).upper())
        ):
            frequency_hz = parse_quantity(one[1] + (one[2] or "MHz"), "frequency") or None
        elif key.upper() in ("HORIZONTAL", "VERTICAL"):
            blocks[key.upper()] = lines.block(2, rows=lines.numbers(1, words)[0])
    if "HORIZONTAL" not in blocks:
        raise InputError(f"{path}: has no HORIZONTAL block")
    pieces = []
    for name, (angles_deg, attenuation_db) in blocks.items():
        with blame(path):
            where, level = circles(angles_deg)[name], from_db(gain_dbi - attenuation_db)
        rows = Rows(path, theta_of(where), np.round(phi_of(where), 9), {"": level})
        pieces.append(rows.labelled(frequency=frequency_hz, block=1 + (name == "VERTICAL")))
    return Rows.join(path, pieces)


def as_text(
    name: str, frequency_hz: float | None, gain_dbi: float, attenuations_db: dict[str, Reals]
) -> str:
    lines = [f"NAME {plain(name)}", f"GAIN {gain_dbi:.2f} dBi"]
    lines[1:1] = [f"FREQUENCY {frequency_hz / 1e6:.9g}"] if frequency_hz else []
    for circle, attenuation_db in attenuations_db.items():
        lines.append(f"{circle} {len(attenuation_db)}")
        lines += [f"{angle} {loss:z.2f}" for angle, loss in enumerate(attenuation_db)]
    return "\n".join(lines) + "\n"
