"""The command adapt: weights and bearings from recorded samples."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.computed_pattern import ComputedPattern
from ...model.arrays.model_array import ModelArray
from ...model.directions import Bearing, describe, toward
from ...model.errors import InputError, collect_notes, note
from ...model.formats.api import write_weights
from ...model.formats.array_table import ArraySpec
from ...model.formats.iq_recordings import read_recording
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame, unknown
from ...model.units import Complexes, db
from ...solvers import adaptive
from ...solvers.adaptive.bearings import Sources
from ...solvers.adaptive.reconstruction import nearest, unwanted_covariance
from ...solvers.adaptive.snapshots import checked, output_power, spread
from ..engine.arguments import (
    BenchLike,
    CalibrationLike,
    command,
    take_array,
    take_calibration,
    take_samples,
)
from ..engine.calibration_identity import keep_calibration, open_calibration
from ..inputs.spec_file import Spec, locate, named_files
from ..reports import adaptive_plots
from ..reports.html_report import write_report
from ..reports.result import Result
from ..storage.input_copies import INPUTS, read_linked
from ..storage.run_folder import RunFolder, check_unused
from ..storage.stand_ins import unwritten_array

_TRAINED = ("wiener", "lms", "nlms", "rls")
METHODS = ("robust", "mvdr", "lcmv", "canceller", *_TRAINED, "constant-modulus")


@command
def adapt(
    iq: FilePath | Complexes,
    array: Array | Spec | BenchLike | Result,
    *,
    method: str = "robust",
    beam_deg: Bearing | None = None,
    reference: FilePath | Complexes | None = None,
    estimator: str = "music",
    sources: int | None = None,
    smoothing: int | None = None,
    calibration: CalibrationLike | None = None,
    out: FilePath | None = None,
) -> Result:
    """Find the sources in a recording, and the weights that hear the one nearest the beam.

    Parameters
    ----------
    iq
        Complex samples with a row for each element, or a .npy or SigMF file.
    array
        An `Array`; or a `Spec`, a `Bench`, a `Result` or a file that has one. A spec also gives
        the beam and the nulls.
    method
        "robust", "mvdr", "lcmv", "canceller", "constant-modulus", or one that trains on a
        reference: "wiener", "lms", "nlms" or "rls".
    beam_deg
        Where the wanted source is expected: an angle, or (θ, φ), in degrees.
    reference
        The wanted waveform, as samples or a file, for the methods that train on one.
    estimator
        How the bearings are found: "music", "capon" or "bartlett".
    sources
        How many there are. By default they are counted.
    smoothing
        The number of subarrays for spatial smoothing, which parts coherent sources.
    calibration
        A `Calibration` of the array, or the `Result` or folder that has one.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.

    Returns
    -------
    Result
        With the `excitation` and its `pattern`. The summary has `sources_deg` and `sinr_db`.

    Raises
    ------
    InputError
        If an argument or a file is wrong. No folder is made.
    """
    check_unused(out)
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    iq = take_samples(iq, "iq")
    reference = None if reference is None else take_samples(reference, "reference")
    if (reference is None) == (method in _TRAINED):
        raise InputError(f"a --reference goes with the methods {', '.join(_TRAINED)}, and no other")
    with collect_notes() as notes:
        path = locate(take_array(array))
        calibration = take_calibration(calibration)
        model, goal, named = _read_array(path)
        beam = goal.beam_deg if beam_deg is None else Goal.parse({"beam": beam_deg}).beam_deg
        samples, frequency_hz = _read(iq)
        if calibration is not None:
            model = _calibrated(model, calibration)
        elif isinstance(model, ModelArray) and model.frequency_hz and frequency_hz:
            model = _tuned(model, model.frequency_hz, frequency_hz)
        waveform = None if reference is None else np.squeeze(_read(reference)[0])
        name = iq.name if isinstance(iq, Path) else "the samples"
        with blame(name):
            samples = checked(samples, len(model))
            found = adaptive.find_sources(
                model, samples, estimator, count=sources, smoothing=smoothing, near_deg=beam
            )
            problem = _Problem(model, samples, found, beam, goal.nulls_deg, waveform)
            excitation, learning = problem.solve(method)
        folder = RunFolder("adapt", out, notes)
        folder.keep("spec.toml", path, named)
        keep_calibration(folder, calibration)
        for stem, values in (("samples", iq), ("reference", reference)):
            if isinstance(values, np.ndarray):  # a recording's file is kept where it is
                np.save(folder.path / INPUTS / f"{stem}.npy", values, allow_pickle=False)
        excitation = excitation.normalized()
        write_weights(folder.path / "weights.csv", excitation, model)
        settings = {"origin": "computed", "method": method, "estimator": estimator, "iq": name}
        summary = folder.finish(settings | problem.figures(excitation.weights))
        charts = adaptive_plots.of_adaptation(model, samples, found, excitation, summary, learning)
        write_report(folder.path, name, summary, charts)
    return Result(summary, folder.path, excitation, ComputedPattern(model, excitation))


def _read_array(path: Path) -> tuple[Array, Goal, tuple[Path, ...]]:
    """Only these two tables are read, so a bench file serves as well as a spec."""
    tables = read_linked(path)
    with blame(path):
        layout = None
        if (array := unwritten_array(path)) is None:
            if "array" not in tables:
                raise InputError("[array] is missing: add it")
            layout = ArraySpec.parse(tables["array"], "array", path.parent)
            array = layout.build()
        goal = Goal.parse(tables.get("goal", {}), "goal", path.parent)
        if array.subarrays is not None:
            raise InputError("[array]: a recording has one element a channel: remove the subarrays")
    return array, goal, tuple(named_files(layout, goal))


def _read(source: Path | Complexes) -> tuple[Complexes, float | None]:
    if not isinstance(source, Path):
        return source, None
    recording = read_recording(source)
    return recording.samples, recording.frequency_hz


def _calibrated(model: Array, path: str | Path) -> Array:
    calibration = open_calibration(path)
    if len(calibration.table) != len(model):
        raise InputError(f"{path}: has {len(calibration.table)} channels, not {len(model)}")
    return calibration.array(model)


def _tuned(model: ModelArray, own_hz: float, recorded_hz: float) -> ModelArray:
    """A frequency far from the array's is taken for a receiver's IF."""
    if not 0.5 < recorded_hz / own_hz < 2:
        note(f"the recording's {recorded_hz / 1e6:g} MHz is far from the array's, and is not used")
        return model
    if abs(recorded_hz / own_hz - 1) > 1e-3:
        note(f"the array is taken at the recording's {recorded_hz / 1e6:g} MHz")
    return model.at(recorded_hz)


@dataclass(frozen=True, eq=False)
class _Problem:
    array: Array
    samples: Complexes
    sources: Sources
    beam_deg: Bearing
    nulls_deg: tuple[Bearing, ...]
    waveform: Complexes | None

    def solve(self, method: str) -> tuple[Excitation, adaptive.Learning | None]:
        array, live = self.array, self.samples[self.array.live]
        if self.nulls_deg and method not in ("lcmv", "canceller"):
            note("the goal's nulls are held only by the methods lcmv and canceller")
        if method == "robust":
            return adaptive.robust(array, self.samples, self.beam_deg, self.sources), None
        if method in ("mvdr", "lcmv", "canceller"):
            nulls = () if method == "mvdr" else self.nulls_deg
            solver = adaptive.sidelobe_canceller if method == "canceller" else adaptive.lcmv
            bearings, gains = [self.beam_deg, *nulls], [1] + [0] * len(nulls)
            return solver(array, adaptive.covariance(self.samples), bearings, gains), None
        if self.waveform is None:
            start = adaptive.robust(array, self.samples, self.beam_deg, self.sources).weights
            learning = adaptive.constant_modulus(live, start[array.live])
        elif method == "wiener":
            return Excitation(spread(adaptive.wiener(live, self.waveform).weights, array)), None
        else:
            learning = getattr(adaptive, method)(live, self.waveform)
        return Excitation(spread(learning.excitation.weights, array)), learning

    def figures(self, weights: Complexes) -> dict[str, Any]:
        """Levels are at an element, over its noise. The SINR is that of the sources as found."""
        array, found = self.array, self.sources
        figures: dict[str, Any] = {
            "snapshots": self.samples.shape[1],
            "sources_deg": found.bearings_deg,
            "source_count": len(found.powers),
            "smoothing": found.smoothing,
        }
        if not len(found.powers):
            note("no source stands out of the noise")
            return figures | {"sources_db": [], "sources_gain_db": []}
        wanted, responses = nearest(found, self.beam_deg), array.response(found.directions)
        heard = np.abs(responses @ weights) ** 2 * found.powers
        unwanted = unwanted_covariance(responses, found, wanted)
        plain = array.response(toward(self.beam_deg))[0].conj()
        overlap = abs(responses[wanted] @ plain) ** 2
        if overlap < 0.25 * np.vdot(plain, plain).real * np.sum(np.abs(responses[wanted]) ** 2):
            note(
                f"the nearest source, at {describe(found.bearings_deg[wanted])}, is outside the "
                "beam: for a signal too weak to be found, use --method mvdr"
            )
        levels = found.powers * np.mean(np.abs(responses) ** 2, axis=1) / found.noise_power
        return figures | {
            "sources_db": (db(levels) / 2).tolist(),
            "sources_gain_db": db(responses @ weights / (responses[wanted] @ weights)).tolist(),
            "signal_deg": found.bearings_deg[wanted],
            "sinr_db": float(db(heard[wanted] / output_power(weights, unwanted)) / 2),
            "unadapted_sinr_db": float(
                db(overlap * found.powers[wanted] / output_power(plain, unwanted)) / 2
            ),
        }
