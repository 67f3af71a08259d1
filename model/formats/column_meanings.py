"""What the columns of a plain table mean."""

import re

import numpy as np

from ..directions import from_az_el, phi_of, theta_of
from ..errors import InputError, note
from ..support.csv_tables import Table
from ..support.toml_tables import blame
from ..units import Complexes, Reals, from_db, phasor
from .field_rows import Rows
from .read_options import ReadOptions

UNNAMED = ("angle", "level")
"""The columns of a table with no header."""

_UNIT, _COPY = r"(_(deg|rad))?", r"(_?\d+)?"
_WORDS = r"(?!\w*phase)(\w+_)?angle|ang|pan|azimuth|az|theta|degree|deg"
_ANGLE, _ELEVATION = rf"({_WORDS}){_COPY}{_UNIT}{_COPY}", rf"(elevation|el|tilt){_UNIT}"
_PHASE = rf"(\w+_)?(phase|phase_angle|arg){_UNIT}{_COPY}"
_LEVEL = r"(^|_)(level|gain|magnitude|mag|amplitude|amp|power|field|value|s\d\d)\d*(_|$)"
_DB, _LINEAR = r"(^|_)db[a-z]{0,2}(_|$)", r"_(lin|linear|v|mv|v_m)(_|$)"
_FREQUENCY = r"(?:freq|frequency|f)_(hz|khz|mhz|ghz)"
_ELEMENT = ("element", "port", "channel")


def has_angles(table: Table) -> bool:
    return bool(table.matching(f"{_ANGLE}|{_ELEVATION}|phi{_UNIT}"))


def field_rows(table: Table, options: ReadOptions) -> Rows:
    """Long, with a row to a sample, or wide, with `re` and `im` columns for each element."""
    wide = None if options.column else _wide(table)
    vector = None if options.column else _vector(table)
    column = None if wide or vector else _field_column(table, options)
    angle = _angle_column(table, column)
    table = table.without_blanks(angle, column)
    theta, phi = _degrees(table, angle, options), None
    if angle.startswith("theta") and (found := table.matching(f"phi{_UNIT}")):
        phi = _degrees(table, found[0], options)
    elif (found := table.matching(_ELEVATION)) and found[0] != angle:
        directions = from_az_el(theta, _degrees(table, found[0], options))
        theta, phi = theta_of(directions), phi_of(directions)
    labels = {"frequency": frequencies_hz(table)} if table.matching(_FREQUENCY) else {}
    labels |= {"harmonic": table.integers("harmonic")} if "harmonic" in table else {}
    if wide:
        pieces = [
            Rows(table.path, theta, phi, {"": _pair(table, *names)}, labels).labelled(
                element=number
            )
            for number, names in wide.items()
        ]
        return Rows.join(table.path, pieces)
    labels |= {"element": table.integers(*_ELEMENT)} if table.find(*_ELEMENT) else {}
    if vector:
        parts = {part: _pair(table, *names) for part, names in vector.items()}
    else:
        parts = {"": field(table, options, column)}
    rows = Rows(table.path, theta, phi, parts, labels)
    if "element" in labels and (again := rows.contradictions()).size:
        raise table.error(again[0], "this element and direction come again with another value")
    return rows


def _pair(table: Table, real: str, imaginary: str) -> Complexes:
    return table.numbers(real, gaps=True) + 1j * table.numbers(imaginary, gaps=True)


def _wide(table: Table) -> dict[int, tuple[str, str]]:
    tails = [name[2:] for name in table.matching(r"(re|im)_?\d{1,9}")]
    return {int(tail.lstrip("_")): ("re" + tail, "im" + tail) for tail in tails}


def _vector(table: Table) -> dict[str, tuple[str, str]]:
    found = {}
    for part in ("theta", "phi"):
        names = [
            table.matching(rf"e_?{part}_{x}\w*|{x}\w*?_e_?{part}(_\w+)?") for x in ("re", "im")
        ]
        if all(names):
            found[part] = names[0][0], names[1][0]
    return found


def _field_column(table: Table, options: ReadOptions) -> str:
    """The column of real parts or of levels."""
    if options.column:
        return table.named(options.column)
    if name := table.find("re", "real", "level_db"):
        return name
    others = f"{_ANGLE}|{_ELEVATION}|{_PHASE}|{_FREQUENCY}|phi{_UNIT}|harmonic|{'|'.join(_ELEMENT)}"
    names = [name for name in table.cells if not re.fullmatch(others, name)]
    names = [name for name in names if re.search(f"{_DB}|{_LEVEL}", name)] or names
    if len(names) > 1:
        raise InputError(
            f"{table.path}: the field could be in any of {', '.join(names[:12])}: "
            "name its column with --column"
        )
    if not names:
        raise InputError(f'{table.path}: no column with a field: add "re,im" or "level_db"')
    return names[0]


