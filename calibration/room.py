"""Aiming under a limit, so that a prediction clears it by its own uncertainty."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from ..model.errors import InputError, collect_notes
from ..model.metrics import Metrics
from ..model.units import amplitude
from ..model.verdict import Limit

_MOST_DB = 9.0  # a limit that needs more room is out of a prediction's reach
_SPARE = 0.25  # of the uncertainty: later rounds move the prediction by about that much
_TRIES = 3

State = TypeVar("State")
Room = Mapping[str, float]
"""How far under each limit to aim, in dB, by the limit's name."""


def leave_room(
    attempt: Callable[[Room], tuple[State, Metrics]], measured: Collection[str] = ()
) -> State:
    """The best of a few attempts. Each synthesises with some room, and predicts its verdict.

    The `measured` limits will be judged by readings, and get none. Room is given up where it
    would cost another limit.
    """
    best, metrics = attempt({})
    rank = _rank(metrics)
    room_db: dict[str, float] = {}
    for _ in range(_TRIES):
        doubtful = [one for one in metrics.limits if one.name not in measured and _needs_room(one)]
        if not doubtful:
            break
        for limit in doubtful:
            # Where the level already lies under what was aimed at, start from the level.
            held_db = max(room_db.get(limit.name, 0), limit.limit_db - (limit.value_db or 0))
            lacking_db = limit.highest_db - limit.limit_db
            room_db[limit.name] = held_db + lacking_db + _SPARE * limit.over_db
        try:
            with collect_notes():  # remarks on a draft would be taken for remarks on the result
                state, metrics = attempt(dict(room_db))
        except InputError:  # the method cannot give that level
            break
        if _rank(metrics)[0] < rank[0]:
            break
        if _rank(metrics) > rank:
            best, rank = state, _rank(metrics)
    return best


def _rank(metrics: Metrics) -> tuple[int, int]:
    """First the limits that are expected to hold, then those that surely do."""
    expected = [one for one in metrics.limits if (one.value_db or 0) <= one.limit_db]
    return len(expected), sum(one.state == "met" for one in metrics.limits)


def _needs_room(limit: Limit) -> bool:
    """Whether it is in doubt, and a lower level would clear it if the doubt stayed as it is."""
    if limit.value_db is None or limit.state != "not judged":
        return False
    if limit.limit_db >= 0:  # a ripple or a loss
        return limit.over_db < limit.limit_db / 2
    doubt = amplitude(limit.highest_db) - amplitude(limit.value_db)
    return bool(doubt < amplitude(limit.limit_db) * (1 - amplitude(-_MOST_DB)))
