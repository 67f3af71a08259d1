"""The radial methods and multibeam coverage, judged by direct sums on grids of their own."""

import json

import numpy as np
import pytest
import shapely
from helpers import NEC, random_complex, random_directions, write
from papers.footprint_cases import RECTANGLE, horns, projected_cylinder, tiled
from peers import numpy_sum
from scipy import ndimage

from beamloop.controller import design
from beamloop.model import (
    Coverage,
    Goal,
    InputError,
    evaluate,
    layouts,
    read_element_patterns,
)
from beamloop.model.directions import from_uv
from beamloop.model.units import db
from beamloop.solvers.classical import elliott_stern
from beamloop.solvers.footprints import multibeam, orchard_woodward, taylor_composition
from beamloop.solvers.footprints.cells import Cells

pytestmark = pytest.mark.filterwarnings("ignore::beamloop.model.Note")

GRID = layouts.grid((20, 20))
KITE = [(0.0, -0.15), (0.4, -0.05), (0.35, 0.35), (-0.1, 0.2)]
HORSESHOE = [(-3, -3), (3, -3), (3, 3), (2, 3), (2, -2), (-2, -2), (-2, 3), (-3, 3)]


def covering(outline, ripple_db=1, **more):
    return Goal(coverage=Coverage(inside=outline, ripple_db=ripple_db), **more)


