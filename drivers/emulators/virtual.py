"""The virtual bench in process: the driver "virtual", which needs no address or native library."""

from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...model.hardware.reading import Reading
from ...model.units import Complexes, Mask
from ..adar1000_law import BEAM_SLOTS, Mode, check_slot, nominal_table
from ..axes import GimbalSettings
from ..protocols import EMULATED, BeamformerSettings, Setup
from ..sdr.phaser import PhaserRadioSettings
from ..sdr.receiver import SdrSettings, ToneReceiver
from ..vna.settings import SweepSettings, average
from .physics import VirtualSettings
from .radio import VirtualRadio
from .scene import Source
from .truth import Truth

SETTINGS, _MODE, _TRUTH = "virtual settings", "virtual mode", "virtual truth"
_ETCHED = "virtual etched"
"""Keys of `Setup.shared`."""


def truth_of(setup: Setup) -> Truth:
    """The one physics that a bench's virtual drivers share."""
    if _TRUTH not in setup.shared:
        settings = setup.shared.get(SETTINGS) or VirtualSettings()
        setup.shared[_TRUTH] = Truth(
            setup.array, setup.shared.get(_MODE), settings, _ETCHED in setup.shared
        )
    return setup.shared[_TRUTH]


class Scene:
    """The virtual bench's sources, for a person to move. A lone one gets a silent interferer."""

    def __init__(self, setup: Setup) -> None:
        self._truth = truth_of(setup)
        if len(self._truth.sources) == 1:
            self._truth.sources.append(Source(angle_deg=-35, level_db=10, on=False))

    def sources(self) -> list[dict[str, float]]:
        now_s = self._truth.time_s
        return [
            {"angle_deg": one.angle_at(now_s), "on": one.is_on_at(now_s), "level_db": one.level_db}
            for one in self._truth.sources
        ]

    def move(self, index: int, angle_deg: float | None = None, on: bool | None = None) -> None:
        sources = self._truth.sources
        if not 0 <= index < len(sources):
            raise InputError(f"the sources run from 0 to {len(sources) - 1}, and not to {index}")
        still = {"angle_deg": angle_deg, "speed_deg_per_s": 0.0, "path": ()}
        changes = {} if angle_deg is None else still
        changes |= {} if on is None else {"on": on, "start_s": 0.0, "silent_s": ()}
        sources[index] = sources[index].model_copy(update=changes)


class Beamformer(BeamformerSettings):
    beam_slots = BEAM_SLOTS

    mode: Mode = "rx"

    def check(self, setup: Setup) -> None:
        setup.shared[_MODE] = self.mode
        truth_of(setup)

    def nominal_table(self, channels: int) -> StateTable:
        return nominal_table(channels, self.mode)

    def connect(self, setup: Setup) -> "_Chips":
        return _Chips("ADAR1000", setup, self)


class Receiver(SweepSettings):
    def connect(self, setup: Setup) -> "_Analyser":
        return _Analyser("VNA", setup, self)


class Pluto(SdrSettings):
    def connect(self, setup: Setup) -> ToneReceiver:
        return ToneReceiver(VirtualRadio(truth_of(setup), self), self, setup)


class Phaser(PhaserRadioSettings):
    def check(self, setup: Setup) -> None:
        super().check(setup)
        setup.shared[_ETCHED] = True

    def connect(self, setup: Setup) -> ToneReceiver:
        return ToneReceiver(VirtualRadio(truth_of(setup), self), self, setup)


class Positioner(GimbalSettings):
    def connect(self, setup: Setup) -> "_Turntable":
        return _Turntable("turntable", setup, self)


_S = TypeVar("_S")


class _Instrument(Generic[_S]):
    def __init__(self, name: str, setup: Setup, settings: _S) -> None:
        self._truth = truth_of(setup)
        self._settings = settings
        self.identity = f"virtual {name} ({EMULATED}, seed {self._truth.settings.seed})"

    def make_safe(self) -> None:
        """Nothing radiates or moves."""

    def close(self) -> None:
        """Nothing is open."""


class _Chips(_Instrument[Beamformer]):
    def apply(self, codes: Codes) -> None:
        self._truth.table.states(codes)
        self._truth.codes = codes

    @cached_property
    def _memory(self) -> dict[int, Codes]:
        return {}

    def store(self, slot: int, codes: Codes) -> None:
        self._truth.table.states(codes)
        check_slot(slot)
        self._memory[slot] = codes

    def recall(self, slot: int, on: Mask) -> None:
        check_slot(slot)
        held = self._memory.get(slot) or Codes(np.zeros(len(on)), 0, 1)
        self.apply(Codes(held.gain, held.phase, held.attenuator, on))

    def beam_in_effect(self) -> Codes:
        return self._truth.codes

    def temperatures_c(self) -> list[float]:
        return [float(self._truth.settings.temperature_c)]


class _Analyser(_Instrument[Receiver]):
    def read(self) -> Reading:
        s = self._settings
        return average(self._truth.sweep(s.points, s.bandwidth_hz, s.power_dbm, s.averages))

    def sweep(self, start_hz: float, stop_hz: float, points: int) -> Complexes:
        s, frequencies_hz = self._settings, np.linspace(start_hz, stop_hz, points)
        return self._truth.sweep(
            points, s.bandwidth_hz, s.power_dbm, s.averages, frequencies_hz=frequencies_hz
        )


class _Turntable(_Instrument[Positioner]):
    def move_to(self, angle_deg: float) -> float:
        return self.point_at(angle_deg, 0)[0]

    def point_at(self, angle_deg: float, elevation_deg: float) -> tuple[float, float]:
        self._settings.check_direction(angle_deg, elevation_deg)
        self._truth.angle_deg, self._truth.elevation_deg = angle_deg, elevation_deg
        return angle_deg, elevation_deg
