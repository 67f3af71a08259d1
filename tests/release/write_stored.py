"""Writing a small folder of each kind that users store, with the beamloop that is installed.

A release does this once, if it has a new format version or a new kind. In tests/:

    python -m release.write_stored data/version1/kinds
"""

import shutil
import sys
import tarfile
import tempfile
from contextlib import chdir, suppress
from itertools import count
from pathlib import Path
from unittest import mock

from beamloop.controller import Bench, calibrate, design, emulate, measure, record, run
from beamloop.model import Codes

from .behaviour import LINE, VIRTUAL, toml

PAIR = LINE | {"count": 2}
TURNTABLE = VIRTUAL | {"limits": [-60, 60]}
GOAL = {"beam": 10, "nulls": [-50], "null_level": -30}
READINGS_BEFORE_THE_CUT = 60  # the code tables, and about half of the element patterns


def write():
    roles = {"array": PAIR, "beamformer": VIRTUAL, "receiver": VIRTUAL, "loop": {"step": 15}}
    bench = toml("bench.toml", **roles, positioner=TURNTABLE)
    spec = toml("spec.toml", array=PAIR, goal=GOAL)
    design(spec, out="design")
    _calibrations(roles)
    _unfinished_run(spec, bench)

    gimbal = toml(
        "gimbal.toml", **roles, positioner=TURNTABLE | {"elevation": {"limits": [-30, 30]}}
    )
    measure(gimbal, "design", step_deg=20, elevation_deg=(-20, 20), out="two-axis")
    _switched_run()
    _transcript()


def _calibrations(roles):
    """Each has 800 kB of code tables, so they are packed. Those of a flawless board pack best."""
    flawless = {"code_errors": 0, "leakage": -200, "noise": -200}
    bench = toml("flawless.toml", **roles, positioner=TURNTABLE, virtual=flawless)
    calibrate(bench, method="coded", out="quick")
    calibrate(bench, method="coded", band_hz=(10e9, 10.6e9), points=5, out="band")
    with tarfile.open("calibrations.tar.xz", "w:xz") as archive:
        for folder in ("quick", "band"):
            Path(folder, "report.html").unlink()
            archive.add(folder)
            shutil.rmtree(folder)


def _unfinished_run(spec, bench):
    with Bench(bench) as connected:
        receiver = type(connected.receiver)
    read, taken = receiver.read, count()

    def read_until_ctrl_c(self):
        if next(taken) == READINGS_BEFORE_THE_CUT:
            raise KeyboardInterrupt
        return read(self)

    with mock.patch.object(receiver, "read", read_until_ctrl_c), suppress(KeyboardInterrupt):
        run(spec, bench, out="unfinished")


def _switched_run():
    goal = {"sidelobes": [{"beyond": 0.7, "level": -14}], "optimize": "sidebands"}
    bench = toml(
        "switched.toml",
        array=LINE,
        switch=VIRTUAL | {"period": "20 us"},
        receiver={"driver": "virtual-pluto"},
        positioner=TURNTABLE,
        loop={"step": 15},
        virtual={"gain_spread": 1, "phase_spread": 4},
    )
    run(toml("pulses.toml", goal=goal, method={"starts": 1}), bench, out="switched")


def _transcript():
    bench = toml(
        "wired.toml",
        array=LINE,
        beamformer={"driver": "adar1000", "uri": "ip:127.0.0.1", "chips": {"BEAM0": [3, 4, 1, 2]}},
        receiver={"driver": "vna", "resource": "TCPIP::127.0.0.1::5025::SOCKET", "points": 4},
        positioner={"driver": "rotctld", "address": "127.0.0.1:4533", "limits": [-60, 60]},
    )
    beam = Codes(gain=[127] * 4, phase=[0, 9, 18, 27])
    with emulate(bench, free_ports=True) as served, record(served.path, "scan.jsonl") as tapped:
        measure(tapped, beam, start_deg=-10, stop_deg=10, step_deg=10, out="recorded")
    Path(bench).unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        with chdir(scratch):
            write()
        shutil.copytree(scratch, sys.argv[1], ignore=shutil.ignore_patterns("report.html", "lock"))
