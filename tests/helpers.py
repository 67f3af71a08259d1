import socket
import subprocess
import sys
import time
import tomllib
from itertools import count
from pathlib import Path

import numpy as np
import tomli_w

from beamloop import configs
from beamloop.controller.inputs.spec_file import locate
from beamloop.drivers.visa import ScpiLink
from beamloop.model import ModelArray, layouts

ROOT = Path(__file__).parents[1]
PACKAGES = ("calibration", "configs", "controller", "drivers", "model", "solvers", "testing")
SOURCES = [Path("__init__.py")]
SOURCES += [path.relative_to(ROOT) for name in PACKAGES for path in (ROOT / name).rglob("*.py")]
NEC = configs.find("nec-dipoles8.csv")
COMMAND = [sys.executable, "-c", "from beamloop.controller.cli import main; main()"]
_serial = count()


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name).resolve()


def bench_file(base, **changes):
    """A copy of a bench file with keys changed. None removes a key or a table."""
    tables = tomllib.loads(locate(base).read_text(encoding="utf-8"))
    for name, keys in changes.items():
        if keys is None:
            del tables[name]
        else:
            tables[name] = {k: v for k, v in (tables.get(name, {}) | keys).items() if v is not None}
    return write(f"bench{next(_serial)}.toml", tomli_w.dumps(tables))


def cli(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)


class Clock:
    """Stands in for the module `time`. It passes only in sleep, which takes no real time."""

    def __init__(self, monkeypatch, *modules):
        self.now_s = 0.0
        for module in modules:
            monkeypatch.setattr(f"beamloop.drivers.{module}.time", self)

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


def give_up_soon(monkeypatch, is_doomed):
    """Cut short the wait for those SCPI commands whose reply the test spoils, and for no other."""
    exchange = ScpiLink._exchange

    def hurried(link, command, longer_s=0):
        return exchange(link, command, 0.2 - link.timeout_s if is_doomed(command) else longer_s)

    monkeypatch.setattr(ScpiLink, "_exchange", hurried)


def jittered(count, spacing, random, by=0.1):
    positions = layouts.grid(count, spacing).positions_wl
    return ModelArray(
        positions + random.uniform(-by, by, positions.shape) * (np.ptp(positions, 0) > 0)
    )


def random_complex(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def random_directions(random, count):
    points = random.normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
