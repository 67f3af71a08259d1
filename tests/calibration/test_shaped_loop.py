"""Shaped beams on the virtual bench, judged on the physics that the loop cannot see."""

import numpy as np
import pytest
from helpers import bench_file, write
from scipy.signal.windows import chebwin

from beamloop.controller import run
from beamloop.drivers.adar1000_law import nominal_table
from beamloop.drivers.emulators.truth import Truth
from beamloop.model import Goal, InputError, Region, evaluate, layouts
from beamloop.model.hardware.excitation import Excitation
from beamloop.solvers import choose_codes
from beamloop.solvers.footprints import shaped

ANGLES = np.linspace(-90, 90, 1801)


@pytest.fixture
def true_level_db(monkeypatch):
    """The pattern of the codes that a run leaves in the chips, relative to its peak."""
    made, build = [], Truth.__init__

    def remember(truth, *arguments):
        build(truth, *arguments)
        made.append(truth)

    def level_db():
        field = np.abs(made[-1].field(made[-1].codes, ANGLES))
        return 20 * np.log10(field / field.max())

    monkeypatch.setattr(Truth, "__init__", remember)
    return level_db


def test_the_loop_holds_a_cosecant_beam(true_level_db):
    summary = run("cosecant8", "bench-virtual").summary
    level_db, lit = true_level_db(), (ANGLES >= 12) & (ANGLES <= 40)
    ripple_db = np.ptp(level_db[lit] + 20 * np.log10(np.sin(np.radians(ANGLES[lit]))))
    sidelobe_db = level_db[(ANGLES <= -12) | (ANGLES >= 65)].max()
    assert summary["goal_met"] and ripple_db <= 1 and sidelobe_db < -27
    assert summary["ripple_db"] == pytest.approx(ripple_db, abs=0.1)
    assert summary["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.5)
    assert summary["uncalibrated"]["sidelobe_db"] > -10


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_the_loop_corrects_towards_a_classical_design(true_level_db):
    spec = write("spec.toml", '[goal]\nbeam = 0\n[method]\nname = "chebyshev"\nsidelobe = -28')
    run(spec, bench_file("bench-virtual", array={"count": 6}))
    level_db, spacing_wl = true_level_db(), 0.014 * 10.3e9 / 299_792_458
    phases = 2 * np.pi * spacing_wl * np.outer(np.sin(np.radians(ANGLES)), np.arange(6))
    design = np.abs(np.exp(1j * phases) @ chebwin(6, 28)) / chebwin(6, 28).sum()
    assert np.abs(10 ** (level_db / 20) - design).max() < 0.04
    assert level_db[np.abs(ANGLES) > 36].max() < -26


def test_codes_keep_a_difference_patterns_null_and_both_lobes():
    line, table = layouts.line(8), nominal_table(8)
    goal = Goal(beam_deg=10, difference=True, null_level_db=-45, sidelobes=[Region(beyond=0.5)])
    ideal = shaped(line, goal)
    coded = Excitation(table.weights(choose_codes(line, goal, ideal, table)))
    metrics = evaluate(line, coded, goal)
    assert metrics.goal_met and metrics.sidelobe_db < evaluate(line, ideal, goal).sidelobe_db + 1
    pattern = np.abs(
        np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES)), range(8))) @ coded.weights
    )
    assert pattern[ANGLES < 10].max() == pytest.approx(pattern[ANGLES > 10].max(), rel=0.06)


def test_a_coverage_beyond_the_positioners_reach_is_refused():
    spec = write("spec.toml", "[goal]\ncoverage = { angle = [20, 50], ripple = 3 }")
    with pytest.raises(InputError, match="coverage: 50° is outside"):
        run(spec, bench_file("bench-virtual", positioner={"limits": [-40, 40]}))
