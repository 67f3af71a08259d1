"""Writing down what a release offers, and finding what a later beamloop breaks of it.

To pin the beamloop that is installed, run this in tests/:

    python -m release.snapshot release/0.1.0

Each part goes into a JSON file, one entry a line. An entry may say:

    takes    its parameters or keys, as in a Python signature; optional ones may be added
    has      its keys, files, words or base classes; more may be added
    demands  what a subclass has to supply; nothing may be added

Whatever else it says has to stay as it is.
"""

import json
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from helpers import ROOT

from . import behaviour, interface

PARTS = {
    "python": interface.python,
    "plugin": interface.plugin,
    "command-line": interface.command_line,
    "tables": behaviour.tables,
    "configs": behaviour.configs,
    "summaries": behaviour.summaries,
    "console": behaviour.console_routes,
}


def breaks(pinned, found):
    """A sentence for each thing that worked with `pinned`, and does not with `found`."""
    for name, entry in pinned.items():
        if name not in found:
            yield f"{name}: is gone"
            continue
        for aspect, then in entry.items():
            for fault in _faults(aspect, then, found[name].get(aspect)):
                yield f"{name}: {fault}"


def _faults(aspect, then, now):
    if aspect == "has":
        return [f"has lost {word}" for word in then if word not in (now or ())]
    if aspect == "demands":
        return [f"now demands {word} of a subclass" for word in now or () if word not in then]
    if aspect == "takes":
        return ["can no longer be called"] if now is None else _signature_faults(then, now)
    return [] if now == then else [f'"{aspect}" was {then}, and is {now}']


def _signature_faults(then, now):
    old_places, old_defaults = _parameters(then)
    new_places, new_defaults = _parameters(now)
    for name, old in old_defaults.items():
        if name not in new_defaults:
            yield f"no longer takes {name}"
        elif name in old_places and new_places.get(name) != old_places[name]:
            yield f"{name} is no longer positional parameter {old_places[name]}"
        elif name in _unnamed(now) and name not in _unnamed(then):
            yield f"{name} can no longer be given by name"
        elif old is not None and new_defaults[name] is None:
            yield f"{name} is now required"
        elif old not in (None, interface.SOME_DEFAULT, new_defaults[name]):
            yield f"the default of {name} was {old}, and is {new_defaults[name]}"
    for name, new in new_defaults.items():
        if name not in old_defaults and new is None:
            yield f"the new {name} is required"


def _parameters(items):
    """The place of each positional parameter, and every default: None if it is required."""
    places, defaults = {}, {}
    is_positional = True
    for item in items:
        name, equals, default = item.partition("=")
        if name.startswith("*"):
            is_positional = False
            if name != "*":
                defaults["**kwargs" if name.startswith("**") else "*args"] = interface.SOME_DEFAULT
        elif name != "/":
            defaults[name] = default if equals else None
            if is_positional:
                places[name] = len(places) + 1
    return places, defaults


def _unnamed(items):
    """The parameters that can only be given by place."""
    return [item.partition("=")[0] for item in items[: items.index("/")]] if "/" in items else []


def write(folder):
    folder.mkdir()  # a release is pinned once
    docs = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    documented = set(re.findall(r"`([a-z][a-z0-9_-]*)[` ]", docs))
    for part, describe in (PARTS | {"tables": lambda: behaviour.tables(documented)}).items():
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            entries = sorted(describe().items())
        lines = [json.dumps({name: entry}, ensure_ascii=False)[1:-1] for name, entry in entries]
        text = "{\n" + ",\n".join(lines) + "\n}\n"
        (folder / f"{part}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
