import gc
import os
import signal

import pytest
from helpers import bench_file
from hypothesis import settings

from beamloop.controller import emulate

# A shell starts a background job deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Each test process has one core. The workers of pytest-xdist, and every command, inherit this.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI allows no skipped test: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))  # for the logbooks of positioners


@pytest.fixture
def quick_collections():
    """A tap or a replay ends with a collection, which need not look through all that is loaded."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def serve():
    """Start emulators of bench-vna with changed tables; gives the bench file and their insides."""
    running = []

    def start(**changes):
        running.append(emulate(bench_file("bench-vna", **changes), free_ports=True))
        return running[-1].path, running[-1]._loopback

    yield start
    for emulation in running:
        emulation.close()
