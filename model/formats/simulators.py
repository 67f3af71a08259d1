"""The far-field files of electromagnetic simulators. All of them take time as exp(+jωt)."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, note
from ..support.toml_tables import blame
from ..units import Complexes, Reals, from_db, phasor
from .field_rows import Rows
from .line_reader import Lines
from .read_options import ReadOptions

_CST_NAMES = {"horiz": "x", "vert": "y", "right": "rhcp", "left": "lhcp", "copol": "co"}
_TICRA_BASES = {1: ("theta", "phi"), 2: ("rhcp", "lhcp"), 3: ("x", "y")}


def _pairs(columns: Reals, names: tuple[str, str] = ("theta", "phi")) -> dict[str, Complexes]:
    return {name: columns[2 * n] + 1j * columns[2 * n + 1] for n, name in enumerate(names)}


def cst_source(path: Path, text: str, options: ReadOptions) -> Rows:
    """.ffs: a header with each frequency's powers, then its rows of φ, θ, Eθ and Eφ."""
    lines = Lines(path, text, "//")
    if lines.numbers(1)[0] < 3 or lines.take().lower() != "farfield":
        raise lines.error("should be a far field, in version 3.0 of the format")
    count = lines.count(lines.numbers(1)[0])
    if not np.allclose(lines.block(3, rows=3).T[1:], [[0, 0, 1], [1, 0, 0]]):
        note(f"{path.name}: its axes are turned from the model's; angles are in its own")
    pieces = []
    for frequency_hz in lines.block(1, rows=4 * count)[0, 3::4]:
        phi, theta, *field = lines.block(6, rows=float(np.prod(lines.numbers(2))))
        pieces.append(
            Rows(path, theta, phi, _pairs(np.array(field))).labelled(frequency=frequency_hz)
        )
    _check_end(lines)
    return _computed(path, pieces)


def cst_ascii(path: Path, text: str, options: ReadOptions) -> Rows:
    """Columns such as `Abs(Theta)[dBi]` and `Phase(Theta)[deg.]`, under a header and a rule."""
    lines = Lines(path, text, ("--", "#"))
    columns = re.findall(r"([^\[\]]+)\[([^\]]*)\]", lines.take()[:1000].lower().replace(" ", ""))
    if len(columns) < 3:
        raise lines.error("should name theta, phi and a field, each with its unit")
    data = lines.block(len(columns))
    _check_end(lines)
    found: dict[str, dict[str, Reals]] = {}
    for (name, unit), values in zip(columns[2:], data[2:], strict=True):
        if match := re.match(r"(abs|phase)\((\w+)", name):
            kind, part = match[1], match[2]
        elif match := re.match(r"(\w+)\((abs|phase)", name):
            part, kind = match[1], match[2]
        else:
            continue
        with blame(path):
            values = _cst_amplitude(values, unit) if kind == "abs" else values
        found.setdefault(_CST_NAMES.get(part, part), {})[kind] = values
    parts = {name: phasor(it["abs"], it["phase"]) for name, it in found.items() if len(it) == 2}
    magnitudes = [it["abs"] for it in found.values() if "abs" in it]
    if not magnitudes:
        raise InputError(f"{path}: has no column Abs(…) with a field")
    return _computed(path, [Rows(path, data[0], data[1], parts or {"": magnitudes[0]})])


def _cst_amplitude(values: Reals, unit: str) -> Reals:
    """With no unit, a directivity or a gain is a ratio of powers."""
    if unit.startswith("db"):
        return from_db(values)
    return np.abs(values) ** (1 if "/m" in unit and "w" not in unit else 0.5)


def hfss(path: Path, text: str, options: ReadOptions) -> Rows:
    """.ffd: the ranges of θ and φ, then for each frequency rows of Eθ and Eφ, φ running fastest."""
    lines = Lines(path, text)
    ranges = lines.numbers(3), lines.numbers(3)
    lines.count(ranges[0][2] * ranges[1][2])
    axes = [np.linspace(start, stop, lines.count(count)) for start, stop, count in ranges]
    theta, phi = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    blocks, pieces = 1, []
    if lines.peek().lower().startswith("frequencies"):
        blocks = lines.count(lines.numbers(1, lines.take().split()[1:])[0])
    for _ in range(blocks):
        frequency_hz = None if lines.at_numbers() else lines.numbers(1, lines.take().split()[1:])[0]
        rows = Rows(path, theta, phi, _pairs(lines.block(4, rows=len(theta))))
        pieces.append(rows.labelled(frequency=frequency_hz))
    _check_end(lines)
    return _computed(path, pieces)


