"""The search driver: the same results in one process, in several, and on a real Dask cluster."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from helpers import write
from typer.testing import CliRunner

from beamloop.controller.cli import app
from beamloop.model import Excitation, Goal, InputError, Region, Tolerance, estimate_yield, layouts
from beamloop.model.errors import collect_notes, note
from beamloop.model.support import executors
from beamloop.model.support.parallel_search import as_many, best_of, searching, spread
from beamloop.solvers import on_off, phase_only


def draw(index, random):
    return random.random(), index


def searches():
    """One of each kind of search that the product runs."""
    array, goal = layouts.line(20), Goal(sidelobes=[Region(beyond=0.12, level_db=-13)])
    free = Goal(sidelobes=[Region(beyond=0.12)])
    spread = estimate_yield(array, Excitation(np.ones(20)), goal, Tolerance(gain_db=1, trials=50))
    weights = [method(array, free, starts=3).weights for method in (on_off, phase_only)]
    return np.concatenate([*weights, spread.margins_db]).tolist()


def with_a_worker(deed):
    """A task that holds this process back until a worker has done `deed`."""
    caller, flag = os.getpid(), Path("worked").absolute()

    def task(item):
        if os.getpid() != caller:
            flag.touch()
            return deed(item)
        deadline = time.monotonic() + 60
        while not flag.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return item, caller

    return task


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(executors, "_WORTH_S", 0)


def test_starts_are_ranked_and_each_has_its_own_generator():
    costs = [np.random.default_rng([7, index]).random() for index in range(9)]
    assert best_of(draw, 9, 7, "draws", keep=4) == np.argsort(costs)[:4].tolist()
    assert best_of(lambda index, _: ([np.nan, 2, 1][index], index), 3, 0, "draws") == [2]
    with pytest.raises(InputError, match="starts should be at least 1"):
        best_of(draw, 0, 7, "draws")


def test_small_work_nested_work_and_work_from_threads_start_no_process():
    def nested(_):
        with searching(workers=4):
            return spread(lambda _: spread(lambda _: os.getpid(), "ab", "inner"), "abc", "outer")

    with ThreadPoolExecutor(2) as threads:
        assert np.unique(list(threads.map(nested, "ab"))).tolist() == [os.getpid()]


def test_slow_work_is_shared_and_its_notes_come_home(eager):
    task = with_a_worker(lambda item: note("from afar") or (item, os.getpid()))
    with searching(workers=2), collect_notes() as notes:
        items, processes = zip(*spread(task, range(6), "items"), strict=True)
    assert (items, len(set(processes)), notes) == (tuple(range(6)), 2, ["from afar"])


def test_the_work_of_a_dead_local_worker_is_done_again(eager):
    with searching(workers=2), collect_notes() as notes:
        found = spread(with_a_worker(lambda _: os._exit(1)), range(4), "items")
    assert found == [(item, os.getpid()) for item in range(4)]
    assert "went on in one process" in notes[0]


def test_a_task_that_cannot_be_sent_runs_here(eager):
    task = partial(lambda lock, item: -item, threading.Lock())
    with searching(workers=2), collect_notes() as notes:
        assert spread(task, range(3), "items") == [0, -1, -2]
    assert "went on in one process" in notes[0]


@pytest.mark.skipif(sys.platform == "win32", reason="it signals a process group")
def test_an_unguarded_script_keeps_its_best_on_ctrl_c_and_leaves_no_worker():
    script = """
import os, signal, time
from beamloop.model.support.parallel_search import best_of, searching
print("begun", flush=True)
caller, shared = os.getpid(), []
def start(index, random):
    time.sleep(0.1)
    if os.getpid() != caller:
        shared.append(os.path.exists("worked"))
        open("worked", "w").close()
        if shared[-1]:
            os.killpg(0, signal.SIGINT)
            time.sleep(100)
    return -(os.getpid() != caller), os.getpid()
with searching(workers=2):
    print(*best_of(start, 1000, 0, "starts"))
