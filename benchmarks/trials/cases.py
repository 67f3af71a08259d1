"""One random case for each seed: a command, an array, a goal, a method and a bench."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .judge import Table

COMMANDS = ("design", "run", "design", "apply", "design", "measure", "design", "codebook")
"""The seeds take them in turn. Every measure is then analysed as well."""

_GENERAL = ("convex", "convex", "convex", "max-directivity", "linear-program", "phase-only")
_TAPERS = ("uniform", "triangular", "cosine", "binomial", "chebyshev", "taylor", "villeneuve")
_OF_A_LINE = (*_TAPERS, "schelkunoff", "orchard", "on-off", "time-modulation", "harmonic-beam")
_OF_A_PLANE = ("uniform", "chebyshev", "separable", "tseng-cheng", "circular-taylor", "on-off")
_ONLY_DESIGNED = ("sparse", "modulated-positions", "pulse-shifting", "elliott-stern")
_OPTIONS: dict[str, Table] = {  # small searches: what is judged is the verdict, not the optimum
    "phase-only": {"starts": 2},
    "on-off": {"starts": 2},
    "time-modulation": {"starts": 2},
    "modulated-positions": {"starts": 1, "min_spacing": 0.4, "max_spacing": 0.7},
    "sparse": {"starts": 1, "min_spacing": 0.4, "max_length": 9},
}
_MODULATED = ("time-modulation", "harmonic-beam", "modulated-positions", "pulse-shifting")


@dataclass
class Case:
    command: str
    array: Table
    goal: Table
    method: Table
    bench: Table = field(default_factory=dict)
    calibration: dict[str, Any] | None = None
    """The arguments of calibrate, if there is one first."""
    scan: dict[str, Any] = field(default_factory=dict)
    """Those of measure."""

    @property
    def is_line(self) -> bool:
        return self.array["layout"] != "grid"


class _Draw:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)

    def among(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def between(self, low: float, high: float) -> float:
        return round(float(self._random.uniform(low, high)), 2)

    def chance(self, share: float) -> bool:
        return bool(self._random.random() < share)


def case(seed: int) -> Case:
    draw = _Draw(seed)
    command = COMMANDS[seed % len(COMMANDS)]
    array = _array(draw, on_bench=command != "design")
    names = _GENERAL * 2 + (_OF_A_PLANE if array["layout"] == "grid" else _OF_A_LINE)
    name = draw.among(*names, *_ONLY_DESIGNED * (command == "design"))
    if command in ("run", "apply") and array["layout"] == "line" and draw.chance(0.15):
        name = "time-modulation"
    goal = _goal(draw, array, command, name)
    if goal.get("difference"):
        name = draw.among("shaped", "bayliss", "bayliss", name)
    elif "coverage" in goal:
        name = draw.among("shaped", "shaped", "woodward-lawson", "orchard", name)
    method = {"name": name, "seed": seed} | _OPTIONS.get(name, {})
    found = Case(command, array, goal, method)
    if command != "design":
        _add_bench(draw, found, seed)
    return found


def _array(draw: _Draw, on_bench: bool) -> Table:
    array: Table = {"layout": draw.among(*["line"] * 6, "grid", "grid", "arc")}
    if array["layout"] == "grid":
        array["count"] = draw.among([4, 4], [6, 3], [5, 4], *[[8, 6]] * (not on_bench))
    else:
        array["count"] = draw.among(6, 8, 8, 10, 12, *[16, 24, 32] * (not on_bench))
    if array["layout"] == "arc":
        array |= {"radius": draw.between(3, 8), "element": "cos"}
    else:
        array["spacing"] = draw.among(0.5, 0.5, draw.between(0.4, 0.65))
        array |= {"element": "cos"} if draw.chance(0.3) else {}
    return array | {"frequency": "10 GHz"}


def _goal(draw: _Draw, array: Table, command: str, method: str) -> Table:
    lobe = 1 / (np.min(array["count"]) * array.get("spacing", 0.5))  # to the first null, in u
    beam_deg = draw.among(0, draw.between(-30, 30))
    goal: Table = {"beam": beam_deg}
    beyond = min(lobe * draw.between(1.3, 2.2), 0.9)
    if (shape := draw.among(*["pencil"] * 8, "difference", "coverage")) == "difference":
        goal |= {"difference": True, "null_level": draw.among(-25, -35)}
        beyond = min(beyond + lobe, 0.95)
    elif shape == "coverage":
        half_deg = round(float(np.degrees(min(lobe * 1.2, 0.4))), 1)
        ends_deg = [beam_deg - half_deg, beam_deg + half_deg]
        goal["coverage"] = {"angle": ends_deg, "ripple": draw.between(0.8, 4)}
        beyond = min(beyond + 1.2 * lobe, 0.95)
    elif array["layout"] == "grid" and draw.chance(0.2):
        goal["beam"] = [abs(beam_deg), draw.between(0, 360)]
    goal["sidelobes"] = [{"beyond": round(float(beyond), 3), "level": draw.between(-28, -11)}]
    side = -1 if beam_deg > 0 else 1
    if draw.chance(0.25):
        low_deg = draw.between(45, 65)
        ends_deg = sorted([side * low_deg, side * (low_deg + draw.between(3, 20))])
        goal["sidelobes"].append({"angle": ends_deg, "level": draw.between(-40, -20)})
    if draw.chance(0.3):
        goal |= {"nulls": [side * draw.between(40, 70)], "null_level": draw.between(-50, -25)}
    if draw.chance(0.2) and "coverage" not in goal:
        goal["max_loss"] = draw.between(0.5, 5)
    rarity = 0.25 if command == "run" else 1  # the loop refuses these three
    if draw.chance(0.25 * rarity):
        half_ghz = draw.among(0.1, 0.5, 1, 2)
        goal["band"] = [f"{10 - half_ghz} GHz", f"{10 + half_ghz} GHz"]
    if draw.chance(0.15 * rarity) and shape == "pencil":
        goal["scan"] = [-draw.between(5, 30), draw.between(5, 30)]
    if draw.chance(0.1 * rarity):
        goal["weight_error"] = draw.between(-50, -30)
    if draw.chance(0.7 if method in _MODULATED else 0.05):
        goal["sideband_level"] = draw.between(-25, -8)
    if draw.chance(0.04):
        goal["cross_polar_level"] = -20
    if method == "harmonic-beam":
        goal["harmonic"] = 1
    if method == "linear-program" or draw.chance(0.1):  # a level to minimise, beside the limits
        goal["sidelobes"].append({"beyond": goal["sidelobes"][0]["beyond"]})
    if method == "max-directivity" and draw.chance(0.8):
        goal |= {"sidelobes": [], "nulls": [side * draw.between(40, 70)]}
    return goal


def _add_bench(draw: _Draw, found: Case, seed: int) -> None:
    is_switched = found.method["name"] in (*_MODULATED, "on-off") and draw.chance(0.85)
    receiver = draw.among("virtual-pluto", "virtual") if is_switched else "virtual"
    if not is_switched and draw.chance(0.15):
        receiver = "virtual-pluto"
    virtual: Table = {"seed": seed}
    virtual |= draw.among({}, {}, {}, {"noise": -28}, {"code_errors": 2}, {"leakage": -28})
    is_misplaced = draw.chance(0.15)
    bench = {
        "array": found.array,
        "beamformer": {"driver": "virtual"},
        "receiver": {"driver": receiver},
        "virtual": virtual,
    }
    if is_switched:
        bench["switch"] = {"driver": "virtual", "period": "20 us"}
        if found.method["name"] != "harmonic-beam" and draw.chance(0.3):
            del bench["beamformer"]
    if limits_deg := draw.among(*[[-90, 90]] * 3, [-75, 70], [-40, 35], None):
        bench["positioner"] = {"driver": "virtual", "limits": limits_deg}
    found.bench = bench
    if found.command != "run":
        _add_calibration_and_scan(draw, found)
    # A prediction from one angle takes the elements' places on trust: nothing there shows them.
    if is_misplaced and limits_deg and not found.calibration:
        virtual["position_error"] = 0.02


def _add_calibration_and_scan(draw: _Draw, found: Case) -> None:
    positioner = found.bench.get("positioner")
    band = {"method": "coded", "band_hz": (8e9, 12e9), "points": 21}
    choices = [{}, {}, {}, {"method": "coded"}, None]
    found.calibration = band if "band" in found.goal and draw.chance(0.6) else draw.among(*choices)
    found.scan = {"step_deg": draw.among(1, 1, 2, 5, 12)}
    if "band" in found.goal or draw.chance(0.1):
        found.scan |= {"band_hz": (8e9, 12e9), "points": draw.among(6, 21, 41)}
    elif positioner and not found.is_line and draw.chance(0.6):
        positioner["elevation"] = {"limits": [-90, 90]}
        found.scan = {
            "step_deg": draw.among(6, 15),
            "elevation_deg": draw.among((-90, 90), (-30, 30)),
        }
