"""What the core types show of themselves: a line, a plot, a verdict, and labelled axes."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import NEC, ROOT

from beamloop import (
    Bench,
    Calibration,
    Excitation,
    Goal,
    InputError,
    MeasuredArray,
    Pattern,
    Region,
    Result,
    analyze,
    calibrate,
    design,
    evaluate,
    layouts,
)
from beamloop.model import (
    Tolerance,
    estimate_yield,
    evaluate_pattern,
    read_element_patterns,
    read_pattern,
    read_weights,
    write_weights,
)
from beamloop.model.directions import cut, spherical
from beamloop.solvers import convex

ANGLES = np.arange(-90.0, 91)
LINE = replace(layouts.line(8), frequency_hz=10e9)
STORED = ROOT / "tests/data/version1/run"


def curve(figure, name):
    (trace,) = (trace for trace in figure.data if trace.name == name)
    return np.array(trace.x), np.array(trace.y, float)


def uniform_db(angles_deg, count=8):
    """The closed form of a uniform line at half-wave spacing."""
    u = np.sin(np.radians(angles_deg))
    return 20 * np.log10(np.abs(np.sinc(count * u / 2) / np.sinc(u / 2)) + 1e-15)


def test_a_repr_is_one_short_line_that_says_what_it_is():
    band = LINE.pattern(np.ones(8), cut(ANGLES), [9e9, 10e9, 11e9], harmonics=[0, 1])
    expected = {
        "<Pattern computed: 181 angles from -90 to 90°, 3 frequencies from 9 to 11 GHz, "
        "2 harmonics>": band,
        "<Pattern measured: 2 directions>": Pattern(spherical(10, [0, 90]), [1, 1]),
        "<ModelArray: 10,000 elements, 49.5 × 49.5 λ across, Isotropic>": layouts.grid((100, 100)),
        "<MeasuredArray: 8 elements, 361 angles from -180 to 180°>": read_element_patterns(NEC),
        "<Excitation: 2 elements, amplitude 1 to 2, phase 0 to 90°, duty 0.5>": Excitation(
            [1, 2j], 0.5
        ),
        "<Bench bench-vna: 8 elements, vna, adar1000, rotctld>": Bench("bench-vna"),
        "<StateTable: 8 channels, 128 gain codes, 128 phase codes, 2 attenuator states>": Bench(
            "bench-vna"
        ).table,
        "<Result: Done>": Result({"goal_met": None}, None),
    }
    assert [repr(shown) for shown in expected.values()] == list(expected)
    assert re.fullmatch(
        r"<Calibration full: 2 channels, 11 angles .{20,40}>", repr(Calibration.load(STORED))
    )


@pytest.mark.parametrize(
    "plot", [lambda: LINE.plot(np.ones(8)), LINE.pattern(np.ones(8), cut(ANGLES[::-1])).plot]
)
def test_a_plotted_pattern_is_the_closed_form(plot):
    angles, level_db = curve(plot(), "computed")
    shown = uniform_db(angles) > -40
    assert np.ptp(angles) == 180
    assert level_db[shown] == pytest.approx(uniform_db(angles)[shown], abs=0.05)


def test_a_pattern_plots_its_band_and_its_harmonics_against_the_carrier():
    pulses = Excitation(np.ones(8), duty=0.5)
    pattern = LINE.pattern(pulses, cut(ANGLES), [9e9, 10e9], harmonics=[-1, 0, 1])
    assert curve(pattern.plot(chart="harmonics"), "carrier")[1].max() == 0
    first_db = curve(pattern.plot(chart="harmonics"), "harmonic -1")[1].max()
    assert first_db == pytest.approx(20 * np.log10(2 / np.pi), abs=0.01)
    assert pattern.plot(chart="band").data[0].y == (9, 10)
    with pytest.raises(InputError, match=r'no chart "u-v": it has "Cut at φ = 0°", "Polar"'):
        pattern.plot(chart="u-v")


def test_an_array_and_an_excitation_plot_themselves():
    assert np.sort(curve(LINE.plot(), "elements")[0]) == pytest.approx(np.arange(8) / 2 - 1.75)
    assert len(read_element_patterns(NEC).plot().data) == 8
    assert layouts.grid((4, 4)).plot(np.ones(16), chart="three").data[0].type == "surface"
    figure = Excitation([2, 1j]).plot()
    assert curve(figure, "amplitude")[1].tolist() == [1, 0.5]
    assert curve(figure, "phase")[1].tolist() == [0, 90]
    assert Excitation([1, 1], duty=[1, 0.25]).plot().data[0].y[:2] == (1, 0.25)


def test_a_calibration_plots_what_its_report_shows():
    result = calibrate("bench-virtual", method="coded", band_hz=(10e9, 10.6e9), points=5)
    known = Calibration.load(result.folder)
    gains_db = [channel["gain_db"] for channel in result.summary["channels"]]
    assert known.plot().data[0].y == pytest.approx(gains_db, abs=0.01)
    assert known.plot("phase over").data == result.plot("phase over").data
    stored = Calibration.load(STORED)
    assert len(stored.plot("element patterns").data) == len(stored.plot("gain law").data) == 2


def test_a_result_shows_its_verdict_and_the_charts_of_its_report():
    result = design("steer-and-null", bench="bench-virtual", out="run")
    assert re.fullmatch(
        r"<Result design: Goal met \(computed\), sidelobes \S+ dB, in run>", repr(result)
    )
    page = result._repr_html_()
    assert "Goal met (computed from the model" in page and "null at -35°" in page
    assert len(page) < 10_000 and "<script" not in page
    figure = result.plot()
    assert json.dumps(list(curve(figure, "computed")[1])) in (
        result.folder / "report.html"
    ).read_text("utf-8")
    assert result.plot("POLAR").data[0].type == "scatterpolar"
    assert analyze("run", save=False).plot().data
    shutil.rmtree("run")
    with pytest.raises(InputError, match=r"report\.html: is missing"):
        result.plot()


def test_a_simulated_runs_pattern_is_never_shown_as_measured():
    pattern = read_pattern(STORED / "pattern.csv")
    assert repr(pattern).startswith("<Pattern simulated")
    assert analyze(pattern, save=False).summary["origin"] == "simulated"


def test_what_a_result_shows_is_escaped():
    page = Result({"goal_met": None, "notes": ["<img src=x>"]}, None)._repr_html_()
    assert "&lt;img" in page and "<img" not in page


def test_a_pattern_has_labelled_axes():
    pattern = LINE.pattern(np.ones(8), cut(ANGLES), [9e9, 10e9], harmonics=[0, 1])
    field = pattern.to_xarray()
    assert field.dims == ("direction", "frequency", "harmonic")
    assert field.attrs["origin"] == "computed" and field.frequency.units == "Hz"
    one = field.sel(angle_deg=-21, frequency=10e9, harmonic=0)
    assert 20 * np.log10(abs(one.item()) / 8) == pytest.approx(uniform_db(-21))
    assert (one.theta_deg, one.phi_deg) == (21, 180)
    planar = Pattern(spherical(30, [0, 90]), [1, 2]).to_xarray()
    assert "angle_deg" not in planar.coords and planar.v.values.tolist() == [0, 0.5]
    assert np.isnan(planar.frequency.item())


def test_plain_weights_are_an_excitation():
    weights = [1.0] * 8
    goal = Goal(sidelobes=[Region(beyond=0.3, level=-12)])
    assert evaluate(LINE, np.ones(8)).sidelobe_db == pytest.approx(-12.80, abs=0.01)
    assert estimate_yield(LINE, weights, goal, Tolerance(trials=2)).fraction == 1
    assert evaluate(LINE, convex(LINE, goal, start=weights), goal).goal_met
    assert LINE.field(Excitation(weights, duty=0.5), cut(0)) == pytest.approx(4)
    write_weights("weights.csv", weights, LINE)
    assert read_weights("weights.csv")[0].weights.tolist() == weights
    with pytest.raises(InputError, match="an Excitation, or one number for each element"):
        evaluate(LINE, "weights.csv")


@pytest.mark.parametrize(
    ("call", "taken"),
    [
        (lambda: evaluate("line.toml", [1]), "array: takes an Array"),
        (lambda: evaluate(LINE, np.ones(8), "taylor8"), "goal: takes a Goal"),
        (lambda: evaluate_pattern("pattern.csv"), "pattern: takes a Pattern"),
        (lambda: convex(Goal(), LINE), "array: takes an Array"),
        (lambda: LINE.pattern(np.ones(8), cut(ANGLES)).plot(Goal()), "chart: takes a part"),
    ],
)
def test_a_wrong_object_is_told_what_is_taken(call, taken):
    with pytest.raises(InputError, match=taken):
        call()


@pytest.mark.parametrize("angles", [[0, 10, 20.0], [0, 10], ANGLES, np.zeros(3), 15, "wide"])
@pytest.mark.parametrize(
    "take",
    [
        lambda angles: LINE.field(np.ones(8), angles),
        lambda angles: LINE.pattern(np.ones(8), angles),
        LINE.response,
        LINE.response_norm,
        LINE.operator,
        lambda angles: Pattern(angles, [1]),
        lambda angles: MeasuredArray(angles, np.ones((1, 2))),
    ],
)
def test_angles_are_not_taken_for_a_direction(take, angles):
    with pytest.raises(InputError, match=r"directions\.cut"):
        take(angles)
