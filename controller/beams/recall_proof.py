"""Storing beams in a memory that cannot be read back, and proving by readings that they recall.

A beam is read as it is written to the registers, and again as it comes from the memory. It is read
whole and a few elements at a time, for the whole may have a null where the source stands.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

from ...drivers.protocols import BeamMemory, BeamReadBack, Recalled, Sampler
from ...model.errors import BeamloopError, InstrumentError, note
from ...model.hardware.codes import Codes
from ...model.units import Complexes, Mask, Reals
from ..bench.bench import Bench
from ..engine.session import Session

_BEAMS_READ = 3  # the first, the middle and the last; what goes wrong here strikes every slot alike
_MOST_GROUPS = 8  # of two elements or more, so that a receiver of power also sees their phases
_AGREEMENT = 0.1  # about 1 dB or 6°: over the drift of a few seconds, and far under another beam
_NOISE_SIGMAS = 6
_MOST_NOISE = 0.15  # of the signal; with more, a wrong beam could pass


class _Unproved(Exception):
    """Why no reading can tell. The beams are stored all the same."""


def store_and_prove(bench: Bench, session: Session, beams: Sequence[Codes]) -> dict[str, Any]:
    """Fill the slots from 0, and give the summary's entries. The beam in effect is put back."""
    memory = bench.beamformer
    assert isinstance(memory, BeamMemory)
    unstored = dict(enumerate(beams))
    try:
        with ExitStack() as stack:
            _check_provable(bench)
            with _hearing():
                stack.enter_context(bench._joined_by("receiver"))
            proved = _Proof(bench, session).run(unstored)
    except _Unproved as reason:
        proved = []
        words = f"not proved: {reason}"
        note(f"that the beams recall was {words}")
    else:
        words = f"proved by {bench.origin} readings of {len(proved)} of the {len(beams)} beams"
    for slot, codes in unstored.items():
        session.retrying(partial(memory.store, slot, codes))
    return {"recall_proved": bool(proved), "proved_beams": proved, "recall_proof": words}


def _check_provable(bench: Bench) -> None:
    if "receiver" not in bench.settings:
        raise _Unproved("the bench has no [receiver]")
    if not bench.settings["beamformer"].prove_recall:
        raise _Unproved("[beamformer] prove_recall is false")
    if not isinstance(bench.beamformer, BeamReadBack):
        raise _Unproved("this beamformer's driver could not put its beam back afterwards")


@contextmanager
def _hearing() -> Iterator[None]:
    """Storing needs no receiver, so one that fails does not stop it."""
    try:
        yield
    except BeamloopError as fault:
        raise _Unproved(fault) from None


class _Proof:
    """Nothing is moved or switched: the array is read as it stands."""

    def __init__(self, bench: Bench, session: Session) -> None:
        assert isinstance(bench.beamformer, BeamReadBack)
        self._bench, self._retrying = bench, session.retrying
        self._memory, self._apply = bench.beamformer, bench.beamformer.apply
        self._noise = 0.0

    def run(self, unstored: dict[int, Codes]) -> list[int]:
        """Take out of `unstored` what it stores. Gives the numbers of the beams that it proved."""
        in_effect = self._retrying(self._memory.beam_in_effect)
        # A beam that came from a slot can be put back only from there, so that one is filled later.
        busy_slot = in_effect.slot if isinstance(in_effect, Recalled) else None
        stored = {slot: unstored.pop(slot) for slot in list(unstored) if slot != busy_slot}
        numbers = {slot: slot + 1 for slot in stored}
        if not stored:  # the only beam is tried in the next slot
            stored, numbers = {1: unstored[0]}, {1: 1}
        for slot, codes in stored.items():
            self._retrying(partial(self._memory.store, slot, codes))
        slots = list(stored)
        chosen = np.unique(np.linspace(0, len(slots) - 1, _BEAMS_READ).round().astype(int))
        try:
            proved = self._compare({slots[n]: stored[slots[n]] for n in chosen}, numbers)
        except _Unproved:
            self._put_back(in_effect)
            raise
        self._put_back(in_effect)
        return proved

    def _compare(self, beams: dict[int, Codes], numbers: dict[int, int]) -> list[int]:
        if isinstance(radio := self._bench.receiver, Sampler):
            with _hearing():
                radio.find_source(self._scramble)
        written = {slot: self._as_written(codes) for slot, codes in beams.items()}
        # This comes between, so that a recall that did nothing would not leave the right beam.
        muted = self._read(partial(self._apply, self._bench.table.all_muted))
        proved = []
        for slot, codes in beams.items():
            allowed = self._allowed(np.abs(written[slot] - muted))
            if allowed is None:
                continue
            recalls = [partial(self._memory.recall, slot, on) for on in _groups(codes)]
            missed = np.abs(np.array([self._read(recall) for recall in recalls]) - written[slot])
            if np.any(missed > allowed):
                if np.any(np.abs(self._as_written(codes) - written[slot]) > allowed / 2):
                    raise _Unproved("the signal changes from one reading of a beam to the next")
                raise InstrumentError(
                    f"beamformer: beam {numbers[slot]} reads otherwise from the memory than as "
                    f"it was written, by {_AGREEMENT * np.max(missed / allowed):.0%} or more: "
                    "check the chips' kernel driver, and that nothing drives their LOAD pins"
                )
            proved.append(numbers[slot])
        if not proved:
            raise _Unproved("the receiver hears too little of the array as it stands")
        return proved

    def _scramble(self, seed: int) -> None:
        self._retrying(partial(self._apply, self._bench._scrambled_codes(seed)))

    def _allowed(self, signals: Reals) -> Reals | None:
        """By how much two readings of the same may differ; None if the signal is too weak."""
        usual, noise = np.median(signals), _NOISE_SIGMAS * self._noise
        if not noise < _MOST_NOISE * usual:
            return None
        return _AGREEMENT * np.maximum(signals, usual) + noise

    def _as_written(self, codes: Codes) -> Complexes:
        parts = [Codes(codes.gain, codes.phase, codes.attenuator, on) for on in _groups(codes)]
        return np.array([self._read(partial(self._apply, part)) for part in parts])

    def _read(self, set_beam: Callable[[], None]) -> complex:
        self._retrying(set_beam)
        with _hearing():
            reading = self._retrying(self._bench.receiver.read)
        self._noise = max(self._noise, reading.noise)
        return reading.value

    def _put_back(self, beam: Codes | Recalled) -> None:
        if isinstance(beam, Recalled):
            self._retrying(partial(self._memory.recall, *beam))
        else:
            self._retrying(partial(self._apply, beam))
        if not beam.on.any():
            self._bench.beamformer.make_safe()  # it was not transmitting


def _groups(codes: Codes) -> list[Mask]:
    """All of a beam's live elements, and then runs of them."""
    live = np.flatnonzero(codes.on)
    runs = np.array_split(live, int(np.clip(len(live) // 2, 1, _MOST_GROUPS)))
    return [np.isin(np.arange(len(codes.on)), group) for group in (live, *runs)]
