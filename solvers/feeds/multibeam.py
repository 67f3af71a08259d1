"""Networks with an input for each beam: the Butler matrix and the Rotman lens."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.units import Complexes, Reals
from .board import Board
from .netlist import QUARTER_WAVE_DEG, Netlist

MAX_BUTLER = 32


def butler(count: int, board: Board) -> Netlist:
    """Design a matrix of 90° hybrids and fixed delays (Butler and Lowe 1961).

    Its crossovers are ideal.

    Parameters
    ----------
    count
        N, the number of beams and of elements: 2, 4, 8, 16 or 32.
    board
        The substrate, the design frequency and the ports' impedance.

    Returns
    -------
    Netlist
        Input m, counted from 1, gives equal amplitudes and the phase step that points a line with a
        spacing of d wavelengths at u = (2m − 1 − N) / 2Nd.

    Examples
    --------
    >>> beams = butler(4, Board(frequency_hz=5e9)).transmission()
    >>> np.angle(beams[1] / beams[0], deg=True).round().tolist()
    [135.0, 45.0, -45.0, -135.0]
    """
    if count < 2 or count & (count - 1) or count > MAX_BUTLER:
        raise InputError(
            f"a Butler matrix has 2, 4, 8, 16 or {MAX_BUTLER} elements, not {count}: "
            'network = "rotman" takes any number'
        )
    inputs, outputs = ([f"{kind} {n + 1}" for n in range(count)] for kind in ("beam", "element"))
    net = Netlist(board, inputs, outputs)
    for node, output in zip(_stages(net, inputs), outputs, strict=True):
        net.add_strip("link", node, output)
    return net


def _stages(net: Netlist, beams: list[str]) -> list[str]:
    """The outputs of a matrix for these beams: two of half the size, joined as in an FFT."""
    if (size := len(beams)) == 1:
        return beams
    halves = [_stages(net, beams[parity::2]) for parity in (0, 1)]
    near, far = [], []
    for n, pair in enumerate(zip(*halves, strict=True)):
        name = f"hybrid {len(net.strips) // 6 + 1}"
        inlets = [f"{name} a", f"{name} b"]
        # From inlet a the far output lags by 90°, as the even beams need once there are four.
        for node, inlet, sign in zip(pair, inlets[:: 1 if size > 2 else -1], (-1, 1), strict=True):
            delay_deg = QUARTER_WAVE_DEG + sign * n * 180 / size
            net.add_strip("phasing line", node, inlet, length_deg=delay_deg)
        near.append(f"{name} c")
        far.append(f"{name} d")
        net.add_hybrid(inlets[0], near[-1], far[-1], inlets[1])
    return near + far


def butler_sines(count: int, spacing_wl: float) -> Reals:
    """The u of each beam of a Butler matrix, (2m − 1 − N) / 2Nd."""
    return (2 * np.arange(count) + 1 - count) / (2 * count * spacing_wl)


@dataclass(frozen=True, eq=False)
class Lens:
    """A Rotman lens.

    Places are (x, y) from the middle of the array ports, and beam ports are at negative x. Lengths
    are paths in free-space wavelengths: on a board, divide them by √εr.

    Attributes
    ----------
    elements_wl
        Where each element stands along its line, from the line's middle.
    beams_deg
        Each beam's angle from broadside.
    beam_ports_wl, array_ports_wl
        The place of each port, (beams, 2) and (elements, 2).
    lines_wl
        The path of the line from each array port to its element, less the shortest.
    """

    elements_wl: Reals
    beams_deg: Reals
    beam_ports_wl: Reals
    array_ports_wl: Reals
    lines_wl: Reals

    @property
    def paths_wl(self) -> Reals:
        """(elements, beams): the length of each ray, through the lens and the line."""
        across = np.linalg.norm(self.array_ports_wl[:, None] - self.beam_ports_wl, axis=-1)
        return across + self.lines_wl[:, None]

    @property
    def weights(self) -> Complexes:
        """(elements, beams): the phase of each ray. The ports' own patterns are left out."""
        return np.exp(-2j * np.pi * self.paths_wl)

    @property
    def phase_errors_deg(self) -> Reals:
        """(elements, beams): each ray's departure from its beam's plane wave."""
        errors_wl = np.outer(self.elements_wl, np.sin(np.radians(self.beams_deg))) - self.paths_wl
        return 360 * (errors_wl - errors_wl.mean(axis=0))


