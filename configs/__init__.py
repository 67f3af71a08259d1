"""The spec and bench files that ship with beamloop; commands take them by name.

data/nec-dipoles8.csv holds the embedded patterns of eight half-wave dipoles at half-wave spacing,
each behind 50 Ω. They were computed with nec2c 1.3: simulated, not measured.
"""

from pathlib import Path

FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The name of every shipped spec and bench."""
    return sorted(path.stem for path in FOLDER.rglob("*.toml"))


def find(name: str) -> Path:
    """The shipped file of this name, in whichever sub-folder. A config needs no ".toml"."""
    for path in FOLDER.glob("*/**/*"):
        if path.name in (name, f"{name}.toml") and path.is_file():
            return path
    raise FileNotFoundError(f"beamloop ships no {name}")
