"""The reflector, against aperture theory and a sum over the facets of its own STL file."""

import numpy as np
import pytest
from helpers import write
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j0

from beamloop.controller import analyze, design
from beamloop.controller.inputs.spec_file import Spec
from beamloop.model import Goal, InputError, Region, evaluate
from beamloop.model.directions import from_uv
from beamloop.model.goals.goal import Coverage
from beamloop.solvers.geometry import shaped_reflector
from beamloop.solvers.geometry.dish import Dish, Surface


def oval(u, v):
    return [[u * np.cos(t), v * np.sin(t)] for t in np.arange(24) * np.pi / 12]


def covering(u, v):
    return Goal(coverage=Coverage(inside=oval(u, v)))


def read_stl(path):
    raw = path.read_bytes()
    facets = np.frombuffer(raw, [("numbers", "<f4", (4, 3)), ("spare", "<u2")], offset=84)
    assert len(facets) == int.from_bytes(raw[80:84], "little") and not raw.startswith(b"solid")
    return facets["numbers"][:, 0].astype(float), facets["numbers"][:, 1:].astype(float)


def facet_gain_dbi(corners, axis, q, directions):
    """Scalar Kirchhoff diffraction from flat facets, lit from the origin by cos^q."""
    middles = corners.mean(axis=1)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2
    distance = np.linalg.norm(middles, axis=1)
    rays = middles / distance[:, None]
    feed = np.sqrt(4 * q + 2) * (rays @ axis) ** q / distance
    slant = (directions @ areas.T - np.sum(rays * areas, axis=1)) / 2
    waves = np.exp(2j * np.pi * (directions @ middles.T - distance))
    return 20 * np.log10(np.abs(slant * waves @ feed))


@pytest.mark.filterwarnings("ignore:the feed stands in the beam")
@pytest.mark.parametrize(("diameter", "focal", "q"), [(25, 25, 11), (40, 16, 1)])
def test_a_plain_dish_has_the_textbook_gain_and_beamwidth(diameter, focal, q):
    sizes = {"diameter_wl": diameter, "focal_length_wl": focal, "offset_wl": 0}
    found = shaped_reflector(Goal(), feed_q=q, order=0, **sizes)
    rim = 2 * np.arctan(diameter / (4 * focal))

    def silver(sine):
        """Silver's (1949) efficiency integral, with the kernel of a round aperture."""

        def ring(t):
            kernel = j0(4 * np.pi * focal * np.tan(t / 2) * sine)
            return np.sqrt(4 * q + 2) * np.cos(t) ** q * np.tan(t / 2) * kernel

        return (quad(ring, 0, rim)[0] / np.tan(rim / 2)) ** 2

    gain_dbi = 10 * np.log10(silver(0) * (np.pi * diameter) ** 2)
    width_deg = 2 * np.degrees(
        np.arcsin(brentq(lambda s: silver(s) - silver(0) / 2, 0, 1 / diameter))
    )
    assert found.figures["peak_gain_dbi"] == pytest.approx(gain_dbi, abs=0.02)
    assert evaluate(found.array, found.excitation).beamwidth_deg == pytest.approx(
        width_deg, rel=0.01
    )
    assert found.figures["deviation_wl"] < 1e-8


