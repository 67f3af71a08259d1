"""The refusal of a wrong object in the place of an array or a goal."""

from ..arrays.base import Array
from ..goals.goal import Goal
from ..support.paths import wrong_type


def check_array(array: object) -> None:
    if not isinstance(array, Array):
        raise wrong_type(array, "array", "an Array, as `layouts` makes and a Spec or a Bench has")


def check_goal(goal: object, is_optional: bool = False) -> None:
    if not (isinstance(goal, Goal) or (is_optional and goal is None)):
        raise wrong_type(goal, "goal", "a Goal, as `Spec.load(...).goal` is")
