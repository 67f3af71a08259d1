"""What the run folder of a feed holds."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...model.arrays.base import Array
from ...model.arrays.measured_array import MeasuredArray
from ...model.directions import BORESIGHT
from ...model.formats import api
from ...model.hardware.excitation import Excitation
from ...model.support.csv_tables import write_table
from ...model.units import Complexes, Reals
from ...solvers.classical.beams import visible_angle_deg
from ...solvers.feeds import Board, Lens, Netlist

if TYPE_CHECKING:
    from skrf import Network


def write_network(folder: Path, net: Netlist, simulated: "Network") -> None:
    """The Touchstone file, and a table for each kind of part that the network has."""
    simulated.comments = "Simulated by beamloop from a microstrip circuit model; not measured."
    text = simulated.write_touchstone("feed", skrf_comment=False, return_string=True)
    (folder / f"feed.s{simulated.nports}p").write_text(str(text), encoding="ascii")
    strips = _columns(net.strips)
    for size in ("width", "length"):
        strips[f"{size}_mm"] = 1e3 * np.array(strips.pop(f"{size}_m"))
    write_table(folder / "lines.csv", strips)
    for name, parts in (("splits", net.splits), ("resistors", net.resistors)):
        if parts:
            write_table(folder / f"{name}.csv", _columns(parts))


def _columns(rows: Sequence[NamedTuple]) -> dict[str, Any]:
    return dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True))


def write_unplaced_weights(folder: Path, excitation: Excitation) -> None:
    unplaced = MeasuredArray(BORESIGHT, np.ones((1, len(excitation))))
    api.write_weights(folder / "weights.csv", excitation, unplaced)


def write_beams(
    folder: Path, array: Array, weights: Complexes, sines: Reals, drive: Complexes | None
) -> None:
    """Each beam's weights and direction, and the `drive` of each that makes the wanted pattern."""
    (folder / "beams").mkdir()
    for beam, column in enumerate(weights.T, start=1):
        excitation = Excitation(column).normalized()
        api.write_weights(folder / "beams" / f"beam{beam}.csv", excitation, array)
    table = {"beam": 1 + np.arange(len(sines)), "u": sines, "angle_deg": visible_angle_deg(sines)}
    if drive is not None:
        table["amplitude"] = np.abs(drive) / np.abs(drive).max()
        table["phase_deg"] = np.angle(drive, deg=True)
    write_table(folder / "beams.csv", table)


def write_lens(folder: Path, lens: Lens, board: Board) -> None:
    """The ports on the board, and the microstrip from each array port to its element."""
    beams, elements = len(lens.beams_deg), len(lens.elements_wl)
    ports_wl = np.vstack([lens.beam_ports_wl, lens.array_ports_wl])
    x_mm, y_mm = 1e3 * ports_wl.T * board.wavelength_m / board.permittivity**0.5
    width_m = board.width_m(board.impedance_ohm)
    lines_mm = 1e3 * lens.lines_wl * board.guided_wavelength_m(width_m)
    table = {
        "side": ["beam"] * beams + ["array"] * elements,
        "port": 1 + np.concatenate([np.arange(beams), np.arange(elements)]),
        "x_mm": x_mm,
        "y_mm": y_mm,
        "line_length_mm": np.concatenate([np.full(beams, np.nan), lines_mm]),
        "line_width_mm": np.full(beams + elements, 1e3 * width_m),
    }
    write_table(folder / "ports.csv", table)
