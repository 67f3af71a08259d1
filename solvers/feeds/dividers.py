"""Corporate and series networks that deliver given weights to matched elements."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import InputError
from ...model.hardware.excitation import Excitation
from ...model.support.toml_tables import unknown
from ...model.units import Complexes, Integers, Reals, db
from .board import Board
from .netlist import Netlist, Resistor, Split

Divider = Literal["tee", "wilkinson", "hybrid"]
MAX_OUTPUTS = 128

OFF = 1e-6  # an amplitude under this share of the largest is no weight at all
_SHORTEST_DEG = 20.0
_TRIMS, _TRIMMED = 12, 1e-7
_ROOM = 0.999  # keeps a chosen impedance off the very limits of the board

_Build = Callable[[Netlist, Reals, Integers], Reals]
"""Adds what carries these amplitudes to the live elements' taps.

It gives the degrees of line that each element needs, besides those that set its phase.
"""
_Delays = tuple[float, float]
"""The degrees of line from a divider's inlet to each of its outlets."""


def corporate(
    weights: Excitation | ArrayLike, board: Board, *, divider: Divider = "tee"
) -> Netlist:
    """Design a tree of two-way dividers, with a line to each element that sets its phase.

    Parameters
    ----------
    weights
        The complex weight of each of up to 128 elements. Of an `Excitation`, the static ones.
    board
        The substrate, the design frequency and the ports' impedance.
    divider
        A "tee" is a junction with quarter-wave transformers, and takes the most unequal splits. A
        "wilkinson" or a 90° "hybrid" also isolates the elements from each other, with a resistor.

    Returns
    -------
    Netlist
        One input, and an output for each element. It is trimmed to make up for its losses.

    Raises
    ------
    InputError
        If a split needs a strip that the board cannot have.

    Examples
    --------
    >>> found = corporate([1, 2j], Board(frequency_hz=5e9)).transmission()[:, 0]
    >>> complex(np.round(found[1] / found[0], 4) + 0)
    2j
    """
    if divider not in _DIVIDERS:
        raise InputError(unknown("divider", divider, _DIVIDERS))

    def branch(net: Netlist, amplitudes: Reals, elements: Integers) -> Reals:
        """The degrees of line on the way to each element."""
        if len(elements) == 1:
            return np.zeros(1)
        left, right = np.array_split(elements, 2)
        first, second = (float(np.sum(amplitudes[half] ** 2)) for half in (left, right))
        split = Split(_feeding(elements), _feeding(left), _feeding(right), first / (first + second))
        try:
            left_deg, right_deg = _DIVIDERS[divider](net, split)
        except InputError as error:
            other = "" if divider == "tee" else 'divider = "tee", which takes wider splits, or '
            raise InputError(
                f"{split.node} is {abs(db(first / second)) / 2:.1f} dB, and so {error}; "
                f"or use {other}weights of less dynamic range"
            ) from None
        net.splits.append(split)
        return np.append(
            left_deg + branch(net, amplitudes, left), right_deg + branch(net, amplitudes, right)
        )

    def build(net: Netlist, amplitudes: Reals, elements: Integers) -> Reals:
        paths_deg = branch(net, amplitudes, elements)
        return paths_deg.max() - paths_deg  # equal paths hold the phases over a band

    return _trimmed(build, weights, board)


def _tee(net: Netlist, split: Split) -> _Delays:
    shares = np.array([split.share, 1 - split.share])
    _matched_taps(net, split.node, [f"{split.node} tee"] * 2, [split.first, split.second], shares)
    return 270, 270