def rotman(
    elements_wl: ArrayLike,
    beams_deg: ArrayLike,
    *,
    focal_angle_deg: float = 30.0,
    focal_length_wl: float | None = None,
) -> Lens:
    """Place the ports of a Rotman lens (Rotman and Turner 1963).

    Three beams have no error: broadside, and the widest beam and its mirror. The others' ports are
    on the circle through those three foci.

    Parameters
    ----------
    elements_wl
        Where each element stands along a line.
    beams_deg
        Each beam's angle from broadside, within ±90°.
    focal_angle_deg
        The angle of the two side foci from the lens's axis, up to 60°.
    focal_length_wl
        The distance of the middle focus. By default the array ports span about one focal length.

    Returns
    -------
    Lens
        Its ports and lines, and the phases that they give.

    Raises
    ------
    InputError
        If no lens of that focal length reaches the outer elements.

    Examples
    --------
    >>> lens = rotman(np.arange(8) / 2, [-30, 0, 30])
    >>> bool(np.abs(lens.phase_errors_deg).max() < 1e-9)
    True
    """
    elements, beams = np.asarray(elements_wl, float), np.atleast_1d(np.asarray(beams_deg, float))
    if elements.ndim != 1 or not np.ptp(elements) > 0:
        raise InputError("a lens needs two or more elements along a line")
    if not (np.all(np.abs(beams) < 90) and 0 < focal_angle_deg <= 60):
        raise InputError("the beams should lie within 90°, and the focal angle between 0° and 60°")
    elements = elements - (elements.min() + elements.max()) / 2
    alpha, sines = np.radians(focal_angle_deg), np.sin(np.radians(beams))
    expansion = np.abs(sines).max() / np.sin(alpha) or 1.0
    usual_wl = expansion * np.ptp(elements)
    focal_wl = usual_wl if focal_length_wl is None else focal_length_wl
    ratio = 1 / (1 + alpha**2 / 2)  # of the side foci's distance to the middle one's
    contour = (
        _array_contour(expansion * elements / focal_wl, alpha, ratio) if focal_wl > 0 else None
    )
    if contour is None:
        raise InputError(
            f"with a focal length of {focal_wl:.3g} λ no lens reaches the outer elements: "
            f"lengthen it beyond {max(usual_wl, focal_wl):.3g} λ, or lower the focal angle"
        )
    ports, lines = contour
    # A port on the +y side is nearer to the +y elements, so its beam leans the other way.
    beam_ports = _focal_arc(-np.arcsin(sines / expansion), alpha, ratio)
    return Lens(
        elements, beams, focal_wl * beam_ports, focal_wl * ports, focal_wl * (lines - lines.min())
    )


def _array_contour(zeta: Reals, alpha: float, ratio: float) -> tuple[Reals, Reals] | None:
    """The ports and lines w, in focal lengths, at which rays from all three foci arrive in step.

    The differences of the three path conditions make x and y linear in w, and then the middle
    focus's, (x + 1)² + y² = (1 − w)², is a quadratic.
    """
    depth = 1 - ratio * np.cos(alpha)
    x0, x1 = -((zeta * np.sin(alpha)) ** 2) / (2 * depth), (ratio - 1) / depth
    y0, y1 = zeta, -zeta / ratio
    a, half_b, c = x1**2 + y1**2 - 1, x0 * x1 + y0 * y1 + x1 + 1, x0**2 + y0**2 + 2 * x0
    discriminant = half_b**2 - a * c
    if discriminant.min() < 0 or half_b.min() <= 0:
        return None
    w = -c / (half_b + np.sqrt(discriminant))
    ports = np.column_stack([x0 + x1 * w, y0 + y1 * w])
    folds = np.any(np.diff(ports[np.argsort(zeta), 1]) <= 0)
    return None if folds else (ports, w)


def _focal_arc(angles: Reals, alpha: float, ratio: float) -> Reals:
    """Where rays from the origin at these angles meet the circle through the three foci."""
    centre = (1 - ratio**2) / (2 * (1 - ratio * np.cos(alpha)))
    reach = centre * np.cos(angles) + np.sqrt((1 - centre) ** 2 - (centre * np.sin(angles)) ** 2)
    return reach[:, None] * np.column_stack([-np.cos(angles), np.sin(angles)])
