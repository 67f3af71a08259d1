from pathlib import Path

import numpy as np
import pytest
from helpers import NEC, random_complex, write
from hypothesis import given
from hypothesis import strategies as st

from beamloop.model import (
    Excitation,
    Goal,
    InputError,
    ModelArray,
    Note,
    Region,
    evaluate,
    read_element_patterns,
    read_pattern,
    read_positions,
    read_weights,
    write_weights,
)
from beamloop.model.directions import angle_of, cut
from beamloop.model.support.toml_tables import read_toml


def test_the_long_form_holds_embedded_patterns_with_their_position_phase():
    array = read_element_patterns(NEC)
    assert array.patterns.shape == (361, 8)
    weights = np.exp(-1j * np.pi * (np.arange(8) - 3.5) * np.sin(np.radians(30)))
    assert evaluate(array, Excitation(weights)).pointing_deg == pytest.approx(30, abs=1)


def test_the_wide_form_leaves_out_rows_with_gaps_and_says_so():
    path = write("w.csv", "pan,re00,im00,re01,im01\n10,1,2,3,4\n0,5,6,,\n-10,7,8,9,10\n")
    with pytest.warns(Note, match="1 of 3 directions have gaps"):
        array = read_element_patterns(path)
    assert angle_of(array.directions) == pytest.approx([-10, 10])
    assert array.patterns.tolist() == [[7 + 8j, 9 + 10j], [1 + 2j, 3 + 4j]]


def test_a_measured_array_is_judged_on_every_sample_and_never_extrapolated():
    rows = "0,1,0\n10,0.1,0\n20,0.5,0\n20,-0.5,0\n30,0.1,0\n"
    array = read_element_patterns(write("w.csv", "angle,re1,im1\n" + rows))
    goal = Goal(sidelobes=[Region(angle_deg=(5, 30))])
    assert evaluate(array, Excitation([1]), goal).sidelobe_db == pytest.approx(-6.02, abs=0.01)
    with pytest.raises(InputError, match="cover 0° to 30°"):
        array.response(cut(60))


@given(st.integers(0, 1000))
def test_weights_come_back_at_full_precision(tmp_path_factory, seed):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("w") / "weights.csv"
    array = ModelArray(random.normal(size=(5, 3)))
    excitation = Excitation(random_complex(random, 5), random.random(5), random.random(5))
    write_weights(path, excitation, array)
    assert path.read_text().startswith("element,x_wl,y_wl,z_wl,amplitude,phase_deg,duty,start\n1,")
    back, placed = read_weights(path)
    np.testing.assert_allclose(back.weights, excitation.weights, rtol=1e-14)
    assert np.array_equal([back.duty, back.start], [excitation.duty, excitation.start])
    assert np.array_equal(placed.positions_wl, array.positions_wl)


CLEAN = "angle_deg,level_db\n-10.5,-3.25\n0,0\n10.5,-6\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace("angle_deg,level_db", "Angle (°), Level [dB]").encode("cp1252"),
        f"Range 2, run 7\n\n{CLEAN},\n\n".encode(),
        CLEAN.replace("db\n", "db\n(deg),(dB)\n").encode(),
        CLEAN.replace("-10.5", "349.5").encode(),
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(data):
    Path("p.csv").write_bytes(data)
    pattern = read_pattern("p.csv")
    np.testing.assert_allclose(
        [pattern.angle_deg, pattern.level_db], [[-10.5, 0, 10.5], [-3.25, 0, -6]]
    )


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_positions, "x,y\n0,0\n", 'no column "x_wl"'),
        (read_positions, "x_wl,y_mm\n0,0\n", 'should be "y_wl"'),
        (read_positions, "x_wl,y_wl\n0,0\n1,nan\n", 'line 3: "y_wl" is empty or NaN'),
        (read_positions, "x_wl,y_wl\n0,0\n1,oops\n", 'line 3: "oops"'),
        (read_positions, "x_wl,y_wl\nnan,0\n1,0\n2,0\n", 'line 2: "x_wl" is empty or NaN'),
        (read_positions, "x_wl,y_wl\n0,0\n0,0\n", "coincident"),
        (read_positions, "x_wl,y_wl\n0,0\n#DIV/0!,1\n", 'line 3: "#DIV/0!"'),
        (read_positions, "x_wl,y_wl\nabout 1,0\n2,0\n", 'line 2: "about 1"'),
        (read_positions, "0,0\n1,0\n", "no header"),
        (read_positions, "", "no rows"),
        (read_positions, "x_wl,y_wl\n0,5,0,5\n", "decimal commas"),
        (read_weights, "element,amplitude,phase_deg\n1,1,0\n3,1,0\n", "element 2 is missing"),
        (read_weights, "amplitude,phase_deg\n0,0\n", "every weight is zero"),
        (read_element_patterns, "angle,element,re,im\n0,1,1,0\n0,1,2,0\n", "come again"),
        (read_element_patterns, "angle,element,level_db\n0,1,1\n", "need their phase"),
    ],
)
def test_a_wrong_table_names_the_file_and_the_cause(reader, text, message):
    with pytest.raises(InputError, match=rf"bad\.csv.*{message}"):
        reader(write("bad.csv", text))


def test_one_column_of_positions_is_a_line():
    assert read_positions(write("x.csv", "x_wl\n0\n0.7\n")).positions_wl[:, 0].tolist() == [0, 0.7]


def test_numbered_positions_are_taken_in_the_order_of_their_numbers():
    array = read_positions(write("x.csv", "element,x_wl\n3,1.5\n1,0\n2,0.7\n"))
    assert array.positions_wl[:, 0].tolist() == [0, 0.7, 1.5]


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("beam =\xa015", "no-break space"),
        ("layout = \u201cline\u201d", "curly quotes"),
        (r'file = "C:\lab\x.csv"', "single quotes"),
    ],
)
def test_toml_that_looks_right_names_what_is_wrong(line, cure):
    with pytest.raises(InputError, match=f"line 2.*{cure}"):
        read_toml(write("bad.toml", f"[array]\n{line}\n"))