def _wilkinson(net: Netlist, split: Split) -> _Delays:
    """It works at an impedance under the ports', if its weaker arm would be too narrow to make."""
    z0, junction = net.board.impedance_ohm, f"{split.node} tee"
    ks = np.sqrt([split.share / (1 - split.share), (1 - split.share) / split.share])
    arms = np.sqrt((1 + ks**2) / ks**3)
    z = min(z0, _usable_ohm(net.board)[1] / arms.max())
    net.add_strip("transformer", split.node, junction, (z0 * z) ** 0.5)
    for outlet, arm, k in zip((split.first, split.second), arms, ks, strict=True):
        net.add_strip("Wilkinson arm", junction, f"{outlet} arm", z * arm)
        net.add_strip("transformer", f"{outlet} arm", outlet, (z0 * z / k) ** 0.5)
    net.resistors.append(Resistor(f"{split.first} arm", f"{split.second} arm", z * ks.sum()))
    return 270, 270


def _hybrid(net: Netlist, split: Split) -> _Delays:
    inlet, isolated = f"{split.node} hybrid", f"{split.node} load"
    net.add_strip("link", split.node, inlet)
    net.add_load(isolated)
    if split.share > 0.45:  # not 0.5, round which trimming would swap an even split's sides
        net.add_hybrid(inlet, split.first, split.second, isolated, split.share)
        return 180, 270
    net.add_hybrid(inlet, split.second, split.first, isolated, 1 - split.share)
    return 270, 180


_DIVIDERS = {"tee": _tee, "wilkinson": _wilkinson, "hybrid": _hybrid}


def series(weights: Excitation | ArrayLike, board: Board, *, pitch_wl: float = 0.5) -> Netlist:
    """Design a resonant line, fed from one end, with a tap and a phasing line to each element.

    The taps are whole half waves apart along it. So they share one voltage, and the impedance of
    each one's transformers sets its element's amplitude.

    Parameters
    ----------
    weights
        The complex weight of each of up to 128 elements. Of an `Excitation`, the static ones.
    board
        The substrate, the design frequency and the ports' impedance.
    pitch_wl
        The elements' spacing, in free-space wavelengths. The taps are no nearer than that.

    Returns
    -------
    Netlist
        One input, and an output for each element. It is trimmed to make up for its losses.

    Raises
    ------
    InputError
        If a split needs a strip that the board cannot have.
    """
    if not pitch_wl > 0:
        raise InputError(f"the pitch should be above 0, not {pitch_wl:g}")

    def build(net: Netlist, amplitudes: Reals, elements: Integers) -> Reals:
        if len(elements) == 1:
            return np.zeros(1)
        nodes, taps = [f"junction {n + 1}" for n in elements], [_feeding([n]) for n in elements]
        shares = amplitudes[elements] ** 2 / np.sum(amplitudes[elements] ** 2)
        try:
            load_ohm = _matched_taps(net, _feeding(elements), nodes, taps, shares)
        except InputError as error:
            raise InputError(
                f"the weakest element has {db(shares.min()) / 2:.0f} dB of the power, and so "
                f'{error}; or use network = "corporate", which divides in smaller steps'
            ) from None
        onward = np.cumsum(shares[::-1])[::-1]
        for n, gap in enumerate(np.diff(elements)):
            # A line of the impedance that it feeds has no standing wave, and so the least loss.
            ohm = np.clip(load_ohm / onward[n + 1], _usable_ohm(board)[0], board.impedance_ohm)
            half_wave_m = board.guided_wavelength_m(board.width_m(ohm)) / 2
            half_waves = np.ceil(gap * pitch_wl * board.wavelength_m / half_wave_m)
            net.add_strip("main line", nodes[n], nodes[n + 1], ohm, 180 * half_waves)
            net.splits.append(Split(nodes[n], taps[n], nodes[n + 1], float(shares[n] / onward[n])))
        return np.zeros(len(elements))

    return _trimmed(build, weights, board)


