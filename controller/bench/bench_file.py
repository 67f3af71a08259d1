"""A bench file: its array, its range, and the settings of each instrument."""

from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...calibration.acquisition.receiver_kind import Reception
from ...calibration.acquisition.settings import LoopSettings
from ...drivers.emulators import virtual
from ...drivers.protocols import (
    Setup,
)
from ...drivers.registry import parse_settings
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, note
from ...model.formats.array_table import ArraySpec
from ...model.hardware.codes import StateTable
from ...model.support.lengths import Length, note_bare
from ...model.support.paths import as_path
from ...model.support.toml_tables import Section, blame
from ..inputs.array_shape import check_shape
from ..inputs.spec_file import Source, Spec, locate, named_files, read_tables

ROLES = ("receiver", "beamformer", "switch", "positioner")  # the order in which they are made safe


_USUAL_RANGE_WL = (10, 500)  # a room's few metres lie below, and its millimetres above


class RangeSettings(Section):
    """The `[range]` table."""

    distance: Length | None = None
    """From the array to the source."""
    retries: Annotated[int, Field(strict=True, ge=0, le=1000)] = 2
    """How often a step is repeated after a lost link."""

    def check_distance(self, frequency_hz: float | None) -> None:
        """Note a bare distance that seems to lack its unit."""
        if isinstance(self.distance, str) or not self.distance:
            return
        if not _USUAL_RANGE_WL[0] <= self.distance < _USUAL_RANGE_WL[1]:
            unit = "m" if self.distance < _USUAL_RANGE_WL[0] else "mm"
            note_bare("[range] distance", self.distance, unit, frequency_hz)


class BenchFile:
    """What a bench file says, and what follows from that with no instrument contacted."""

    def __init__(self, source: "Source | BenchFile", seed: int | None) -> None:
        if isinstance(source, BenchFile):
            path, tables = source.path, dict(source._tables)
        else:
            as_path(source, "bench", "a Bench, a bench file or a shipped bench's name")
            path = locate(source)
            tables = read_tables(path, ("array", *ROLES, "loop", "range", "virtual"), "bench")
        if seed is not None:
            tables["virtual"] = tables.get("virtual", {}) | {"seed": seed}
        self.path: Path = path
        self._tables: dict[str, Any] = tables
        """As they were read, with the seed that was given. The file may have changed since."""
        with blame(path):
            for name in ("array", "switch" if "switch" in tables else "beamformer"):
                if name not in tables:
                    raise InputError(f"[{name}] is missing: add it")
            layout = ArraySpec.parse(tables["array"], "array", path.parent)
            self.array = layout.build()
            if self.array.subarrays is not None:
                raise InputError("[array]: a bench has one element a channel: remove the subarrays")
            self.loop = LoopSettings.parse(tables.get("loop", {}), "loop")
            self.range = RangeSettings.parse(tables.get("range", {}), "range")
            self.distance_wl = layout.wavelengths("[range] distance", self.range.distance or 0)
            """From the array to the source; 0 if it is not known."""
            self.range.check_distance(self.array.frequency_hz)
            self.settings: dict[str, Any] = {
                role: parse_settings(role, tables[role], path.parent)
                for role in ROLES
                if role in tables
            }
            if len({settings.is_virtual for settings in self.settings.values()}) > 1:
                raise InputError('driver = "virtual" should be in every role or in none')
            board = tables.get("virtual", {})
            self.virtual = virtual.VirtualSettings.parse(board, "virtual", path.parent)
            self._setup = Setup(self.array, {virtual.SETTINGS: self.virtual})
            for role, settings in self.settings.items():
                with blame(f"[{role}]"):
                    settings.check(self._setup)
        self.files = tuple(named_files(layout, self.virtual, *self.settings.values()))
        self._as_read = dict(self.settings), self.virtual

    @cached_property
    def table(self) -> StateTable:
        """The beamformer's nominal table of states."""
        self.require("beamformer")
        return self.settings["beamformer"].nominal_table(len(self.array))

    @property
    def limits_deg(self) -> tuple[float, float] | None:
        """The positioner's range, or None if there is none."""
        return self.settings["positioner"].limits_deg if "positioner" in self.settings else None

    @property
    def elevation_limits_deg(self) -> tuple[float, float] | None:
        """The range of the positioner's second axis, or None if there is none."""
        positioner = self.settings.get("positioner")
        return positioner.elevation_limits_deg if positioner else None

    @property
    def can_sweep(self) -> bool:
        """Whether the receiver sweeps frequency."""
        return "receiver" in self.settings and self.settings["receiver"].can_sweep

    @property
    def facing_deg(self) -> float:
        """The angle nearest to boresight at which the source can be seen."""
        return float(np.clip(0, *self.limits_deg)) if self.limits_deg else self.loop.source_deg

    @property
    def is_tunable(self) -> bool:
        """Whether the array is known at other frequencies than its own."""
        return isinstance(self.array, ModelArray) and self.array.frequency_hz is not None

    @property
    def reception(self) -> Reception:
        """What the receiver can tell."""
        self.require("receiver")
        return Reception(self.settings["receiver"].has_phase, self.settings["receiver"].subarrays)

    @property
    def prompts(self) -> bool:
        """Whether a driver talks to the operator, and so needs the terminal."""
        return any(settings.prompts for settings in self.settings.values())

    def require(self, role: str) -> None:
        """Refuse a bench that lacks an instrument.

        Parameters
        ----------
        role
            "receiver", "beamformer", "switch" or "positioner".

        Raises
        ------
        InputError
            If the bench file has no such table.
        """
        if role not in self.settings:
            raise InputError(f"{self.path}: [{role}] is missing, and this needs one: add it")


def array_of(spec: Spec, bench: BenchFile) -> Array:
    """On a bench the array is the bench's. The spec's may differ from it in spacing alone."""
    if spec.array is not None:
        if len(spec.array) != len(bench.array):
            raise InputError(
                f"{spec.path}: [array] has {len(spec.array)} elements, and the bench {bench.path} "
                f"has {len(bench.array)}: remove the spec's [array], or use another bench"
            )
        check_shape(spec.path, spec.array, bench.array)
        note("the bench's [array] is used, not the spec's")
    return bench.array


def array_at(bench: BenchFile, frequency_hz: float | None) -> Array:
    """Its array where a radio has found the source, as far as it is known there."""
    return bench.array.at(frequency_hz) if bench.is_tunable else bench.array
