"""The beams that a scan reads at each stop, and the goals by which they are judged."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...calibration.acquisition.electronic_scan import Steering
from ...calibration.prediction.combined_verdict import Steered
from ...drivers.sdr.receiver import SdrSettings
from ...model.analysis.limits import stated
from ...model.analysis.verdict import Limit
from ...model.arrays.model_array import ModelArray
from ...model.directions import BORESIGHT, Directions, cut
from ...model.errors import InputError
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes
from ...model.hardware.switch_table import SwitchTable
from ...model.peaks.lobes import Lobes
from ..bench.bench import Bench
from ..engine.session import Acquire, Session
from ..inputs.array_shape import check_shape
from ..inputs.spec_file import Source, Spec
from ..storage.codebook_csv import book_of, read_codebook
from ..storage.run_folder import RunFolder
from ..storage.stand_ins import name_of
from .resolve import Beam, ResolvedBeam, keep_beam
from .resolve_switched import ResolvedSwitchedBeam, SwitchedBeam
from .switching import Switchboard


@dataclass(frozen=True)
class Scanned:
    """One beam of a scan. With neither codes nor a table, it is what is applied now."""

    name: str
    codes: Codes | None = None
    goal: Goal | None = None
    """That of a spec which was given, and so is judged."""
    inherited: Goal | None = None
    """That of the folder which its pulses came from. It fails no command."""
    switches: tuple[Switchboard, SwitchTable] | None = None
    has_pulses: bool = False
    harmonics: tuple[int, ...] = (0,)
    """Those that are read, with the beam's own first."""
    unread: tuple[Limit, ...] = ()
    """What a calibration predicts of the limits that no scan shows, such as the loss."""
    steered: Steered | None = None
    """What an electronic scan of it is judged with."""

    def acquire(self, plain: Acquire) -> Acquire:
        if self.switches is None:
            return plain
        board, table = self.switches
        return board.acquire(table, self.harmonics, plain)

    def leave_applied(self, session: Session) -> None:
        if self.switches:
            board, table = self.switches
            board.play(session, table, self.codes)
        elif self.codes:
            session.apply(self.codes)


