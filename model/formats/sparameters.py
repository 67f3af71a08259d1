"""S-parameters: Touchstone, CITI and MDIF through scikit-rf, and Keysight's CSV."""

import re
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note
from ..hardware.codes import StateTable
from ..support.csv_tables import parse_table
from ..support.toml_tables import blame
from ..units import Complexes, Reals
from .column_meanings import frequencies_hz, traces
from .field_rows import Rows
from .read_options import ReadOptions

MAX_PORTS = 1024
_ANGLE_WORDS = r"deg|ang|az|theta|pan\b|°"
_CODE_WORDS = r"code|state|bias|volt|bit|dac|^v$"


@dataclass(frozen=True)
class Traces:
    """S-parameters by name, as in "S2,1". Each is (sweeps, frequencies)."""

    path: Path
    frequencies_hz: Reals
    parameters: dict[str, Complexes]
    variables: dict[str, Reals] = field(default_factory=dict)
    """What changes from sweep to sweep, by the name that the file gives it."""

    def __post_init__(self) -> None:
        finite = all(np.isfinite(x).all() and x.size for x in self.parameters.values())
        rising = np.all(np.diff(self.frequencies_hz, prepend=-1) > 0)
        if not (self.parameters and finite and rising and np.isfinite(self.frequencies_hz).all()):
            raise InputError(f"{self.path}: needs finite S-parameters at rising frequencies")

    def matrix(self) -> Complexes:
        """(frequencies, ports, ports)."""
        ports = range(1, round(len(self.parameters) ** 0.5) + 1)
        if self.variables or any(f"S{i},{j}" not in self.parameters for i in ports for j in ports):
            raise InputError(f"{self.path}: is not one whole S-matrix")
        rows = [[self.parameters[f"S{i},{j}"][0] for j in ports] for i in ports]
        return np.moveaxis(np.array(rows), -1, 0)

    def transmission(self, options: ReadOptions) -> Complexes:
        name = _name(options.parameter or "S21")
        if options.parameter is None and len(self.parameters) == 1:
            (name,) = self.parameters
        if name not in self.parameters:
            have = ", ".join(list(self.parameters)[:8])
            raise InputError(f"{self.path}: has no {name}: give one of {have} with --parameter")
        return self.parameters[name]

    def _roles(self) -> tuple[Reals | None, str]:
        """The number of the element of each sweep, if there is one, and the other variable."""
        names = list(self.variables)
        elements = [n for n in names if re.search(r"^el|elem|port|^ch|^ant", n, re.IGNORECASE)]
        others = [name for name in names if name not in elements[: len(names) - 1]]
        if len(others) != 1:
            have = ", ".join(names) or "nothing"
            raise InputError(f"{self.path}: should vary one angle or one code, but varies {have}")
        return self.variables[elements[0]] if len(names) > 1 else None, others[0]

    def is_by_code(self, options: ReadOptions) -> bool:
        name = self._roles()[1]
        values = np.unique(self.variables[name])
        if options.by:
            return options.by == "code"
        if re.search(_ANGLE_WORDS, name, re.IGNORECASE):
            return False
        if re.search(_CODE_WORDS, name, re.IGNORECASE):
            return True
        if values[0] in (0, 1) and np.all(np.diff(values) == 1):
            raise InputError(
                f"{self.path}: the numbers {values[0]:g} to {values[-1]:g} could be angles or "
                "codes: say which with --by angle or --by code"
            )
        note(f"{self.path.name}: the numbers are taken as angles in degrees; for states, --by code")
        return False

    def rows(self, options: ReadOptions) -> Rows:
        """A pattern, from sweeps at a series of angles."""
        if not self.variables or self.is_by_code(options):
            raise InputError(f"{self.path}: holds no pattern, which takes sweeps at several angles")
        elements, name = self._roles()
        values, count = self.transmission(options), len(self.frequencies_hz)
        angles = self.variables[name] * (180 / np.pi if options.angles == "radians" else 1)
        labels = {"frequency": np.tile(self.frequencies_hz, len(values))}
        labels |= {} if elements is None else {"element": np.repeat(elements, count)}
        return Rows(self.path, np.repeat(angles, count), None, {"": values.ravel()}, labels)

    def states(self, options: ReadOptions) -> tuple[StateTable, Reals]:
        """A table whose phase codes are the sweeps in rising order, and the number of each."""
        elements, name = self._roles()
        with blame(self.path):
            column = options.choose_frequency(self.frequencies_hz)
        values = self.transmission(options)[:, column]
        settings, state = np.unique(self.variables[name], return_inverse=True)
        channel = 0 * state if elements is None else np.unique(elements, return_inverse=True)[1]
        if len(set(zip(channel, state, strict=True))) != (channel.max() + 1) * len(settings):
            raise InputError(f"{self.path}: should have every state once for every element")
        gains = np.zeros((channel.max() + 1, len(settings)), complex)
        gains[channel, state] = values
        if not gains[:, 0].all():
            raise InputError(f"{self.path}: the first state passes nothing: check --parameter")
        return StateTable((gains / gains[:, :1])[:, None, None]), settings


