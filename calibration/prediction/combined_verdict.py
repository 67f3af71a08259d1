"""A scan and a prediction together: each answers for what the other leaves open."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.analysis import judging
from ...model.analysis.figures import Metrics, with_levels
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.analysis.verdict import Limit
from ...model.arrays.measured_array import MeasuredArray
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.units import Complexes
from .known_array import KnownArray
from .predicted_verdict import Doubts


def completed(read: Metrics, predicted: Metrics, is_measured: bool) -> Metrics:
    """What a scan read, with predictions for what it does not show.

    Unless it `is_measured` in every direction, a level is the worse of the two.
    """
    assert read.verdict
    unread = ("loss_db", "efficiency", "feed_efficiency", "sideband_db", "sideband_harmonic")
    filled = {key: getattr(predicted, key) for key in unread if getattr(read, key) is None}
    margins = {(margin.name, margin.limit_db): margin for margin in read.margins}
    for margin in predicted.margins:
        seen = margins.setdefault((margin.name, margin.limit_db), margin)
        is_an_area = not margin.name.startswith("null")
        if is_an_area and not is_measured and margin.value_db > seen.value_db:
            margins[margin.name, margin.limit_db] = margin
    metrics = replace(read, **filled)
    lobe_db = predicted.highest_lobe_db
    seen_db = read.highest_lobe_db
    if not is_measured and lobe_db is not None and (seen_db is None or lobe_db > seen_db):
        where = predicted.highest_lobe_deg
        metrics = replace(
            metrics, sidelobe_db=lobe_db, highest_lobe_db=lobe_db, highest_lobe_deg=where
        )
    metrics = with_levels(metrics, list(margins.values()))
    return metrics.judged_by(read.verdict.completed_by(predicted.limits).limits)


def settled_by(predicted: Metrics, read: Metrics) -> Metrics:
    """A prediction, with its doubts settled by an earlier scan of the same state.

    A reading outside the prediction's uncertainty is of another state, and settles nothing.
    """

    def settled(limit: Limit) -> Limit:
        alike = [
            one for one in read.limits if (one.name, one.limit_db) == (limit.name, limit.limit_db)
        ]
        if limit.state != "not judged" or limit.value_db is None or len(alike) != 1:
            return limit
        (seen,) = alike
        if seen.state == "not judged" or seen.value_db is None:
            return limit
        if not limit.value_db - limit.under_db <= seen.value_db <= limit.highest_db < np.inf:
            return limit
        return replace(
            seen, origin="predicted", directions=f"{seen.directions}, as the run read it"
        )

    return predicted.judged_by(map(settled, predicted.limits))


def checked_by(
    known: KnownArray, excitation: Excitation, read: Pattern, harmonic: int = 0
) -> KnownArray:
    """The same array, trusted no further than it predicted a scan."""
    array = known.array(None)
    inside = (
        array.samples.covers(read.directions) if isinstance(array, MeasuredArray) else slice(None)
    )
    expected = np.abs(array.field(array.drive(excitation, harmonic), read.directions[inside]))
    heights = np.abs(read.field[inside])
    misfit = heights * (expected @ heights) / (heights @ heights) - expected  # the path may drift
    # Most stops lie among the sidelobes, and a median of 0.67 σ is theirs.
    stray = judging.SIGMAS * float(np.median(np.abs(misfit))) / 0.67
    return replace(known, misfit=stray)


@dataclass(frozen=True, eq=False)
class Steered:
    """A beam for an electronic scan. `responses` are the channels' towards the fixed source."""

    model: ModelArray
    source_deg: float
    responses: Complexes
    excitation: Excitation
    are_alike: bool

    def limits(self, read: Pattern, goal: Goal, noise: float) -> list[Limit]:
        """Such a scan reads the array factor, so the elements' patterns make it a prediction."""
        model = self.model
        source = cut(self.source_deg)
        elements = model.response_norm(read.directions) / model.response_norm(source[None])
        values = read.values * elements[:, None, None]
        pattern = Pattern(read.directions, values, "predicted", read.frequencies_hz, read.harmonics)
        limits = evaluate_pattern(pattern, goal, array=model, noise=noise).limits
        if goal.band_hz:
            left = "an electronic scan holds at one frequency: turn the array to scan a band"
            return [limit.doubted(left, np.inf) for limit in limits]
        known = KnownArray(
            model,
            np.array([self.source_deg]),
            self.responses[None],
            model.live,
            are_alike=self.are_alike,
        )
        doubts = Doubts(known, known.array(goal), self.excitation, goal, 0.0)
        return [limit if limit.value_db is None else doubts.on(limit) for limit in limits]
