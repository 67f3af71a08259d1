"""A bench's switches, as the commands need them: what they can play, and how it is read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.loop.pulse_correction import Corrector
from ...calibration.procedures.probe_switches import MeasureLines, SwitchCapabilities
from ...drivers.protocols import Sampler
from ...drivers.sdr.receiver import USABLE, SdrSettings, check_comb
from ...drivers.switches.settings import ModulatorSettings, SwitchSettings
from ...model.arrays.base import Array
from ...model.errors import InputError, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.codes import Codes
from ...model.hardware.excitation import Excitation
from ...model.hardware.reading import Reading
from ...model.hardware.switch_table import SwitchTable
from ...model.support.toml_tables import blame
from ...model.units import Complexes
from ..bench.bench import Bench
from ..engine.session import Acquire, Session, Step
from ..inputs.spec_file import Spec
from ..storage.switch_table_csv import write_switch_tables

_MOST_HARMONICS = 32
_SCANNED_HARMONICS = 16  # a pulse's spectrum falls as 1/q: here it is 34 dB under a steady element
_SHARE_A_CLOCK = "join their clock and start lines, and set [switch] synchronized = true"


class Switchboard:
    """Nothing is contacted, so a design that is refused leaves what plays as it is."""

    def __init__(
        self, bench: Bench, spec: Spec | None = None, period_s: float | None = None
    ) -> None:
        bench.require("switch")
        self._bench, self._spec, count = bench, spec, len(bench.array)
        self._settings: SwitchSettings = bench.settings["switch"]
        self.wiring = self._settings.wiring(count)
        self.has_beamformer = "beamformer" in bench.settings
        limits, self._in_step = None, len(self.wiring.pins) == 1
        period_s = period_s or (spec.switching.period_s if spec and spec.switching else None)
        if isinstance(self._settings, ModulatorSettings):
            limits = self._settings.nominal_limits(count)
            ticks = (period_s or self._settings.period_s) * limits.clock_hz
            period_s = max(round(ticks), 1) / limits.clock_hz
            self._in_step |= self._settings.synchronized
        period_s = period_s or 1.0
        reach = 0
        if isinstance(radio := bench.settings.get("receiver"), SdrSettings):
            reach = int(
                np.clip(USABLE * radio.sample_rate_hz * period_s - 0.51, 1, _MOST_HARMONICS)
            )
        switched = tuple(n for n in range(count) if self.wiring.switched >> n & 1)
        self.capabilities = SwitchCapabilities(count, switched, limits, period_s, reach)

    def corrector(self, model: Array, design: Excitation) -> Corrector:
        """For a design that these switches can play."""
        spec, goal = self._spec, self._spec.goal if self._spec else Goal()
        if len(design) != len(model):
            raise InputError(f"{len(design)} weights do not fit the bench's {len(model)} elements")
        if not self.has_beamformer:
            design = Excitation(design.weights, design.duty * (design.weights != 0), design.start)
            self._check_feed(design.weights[(design.duty > 0) & model.live])
        self.wiring.split(sum(1 << n for n in np.flatnonzero(design.duty == 1).tolist()))
        if design.is_modulated and self.capabilities.limits is None:
            raise InputError(
                f'[switch] driver: "{self._settings.driver}" holds static states, and must not be '
                'modulated: design with the method "on-off", or use a Pico'
            )
        if design.is_modulated and not self._in_step:
            self._check_starts(design, goal)
        method = dict(spec.method) if spec and self._in_step else None
        corrector = Corrector(model, goal, design, self.capabilities, self.has_beamformer, method)
        corrector.rounded(design)  # it raises if the table does not fit
        return corrector

    def _check_feed(self, weights: Complexes) -> None:
        if not (self._settings.built_in_feed or np.allclose(weights, weights[:1], rtol=1e-3)):
            raise InputError(
                "the design needs unequal static weights, which switches cannot give: add a "
                "[beamformer], or set [switch] built_in_feed = true if the array's feed has them"
            )

    def _check_starts(self, design: Excitation, goal: Goal) -> None:
        moving = (design.duty > 0) & (design.duty < 1)
        rest = sum(1 << n for n in np.flatnonzero(~moving).tolist())
        if self.wiring.switching([rest, 2 ** len(design) - 1]) == 1:
            return
        minds = goal.harmonic or goal.objective == "sidebands" or goal.sideband_level_db is not None
        if minds or np.any(design.start[moving] % 1):
            raise InputError(
                "the design depends on pulse starts, which controllers on their own clocks cannot "
                f"keep: {_SHARE_A_CLOCK}"
            )
        note("the controllers run on their own clocks: the carrier holds, but the sidebands wander")

    def check_probing(self, goal: Goal | None = None) -> None:
        """Refuse what this bench cannot measure."""
        capabilities, receiver = self.capabilities, self._bench.settings["receiver"]
        if capabilities.limits is None and not receiver.has_phase:
            raise InputError(
                "a receiver with no phase tells switches apart only by modulating them: "
                "use a VNA or a Pico, or else apply and then measure"
            )
        if not (capabilities.reach or receiver.has_phase):
            raise InputError("switches are calibrated with a VNA or a radio: change [receiver]")
        if capabilities.limits and not self._in_step:
            raise InputError(f"the loop times one controller against another: {_SHARE_A_CLOCK}")
        if self.has_beamformer and len(capabilities.switched) < capabilities.elements:
            raise InputError("with a beamformer the loop needs a switch on every element")
        self._check_reading(goal)

    def _check_reading(self, goal: Goal | None) -> None:
        capabilities, receiver = self.capabilities, self._bench.settings["receiver"]
        if goal and abs(goal.harmonic) > capabilities.reach:
            raise InputError(
                f"[goal] harmonic: this receiver does not see harmonic {goal.harmonic}: "
                "use a Pluto that samples fast enough"
            )
        bandwidth_hz = getattr(receiver, "bandwidth_hz", 0)
        if capabilities.limits and bandwidth_hz * capabilities.period_s > 0.1:
            raise InputError(
                f"[receiver] bandwidth: the VNA would see the sidebands with the carrier: lower it "
                f"to {0.1 / capabilities.period_s:g} Hz, or shorten the period"
            )

    def harmonics(self, wanted: int, goal: Goal | None) -> tuple[int, ...]:
        """What a scan of pulses reads, with the wanted one first. `goal` is to be judged by it."""
        reach, receiver = self.capabilities.reach, self._bench.settings["receiver"]
        with blame(self._bench.path):
            self._check_reading(goal)
            if isinstance(receiver, SdrSettings):
                check_comb(
                    1 / self.capabilities.period_s, reach, receiver.sample_rate_hz, receiver.samples
                )
        if not reach:
            note("this receiver reads the carrier only: the other harmonics are not measured")
        elif reach < abs(wanted) + 2:
            note(f"the capture reaches harmonic ±{reach} only: raise [receiver] sample_rate")
        highest = min(reach, max(_SCANNED_HARMONICS, abs(wanted) + 2))
        return tuple(sorted(range(-highest, highest + 1), key=lambda q: q != wanted))

    def acquire(self, table: SwitchTable, harmonics: tuple[int, ...], still: Acquire) -> Acquire:
        """Play a table and read its harmonics; or, if it stands still, read as `still` does."""
        if len(set(table.masks)) > 1:
            return _probe(table, harmonics if self.capabilities.reach else ())

        def take(bench: Bench) -> Reading:
            bench.switch.play(table)
            return still.take(bench)

        return Acquire(f"{_probe(table, ()).label} {still.label}".strip(), take)

    def save(
        self, folder: Path, table: SwitchTable, excitation: Excitation, codes: Codes | None
    ) -> dict[str, Any]:
        """Write a beam, with each controller's table as it is sent. Gives its summary entries."""
        api.write_weights(folder / "weights.csv", excitation, self._bench.array)
        if codes:
            api.write_codes(folder / "codes.csv", codes)
        if not excitation.is_modulated:
            return {}
        shares = zip(self.wiring.pins, *map(self.wiring.split, table.masks), strict=True)
        sent = [replace(table, masks=tuple(masks), channels=len(pins)) for pins, *masks in shares]
        return write_switch_tables(folder, sent)

    def play(self, session: Session, table: SwitchTable, codes: Codes | None) -> None:
        """Set a beam, with no reading."""
        session.retrying(partial(self._bench.switch.play, table))
        if codes:
            session.retrying(partial(self._bench.beamformer.apply, codes))

    def reader(self, session: Session) -> MeasureLines:
        def measure(
            stage: str,
            steps: Sequence[tuple[float, Codes | None, SwitchTable]],
            harmonics: Sequence[int],
        ) -> Iterator[tuple[float, Complexes, float]]:
            lines = tuple(harmonics) if self.capabilities.reach else ()
            planned = [Step(angle, codes, _probe(table, lines)) for angle, codes, table in steps]
            for angle_deg, reading in session.measure(stage, planned):
                yield angle_deg, np.array(reading.series or [reading.value]), reading.noise

        return measure


def _probe(table: SwitchTable, harmonics: tuple[int, ...]) -> Acquire:
    """Its label has each segment as mask:ticks, and the harmonics of the reading's series."""
    words = ["play", *(f"{m:x}:{n}" for m, n in zip(table.masks, table.ticks, strict=True))]
    words += ["harmonics", *map(str, harmonics)] if harmonics else []
    return Acquire(" ".join(words), partial(_read, table, harmonics))


def _read(table: SwitchTable, harmonics: tuple[int, ...], bench: Bench) -> Reading:
    bench.switch.play(table)
    receiver = bench.receiver
    if not isinstance(receiver, Sampler):
        return receiver.read()
    lines = receiver.read_harmonics(1 / table.period_s, harmonics)
    carrier = lines[harmonics.index(0)]
    return Reading(carrier.value, carrier.noise, series=tuple(line.value for line in lines))
