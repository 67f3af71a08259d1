"""A network of strips and resistors between named nodes, and its simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.support.toml_tables import blame
from ...model.units import Complexes, Reals
from .board import Board, microstrip
from .circuit import Part, join

if TYPE_CHECKING:
    from skrf import Network

GROUND = "ground"
QUARTER_WAVE_DEG = 90.0


class Strip(NamedTuple):
    role: str
    start: str
    end: str
    impedance_ohm: float
    length_deg: float
    width_m: float
    length_m: float


class Resistor(NamedTuple):
    start: str
    end: str
    resistance_ohm: float


class Split(NamedTuple):
    """Where power divides: `share` of it goes to `first`, and the rest to `second`."""

    node: str
    first: str
    second: str
    share: float


@dataclass(frozen=True)
class Netlist:
    """A feed network. Its ports are the `inputs`, then the `outputs`, one for each element."""

    board: Board
    inputs: list[str]
    outputs: list[str]
    strips: list[Strip] = field(default_factory=list)
    resistors: list[Resistor] = field(default_factory=list)
    splits: list[Split] = field(default_factory=list)

    def add_strip(
        self,
        role: str,
        start: str,
        end: str,
        impedance_ohm: float | None = None,
        length_deg: float = QUARTER_WAVE_DEG,
    ) -> None:
        """A strip, by default a quarter wave at the ports' impedance."""
        impedance_ohm = float(impedance_ohm or self.board.impedance_ohm)
        with blame(f"the {role} from {start} to {end}"):
            width_m = self.board.width_m(impedance_ohm)
        length_m = self.board.guided_wavelength_m(width_m) * length_deg / 360
        self.strips.append(Strip(role, start, end, impedance_ohm, length_deg, width_m, length_m))

    def add_load(self, node: str) -> None:
        self.resistors.append(Resistor(node, GROUND, self.board.impedance_ohm))

    def add_hybrid(
        self, inlet: str, through: str, coupled: str, isolated: str, share: float = 0.5
    ) -> None:
        """A branch-line coupler: `share` of the power goes through, and the rest lags it by 90°."""
        along_ohm = self.board.impedance_ohm * share**0.5
        across_ohm = along_ohm / (1 - share) ** 0.5
        self.add_strip("hybrid's main arm", inlet, through, along_ohm)
        self.add_strip("hybrid's main arm", isolated, coupled, along_ohm)
        self.add_strip("hybrid's branch", inlet, isolated, across_ohm)
        self.add_strip("hybrid's branch", through, coupled, across_ohm)

    def simulate(self, frequencies_hz: ArrayLike | None = None) -> "Network":
        """The S-parameters, from the strips' widths and lengths alone. Junctions are ideal.

        They are at the design frequency unless others are given.
        """
        band = np.atleast_1d(self.board.frequency_hz if frequencies_hz is None else frequencies_hz)
        if band.ndim != 1 or not np.all(np.diff(band, prepend=0) > 0):
            raise InputError("frequencies should be a list of rising hertz above 0")
        ports = [*self.inputs, *self.outputs]
        network = join(list(self._parts(band.astype(float))), ports)
        network.port_names = ports
        return network

    def _parts(self, band: Reals) -> Iterator[Part]:
        from skrf import Frequency, Network

        frequency, z0 = Frequency.from_f(band, unit="Hz"), self.board.impedance_ohm
        medium = cache(lambda width_m: microstrip(self.board, width_m, band))
        for strip in self.strips:
            yield Part(medium(strip.width_m).line(strip.length_m, "m"), [strip.start, strip.end])
        for start, end, ohm in self.resistors:
            if end == GROUND:
                s, nodes = np.array([[ohm - z0]]) / (ohm + z0), [start]
            else:
                s, nodes = np.array([[ohm, 2 * z0], [2 * z0, ohm]]) / (ohm + 2 * z0), [start, end]
            yield Part(Network(frequency=frequency, s=np.tile(s, (len(band), 1, 1)), z0=z0), nodes)

    def transmission(self) -> Complexes:
        """(outputs, inputs): what each element gets from each input, at the design frequency."""
        return self.simulate().s[0, len(self.inputs) :, : len(self.inputs)]
