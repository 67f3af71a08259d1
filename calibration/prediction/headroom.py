"""Aiming under a limit, so that a prediction clears it by its own uncertainty."""

from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.verdict import Limit
from ...model.errors import InputError, collect_notes
from ...model.units import amplitude, db

_MOST_DB = 9.0  # more room would cost too much of the beam
_HEDGE_DB = 3.0  # for a lobe that no room would let a prediction judge: it is still the safer
_SPARE = 1.25  # times the uncertainty, which grows a little as the weights are tapered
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
        before_db = dict(room_db)
        for limit in doubtful:
            # A method that fell short of its aim last time must be asked for that much more.
            short_db = max(room_db.get(limit.name, 0) - limit.limit_db + (limit.value_db or 0), 0)
            if (needed_db := _room_db(limit)) <= _MOST_DB:
                room_db[limit.name] = min(needed_db + short_db, _MOST_DB)
            else:
                room_db.setdefault(limit.name, _HEDGE_DB)
        if room_db == before_db:
            break
        try:
            with collect_notes():  # remarks on a draft would be taken for remarks on the result
                state, metrics = attempt(dict(room_db))
        except InputError:  # the method cannot give that level
            break
        if _rank(metrics) <= rank:
            break
        best = state
        rank = _rank(metrics)
    return best


def _rank(metrics: Metrics) -> tuple[int, int, float]:
    """The limits that are expected to hold; those that surely do; how near the rest come."""
    expected = [one for one in metrics.limits if (one.value_db or 0) <= one.limit_db]
    lacking_db = sum(one.highest_db - one.limit_db for one in metrics.limits if _needs_room(one))
    return len(expected), sum(one.state == "met" for one in metrics.limits), -round(lacking_db, 1)


def _room_db(limit: Limit) -> float:
    """How far under the limit its value must lie, if the doubt stays as it is."""
    assert limit.value_db is not None
    if limit.limit_db >= 0:  # a ripple or a loss, whose doubt is in dB
        room_db = _SPARE * limit.over_db
        return room_db if room_db < limit.limit_db / 2 else np.inf
    doubt = amplitude(limit.highest_db) - amplitude(limit.value_db)
    return float(-db(max(1 - _SPARE * doubt / amplitude(limit.limit_db), 0)))


def _needs_room(limit: Limit) -> bool:
    if limit.value_db is None or limit.state != "not judged":
        return False
    # Errors fill a null whatever is asked of it, so there a hedge is of no use.
    is_null = limit.name.startswith("null")
    return _room_db(limit) <= _MOST_DB or (
        limit.limit_db < 0 and limit.over_db < np.inf and not is_null
    )
