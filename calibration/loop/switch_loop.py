"""The closed loop of a switched array: calibrate, correct, compile, play and measure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.goal_checks import TOLERANCE_DB, Checks
from ...model.analysis.limits import stated
from ...model.analysis.pattern_metrics import evaluate_pattern
from ...model.analysis.sidebands import Sidebands
from ...model.arrays.base import Array
from ...model.directions import angle_of, cut, in_cut
from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable
from ...model.patterns.pattern import Pattern
from ...model.peaks.peak_search import Peaks
from ...model.units import Integers, Reals, amplitude
from ..acquisition.settings import LoopSettings
from ..acquisition.stops import Stops, check_reach
from ..data.switch_calibration import SwitchCalibration
from ..prediction.known_array import KnownArray
from ..procedures.probe_switches import MeasureLines, SwitchProber
from ..procedures.switches import calibrate_switches, turned
from .codes_through_switches import TUNING_STATES, tune_codes
from .pulse_correction import ROOM_DB, Corrector, weight_error

_MAX_ROUNDS = 3
_SCAN = 0.75  # the step of a round's scan, relative to the calibration's
_SIDEBAND_PEAKS = 12


@dataclass(frozen=True, eq=False)
class Round:
    table: SwitchTable
    excitation: Excitation
    """The beamformer's weights as they were measured, and the pulses of the table."""
    predicted: Metrics
    pattern: Pattern | None = None
    """None with no positioner."""
    read: Metrics | None = None
    noise: float = 0.0
    """The standard error of one reading."""

    @property
    def margin_db(self) -> float:
        return (self.read or self.predicted).margin_db or 0.0


@dataclass
class SwitchState:
    """What the loop has so far. It is filled in as the loop runs, so it outlives a fault."""

    calibration: SwitchCalibration | None = None
    array: Array | None = None
    known: KnownArray | None = None
    codes: Codes | None = None
    relief: float = 0.0
    """The share of the pulses' taper, in dB, that the beamformer has taken over."""
    rounds: list[Round] = field(default_factory=list)
    stopped: str = ""
    room_db: float = ROOM_DB
    """How far inside the goal's levels the last round aimed."""

    @property
    def best(self) -> Round:
        return max(self.rounds, key=lambda trial: trial.margin_db)