def _matched_taps(
    net: Netlist, inlet: str, nodes: list[str], outlets: list[str], shares: Reals
) -> float:
    """Transformers Z/√share from nodes of one voltage, and one of Z that matches them all.

    Z is the ports' impedance, unless the weakest tap would be too narrow to make. Then Z falls,
    and the tap's second quarter wave, otherwise plain line, takes the other half of the step.
    It gives the resistance that the taps present together.
    """
    z0, (lowest_ohm, highest_ohm) = net.board.impedance_ohm, _usable_ohm(net.board)
    too_high = z0 / shares.min() ** 0.5 / highest_ohm
    z = min(z0, max(z0 / too_high**0.5, lowest_ohm))
    net.add_strip("transformer", inlet, nodes[0], z)
    for node, outlet, share in zip(nodes, outlets, shares, strict=True):
        second_ohm = min(z0, max(z0 * highest_ohm * share**0.5 / z, lowest_ohm))
        net.add_strip("transformer", node, f"{outlet} step", z / share**0.5 * second_ohm / z0)
        net.add_strip("transformer", f"{outlet} step", outlet, second_ohm)
    return z**2 / z0


def _usable_ohm(board: Board) -> tuple[float, float]:
    lowest_ohm, highest_ohm = board.impedance_range_ohm
    return lowest_ohm / _ROOM, highest_ohm * _ROOM


def static_weights(weights: Excitation | ArrayLike) -> Complexes:
    """What a feed delivers, with the largest at 1: any switches come after it."""
    excitation = Excitation.of(weights)
    if not (static := excitation.weights * (excitation.duty > 0)).any():
        raise InputError("every weight is zero: there is nothing to feed")
    return static / np.abs(static).max()


def _trimmed(build: _Build, weights: Excitation | ArrayLike, board: Board) -> Netlist:
    """Build and simulate, and correct the splits and phasing lines until losses are made up."""
    wanted = static_weights(weights)
    live = np.flatnonzero(np.abs(wanted) > OFF)
    if len(wanted) > MAX_OUTPUTS:
        raise InputError(
            f"{len(wanted):,} elements are beyond a feed's limit of {MAX_OUTPUTS}: "
            "give each row a feed, and feed the rows with one more"
        )
    amplitudes, delays_deg = np.abs(wanted), np.full(len(live), _SHORTEST_DEG)
    assemble, tried = partial(_assemble, build, board, live), []
    for _ in range(_TRIMS):
        net = assemble(amplitudes, delays_deg)
        errors = relative_errors(net.transmission()[live, 0], wanted[live])
        tried.append((np.abs(errors - 1).max(), net))
        if tried[-1][0] < _TRIMMED:
            break
        amplitudes[live] /= np.abs(errors)
        delays_deg = _shortest(delays_deg + np.angle(errors, deg=True))
    return min(tried, key=lambda pair: pair[0])[1]


def _assemble(
    build: _Build, board: Board, live: Integers, amplitudes: Reals, delays_deg: Reals
) -> Netlist:
    net = Netlist(board, [_feeding(live)], [f"element {n + 1}" for n in range(len(amplitudes))])
    lengths_deg = delays_deg + build(net, amplitudes, live)
    for n, length_deg in zip(live, lengths_deg.tolist(), strict=True):
        net.add_strip("phasing line", _feeding([n]), net.outputs[n], length_deg=length_deg)
    for output in np.delete(net.outputs, live).tolist():
        net.add_load(output)
    return net


def relative_errors(found: Complexes, wanted: Complexes) -> Complexes:
    """found / wanted, less the gain and phase that are common to all, along the last axis."""
    common = np.sum(found * wanted.conj(), axis=-1, keepdims=True)
    common = np.exp(1j * np.angle(common)) * np.linalg.norm(found, axis=-1, keepdims=True)
    return found / wanted * np.linalg.norm(wanted, axis=-1, keepdims=True) / common


def _shortest(delays_deg: Reals) -> Reals:
    """The same phases, less a common one, by the shortest lines."""
    ordered = np.sort(delays_deg % 360)
    first = ordered[np.diff(ordered, prepend=ordered[-1] - 360).round(3).argmax()]
    return (delays_deg - first + 1e-9) % 360 + _SHORTEST_DEG


def _feeding(elements: Integers | list[int]) -> str:
    """The name of the node that feeds these elements and no others."""
    first, last = elements[0] + 1, elements[-1] + 1
    return f"tap {first}" if first == last else f"split {first}-{last}"