"""
    command = [sys.executable, write("script.py", script)]
    ran = subprocess.run(
        command, capture_output=True, text=True, timeout=90, start_new_session=True
    )
    begun, worker = ran.stdout.split()
    assert (ran.returncode, begun) == (0, "begun")
    assert "Ctrl-C ended the starts" in ran.stderr and "Traceback" not in ran.stderr
    with pytest.raises(ProcessLookupError):
        os.kill(int(worker), 0)


def interrupted_at(last, *arguments):
    def start(index, random):
        if index == last:
            raise KeyboardInterrupt(*arguments)
        return -index, index

    return start


def test_ctrl_c_keeps_the_best_so_far_once_and_hastens_later_searches():
    with searching(workers=1), collect_notes() as notes:
        assert best_of(interrupted_at(3), 9, 0, "starts") == [2]
        assert as_many(abs, [-1, -2], "sizes") == [1]
        assert spread(abs, [-1, -2], "sizes") == [1, 2]
        with pytest.raises(KeyboardInterrupt):
            as_many(partial(interrupted_at(0), random=None), [0], "starts")
    assert notes == ["Ctrl-C ended the starts at 3 of 9: this is the result so far"]


def test_an_interrupt_stands_with_no_result_on_sigterm_and_outside_the_block():
    for start in (interrupted_at(0), interrupted_at(3, signal.SIGTERM)):
        with searching(workers=1), pytest.raises(KeyboardInterrupt):
            best_of(start, 9, 0, "starts")
    with pytest.raises(KeyboardInterrupt):  # as on a bench, which must then be made safe
        best_of(interrupted_at(3), 9, 0, "starts")


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_shows_on_a_terminal_only(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(terminal)))
    with searching(workers=1):
        spread(abs, range(5), "sizes")
    out, err = capsys.readouterr()
    assert (out, "sizes" in err, "5/5" in err) == ("", terminal, terminal)


def test_the_count_of_workers_comes_from_the_environment(monkeypatch):
    monkeypatch.delenv("BEAMLOOP_WORKERS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "")
    assert 1 <= executors.default_workers() <= os.cpu_count()
    monkeypatch.setenv("OMP_NUM_THREADS", "3,2")
    assert executors.default_workers() == 3
    monkeypatch.setenv("BEAMLOOP_WORKERS", "5")
    assert executors.default_workers() == 5
    monkeypatch.setenv("BEAMLOOP_WORKERS", "many")
    with pytest.raises(InputError, match="BEAMLOOP_WORKERS should be a count"):
        spread(abs, [1], "sizes")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "127.0.0.1:1"}])
def test_a_setting_that_cannot_be_is_refused(options):
    with pytest.raises(InputError, match="workers"), searching(**options):
        pass


def local_cluster(workers):
    quiet = {"dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_kwargs=scheduler,
        **quiet,
    )


def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed():
    flag = Path("killed").absolute()

    def start(index, random):
        if index == 5 and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return random.random(), index

    def refuse(_):
        raise InputError("refused afar")

    spec = "[array]\nlayout='line'\ncount=20\n[goal]\nsidelobes=[{beyond=0.12}]\n"
    design = ["design", str(write("spec.toml", spec + "[method]\nname='on-off'")), "--json"]
    with local_cluster(2) as cluster:
        with searching(scheduler=cluster.scheduler_address):
            ranked, found = best_of(start, 12, 3, "draws", keep=12), searches()
            assert os.getpid() not in spread(lambda _: os.getpid(), "ab", "items")
            with pytest.raises(InputError, match=r"^refused afar"):
                spread(refuse, "a", "items")
        afar = CliRunner().invoke(app, [*design, "--scheduler", cluster.scheduler_address])
    here = CliRunner().invoke(app, [*design, "--workers", "1"])
    assert flag.exists()
    assert (ranked, found) == (best_of(draw, 12, 3, "draws", keep=12), searches())
    assert json.loads(afar.stdout)["sidelobe_db"] == json.loads(here.stdout)["sidelobe_db"]


def test_a_cluster_with_no_worker_or_a_lost_scheduler_is_an_error(monkeypatch):
    monkeypatch.setattr(executors, "_DESERTED_S", 0.3)
    monkeypatch.setattr(executors, "_ANSWER_S", 60)
    with local_cluster(0) as cluster, searching(scheduler=cluster.scheduler_address):
        with pytest.raises(InputError, match="has had no worker"):
            spread(abs, [1], "sizes")
        cluster.close()
        monkeypatch.setattr(executors, "_ANSWER_S", 2)
        with pytest.raises(InputError, match=r"the Dask cluster at .* failed"):
            spread(abs, [1], "sizes")


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_or_silent_scheduler_is_an_error(listens, monkeypatch):
    monkeypatch.setattr(executors, "_ANSWER_S", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listens:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        ran = CliRunner().invoke(app, ["design", "line13-minimax", "--scheduler", address])
    assert ran.exit_code == 2
    assert f'no Dask scheduler answers at "{address}"' in ran.stderr
    assert not Path("runs").exists()
