"""Objects that are written as the tables of a spec file, and scikit-rf's networks as files."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import skrf
import tomli_w
from helpers import jittered, random_complex, random_directions
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from skrf.networkSet import NetworkSet

from beamloop import configs
from beamloop.model import (
    Coupling,
    Coverage,
    Goal,
    InputError,
    MeasuredArray,
    Outline,
    Region,
    directions,
    elements,
    layouts,
    read_coupling,
    read_element_patterns,
    read_pattern,
    read_states,
)
from beamloop.model.formats.array_table import ArraySpec
from beamloop.model.formats.array_writer import Unwritable, array_table
from beamloop.model.formats.networks import write_networks
from beamloop.model.support.toml_tables import as_table

LEVELS = st.floats(-150, 0)


def maybe(strategy):
    return st.none() | strategy


def rising(low, high):
    return st.tuples(st.floats(low, high), st.floats(low, high)).map(sorted)


@st.composite
def boxes(draw, left, bottom, size):
    x, y = (edge + draw(st.floats(0, size / 4)) for edge in (left, bottom))
    width, height = (draw(st.floats(size / 4, size / 2)) for _ in "xy")
    return [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]


@st.composite
def goals(draw):
    land = next(configs.FOLDER.rglob("*.geojson"))
    slot_deg = tomllib.loads(next(
        text for path in sorted(configs.FOLDER.rglob("*.toml"))
        if land.name in (text := path.read_text("utf-8")) and "coverage" in text
    ))["goal"]["coverage"]["inside"]["slot"]  # fmt: skip
    on_earth = st.builds(
        Outline,
        lonlat_deg=boxes(-10, 5, 20),
        slot_deg=st.floats(-20, 20),
        aim_deg=maybe(st.tuples(st.floats(-5, 5), st.floats(0, 30))),
    )
    islands = st.tuples(boxes(0.3, 0.1, 0.2), boxes(0.3, -0.3, 0.2))
    in_uv = boxes(0.3, 0.1, 0.4) | islands | st.builds(Outline, uv=islands)
    home = draw(maybe(in_uv | on_earth | st.just(Outline(file=land, slot_deg=slot_deg))))
    level = {"level_db": maybe(LEVELS)}
    regions = [
        st.builds(Region, angle_deg=rising(20, 90), **level),
        st.builds(Region, theta_deg=rising(20, 180), **level),
        st.builds(Region, beyond=st.floats(0.1, 1), side=maybe(st.just("left")), **level),
        st.builds(Region, inside=in_uv, margin=st.floats(0, 0.05), **level),
    ]
    keys = {}
    if home is not None:
        contour = draw(st.sampled_from(["flat", [(-10, 0), (1 / 3, -3.5), (50, -1e-7)]]))
        ripple_db, margin = draw(maybe(st.floats(0.01, 6))), draw(st.floats(0, 0.01))
        keys["coverage"] = Coverage(
            inside=home, contour=contour, ripple_db=ripple_db, margin=margin
        )
        regions.append(st.builds(Region, outside=st.just("coverage"), margin=st.floats(0, 0.1)))
    if isinstance(home, Outline) and home.view:
        other = st.builds(
            Outline, lonlat_deg=boxes(home.slot_deg, -30, 20), slot_deg=st.just(home.slot_deg)
        )
        regions.append(st.builds(Region, inside=other))
    optional = {
        "beam_deg": st.floats(-5, 5) | st.tuples(st.floats(0, 5), st.floats(-360, 360)),
        "nulls_deg": st.lists(
            st.floats(-90, -10) | st.tuples(st.floats(10, 90), st.floats(0, 360))
        ),
        "sidelobes": st.lists(st.one_of(regions), max_size=3),
        "difference": st.booleans(),
        "harmonic": st.integers(-16, 16),
        "max_loss_db": maybe(st.floats(0, 120)),
        "band_hz": maybe(rising(1e-3, 1e18)),
        "scan_deg": maybe(rising(-60, 60)),
        "null_level_db": LEVELS,
        **dict.fromkeys(["sideband_level_db", "cross_polar_level_db", "weight_error_db"], LEVELS),
    }
    keys["sidelobes"] = draw(optional.pop("sidelobes"))
    return Goal(**keys, **draw(st.fixed_dictionaries({}, optional=optional)))


@settings(max_examples=40)
@given(goals())
def test_a_goal_comes_back_from_toml_exactly(goal):
    text = tomli_w.dumps(as_table(goal))
    assert Goal.parse(tomllib.loads(text), "goal", Path("elsewhere")) == goal


def arrays():
    random = np.random.default_rng(0)
    plane = replace(jittered((3, 2), 0.6, random), frequency_hz=1e10 / 3)
    turned = Rotation.random(6, random).as_matrix()
    coupling = Coupling(0.1 * random_complex(random, 2, 6, 6), np.array([3e9, 4e9]), "voltage")
    gains = random_complex(random, 6) * [1, 1, 0, 1, 1, 1]
    grid = directions.spherical(*np.meshgrid(range(10, 180, 20), range(0, 360, 20))).reshape(-1, 3)
    yield replace(layouts.cylinder((4, 2), 1.5), element=elements.AxialDipole())
    yield replace(plane, element=elements.CircularPatch(0.17), rotations=turned)
    yield replace(plane, element=elements.Cosine(1.3), coupling=coupling, gains=gains)
    yield replace(plane, element=elements.CollinearDipole(0.4), subarrays=[7, 7, 2, 2, 7, 0])
    yield MeasuredArray(grid, plane.response(grid), frequency_hz=1e9, gains=gains)


@pytest.mark.parametrize("array", list(arrays()))
def test_an_array_comes_back_from_its_table(array):
    table = tomllib.loads(tomli_w.dumps(array_table(array, Path())))
    back = ArraySpec.parse(table).build()
    where = getattr(array, "directions", random_directions(np.random.default_rng(1), 50))
    for part in array.components:
        expected = array.response(where, component=part)
        np.testing.assert_allclose(back.response(where, component=part), expected, atol=1e-12)
    assert back.frequency_hz == array.frequency_hz and np.array_equal(back.live, array.live)
    if array.subarrays is not None:
        ties = [np.equal.outer(one.subarrays, one.subarrays) for one in (array, back)]
        assert np.array_equal(*ties)


def test_an_array_that_would_come_back_as_another_is_not_written():
    line, plane = layouts.line(2), directions.spherical(np.arange(1, 90), 90)
    mirrored = replace(line, rotations=np.tile(np.diag([1.0, -1, 1]), (2, 1, 1)))
    for array in (mirrored, MeasuredArray(plane, line.response(plane))):
        with pytest.raises(Unwritable, match="read back as others"):
            array_table(array, Path())


def sweep(s21, **keys):
    s = np.zeros((3, 2, 2), complex)
    s[:, 1, 0] = s21
    return skrf.Network(frequency=skrf.Frequency(9, 11, 3, "GHz"), s=s, **keys)


def test_a_network_is_an_s_matrix():
    s = 0.1 * random_complex(np.random.default_rng(2), 3, 4, 4)
    network = skrf.Network(frequency=skrf.Frequency(9, 11, 3, "GHz"), s=s, z0=75)
    written = write_networks(Path(), network)
    for source in (network, written):
        assert np.array_equal(read_coupling(source).matrix(10e9), np.eye(4) - s[1])
    assert skrf.Network(str(written)).z0[0, 0] == 75


ANGLES = [-20.5, -10, 0, 30]


@pytest.mark.parametrize(
    "sweeps",
    [
        {angle: sweep(angle + 1j) for angle in ANGLES},
        [sweep(angle + 1j, name=f"cut_{angle}deg") for angle in ANGLES],
        NetworkSet([sweep(angle + 1j, params={"azimuth": angle, "run": 1}) for angle in ANGLES]),
    ],
)
def test_networks_by_angle_are_a_pattern(sweeps):
    for source in (sweeps, write_networks(Path(), sweeps)):
        pattern = read_pattern(source)
        np.testing.assert_allclose(pattern.angle_deg, pattern.field.real, atol=1e-12)
        assert sorted(pattern.field.real) == ANGLES and pattern.frequencies_hz == (9e9, 10e9, 11e9)


def test_networks_by_state_and_by_element():
    turns = np.exp(0.5j * np.arange(4))
    table = read_states([sweep(0.5 * turn) for turn in turns], channels=2)
    np.testing.assert_allclose(table.gains[1, 0, 0], turns)
    cuts = [sweep(n + 1j * a, params={"element": n, "deg": a}) for n in (1, 2) for a in ANGLES]
    for source in (cuts, write_networks(Path(), cuts)):
        array = read_element_patterns(source, frequency_hz=10e9)
        assert np.array_equal(array.patterns, np.add.outer(1j * np.array(ANGLES), [1, 2]))
    with pytest.raises(InputError, match=r"^the network: should vary one angle or one code"):
        read_states(sweep(1))
