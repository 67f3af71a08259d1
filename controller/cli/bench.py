"""Calibrating a bench, and setting beams on it."""

from pathlib import Path
from typing import Annotated

import typer

from ... import controller as api
from .app import BEAM_HELP, Bench, Calibration, Json, Out, command, parse_band
from .offline import Scheduler, Workers

_Method = Annotated[
    str | None,
    typer.Option(help="Quick: single, coded, power or rotating. By default: full."),
]
_Angle = Annotated[float | None, typer.Option(help="Where a quick method calibrates, in degrees.")]
_Band = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="LOW HIGH", help="Calibrate quickly over a band: 9GHz 11GHz."),
]
_Renewed = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Renew this one's gains, and keep its tables and patterns."),
]
_Checked = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Only test this calibration for drift.")
]


@command
def calibrate(
    bench: Bench,
    method: _Method = None,
    angle: _Angle = None,
    band: _Band = None,
    points: Annotated[int, typer.Option(help="Frequencies in the band.")] = 21,
    calibration: _Renewed = None,
    check: _Checked = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Measure the code tables and element patterns, or quickly each channel's gain and phase."""
    return api.calibrate(
        bench,
        method=method,
        angle_deg=angle,
        band_hz=parse_band(band),
        points=points,
        calibration=calibration,
        check=check,
        out=out,
        progress=True,
    )


@command
def apply(
    beam: Annotated[str, typer.Argument(metavar="BEAM", help=BEAM_HELP)],
    bench: Bench,
    calibration: Calibration = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Set a beam and leave it."""
    return api.apply(beam, bench, calibration=calibration, out=out)


@command
def doctor(
    bench: Bench,
    bundle: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write a zip file for a maintainer to look into."),
    ] = None,
    unredacted: Annotated[
        bool, typer.Option("--unredacted", help="Keep addresses and serial numbers in the bundle.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Check each instrument, the cable path and each channel, and say what to fix."""
    return api.doctor(bench, bundle=bundle, unredacted=unredacted, out=out, progress=True)


@command
def codebook(
    bench: Bench,
    beams: Annotated[
        list[str] | None,
        typer.Argument(metavar="[BEAM]...", help=f"{BEAM_HELP} Or an earlier codebook's folder."),
    ] = None,
    steer: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="START STOP STEP", help="Design one spec towards each angle."),
    ] = None,
    calibration: Calibration = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Store beams in the chips' RAM."""
    from ...model.support.parallel_search import searching

    with searching(workers=workers, scheduler=scheduler):
        return api.codebook(bench, beams or (), steer_deg=steer, calibration=calibration, out=out)


@command
def recall(
    book: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a codebook.")],
    bench: Bench,
    beam: Annotated[int | None, typer.Option(help="Its number, from 1.")] = None,
    angle: Annotated[float | None, typer.Option(help="Or the one nearest this angle.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Put a stored beam into effect."""
    return api.recall(book, bench, beam=beam, angle_deg=angle, out=out)
