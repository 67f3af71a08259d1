"""The closed loop: calibrate, design, choose codes, measure and correct."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.limits import stated, with_room
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import cut, in_cut
from ...model.errors import InputError, note
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.units import Reals
from ...solvers.codes import round_codes
from ..acquisition.electronic_scan import TURNS, Steering, blend
from ..acquisition.quick_states import power_turns
from ..acquisition.receiver_kind import Reception
from ..acquisition.settings import LoopSettings
from ..acquisition.states import NEIGHBOURS, neighbours
from ..acquisition.steps import Measure, ReadingCounter
from ..acquisition.stops import Stops, check_reach, fill, named_angles
from ..data.calibration import Calibration
from ..fitting.pattern_residuals import Trial
from ..fitting.wiring import note_faults
from ..prediction.headroom import Room, leave_room
from ..prediction.known_array import KnownArray
from ..prediction.predicted_verdict import predict_codes
from ..procedures import drift_check
from ..procedures.drift_check import DriftCheck
from ..procedures.full import Calibrator
from ..procedures.quick import calibrate_channels
from .estimate import BenchEstimate
from .resynthesis import Resynthesis, Solver

_MAX_ROUNDS = 12
_ROUND, _FINAL = 2.0, 0.55  # the steps of those scans, relative to the calibration's
_NO_POSITIONER = "there is no positioner to measure a pattern with"
_NO_PHASE = "rounds of correction need a phase reference"


@dataclass
class LoopState:
    """What the loop has so far. It is filled in as the loop runs, so it outlives a fault."""

    calibration: Calibration | None = None
    uncalibrated: Pattern | None = None
    trials: list[Trial] = field(default_factory=list)
    best: Codes | None = None
    excitation: Excitation | None = None
    """The weights that `best` applies, as far as they are known."""
    final: Pattern | None = None
    """A fresh scan of `best`; None with no positioner."""
    electronic: Pattern | None = None
    """With a radio and no positioner, `best` steered past the source."""
    drift: DriftCheck | None = None
    """Of a stored calibration."""
    faults: dict[str, list[int]] = field(default_factory=dict)
    stopped: str = ""
    noise: float = 0.0
    """The standard error of one reading of `final`."""


class Loop:
    """One run of the loop. Building it checks the goal and the budget, and measures nothing.

    `model` and `table` are nominal, and `ideal` is the design on the model. With no limits there
    is no positioner: the channels are calibrated at one angle, and no pattern is measured.
    `solve` is the method that made it, if not the default for the goal. A stored `calibration` is
    tested for drift, and takes the place of a new one.
    """

    def __init__(
        self,
        model: Array,
        table: StateTable,
        goal: Goal,
        ideal: Excitation,
        limits_deg: tuple[float, float] | None,
        settings: LoopSettings | None = None,
        *,
        solve: Solver | None = None,
        seed: int = 0,
        reception: Reception | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        settings = settings or LoopSettings()
        _check_goal(goal, limits_deg)
        self._model, self._nominal, self._goal = model, table, goal
        self._resynthesis, self._seed = Resynthesis(model, ideal, solve), seed
        self._plan = plan = Stops.of(model, limits_deg, settings, goal)
        self._uncalibrated = round_codes(ideal, table)
        self.state = LoopState()
        self._reception = reception = reception or Reception()
        self._calibrator = Calibrator(model, table, plan, reception)
        self._stored = calibration if calibration and _serves(calibration, plan) else None
        self._corrects = plan.can_scan and reception.has_phase
        least, spare, self._final_cost = self._calibrator.cost, 0, 0
        if self._stored:
            least = drift_check.SWEEPS + len(power_turns(len(table)))  # should it need renewing
        if not self._corrects:
            least += self._calibrator.refining_cost
        if plan.can_scan:  # a scan also stops at the peaks, of which some fall between its steps
            self._final_cost = len(plan.check_angles(_FINAL)) + len(model) // 2
            least += self._final_cost
            spare = len(NEIGHBOURS) * 2 * len(model) + 3 * len(plan.check_angles(_ROUND))
        elif not reception.has_phase:
            spare = len(TURNS) * len(self._steered_deg)
        self.budget = settings.max_sweeps or max(100 * len(model), least + spare)
        if self.budget < least:
            raise InputError(
                f"[loop] max_sweeps: calibrating and checking takes {least} sweeps: "
                "allow that many, or widen the step"
            )

    def run(self, measure: Measure, bench: dict[str, Any] | None = None) -> LoopState:
        """Run to the end. The caller applies `state.best`. `bench` goes into the calibration."""
        state, plan, sweeps = self.state, self._plan, ReadingCounter(measure)
        self._bench = bench or {}
        self._calibrate(sweeps)
        known = self._fit()
        state.faults = note_faults(known.calibration, self._model)
        if state.faults["dead"] and self._resynthesis.follows_design and self._goal.sidelobes:
            self._resynthesis = self._resynthesis.anew()
            known = replace(known, resynthesis=self._resynthesis)
        known, best = self._with_room(known)
        self._keep(known, best)
        # In the cut, the elements of a column look alike, so rounds cannot tell their codes apart.
        spare = self.budget - sweeps.count - self._final_cost
        has_columns = not self._model.is_cut and spare >= 2 * self._calibrator.refining_cost
        if has_columns or not self._corrects:
            known, best = self._refine(sweeps, known, best)
        if self._corrects:
            state.stopped, known, best = self._correct(sweeps, known, best)
        else:
            state.stopped = _NO_PHASE if plan.can_scan else _NO_POSITIONER
        if plan.can_scan:
            angles = plan.check_angles(_FINAL, known.peaks_deg(best))
            if len(angles) > self.budget - sweeps.count:
                angles = plan.check_angles(_FINAL)
            final = _scan(sweeps, "final pattern", angles, [best])[0]
            state.final = self._as_heard(final.pattern)
            state.noise = float(np.median(final.noise))
        elif not self._reception.has_phase:
            state.electronic = self._steer(sweeps, known.calibration, best)
        return state

    def _with_room(self, known: BenchEstimate) -> tuple[BenchEstimate, Codes]:
        """The first codes, aimed low enough that a prediction can judge what no scan will."""
        goal, table = self._goal, known.calibration.table
        array = KnownArray.of(self._model, known.calibration)
        measured = [limit.name for limit in stated(goal) if array.has_seen(limit, goal)]

        def first_codes(aimed: BenchEstimate) -> Codes:
            # The first choice fixes the beam's level and phase, which the leakage is relative to.
            return self._choose(aimed, near=self._choose(aimed, near=None))

        def attempt(room_db: Room) -> tuple[tuple[BenchEstimate, Codes], Metrics]:
            aimed = known.aiming(with_room(goal, room_db)) if room_db else known
            codes = first_codes(aimed)
            return (aimed, codes), predict_codes(array, codes, table, goal)

        if len(measured) == len(stated(goal)):
            return known, first_codes(known)
        return leave_room(attempt, measured)

    def _refine(
        self, sweeps: ReadingCounter, known: BenchEstimate, best: Codes
    ) -> tuple[BenchEstimate, Codes]:
        """Read each channel alone at the codes round `best`, and choose again among them."""
        self._calibrator.refine(sweeps, best)
        fitted = self._fit()
        known = replace(
            fitted, goal=known.goal, resynthesis=known.resynthesis, table=fitted.calibration.table
        )
        return known, self._keep(known, self._choose(known, near=best))

    def _calibrate(self, sweeps: ReadingCounter) -> None:
        """Take all the readings, or test the stored calibration and renew it if it is stale."""
        plan, stored = self._plan, self._stored
        if stored is None:
            extras = [self._uncalibrated] * plan.can_scan
            read = self._calibrator.measure(sweeps, thorough=False, extras=extras)
            if plan.can_scan:
                before = Pattern(cut(read.angles_deg[:, 0]), read.values[:, 0])
                self.state.uncalibrated = self._as_heard(before)
            return
        setup = (self._model, self._nominal)
        found = drift_check.check_drift(sweeps, stored, *setup, self._reception, plan.anchor_deg)
        self.state.drift = found
        if found.holds:
            self._bench = stored.bench
        else:
            note(f"the channels had drifted by {found.channels_deg:.1f}° rms, so they are renewed")
            quick = calibrate_channels(
                sweeps, *setup, angle_deg=plan.anchor_deg, reception=self._reception
            )
            stored = drift_check.renewed(stored, quick, self._model)
        self._calibrator.adopt(stored)

    def _as_heard(self, pattern: Pattern) -> Pattern:
        has_phase = self._reception.has_phase
        return pattern if has_phase else Pattern(pattern.directions, np.abs(pattern.field))

    @property
    def _steered_deg(self) -> Reals:
        """The angles of an electronic scan: none, unless the cut holds the goal."""
        model, goal = self._model, self._goal
        if not (isinstance(model, ModelArray) and in_cut(np.vstack([goal.beam, goal.nulls])).all()):
            return np.empty(0)
        named = [angle for angle in named_angles(goal) if abs(angle) <= 90]
        return fill([*named, -90, 90], min(2, 8 / max(model.extent_wl[0], 1)))

    def _steer(
        self, sweeps: ReadingCounter, calibration: Calibration, beam: Codes
    ) -> Pattern | None:
        """Steer the beam past the source, if the budget allows."""
        angles, source_deg = self._steered_deg, self._plan.anchor_deg
        if not 0 < len(TURNS) * len(angles) <= self.budget - sweeps.count:
            return None
        assert isinstance(self._model, ModelArray)
        source = cut(source_deg)
        responses = calibration.response(self._model, source)
        steering = Steering(self._model, calibration.table, source, responses)
        steps = [
            (source_deg, one) for toward in cut(angles) for one in steering.codes(beam, toward)
        ]
        read, size = [reading for _, reading in sweeps("electronic scan", steps)], len(TURNS)
        levels = [abs(blend(read[n : n + size], False).value) for n in range(0, len(read), size)]
        return Pattern(cut(angles), np.array(levels) / steering.scale(beam))

    def _fit(self) -> BenchEstimate:
        self.state.calibration = replace(self._calibrator.fit(), bench=self._bench)
        return BenchEstimate.of(self._goal, self.state.calibration, self._resynthesis, self._plan)

    def _choose(self, known: BenchEstimate, near: Codes | None) -> Codes:
        return known.choose(near, self._seed + len(self.state.trials))

    def _keep(self, known: BenchEstimate, codes: Codes) -> Codes:
        self.state.best, self.state.excitation = codes, Excitation(known.table.weights(codes))
        return codes

    def _correct(
        self, sweeps: ReadingCounter, known: BenchEstimate, best: Codes
    ) -> tuple[str, BenchEstimate, Codes]:
        """Measure and correct round by round. Returns why it stopped, and the best state."""
        plan, rounds, seen = self._plan, self.state.trials, []
        # The first round reads the neighbouring codes too. With all channels on, at the angles
        # that matter, that tells as much as reading each alone once for every channel.
        states = neighbours(known.table, best)
        angles = plan.critical_angles(known.peaks_deg(best), len(self._model))
        while sweeps.count + len(angles) * len(states) + self._final_cost <= self.budget:
            trials = _scan(sweeps, f"round {len(rounds) + 1}", angles, states)
            seen += trials
            rounds.append(trials[0])
            known = known.after(seen, states[0], plan.step_deg)
            # Rounds are compared through the corrected model, which has averaged their noise.
            tried = [trial.codes for trial in rounds]
            best = self._keep(known, tried[known.scores(tried).argmin()])
            if len(rounds) == _MAX_ROUNDS:
                return f"{_MAX_ROUNDS} rounds are done", known, best
            if best != states[0]:
                known = known.after(seen, best, plan.step_deg)
            # If no safe step is left, a bolder one is worth a round: the best state is kept anyway.
            for outlook in (known, known.bolder()):
                codes = self._choose(outlook, near=best)
                held, promised = known.scores([best, codes])
                if codes not in tried and held - promised >= known.least_gain_db(held):
                    break
            else:
                return "another round would gain less than the noise", known, best
            states, angles = [codes], plan.check_angles(_ROUND, known.peaks_deg(codes))
        return "the budget of sweeps is used up", known, best


def _serves(calibration: Calibration, plan: Stops) -> bool:
    """Whether it has the element patterns that the plan would measure."""
    low, high = np.ptp(plan.stops_deg) * np.array([0.01, -0.01]) + plan.stops_deg[[0, -1]]
    angles_deg = calibration.angles_deg
    if plan.can_scan and not angles_deg.min() <= low < high <= angles_deg.max():
        note("the calibration has no element patterns over this range, so it is measured anew")
        return False
    return True


def _scan(
    sweeps: ReadingCounter, stage: str, angles_deg: Reals, states: list[Codes]
) -> list[Trial]:
    read = sweeps.scan(stage, angles_deg, states)
    columns = zip(states, read.angles_deg.T, read.values.T, read.noise.T, strict=True)
    return [
        Trial(codes, Pattern(cut(angles), values), noise, scan=sweeps.count)
        for codes, angles, values, noise in columns
    ]


def _check_goal(goal: Goal, limits_deg: tuple[float, float] | None) -> None:
    """The loop promises only what its bench can measure."""
    unmeasured = {"band": goal.band_hz, "scan": goal.scan_deg}
    for key, value in (unmeasured | {"weight_error": goal.weight_error_db}).items():
        if value is not None:
            raise InputError(
                f"[goal] {key}: the loop measures one beam at one frequency: "
                "remove it, or use design and then apply"
            )
    if limits_deg is not None and limits_deg[0] < limits_deg[1]:
        check_reach(goal, limits_deg)