def _angle_column(table: Table, column: str | None) -> str:
    """Of several, the last before the field: cuts may stand side by side."""
    names, order = table.matching(_ANGLE), list(table.cells)
    names = names or table.matching(f"{_ELEVATION}|phi{_UNIT}")
    if not names:
        raise table.missing("angle_deg")
    before = [name for name in names if column and order.index(name) < order.index(column)]
    chosen = (before or names[:1])[-1]
    if len(names) > 1:
        note(f'{table.path.name}: the angles are those of "{chosen}"')
    return chosen


def _degrees(table: Table, name: str, options: ReadOptions, gaps: bool = False) -> Reals:
    values, stated = table.column(name, gaps), re.search(r"(?:^|_)(deg|rad)", name)
    unit = stated[1] if stated else options.angles and options.angles[:3]
    known = values[np.isfinite(values)]
    if not unit and np.abs(known).max(initial=0) < 6.3 and np.any(known != np.round(known)):
        raise InputError(
            f'{table.path}: "{name}" could be in degrees or radians: put the unit in its name, '
            "or give --angles degrees or --angles radians"
        )
    values = np.degrees(values) if unit == "rad" else values
    wrong = np.flatnonzero(np.abs(values) > (np.inf if gaps else 360.001))  # a phase may run on
    if wrong.size:
        raise table.error(wrong[0], f"{values[wrong[0]]:g} is not an angle in degrees")
    return values


def field(table: Table, options: ReadOptions, column: str | None = None) -> Complexes:
    """`re,im`, or a level with its phase, or a level alone. Gaps are NaN."""
    column = column or _field_column(table, options)
    if column in ("re", "real"):
        return _pair(table, column, table.find("im", "imag", "imaginary") or "im")
    order, phases = list(table.cells), table.matching(_PHASE)
    phases = [name for name in phases if order.index(name) > order.index(column)] or phases
    magnitude = _magnitude(table, column, options.scale, has_phase=bool(phases))
    return (
        phasor(magnitude, _degrees(table, phases[0], options, gaps=True)) if phases else magnitude
    )


def _magnitude(table: Table, name: str, scale: str | None, has_phase: bool) -> Reals:
    values = table.column(name, gaps=True)
    if re.search(_DB, name):
        scale = "db"
    elif scale is None and re.search(r"_m?w$|power.*_lin", name):
        scale = "power"
    elif scale is None and re.search(_LINEAR, name) and "gain" not in name:
        scale = "linear"
    elif scale is None and np.any(values < 0):
        note(f'{table.path.name}: "{name}" has negative values, so it is taken as dB')
        scale = "db"
    elif scale is None and not (has_phase and name in ("amplitude", "magnitude")):
        raise InputError(
            f'{table.path}: "{name}" could be in dB or linear: put the unit in its name, '
            "or give --scale db, --scale linear or --scale power"
        )
    if scale == "db":
        with blame(table.path):
            return from_db(values)
    if (wrong := np.flatnonzero(values < 0)).size:
        raise table.error(wrong[0], f'"{name}" is negative, so it is not linear')
    return np.sqrt(values) if scale == "power" else values


def frequencies_hz(table: Table) -> Reals:
    names = table.matching(_FREQUENCY)
    if not names:
        raise table.missing("frequency_hz")
    return table.numbers(names[0]) * 1e3 ** ["hz", "khz", "mhz", "ghz"].index(
        names[0].split("_")[1]
    )


def traces(table: Table) -> dict[str, Complexes]:
    """Columns such as `S21(DB)` and `S21(DEG)`, or `S21 Log Mag(dB)`, by parameter."""
    parts: dict[str, dict[str, Reals]] = {}
    for name in table.matching(r"s\d+(_\d+)?_(\w+_)?(real|imag|db|mag|deg)(_u)?"):
        parameter = re.match(r"s\d+(_\d+)?", name)
        assert parameter
        parts.setdefault(parameter[0], {})[name.removesuffix("_u").split("_")[-1]] = table.numbers(
            name
        )
    found = {}
    for parameter, part in parts.items():
        if {"real", "imag"} <= part.keys():
            found[parameter] = part["real"] + 1j * part["imag"]
        elif {"db", "mag"} & part.keys():
            with blame(table.path):
                size = from_db(part["db"]) if "db" in part else part["mag"]
            found[parameter] = phasor(size, part["deg"]) if "deg" in part else size
    return found
