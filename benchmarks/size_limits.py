"""Designs just inside the size limits finish under a cap of 6 GB. It needs Linux."""

import resource
import tempfile
from pathlib import Path

from speed import COMMAND, in_new_process

CAP_BYTES = 6_000_000 * 1024
SPEC = """
[array]
layout = "grid"
count = {count}
spacing = {spacing}
frequency = "10 GHz"
[goal]
{goal}
[method]
name = "{method}"
"""
LOBES = "sidelobes = [{ beyond = 0.05 }]"
SWEPT = f'band = ["9.9 GHz", "10.1 GHz"]\nscan = [-45, 45]\n{LOBES}'
STEERED = f"beam = [20, 30]\nnulls = [[50, 200]]\n{LOBES}"
CASES = (
    ("uniform", [2, 2], 990, "", "none"),
    ("on-off", [44, 45], 0.7, LOBES, "least sidelobes"),
    ("uniform", [300, 300], 0.5, SWEPT, "sidelobes over a 2% band and ±45°"),
    ("convex", [70, 70], 0.5, STEERED, "least sidelobes, steered, with a null"),
)


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    print("| method | grid | goal | CPU time | memory |\n" + "| --- " * 5 + "|")
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "spec.toml"
        for method, count, spacing, goal, about in CASES:
            spec.write_text(SPEC.format(method=method, count=count, spacing=spacing, goal=goal))
            before_s = children_cpu_s()
            _, memory_mb = in_new_process(COMMAND, "design", spec, "--workers", 1)
            print(
                f"| `{method}` | {count[0]} × {count[1]} at {spacing} λ | {about} "
                f"| {children_cpu_s() - before_s:.0f} s | {memory_mb:,.0f} MB |",
                flush=True,
            )
