"""Switch controllers."""

from pathlib import Path
from typing import Annotated

import typer

from ... import controller as api
from .app import command


@command
def firmware(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to.")]) -> None:
    """Write the files that make a Pico a switch controller."""
    print(*api.firmware(folder), sep="\n")
    print(f"To install them: cd {folder}, then mpremote cp -r firmware main.py : + reset")