def test_mexico_gets_31_dbi_from_the_exported_surface(tmp_path):
    result = design("reflector-mexico", out=tmp_path / "run")
    normals, corners = read_stl(result.folder / "surface.stl")
    (shore,) = Spec.load("reflector-mexico").goal.coverage.rings
    places = np.vstack([shore, (shore[1:] + shore[:-1]) / 2, shore / 2])
    centre = np.array([0, 15, 15**2 / 100 - 25])
    least_dbi = facet_gain_dbi(
        corners, centre / np.linalg.norm(centre), 11, from_uv(*places.T)
    ).min()
    assert least_dbi >= 31 > result.summary["unshaped_gain_dbi"] and result.goal_met
    assert result.summary["coverage_gain_dbi"] == pytest.approx(least_dbi, abs=0.1)

    sides = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert sides[:, 2].min() > 0 and normals[:, 2].min() > 0
    assert sides[:, 2].sum() / 2 == pytest.approx(np.pi * 12.5**2, rel=1e-3)
    x, y, z, deviation = np.loadtxt(result.folder / "surface.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(z - deviation, (x**2 + y**2) / 100 - 25, atol=1e-9)
    assert len(np.unique(corners.reshape(-1, 3), axis=0)) == len(z)
    again = analyze(result.folder, spec="reflector-mexico", save=False).summary
    assert again["directivity_dbi"] == pytest.approx(result.summary["directivity_dbi"])
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Footprint", "Gain", "Deviation"))


def test_a_frequency_gives_the_files_millimetres():
    method = 'name = "reflector"\ndiameter = "0.3 m"\nfrequency = "10 GHz"\norder = 0'
    result = design(write("dish.toml", f"[goal]\nbeam = 0\n[method]\n{method}"))
    assert np.ptp(read_stl(result.folder / "surface.stl")[1][..., 0]) == pytest.approx(
        300, abs=0.01
    )
    table = np.genfromtxt(result.folder / "surface.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["z_mm"], 29.9792458 * table["z_wl"])


def test_a_tilted_wavefront_is_traced_to_a_tilted_paraboloid():
    dish, sine = Dish(20, 18, 12, 11), 0.1
    surface = Surface(dish, np.array([[0, 0], [sine * 10, 0]]))
    points, heading = surface.mesh()[0], surface._headings(dish.centre[None])[0]
    assert heading[0] == pytest.approx(sine)
    assert np.ptp(np.linalg.norm(points, axis=1) - points @ heading) < 1e-6


def test_limits_hold_on_a_lattice_that_has_the_dishs_pattern():
    regions = [Region(inside=[[u + 0.2, v] for u, v in oval(0.03, 0.03)], level_db=-30)]
    goal = Goal(coverage=Coverage(inside=oval(0.08, 0.05), ripple_db=2), sidelobes=regions)
    found = shaped_reflector(goal, diameter_wl=20, starts=2)
    assert evaluate(found.array, found.excitation, goal).goal_met
    directions = from_uv(*np.random.default_rng(0).uniform(-0.45, 0.45, (2, 500)))
    flat = np.abs(found.array.field(found.excitation.weights, directions))
    assert np.abs(flat - np.abs(found.detail.currents.field(directions))).max() < 1e-3 * flat.max()


def test_a_gain_that_is_missed_fails_the_goal():
    found = shaped_reflector(covering(0.04, 0.03), diameter_wl=25, gain_dbi=34, starts=1)
    assert not evaluate(found.array, found.excitation).with_margins(*found.margins).goal_met


@pytest.mark.parametrize(
    ("goal", "options", "message"),
    [
        (Goal(), {"gain_dbi": 39}, "an aperture of 25 λ gives at most 37.9 dBi"),
        (covering(0.1, 0.1), {"gain_dbi": 30}, "square degrees, gives at most 26.1 dBi"),
        (covering(0.7, 0.7), {"focal_length_wl": 6, "starts": 1}, "the surface would fold"),
        (Goal(), {"diameter_wl": 2}, "from 5 to 200 λ"),
        (Goal(), {"offset_wl": -1}, "offset should be"),
        (Goal(), {"focal_length_wl": 0}, "length above 0"),
        (Goal(), {"focal_length_wl": 0.001}, "1.875e.05 λ deep.*lengthen focal_length"),
        (Goal(), {"offset_wl": 1000}, "500 λ deep.*lower offset"),
        (Goal(scan_deg=(-5, 5)), {}, "remove scan"),
        (Goal(cross_polar_level_db=-30), {}, "remove cross_polar_level"),
        (Goal(sidelobes=[Region(beyond=0.1)]), {}, "give the gain to keep"),
    ],
)
def test_bad_input_names_its_bound(goal, options, message):
    with pytest.raises(InputError, match=message):
        shaped_reflector(goal, **{"diameter_wl": 25} | options)


def test_a_wavefront_that_focuses_short_of_the_dish_would_fold():
    with pytest.raises(InputError, match="would fold: its wavefront bends with a radius"):
        Surface(Dish(20, 10, 12, 11), np.diag([0, 0, 20.0])).mesh()
