"""Memory over a scan of 100,000 sweeps on the virtual bench, against a scan of 1,000.

Each scan has a process of its own. It is stopped after its last sweep, and then resumed.
"""

import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from beamloop.controller import measure, resume
from beamloop.controller.storage.journal import Journal, Record
from beamloop.model import Codes


def peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def scan(sweeps: int, out: Path) -> dict[str, float]:
    """The process's peak memory so far, at some stages of a scan."""
    append, peaks = Journal.append, {}

    def watched(journal: Journal, record: Record) -> None:
        append(journal, record)
        if journal.count in (sweeps // 100, sweeps // 10, sweeps):
            peaks[f"after {100 * journal.count // sweeps}% of the sweeps"] = peak_mb()
        if journal.count == sweeps:
            raise KeyboardInterrupt

    Journal.append = watched
    try:
        measure("bench-virtual", Codes([127] * 8, 0), step_deg=180 / (sweeps - 1), out=out)
    except KeyboardInterrupt:
        assert resume(out).summary["sweeps"] == sweeps
    return peaks | {"after resuming, and writing the results": peak_mb()}


def main() -> None:
    sizes, found = (1_000, 100_000), []
    for sweeps in sizes:
        fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with fresh, tempfile.TemporaryDirectory() as out:
            found.append(fresh.submit(scan, sweeps, Path(out)).result())
    print("| peak memory | {:,} sweeps | {:,} sweeps | ratio |".format(*sizes))
    print("| --- " * 4 + "|")
    for stage, short_mb in found[0].items():
        long_mb = found[1][stage]
        print(f"| {stage} | {short_mb:.0f} MB | {long_mb:.0f} MB | {long_mb / short_mb:.2f} |")


if __name__ == "__main__":
    main()
