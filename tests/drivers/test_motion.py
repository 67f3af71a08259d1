"""The guard alone, on the axes of a linear scanner that reports a given list of positions."""

import pytest
from helpers import Clock

from beamloop.drivers.motion import Axis, Guard, MotionFault, Sighting
from beamloop.drivers.protocols import LinkError

AXES = [Axis(name, (0, 800), tolerance=0.1, slack=2, unit=" mm") for name in "xy"]


def scanner(monkeypatch, reports, halt):
    Clock(monkeypatch, "motion")

    def sight():
        return Sighting(reports.pop(0) if len(reports) > 1 else reports[0])

    return Guard("scanner", AXES, sight, halt, timeout_s=5)


def test_axes_that_move_in_turn_have_arrived_when_both_have(monkeypatch):
    waiting = [(360, 0)] * 40  # two seconds, in which y is within its tolerance
    guard = scanner(monkeypatch, [(0, 0), (200, 0), *waiting, (360, 0.08)], pytest.fail)
    assert guard.move([360, 0.08], lambda: None) == [360, 0.08]


@pytest.mark.parametrize(
    ("way", "fault"),
    [
        ([(5, 0), (370.5, 0)], "x passed its target, and was stopped at 370.5 mm"),
        ([(8, 0), (5, 0)], "x went the wrong way"),
        ([(5, -3)], "y went the wrong way"),
    ],
)
def test_a_stop_that_fails_hides_no_fault_and_makes_none_worth_repeating(monkeypatch, way, fault):
    def halt(at_once):
        assert at_once
        raise LinkError("no answer")

    guard = scanner(monkeypatch, [(0, 0), *way], halt)
    with pytest.raises(MotionFault, match=fault) as caught:
        guard.move([10, 0], lambda: None)
    assert "may still be moving" in caught.value.__notes__[0]
