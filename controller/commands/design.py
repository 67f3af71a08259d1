"""The command design."""

from typing import Any

from ...model.arrays.base import Array
from ...model.arrays.computed_pattern import ComputedPattern
from ...model.errors import InputError, collect_notes
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable, played
from ...model.plots.array_plots import charts_of
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ...solvers.methods import Method
from ...solvers.modulation import compile_pulses
from ..engine.arguments import (
    BenchLike,
    SpecLike,
    command,
    take_bench,
    take_spec,
)
from ..engine.session import keep_bench
from ..inputs.spec_file import Spec
from ..reports.designs import design_charts
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import assess, of_design
from ..storage.run_folder import RunFolder, check_unused
from ..storage.switch_table_csv import write_switch_tables


@command
def design(
    spec: SpecLike,
    *,
    bench: BenchLike | None = None,
    array: Array | None = None,
    method: str | Method | None = None,
    out: FilePath | None = None,
    **options: Any,
) -> Result:
    """Synthesise the weights or pulses for a goal. Nothing is contacted.

    Parameters
    ----------
    spec
        A `Goal`, a `Spec`, a spec file, a shipped spec's name, or a `Result` for its run's spec.
    bench
        A `Bench`, a bench file or a shipped bench's name, whose array is designed for.
    array
        The array, in place of the spec's.
    method
        A name of docs/methods.md, in place of the spec's. For a `Goal` the
        default follows from what it asks.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    **options
        The method's `seed` and options, with their units: `sidelobe_db=-30`.

    Returns
    -------
    Result
        With the `excitation`, its computed `pattern`, and the verdict.

    Raises
    ------
    InputError
        If an argument or a file is wrong. No folder is made.

    Examples
    --------
    >>> from beamloop.model import layouts
    >>> found = design(Goal(beam_deg=20), array=layouts.line(16), method="taylor", sidelobe_db=-30)
    >>> round(found.summary["pointing_deg"])
    20
    """
    check_unused(out)
    if array is not None and bench is not None:
        raise InputError("a bench has its own array: give only one of them")
    with collect_notes() as notes:
        loaded = Spec.load(take_spec(spec, array, method, **options))
        on_bench = None if bench is None else take_bench(bench)
        array = loaded.equip(on_bench.array) if on_bench else loaded.array
        if array is None and loaded.method.needs_array:
            if isinstance(spec, Goal | Spec):
                raise InputError(f"{loaded.path}: has no array: give array=, or bench=")
            raise InputError(f"{loaded.path}: [array] is missing: add it, or name a --bench")
        with blame(loaded.path):
            found = loaded.method.design(array, loaded.goal)
            array, excitation = loaded.equip(found.array), found.excitation
            tables = _compile(array, excitation, loaded)
            excitation = played(tables, excitation.weights) if tables else excitation
            metrics = of_design(array, excitation, loaded.goal, found.margins)
            figures, spread = assess(
                metrics, "computed", array, excitation, loaded.goal, loaded.tolerance
            )
        folder = RunFolder("design", out, notes)
        folder.keep("spec.toml", loaded.path, loaded.files)
        if on_bench:
            keep_bench(folder, on_bench)
        api.write_weights(folder.path / "weights.csv", excitation, array)
        if tables:
            figures |= write_switch_tables(folder.path, tables)
        summary = folder.finish(figures | dict(found.figures) | {"method": loaded.method.name})
        charts = charts_of(array, excitation, loaded.goal, summary, spread)
        charts[1:1] = design_charts(found, loaded.goal, folder.path)
        write_report(folder.path, loaded.path.stem, summary, charts)
    pattern = ComputedPattern(array, excitation, harmonic=loaded.goal.harmonic)
    return Result(summary, folder.path, excitation, pattern)


def _compile(array: Array, excitation: Excitation, spec: Spec) -> tuple[SwitchTable, ...]:
    """The tables of the spec's switch controllers, if it names any."""
    if not (spec.switching and spec.switching.controller and spec.switching.period_s):
        return ()
    controllers, period_s = spec.switching.controller.limits(len(array)), spec.switching.period_s
    aims = {"array": array, "goal": spec.goal, "min_efficiency": spec.min_efficiency}
    with blame("[switching]"):
        return compile_pulses(excitation, controllers, period_s, **aims)
