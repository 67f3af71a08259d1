"""A board whose phase shifters all ignore their codes."""

import numpy as np
import pytest
from helpers import bench_file

from beamloop.controller import calibrate, doctor
from beamloop.drivers.emulators import truth
from beamloop.model import InstrumentError

BENCHES = {"bench-virtual": {}, "bench-phaser-virtual": {"search": ["10.29 GHz", "10.31 GHz"]}}


@pytest.fixture
def stuck(monkeypatch):
    table = truth.channel_table
    monkeypatch.setattr(truth, "channel_table", lambda *keys: table(*keys)[..., np.zeros(128, int)])


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize("method", ["full", "single", "coded", "power", "rotating"])
def test_calibrate_names_the_phase_shifters(stuck, bench, method):
    with pytest.raises(InstrumentError, match="no phase follows its code") as fault:
        calibrate(bench_file(bench, receiver=BENCHES[bench]), method=method)
    assert "resume" not in str(getattr(fault.value, "__notes__", ""))


@pytest.mark.parametrize("bench", BENCHES)
def test_doctor_blames_no_cable(stuck, bench):
    findings = doctor(bench_file(bench, receiver=BENCHES[bench])).summary["findings"]
    (fault,) = [one for one in findings if one["state"] != "ok"]
    assert fault["subject"] == "channels" and "no phase follows its code" in fault["seen"]


def test_leakage_past_a_dead_array_is_not_taken_for_it():
    bench = bench_file("bench-virtual", virtual={"dead": list(range(1, 9)), "leakage": -10})
    with pytest.raises(InstrumentError, match="no channel is above the noise"):
        calibrate(bench, method="coded")
