"""The whole loop, and the bench that stands in for a real one."""

import sys
from typing import Annotated

import typer

from ... import controller as api
from .app import Bench, Calibration, Json, Out, Seed, Spec, command


@command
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


@command
def emulate(
    bench: Bench = "bench-vna",
    seed: Seed = None,
    free_ports: Annotated[bool, typer.Option("--free-ports", help="Not the bench's own.")] = False,
) -> None:
    """Serve a virtual bench on 127.0.0.1; print its bench file."""
    import time
    from contextlib import suppress

    emulation = api.emulate(bench, seed=seed, free_ports=free_ports)
    with suppress(KeyboardInterrupt), emulation:
        print(emulation.text, flush=True)
        print(f"Serving until Ctrl-C. Use --bench {emulation.path}", file=sys.stderr)
        while True:
            time.sleep(1)
