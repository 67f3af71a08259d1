"""What the commands share: options, the showing of a result, and exit codes."""

import errno
import json
import os
import signal
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from ... import __version__, configs
from ..bench.signals import terminable
from .crashes import INTERRUPTED, crash, end
from .verbose import with_verbose

if TYPE_CHECKING:
    from ..reports.result import Result

_CURES = {
    errno.ENOSPC: "make room on the disk",
    errno.EDQUOT: "make room on the disk",
    errno.EACCES: "change its permissions, or give another path",
    errno.EROFS: "give a path that can be written",
    errno.ENOENT: "check the path, and that its folder exists",
    errno.ENOTDIR: "a part of that path is a file: give another",
    errno.EISDIR: "give a file's name",
    errno.EEXIST: "give another path",
    errno.ENAMETOOLONG: "give a shorter one",
}

app = typer.Typer(
    help="Make a real array radiate the pattern that was asked for.\n\n"
    "Exit codes: 0 done, 1 goal missed or partly judged, 2 bad input, 3 instrument fault, "
    "70 internal fault.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"beamloop {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _completing(benches: bool) -> Callable[[str], list[str]]:
    """What offers the shell the shipped benches or specs, and the TOML files and folders nearby."""

    def complete(incomplete: str) -> list[str]:
        names = [name for name in configs.names() if name.startswith("bench-") == benches]
        folder = incomplete.removesuffix(os.path.split(incomplete)[1])
        names += [folder + path.name for path in Path(folder).glob("*.toml")]
        names += [folder + path.name + os.sep for path in Path(folder).glob("[!.]*/")]
        return sorted(name for name in names if name.startswith(incomplete))

    return complete


_SPECS, _BENCHES = _completing(benches=False), _completing(benches=True)
_SPEC_HELP = "A spec file, or a shipped one's name."
_BENCH_HELP = "A bench file, or the name of a shipped one."
BEAM_HELP = "A run folder, a weights or codes file, or a spec."
Spec = Annotated[str, typer.Argument(metavar="SPEC", help=_SPEC_HELP, autocompletion=_SPECS)]
Bench = Annotated[
    str, typer.Option("--bench", metavar="BENCH", help=_BENCH_HELP, autocompletion=_BENCHES)
]
Judge = Annotated[
    str | None,
    typer.Option("--spec", metavar="SPEC", help="A spec to judge by.", autocompletion=_SPECS),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; new under runs/ if not given.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary, and nothing else.")]
Calibration = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder of a calibration.")
]
Seed = Annotated[int | None, typer.Option(min=0, help="Which virtual board.")]


def parse_band(ends: tuple[str, str] | None) -> tuple[float, float] | None:
    from ...model.units import parse_quantity

    if not ends:
        return None
    return parse_quantity(ends[0], "frequency"), parse_quantity(ends[1], "frequency")


def command(function: Callable[..., Any]) -> Callable[..., None]:
    """Register a command, show its result, and turn beamloop's errors into exit codes."""
    if function.__annotations__.get("bench") is Bench:
        function = with_verbose(function)

    @app.command()
    @wraps(function)
    def registered(**options: Any) -> None:
        try:
            with terminable():
                if result := function(**options):
                    _show(result, options["as_json"])
                sys.stdout.flush()  # while its failure can still be told
        except KeyboardInterrupt as error:  # SIGTERM arrives as one too, with its number
            _fail(error, "stopped", 128 + (error.args[0] if error.args else signal.SIGINT))
        except typer.Abort as error:
            _fail(error, "stopped", INTERRUPTED)
        except (BrokenPipeError, MemoryError) as error:
            crash(error)
        except Exception as error:
            from ...model.errors import InputError, InstrumentError

            if not isinstance(error, InputError | InstrumentError | OSError):
                crash(error)
            _fail(error, _spoken(error), 3 if isinstance(error, InstrumentError) else 2)

    return registered


def _spoken(error: Exception) -> str:
    if not (isinstance(error, OSError) and error.strerror):
        return str(error)
    cure = _CURES.get(error.errno or 0)
    return ": ".join(str(part) for part in (error.filename, error.strerror, cure) if part)


def _fail(error: BaseException | None, message: str, code: int) -> NoReturn:
    end(error, message, code)


def _show(result: "Result", as_json: bool) -> None:
    from ..reports.html_report import figures, headline, limit_lines

    summary = result.summary
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print(headline(summary))
        for label, value in figures(summary).items():
            print(f"  {label:<18}{value}")
        for line in limit_lines(summary):
            print(line)
        for row in summary.get("findings", ()):
            words = ": ".join(filter(None, (row["subject"], row["seen"], row["fix"])))
            print(f"  {row['state']:<9}{words}")
        if result.folder:
            print(f"Report: {result.folder / 'report.html'}")
    for note in summary["notes"]:
        print(f"note: {note}", file=sys.stderr)
    if result.goal_met is None and summary.get("shortfall"):  # of a goal that came with a folder
        print(f"note: {summary['shortfall']}", file=sys.stderr)
    if result.goal_met is False:
        _fail(None, summary["shortfall"], 3 if "findings" in summary else 1)
