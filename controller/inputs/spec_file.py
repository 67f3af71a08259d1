"""Finding and reading spec and bench files."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ... import configs
from ...model.analysis.tolerance import Tolerance
from ...model.arrays.base import Array
from ...model.errors import InputError
from ...model.formats.array_table import ArraySpec
from ...model.goals.goal import Goal
from ...model.hardware.switching_spec import SwitchingSpec
from ...model.support.lengths import check_bare
from ...model.support.paths import FilePath, as_path, wrong_type
from ...model.support.spelling import meant_path
from ...model.support.toml_tables import Section, blame, describe, unknown
from ...solvers import geometry, modulation
from ...solvers.feeds.spec import FeedSpec
from ...solvers.methods import Method, default_name, method_type, parse_method
from ..storage.input_copies import read_linked
from ..storage.stand_ins import unwritten_array

Source = FilePath
"""A path, or the name of a shipped config."""

OF_A_GOAL = Path("the goal")
"""The `path` of a spec that has no file."""

_TABLES = ("array", "goal", "method", "switching", "tolerance", "feed")
_USUAL_SPACINGS = 50  # across an aperture that has no array, such as a dish: up to 200 wavelengths


def locate(source: Source) -> Path:
    path = as_path(source, "source", "a TOML file or a shipped config's name")
    source = source if isinstance(source, str) else path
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
    """A goal, the method that is to reach it, and the array: what a spec file holds.

    `Spec.load` reads one, and `Spec.of` makes one from objects. One that is changed with
    `dataclasses.replace` is run and stored as it is then.

    Attributes
    ----------
    path
        The file that it came from, if any.
    array
        None where a bench is to supply it.
    goal
        What the pattern should do.
    method
        Its name, seed and options. `method(array, goal)` gives the excitation.
    tolerance
        The elements' errors, for a yield.
    files
        The data files that the file names.
    switching
        The switches and their period, for time modulation.
    feed
        The keys of the `[feed]` table.
    """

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
        """Put an array behind the spec's switches.

        Parameters
        ----------
        array
            Any array, such as a bench's.

        Returns
        -------
        Array
            The same one, if the spec describes no switches.
        """
        return _equip(array, self.switching)

    @classmethod
    def load(cls, source: Source) -> "Spec":
        """Read a spec file.

        Parameters
        ----------
        source
            A path, or the name of a shipped spec.

        Returns
        -------
        Spec

        Raises
        ------
        InputError
            If it is no spec file. The message names the key, and the cure.
        """
        path = locate(source)
        return _parsed(cls, path, read_tables(path, _TABLES, "spec"))

    @classmethod
    def of(
        cls,
        goal: "Goal | Spec | Source",
        array: Array | None = None,
        method: str | Method | None = None,
        **options: Any,
    ) -> "Spec":
        """Make a spec from objects, or from another spec with some of its parts replaced.

        Parameters
        ----------
        goal
            A `Goal`; or a `Spec` or a spec file, of which the other parts are kept.
        array
            The array to design for. On a bench none is needed.
        method
            A name of docs/methods.md, or another spec's `method`. By default it follows from the
            goal.
        **options
            The method's `seed` and options, with their units in their names:
            `sidelobe_db=-30`. The keys of a `[method]` table are taken too.

        Returns
        -------
        Spec

        Raises
        ------
        InputError
            If the method or an option is unknown, or a value is out of range.

        Examples
        --------
        >>> from beamloop.model import layouts
        >>> Spec.of(Goal(beam_deg=20), layouts.line(16), "taylor", sidelobe_db=-30).method.name
        'taylor'
        """
        if isinstance(goal, Goal):
            spec = cls(OF_A_GOAL, None, goal, Method(name=default_name(goal)), None, ())
        elif isinstance(goal, Spec):
            spec = goal
        else:
            as_path(goal, "goal", "a Goal, a Spec, a spec file or a shipped spec's name")
            spec = cls.load(goal)
        spec = replace(spec, array=spec.array if array is None else array)
        _check_parts(spec)
        chosen = _method(spec.method if method is None else method, options)
        array = None if spec.array is None else spec.equip(spec.array)
        return replace(spec, array=array, goal=chosen.with_limits(spec.goal), method=chosen)


class ArrayAlone(Spec):
    """A file with an `[array]` and no `[goal]`. Nothing is judged by it."""


def load_spec_or_array(source: Source) -> Spec:
    path = locate(source)
    tables = read_tables(path, _TABLES, "spec")
    if "goal" in tables or not ("array" in tables or unwritten_array(path)):
        return _parsed(Spec, path, tables)
    return _parsed(ArrayAlone, path, tables | {"goal": {}})


def array_in(path: Path) -> Array | None:
    """Only this table is read, so a bench reopens where its drivers are not installed."""
    table = read_linked(path).get("array") if path.is_file() else None
    with blame(path):
        return None if table is None else ArraySpec.parse(table, "array", path.parent).build()


def with_goal(spec: Spec | None) -> Spec | None:
    return None if isinstance(spec, ArrayAlone) else spec


def _parsed(kind: type[Spec], path: Path, tables: dict[str, Any]) -> Spec:
    with blame(path):
        if "goal" not in tables:
            raise InputError("[goal] is missing: add it, with at least a beam")
        layout = tolerance = switching = None
        if "array" in tables:
            layout = ArraySpec.parse(tables["array"], "array", path.parent)
        goal = Goal.parse(tables["goal"], "goal", path.parent)
        method = parse_method(tables.get("method", {}), goal, path.parent)
        if "tolerance" in tables:
            tolerance = Tolerance.parse(tables["tolerance"], "tolerance")
        if "switching" in tables:
            switching = SwitchingSpec.parse(tables["switching"], "switching")
        feed = FeedSpec.check(tables["feed"]) if "feed" in tables else {}
        array = layout.build() if layout else unwritten_array(path)
        array = _equip(array, switching) if array else None
    _check_lengths(method, array)
    named = tuple(named_files(layout, goal, method))
    return kind(path, array, method.with_limits(goal), method, tolerance, named, switching, feed)


def _check_parts(spec: Spec) -> None:
    for name, kind, takes in (
        ("path", Path, "a Path"),
        ("array", Array | None, "an Array"),
        ("goal", Goal, "a Goal"),
        ("tolerance", Tolerance | None, "a Tolerance"),
        ("switching", SwitchingSpec | None, "another spec's switching"),
        ("feed", dict, "a dict with the keys of [feed]"),
    ):
        if not isinstance(getattr(spec, name), kind):
            raise wrong_type(getattr(spec, name), name, takes)


def _method(given: object, options: dict[str, Any]) -> Method:
    if isinstance(given, Method):
        name, kept = given.name, {key: getattr(given, key) for key in given.model_fields_set}
    else:
        name, kept = given, {}
    if not isinstance(name, str):
        raise wrong_type(given, "method", "a method's name, or another spec's method")
    kind = method_type(name)
    names = {field.validation_alias: key for key, field in kind.model_fields.items()}
    options = {names.get(key, key): value for key, value in options.items()}
    try:
        return kind.model_validate(kept | options | {"name": name})
    except ValidationError as error:
        raise InputError(describe(error, "method")) from None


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
