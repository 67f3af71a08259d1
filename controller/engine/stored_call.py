"""A command's arguments, stored with copies of the files that they name."""

import json
import os
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w

from ...drivers import addresses
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.support.paths import as_path
from ..bench.bench import Bench
from ..bench.derived_bench_file import bench_file
from ..inputs.spec_file import locate
from ..reports.result import Result
from ..storage.input_copies import BENCH, INPUTS, SPEC, read_linked
from ..storage.journal import FILE_NAME as READINGS
from ..storage.run_folder import CALL, damaged
from .arguments import file_of
from .stored_run import COMPANIONS, WEIGHTS

FORMAT_VERSION = 1
_DATA = (".csv", ".json", ".npz")  # what a command may read in a folder
_COMPANIONS = (*COMPANIONS, WEIGHTS)  # what it looks for beside a table
_FOLDERS = ("file", "patterns")  # keys that may name a folder
# Keys that only seem to name a file. On Windows, looking for one named COM3 opens that port.
_NO_INPUTS = ("driver", "name", "layout", "mode", "visa", *addresses.KEYS)


@dataclass(frozen=True)
class Call:
    command: str
    arguments: dict[str, Any]
    bench_class: str | None = None
    """Where the bench did not connect what its file names, as one of fakes does not."""

    def save(self, folder: Path, paths: Collection[str]) -> None:
        """Text in the arguments called `paths` names files. Raises `TypeError` at other objects."""
        packer = _Packer(folder)
        arguments = {
            name: packer.pack(value, name in paths) for name, value in self.arguments.items()
        }
        stored = {"format_version": FORMAT_VERSION, "command": self.command, "arguments": arguments}
        bench = self.arguments.get("bench")
        if isinstance(bench, Bench) and not bench._opens_its_file:
            stored["bench_class"] = type(bench).__name__
        draft = folder / f"{CALL}.part"
        draft.write_text(json.dumps(stored, indent=2), encoding="utf-8")
        draft.replace(folder / CALL)

    @classmethod
    def load(cls, folder: Path) -> Self:
        try:
            stored = json.loads((folder / CALL).read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"{folder / CALL}: was written by a newer beamloop: upgrade it")
            arguments = {name: _unpack(one, folder) for name, one in stored["arguments"].items()}
            return cls(str(stored["command"]), arguments, stored.get("bench_class"))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise damaged(folder / CALL, "call") from None


class _Packer:
    """Each input is copied under its own name, into a numbered folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._numbers = count(1)

    def pack(self, value: Any, is_path: bool = False) -> Any:
        match value:
            case str() | Path() if (is_path or isinstance(value, Path)) and (path := _find(value)):
                return {"path": self._copy_argument(path)}
            case Path():
                return str(value)
            case os.PathLike():
                return self.pack(as_path(value))
            case Result():
                return self.pack(value.folder.absolute() if value.folder else value.excitation)
            case None | bool() | int() | float() | str():
                return value
            case complex():
                return {"complex": [value.real, value.imag]}
            case np.generic():
                return self.pack(value.item())
            case np.ndarray():
                return {"array": self.pack(value.tolist())}
            case list() | range():
                return [self.pack(item, is_path) for item in value]
            case (_, ModelArray() | None) if is_path:  # as read_weights gives them
                return self.pack(file_of(value))
            case tuple():
                return {"tuple": self.pack(list(value), is_path)}
            case dict():
                return {"dict": [[self.pack(k), self.pack(v, is_path)] for k, v in value.items()]}
            case Codes():
                return {"codes": value.rows.T.tolist()}
            case Excitation():
                return {"excitation": self.pack([value.weights, value.duty, value.start])}
            case Bench():
                return {
                    "bench": self.pack([bench_file(value), list(value.roles), value.virtual.seed])
                }
        if hasattr(value, "__array__"):
            return self.pack(np.asarray(value))
        return self.pack(file_of(value))

    def _copy(self, *files: Path, folder: str = "") -> str:
        """Copy files side by side. Returns where they are."""
        home = f"{next(self._numbers)}/{folder}".rstrip("/")
        (self._folder / home).mkdir(parents=True)
        for file in filter(Path.is_file, files):
            shutil.copyfile(file, self._folder / home / file.name)
        return home

    def _copy_argument(self, path: Path) -> str:
        if path.is_dir():
            data = [file for file in path.iterdir() if file.suffix in _DATA]
            home = self._copy(*(f for f in data if f.name != READINGS), folder=path.resolve().name)
            self._copy_inputs(path, home)
            return home
        companions = _COMPANIONS if path.suffix == ".csv" else ()
        home = self._copy(path, *map(path.with_name, companions))
        copy = f"{home}/{path.name}"
        if companions:
            self._copy_inputs(path.parent, home)
        if path.suffix not in _DATA:
            with suppress(InputError):  # it is no TOML
                tables = self._relink(read_linked(path), path.parent)
                (self._folder / copy).write_text(tomli_w.dumps(tables), encoding="utf-8")
        return copy

    def _copy_inputs(self, folder: Path, home: str) -> None:
        """A run's spec and bench file, with which it is reopened."""
        if any((folder / INPUTS / name).is_file() for name in (SPEC, BENCH)):
            shutil.copytree(folder / INPUTS, self._folder / home / INPUTS)

    def _relink(self, value: Any, home: Path, key: str = "") -> Any:
        """A TOML value, with each file that it names replaced by a copy."""
        if isinstance(value, dict):
            return {key: self._relink(item, home, key) for key, item in value.items()}
        if isinstance(value, list):
            return [self._relink(item, home, key) for item in value]
        if not isinstance(value, str) or key in _NO_INPUTS:
            return value
        if (named := home / value).is_file():
            return f"../{self._copy(named)}/{named.name}"
        if key in _FOLDERS and named.is_dir():
            return f"../{self._copy(*named.iterdir(), folder=named.resolve().name)}"
        return value


def _find(name: str | Path) -> Path | None:
    """The file, else the shipped config, else the folder of that name."""
    with suppress(InputError):
        return locate(name)
    return Path(name) if Path(name).is_dir() else None


def _unpack(packed: Any, folder: Path) -> Any:
    if isinstance(packed, list):
        return [_unpack(item, folder) for item in packed]
    if not isinstance(packed, dict):
        return packed
    ((kind, content),) = packed.items()
    makers: dict[str, Callable[[Any], Any]] = {
        "path": folder.joinpath,
        "complex": lambda parts: complex(*parts),
        "array": np.array,
        "tuple": tuple,
        "dict": dict,
        "codes": lambda columns: Codes(*columns),
        "excitation": lambda parts: Excitation(*parts),
        "bench": lambda parts: Bench(*parts),
    }
    return makers[kind](_unpack(content, folder))
