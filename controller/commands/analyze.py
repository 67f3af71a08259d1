"""The command analyze."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.analysis.tolerance import Tolerance
from ...model.arrays.base import Array
from ...model.arrays.computed_pattern import ComputedPattern
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, collect_notes, doubt, note
from ...model.formats import ReadOptions, Traces, api
from ...model.formats.networks import Networks
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.plots import pattern_plots
from ...model.plots.array_plots import charts_of
from ...model.plots.chart import Chart
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ..engine.arguments import (
    DataLike,
    SpecLike,
    command,
    take_data,
    take_spec_or_array,
)
from ..engine.stored_run import Radiator, StoredRun, radiator
from ..inputs.data_file import Contents, States, contents, main_file
from ..inputs.spec_file import Spec, with_goal
from ..reports import sparameter_plots
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import assess, inherited, verdict
from ..storage.run_folder import RunFolder, check_unused, new_summary
from ..storage.stand_ins import name_of


@dataclass(frozen=True)
class _Analysis:
    figures: dict[str, Any]
    show: Callable[[Path], list[Chart]]
    """It writes what was read into a run folder, and gives its plots."""
    excitation: Excitation | None = None
    pattern: Pattern | None = None


@command
def analyze(
    file: "DataLike | Networks",
    *,
    spec: SpecLike | Array | None = None,
    array: Array | None = None,
    tolerance: Tolerance | None = None,
    out: FilePath | None = None,
    save: bool = True,
    **options: Any,
) -> Result:
    """Give the figures and plots of a run, of weights, of a pattern or of S-parameters.

    A run brings its own array, calibration and goal. That goal shapes the figures, but only the
    goal of a `spec` sets `goal_met`.

    Parameters
    ----------
    file
        A `Result` or a run folder; a `Pattern`; complex weights or an `Excitation`; a
        `MeasuredArray`; a scikit-rf `Network`, or several by angle or state; or any file or folder
        of docs/files.md.
    spec
        A goal to judge by, and any array that comes with it: in any form that `run` takes.
    array
        The array that the weights drive, in place of the spec's or the run's.
    tolerance
        The elements' errors, for an estimate of the yield. By default they are the spec's.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    save
        Whether to write a run folder.
    **options
        What settles a file that could be read in several ways, such as `frequency_hz`, `scale` or
        `polarization`. docs/files.md lists them.

    Returns
    -------
    Result
        With the `pattern` that was read, or with the `excitation` and its computed pattern.

    Raises
    ------
    InputError
        If an argument or a file is wrong. No folder is made.
    """
    check_unused(out)
    with collect_notes() as notes:
        path, settled = main_file(take_data(file, "file")), ReadOptions.of(options)
        loaded = take_spec_or_array(spec, array)
        read = contents(path, settled)
        stored = StoredRun.beside(path)
        with blame(path):
            source = radiator(stored, read[1], loaded) if isinstance(read, tuple) else None
            figures_by = partial(_analysis, read, source, path, tolerance, settled, loaded)
            found = figures_by(loaded) if with_goal(loaded) else _by_own_goal(figures_by, stored)
        if not save:
            summary = new_summary("analyze", found.figures, notes)
            return Result(summary, None, found.excitation, found.pattern)
        folder = RunFolder("analyze", out, notes)
        folder.keep(path.name, path)
        if loaded:
            folder.keep("spec.toml", loaded.path, loaded.files)
        if stored:
            stored.keep(folder)
        charts = found.show(folder.path)
        summary = folder.finish(found.figures)
        write_report(folder.path, name_of(path), summary, charts)
    return Result(summary, folder.path, found.excitation, found.pattern)


def _by_own_goal(
    figures_by: Callable[[Spec | None], _Analysis], stored: StoredRun | None
) -> _Analysis:
    """By the goal that came with the folder, where there is one and it fits what was read."""
    if stored and stored.spec:
        try:
            found = figures_by(stored.spec)
            return replace(found, figures=inherited(found.figures))
        except InputError as error:
            doubt(f"the run's own goal is not used: {error}")
    return figures_by(None)


def _analysis(
    read: Contents,
    source: Radiator | None,
    path: Path,
    tolerance: Tolerance | None,
    options: ReadOptions,
    given: Spec | None,
    spec: Spec | None,
) -> _Analysis:
    """By the goal of `spec`. What was `given` may have only an array."""
    if isinstance(read, tuple):
        assert source
        return _of_weights(source, read[0], spec, tolerance)
    if isinstance(read, MeasuredArray):
        note(f"these are the patterns of {len(read)} elements: the figures are for equal weights")
        source = Radiator(spec.equip(read) if spec else read)
        return _of_weights(source, Excitation(np.ones(len(read))), spec, tolerance)
    if isinstance(read, Codes):
        raise InputError(
            "holds codes, which say nothing without their bench: give the run's folder"
        )
    if tolerance:
        raise InputError("a tolerance analysis needs weights")
    if isinstance(read, Pattern):
        return _of_pattern(read, path, spec, given or spec, options)
    if spec or given:
        raise InputError(
            "holds S-parameters and no pattern, so there is nothing to judge by a spec"
        )
    if isinstance(read, States):
        return _Analysis(
            sparameter_plots.state_figures(read), lambda _: sparameter_plots.of_states(read)
        )
    assert isinstance(read, Traces)
    figures = sparameter_plots.network_figures(read, options)
    return _Analysis(figures, lambda _: sparameter_plots.of_network(read))


def _of_weights(
    source: Radiator, excitation: Excitation, spec: Spec | None, tolerance: Tolerance | None
) -> _Analysis:
    goal, tolerance = (spec.goal, tolerance or spec.tolerance) if spec else (None, tolerance)
    array, shown = source.array(goal), excitation
    if source.origin == "predicted" and not excitation.is_modulated:
        shown = Excitation(array.drive(excitation))  # switches at rest leak, and make no sidebands
    metrics = source.evaluate(shown, goal)
    figures, spread = assess(metrics, source.origin, array, shown, goal, tolerance)

    def show(folder: Path) -> list[Chart]:
        api.write_weights(folder / "weights.csv", excitation, source.model)
        return charts_of(array, shown, goal, figures, spread)

    pattern = ComputedPattern(array, shown, source.origin, goal.harmonic if goal else 0)
    return _Analysis(figures, show, excitation, pattern)


def _of_pattern(
    whole: Pattern, path: Path, spec: Spec | None, holder: Spec | None, options: ReadOptions
) -> _Analysis:
    goal = spec.goal if spec else None
    stored = StoredRun.beside(path)
    facts = stored.origin.summary if stored else {}
    array = (stored.scanned_array if stored else None) or (holder.array if holder else None)
    index, array = _frequency(whole, array, options)
    wanted = goal.harmonic if goal else 0
    wanted = wanted if wanted in whole.harmonics else whole.harmonics[0]
    pattern = whole.select(index, wanted)
    if len(whole.harmonics) > 1:
        note(f"of {len(whole.harmonics)} harmonics, number {wanted} is the beam")
    judged = pattern if wanted and not goal else _beginning_with(whole, index)
    metrics = evaluate_pattern(judged, goal, array=array, noise=facts.get("reading_noise", 0))
    if goal and (facts.get("scan") == "electronic" or path.name == "electronic.csv"):
        left = "an electronic scan lacks the elements' own patterns: measure with --spec judges it"
        metrics = metrics.judged_by(limit.doubted(left, np.inf) for limit in metrics.limits)
    figures = verdict(metrics, pattern.origin)
    figures |= {"samples": len(pattern.directions), "frequency_hz": pattern.frequencies_hz[0]}

    def show(folder: Path) -> list[Chart]:
        api.write_pattern(folder / "pattern.csv", whole, alone=bool(api.stated_origin(path)))
        return pattern_plots.of_pattern(pattern, goal)

    return _Analysis(figures, show, pattern=whole)


def _beginning_with(whole: Pattern, frequency: int) -> Pattern:
    order = np.roll(np.arange(len(whole.frequencies_hz)), -frequency)
    frequencies_hz = [whole.frequencies_hz[each] for each in order]
    values = whole.values[:, order]
    return Pattern(whole.directions, values, whole.origin, frequencies_hz, whole.harmonics)


def _frequency(
    whole: Pattern, array: Array | None, options: ReadOptions
) -> tuple[int, Array | None]:
    """The index of the one that was asked for, or else of the array's; and the array there."""
    swept_hz = np.array(whole.frequencies_hz)
    own_hz = array.frequency_hz if array else None
    if own_hz and not options.frequency_hz and len(swept_hz) > 1:
        return int(np.abs(swept_hz - own_hz).argmin()), array
    index = options.choose_frequency(swept_hz) if len(swept_hz) > 1 else 0
    if own_hz and options.frequency_hz and (chosen_hz := swept_hz[index]):
        if not isinstance(array, ModelArray):
            return index, None
        array = replace(array, coupling=None).at(float(chosen_hz))  # only its size matters
    return index, array
