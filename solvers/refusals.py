"""What methods refuse before they start, and the keys of a goal that they say they pass over."""

import numpy as np
from pydantic import ConfigDict

from ..model.analysis.arguments import check_array, check_goal
from ..model.analysis.goal_checks import Checks
from ..model.arrays.base import Array
from ..model.arrays.model_array import ModelArray
from ..model.directions import describe
from ..model.errors import InputError, note
from ..model.goals.goal import Goal

MAX_DENSE = 5000
"""The most elements, and the most real unknowns, that the dense methods take."""

CHECKED = ConfigDict(arbitrary_types_allowed=True, defer_build=True)
"""How a method's options are checked when it is called from Python."""


def check_size(array: Array, most: int) -> None:
    if len(array) > most:
        raise InputError(f"{len(array):,} elements are beyond this method's limit of {most:,}")


def check_problem(array: Array, goal: Goal, most: int = MAX_DENSE) -> None:
    check_array(array)
    check_goal(goal)
    check_size(array, most)
    if goal.coverage is not None:
        raise InputError('this method cannot hold a coverage region: use the method "shaped"')
    if goal.difference:
        raise InputError('this method cannot form a difference pattern: use the method "shaped"')
    check_static(goal)


def check_static(goal: Goal) -> None:
    if goal.harmonic:
        raise InputError('static weights have no harmonics: use the method "harmonic-beam"')
    if goal.objective == "sidebands":
        raise InputError('static weights have no sidebands: use the method "time-modulation"')


def check_coverage(goal: Goal) -> None:
    """A coverage has no null on its axis, and stays where it is as a beam scans."""
    for key, value in (("difference", goal.difference), ("scan", goal.scan_deg)):
        if goal.coverage is not None and value:
            raise InputError(f"a coverage cannot go with {key}: remove one of them")


def note_idle_beam(goal: Goal) -> None:
    """Say so where a beam was given to aim a coverage, which it does not move."""
    area = goal.coverage
    if area is None or goal.beam[2] == 1 or area.contains(goal.beam, goal.beam):
        return
    if all(each.beyond is None for each in (area, *goal.sidelobes)):
        note(
            f"the beam at {describe(goal.beam_deg)} does not move the coverage: "
            "remove beam, and give the coverage where it should lie"
        )


def note_directivity_unsought(goal: Goal) -> None:
    """For a method with another aim. Unless it is asked for, directivity is only the default."""
    if goal.optimize == "directivity":
        note('this method passes over optimize = "directivity": "convex" and "shaped" seek it')


def check_shape(checks: Checks) -> None:
    """Refuse a goal that contradicts itself, or that no weights can give."""
    goal, area = checks.goal, checks.goal.coverage
    check_static(goal)
    if area is None:
        return
    check_coverage(goal)
    note_idle_beam(goal)
    for bearing, null in zip(goal.nulls_deg, goal.nulls, strict=True):
        if area.contains(null, goal.beam):
            raise InputError(f"the null at {describe(bearing)} is inside the coverage: move it")
    lit = checks.coverage[0].survey.directions
    for region in goal.sidelobes:
        if region.contains(lit, goal.beam).any():
            raise InputError(
                f"the sidelobe region {region} touches the coverage: leave a gap for the field to "
                'fall in, as with { outside = "coverage", margin = 0.1 }'
            )
    reach = checks.array.response_norm(lit[:: len(lit) // 500 + 1])
    if reach.min() <= 1e-9 * reach.max():
        raise InputError("no element radiates towards a part of the coverage: make it smaller")


def movable(array: Array) -> ModelArray:
    """The array, if its elements can be moved about the xy plane and still be what they are."""
    if not isinstance(array, ModelArray) or array.coupling is not None:
        raise InputError(
            "measured patterns and coupling hold only where the elements stand now: "
            "give a layout and an element model, with no coupling"
        )
    if not array.is_flat or array.rotations is not None:
        raise InputError("this method places elements in the xy plane, with no orientation")
    if array.gains is not None or array.subarrays is not None:
        raise InputError("this method places every element anew: remove failed, off and subarrays")
    return array


def check_lengths(**lengths_wl: float | None) -> None:
    for key, length_wl in lengths_wl.items():
        if length_wl is not None and not 0 < length_wl < np.inf:
            raise InputError(f"{key} should be a length above 0, not {length_wl:g}")
