"""What can be claimed of a goal: each of its limits is met, missed or not judged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..patterns.pattern import Origin
from .goal_checks import TOLERANCE_DB

State = Literal["met", "missed", "not judged"]
Span = tuple[float, float]

READING_DB = 0.5
"""What readings need not rule out: a range is seldom better than this at the sidelobes' level."""
_MOST_NAMED = 4  # limits in one sentence


@dataclass(frozen=True)
class Limit:
    """One limit of a goal over the directions and frequencies that one source of evidence covers.

    The true value lies between `value_db - under_db` and `value_db + over_db`. Either may be
    infinite. With no value nothing is known. `left` says what is in doubt and how to judge it.
    """

    name: str
    limit_db: float
    value_db: float | None = None
    origin: Origin | None = None
    directions: str = ""
    frequencies_hz: Span | None = None
    scan_deg: Span | None = None
    under_db: float = 0.0
    over_db: float = 0.0
    left: str = ""
    is_sampled: bool = False
    """Whether the value is that of samples, which are granted `READING_DB`."""

    @property
    def state(self) -> State:
        if self.value_db is None:
            return "not judged"
        margin_db = self.limit_db - self.value_db + TOLERANCE_DB
        granted_db = READING_DB if self.is_sampled else 0.0
        if margin_db >= 0:
            return "met" if margin_db + granted_db >= self.over_db else "not judged"
        return "missed" if granted_db - margin_db > self.under_db else "not judged"

    @property
    def highest_db(self) -> float:
        return np.inf if self.value_db is None else self.value_db + self.over_db

    def doubted(self, left: str, under_db: float = 0.0, over_db: float = np.inf) -> "Limit":
        """With a further doubt. The larger one gives the reason."""
        is_larger = over_db + under_db > self.over_db + self.under_db or not self.left
        return replace(
            self,
            under_db=self.under_db + under_db,
            over_db=self.over_db + over_db,
            left=left if is_larger else self.left,
        )

    def summary(self) -> dict[str, Any]:
        """As plain values, in which a doubt with no bound is None."""
        is_known = self.value_db is not None
        doubts_db = (self.under_db, self.over_db)
        return {
            "name": self.name,
            "state": self.state,
            "value_db": self.value_db,
            "limit_db": self.limit_db,
            "uncertainty_db": [float(d) if is_known and d < np.inf else None for d in doubts_db],
            "origin": self.origin,
            "directions": self.directions,
            "frequencies_hz": self.frequencies_hz and list(self.frequencies_hz),
            "scan_deg": self.scan_deg and list(self.scan_deg),
            "left": self.left if self.state == "not judged" else None,
        }


@dataclass(frozen=True)
class Verdict:
    """A limit that was seen only in part has two entries: that part, and the rest."""

    limits: tuple[Limit, ...] = ()

    def having(self, state: State) -> list[Limit]:
        return [limit for limit in self.limits if limit.state == state]

    @property
    def goal_met(self) -> bool:
        """Whether every stated limit was judged and holds."""
        return len(self.having("met")) == len(self.limits)

    @property
    def headline(self) -> str:
        if not self.limits:
            return "Done"
        if missed := self.having("missed"):
            is_predicted = all(limit.origin == "predicted" for limit in missed)
            return "Goal predicted to be missed" if is_predicted else "Goal missed"
        return "Goal met" if self.goal_met else "Goal partly judged"

    @property
    def shortfall(self) -> str | None:
        """The worst miss and what was not judged, in words; None if the goal is met."""
        words = []
        if missed := self.having("missed"):
            worst = max(missed, key=lambda limit: (limit.value_db or 0) - limit.limit_db)
            assert worst.value_db is not None
            words.append(
                f"the goal is {'predicted to be ' if worst.origin == 'predicted' else ''}missed "
                f"by {worst.value_db - worst.limit_db:.2f} dB: {worst.name} at "
                f"{worst.value_db:.2f} dB against a limit of {worst.limit_db:g} dB"
            )
        elif not self.goal_met:
            words.append("the goal is partly judged")
        by_reason: dict[str, dict[str, None]] = {}
        for limit in self.having("not judged"):
            excess_db = (limit.value_db or -np.inf) - limit.limit_db
            is_likely = limit.origin == "predicted" and excess_db > READING_DB
            hint = f", which is predicted to be missed by {excess_db:.1f} dB" if is_likely else ""
            by_reason.setdefault(limit.left, {})[limit.name + hint] = None
        for left, names in by_reason.items():
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            words.append(f"not judged: {', '.join(list(names)[:_MOST_NAMED])}{more} ({left})")
        return "; ".join(words) or None

    def completed_by(self, others: Iterable[Limit]) -> "Verdict":
        """With the entries that have no value taken from other evidence, where it has them."""
        known = [other for other in others if other.value_db is not None]
        limits: list[Limit] = []
        for limit in self.limits:
            alike = [o for o in known if (o.name, o.limit_db) == (limit.name, limit.limit_db)]
            if limit.value_db is not None or not alike:
                limits.append(limit)
            else:
                limits += [replace(o, directions=limit.directions or o.directions) for o in alike]
        return Verdict(tuple(limits))

    def summary(self) -> dict[str, Any]:
        return {
            "verdict": self.headline,
            "limits": [limit.summary() for limit in self.limits],
            "shortfall": self.shortfall,
        }


def describe_hz(span_hz: Span | list[float] | None) -> str:
    """In words.

    >>> describe_hz((9e9, 11e9)), describe_hz((10.3e9, 10.3e9))
    ('9 to 11 GHz', '10.3 GHz')
    """
    ends = dict.fromkeys(f"{end / 1e9:.6g}" for end in span_hz or ())
    return " to ".join(ends) + " GHz" if ends else ""
