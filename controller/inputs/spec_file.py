"""Finding and reading spec and bench files."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import configs
from ...model.analysis.tolerance import Tolerance
from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.formats.array_table import ArraySpec
from ...model.goals.goal import Goal
from ...model.hardware.switching_spec import SwitchingSpec
from ...model.support.lengths import check_bare
from ...model.support.spelling import meant_path
from ...model.support.toml_tables import Section, blame, unknown
from ...solvers import geometry, modulation
from ...solvers.feeds.spec import FeedSpec
from ...solvers.methods import Method, parse_method
from ..storage.input_copies import read_linked

Source = str | Path
"""A path, or the name of a shipped config."""

_USUAL_SPACINGS = 50  # across an aperture that has no array, such as a dish: up to 200 wavelengths


def locate(source: Source) -> Path:
    path = Path(source)
    if path.is_file():
        return path
    names = configs.names()
    name = str(source).removesuffix(".toml")
    if name in names:
        return configs.find(name)
    if path.stem in names and path.parent.resolve() == configs.FOLDER.resolve():
        return configs.find(path.stem)  # configs/NAME.toml, whichever sub-folder has it
    if path.is_dir():
        raise InputError(f"{source}: is a folder: give a TOML file, or a shipped config's name")
    raise InputError(f"{source}: no such file, folder or shipped config: {meant_path(path, names)}")


def is_spec(path: Path) -> bool:
    """Whether it names a TOML file or a shipped config, and not a table or a folder."""
    return path.suffix.lower() == ".toml" or not (path.suffix or path.exists())


def read_tables(path: Path, allowed: Collection[str], kind: str) -> dict[str, Any]:
    tables = read_linked(path)
    for name, table in tables.items():
        if not isinstance(table, dict):
            homes = ", ".join(f"[{home}]" for home in allowed)
            raise InputError(
                f'{path}: "{name}" stands outside any table: put it under one of {homes}'
            )
        if name not in allowed:
            raise InputError(f"{path}: in a {kind} file, {unknown('table', name, allowed)}")
    return tables


def named_files(*values: object) -> Iterator[Path]:
    """Every path in these tables, however deep."""
    for value in values:
        if isinstance(value, Path):
            yield value
        elif isinstance(value, Section):
            yield from named_files(*dict(value).values())
        elif isinstance(value, tuple):
            yield from named_files(*value)


@dataclass(frozen=True)
class Spec:
    """A validated spec file. `array` is None where a bench is to supply it."""

    path: Path
    array: Array | None
    goal: Goal
    method: Method
    tolerance: Tolerance | None
    files: tuple[Path, ...]
    switching: SwitchingSpec | None = None
    feed: dict[str, Any] = field(default_factory=dict)

    @property
    def min_efficiency(self) -> float | None:
        """The method's limit on the carrier's share of the power, which joins the verdict."""
        return getattr(self.method, "min_efficiency", None)

    @property
    def places_elements(self) -> bool:
        """Whether its method chooses the elements' positions, as well as their weights."""
        return self.method.name in (*geometry.METHODS, "modulated-positions")

    @property
    def modulates(self) -> bool:
        """Whether its method designs pulses."""
        return self.method.name in modulation.METHODS

    def equip(self, array: Array) -> Array:
        """The array behind the spec's switches, if it describes any."""
        return _equip(array, self.switching)

    @classmethod
    def load(cls, source: Source) -> "Spec":
        path = locate(source)
        tables = read_tables(
            path, ("array", "goal", "method", "switching", "tolerance", "feed"), "spec"
        )
        with blame(path):
            if "goal" not in tables:
                raise InputError("[goal] is missing: add it, with at least a beam")
            layout = (
                ArraySpec.parse(tables["array"], "array", path.parent)
                if "array" in tables
                else None
            )
            goal = Goal.parse(tables["goal"], "goal", path.parent)
            method = parse_method(tables.get("method", {}), goal, path.parent)
            tolerance = (
                Tolerance.parse(tables["tolerance"], "tolerance") if "tolerance" in tables else None
            )
            switching = (
                SwitchingSpec.parse(tables["switching"], "switching")
                if "switching" in tables
                else None
            )
            feed = FeedSpec.check(tables["feed"]) if "feed" in tables else {}
            array = _equip(layout.build(), switching) if layout else None
        _check_lengths(method, array)
        named = tuple(named_files(layout, goal, method))
        return cls(path, array, method.with_limits(goal), method, tolerance, named, switching, feed)


def _check_lengths(method: Method, array: Array | None) -> None:
    """Note any of the method's lengths that seems to lack its unit."""
    frequency_hz = getattr(method, "frequency_hz", array.frequency_hz if array else None)
    across = _USUAL_SPACINGS
    if array is not None:
        across = len(array) if array.is_cut else math.sqrt(len(array))
    for name, length in method:
        if name.endswith("_wl") and name in method.model_fields_set:
            key = name.removesuffix("_wl")
            check_bare(f"[method] {key}", length, frequency_hz, 1 if "spacing" in key else across)


def _equip(array: Array, switching: SwitchingSpec | None) -> Array:
    with blame("[switching]"):
        return array.with_switching(switching.build()) if switching else array
