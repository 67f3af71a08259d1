"""A bench whose instruments are all fakes."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from ..controller.bench.bench import Bench
from ..controller.bench.bench_file import ROLES
from ..controller.inputs.spec_file import Source
from ..drivers.switches.settings import ModulatorSettings
from ..model.directions import from_az_el
from ..model.units import Complexes
from .fakes import FakeBeamformer, FakePositioner, FakeReceiver, FakeSwitch


class FakeBench(Bench):
    """Any bench, with a fake in each role, so that none of its addresses is used.

    The receiver reads the carrier of the ideal array, with no error and no noise.

    Parameters
    ----------
    source
        A `Bench`, a bench file, or the name of a shipped one.

    Attributes
    ----------
    fakes
        The instruments by role, before and after the `with` block too.

    Examples
    --------
    >>> from beamloop.model import Codes
    >>> with FakeBench("bench-vna") as bench:
    ...     bench.beamformer.apply(Codes(gain=[127] * 8, phase=0))
    ...     round(abs(bench.receiver.read().value), 6)
    8.0
    """

    _opens_its_file = False

    def __init__(self, source: Source | Bench = "bench-virtual") -> None:
        super().__init__(source)
        self.fakes: dict[str, Any] = {r: self._fake(r) for r in ROLES if r in self.settings}

    def _fake(self, role: str) -> object:
        settings = self.settings[role]
        count = len(self.array)
        if role == "beamformer":
            return FakeBeamformer(self.table)
        if role == "receiver":
            return FakeReceiver(self._field)
        if role == "positioner":
            return FakePositioner(settings.limits_deg, self.elevation_limits_deg)
        modulates = isinstance(settings, ModulatorSettings)
        return FakeSwitch(count, settings.nominal_limits(count) if modulates else None)

    def _field(self, frequency_hz: float | None) -> complex:
        weights: Complexes = np.ones(len(self.array))
        direction = from_az_el(self.loop.source_deg, 0)
        if beamformer := self.fakes.get("beamformer"):
            weights = weights * beamformer.weights
        if switch := self.fakes.get("switch"):
            weights = weights * switch.duty
        if positioner := self.fakes.get("positioner"):
            direction = from_az_el(positioner.angle_deg, positioner.elevation_deg)
        return complex(self.array.response(direction, frequency_hz)[0] @ weights)

    def _connect_all(self, stack: ExitStack) -> None:
        self._open = dict(self.fakes)
        self.identities |= {role: fake.identity for role, fake in self.fakes.items()}
        stack.push(self._shut_down)

    def _reconnect(self, role: str, locks: ExitStack) -> Any:
        return self.fakes[role]
