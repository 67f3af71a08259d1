"""Speed and memory against the usual Python routes, both timed in this run. It needs Linux."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from peers import line_grid, numpy_sum, plain_cvxpy, plane_grid

from beamloop.model import Excitation, Goal, ModelArray, Region, evaluate, layouts, write_weights
from beamloop.model.directions import spherical
from beamloop.solvers import convex

THETA, PHI = np.linspace(0, 90, 181), np.linspace(0, 360, 361)
_PEAK_MEMORY = """
import atexit, re, sys
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(peak(), file=sys.stderr))
"""
COMMAND = "from beamloop.controller.cli import main; main()"
_PATTERN = """
import time, numpy as np
from beamloop.model import Excitation, ModelArray, directions
array = ModelArray(np.load(sys.argv[1]))
grid = directions.spherical(np.linspace(0, 90, 181)[:, None], np.linspace(0, 360, 361))
array.pattern(Excitation(np.ones(len(array))), grid)
"""


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def in_new_process(code: str, *arguments: object, repeats: int = 1) -> tuple[float, float]:
    """The seconds from start to exit, and the peak resident memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _PEAK_MEMORY + code, *map(str, arguments)]
        options = {"cwd": folder, "capture_output": True, "check": True, "timeout": 1800}
        seconds, done = timed(lambda: subprocess.run(command, **options), repeats)
    return seconds, int(done.stderr.split()[-1]) / 1024


def irregular(count: tuple[int, int], seed: int = 1) -> ModelArray:
    """A grid at 0.55 λ with each element moved by up to 0.12 λ."""
    positions = layouts.grid(count, 0.55).positions_wl
    moves = np.random.default_rng(seed).uniform(-0.12, 0.12, positions.shape)
    return ModelArray(positions + moves * (np.ptp(positions, axis=0) > 0))


def steered(array: ModelArray) -> Excitation:
    return Excitation(array.response(spherical(20, 30))[0].conj())


def row(task: str, ours: float, peer: str, theirs: float | None, remark: str = "") -> None:
    ratio = f"{theirs:.3g} s | {theirs / ours:,.{int(theirs < 10 * ours)}f}×" if theirs else " | "
    print(f"| {task} | {ours:.3g} s | {peer} | {ratio} | {remark} |", flush=True)


def synthesis(folder: Path) -> None:
    line = Goal(beam_deg=20, sidelobes=[Region(angle_deg=(-90, 17)), Region(angle_deg=(23, 90))])
    plane = Goal(beam_deg=(20, 30), sidelobes=[Region(beyond=0.22)])
    cases = [("line of 64", (64, 1), line, line_grid()), ("14 × 14", (14, 14), plane, plane_grid())]
    for name, count, goal, grid in cases:
        array = irregular(count)
        theirs, (weights, _) = timed(lambda: plain_cvxpy(array.positions_wl, goal, grid))  # noqa: B023
        ours, best = timed(lambda: convex(array, goal), 5)  # noqa: B023
        levels = [evaluate(array, e, goal).sidelobe_db for e in (best, Excitation(weights))]
        remark = "true sidelobes {:.2f} dB; the peer's {:.2f} dB".format(*levels)
        row(f"least sidelobes, irregular {name}", ours, "plain cvxpy", theirs, remark)

    write_weights(folder / "plane.csv", best, array)
    goal_text = "[goal]\nbeam = [20, 30]\nsidelobes = [{{ beyond = {} }}]\n"
    specs = {
        "14 × 14": '[array]\nlayout = "file"\nfile = "plane.csv"\n' + goal_text.format(0.22),
        "32 × 32": '[array]\nlayout = "grid"\ncount = [32, 32]\n' + goal_text.format(0.1),
    }
    for (name, text), repeats in zip(specs.items(), (3, 1), strict=True):
        (folder / "spec.toml").write_text(text)
        ours, memory = in_new_process(COMMAND, "design", folder / "spec.toml", repeats=repeats)
        row(f"`beamloop design`, steered {name}", ours, "the 14 × 14's", theirs, f"{memory:.0f} MB")


def pattern(array: ModelArray) -> tuple[float, np.ndarray]:
    """A 181 × 361 pattern from bare positions, so that no set-up is left out."""
    excitation = steered(array)

    def compute() -> np.ndarray:
        grid = spherical(THETA[:, None], PHI)
        return ModelArray(array.positions_wl).pattern(excitation, grid).field.reshape(181, 361)

    return timed(compute, 15)


def patterns(folder: Path) -> None:
    from phased_array import compute_full_pattern

    array = layouts.grid((32, 32))
    x, y, weights = *array.positions_wl.T[:2], steered(array).weights
    theirs, (*_, level_db) = timed(
        lambda: compute_full_pattern(x, y, weights, 2 * np.pi, 181, 361), 3
    )
    ours, field = pattern(array)
    error = np.abs(10 ** (level_db / 20) - np.abs(field) / np.abs(field).max()).max()
    row("181 × 361 pattern, 32 × 32", ours, "phased-array-modeling", theirs, f"within {error:.0e}")

    for count in ((100, 100), (400, 250)):
        array = irregular(count)
        np.save(folder / "positions.npy", array.positions_wl)
        write_weights(folder / "weights.csv", steered(array), array)
        ours, field = pattern(array)
        # The sum for 100,000 elements is timed on a tenth of the directions, and scaled.
        share = slice(None, None, len(array) // 10_000)
        grid, weights = spherical(THETA[:, None], PHI).reshape(-1, 3)[share], steered(array).weights
        theirs, exact = timed(lambda: numpy_sum(array.positions_wl, weights, grid))  # noqa: B023
        theirs *= field.size / exact.size
        error = np.abs(field.ravel()[share] - exact).max() / np.abs(field).max()
        memory = in_new_process(_PATTERN, folder / "positions.npy")[1]
        name, remark = (
            f"{len(array):,} irregular",
            f"within {error:.0e} of the peak; {memory:.0f} MB",
        )
        row(f"181 × 361 pattern, {name}", ours, "NumPy sum", theirs, remark)
        ours, memory = in_new_process(
            COMMAND, "analyze", folder / "weights.csv", "--json", repeats=3
        )
        row(f"`beamloop analyze --json`, {name}", ours, "one such sum", theirs, f"{memory:.0f} MB")


if __name__ == "__main__":
    print("| task | beamloop | peer | its time | ratio | |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        synthesis(Path(scratch))
        patterns(Path(scratch))
