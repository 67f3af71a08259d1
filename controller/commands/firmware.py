"""The command that hands out the Pico's firmware."""

from importlib.resources import files
from pathlib import Path

from ...model.errors import InputError


def firmware(folder: str | Path) -> list[Path]:
    """Write the firmware's files into a folder, laid out as they go on the board."""
    contents = {
        Path(
            folder, "" if source.name == "main.py" else "firmware", source.name
        ): source.read_bytes()
        for source in files("beamloop.drivers.firmware").iterdir()
        if source.name.endswith(".py")
    }
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path}: already exists, and is not overwritten: give another folder")
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return sorted(contents)
