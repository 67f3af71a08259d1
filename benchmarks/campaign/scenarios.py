"""The benches and commands that the campaign disturbs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from beamloop.controller.inputs.spec_file import locate
from beamloop.model.support.toml_tables import read_toml

TIMEOUT_S = 5  # the drivers' default: a busy computer must not add faults of its own

_TX = {"beamformer": {"mode": "tx"}}
_FOUR = {"array": {"count": 4}, "beamformer": {"mode": "tx", "chips": {"BEAM0": [3, 4, 1, 2]}}}
_LOW = {"array": {"spacing": "30 mm", "frequency": "5 GHz"}}
_GRBL = {"driver": "grbl", "address": None, "port": "socket://127.0.0.1:1", "speed": 2000}
_TILT = {"elevation": {"limits": [-20, 20], "zero": 20}}
_HOMED = {"home": True, "zero": -100, "elevation": {"limits": [-20, 20], "zero": -30}}
_COARSE = {"loop": {"step": 30}}
_CUT = "--start -30 --stop 30 --step 10"


@dataclass(frozen=True)
class Scenario:
    command: str
    base: str
    changes: tuple[dict[str, dict[str, Any] | None], ...]
    """To the tables of the shipped bench `base`, in turn. None removes a key or a table."""
    adapts: bool = False
    """Whether its later steps depend on its earlier readings."""

    def write(self, folder: Path) -> Path:
        """Write the command's inputs. Returns the bench file."""
        tables = read_toml(locate(self.base))
        for name, keys in (table for change in self.changes for table in change.items()):
            merged = tables.pop(name, {}) | (keys or {})
            if keys is not None:
                tables[name] = {key: value for key, value in merged.items() if value is not None}
        for table in tables.values():
            if "driver" in table:
                table["timeout"] = f"{TIMEOUT_S} s"
        for name, turn_deg in (("a", 0), ("b", 50)):
            rows = (f"1,{turn_deg * n}\n" for n in range(tables["array"]["count"]))
            (folder / f"{name}.csv").write_text("amplitude,phase_deg\n" + "".join(rows))
        (folder / "goal.toml").write_text("[goal]\nbeam = 10\n")
        (path := folder / "bench.toml").write_text(tomli_w.dumps(tables))
        return path


def _vna(command: str, dialect: str, *changes: dict[str, Any], adapts: bool = False) -> Scenario:
    return Scenario(command, "bench-vna", ({"receiver": {"dialect": dialect}}, *changes), adapts)


SCENARIOS = {
    "two beams": _vna(f"measure a.csv b.csv {_CUT}", "pna", _TX),
    "gated band": _vna(
        f"measure a.csv b.csv {_CUT} --band 9GHz 11GHz --points 41 --gate 4ns --revisit 4",
        "ena",
        _TX,
    ),
    "two axes": _vna(
        "measure b.csv --start -20 --stop 20 --step 10 --elevation -10 10",
        "znb",
        {"positioner": _TILT, "receiver": {"averages": 2}},
    ),
    "homed steppers": _vna(
        "measure a.csv b.csv --start -10 --stop 10 --step 10 --elevation 0 10",
        "zva",
        _TX,
        {"positioner": _GRBL | _HOMED},
    ),
    "steppers": _vna(f"measure a.csv b.csv {_CUT}", "cmt", _TX, {"positioner": _GRBL}),
    "librevna": _vna(f"measure a.csv b.csv {_CUT}", "librevna", _LOW, _TX),
    "calibrate": _vna("calibrate", "cmt", _FOUR, _COARSE, adapts=True),
    "run": _vna("run goal.toml", "pna", _FOUR, _COARSE, adapts=True),
    "phaser": Scenario(
        f"measure a.csv b.csv {_CUT}",
        "bench-phaser",
        ({"receiver": {"search": ["10.28 GHz", "10.32 GHz"]}},),
        adapts=True,
    ),
    "switches": Scenario(
        "calibrate",
        "bench-switched",
        ({"array": {"count": 4}, "beamformer": None}, _COARSE),
        adapts=True,
    ),
}
