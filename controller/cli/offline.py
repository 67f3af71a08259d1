"""The commands that touch no instrument."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ... import controller as api
from .app import Json, Judge, Out, Spec, command
from .file_flags import reads_files

Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes for a search; by default, one a core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Search on this Dask cluster instead.")
]


@command
def design(
    spec: Spec,
    bench: Annotated[
        str | None,
        typer.Option("--bench", metavar="BENCH", help="Take its array; it is not contacted."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Synthesis only."""
    from ...model.support.parallel_search import searching

    with searching(workers=workers, scheduler=scheduler):
        return api.design(spec, bench=bench, out=out)


@command
@reads_files
def analyze(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A run, weights, a pattern, S-parameters, or a folder."
        ),
    ],
    spec: Judge = None,
    gain_error: Annotated[float, typer.Option(min=0, help="For a yield: dB rms.")] = 0,
    phase_error: Annotated[float, typer.Option(min=0, help="For a yield: degrees rms.")] = 0,
    position_error: Annotated[float, typer.Option(min=0, help="For a yield: wavelengths rms.")] = 0,
    failure_rate: Annotated[float, typer.Option(min=0, help="For a yield: of each element.")] = 0,
    trials: Annotated[int, typer.Option(min=1, help="For a yield.")] = 500,
    seed: Annotated[int, typer.Option(min=0, help="For a yield.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
    **options: Any,
) -> object:
    """Metrics and plots of weights, a pattern or S-parameters."""
    from ...model.analysis.tolerance import Tolerance
    from ...model.support.parallel_search import searching

    errors = {"gain": gain_error, "phase": phase_error, "position": position_error}
    errors["failure_rate"] = failure_rate
    tolerance = Tolerance.parse(errors | {"trials": trials, "seed": seed}, "tolerance")
    tolerance = tolerance if any(errors.values()) else None
    save = out is not None or not as_json
    with searching(workers=workers, scheduler=scheduler):
        return api.analyze(file, spec=spec, tolerance=tolerance, out=out, save=save, **options)
