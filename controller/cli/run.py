"""The commands that close the loop."""

from ... import controller as api
from .app import Bench, Calibration, Json, Out, Seed, Spec, command
from .verbose import with_verbose


@command
@with_verbose
def demo(out: Out = None, seed: Seed = None, as_json: Json = False) -> object:
    """The whole loop on the virtual bench."""
    return api.demo(out=out, seed=seed or 0, progress=True)


@command
def run(
    spec: Spec,
    bench: Bench,
    calibration: Calibration = None,
    out: Out = None,
    as_json: Json = False,
) -> object:
    """Design, calibrate, apply, measure and correct."""
    return api.run(spec, bench, calibration=calibration, out=out, progress=True)
