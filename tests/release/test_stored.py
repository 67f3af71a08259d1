"""Folders that the first release wrote, less their reports. Every release has to open them."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

from beamloop.calibration import Calibration
from beamloop.controller import analyze, apply, calibrate, export, measure, recall, resume
from beamloop.model import InputError, read_pattern


@pytest.fixture(autouse=True)
def stored(in_scratch_folder):
    shutil.copytree(ROOT / "tests/data/version1", ".", dirs_exist_ok=True)


def test_a_run_opens_whole():
    summary = json.loads(Path("run/summary.json").read_bytes())
    again = analyze("run/pattern.csv", spec="run/inputs/spec.toml").summary
    assert again["null_db"] == pytest.approx(summary["null_db"], abs=0.01)
    rows = csv.DictReader(Path("run/readings.csv").read_text("utf-8").splitlines())
    assert (
        len([complex(float(row["re"]), float(row["im"])) for row in rows])
        == summary["sweeps"]
        == 144
    )
    applied = apply("run", "run/inputs/bench.toml").folder
    assert (applied / "codes.csv").read_bytes() == Path("run/codes.csv").read_bytes()
    assert measure("bench.toml", "run", spec="run/inputs/spec.toml", step_deg=5).goal_met
    assert export("run", "run.mat").exists()


def test_a_calibration_opens_whole_and_still_holds():
    known = Calibration.load("run")
    assert known.patterns.shape == (11, 2) and known.bench["temperatures_c"] == [35]
    assert known.patterns[4, 0] == pytest.approx(-0.01194869 - 0.01139129j)
    assert known.table.gains[1, 0, 60, 17] == pytest.approx(0.38492462 + 0.39540350j)
    assert calibrate("bench.toml", check="run").goal_met


def test_a_codebook_is_recalled_and_an_interrupted_run_is_finished():
    assert recall("codebook", "bench.toml", angle_deg=18).summary["beam"] == 3
    before = Path("interrupted/readings.csv").read_bytes()
    assert resume("interrupted").summary["sweeps"] == 9
    assert Path("interrupted/readings.csv").read_bytes().startswith(before)
    assert len(read_pattern("interrupted/pattern.csv").angle_deg) == 9


@pytest.mark.parametrize(
    "opening",
    [analyze, resume, lambda run: export(run, "x.npz"), lambda run: apply(run, "bench.toml")],
)
def test_a_newer_run_is_refused_by_name(opening):
    path = Path("run/summary.json")
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match=r"summary\.json: format version 2 is newer"):
        opening("run")


def test_a_file_beyond_the_limit_is_refused_unread():
    with Path("vast.csv").open("wb") as file:
        file.truncate(257 * 2**20)
    with pytest.raises(InputError, match="limit of 256 MB"):
        analyze("vast.csv")