def _name(text: str) -> str:
    """ "S21" and "S[2,1]" are both "S2,1"."""
    match = re.fullmatch(r"s\[?(?:(\d+)[,_](\d+)|(\d)(\d))\]?", text, re.IGNORECASE)
    return "S{},{}".format(*filter(None, match.groups())) if match else text


def by_name(s: Complexes) -> dict[str, Complexes]:
    """From (sweeps, frequencies, ports, ports)."""
    return {f"S{i + 1},{j + 1}": s[..., i, j] for i, j in np.ndindex(s.shape[2:])}


class _Queue(deque[str]):
    def pop(self, index: int = 0) -> str:
        return self.popleft()


class _Text(StringIO):
    """scikit-rf is only ever given text, for it would try to unpickle a path."""

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(text)
        self.name = path.name


class _QueuedText(_Text):
    def readlines(self, hint: int = -1) -> Any:
        """The CITI reader pops each line off the front, which in a list takes quadratic time."""
        return _Queue(super().readlines())


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # the parsers raise whatever the text happens to provoke
        raise InputError(f"{path}: not a {kind} file ({str(error)[:200]})") from None


def touchstone(path: Path, text: str, options: ReadOptions) -> Traces:
    from skrf.io import Touchstone

    stated = re.findall(r"(?im)^\[Number of Ports\]\s*(\d{1,20})", text) + re.findall(
        r"\d+", path.suffix
    )
    ports = max(map(int, stated), default=1)
    if ports > MAX_PORTS:
        raise InputError(f"{path}: {ports} ports are beyond the limit of {MAX_PORTS}")
    with _parsing(path, "Touchstone"):
        frequencies, s = Touchstone(_Text(path, text)).get_sparameter_arrays()
        return Traces(path, frequencies, by_name(s[None]))


def citi(path: Path, text: str, options: ReadOptions) -> Traces:
    from skrf.io import Citi

    def listed(segments: re.Match[str]) -> str:
        values = []
        for _, start, stop, count in map(str.split, segments[1].strip().split("\n")):
            if len(values) + int(count) > len(text) // 4:
                raise InputError(f"{path}: announces more points than it holds")
            values += np.linspace(float(start), float(stop), int(count)).tolist()
        return "\n".join(["VAR_LIST_BEGIN", *map(str, values), "VAR_LIST_END"])

    with _parsing(path, "CITI"):
        text = re.sub(r"[ \t]+", " ", text).replace("\n ", "\n")
        text = re.sub(r"SEG_LIST_BEGIN\s((?:SEG .*\n)+)SEG_LIST_END", listed, text)
        # Its `networks` needs a whole S-matrix, which an antenna's sweep seldom has.
        parsed = Citi(_QueuedText(path, text))
        axes = {name: variable["values"] for name, variable in parsed._params.items()}
        sizes, along = [len(values) for values in axes.values()], list(axes).index("freq")
        parameters = {
            _name(name): np.moveaxis(data["values"].reshape(sizes), along, -1).reshape(
                -1, sizes[along]
            )
            for name, data in parsed._data.items()
            if name.upper().startswith("S")
        }
        frequencies = axes.pop("freq")
        grids = np.meshgrid(*axes.values(), indexing="ij") if parameters else ()
        variables = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
        return Traces(path, frequencies, parameters, varying(variables))


def mdif(path: Path, text: str, options: ReadOptions) -> Traces:
    from skrf.io import Mdif

    with _parsing(path, "MDIF"):
        found = Mdif(_Text(path, text)).networks
        if any(not np.array_equal(network.f, found[0].f) for network in found):
            raise InputError(f"{path}: its sweeps should all have the same frequencies")
        variables = {
            name: np.array([network.params[name] for network in found])
            for name, value in found[0].params.items()
            if isinstance(value, float)
        }
        if len(found) > 1 and not varying(variables):
            raise InputError(f"{path}: its sweeps should differ in a VAR that is a number")
        s = np.array([network.s for network in found])
        return Traces(path, found[0].f, by_name(s), varying(variables))


def varying(variables: dict[str, Reals]) -> dict[str, Reals]:
    return {name: values for name, values in variables.items() if np.ptp(values) > 0}


def keysight_csv(path: Path, text: str, options: ReadOptions) -> Traces:
    """The first channel's table, between BEGIN and END."""
    lines = text.split("\n")
    begins = [n for n, line in enumerate(lines) if re.match(r'(?i)"?BEGIN CH', line)]
    ends = [n for n, line in enumerate(lines) if re.match(r'(?i)"?END\b', line)]
    block = (options.block or 1) - 1
    if block >= min(len(begins), len(ends)):
        raise InputError(f"{path}: has no whole block {block + 1} from BEGIN to END")
    if len(begins) > 1 and options.block is None:
        note(f"{path.name}: the first of {len(begins)} blocks is taken: see --block")
    first = begins[block] + 1
    table = parse_table(path, "\n" * first + "\n".join(lines[first : ends[block]]))
    parameters = {_name(name): values[None] for name, values in traces(table).items()}
    return Traces(path, frequencies_hz(table), parameters)