class SwitchLoop:
    """One run of the loop. Building it checks the goal, the design and the budget.

    `table` is the beamformer's nominal one, if there is a beamformer.
    """

    def __init__(
        self,
        corrector: Corrector,
        table: StateTable | None,
        limits_deg: tuple[float, float] | None,
        settings: LoopSettings,
    ) -> None:
        self._corrector, self._capabilities, self._table = corrector, corrector.capabilities, table
        self._model, self._goal = corrector.model, corrector.goal
        self._plan = Stops.of(self._model, limits_deg, settings, self._goal)
        if limits_deg and self._plan.can_scan:
            check_reach(self._goal, limits_deg)
            if self._goal.band_hz:
                raise InputError(
                    "[goal] band: the loop scans at one frequency: remove it, or use design and "
                    "then apply"
                )
        self._prober, self._budget, self._sweeps = (
            SwitchProber.of(self._capabilities),
            settings.max_sweeps,
            0,
        )
        self._check_budget()
        self.state = SwitchState()

    def _check_budget(self) -> None:
        count, plan = len(self._model), self._plan
        states = len(plan.stops_deg) + (1 + count + TUNING_STATES if self._table else 0)
        most = self._prober.timing_cost + states * len(self._prober.tables) + self._scan_cost
        if self._budget and self._budget < most:
            raise InputError(
                f"[loop] max_sweeps: calibrating and checking takes up to {most} sweeps: "
                "allow that many, or widen the step"
            )

    @property
    def _scan_cost(self) -> int:
        if not self._plan.can_scan:
            return 0
        return len(self._plan.check_angles(_SCAN)) + 2 * len(self._model) + _SIDEBAND_PEAKS

    def run(self, measure: MeasureLines) -> SwitchState:
        """Run to the end. The caller applies `state.codes` and plays `state.best.table`."""

        def counted(stage: str, steps: Sequence, harmonics: Sequence[int]) -> Iterable:
            self._sweeps += len(steps)
            return measure(stage, steps, harmonics)

        state, prober, plan = self.state, self._prober, self._plan
        full = turned(self._table, 0) if self._table else None
        prober.find_delays(counted, (plan.anchor_deg, full))
        self._check_budget()  # slow switches need more captures
        state.calibration = known = calibrate_switches(
            counted, prober, self._model, self._table, plan
        )
        state.array = array = known.array(self._model, self._capabilities.period_s)
        start, state.relief = self._corrector.first(array)
        if self._table:
            table, score = known.oriented(self._table), self._corrector.scorer(array, start)
            state.codes, weights = tune_codes(
                counted, prober, table, plan.anchor_deg, start.weights, score
            )
            start = Excitation(weights, start.duty, start.start)
        state.known = KnownArray.of_switches(
            self._model, known, self._capabilities.period_s, plan.anchor_deg
        )
        errors = weight_error(self._table is not None) * np.abs(start.weights)
        state.room_db = self._corrector.room_db(state.known, array, start, errors, self._measured)
        state.stopped = self._correct(counted, array, start)
        return state

    @property
    def _measured(self) -> list[str]:
        """The limits that a scan will judge, or that no room would help."""
        known, goal = self.state.known, self._goal
        assert known
        unread = () if self._capabilities.reach else ("sidebands",)
        seen = [one for one in stated(goal) if known.has_seen(one, goal) or one.kind == "power"]
        return [one.name for one in seen if one.kind not in unread]

    def _correct(self, measure: MeasureLines, array: Array, start: Excitation) -> str:
        """Where a scan misses a level that was predicted to hold, aim that much lower."""
        state, rounds = self.state, self.state.rounds
        while True:
            polished = self._corrector.polished(array, start, state.room_db)
            table, excitation = self._corrector.compiled(array, polished, state.room_db)
            trial = Round(table, excitation, self._corrector.predict(array, excitation))
            if not self._plan.can_scan:
                rounds.append(trial)
                return "there is no positioner to measure a pattern with"
            if any(trial.table == before.table for before in rounds):
                return "no other table would do better"
            rounds.append(trial := self._scanned(measure, array, trial))
            assert trial.read
            if trial.margin_db >= -TOLERANCE_DB:
                return "the scan met the limits that it shows"
            if (trial.predicted.margin_db or 0) < -TOLERANCE_DB:
                return "the goal is out of the calibrated array's reach"
            if len(rounds) == _MAX_ROUNDS:
                return f"{_MAX_ROUNDS} rounds are done"
            if self._budget and self._sweeps + self._scan_cost > self._budget:
                return "the budget of sweeps is used up"
            start = trial.excitation
            state.room_db += ROOM_DB - trial.margin_db

    def _scanned(self, measure: MeasureLines, array: Array, trial: Round) -> Round:
        harmonics = self._harmonics(array, trial.excitation)
        angles = self._plan.check_angles(_SCAN, self._peaks_deg(array, trial.excitation, harmonics))
        if len(self.state.rounds) % 2:  # the positioner is at the far end
            angles = angles[::-1]
        steps = [(angle, self.state.codes, trial.table) for angle in angles.tolist()]
        stage = f"round {len(self.state.rounds) + 1}"
        reached, lines, noise = map(
            np.array, zip(*measure(stage, steps, harmonics.tolist()), strict=True)
        )
        order = np.argsort(reached, kind="stable")
        values = (
            np.abs(lines) if self._capabilities.reach else lines
        )  # a radio's phases mean nothing
        pattern = Pattern(cut(reached[order]), values[order], harmonics=harmonics.tolist())
        read = evaluate_pattern(pattern, self._goal)
        return replace(trial, pattern=pattern, read=read, noise=float(np.median(noise)))

    def _harmonics(self, array: Array, excitation: Excitation) -> Integers:
        """As far as any is predicted within 6 dB of the highest sideband; the wanted one first."""
        wanted, reach = self._goal.harmonic, self._capabilities.reach
        if not (reach and excitation.is_modulated):
            return np.zeros(1, int)
        others = np.setdiff1d(np.arange(-reach, reach + 1), wanted)
        peaks = Sidebands(array).sampled(array.drive(excitation, others))
        highest = max(np.abs(others[peaks > amplitude(-6) * peaks.max()]).max(), abs(wanted), 2)
        return np.append(wanted, others[np.abs(others) <= highest])

    def _peaks_deg(self, array: Array, excitation: Excitation, harmonics: Integers) -> Reals:
        """Where the sidelobes and the highest sidebands are predicted."""
        wanted, *others = array.drive(excitation, harmonics).T
        checks, everywhere = Checks(array, self._goal), Sidebands(array).survey
        lobes = [checks.peaks(check, wanted) for check in checks.regions]
        lobes.append(everywhere.peaks(wanted, 0))
        sidebands = [everywhere.peaks(drive, 0) for drive in others]
        return np.concatenate(
            [_highest(lobes, 2 * len(array)), _highest(sidebands, _SIDEBAND_PEAKS)]
        )


def _highest(found: list[Peaks], most: int) -> Reals:
    directions = np.concatenate([np.empty((0, 3)), *(peaks.directions for peaks in found)])
    heights = np.concatenate([np.empty(0), *(peaks.heights for peaks in found)])
    directions = directions[np.argsort(-heights)]
    return angle_of(directions[in_cut(directions)][:most]).round(2)
