"""From what a user names as a beam to the codes that a bench takes."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ...calibration.data.calibration import Calibration
from ...calibration.data.npz import FILE_NAME
from ...calibration.data.switch_csv import SWITCHES
from ...calibration.fitting.wiring import elements
from ...calibration.loop.resynthesis import Resynthesis
from ...calibration.prediction.headroom import Room, leave_room
from ...calibration.prediction.known_array import KnownArray
from ...calibration.prediction.predicted_verdict import predict_codes
from ...model.analysis.figures import Metrics
from ...model.analysis.limits import with_room
from ...model.errors import InputError, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.excitation import Excitation
from ...model.peaks.lobes import Lobes
from ...model.support.blas_threads import blas_threads
from ...model.support.toml_tables import blame
from ...model.units import Mask
from ...solvers.codes import CodeSearch, choose_codes, round_codes
from ...solvers.methods import Method
from ..bench.bench import Bench
from ..bench.bench_file import array_of
from ..engine.arguments import file_of
from ..engine.calibration_identity import keep_calibration, load_calibration
from ..engine.stored_run import CODES, UNCALIBRATED, WEIGHTS, StoredRun
from ..inputs.array_shape import check_shape
from ..inputs.data_file import is_run
from ..inputs.spec_file import Spec, is_spec
from ..storage.codebook_csv import FILE_NAME as CODEBOOK
from ..storage.codebook_csv import book_of
from ..storage.run_folder import RunFolder, quoted

Beam = str | Path | Excitation | Codes
"""A run folder, a codes or weights file, a spec, or the objects themselves."""


class ResolvedBeam:
    """The codes for a beam on a bench, and the array on which they are predicted."""

    def __init__(self, beam: Beam, bench: Bench, calibration: str | Path | None) -> None:
        self._bench, self._source = bench, None
        self._given = beam, calibration
        self.stored: StoredRun | None = None
        """The run that the beam is of. Its spec's goal is not the `spec`'s, which was given."""
        wanted: Excitation | Codes | Spec
        if isinstance(beam, str | Path):
            wanted, self._source = _read(Path(beam))
            self.stored = StoredRun.beside(self._source)
            stored = self._source.with_name(FILE_NAME)
            if calibration is None and isinstance(wanted, Codes) and stored.exists():
                calibration = stored
        else:
            wanted = beam
        check_static(self._source or "the beam", _with_pulses(wanted, self.stored), bench)
        check_stored_shape(self.stored, bench)
        _check_kind(calibration)
        self.calibration = known = load_calibration(calibration, bench) if calibration else None
        if known and isinstance(wanted, Excitation) and _leans_on(wanted, known.dead):
            wanted = self._round_the_dead(wanted, known)
        self.spec = wanted if isinstance(wanted, Spec) else None
        self.goal = self.spec.goal if self.spec else None
        self.known = KnownArray.of(array_of(self.spec, bench) if self.spec else bench.array, known)
        self.array = self.known.array(self.goal)
        self.table = table = known.table if known else bench.table
        with blame(self._source or "the beam"):
            self.codes = self._codes(wanted, table)
            self.excitation = Excitation(table.weights(self.codes))
        self.predicts = bool((known or not isinstance(wanted, Codes)) and self.codes.on.any())
        """Whether there is a pattern to predict: bare codes with no calibration say nothing."""
        if self.predicts and known is None:
            note(UNCALIBRATED)

    def _round_the_dead(self, weights: Excitation, known: Calibration) -> Excitation | Spec:
        """The spec of a design's folder, from which the beam can be synthesised again."""
        dead = elements(np.flatnonzero(known.dead) + 1)
        if self._source and (spec := StoredRun(self._source.parent).spec):
            self._source = spec.path
            note(f"the design is synthesised again from its spec, without {dead}")
            return spec
        note(f"the weights count on {dead}, with no signal: apply a spec to synthesise round that")
        return weights

    def predict(self, goal: Goal | None) -> Metrics:
        metrics = predict_codes(self.known, self.codes, self.table, goal)
        return self.stored.settled(metrics, goal) if self.stored else metrics

    def predict_by_own_goal(self) -> tuple[Metrics, Goal | None]:
        """By the goal that was given, or else by that of the beam's folder where it fits."""
        if self.goal is None and self.stored and (spec := self.stored.spec):
            try:
                return self.predict(spec.goal), spec.goal
            except InputError as error:
                note(f"the run's own goal is not used: {error}")
        return self.predict(self.goal), self.goal

    def _codes(self, wanted: Excitation | Codes | Spec, table: StateTable) -> Codes:
        if isinstance(wanted, Spec):
            return synthesise(wanted.method, wanted.goal, self.known, table)
        return wanted if isinstance(wanted, Codes) else round_codes(self._corrected(wanted), table)

    def _corrected(self, excitation: Excitation) -> Excitation:
        """Weights for the model, with each channel's error towards their beam divided out."""
        model, known = self.known.model, self.calibration
        if len(excitation) != len(model):
            raise InputError(
                f"{len(excitation)} weights do not fit the bench's {len(model)} elements"
            )
        if not excitation.carrier.any():
            raise InputError("every weight is zero: there is no pattern")
        if known is None:
            return excitation
        beam = Lobes(model, excitation.carrier).direction
        real = np.where(known.dead, np.inf, known.response(model, beam))
        return Excitation(
            excitation.carrier * model.response(beam)[0] / np.where(real == 0, np.inf, real)
        )

    def save(self, folder: RunFolder, with_spec: bool = True) -> None:
        beam, calibration = self._given
        if self.spec:
            folder.keep("spec.toml" if with_spec else "beam.toml", self.spec.path, self.spec.files)
        else:
            keep_beam(folder, self._source or beam, "beam")
        keep_calibration(folder, calibration)
        if self.calibration:
            self.calibration.save(folder.path, self._bench.array)
        api.write_codes(folder.path / "codes.csv", self.codes)
        api.write_weights(folder.path / "weights.csv", self.excitation, self._bench.array)


