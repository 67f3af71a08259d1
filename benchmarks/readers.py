"""What a file ten times the size costs, and the refusal of oversize ones. It needs Linux."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from speed import in_new_process

from beamloop.model import Note
from beamloop.model.formats import ReadOptions
from beamloop.model.formats.api import read_any

USUAL = 20_000
CAP_MB = 512
_READ = """
from pathlib import Path
from beamloop.model.formats.api import read_any
from beamloop.model.formats import ReadOptions
read_any(Path(sys.argv[1]), ReadOptions())
"""
_CAPPED = f"""
import resource
resource.setrlimit(resource.RLIMIT_DATA, ({CAP_MB} << 20, {CAP_MB} << 20))
from beamloop.controller.cli import main; main()
"""


def _text(*columns: np.ndarray, separator: str = " ") -> str:
    return "".join(
        separator.join(f"{x:.6e}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )


def files(rows: int) -> dict[str, str]:
    """A far field on 100 meridians, or a sweep, in each way of parsing."""
    rings = rows // 100
    theta, phi = (a.ravel() for a in np.meshgrid(np.linspace(0, 180, rings), np.arange(100) * 3.6))
    field = np.random.default_rng(0).uniform(0.1, 1, (4, rows))
    cut = f"cut\n0 {180 / (rings - 1)} {rings} {{}} 1 1 2\n" + _text(*field[:, :rings])
    nec = _text(theta, phi, *field, field[0], *field)
    return {
        "table.csv": "theta_deg,phi_deg,re,im\n" + _text(theta, phi, *field[:2], separator=","),
        "hfss.ffd": f"0 180 {rings}\n0 356.4 100\n" + _text(*field),
        "ticra.cut": "".join(cut.format(3.6 * n) for n in range(100)),
        "nec.out": f"FREQUENCY : 300 MHz\n- RADIATION PATTERNS -\nTHETA PHI\nDEGREES\n{nec}",
        "sweep.s2p": "# Hz S RI R 50\n" + _text(np.arange(rows) + 1.0, *field, *field),
    }


def cpu_seconds(function: Callable[..., object], *arguments: object) -> float:
    """The least of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        function(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def growth(folder: Path) -> None:
    print(f"| file | {USUAL:,} rows | ten times the rows | ratio | peak memory |")
    print("| --- | --- | --- | --- | --- |")
    small, large = files(USUAL), files(10 * USUAL)
    for name in small:
        path, seconds = folder / name, []
        for text in (small[name], large[name]):
            path.write_text(text)
            seconds.append(cpu_seconds(read_any, path, ReadOptions()))
        megabytes = in_new_process(_READ, path)[1]
        cells = f"{seconds[0]:.2f} s | {seconds[1]:.2f} s | {seconds[1] / seconds[0]:.1f}×"
        print(f"| `{name}` | {cells} | {megabytes:.0f} MB |")


def refusals(folder: Path) -> None:
    with (folder / "2GB.csv").open("wb") as file:
        file.truncate(2 << 30)
    (folder / "grid.ffd").write_text("0 180 1e9\n0 360 1e9\n1 2 3 4\n")
    (folder / "ports.s99999p").write_text("# Hz S RI R 50\n1 0 0\n")
    array = '[array]\nlayout = "grid"\ncount = [100000, 100000]\n[goal]\nbeam = 0\n'
    (folder / "elements.toml").write_text(array)
    print(
        f"\n| under a cap of {CAP_MB} MB | exit code | time | message |\n| --- | --- | --- | --- |"
    )
    for name in ("2GB.csv", "grid.ffd", "ports.s99999p", "elements.toml"):
        command = [sys.executable, "-c", _CAPPED, "design" if "toml" in name else "analyze", name]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        seconds = time.perf_counter() - start
        print(f"| `{name}` | {done.returncode} | {seconds:.1f} s | {done.stderr.strip()} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", Note)
    with tempfile.TemporaryDirectory() as name:
        growth(Path(name))
        refusals(Path(name))
