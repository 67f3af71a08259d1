"""Every format against a field known in closed form, written out here as its tool would."""

import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import skrf
from helpers import NEC, ROOT, random_complex, write
from hypothesis import given, settings
from hypothesis import strategies as st
from skrf.io.csv import AgilentCSV
from skrf.networkSet import NetworkSet

from beamloop.model import (
    Excitation,
    Goal,
    InputError,
    ModelArray,
    Note,
    Pattern,
    Region,
    elements,
    evaluate,
    evaluate_pattern,
    layouts,
    read_coupling,
    read_element_patterns,
    read_pattern,
    read_positions,
    read_states,
    read_weights,
)
from beamloop.model.directions import cut, spherical
from beamloop.model.formats import ReadOptions, Rows
from beamloop.model.formats.api import read_any, write_pattern
from beamloop.solvers import choose_codes, convex

THETA, PHI = np.meshgrid([0.0, 30, 60], [0.0, 90, 180, 270], indexing="ij")


def huygens(theta_deg, phi_deg):
    """An x-polarised Huygens source at x = 0.3 λ: its co-polar field, Eθ and Eφ."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    co = (1 + np.cos(theta)) * np.exp(0.6j * np.pi * np.sin(theta) * np.cos(phi))
    return co, co * np.cos(phi), -co * np.sin(phi)


def text(*columns):
    rows = np.column_stack([np.ravel(column) for column in columns])
    return "".join(" ".join(f"{x:.9e}" for x in row) + "\n" for row in rows)


def vectors(theta, phi, scale=1):
    _, e_theta, e_phi = (scale * part for part in huygens(theta, phi))
    return e_theta.real, e_theta.imag, e_phi.real, e_phi.imag


def ffs():
    head = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    head += "// #Frequencies\n2\n// Position\n0 0 0\n// zAxis\n0 0 1\n// xAxis\n1 0 0\n"
    head += "// Powers, Frequency\n.4\n.45\n.5\n5e9\n\n.4\n.45\n.5\n6e9\n"
    blocks = (text(PHI.T, THETA.T, *vectors(THETA.T, PHI.T, scale)) for scale in (1, 2))
    return head + "".join(f"// >> Total\n4 3\n\n// >> Phi, Theta\n{block}" for block in blocks)


def ffd():
    blocks = [f"Frequency {f}e9\n{text(*vectors(THETA, PHI, f - 4))}" for f in (5, 6)]
    return "0 60 3\n0 270 4\nFrequencies 2\n" + "".join(blocks)


def ffe():
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)", "Gain(Total)"]
    keys = "#Request Name: FarField1\n#Frequency: {}.0E+09\n#Coordinate System: Spherical\n"
    keys += "#No. of Theta Samples: 3\n#No. of Phi Samples: 4\n#No. of Header Lines: 1\n"
    keys += "#  " + "   ".join(f'"{name}"' for name in names) + "\n"
    blocks = [keys.format(f) + text(THETA, PHI, *vectors(THETA, PHI, f - 4), PHI) for f in (5, 6)]
    return "##File Type: Far field\n##File Format: 8\n** exported\n\n" + "\n".join(blocks)


def cst(unit="dBi   ", size=lambda x: 20 * np.log10(np.abs(x) + 1e-12)):
    co, *parts = huygens(THETA, PHI)
    head = f"Theta [deg.]  Phi   [deg.]  Abs(Dir.)[{unit}]   Abs(Theta)[{unit}]  Phase(Theta)[deg.]"
    head += f"  Abs(Phi  )[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n{'-' * 90}\n"
    pairs = [column for part in parts for column in (size(part), np.angle(part, deg=True) % 360)]
    return head + text(THETA, PHI, size(co), *pairs, THETA)


def nec():
    head = "   FREQUENCY : 5.0000E+03 MHz\n\n  ---------- RADIATION PATTERNS -----------\n\n"
    rows = ["  THETA      PHI       VERTC\n DEGREES   DEGREES        DB"]
    for theta, phi in zip(THETA.ravel(), PHI.ravel(), strict=True):
        field = [f"{abs(x):.9E} {np.angle(x, deg=True):.7f}" for x in huygens(theta, phi)[1:]]
        sense = "LINEAR" if phi else ""
        rows.append(
            f"{theta:8.2f} {phi:8.2f} 1.14-999.99 1.14 0.0000 -0.00 {sense} {' '.join(field)}"
        )
    return head + "\n".join(rows) + "\n\n  TOTAL RUN TIME: 10 msec\n"


def ticra(basis=3):
    cuts, theta = [], np.linspace(-60, 60, 5)
    for phi in (0, 90):
        co, *parts = huygens(theta, phi)
        first, second = {1: parts, 2: (co / 2**0.5, co / 2**0.5), 3: (co, 0 * co)}[basis]
        rows = text(first.real, first.imag, second.real, second.imag)
        cuts.append(f"Field data in cuts\n -0.6E+02 0.3E+02 5 {phi} {basis} 1 2\n{rows}")
    return "".join(cuts).replace("0.000000000e+00", "0.1234567890-100")


def vector_table():
    rows = text(PHI, THETA, *vectors(THETA, PHI)).replace(" ", ",")
    return "phi_deg,theta_deg,etheta_re,etheta_im,ephi_re,ephi_im\n" + rows


FIELDS = {
    "a.ffs": ffs(),
    "a.ffd": ffd(),
    "a.ffe": ffe(),
    "db.txt": cst(),
    "field.txt": cst("V/m   ", np.abs),
    "power.txt": cst("      ", lambda x: np.abs(x) ** 2),
    "a.out": nec(),
    **{f"{basis}.cut": ticra(basis) for basis in (1, 2, 3)},
    "a.csv": vector_table(),
}


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_simulators_file_gives_the_known_field(name, encoding):
    Path(name).write_bytes(FIELDS[name].replace("\n", "\r\n").encode(encoding))
    pattern = read_pattern(name)
    u, _, w = pattern.directions.T
    assert len(u) >= 10
    assert pattern.field == pytest.approx((1 + w) * np.exp(0.6j * np.pi * u), abs=1e-7)
    assert read_pattern(name, polarization="y").field == pytest.approx(0, abs=1e-7)
    if len(pattern.frequencies_hz) > 1:
        assert pattern.frequencies_hz == (5e9, 6e9)
        assert read_pattern(name, frequency_hz=6e9).field == pytest.approx(2 * pattern.field)


def test_right_hand_polarisation_turns_from_x_to_y():
    path = write("r.cut", "on axis\n0 1 1 0 3 1 2\n1 0 0 -1\n")  # x − jy, with time as exp(+jωt)
    assert read_pattern(path).field == pytest.approx([2**0.5])
    assert read_pattern(path, polarization="lhcp").field == pytest.approx([0])


def test_raw_nec_output_is_the_field_of_its_table():
    with pytest.warns(Note, match="boresight along [+]x"):
        raw = read_pattern(ROOT / "tests/data/element0.out")
    table = read_pattern(NEC, element=0)
    assert raw.frequencies_hz == (299.8e6,)
    np.testing.assert_allclose(raw.directions, table.directions, atol=1e-12)
    np.testing.assert_allclose(raw.field, table.field, atol=1e-6)


def test_one_plane_becomes_the_cut_and_what_is_left_out_is_said():
    path = write("two.cut", ticra() + ticra())
    with pytest.warns(Note) as said:
        pattern = read_pattern(path, plane_deg=90)
    assert "first of 2 blocks" in str(said[0].message)
    assert pattern.angle_deg == pytest.approx([-60, -30, 0, 30, 60])
    assert pattern.field == pytest.approx([1.5, 1 + 0.75**0.5, 2, 1 + 0.75**0.5, 1.5])


def test_a_folder_of_far_fields_is_an_array():
    Path("ports").mkdir()
    for port in (1, 2, 3):
        write(
            f"ports/farfield (f=5) [{port}].ffd",
            f"0 60 3\n0 270 4\n{text(*vectors(THETA, PHI, port))}",
        )
    array = read_element_patterns("ports")
    assert array.patterns[0] == pytest.approx([2, 4, 6])


GHZ = skrf.Frequency.from_f([9, 10, 11], unit="GHz")


def two_port(s21, **options):
    s = np.zeros((3, 2, 2), complex)
    s[:, 1, 0], s[:, 0, 1] = s21 * np.array([1, 2, 3]), 0.01
    return skrf.Network(frequency=GHZ, s=s, **options)


def folder_of(s21_by_name):
    Path("sweeps").mkdir()
    for name, s21 in s21_by_name.items():
        two_port(s21).write_touchstone(f"sweeps/{name}.s2p", form="ma")
    return "sweeps"


@pytest.mark.parametrize(
    "names",
    [
        ["-7.5", "0", "30"],
        ["run2_az_m7p5", "run2_az_0", "run2_az_30"],
        ["scan-352.5deg", "scan-000deg", "scan-030deg"],
        ["10GHz_-7,5", "10GHz_+0", "10GHz_+30"],
    ],
)
def test_touchstone_files_by_angle_are_a_pattern(names):
    pattern = read_pattern(folder_of(dict(zip(names, [0.1j, 0.2, -0.3], strict=True))))
    assert pattern.frequencies_hz == (9e9, 10e9, 11e9)
    found = dict(zip(pattern.angle_deg.round(6), pattern.values[:, 1, 0], strict=True))
    assert found == pytest.approx({-7.5: 0.2j, 0: 0.4, 30: -0.6})


def test_touchstone_files_by_element_and_angle_are_an_array():
    files = {f"el{n}_{a}deg": 0.01 * (n + 1j * a) for n in (1, 2) for a in (-5, 5)}
    array = read_element_patterns(folder_of(files), frequency_hz=9e9)
    np.testing.assert_allclose(100 * array.patterns, [[1 - 5j, 2 - 5j], [1 + 5j, 2 + 5j]])


def test_a_phase_shifters_states_steer_a_beam():
    volts = np.arange(0, 16, 0.5)
    gains = (0.3 - volts / 200) * np.exp(1j * (2 + 2 * np.pi * (volts / 16) ** 1.3))
    folder = folder_of({f"V{v:g}": gain for v, gain in zip(volts, gains, strict=True)})
    table = read_states(folder, channels=8, frequency_hz=10e9)
    assert table.gains[3].ravel() == pytest.approx(gains / gains[0])
    array, goal = layouts.line(8), Goal(beam_deg=20, sidelobes=[Region(beyond=0.3, level_db=-10)])
    codes = choose_codes(array, goal, convex(array, goal), table)
    metrics = evaluate(array, Excitation(table.weights(codes)), goal)
    assert metrics.goal_met
    assert metrics.pointing_error_deg < 1.5


def test_bare_numbers_could_be_angles_or_codes():
    folder = folder_of({"0": 0.1, "1": 0.2, "2": 0.3})
    with pytest.raises(InputError, match="--by angle or --by code"):
        read_pattern(folder)
    assert read_pattern(folder, by="angle").angle_deg == pytest.approx([0, 1, 2])


CITI = """CITIFILE A.01.01
NAME CH1_DATA
VAR Angle MAG 2
VAR FREQ  MAG 3
DATA S[2,1] RI
VAR_LIST_BEGIN
-10
10
VAR_LIST_END
SEG_LIST_BEGIN
SEG 9e9 11e9 3
SEG_LIST_END
BEGIN
0,0.1
0,0.2
0,0.3
0.2,0
0.4,0
0.6,0
END
"""
KEYSIGHT = """!CSV A.01.01
!Keysight Technologies,N5222B,0,A.13

