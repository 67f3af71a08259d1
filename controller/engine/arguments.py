"""What each kind of a command's argument may be, and the file that it then stands for."""

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import wraps
from numbers import Number, Real
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ... import configs
from ...calibration.data.calibration import Calibration
from ...calibration.data.switch_calibration import SwitchCalibration
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.elements import Isotropic
from ...model.errors import InputError, collect_notes
from ...model.formats import api
from ...model.formats.networks import networks_in, write_networks
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.support.paths import FilePath, as_path, wrong_type
from ...model.support.toml_tables import blame
from ...model.units import Complexes
from ..bench.bench import Bench
from ..bench.bench_file import ROLES
from ..bench.derived_bench_file import bench_file
from ..inputs.data_file import is_run
from ..inputs.spec_file import Spec, load_spec_or_array
from ..inputs.spec_writer import array_file, spec_file
from ..reports.result import Result
from ..storage.input_copies import BENCH, INPUTS, SPEC
from ..storage.stand_ins import stand_ins, standing_in
from ..storage.stored_types import check_arguments
from .calibration_identity import calibration_file
from .stored_run import StoredRun

SpecLike = FilePath | Spec | Goal | Result
BenchLike = FilePath | Bench
CalibrationLike = FilePath | Calibration | SwitchCalibration | Result
FolderLike = FilePath | Result
WeightsLike = Excitation | Sequence[complex] | Complexes | api.Weights
BeamLike = SpecLike | WeightsLike | Codes
DataLike = FolderLike | WeightsLike | Codes | Pattern | MeasuredArray

_SPECS = "a Goal, a Spec, a Result, a spec file or a shipped spec's name"
_BEAMS = "weights, an Excitation, Codes, a Goal, a Spec, a Result or a path"
_DATA = (
    "a Result, a Pattern, weights, an Excitation, a MeasuredArray, a scikit-rf Network or a path"
)
_P = ParamSpec("_P")
_R = TypeVar("_R")


