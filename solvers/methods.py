"""The table of methods, and the `[method]` table of a spec file."""

import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field, create_model

from ..model.analysis.limits import LOBES, LOST_POWER, SpecGoal, lost_power_db, method_limits_db
from ..model.analysis.reach import on_cone
from ..model.arrays.base import Array
from ..model.arrays.model_array import ModelArray
from ..model.directions import angle_of, in_cut
from ..model.errors import InputError, doubt
from ..model.goals.goal import Goal
from ..model.hardware.excitation import Excitation
from ..model.peaks.lobes import field_of_view
from ..model.peaks.region_grids import check_aperture
from ..model.support.lengths import Length
from ..model.support.toml_tables import Section, Seed, unknown
from ..model.units import SPEED_OF_LIGHT, parse_quantity
from . import classical, footprints, geometry, modulation
from .cone import convex, linear_program
from .design import Design
from .directivity import max_directivity
from .feedback import held_throughout
from .phases import phase_only
from .thinning import on_off

METHODS: dict[str, Callable[..., Excitation | Design]] = {
    "convex": convex,
    "max-directivity": max_directivity,
    "linear-program": linear_program,
    "phase-only": phase_only,
    "on-off": on_off,
    **modulation.METHODS,
    **classical.METHODS,
    **footprints.METHODS,
    **geometry.METHODS,
}
"""A method takes an `array`, unless it makes its own, a `goal`, and keyword options.

An option's key in a spec file is its name less its unit: `min_spacing_wl` is `min_spacing`.
"""

_CONTINUOUS = (convex, max_directivity, linear_program, phase_only, on_off)
"""The methods that look between the steps of a band or a scan range by themselves."""

_CODE_ONLY = ("constraints", "start")
_UNIT = re.compile(r"_(db|dbi|deg|hz|m|s|wl)$")


class Method(Section):
    """A method's name and seed; `parse_method` adds the method's own options as fields."""

    name: str = "convex"
    seed: Seed = 0

    @property
    def needs_array(self) -> bool:
        return "array" in inspect.signature(METHODS[self.name]).parameters

    def with_limits(self, goal: Goal) -> Goal:
        """The goal, with the limits that this method's options add to the verdict."""
        options = dict(self)
        limits_db = footprints.own_limits_db(self.name, options, goal)
        if least := options.get("min_efficiency"):
            limits_db[LOST_POWER] = lost_power_db(least)
        if self.name == "reflector" and options["gain_dbi"] is not None:
            limits_db["lack of gain"] = 0.0
        return SpecGoal.of(goal, limits_db)

    def held_to(self, goal: Goal) -> "Method":
        """The method, aiming at the level that the goal has for its lobes."""
        level_db = method_limits_db(goal).get(LOBES)
        return self if level_db is None else self.model_copy(update={"sidelobe_db": level_db})

    def design(self, array: Array | None, goal: Goal) -> Design:
        _note_odd_beam(array, goal)
        function = METHODS[self.name]
        if isinstance(array, ModelArray):  # a result that cannot be judged is not worth a search
            check_aperture(array, field_of_view(array))
        frequency_hz = getattr(self, "frequency_hz", None if array is None else array.frequency_hz)
        home = "method" if hasattr(self, "frequency_hz") else "array"
        given = {key: _in_wavelengths(key, value, frequency_hz, home) for key, value in self}
        takes = inspect.signature(function).parameters

        def solve(asked: Goal) -> Excitation | Design:
            offered = given | {"array": array, "goal": asked}
            return function(**{key: value for key, value in offered.items() if key in takes})

        found = solve(goal) if function in _CONTINUOUS else held_throughout(solve, array, goal)
        if isinstance(found, Design):
            return found
        assert array is not None
        return Design(array, found)

    def __call__(self, array: Array, goal: Goal) -> Excitation:
        """The excitation of an array that stays as it is, as a bench's does."""
        found = self.design(array, goal)
        if found.array is not array:
            raise InputError(
                f'the method "{self.name}" places the elements, and a bench has its own: '
                'run design, and name its weights.csv in the bench file under layout = "file"'
            )
        return found.excitation


def _note_odd_beam(array: Array | None, goal: Goal) -> None:
    """A pair of angles is one direction, but is easily typed for two beams."""
    if not isinstance(goal.beam_deg, tuple):
        return
    theta_deg, phi_deg = goal.beam_deg
    is_off_the_cut = array is not None and array.is_cut and not in_cut(goal.beam)
    if theta_deg < 0 or is_off_the_cut:
        cone = f"; this array steers only in the φ = 0 cut, at {angle_of(on_cone(goal.beam)):.1f}°"
        doubt(
            f"beam = [{theta_deg:g}, {phi_deg:g}] is one beam, at θ = {theta_deg:g}° and "
            f"φ = {phi_deg:g}°, and not two{cone if is_off_the_cut else ''}"
        )


def parse_method(table: Any, goal: Goal | None = None, folder: Path = Path()) -> Method:
    name = table.get("name", default_name(goal))
    return method_type(name).parse(table | {"name": name}, "method", folder)


def method_type(name: object) -> type[Method]:
    """The class whose fields are the options of the method `name`."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"[method] name: {unknown('method', str(name), METHODS)}")
    return _type_of(METHODS[name])


@cache
def _type_of(function: Callable[..., Any]) -> type[Method]:
    options: dict[str, Any] = {
        key: _field(parameter)
        for key, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY and key not in (*_CODE_ONLY, "seed")
    }
    return create_model("Method", __base__=Method, **options)


def default_name(goal: Goal | None) -> str:
    if goal and goal.objective == "sidebands":
        return "time-modulation"
    return "convex" if goal is None or goal.is_aimed else "shaped"


def _field(option: inspect.Parameter) -> tuple[Any, Any]:
    is_length = option.name.endswith("_wl") and option.annotation in (float, float | None)
    default = ... if option.default is option.empty else option.default
    field = Field(default=default, validation_alias=_UNIT.sub("", option.name))
    return Length if is_length else option.annotation, field


def _in_wavelengths(key: str, value: Any, frequency_hz: float | None, home: str) -> Any:
    if not (key.endswith("_wl") and isinstance(value, str)):
        return value
    if frequency_hz is None:
        raise InputError(f'[method] {key[:-3]} = "{value}" needs a frequency under [{home}]')
    return parse_quantity(value, "length") * frequency_hz / SPEED_OF_LIGHT
