"""The flag --verbose, which shows the log on standard error."""

import inspect
import logging
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from ..bench.logs import logging_to

_HELP = "Log each instrument call, and its wire traffic, to standard error."


class _ToStandardError(logging.Handler):
    """To the stream of the moment: a progress bar puts its own there, and prints above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr)
        except OSError:  # a closed pipe must not stop a bench from being made safe
            self.handleError(record)


def with_verbose(function: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the flag."""

    @wraps(function)
    def flagged(verbose: bool = False, **options: Any) -> Any:
        if not verbose:
            return function(**options)
        with logging_to(_ToStandardError()):
            return function(**options)

    flag = inspect.Parameter(
        "verbose",
        inspect.Parameter.KEYWORD_ONLY,
        default=False,
        annotation=Annotated[bool, typer.Option("--verbose", help=_HELP)],
    )
    parameters = [*inspect.signature(function).parameters.values(), flag]
    flagged.__dict__["__signature__"] = inspect.Signature(parameters)
    flagged.__annotations__ = {one.name: one.annotation for one in parameters}
    return flagged
