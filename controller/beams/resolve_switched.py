"""From what a user names as a beam to the table, and any codes, that a switched bench plays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.switch_calibration import SwitchCalibration
from ...calibration.data.switch_csv import (
    SWITCHES,
    write_switch_calibration,
)
from ...calibration.loop.pulse_correction import weight_error
from ...calibration.prediction.known_array import KnownArray
from ...calibration.prediction.predicted_verdict import predict
from ...model.analysis.figures import Metrics
from ...model.errors import InputError, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.hardware.switch_table import SwitchTable
from ...model.support.toml_tables import blame
from ...solvers.codes import round_codes
from ..bench.bench import Bench
from ..bench.bench_file import array_of
from ..engine.calibration_identity import keep_calibration, load_calibration
from ..engine.stored_run import CODES, UNCALIBRATED, WEIGHTS, StoredRun
from ..inputs.spec_file import Spec, is_spec
from ..storage.run_folder import RunFolder
from .resolve import Beam, ResolvedBeam, beam_file, check_stored_shape, keep_beam
from .switching import Switchboard


@dataclass(frozen=True)
class SwitchedBeam:
    """What a user named: a spec, a design, or what a bench has played before."""

    spec: Spec | None = None
    excitation: Excitation | None = None
    source: Path | None = None
    stored: StoredRun | None = None
    """The run that the weights are of. Where there is one, the spec is that run's."""

    @classmethod
    def of(cls, beam: Beam, bench: Bench) -> "SwitchedBeam | None":
        """None where the bench has no switches, or the beam is the beamformer's alone."""
        if "switch" not in bench.settings or isinstance(beam, Codes):
            return None
        found = cls(excitation=beam) if isinstance(beam, Excitation) else cls._read(Path(beam))
        if found is None or "beamformer" not in bench.settings:
            return found
        if found.excitation:
            return found if found.excitation.is_modulated else None
        return found if found.spec and found.spec.modulates else None

    @classmethod
    def _read(cls, path: Path) -> "SwitchedBeam | None":
        path = beam_file(path)
        if is_spec(path):
            return cls(Spec.load(path))
        stored = StoredRun.beside(path)
        if stored and stored.weights:
            return cls(stored.spec, stored.weights[0], path.with_name(WEIGHTS), stored)
        excitation = api.read_weights_or_codes(path)
        return cls(None, excitation, path) if isinstance(excitation, Excitation) else None


class ResolvedSwitchedBeam:
    """The table and the codes for a beam, and the array on which they are predicted.

    Nothing is contacted. What a bench has played before holds its corrections, and is not changed.
    """

    def __init__(self, beam: SwitchedBeam, bench: Bench, calibration: str | Path | None) -> None:
        self.spec = spec = beam.spec
        self.stored = stored = beam.stored
        self.board = board = Switchboard(bench, spec, stored.period_s if stored else None)
        check_stored_shape(stored, bench)
        model = array_of(spec, bench) if spec and not stored else bench.array
        self._model = model = spec.equip(model) if spec else model
        played = stored if stored and stored.is_of_a_bench else None
        self._known = known = self._calibration(played, calibration, bench)
        self._given = beam.source or beam.excitation, None if played else calibration
        self.array = known.array(model, board.capabilities.period_s) if known else model
        self.known = KnownArray(model)
        if known:
            self.known = KnownArray.of_switches(
                model, known, board.capabilities.period_s, bench.facing_deg
            )
        self._error = weight_error(board.has_beamformer, bool(played and played.is_tuned))

        with blame(beam.source or (spec.path if spec else "the beam")):
            design = beam.excitation or (spec.method(model, spec.goal) if spec else None)
            assert design
            self._corrector = corrector = board.corrector(model, design)
            if played:
                found = *corrector.rounded(design), _codes_of(played)
            else:
                found = self._corrected(bench, calibration)
            self.table, self.excitation, self.codes = found
            if self.codes:
                bench.table.states(self.codes)
            elif board.has_beamformer:
                raise InputError("it has no codes for the beamformer: apply its design instead")

    def predict(self, goal: Goal | None) -> Metrics:
        metrics = predict(self.known, self.shown, goal, self._error * np.abs(self.shown.weights))
        return self.stored.settled(metrics, goal) if self.stored else metrics

    @property
    def shown(self) -> Excitation:
        """Switches at rest leak, and make no sidebands."""
        pulses = self.excitation
        return pulses if pulses.is_modulated else Excitation(self.array.drive(pulses))

    def _corrected(
        self, bench: Bench, calibration: str | Path | None
    ) -> tuple[SwitchTable, Excitation, Codes | None]:
        """With the switches' calibration, or the beamformer's, or none."""
        corrector, array, known = self._corrector, self.array, self._known
        excitation, codes = corrector.first(array)[0] if known else corrector.design, None
        if corrector.has_beamformer and known:
            note(
                "a calibration of switches holds no code tables, so the beamformer's codes follow "
                "its data sheet, and the sidelobes may be several dB higher: run tunes them"
            )
            nominal = known.oriented(bench.table)
            codes = round_codes(Excitation(excitation.weights), nominal)
            excitation = Excitation(nominal.weights(codes), excitation.duty, excitation.start)
        elif corrector.has_beamformer:
            codes = ResolvedBeam(Excitation(excitation.weights), bench, calibration).codes
        room_db = 0.0
        if known:
            errors = self._error * np.abs(excitation.weights)
            room_db = corrector.room_db(self.known, array, excitation, errors)
            excitation = corrector.polished(array, excitation, room_db)
        return *corrector.compiled(array, excitation, room_db), codes

    def _calibration(
        self, played: StoredRun | None, given: str | Path | None, bench: Bench
    ) -> SwitchCalibration | None:
        home = played.folder if played else given
        if played and given:
            note(f"{home} holds its corrections already, so the calibration is not used")
        if not home:
            note(UNCALIBRATED)
        elif Path(home, SWITCHES).exists() or not (played or self.board.has_beamformer):
            return load_calibration(home, bench, SwitchCalibration)
        return None

    def save(self, folder: RunFolder, with_spec: bool = True) -> dict[str, Any]:
        """Gives the table's entries in the summary."""
        beam, calibration = self._given
        if beam:
            keep_beam(folder, beam, "beam")
        if self.spec and (with_spec or not beam):
            folder.keep("spec.toml" if with_spec else "beam.toml", self.spec.path, self.spec.files)
        keep_calibration(folder, calibration)
        if self._known:
            write_switch_calibration(folder.path, self._known, self._model)
        return self.board.save(folder.path, self.table, self.excitation, self.codes)


def _codes_of(run: StoredRun) -> Codes | None:
    path = run.folder / CODES
    codes = api.read_weights_or_codes(path) if path.exists() else None
    return codes if isinstance(codes, Codes) else None