def feko(path: Path, text: str, options: ReadOptions) -> Rows:
    """.ffe: blocks of `#Key: value` lines, quoted column names and rows."""
    lines, pieces = Lines(path, text, ("##", "**")), []
    requests: dict[str, int] = {}
    while lines:
        keys, names = {}, []
        while lines.peek().startswith("#"):
            line = lines.take()[1:].lower()
            names = names or re.findall(r'"([^"]*)"', line)
            keys[line.partition(":")[0].strip()] = line.partition(":")[2].split()
        wanted = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]
        if not set(wanted) <= {name.rstrip("'") for name in names}:
            raise lines.error(f"should name the columns {', '.join(wanted)}")
        frequency_hz = lines.numbers(1, keys.get("frequency", []))[0]
        counts = [keys.get(f"no. of {axis} samples") for axis in ("theta", "phi")]
        size = float(np.prod([lines.numbers(1, c) for c in counts])) if all(counts) else None
        data = dict(zip((n.rstrip("'") for n in names), lines.block(len(names), size), strict=True))
        rows = Rows(
            path, data["theta"], data["phi"], _pairs(np.array([data[n] for n in wanted[2:]]))
        )
        request = str([keys.get("configuration name"), keys.get("request name")])
        block = requests.setdefault(request, len(requests) + 1)
        pieces.append(rows.labelled(frequency=frequency_hz, block=block))
    return _computed(path, pieces)


def nec(path: Path, text: str, options: ReadOptions) -> Rows:
    """The RADIATION PATTERNS tables. A further one at the same frequency is another block."""
    lines, pieces, frequency_hz = Lines(path, text), [], None
    tables: dict[float | None, int] = {}
    while lines:
        line = lines.take()
        if match := re.fullmatch(r"FREQUENCY *[:=] *(\S+) *MHZ", line, re.IGNORECASE):
            frequency_hz = 1e6 * lines.numbers(1, [match[1]])[0]
        elif "- RADIATION PATTERNS -" in line.upper():
            while not lines.at_numbers():
                lines.take()
            found = []
            while lines.at_numbers():
                # A wide negative number can touch the one before it, and SENSE can be blank.
                words = re.sub(r"(?<=\d)-", " -", lines.take()).split()
                words = [word for word in words if not word.isalpha()]
                found.append(lines.numbers(11, words))
            theta, phi, *_, size_theta, phase_theta, size_phi, phase_phi = np.transpose(found)
            parts = {"theta": phasor(size_theta, phase_theta), "phi": phasor(size_phi, phase_phi)}
            tables[frequency_hz] = block = tables.get(frequency_hz, 0) + 1
            pieces.append(
                Rows(path, theta, phi, parts).labelled(frequency=frequency_hz, block=block)
            )
    if not pieces:
        raise InputError(f"{path}: has no RADIATION PATTERNS table: add an RP card to the deck")
    return _computed(path, pieces)


def ticra(path: Path, text: str, options: ReadOptions) -> Rows:
    """.cut: for each cut a title, seven numbers and its rows. A cut that recurs opens a block."""
    lines, pieces = Lines(path, text), []
    seen: dict[float, int] = {}
    while lines:
        if not re.fullmatch(r"(?:[-+.\d]\S*\s+){6}\d", lines.peek()[:200]):  # a title can be blank
            lines.take()
        start, step, count, fixed, basis, kind, components = lines.numbers(7)
        if abs(basis) not in _TICRA_BASES or kind not in (1, 2) or components not in (2, 3):
            raise lines.error("should be a polar or conical cut of θ-φ, circular or Ludwig fields")
        field = lines.block(4, rows=count)
        swept, held = start + step * np.arange(count), np.full(int(count), fixed)
        theta, phi = (swept, held) if kind == 1 else (held, swept)
        seen[fixed] = block = seen.get(fixed, 0) + 1
        rows = Rows(path, theta, phi, _pairs(field, _TICRA_BASES[int(abs(basis))]))
        pieces.append(rows.labelled(block=block))
    return _computed(path, pieces)


def _computed(path: Path, pieces: list[Rows]) -> Rows:
    return replace(Rows.join(path, pieces), origin="computed")


def _check_end(lines: Lines) -> None:
    if lines:
        lines.take()
        raise lines.error("stands after the last sample that the header announces")