class Beams:
    """With none named there is one: what is applied now. A codebook stands for all of its own."""

    def __init__(
        self,
        named: Sequence[Beam],
        bench: Bench,
        calibration: str | Path | None,
        spec: Source | None,
    ) -> None:
        self._bench, self._judge = bench, None if spec is None else Spec.load(spec)
        if self._judge and "beamformer" in bench.roles:  # else another antenna is measured
            check_shape(self._judge.path, self._judge.array, bench.array)
        self.first: ResolvedBeam | ResolvedSwitchedBeam | None = None
        """Only this one is kept whole, for each holds a calibration."""
        self.each: list[Scanned] = []
        self._named = named
        for number, (name, beam) in enumerate(_listed(named), start=1):
            if switched := SwitchedBeam.of(beam, bench):
                resolved = ResolvedSwitchedBeam(switched, bench, calibration)
                self.each.append(self._switched(f"{number}: {name}", resolved))
            else:
                bench.require("beamformer")
                resolved = ResolvedBeam(beam, bench, calibration)
                self.each.append(self._static(f"{number}: {name}", resolved))
            self.first = self.first or resolved
        if not self.first:
            _check_present_beam(bench, calibration)
            self.each.append(Scanned("as applied", goal=self._goal(None)))

    def _goal(self, own: Spec | None) -> Goal | None:
        spec = self._judge or own
        return spec.goal if spec else None

    def _static(self, name: str, resolved: ResolvedBeam) -> Scanned:
        goal, model, steered = self._goal(resolved.spec), resolved.known.model, None
        if goal and isinstance(model, ModelArray):
            source, known = cut(self._bench.loop.source_deg), resolved.calibration
            responses = known.response(model, source) if known else model.response(source)[0]
            steered = Steered(
                model,
                self._bench.loop.source_deg,
                responses,
                resolved.excitation,
                resolved.known.are_alike,
            )
        return Scanned(name, resolved.codes, goal, unread=_unread(resolved, goal), steered=steered)

    def _switched(self, name: str, resolved: ResolvedSwitchedBeam) -> Scanned:
        goal = self._goal(None if resolved.stored else resolved.spec)
        aim = self._goal(resolved.spec)
        wanted, has_pulses = aim.harmonic if aim else 0, resolved.excitation.is_modulated
        harmonics = resolved.board.harmonics(wanted, goal) if has_pulses else (0,)
        inherited = aim if goal is None and wanted in harmonics else None
        switches = resolved.board, resolved.table
        unread = _unread(resolved, goal or inherited)
        return Scanned(
            name, resolved.codes, goal, inherited, switches, has_pulses, harmonics, unread
        )

    def __len__(self) -> int:
        return len(self.each)

    @property
    def has_pulses(self) -> bool:
        return any(beam.has_pulses for beam in self.each)

    @property
    def can_steer(self) -> bool:
        are_codes = self.first is not None and not any(beam.switches for beam in self.each)
        return are_codes and isinstance(self._bench.array, ModelArray)

    def peak(self) -> Directions:
        """Where the first beam is strong, as far as that is known before it is measured."""
        first, scanned = self.first, self.each[0]
        if isinstance(first, ResolvedSwitchedBeam):
            drive = first.array.drive(first.excitation, scanned.harmonics[0])
            return Lobes(first.array, drive).direction
        if first and first.calibration and first.predicts:
            return Lobes(first.array, first.excitation.weights).direction
        return scanned.goal.beam if scanned.goal else BORESIGHT

    def steering(self, source_deg: float, frequency_hz: float | None) -> Steering:
        model, source = self._bench.array.at(frequency_hz), cut(source_deg)
        assert isinstance(self.first, ResolvedBeam) and isinstance(model, ModelArray)
        known = self.first.calibration
        responses = known.response(model, source) if known else model.response(source)[0]
        return Steering(model, self.first.table, source, responses)

    def save(self, folder: RunFolder) -> None:
        for number, given in enumerate(self._named[1:], start=2):
            keep_beam(folder, given, f"beam-{number}")
        if self.first:
            folder.facts |= self.first.save(folder, with_spec=self._judge is None) or {}
        if self._judge:
            folder.keep("spec.toml", self._judge.path, self._judge.files)
        for number, beam in enumerate(self.each[1:], start=2):
            if beam.codes:
                api.write_codes(folder.path / f"codes-{number}.csv", beam.codes)


def _unread(resolved: ResolvedBeam | ResolvedSwitchedBeam, goal: Goal | None) -> tuple[Limit, ...]:
    """The loss and the efficiency; and of a beam with no pulses, the sidebands."""
    kinds = ("power",) if resolved.excitation.is_modulated else ("power", "sidebands")
    names = [one.name for one in stated(goal) if one.kind in kinds] if goal else []
    with suppress(InputError):  # the calibration may not reach all that the goal speaks of
        if names:
            return tuple(one for one in resolved.predict(goal).limits if one.name in names)
    return ()


def _listed(named: Sequence[Beam]) -> Iterator[tuple[str, Beam]]:
    """Each beam, with a name for it."""
    for beam in named:
        if book := book_of(beam):
            for entry in read_codebook(book):
                towards = "" if np.isnan(entry.angle_deg) else f" at {entry.angle_deg:z.4g}°"
                yield book.name + towards, entry.codes
        else:
            yield name_of(Path(beam)) if isinstance(beam, str | Path) else "beam", beam


def _check_present_beam(bench: Bench, calibration: str | Path | None) -> None:
    receiver = bench.settings["receiver"]
    if calibration is not None:
        raise InputError("a calibration is used only to set a beam: name one, or leave it out")
    if bench.is_connected:  # it keeps what it was set to
        return
    if receiver.is_virtual:
        raise InputError(f"{bench.path}: a virtual bench starts muted each time: name a beam")
    if isinstance(receiver, SdrSettings) and "beamformer" in bench.roles:
        raise InputError(f"{bench.path}: a radio changes the beam to find its source: name a beam")
