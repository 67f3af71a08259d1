"""A key that states no limit cannot be judged, so a method that passes it over says so."""

import pytest

from beamloop.model import Coverage, Goal, Region, layouts
from beamloop.model.errors import collect_notes
from beamloop.solvers.classical import chebyshev, woodward_lawson
from beamloop.solvers.footprints import shaped
from beamloop.solvers.geometry import ring_radii
from beamloop.solvers.modulation import pulse_shifting

LINE = layouts.line(8)


def is_noted(words, method, array, goal, **options):
    with collect_notes() as notes:
        method(array, goal, **options)
    return any(words in message for message in notes)


@pytest.mark.parametrize(
    ("method", "array", "options"),
    [
        (chebyshev, LINE, {}),
        (ring_radii, layouts.rings([0.5, 1, 1.5]), {"starts": 1}),
        (pulse_shifting, LINE, {"duties": [0.5] * 8, "starts": 1}),
    ],
)
@pytest.mark.parametrize("optimize", [None, "directivity"])
def test_directivity_that_is_asked_for_and_not_sought(method, array, options, optimize):
    goal = Goal(sidelobes=[Region(beyond=0.5, level_db=-15)], optimize=optimize)
    assert is_noted('optimize = "directivity"', method, array, goal, **options) == bool(optimize)


@pytest.mark.parametrize("method", [shaped, woodward_lawson])
@pytest.mark.parametrize(("beam_deg", "is_idle"), [(0, False), (20, False), (-30, True)])
def test_a_beam_away_from_the_coverage(method, beam_deg, is_idle):
    goal = Goal(beam_deg=beam_deg, coverage=Coverage(angle_deg=(5, 35), ripple_db=3))
    assert is_noted("does not move the coverage", method, LINE, goal) == is_idle
