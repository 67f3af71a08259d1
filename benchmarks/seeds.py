"""Every search from ten seeds: the median and the worst of the figure that it optimises.

With no argument it runs every case below; published.py does the same for the papers' cases.
An argument is the name of a case, of a shipped spec, or of a spec file. It exits with 1 if any
seed misses its goal.
"""

import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from inspect import signature

from papers import SEEDS, Outcome, Spread, judge

from beamloop.controller import Spec
from beamloop.drivers.adar1000_law import nominal_table
from beamloop.model import Array, Excitation, Goal, Note, Region, evaluate, layouts, searching
from beamloop.solvers import choose_codes, convex
from beamloop.solvers.methods import METHODS, Method, parse_method

SPECS = (
    "modulated30",
    "modulated16",
    "modulated-sum",
    "modulated-difference",
    "modulated-arc",
    "modulated-cylinder",
    "modulated-planar",
    "modulated-flat-top",
    "modulated-table",
    "modulated-two-frequencies",
    "modulated-shifting",
    "sparse-planar",
    "rings-taylor",
    "cosecant8",
    "europe",
)


@dataclass(frozen=True)
class Case:
    search: str
    about: str
    outcome: Callable[[int], Outcome]


def outcome(array: Array | None, goal: Goal, method: Method, seed: int) -> Outcome:
    found, metrics = judge(array, goal, method, seed)
    is_met = bool(metrics.goal_met)
    if getattr(method, "fewest", False):
        return Outcome(len(found.array), f"{len(found.array)} elements", goal_met=is_met)
    if gain_dbi := found.figures.get("coverage_gain_dbi"):
        return Outcome(-gain_dbi, f"least gain {gain_dbi:.2f} dBi", goal_met=is_met)
    if goal.objective == "sidebands":
        return Outcome.of_sidebands(metrics)
    if goal.objective == "sidelobes" or method.name in ("sparse", "ring-radii"):
        return Outcome.of_sidelobes(metrics)
    directivity_dbi = metrics.directivity_dbi
    assert directivity_dbi is not None
    return Outcome(-directivity_dbi, f"directivity {directivity_dbi:.2f} dBi", goal_met=is_met)


def of_spec(name: str, remark: str = "", **options: object) -> Case:
    spec = Spec.load(name)
    method = spec.method.model_copy(update=options)
    return Case(method.name, f"`{name}`{remark}", partial(outcome, spec.array, spec.goal, method))


def of_method(name: str, about: str, array: Array, goal: Goal) -> Case:
    return Case(name, about, partial(outcome, array, goal, parse_method({"name": name})))


def codes(beam_deg: float, seed: int) -> Outcome:
    """Identical channels, which offer the fewest distinct weights."""
    array, table = layouts.line(8, 0.48), nominal_table(8)
    goal = Goal(beam_deg=beam_deg, nulls_deg=[-35], sidelobes=[Region(beyond=0.42)])
    chosen = choose_codes(array, goal, convex(array, goal), table, seed=seed)
    return Outcome.of_sidelobes(evaluate(array, Excitation(table.weights(chosen)), goal))


def cases() -> dict[str, Case]:
    found = {name: of_spec(name) for name in SPECS}
    found["annealing"] = of_spec("modulated16", ", by annealing", search="annealing", starts=None)
    found["ring-groups"] = of_spec("rings40", " in 5 groups", groups=5)
    found["outline"] = of_spec("outline-complex", " with 64 elements", max_elements=64)
    found["reflector"] = of_spec("reflector-mexico", " at 40 λ", diameter_wl=40, focal_length_wl=40)
    found["phase-only"] = of_method(
        "phase-only",
        "line of 32, from 6° to 90°",
        layouts.line(32),
        Goal(sidelobes=[Region(angle_deg=(6, 90))]),
    )
    found["on-off"] = of_method(
        "on-off",
        "line of 100, beyond u = 0.025",
        layouts.line(100),
        Goal(sidelobes=[Region(beyond=0.025)]),
    )
    for beam_deg in (7, 20, 33):
        about = f"ADAR1000 codes for a line of 8, steered to {beam_deg}°"
        found[f"codes{beam_deg}"] = Case("choose_codes", about, partial(codes, beam_deg))
    seeded = {name for name, method in METHODS.items() if "seed" in signature(method).parameters}
    untried = seeded - {case.search for case in found.values()}
    assert not untried, f"these searches have no case: {untried}"
    return found


def main(names: list[str]) -> int:
    known = cases()
    print("| search | case | median | worst | goal met | CPU time a seed |")
    print("| --- | --- | --- | --- | --- | --- |")
    misses = 0
    for name in names or known:
        case = known.get(name) or of_spec(name)
        began_s = time.process_time()
        with searching(workers=1, progress=False):
            spread = Spread.of(name, case.outcome)
        each_s = (time.process_time() - began_s) / len(SEEDS)
        met = f"{len(SEEDS) - spread.misses} of {len(SEEDS)}"
        figures = f"{spread.median.figure} | {spread.worst.figure}"
        print(
            f"| `{case.search}` | {case.about} | {figures} | {met} | {each_s:.1f} s |", flush=True
        )
        misses += spread.misses
    return 1 if misses else 0


if __name__ == "__main__":
    warnings.simplefilter("ignore", Note)
    sys.exit(main(sys.argv[1:]))