BEGIN CH1_DATA
Freq(Hz),S21(DB),S21(DEG)
9000000000,-20,90
10000000000,-40,180
END

"""


def mdif():
    sweeps = [
        two_port(s21, params={"angle": a}, name=str(a)) for a, s21 in ((-10, 0.1j), (10, 0.2))
    ]
    NetworkSet(sweeps).write_mdif("written.mdf")
    return Path("written.mdf").read_text()


@pytest.mark.parametrize("name", ["a.cti", "a.mdf"])
def test_one_file_of_sweeps_by_angle_is_a_pattern(name):
    pattern = read_pattern(write(name, CITI if name == "a.cti" else mdif()))
    assert pattern.angle_deg == pytest.approx([-10, 10])
    np.testing.assert_allclose(pattern.values[..., 0], np.outer([0.1j, 0.2], [1, 2, 3]), atol=1e-12)


@pytest.mark.filterwarnings("ignore:CSV format")
def test_keysight_csv_reads_in_decibels_and_as_in_scikit_rf():
    ours = read_any(write("trace.csv", KEYSIGHT), ReadOptions())
    assert ours.parameters["S2,1"][0] == pytest.approx([0.1j, -0.01])
    # scikit-rf takes (DB) and (DEG) for real and imaginary parts, so only these are compared.
    write("trace.csv", KEYSIGHT.replace("(DB)", "(REAL)").replace("(DEG)", "(IMAG)"))
    ours = read_any(Path("trace.csv"), ReadOptions())
    (theirs,) = AgilentCSV("trace.csv").networks
    assert ours.frequencies_hz == pytest.approx(theirs.f)
    assert ours.parameters["S2,1"][0] == pytest.approx(theirs.s[:, 0, 0])


@given(st.integers(1, 11), st.sampled_from(["ri", "ma", "db"]))
def test_an_s_matrix_reads_as_it_was_written(tmp_path_factory, ports, form):
    s = random_complex(np.random.default_rng(ports), 3, ports, ports)
    path = tmp_path_factory.mktemp("s") / f"array.s{ports}p"
    skrf.Network(frequency=GHZ, s=s).write_touchstone(path, form=form)
    np.testing.assert_allclose(read_coupling(path).s, s)


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_refused_unopened(protocol):
    class Trap:
        def __reduce__(self):
            return Path("opened").touch, ()

    Path("trap.s2p").write_bytes(pickle.dumps(Trap(), protocol))
    with pytest.raises(InputError, match=r"trap\.s2p"):
        read_coupling("trap.s2p")
    assert not Path("opened").exists()


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_a_pattern_comes_back_over_frequencies_and_harmonics(tmp_path_factory, seed, flat, phased):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("p") / "pattern.csv"
    angles = random.uniform(-170, 170, 7)
    directions = cut(angles) if flat else spherical(abs(angles), random.uniform(-180, 180, 7))
    values = random_complex(random, 7, 2, 3)
    pattern = Pattern(
        directions, values if phased else abs(values), "measured", [1e9, 2e9], [0, -1, 1]
    )
    write_pattern(path, pattern)
    back = read_pattern(path)
    assert (back.frequencies_hz, back.harmonics) == ((1e9, 2e9), (0, -1, 1))
    np.testing.assert_allclose(back.directions, directions, atol=1e-9)
    np.testing.assert_allclose(back.values, pattern.values)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("Azimuth [rad];Gain (dBi)\n-0,5;-6\n0;0\n0,5;-20\n", {}),
        ("angle,gain\nrad,dB\n-0.5,-6\n0,0\n0.5,-20\n", {}),
        ("# angle (rad)   S21 (dB)\n -0.5   -6\n 0   0\n 0.5   -20\n", {}),
        ("-0.5 -6\n0 0\n0.5 -20\n", {"angles": "radians"}),
        ("angle_rad,value\n-0.5,0.251188643\n0,1\n0.5,0.01\n", {"scale": "power"}),
        ("angle_rad,Magnitude (linear)\n-0.5,0.501187234\n0,1\n0.5,0.1\n", {}),
        ("angle_rad,Co (dB),Cross (dB)\n-0.5,-6,-40\n0,0,\n0.5,-20,\n", {"column": "Co"}),
        (
            "Angle (rad),dB,Angle (rad),dB\n1,1,-0.5,-6\n2,2,0,0\n3,3,0.5,-20\n4,4,,\n",
            {"column": "4"},
        ),
    ],
)
def test_units_and_columns_come_from_the_header_or_an_option(table, options):
    pattern = read_pattern(write("t.csv", table), **options)
    assert np.radians(pattern.angle_deg) == pytest.approx([-0.5, 0, 0.5])
    assert pattern.level_db == pytest.approx([-6, 0, -20])


@pytest.mark.parametrize(
    ("table", "option"),
    [
        ("angle_deg,gain\n0,10\n10,3\n", "--scale db"),
        ("angle,gain_db\n-1.5,-10\n0,0\n1.5,-3\n", "--angles radians"),
        ("angle_deg,co_db,cross_db\n0,0,-30\n10,-3,-28\n", "--column"),
        ("angle_deg,level_db,level_db\n0,0,-30\n10,-3,-28\n", "--column"),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(table, option):
    with pytest.raises(InputError, match=option):
        read_pattern(write("t.csv", table))


def test_weights_and_positions_come_in_other_units_too():
    weights, _ = read_weights(write("w.csv", "Amplitude (dB),Phase (rad)\n0,0\n-20,3.14159265\n"))
    assert weights.weights == pytest.approx([1, -0.1], abs=1e-8)
    array = read_positions(write("p.csv", "x (mm),y (mm)\n0,0\n15,30\n"), 299_792_458 / 0.03)
    assert array.positions_wl[1] == pytest.approx([0.5, 1, 0])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.ffd", "0 180 1e9\n0 360 1e9\n1 2 3 4\n"),
        ("a.cut", "title\n0 1 2000000000 0 3 1 2\n1 2 3 4\n"),
        ("a.s99999p", "# Hz S RI R 50\n1 0 0\n"),
        ("a.cti", CITI.replace("11e9 3", "11e9 3000000000")),
        ("a.csv", "angle,element,re,im\n" + "".join(f"{n / 20},{n},1,0\n" for n in range(5000))),
    ],
    ids=lambda value: value[:9],
)
def test_a_size_that_a_file_only_announces_is_refused(name, content):
    with pytest.raises(InputError, match=r"cut off|limit|more points|over 16,777,216"):
        read_element_patterns(write(name, content))


SEEDS = FIELDS | {"a.cti": CITI, "k.csv": KEYSIGHT, "a.s1p": "# GHz S MA R 50\n1 .5 9\n2 .5 8\n"}
SEEDS["a.msi"] = "NAME a\nFREQUENCY 900\nGAIN 3 dBi\nHORIZONTAL 2\n0 0\n9 3\nVERTICAL 2\n0 0\n9 5\n"
SEEDS["w.csv"] = "element,x_wl,amplitude,phase_deg,duty\n1,0,1,0,1\n2,.5,1,9,.5\n"
SEEDS["t.csv"] = "angle_deg,frequency_hz,harmonic,gain,phase\n0,1,0,-1,9\n9,1,0,-2,8\n"
JUNK = ["", "\n", " ", ",", ";", '"', "#", "-", "0", "nan", "1e999", "9e99", "-1", "x", "\t", "²"]
EDITS = st.tuples(st.integers(0, 10**6), st.integers(0, 40), st.sampled_from(JUNK))


@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=60)
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_gives_a_result_or_a_clear_error(tmp_path_factory, name, edits):
    content = SEEDS[name]
    for place, length, junk in edits:
        place %= len(content) + 1
        content = content[:place] + junk + content[place + length * (length % 3 == 0) :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(content, encoding="utf-8")
    with suppress(InputError):
        if isinstance(found := read_any(path, ReadOptions()), Rows):
            pattern = found.pattern(ReadOptions(), "measured")
            assert np.isfinite(pattern.values).all()
            assert np.isfinite(pattern.directions).all()


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (np.arange(0, 181, 3), np.arange(0, 361, 3)),
        (np.arange(0, 91, 3), np.arange(-180, 180, 5)),
        (np.arange(-90, 91), [0, 45, 90]),
    ],
)
def test_a_grid_or_a_few_planes_give_the_figures_of_the_array_behind_them(theta, phi):
    array = ModelArray(layouts.grid((6, 4)).positions_wl, elements.Cosine())
    uniform, directions = Excitation(np.ones(24)), spherical(theta[:, None], phi).reshape(-1, 3)
    pattern = array.pattern(uniform, directions)
    true, found = evaluate(array, uniform), evaluate_pattern(pattern)
    past_the_first_null = (np.abs(directions[:, :2]) > [1 / 3, 1 / 2]).any(axis=1)
    assert found.sidelobe_db == pytest.approx(pattern.level_db[past_the_first_null].max())
    assert found.beamwidth_deg == pytest.approx(true.beamwidth_deg, abs=0.05)
    assert found.beamwidth_y_deg == pytest.approx(true.beamwidth_y_deg, abs=0.05)
    whole = pytest.approx(true.directivity_dbi, abs=0.002) if theta[-1] == 180 else None
    assert found.directivity_dbi == whole


def test_keywords_may_come_in_any_letter_case():
    pattern = read_pattern(write("a.out", nec().lower()))
    u, _, w = pattern.directions.T
    assert pattern.field == pytest.approx((1 + w) * np.exp(0.6j * np.pi * u), abs=1e-7)
    planet = write("a.msi", "frequency 1.8 GHZ\nhorizontal 2\n0 0\n10 3\n")
    assert read_pattern(planet).frequencies_hz == (1.8e9,)
