"""The time-modulated loop on many virtual boards, judged on their hidden physics.

python benchmarks/switched_loop.py [BOARDS] [SPEC] [BENCH]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from beamloop.controller import Bench, Spec, run
from beamloop.drivers.emulators.virtual import truth_of
from beamloop.model.directions import cut
from beamloop.model.goals.goal import Goal
from beamloop.model.units import db

ANGLES_DEG = np.linspace(-90, 90, 3601)
HARMONICS = np.arange(-100, 101)


def real_levels_db(truth: Any, goal: Goal) -> tuple[float, float]:
    """The sidelobes and sidebands of what the board plays now, by a direct sum with no noise."""
    drives = truth.gate.coefficients(HARMONICS) * truth.weights(truth.codes)
    fields = np.abs(truth.responses(ANGLES_DEG) @ drives.T + truth.bypass * (HARMONICS == 0))
    wanted = goal.harmonic == HARMONICS
    own = fields[:, wanted][:, 0]
    aside = np.any([region.contains(cut(ANGLES_DEG), goal.beam) for region in goal.sidelobes], 0)
    beam = np.interp(goal.beam_deg, ANGLES_DEG, own)
    return float(db(own[aside].max() / beam)), float(db(fields[:, ~wanted].max() / own.max()))


def main(
    boards: str = "10", spec: str = "modulated16", bench: str = "bench-switched-virtual"
) -> None:
    goal, excesses = Spec.load(spec).goal, []
    print("board  sidelobes: design, read, real   sidebands: design, read, real   sweeps  CPU s")
    for seed in range(int(boards)):
        rig, began = Bench(bench, seed=seed), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            summary = run(spec, rig, out=Path(folder, "run")).summary
        row = f"{seed:5d}"
        real = dict(
            zip(
                ("sidelobe_db", "sideband_db"),
                real_levels_db(truth_of(rig._setup), goal),
                strict=True,
            )
        )
        for key, level_db in real.items():
            row += f"{summary['ideal'][key]:18.2f} {summary[key]:6.2f} {level_db:6.2f}"
        print(f"{row} {summary['sweeps']:8d} {time.process_time() - began:6.1f}")
        excesses.append([level_db - summary["ideal"][key] for key, level_db in real.items()])
    for name, excess in zip(("sidelobes", "sidebands"), np.transpose(excesses), strict=True):
        print(
            f"{name} over the design: median {np.median(excess):+.2f}, worst {excess.max():+.2f} dB"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
