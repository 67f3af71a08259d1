"""The commands that serve the rest of a lab: new files, exports, emulators and transcripts."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ... import controller as api
from .app import Bench, Seed, app, command
from .file_flags import reads_files
from .verbose import with_verbose

Transcript = Annotated[Path, typer.Argument(metavar="TRANSCRIPT")]
Words = Annotated[list[str], typer.Argument(metavar="-- COMMAND...", help="As you would type it.")]


@command
def init(
    name: Annotated[
        str,
        typer.Argument(metavar="[NAME]", help='"bench", "spec", or the name of a shipped config.'),
    ] = "",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The file to write.")] = None,
) -> None:
    """Write a commented bench or spec to start from; by default, both."""
    for path in api.init(name or None, out=out):
        print(path)


@command
@reads_files
def export(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A run folder, or any file that analyze reads.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file or folder to write.")],
    format: Annotated[
        str | None,
        typer.Option(help="csv, npz, mat, touchstone, msi, codes, header or vcd; else by suffix."),
    ] = None,
    spec: Annotated[
        str | None, typer.Option("--spec", metavar="SPEC", help="The array of a weights file.")
    ] = None,
    **options: Any,
) -> None:
    """Write patterns, weights, codes or switch tables for other tools."""
    import sys

    from ...model.errors import collect_notes

    with collect_notes() as notes:
        print(api.export(source, out, format=format, spec=spec, **options))
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


@command
@with_verbose
def record(transcript: Transcript, words: Words) -> None:
    """Run a command, and write down every byte to and from its --bench."""
    bench, rest = _without_bench(words)
    if bench is None:
        from ...model.errors import InputError

        raise InputError("the command has no --bench to record: add one")
    with api.record(bench, transcript) as tapped:
        ending = _ending([*rest, "--bench", str(tapped)])
    raise ending


@command
@with_verbose
def replay(transcript: Transcript, words: Words) -> None:
    """Run a command against a transcript; it fails if the traffic departs from it."""
    with api.replay(transcript) as recorded:
        ending = _ending([*_without_bench(words)[1], "--bench", str(recorded)])
    raise ending


def _without_bench(words: list[str]) -> tuple[str | None, list[str]]:
    words = [part for w in words for part in (w.split("=", 1) if w.startswith("--bench=") else [w])]
    if "--bench" not in words[:-1]:
        return None, words
    at = words.index("--bench")
    return words[at + 1], words[:at] + words[at + 2 :]


def _ending(words: list[str]) -> SystemExit:
    try:
        app(words, prog_name="beamloop")
    except SystemExit as ending:
        return ending
    return SystemExit(0)


@command
def emulate(
    bench: Bench = "bench-vna",
    seed: Seed = None,
    free_ports: Annotated[bool, typer.Option("--free-ports", help="Not the bench's own.")] = False,
    left_over: Annotated[
        int | None,
        typer.Option(min=0, metavar="SEED", help="Start as the last user left the instruments."),
    ] = None,
) -> None:
    """Serve a virtual bench on 127.0.0.1; print its bench file."""
    import time
    from contextlib import suppress

    emulation = api.emulate(bench, seed=seed, free_ports=free_ports, left_over=left_over)
    with suppress(KeyboardInterrupt), emulation:
        print(emulation.text, flush=True)
        print(f"Serving until Ctrl-C. Use --bench {emulation.path}", file=sys.stderr)
        while True:
            time.sleep(1)
