"""What the loop knows of its bench at one moment, and the codes that this suggests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.analysis.goal_checks import Checks
from ...model.analysis.limits import less
from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import angle_of, cut
from ...model.errors import collect_notes
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes, StateTable
from ...model.patterns.pattern import Pattern
from ...model.peaks.peak_search import survey
from ...model.support.blas_threads import blas_threads
from ...model.units import Complexes, Reals, amplitude, db
from ...solvers.codes import CodeSearch
from ..acquisition.stops import Stops
from ..data.calibration import Calibration
from ..fitting.pattern_residuals import Trial, correct
from ..prediction.known_array import KnownArray
from .resynthesis import Resynthesis


@dataclass(frozen=True)
class BenchEstimate:
    goal: Goal
    calibration: Calibration
    resynthesis: Resynthesis
    array: Array
    """What is synthesised on. It reaches beyond the scan where the goal or the array does."""
    table: StateTable
    scanned: MeasuredArray | None = None
    """The patterns that the scan holds; None with no positioner."""
    leakage: Pattern | None = None
    noise: float = 0.0
    """The error of one reading, relative to the beam."""

    @classmethod
    def of(
        cls, goal: Goal, calibration: Calibration, resynthesis: Resynthesis, plan: Stops
    ) -> "BenchEstimate":
        """From a calibration alone, resampled finely enough to hold every peak."""
        table = StateTable(calibration.table.gains)  # no state is yet known better than the rest
        if not plan.can_scan:
            return cls(goal, calibration, resynthesis, calibration.array(resynthesis.model), table)
        reach = plan.step_deg / 4  # the positioner may have stopped a little short
        ends = calibration.angles_deg.min() - reach, calibration.angles_deg.max() + reach
        fine = np.unique(np.clip(plan.angles(plan.step_deg / 8), *ends))
        leakage = Pattern(cut(fine), calibration.leakage_at(fine), "predicted")
        scanned = array = calibration.array(resynthesis.model, fine)
        assert isinstance(scanned, MeasuredArray)
        known = KnownArray.of(resynthesis.model, calibration)
        is_stored_cut = (
            isinstance(resynthesis.model, MeasuredArray) and resynthesis.model.known_in_one_plane
        )
        if not (is_stored_cut or known.is_measured_for(goal)):
            array = known.array(goal)
        return cls(goal, calibration, resynthesis, array, table, scanned, leakage)

    def aiming(self, goal: Goal) -> "BenchEstimate":
        """The same, for a goal with lower limits."""
        return replace(self, goal=goal, resynthesis=self.resynthesis.aiming(goal))

    def after(self, trials: Sequence[Trial], near: Codes, step_deg: float) -> "BenchEstimate":
        """With the calibration corrected by all of the trials, for states near one."""
        assert self.leakage
        with blas_threads():
            found = correct(self.calibration, trials, near, self.leakage.angle_deg, step_deg)
        return replace(self, table=found.table, leakage=found.leakage, noise=found.noise)

    def bolder(self) -> "BenchEstimate":
        """The same, with little heed to how well each state is known."""
        assert self.table.sigma is not None
        return replace(self, table=replace(self.table, sigma=self.table.sigma / 5))

    def choose(self, near: Codes | None, seed: int) -> Codes:
        """Synthesise on what is known, and find the codes that serve best."""
        seen, weights = self.array, None if near is None else self.table.weights(near)
        if weights is not None and self.leakage is not None and seen is self.scanned:
            # At a given beam level the leakage is linear in the weights: it joins the patterns.
            assert isinstance(seen, MeasuredArray)
            beam = seen.response(self.goal.beam)[0]
            if not self.goal.is_aimed:
                beam = seen.sampled[np.abs(seen.sampled @ weights).argmax()]
            share = beam / (beam @ weights)
            seen = replace(seen, patterns=seen.patterns + np.outer(self.leakage.field, share))
        with collect_notes():  # remarks on a draft would be taken for remarks on the result
            ideal = self.resynthesis(
                seen, self._strict_goal() if self.goal.coverage else self.goal, weights
            )
        with blas_threads():
            return self._search().run(ideal.carrier, near, np.random.default_rng(seed))

    def _search(self) -> CodeSearch:
        like = self.resynthesis.target(self.array, self.goal)
        return CodeSearch(self.array, self._strict_goal(), self.table, self.leakage, like)

    def scores(self, candidates: Sequence[Codes]) -> Reals:
        """The expected merit of each, in dB; lower is better."""
        return self._search().score(np.array([self.table.states(c) for c in candidates]), caution=0)

    def least_gain_db(self, score_db: float) -> float:
        """The smallest gain on that merit which a scan could confirm."""
        by_noise = db(1 + self.noise / amplitude(score_db)) / 4
        is_level = self.goal.objective == "sidelobes" or self.resynthesis.target(
            self.array, self.goal
        )
        return max(float(by_noise), 0.02) if is_level else 0.02

    def peaks_deg(self, codes: Codes) -> Reals:
        """Where the sidelobes are predicted, the highest first; before them, a shape's extremes."""
        assert self.scanned
        checks, weights = Checks(self.scanned, self.goal), self.table.weights(codes)
        peaks = [checks.peaks(check, weights) for check in checks.regions]
        angles = np.concatenate([np.empty(0), *(angle_of(found.directions) for found in peaks)])
        heights = np.concatenate([np.empty(0), *(found.heights for found in peaks)])
        return np.concatenate([self._extremes_deg(weights), angles[np.argsort(-heights)]]).round(2)

    def _extremes_deg(self, weights: Complexes) -> Reals:
        """The peak that levels refer to, and the crests and troughs about a coverage's contour."""
        if self.goal.is_aimed:
            return np.empty(0)
        assert self.scanned
        directions, heights = self.scanned.directions, np.abs(self.scanned.sampled @ weights)
        found = np.arange(len(heights)) == heights.argmax()
        if area := self.goal.coverage:
            levels, is_top = heights / area.wanted(directions), self.scanned.samples.local_maxima
            turns = is_top(levels) | is_top(1 / (levels + 1e-300))
            found |= turns & area.contains(directions, self.goal.beam)
        return angle_of(directions[found])

    def _strict_goal(self) -> Goal:
        """The goal with room for the noise of the readings that will judge it."""

        def under(level_db: float | None, share: float) -> float | None:
            if level_db is None:
                return None
            level = amplitude(level_db)
            return float(db(max(share * level - self.noise, level / 2)))

        goal = self.goal
        regions = [
            r.model_copy(update={"level_db": under(r.level_db, 0.98)}) for r in goal.sidelobes
        ]
        changes = {"sidelobes": tuple(regions), "null_level_db": under(goal.null_level_db, 0.8)}
        if area := goal.coverage:
            lit = survey(self.array, area, goal.beam).directions
            fall = np.ptp(db(area.wanted(lit))) if len(lit) else 0
            room_db = 0.03 + 2 * float(db(1 + self.noise * amplitude(fall)))
            changes["coverage"] = area.model_copy(
                update={"ripple_db": less(area.ripple_db, room_db)}
            )
        return goal.model_copy(update=changes | {"max_loss_db": less(goal.max_loss_db, 0.08)})
