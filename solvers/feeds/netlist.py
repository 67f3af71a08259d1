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
    """A feed network of strips and resistors between named nodes.

    Parameters
    ----------
    board
        The substrate, the design frequency and the ports' impedance.
    inputs, outputs
        The nodes that are its ports, in that order. There is an output for each element.
    strips
        Each line, with its nodes, impedance, width and length.
    resistors
        Each load and isolation resistor.
    splits
        Where power divides, and in what shares.
    """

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
        """Add a microstrip line.

        Parameters
        ----------
        role
            What it is for, such as "transformer".
        start, end
            The nodes that it joins.
        impedance_ohm
            By default it is the ports' impedance.
        length_deg
            Its electrical length, at the design frequency.

        Raises
        ------
        InputError
            If the board has no strip of that impedance.
        """
        impedance_ohm = float(impedance_ohm or self.board.impedance_ohm)
        with blame(f"the {role} from {start} to {end}"):
            width_m = self.board.width_m(impedance_ohm)
        length_m = self.board.guided_wavelength_m(width_m) * length_deg / 360
        self.strips.append(Strip(role, start, end, impedance_ohm, length_deg, width_m, length_m))

    def add_load(self, node: str) -> None:
        """End a node in a resistor to ground, of the ports' impedance."""
        self.resistors.append(Resistor(node, GROUND, self.board.impedance_ohm))

    def add_hybrid(
        self, inlet: str, through: str, coupled: str, isolated: str, share: float = 0.5
    ) -> None:
        """Add a branch-line coupler.

        Parameters
        ----------
        inlet, through, coupled, isolated
            The nodes at its four ports. `coupled` lags `through` by 90°.
        share
            The part of the power that goes through. The rest is coupled.
        """
        along_ohm = self.board.impedance_ohm * share**0.5
        across_ohm = along_ohm / (1 - share) ** 0.5
        self.add_strip("hybrid's main arm", inlet, through, along_ohm)
        self.add_strip("hybrid's main arm", isolated, coupled, along_ohm)
        self.add_strip("hybrid's branch", inlet, isolated, across_ohm)
        self.add_strip("hybrid's branch", through, coupled, across_ohm)

    def simulate(self, frequencies_hz: ArrayLike | None = None) -> "Network":
        """Compute the S-parameters, from the strips' widths and lengths. Junctions are ideal.

        Parameters
        ----------
        frequencies_hz
            In rising order. By default it is the design frequency alone.

        Returns
        -------
        skrf.Network
            Its ports are the inputs, and then the outputs.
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
