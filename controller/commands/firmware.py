"""The command that hands out the Pico's firmware."""

from importlib.resources import files
from pathlib import Path

from ...model.errors import InputError
from ...model.support.paths import FilePath, as_path


def firmware(folder: FilePath) -> list[Path]:
    """Write the firmware of a Raspberry Pi Pico, laid out as it goes on the board.

    Parameters
    ----------
    folder
        Where to write it.

    Returns
    -------
    list of Path
        The files.

    Raises
    ------
    InputError
        If one of them exists with other content. Nothing is written then.
    """
    folder = as_path(folder, "folder")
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
