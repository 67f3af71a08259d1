"""The command design."""

from pathlib import Path

from ...model.arrays.base import Array
from ...model.errors import InputError, collect_notes
from ...model.formats import api
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable, played
from ...model.plots.array_plots import charts_of
from ...model.support.toml_tables import blame
from ...solvers.modulation import compile_pulses
from ..inputs.spec_file import Source, Spec
from ..reports.designs import design_charts
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import assess, of_design
from ..storage.run_folder import RunFolder, check_unused
from ..storage.switch_table_csv import write_switch_tables


def design(spec: Source, *, bench: Source | None = None, out: str | Path | None = None) -> Result:
    """Synthesise a spec's goal on its array, or on the array of `bench`, which is not contacted."""
    check_unused(out)
    with collect_notes() as notes:
        loaded = Spec.load(spec)
        array = None
        on_bench = None
        if bench is not None:
            from ..bench.bench import Bench

            on_bench = Bench(bench)
            array = loaded.equip(on_bench.array)
        if (array := array or loaded.array) is None and loaded.method.needs_array:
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
            folder.keep("bench.toml", on_bench.path, on_bench.files)
        api.write_weights(folder.path / "weights.csv", excitation, array)
        if tables:
            figures |= write_switch_tables(folder.path, tables)
        summary = folder.finish(figures | dict(found.figures) | {"method": loaded.method.name})
        charts = charts_of(array, excitation, loaded.goal, summary, spread)
        charts[1:1] = design_charts(found, loaded.goal, folder.path)
        write_report(folder.path, loaded.path.stem, summary, charts)
    return Result(summary, folder.path, excitation)


def _compile(array: Array, excitation: Excitation, spec: Spec) -> tuple[SwitchTable, ...]:
    """The tables of the spec's switch controllers, if it names any."""
    if not (spec.switching and spec.switching.controller and spec.switching.period_s):
        return ()
    controllers, period_s = spec.switching.controller.limits(len(array)), spec.switching.period_s
    aims = {"array": array, "goal": spec.goal, "min_efficiency": spec.min_efficiency}
    with blame("[switching]"):
        return compile_pulses(excitation, controllers, period_s, **aims)
