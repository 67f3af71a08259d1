"""Steered grids with nulls, up to 32 × 32: `convex` against Tseng and Cheng's weights."""

import time
import warnings

import numpy as np
from peers import tseng_cheng

from beamloop.model import Excitation, Goal, Note, Region, evaluate, layouts
from beamloop.solvers import convex

SIDES = (16, 20, 23, 25, 27, 28, 30, 31, 32, 32)


def cases() -> list[tuple[int, Goal]]:
    """Beams out to 40°, and one to three nulls that are clear of the main lobe."""
    random, found = np.random.default_rng(0), []
    for side in SIDES:
        region, nulls = Region(beyond=round(3 / side, 4)), []
        beam = Goal(beam_deg=(int(random.integers(40)), int(random.integers(360))))
        count = random.integers(1, 4)
        while len(nulls) < count:
            null = Goal(beam_deg=(int(random.integers(70)), int(random.integers(360))))
            if np.linalg.norm((null.beam - beam.beam)[:2]) > 6 / side:
                nulls.append(null.beam_deg)
        found.append((side, Goal(beam_deg=beam.beam_deg, nulls_deg=nulls, sidelobes=[region])))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", Note)
    print("| grid | beam | nulls | `convex` | Tseng-Cheng | time |\n" + "| --- " * 6 + "|")
    behind = 0
    for side, goal in cases():
        array, start = layouts.grid((side, side)), time.process_time()
        ours_db = evaluate(array, convex(array, goal), goal).sidelobe_db
        seconds = time.process_time() - start
        peer = tseng_cheng(side, goal.sidelobes[0].beyond, goal, array.positions_wl)
        peer_db = evaluate(array, Excitation(peer), goal).sidelobe_db
        behind += ours_db > min(peer_db, -32)
        print(
            f"| {side} × {side} | {goal.beam_deg} | {len(goal.nulls)} | {ours_db:.2f} dB "
            f"| {peer_db:.2f} dB | {seconds:.1f} s |",
            flush=True,
        )
    raise SystemExit(f"{behind} cases are above the peer or -32 dB" if behind else 0)
