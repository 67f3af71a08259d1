"""A run folder, reopened as what it is: its spec, its array, its calibration and its pulses."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...calibration.data import switch_csv
from ...calibration.data.calibration import Calibration
from ...calibration.data.npz import FILE_NAME as CALIBRATION
from ...calibration.data.switch_calibration import SwitchCalibration
from ...calibration.prediction.combined_verdict import settled_by
from ...calibration.prediction.known_array import KnownArray
from ...calibration.prediction.predicted_verdict import predict
from ...model.analysis.figures import Metrics
from ...model.analysis.metrics import evaluate
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, doubt, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Origin, Pattern
from ...model.support.csv_tables import read_table
from ...model.units import Reals
from ..inputs.array_shape import check_shape
from ..inputs.data_file import array_for, placed_like
from ..inputs.spec_file import Spec, array_in, load_spec_or_array, with_goal
from ..storage.input_copies import BENCH, INPUTS, SPEC
from ..storage.run_folder import RunFolder, read_summary
from .calibration_identity import open_calibration, open_switch_calibration

WEIGHTS, CODES = "weights.csv", "codes.csv"
COMPANIONS = ("summary.json", CALIBRATION, switch_csv.SWITCHES, "element-patterns.csv", CODES)
"""What gives a run's weights their meaning, besides its inputs."""
UNCALIBRATED = "with no calibration the channels' errors stay in the pattern: give --calibration"
ISOTROPIC = "the elements are taken as isotropic: --spec gives the real ones"

# The files that speak of the run's own beam. pattern-2.csv is another beam's, with another goal.
_OF_THE_BEAM = (WEIGHTS, CODES, "pattern.csv", "uncalibrated.csv", "electronic.csv")
_SOURCE = "source-run"  # under inputs/: the run whose weights this one took


@dataclass(frozen=True)
class Radiator:
    """The array that a set of weights drives."""

    model: Array
    """As it was designed."""
    known: KnownArray | None = None
    """On a bench, as it was calibrated."""
    errors: Reals | float = 0.0
    """The standard errors of a bench's weights, relative to them."""
    run: "StoredRun | None" = None

    @property
    def origin(self) -> Origin:
        return "computed" if self.known is None else "predicted"

    def array(self, goal: Goal | None = None) -> Array:
        return self.known.array(goal) if self.known else self.model

    def evaluate(self, excitation: Excitation, goal: Goal | None) -> Metrics:
        if self.known is None:
            return evaluate(self.model, excitation, goal)
        metrics = predict(self.known, excitation, goal, self.errors * abs(excitation.weights))
        return self.run.settled(metrics, goal) if self.run else metrics


