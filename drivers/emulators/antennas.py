"""The virtual bench's element patterns, as they really are."""

from dataclasses import replace

import numpy as np

from ... import configs
from ...model.arrays.base import Array
from ...model.arrays.field_sum import steering
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions, cut, in_cut
from ...model.errors import InputError
from ...model.formats.api import read_element_patterns
from ...model.units import Complexes, Integers, Reals
from .physics import VirtualSettings


class Antennas:
    """From the given file; else the NEC dipoles if they resemble the array; else a coupled model.

    `array` holds the patterns that reach the channels, with any fault of wiring or position.
    The dipoles are half a wavelength apart, unless they stand for a board that is `etched` as the
    array says: a Phaser, whose bearings rest on its spacing.
    """

    def __init__(
        self,
        model: Array,
        settings: VirtualSettings,
        random: np.random.Generator,
        misplacing: np.random.Generator,
        etched: bool,
    ) -> None:
        self._etched = etched
        self._model, self._wiring = model, _wiring(settings, len(model))
        self._coupling: Complexes | None = None
        self.offsets_wl = misplacing.normal(0, settings.position_error_wl, (len(model), 3))
        placed = model.positions_wl if isinstance(model, ModelArray) else 0
        self.positions_wl: Reals = (placed + self.offsets_wl)[self._wiring]
        nominal = self._nominal(settings, random)
        patterns = self._as_built(nominal.sampled, nominal.directions)
        self.array = replace(nominal, patterns=patterns, gains=None)

    def _nominal(self, settings: VirtualSettings, random: np.random.Generator) -> MeasuredArray:
        model = self._model
        if settings.patterns:
            array = read_element_patterns(settings.patterns)
            if len(array) != len(model):
                raise InputError(
                    f"[virtual] patterns: {settings.patterns.name} has {len(array)} elements "
                    f"and [array] has {len(model)}: make them agree"
                )
            return array
        if isinstance(model, MeasuredArray):
            return model
        assert isinstance(model, ModelArray)
        dipoles = np.outer(np.arange(8) - 3.5, [0.5, 0, 0])
        if len(model) == 8 and np.abs(model.positions_wl - dipoles).max() < 0.2:
            array = read_element_patterns(configs.find("nec-dipoles8.csv"))
            moves = steering(self._etched * (model.positions_wl - dipoles), array.directions)
            return replace(array, patterns=array.patterns * moves)
        distance = np.linalg.norm(model.positions_wl[:, None] - model.positions_wl, axis=-1)
        coupling = 0.06 * np.exp(-2j * np.pi * distance) / np.maximum(distance, 0.25)
        coupling *= random.normal(1, 0.15, distance.shape)
        np.fill_diagonal(coupling, 1)
        self._coupling = coupling
        directions = cut(np.linspace(-180, 180, 720 * int(model.extent_wl.max() / 8 + 1) + 1))
        return MeasuredArray(directions, model.response(directions) @ coupling)

    def _as_built(self, patterns: Complexes, directions: Directions) -> Complexes:
        return (patterns * steering(self.offsets_wl, directions))[:, self._wiring]

    def response(self, directions: Directions) -> Complexes:
        """(directions, channels); zero where a file has no samples."""
        if self._coupling is not None and not in_cut(directions).all():
            return self._as_built(self._model.response(directions) @ self._coupling, directions)
        factor = np.ones(len(directions))
        if self.array.is_cut:  # a line's phases follow u alone
            x, y, z = directions.T
            factor = np.sqrt(np.maximum(1 - y**2, 0))
            directions = np.stack([x, 0 * y, np.copysign(np.hypot(y, z), z)], axis=1)
        known = self.array.samples.covers(directions)
        response = np.zeros((len(directions), len(self.array)), complex)
        response[known] = self.array.response(directions[known]) * factor[known, None]
        return response


def _wiring(settings: VirtualSettings, count: int) -> Integers:
    if settings.wiring and sorted(settings.wiring) != list(range(1, count + 1)):
        raise InputError(f"[virtual] wiring: list each of 1 to {count} once")
    return np.array(settings.wiring) - 1 if settings.wiring else np.arange(count)