def ripple_and_lobes_db(array, weights, outline):
    """From each element's response on a plain grid. A lobe is a maximum outside the −6 dB blob."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, 201)] * 2)
    is_on, level_db = weights != 0, np.full(u.shape, -200.0)
    for row, (us, vs) in enumerate(zip(u, v, strict=True)):
        if (seen := np.hypot(us, vs) < 1).any():
            level_db[row, seen] = db(
                array.response(from_uv(us, vs)[seen])[:, is_on] @ weights[is_on]
            )
    level_db -= level_db.max()
    inside = shapely.intersects_xy(shapely.Polygon(outline), u, v)
    blobs = ndimage.label(level_db > -6)[0]
    is_lobe = (level_db == ndimage.maximum_filter(level_db, 7)) & (blobs != blobs[inside][0])
    return np.ptp(level_db[inside]), level_db[is_lobe].max()


def test_the_papers_rectangle_needs_no_descent():
    grid, goal = layouts.grid((17, 33)), covering(RECTANGLE)
    weights = orchard_woodward(grid, goal, dynamic_range_db=db(60), refine=False).weights
    ripple_db, lobes_db = ripple_and_lobes_db(grid, weights, RECTANGLE)
    assert ripple_db <= 1
    assert lobes_db <= -25
    assert np.count_nonzero(weights) <= 273
    assert np.ptp(db(weights[weights != 0])) <= db(60) + 1e-9


def test_an_outline_off_boresight_on_a_triangular_lattice_with_a_failed_element():
    array = layouts.triangular((20, 22), 0.55).with_gains(1.0 * (np.arange(440) != 207))
    weights = orchard_woodward(array, covering(KITE), sidelobe_db=-24).weights
    ripple_db, lobes_db = ripple_and_lobes_db(array, weights, KITE)
    assert ripple_db <= 1.001
    assert lobes_db <= -23.999


def test_a_cylinder_holds_its_lobes_in_front_and_behind():
    array, outline = (
        projected_cylinder((19, 11), 7),
        [(-0.25, -0.4), (0.25, -0.4), (0.2, 0.4), (-0.2, 0.4)],
    )
    weights = orchard_woodward(array, covering(outline, 1.2), sidelobe_db=-22).weights
    ripple_db, lobes_db = ripple_and_lobes_db(array, weights, outline)
    assert ripple_db <= 1.201
    assert lobes_db <= -21.999
    around = random_directions(np.random.default_rng(0), 10_000)
    level_db = db(array.response(around) @ weights)
    assert level_db[around[:, 2] < 0].max() - level_db.max() < -21.95


def test_a_cylinders_sum_by_columns_is_the_sum_over_its_elements():
    random = np.random.default_rng(1)
    array = projected_cylinder((9, 6), 4).with_gains(random_complex(random, 54))
    directions, weights = random_directions(random, 300), random_complex(random, 54)
    operator, matrix = array.operator(directions), array.response(directions)
    np.testing.assert_allclose(operator.forward(weights), matrix @ weights, atol=1e-10)
    field = random_complex(random, 300)
    np.testing.assert_allclose(operator.adjoint(field), matrix.conj().T @ field, atol=1e-10)


def test_taylor_beams_from_subarrays_within_a_dynamic_range():
    array, outline = tiled(28), [(-0.06, -0.05), (0.06, -0.06), (0.05, 0.06), (-0.06, 0.04)]
    found = taylor_composition(array, covering(outline, 2), sidelobe_db=-19, dynamic_range_db=20)
    weights = found.weights
    ripple_db, lobes_db = ripple_and_lobes_db(array, weights, outline)
    assert ripple_db <= 2.001
    assert lobes_db <= -18.999
    assert np.ptp(db(weights[weights != 0])) <= 20 + 1e-9
    assert not weights[np.hypot(*array.positions_wl[:, :2].T) > 11.1].any()
    tiles = weights.reshape(14, 2, 14, 2)
    np.testing.assert_allclose(tiles, np.broadcast_to(tiles[:, :1, :, :1], tiles.shape))


def test_lobes_that_miss_the_methods_level_fail_the_verdict():
    spec = f"""
        array = {{ layout = "grid", count = [10, 10], spacing = 1.2 }}
        goal.coverage = {{ inside = {json.dumps(RECTANGLE)}, ripple = 20 }}
        method = {{ name = "orchard-woodward", refine = false }}
    """
    summary = design(write("grating.toml", spec)).summary
    assert not summary["goal_met"]
    assert "lobes" in summary["shortfall"]


@pytest.mark.parametrize(
    ("method", "array", "goal", "words"),
    [
        (
            orchard_woodward,
            GRID,
            covering(np.divide(HORSESHOE, 10).tolist()),
            'star-shaped.*"shaped"',
        ),
        (
            orchard_woodward,
            GRID,
            covering([KITE, np.subtract(KITE, 0.5).tolist()]),
            'islands.*"shaped"',
        ),
        (orchard_woodward, GRID, Goal(), 'coverage.*"circular-taylor"'),
        (orchard_woodward, layouts.line(16), covering(KITE), 'on a line.*"orchard"'),
        (orchard_woodward, read_element_patterns(NEC), covering(KITE), 'measured.*"shaped"'),
        (
            taylor_composition,
            projected_cylinder((9, 9), 4),
            covering(KITE),
            'conformal.*"orchard-w',
        ),
    ],
)
def test_what_a_radial_method_cannot_take_names_one_that_can(method, array, goal, words):
    with pytest.raises(InputError, match=words):
        method(array, goal)


def test_the_papers_multibeam_goal_is_met_by_277_horns():
    result = design("multibeam")
    array, weights, summary = horns(19), result.excitation.weights, result.summary
    around = np.exp(1j * np.radians(np.arange(0, 360, 5)))

    def level_db(theta_deg):
        z = np.sin(np.radians(theta_deg)) * around
        return db(numpy_sum(array.positions_wl, weights, from_uv(z.real, z.imag)) / weights.sum())

    roll_off_db = -level_db(0.28).min() - 35 * db(np.cos(np.radians(0.28)))
    assert np.count_nonzero(weights) == 277
    assert (level_db(0.28) - level_db(0.84))[::12].min() >= 20
    assert summary["roll_off_db"] == pytest.approx(roll_off_db, abs=0.002)
    assert summary["edge_gain_dbi"] == pytest.approx(
        summary["directivity_dbi"] - roll_off_db, abs=0.003
    )
    assert summary["edge_gain_dbi"] >= 43.8
    assert len(summary["families"]) == 3


def test_no_other_roots_beat_the_cone_programme():
    array, options = layouts.grid((14, 14), 0.7), {"spacing_deg": 5.2, "nbar": 3, "ci_db": 20}
    best = multibeam(array, Goal(), family="sampled-aperture", **options)
    cells, random, allowed = best.detail.cells, np.random.default_rng(0), []
    cell = cells.points(10, 40)
    points = cells.centres[:, None] + cell
    response = array.response(from_uv(points.real, points.imag))
    power = array.power_matrix()
    for roots in random.uniform([1.2, 2], [1.6, 2.5], (150, 2)):
        weights = elliott_stern(array, Goal(), roots=roots + 0j).weights
        level_db = db(response @ weights).reshape(points.shape)
        if (level_db[0] - level_db[1:]).min() >= 20:
            allowed.append(level_db[0].min() - db(np.vdot(weights, power @ weights) ** 0.5))
    assert best.figures["edge_gain_dbi"] - 0.1 < max(allowed) < best.figures["edge_gain_dbi"] + 0.01


@pytest.mark.parametrize("colours", [3, 4, 7, 9, 12, 13])
def test_cells_leave_no_gap_and_reuse_a_colour_at_its_distance(colours):
    area, step = covering(KITE).coverage.inner, 0.04
    cells = Cells.over(area, 0.1j, step, step / 3**0.5, colours)
    u, v = np.random.default_rng(0).uniform(-0.2, 0.4, (2, 4000))
    places = (u + 1j * v)[area.covers(u, v)]
    assert np.abs(places[:, None] - cells.centres).min(axis=1).max() <= cells.radius
    assert len(set(cells.colours)) == colours
    assert np.abs(cells.offsets).min() == pytest.approx(step * colours**0.5)


def test_each_beam_of_an_area_is_written_and_holds_its_ci_all_over_its_cell():
    spec = f"""
        array = {{ layout = "triangular", count = [12, 14], spacing = 0.6, failed = [40] }}
        goal = {{ beam = [12, 30], sidelobes = [{{ beyond = 0.25, level = -22 }}] }}
        [method]
        name = "multibeam"
        area = {json.dumps(KITE)}
        spacing = 7
        colours = 7
        ci = 22
        dynamic_range = 15
    """
    result = design(write("spots.toml", spec))
    assert result.goal_met
    assert result.summary["dynamic_range_db"] < 15.001
    cells = np.genfromtxt(result.folder / "cells.csv", delimiter=",", names=True)
    table = np.genfromtxt(result.folder / "beam-weights.csv", delimiter=",", names=True)
    beams = (table["amplitude"] * np.exp(1j * np.radians(table["phase_deg"]))).reshape(
        len(cells), -1
    )
    positions, random = layouts.triangular((12, 14), 0.6).positions_wl, np.random.default_rng(0)
    spots = (
        np.sin(np.radians(7)) / 3**0.5 * random.random(500) ** 0.2 * np.exp(7j * random.random(500))
    )
    for own, cell in enumerate(cells):
        directions = from_uv(cell["u"] + spots.real, cell["v"] + spots.imag)
        others = np.flatnonzero(
            (cells["colour"] == cell["colour"]) & (np.arange(len(cells)) != own)
        )
        level_db = np.array(
            [db(numpy_sum(positions, beams[n], directions)) for n in (own, *others)]
        )
        ci_db = (level_db[0] - level_db[1:]).min(initial=np.inf)
        assert 22 <= ci_db == pytest.approx(cell["ci_db"], abs=0.7)


def test_a_ci_out_of_reach_is_reported_as_missed():
    found = multibeam(layouts.grid((8, 8)), Goal(), spacing_deg=3, ci_db=30)
    metrics = evaluate(found.array, found.excitation, Goal())
    assert "interference" in metrics.with_margins(*found.margins).shortfall()


@pytest.mark.parametrize(
    ("array", "goal", "options", "words"),
    [
        (GRID, covering(KITE), {}, "area under"),
        (GRID, Goal(), {"cell_radius_deg": 6}, "one colour overlap"),
        (GRID, Goal(band_hz=(1e9, 2e9)), {}, "remove band"),
        (GRID, Goal(scan_deg=(-5, 5)), {}, "remove scan"),
        (GRID, Goal(weight_error_db=-30), {}, "remove weight_error"),
        (GRID, Goal(beam_deg=85), {}, "outside visible space"),
        (GRID, Goal(), {"area": KITE, "spacing_deg": 0.2}, "over 500 beams"),
        (layouts.grid((8, 10)), Goal(), {"family": "kim-elliott"}, "not square.*another family"),
        (projected_cylinder((9, 9), 4), Goal(), {}, "conformal"),
    ],
)
def test_bad_multibeam_input_names_the_cause(array, goal, options, words):
    with pytest.raises(InputError, match=words):
        multibeam(array, goal, **{"spacing_deg": 5} | options)