class StoredRun:
    """Each part is read when it is first asked for, and is None where the folder has none."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary: dict[str, Any] = {}
        with suppress(InputError):  # a table can be read without it
            self.summary = read_summary(folder)

    @classmethod
    def beside(cls, file: Path) -> "StoredRun | None":
        """The run whose weights, codes or pattern this file holds."""
        if file.name not in _OF_THE_BEAM:
            return None
        run = cls(file.parent)
        return run if run.summary or run.is_of_a_bench else None

    @property
    def _command(self) -> str | None:
        return self.summary.get("command")

    @property
    def is_of_a_bench(self) -> bool:
        """Whether its weights are those that a bench was set to, with any corrections in them."""
        is_set = self._command in ("run", "apply", "measure")
        return is_set or (self.folder / CODES).is_file()

    @property
    def is_tuned(self) -> bool:
        """Whether a loop has measured the weights that its codes give."""
        return self._command == "run"

    @property
    def origin(self) -> "StoredRun":
        """The run that made its beam or its pattern: itself, unless it took them from another."""
        return self._source.origin if self._source else self

    @property
    def scanned_array(self) -> Array | None:
        """The array whose pattern it holds, if that is known."""
        return self.origin._kept_array(None)

    @property
    def period_s(self) -> float | None:
        """Of its pulses, if they were compiled for a controller."""
        return self.summary.get("period_s")

    @cached_property
    def weights(self) -> api.Weights | None:
        path = self.folder / WEIGHTS
        return api.read_weights(path) if path.is_file() else None

    @cached_property
    def _source(self) -> "StoredRun | None":
        folder = self.folder / INPUTS / _SOURCE
        return StoredRun(folder) if folder.is_dir() else None

    @cached_property
    def _own_spec(self) -> Spec | None:
        path = self.folder / INPUTS / SPEC
        if not path.is_file() or self._command == "adapt":  # it took only the array
            return None
        try:
            return load_spec_or_array(path)
        except InputError as error:
            note(f"the run's spec cannot be reopened, so its goal is not used: {error}")
            return None

    @property
    def spec(self) -> Spec | None:
        """The run's own, which names the copies of its files."""
        return with_goal(self._own_spec) or (self._source.spec if self._source else None)

    def model(self, placed: ModelArray | None, given: Spec | None = None) -> Array:
        """The array as it was designed, behind its switches. `placed` is of the weights file.

        The [array] and [switching] of a `given` spec take the place of the run's.
        """
        if given and (given.array is not None or given.places_elements):
            return given.equip(array_for(placed, given))
        own = self._own_spec
        if self._source:
            array = self._source.model(placed, own)
        elif (array := self._kept_array(placed)) is None:
            array = array_for(placed, None)
            note(ISOTROPIC)
        for spec in filter(None, (own, given)):
            array = spec.equip(array)
        return array

    def _kept_array(self, placed: ModelArray | None) -> Array | None:
        """The bench's if there was one, and else the spec's."""
        bench, spec = self.folder / INPUTS / BENCH, self._own_spec
        try:
            kept = array_in(bench) if bench.is_file() else None
            if kept is None:
                kept = spec.array if spec else array_in(self.folder / INPUTS / SPEC)
            if spec and spec.places_elements and not self.is_of_a_bench and placed:
                return placed_like(kept, placed, spec)
            if kept is None:
                return None
            if not placed and isinstance(kept, ModelArray) and self._command == "analyze":
                return None  # element patterns were analysed, and the spec gave only the goal
            return _fitted(kept, placed, tuned=self._command == "adapt")
        except InputError as error:
            note(f"the run's array is not used: {error}")
            return None

    def radiator(self, placed: ModelArray | None, given: Spec | None = None) -> Radiator:
        """What the run's weights drive: on a bench, the array as it was calibrated."""
        home = self.origin
        if not home.is_of_a_bench:
            return Radiator(self.model(placed, given))
        if not any((home.folder / name).is_file() for name in (CALIBRATION, switch_csv.SWITCHES)):
            if UNCALIBRATED not in home.summary.get("notes", ()):
                note(
                    "these weights hold the channels' corrections if the bench was calibrated, and "
                    "no calibration lies beside them: the figures are for channels with no errors"
                )
            return Radiator(self.model(placed, given))
        model = self.model(placed)
        if given:
            check_shape(given.path, given.array, model)
            model = given.equip(model)
        doubt(  # it also explains a refusal of what a calibration does not cover
            "these weights hold the channels' corrections, so the figures are predicted from the "
            "calibration beside them; for ideal channels, copy the weights elsewhere"
        )
        return home._calibrated(model)

    def settled(self, predicted: Metrics, goal: Goal | None) -> Metrics:
        """A prediction for its own beam, whose doubts its loop's last scan may settle."""
        path = self.folder / "pattern.csv"
        if goal is None or predicted.goal_met or not (self.is_tuned and path.is_file()):
            return predicted
        with suppress(InputError):  # the scan may not reach all that the goal speaks of
            seen = {"array": self.scanned_array, "noise": self.summary.get("reading_noise", 0)}
            return settled_by(predicted, evaluate_pattern(api.read_pattern(path), goal, **seen))
        return predicted

    def _calibrated(self, model: Array) -> Radiator:
        from ...calibration.loop.pulse_correction import weight_error

        codes = self.folder / CODES
        if (self.folder / switch_csv.SWITCHES).is_file():
            switches = switch_csv.read_switch_calibration(self.folder, len(model))
            period_s = self.period_s or 1.0  # static states have no period
            array = KnownArray.of_switches(model, switches, period_s, 0.0)
            return Radiator(model, array, weight_error(codes.is_file(), self.is_tuned), self)
        known = open_calibration(self.folder)
        if len(known.table) != len(model):
            raise InputError(
                f"the calibration beside it has {len(known.table)} channels, not {len(model)}: "
                "restore the run's files, or copy the weights elsewhere"
            )
        errors = weight_error(has_beamformer=True, is_tuned=False)
        with suppress(InputError):  # the codes tell how well their weights are known
            if isinstance(held := api.read_weights_or_codes(codes), Codes):
                errors = known.table.errors(held) / (abs(known.table.weights(held)) + 1e-9)
        return Radiator(model, KnownArray.of(model, known), errors, self)

    def objects(
        self,
    ) -> tuple[Excitation | None, Pattern | None, Calibration | SwitchCalibration | None]:
        """Those of its `Result`, as far as its files can be read."""
        excitation = pattern = calibration = None
        with suppress(InputError):
            excitation = self.weights[0] if self.weights else None
        with suppress(InputError):
            pattern = api.read_pattern(self.folder / "pattern.csv", self.summary.get("origin"))
        with suppress(InputError):
            if (switches := self.folder / switch_csv.SWITCHES).is_file():
                calibration = open_switch_calibration(self.folder, len(read_table(switches).lines))
            else:
                calibration = open_calibration(self.folder)
        return excitation, pattern, calibration

    def keep(self, folder: RunFolder) -> None:
        """Copy what reopens it into a run that takes its beam, so that this one reopens too."""
        home = folder.path / INPUTS / _SOURCE
        home.mkdir()
        for name in COMPANIONS:
            if (self.folder / name).is_file():
                shutil.copyfile(self.folder / name, home / name)
        if (inputs := self.folder / INPUTS).is_dir():
            shutil.copytree(inputs, home / INPUTS, copy_function=shutil.copyfile)


def radiator(run: StoredRun | None, placed: ModelArray | None, given: Spec | None) -> Radiator:
    """What the weights of any file drive, in a run folder or out of one."""
    if run:
        return run.radiator(placed, given)
    array = array_for(placed, given)
    return Radiator(given.equip(array) if given else array)


def _fitted(kept: Array, placed: ModelArray | None, tuned: bool) -> Array:
    """The kept array, if it is the weights file's. It may have been `tuned` to a recording."""
    if placed is None:
        return kept
    if not isinstance(kept, ModelArray) or len(kept) != len(placed):
        raise InputError(f"its elements are not the {len(placed)} of the weights file")
    if tuned and kept.frequency_hz and kept.positions_wl.any():
        ratio = abs(placed.positions_wl).max() / abs(kept.positions_wl).max()
        kept = kept.at(kept.frequency_hz * ratio)
    if abs(kept.positions_wl - placed.positions_wl).max() > 1e-3:  # as rounded by a spreadsheet
        raise InputError("its elements are not where the weights file has them")
    return kept