def keep_beam(folder: RunFolder, beam: Beam, stem: str) -> None:
    """Copy a beam to the run's inputs/, as a spec or as a table."""
    if book := book_of(beam):
        folder.keep(f"{stem}-{CODEBOOK}", book / CODEBOOK)
    elif isinstance(beam, Excitation | Codes):
        folder.keep(f"{stem}.csv", file_of(beam))
    elif is_spec(path := beam_file(Path(beam))):
        spec = Spec.load(path)
        folder.keep(f"{stem}.toml", spec.path, spec.files)
    else:
        folder.keep(f"{stem}.csv", path)


def check_static(source: object, beam: Excitation | Codes | Spec, bench: Bench) -> None:
    """Refuse a time-modulated beam where the beamformer alone would be set."""
    if isinstance(beam, Codes) or not (
        beam.modulates if isinstance(beam, Spec) else beam.is_modulated
    ):
        return
    if "switch" in bench.settings:
        cure = "the chips' RAM holds no pulses: play it with apply"
    else:
        cure = f"{bench.path} has no [switch] to play pulses: use a bench with switches"
    raise InputError(
        f"{source}: is time-modulated, and a beamformer holds static weights, with every duty at "
        f"0 or 1; {cure}"
    )


def _with_pulses(
    wanted: Excitation | Codes | Spec, stored: StoredRun | None
) -> Excitation | Codes | Spec:
    """A run's codes are only a part of its beam, if its weights have pulses."""
    return _stored_weights(stored)[0] or wanted


def _stored_weights(stored: StoredRun | None) -> api.Weights | tuple[None, None]:
    with suppress(InputError):  # the codes are exact, whatever has become of the weights
        if stored and stored.weights:
            return stored.weights
    return None, None


def check_stored_shape(stored: StoredRun | None, bench: Bench) -> None:
    """Refuse a run's beam on a bench that has as many elements, in another shape."""
    placed = _stored_weights(stored)[1]
    if stored and placed and len(placed) == len(bench.array):
        check_shape(stored.folder, placed, bench.array, normals=False)


def _check_kind(calibration: str | Path | None) -> None:
    if calibration and Path(calibration, SWITCHES).is_file():
        raise InputError(
            f"{calibration}: holds a calibration of switches, which corrects only time-modulated "
            "beams: give a folder that calibrate wrote"
        )


def synthesise(method: Method, goal: Goal, known: KnownArray, table: StateTable) -> Codes:
    """The codes for a goal, aimed low enough under its limits for a prediction to judge them."""
    model, array = known.model, known.array(goal)
    if array is model:
        return choose_codes(model, goal, method(model, goal), table, seed=method.seed)
    resynthesis = Resynthesis(
        model, method(model, goal), None if method.name == "convex" else method
    )
    if (model.live & ~array.live).any() and resynthesis.follows_design and goal.sidelobes:
        resynthesis = resynthesis.anew()

    def attempt(room_db: Room) -> tuple[Codes, Metrics]:
        aim = with_room(goal, room_db)
        aimed = resynthesis.aiming(aim) if room_db else resynthesis
        with blas_threads():
            search = CodeSearch(array, aim, table, None, aimed.target(array, aim))
            weights = aimed(array, aim, None).carrier
            codes = search.run(weights, None, np.random.default_rng(method.seed))
        return codes, predict_codes(known, codes, table, goal)

    return leave_room(attempt)


def _leans_on(excitation: Excitation, dead: Mask) -> bool:
    return len(excitation) == len(dead) and bool(excitation.carrier[dead].any())


def beam_file(path: Path) -> Path:
    """In a folder, its codes or else its weights."""
    if book := book_of(path):
        raise InputError(
            f"{path}: is a codebook, of many beams: choose one with: "
            f"beamloop recall {quoted(book)} --bench BENCH --beam N, or --angle DEGREES"
        )
    if not path.is_dir():
        return path
    file = path / (CODES if (path / CODES).exists() else WEIGHTS)
    if is_run(path) and not file.exists():  # it also refuses a newer format
        raise InputError(f"{path}: this run has no {CODES} and no {WEIGHTS}, so it is no beam")
    return file


def _read(path: Path) -> tuple[Excitation | Codes | Spec, Path]:
    """What a path stands for, and the file that it came from."""
    if path.name == WEIGHTS and path.with_name(CODES).exists():
        path = path.parent  # they already hold a bench's corrections, and the codes are exact
        note(f"{path / CODES} is applied; to apply edited weights, save them elsewhere")
    path = beam_file(path)
    if is_spec(path):
        spec = Spec.load(path)
        return spec, spec.path
    return api.read_weights_or_codes(path), path
