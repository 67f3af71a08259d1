"""Whatever a release offered is still there. Never edit a snapshot to make a change pass."""

import json
from pathlib import Path

import pytest
from release.snapshot import PARTS, breaks

# These searches now size their number of starts to the array. A number that is given still holds.
CHANGED_ON_PURPOSE = {
    "beamloop.solvers.on_off: the default of starts was 8, and is None",
    "beamloop.solvers.phase_only: the default of starts was 12, and is None",
    "[method] on-off: the default of starts was 8, and is None",
    "[method] phase-only: the default of starts was 12, and is None",
}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_that_was_released_is_broken(part):
    snapshots = sorted(Path(__file__).parent.glob(f"*/{part}.json"))
    assert snapshots
    found = PARTS[part]()
    for path in snapshots:
        broken = sorted(set(breaks(json.loads(path.read_bytes()), found)) - CHANGED_ON_PURPOSE)
        assert not broken, "\n".join([f"since release {path.parent.name}:", *broken])


def test_pytest_still_takes_a_bench(pytestconfig):
    assert pytestconfig.getoption("--bench", "no such option") != "no such option"


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ("a b=1 * c=None **options", None),
        ("a=0 b=1 c=None d=2 * e=3 **keys", None),
        ("a * c=None **options", "no longer takes b"),
        ("a bee=1 * c=None **options", "no longer takes b"),
        ("a b=1 * c=None", "no longer takes **kwargs"),
        ("a d=2 b=1 * c=None **options", "b is no longer positional parameter 2"),
        ("a * b=1 c=None **options", "b is no longer positional parameter 2"),
        ("a / b=1 * c=None **options", "a can no longer be given by name"),
        ("a b * c=None **options", "b is now required"),
        ("a b=1 * c=None d **options", "the new d is required"),
        ("a b=2 * c=None **options", "the default of b was 1, and is 2"),
    ],
)
def test_a_signature_may_only_grow(now, fault):
    pinned = {"f": {"takes": ["a", "b=1", "*", "c=None", "**options"]}}
    assert list(breaks(pinned, {"f": {"takes": now.split()}})) == ([f"f: {fault}"] if fault else [])


def test_other_breaks_are_caught_and_additions_pass():
    pinned = {"x": {"has": ["a"], "demands": ["read"], "values": 1}}
    assert not list(breaks(pinned, {"x": {"has": ["a", "b"], "demands": [], "values": 1}, "y": {}}))
    assert list(breaks(pinned, {"y": pinned["x"]})) == ["x: is gone"]
    assert list(breaks(pinned, {"x": {"has": ["b"], "demands": ["tune"], "values": 2}})) == [
        "x: has lost a",
        "x: now demands tune of a subclass",
        'x: "values" was 1, and is 2',
    ]
