"""The loop through the real client libraries against the emulators, judged on the bench's truth.

With no arguments: steer-and-null on bench-vna and on harder variants of it, ten seeds each.
With SPEC and BENCH: that pair, on one seed.
"""

import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w

from beamloop.controller import Spec, emulate, run
from beamloop.controller.inputs.spec_file import locate
from beamloop.drivers.emulators.truth import Truth
from beamloop.model import Goal, MeasuredArray, Pattern, evaluate, evaluate_pattern
from beamloop.model.directions import angle_of, cut
from beamloop.solvers import convex

VARIANTS = {
    "as shipped": {},
    "12 dB more noise": {"noise": -28},
    "2.5 times the code errors": {"code_errors": 2.5},
    "15 dB more leakage": {"leakage": -25},
}


@dataclass(frozen=True)
class Verdict:
    optimum_db: float
    sidelobe_db: float
    null_db: float
    reported_db: float
    sweeps: int


def true_figures(truth: Truth, goal: Goal) -> tuple[float, float, float]:
    """The convex optimum, then the sidelobes and shallowest null of the state left in the chips."""
    angles = np.linspace(-90, 90, 721)
    if isinstance(truth.array, MeasuredArray) and truth.array.samples.spacing_deg < 1:
        angles = angle_of(truth.array.directions)  # dense, noisy data is judged on its samples
        angles = angles[np.abs(angles) <= 90]
    array = MeasuredArray(cut(angles), truth.array.response(cut(angles)))
    optimum = evaluate(array, convex(array, goal), goal)
    real = evaluate_pattern(Pattern(cut(angles), truth.field(truth.codes, angles)), goal)
    return optimum.sidelobe_db, real.sidelobe_db, max(real.null_db, default=np.nan)


def judge(spec: str | Path, bench: str | Path, seed: int) -> Verdict:
    with emulate(bench, seed=seed, free_ports=True) as served, tempfile.TemporaryDirectory() as out:
        summary, inside = run(spec, served.path, out=out).summary, served._loopback
        figures = true_figures(inside.truth, Spec.load(spec).goal)
        return Verdict(*figures, summary["sidelobe_db"], inside.pna.sweeps)


def main() -> None:
    if len(sys.argv) == 3:
        print(judge(*sys.argv[1:], seed=0))
        return
    print("| bench | optimum | over it: mean | worst | shallowest null | most sweeps |")
    print("| --- " * 6 + "|")
    for name, changes in VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            tables = tomllib.loads(locate("bench-vna").read_text()) | {"virtual": changes}
            (bench := Path(folder) / "bench.toml").write_text(tomli_w.dumps(tables))
            verdicts = [judge("steer-and-null", bench, seed) for seed in range(10)]
        gaps = [v.sidelobe_db - v.optimum_db for v in verdicts]
        null_db, sweeps = max(v.null_db for v in verdicts), max(v.sweeps for v in verdicts)
        print(
            f"| {name} | {verdicts[0].optimum_db:.2f} dB | {np.mean(gaps):.2f} dB "
            f"| {max(gaps):.2f} dB | {null_db:.1f} dB | {sweeps} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
