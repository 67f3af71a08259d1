"""Measuring patterns, and going on with an interrupted run."""

from pathlib import Path
from typing import Annotated

import typer

from ... import controller as api
from .app import BEAM_HELP, Bench, Calibration, Json, Judge, Out, command, parse_band
from .verbose import with_verbose

_Beams = Annotated[list[str] | None, typer.Argument(metavar="[BEAM]...", help=BEAM_HELP)]
_Start = Annotated[float | None, typer.Option(help="The first angle, in degrees.")]
_Stop = Annotated[float | None, typer.Option(help="The last angle, in degrees.")]
_Step = Annotated[float, typer.Option(help="Degrees between readings.")]
_Elevation = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="Scan a second axis too.")
]
_ElevationStep = Annotated[float | None, typer.Option(help="Degrees between rows; else --step.")]
_Electronic = Annotated[
    bool | None,
    typer.Option(
        "--electronic/--no-electronic",
        help="Steer the beam past a fixed source; the default with no positioner.",
    ),
]
_Band = Annotated[
    tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Sweep a band: 9GHz 11GHz.")
]
_Points = Annotated[int, typer.Option(help="Frequencies in the band.")]
_Gate = Annotated[str | None, typer.Option(metavar="TIME", help="Gate out echoes: a width, 4ns.")]
_Centre = Annotated[
    str | None, typer.Option(metavar="TIME", help="The gate's delay; else the strongest path's.")
]
_Revisit = Annotated[
    int | None, typer.Option(metavar="N", help="Correct drift: read a reference every N stops.")
]
_Standard = Annotated[
    str | None,
    typer.Option(metavar="GAIN", help="Measure a reference antenna of this gain: dBi, or a table."),
]
_Reference = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Report gain, against a --standard run.")
]
_DryRun = Annotated[bool, typer.Option("--dry-run", help="Only count the sweeps and moves.")]


@command
def measure(
    bench: Bench,
    beams: _Beams = None,
    calibration: Calibration = None,
    spec: Judge = None,
    start: _Start = None,
    stop: _Stop = None,
    step: _Step = 1.0,
    elevation: _Elevation = None,
    elevation_step: _ElevationStep = None,
    electronic: _Electronic = None,
    band: _Band = None,
    points: _Points = 201,
    gate: _Gate = None,
    gate_centre: _Centre = None,
    revisit: _Revisit = None,
    standard: _Standard = None,
    reference: _Reference = None,
    dry_run: _DryRun = False,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Scan the pattern of some beams, or of what is applied now."""
    from ...model.units import parse_quantity

    return api.measure(
        bench,
        beams or None,
        calibration=calibration,
        spec=spec,
        start_deg=start,
        stop_deg=stop,
        step_deg=step,
        elevation_deg=elevation,
        elevation_step_deg=elevation_step,
        electronic=electronic,
        band_hz=parse_band(band),
        points=points,
        gate_s=None if gate is None else parse_quantity(gate, "time"),
        gate_centre_s=None if gate_centre is None else parse_quantity(gate_centre, "time"),
        revisit=revisit,
        standard=None if standard is None else _number_or_name(standard),
        reference=reference,
        dry_run=dry_run,
        out=out,
        progress=True,
    )


def _number_or_name(text: str) -> float | str:
    try:
        return float(text.lower().removesuffix("dbi"))
    except ValueError:
        return text


@command
@with_verbose
def resume(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="An interrupted run's folder.")],
    bench: Annotated[
        str | None, typer.Option("--bench", metavar="BENCH", help="Its bench, at new addresses.")
    ] = None,
    as_json: Json = False,
) -> object:
    """Go on with an interrupted run, without repeating its readings."""
    return api.resume(folder, bench=bench, progress=True)
