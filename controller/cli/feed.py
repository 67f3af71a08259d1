"""Feed networks."""

from typing import Annotated

import typer

from .app import Json, Out, command


@command
def feed(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A spec, a weights file or a run folder.")
    ],
    network: Annotated[
        str | None, typer.Option(help="corporate (the default), series, butler or rotman.")
    ] = None,
    frequency: Annotated[
        str | None, typer.Option(help='Such as "10 GHz"; by default the array\'s.')
    ] = None,
    divider: Annotated[
        str | None, typer.Option(help="Corporate: tee (the default), wilkinson or hybrid.")
    ] = None,
    permittivity: Annotated[float | None, typer.Option(help="The substrate's; 3.55.")] = None,
    height: Annotated[str | None, typer.Option(help='The substrate\'s; "0.508 mm".')] = None,
    loss_tangent: Annotated[float | None, typer.Option(help="The substrate's; 0.0027.")] = None,
    copper: Annotated[str | None, typer.Option(help='Its thickness; "17 um".')] = None,
    min_width: Annotated[str | None, typer.Option(help='The narrowest strip; "0.1 mm".')] = None,
    impedance: Annotated[float | None, typer.Option(help="The ports', in ohms; 50.")] = None,
    span: Annotated[
        float | None, typer.Option(help="The simulated band, as a share of the frequency; 0.2.")
    ] = None,
    beams: Annotated[int | None, typer.Option(help="Rotman: how many; one an element.")] = None,
    scan: Annotated[float | None, typer.Option(help="Rotman: the widest beam's angle; 30.")] = None,
    focal_angle: Annotated[float | None, typer.Option(help="Rotman: in degrees; 30.")] = None,
    focal_length: Annotated[float | None, typer.Option(help="Rotman: in wavelengths.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Design and simulate a feed network. Options override the spec's [feed] table."""
    keys = {key: value for key, value in locals().items() if value is not None and key != "as_json"}
    from ..commands import feed

    return feed.feed(**keys)
