"""What a mistyped word or path was meant to be."""

from collections.abc import Iterable
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import islice
from pathlib import Path

_MOST = 3  # names that are offered
_ALIKE = 0.6  # the share of letters in common, as difflib has it
_RIVAL = 0.1  # a name that is further than this behind the nearest would only distract
_LONGEST_LIST = 100  # characters: about one line of a terminal
_MOST_ENTRIES = 2000  # of one folder, so that a vast one does not hold the error up


def meant_word(word: str, choices: Iterable[str]) -> str:
    """The cure for a word that is not among `choices`."""
    choices = list(choices)
    likeness = {choice: _likeness(word, choice) for choice in choices}
    if question := _question(likeness):
        return question
    if len(listed := ", ".join(choices)) <= _LONGEST_LIST:
        return f"use one of {listed}"
    return f"the nearest of the {len(choices)} are {', '.join(_ranked(likeness))}"


def meant_path(path: Path, names: Iterable[str] = ()) -> str:
    """The cure for a path that does not exist. `names` may be given in place of a path."""
    likeness: dict[str, float] = {}
    with suppress(OSError, ValueError):  # a folder that may not be read, or a name too long
        wrong = next((part for part in reversed([path, *path.parents]) if not part.exists()), path)
        rest = path.relative_to(wrong)
        # A run that was given no name lies under runs/, which is easily left out.
        for folder in (wrong.parent, wrong.parent / "runs"):
            for entry in islice(folder.glob("[!.]*"), _MOST_ENTRIES):
                found = entry / rest if (entry / rest).exists() else entry
                likeness[str(found)] = max(
                    _likeness(wrong.name, name) for name in (entry.name, entry.stem)
                )
    if path.name == str(path):
        likeness |= {name: _likeness(path.name.removesuffix(".toml"), name) for name in names}
    return _question(likeness) or "check the path"


def _likeness(word: str, other: str) -> float:
    return SequenceMatcher(None, word.lower(), other.lower()).ratio()


def _ranked(likeness: dict[str, float]) -> list[str]:
    return sorted(likeness, key=lambda name: (-likeness[name], name))[:_MOST]


def _question(likeness: dict[str, float]) -> str:
    least = max(max(likeness.values(), default=0) - _RIVAL, _ALIKE)
    near = [f'"{name}"' for name in _ranked(likeness) if likeness[name] >= least]
    return f"did you mean {' or '.join(near)}?" if near else ""