def command(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Check the types of the arguments that are no files, and let the others have stand-ins."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        check_arguments(signature, signature.bind(*args, **kwargs).arguments)
        with standing_in():
            return function(*args, **kwargs)

    return checked


def take_bench(value: BenchLike, roles: Collection[str] = ROLES) -> Bench:
    """What the command asks of a `Bench` is undone at its end."""
    if isinstance(value, Bench):
        return stand_ins().until_done.enter_context(value._lent(roles))
    return Bench(value, roles)


def take_spec(
    value: object, array: Array | None = None, method: Any = None, /, **options: Any
) -> str | Path:
    """With any of its parts replaced. A run stands for the spec that it was given."""
    if not isinstance(value, Goal | Spec):
        value = _named_spec(value)
        if array is None and method is None and not options:
            return value
    with collect_notes():  # they come again when the file is read
        return spec_file(Spec.of(value, array, method, **options))


def _named_spec(value: object) -> str | Path:
    path = _folder(value, "spec", _SPECS)
    if not _means_a_run(value, path):
        return path
    if (spec := StoredRun(Path(path)).spec) is None:
        raise InputError(f"{path}: this run has no goal: give {_SPECS}")
    return spec.path


def _means_a_run(value: object, path: str | Path) -> bool:
    """The name of a shipped config means that, even beside a run of the same name."""
    return isinstance(value, Result) or (str(path) not in configs.names() and is_run(Path(path)))


def take_spec_or_array(value: object, array: Array | None) -> Spec | None:
    """The goal to judge by, the array that weights drive, both or neither."""
    if isinstance(value, Array) and array is None:
        value, array = None, value
    if value is None:
        return None if array is None else load_spec_or_array(array_file(array))
    return load_spec_or_array(take_spec(value, array))


def take_array(value: object) -> str | Path:
    """A file with an `[array]` table."""
    if isinstance(value, Array):
        return array_file(value)
    if isinstance(value, Bench):
        return bench_file(value)
    if isinstance(value, Spec):
        return spec_file(value)
    path = _folder(value, "array", "an Array, a Spec, a Bench, a Result, or a spec or bench file")
    if not _means_a_run(value, path):
        return path
    home = StoredRun(Path(path)).origin.folder
    for copy in (home / INPUTS / BENCH, home / INPUTS / SPEC):
        if copy.is_file():
            return copy
    raise InputError(f"{path}: this run has no array: give an Array, or a spec or bench file")


def take_calibration(value: object, name: str = "calibration") -> str | Path | None:
    if value is None:
        return None
    if isinstance(value, Calibration | SwitchCalibration):
        return file_of(value)
    return _folder(value, name, "a Calibration, the Result of calibrate or run, or its folder")


def take_folder(value: object, name: str) -> Path:
    return Path(_folder(value, name, "a Result or a run folder"))


def take_beam(value: object, name: str = "beam") -> str | Path | Excitation | Codes:
    if isinstance(value, Result) and value.folder is None and value.excitation:
        return value.excitation
    if isinstance(value, Excitation | Codes):
        return value
    if _are_weights(value):
        with blame(name):
            return Excitation.of(value)  # type: ignore
    if isinstance(value, Goal | Spec) or _are_placed_weights(value):
        return file_of(value)
    return _folder(value, name, _BEAMS)


def take_beams(value: object, name: str) -> list[str | Path | Excitation | Codes]:
    """One beam, or any number of them. Those of a matrix are its rows."""
    is_one = isinstance(value, str | bytes | Goal | Mapping) or not isinstance(value, Iterable)
    if is_one or _are_weights(value) or _are_placed_weights(value):
        return [take_beam(value, name)]
    if isinstance(value, np.ndarray) and not value.ndim:
        raise wrong_type(value, name, _BEAMS)
    return [take_beam(beam, name) for beam in value]  # type: ignore


def take_data(value: object, name: str) -> Path:
    """Anything that `analyze` reads."""
    if isinstance(value, Result) and value.folder is None:
        value = value.pattern if value.excitation is None else value.excitation
        if value is None:
            raise InputError(f"{name}: this Result has no folder, and no weights or pattern")
    if _are_weights(value):
        value = take_beam(value, name)
    is_object = isinstance(value, Excitation | Codes | Pattern | MeasuredArray)
    if is_object or _are_placed_weights(value) or networks_in(value):
        return file_of(value)
    return Path(_folder(value, name, _DATA))


def take_feed_source(value: object) -> Path:
    if isinstance(value, Codes):
        raise wrong_type(value, "source", "a Spec, a Result, weights, an Excitation or a path")
    beam = take_beam(value, "source")
    return file_of(beam) if isinstance(beam, Excitation | Codes) else Path(beam)


def take_samples(value: object, name: str) -> Path | Complexes:
    if isinstance(value, list | tuple) or hasattr(value, "__array__"):
        try:
            return np.asarray(value)
        except ValueError:
            raise InputError(f"{name}: its rows should all have the same length") from None
    return as_path(value, name, "an array of samples, or a .npy or SigMF file")


def take_standard(value: object) -> float | Path | None:
    if value is None or isinstance(value, Real) or getattr(value, "shape", None) == ():
        return value  # type: ignore
    return as_path(value, "standard", "a gain in dBi, or the path of a gain table")


def file_of(value: Any) -> Path:
    """The file that holds an object: as a rule, a stand-in. Raises `TypeError` if there is none."""
    if isinstance(value, Goal | Spec):
        return spec_file(Spec.of(value))
    if isinstance(value, Calibration | SwitchCalibration):
        return calibration_file(value)
    folder = stand_ins().new_folder()
    if isinstance(value, Excitation):
        value = value, None
    if _are_placed_weights(value):
        _check_only_positions(value[1])
        api.write_weights(path := folder / "weights.csv", *value)
        return stand_ins().named(path, "the weights")
    if isinstance(value, Codes):
        api.write_codes(path := folder / "codes.csv", value)
        return stand_ins().named(path, "the codes")
    if isinstance(value, Pattern):
        api.write_pattern(path := folder / "pattern.csv", value, alone=True)
        return stand_ins().named(path, "the pattern")
    if isinstance(value, MeasuredArray):
        api.write_element_patterns(path := folder / "element-patterns.csv", value, alone=True)
        return stand_ins().named(path, "the element patterns")
    if networks := networks_in(value):
        name = "the network" if len(networks) == 1 else "the networks"
        return stand_ins().named(write_networks(folder, value), name)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _path(value: object, name: str, takes: str) -> str | Path:
    """Text stays as it was typed, for messages."""
    path = as_path(value, name, takes)
    return value if isinstance(value, str) else path


def _folder(value: object, name: str, takes: str) -> str | Path:
    if not isinstance(value, Result):
        return _path(value, name, takes)
    if value.folder is None:
        raise InputError(f"{name}: this Result has no folder, for its command saved nothing")
    return value.folder


def _are_weights(value: object) -> bool:
    """Whether it is one row of numbers."""
    if isinstance(value, list | tuple | range):
        return len(value) > 0 and all(isinstance(item, Number) for item in value)
    if isinstance(value, os.PathLike) or not hasattr(value, "__array__"):
        return False
    numbers = np.asarray(value)
    return numbers.ndim == 1 and numbers.dtype.kind in "biufc"


def _are_placed_weights(value: object) -> bool:
    """Whether it is the pair that `read_weights` gives."""
    if not (isinstance(value, tuple) and len(value) == 2):
        return False
    has_weights = isinstance(value[0], Excitation) or _are_weights(value[0])
    return has_weights and isinstance(value[1], ModelArray | None)


def _check_only_positions(array: ModelArray | None) -> None:
    if array is None:
        return
    switches = array.switching
    is_ideal = not any(map(np.any, (switches.transition, switches.leakage, switches.fall_delay)))
    is_bare = array.coupling is None and array.gains is None and not np.any(switches.rise_delay)
    if not (type(array.element) is Isotropic and is_bare and is_ideal):
        raise InputError(
            "weights keep only the positions of their array, and this one has more: "
            "give the weights alone, and the array in a Spec or as array="
        )
