"""The figures and plots of a feed network."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import cut
from ...model.plots.chart import BLUE, GREY, ORANGE, RED, Chart, axes, dots, line, square
from ...model.plots.pattern_plots import cut_angles, cut_chart
from ...model.units import Complexes, Reals, db
from ...solvers.feeds import Lens, Netlist
from ...solvers.feeds.dividers import OFF, relative_errors

if TYPE_CHECKING:
    from skrf import Network

_MATCHED_DB = -15
_FLOOR_DB = -60


class Response:
    """A simulated network beside what it should deliver, (outputs, inputs).

    Over frequency each figure is that of the worst port.
    """

    def __init__(self, net: Netlist, simulated: "Network", wanted: Complexes) -> None:
        self._net, self._ghz, self._design = net, simulated.f / 1e9, len(simulated.f) // 2
        s, inputs = simulated.s, len(net.inputs)
        through = s[:, inputs:, :inputs]
        self.delivered: Complexes = through[self._design]
        live = np.abs(wanted[:, 0]) > OFF * np.abs(wanted).max()
        errors = relative_errors(through[:, live].swapaxes(1, 2), wanted[live].T)
        self._amplitude_error_db = np.abs(db(errors)).max(axis=(1, 2))
        self._phase_error_deg = np.abs(np.angle(errors, deg=True)).max(axis=(1, 2))
        self._reflection_db = db(s.diagonal(axis1=1, axis2=2)[:, :inputs]).max(axis=1)
        self._through_db = db(np.linalg.norm(through, axis=1)).min(axis=1)
        siblings = s[:, :inputs, :inputs] if inputs > 1 else s[:, inputs:, inputs:]
        self._leak_db = db(siblings * (1 - np.eye(siblings.shape[1]))).max(axis=(1, 2))

    def figures(self) -> dict[str, Any]:
        """At the design frequency."""
        at, widths_mm = self._design, [1e3 * strip.width_m for strip in self._net.strips]
        figures = {
            "return_loss_db": -self._reflection_db[at],
            "insertion_loss_db": -self._through_db[at],
            "port_isolation_db": -self._leak_db[at],
            "amplitude_error_db": self._amplitude_error_db[at],
            "phase_error_deg": self._phase_error_deg[at],
            "match_bandwidth": self._match_bandwidth(),
            "narrowest_mm": min(widths_mm),
            "widest_mm": max(widths_mm),
        }
        return {name: float(value) for name, value in figures.items()}

    def _match_bandwidth(self) -> float:
        """The matched band round the design frequency, as a share of it, within the simulated."""
        spells = np.cumsum(self._reflection_db > _MATCHED_DB)
        matched = (spells == spells[self._design]) & (self._reflection_db <= _MATCHED_DB)
        return np.ptp(self._ghz[matched]) / self._ghz[self._design] if matched[self._design] else 0

    def charts(self) -> list[Chart]:
        between = "inputs" if len(self._net.inputs) > 1 else "outputs"
        levels = [
            line("to the elements", self._ghz, self._through_db, BLUE),
            line("reflected", self._ghz, self._reflection_db, ORANGE),
            line(f"between {between}", self._ghz, self._leak_db, GREY),
        ]
        errors = [
            line("phase (°)", self._ghz, self._phase_error_deg, BLUE),
            line("amplitude (dB)", self._ghz, self._amplitude_error_db, ORANGE) | {"yaxis": "y2"},
        ]
        second = {"title": {"text": "dB"}, "overlaying": "y", "side": "right"}
        second |= {"showgrid": False, "zeroline": False, "tickmode": "auto"}
        return [
            Chart("S-parameters", levels, axes("frequency (GHz)", "dB", (_FLOOR_DB, 1))),
            Chart(
                "Worst error in the weights",
                errors,
                axes("frequency (GHz)", "degrees") | {"yaxis2": second},
            ),
            _strips(self._net),
        ]


def _strips(net: Netlist) -> Chart:
    traces = []
    for role in dict.fromkeys(strip.role for strip in net.strips):
        own = [strip for strip in net.strips if strip.role == role]
        lengths_mm, widths_mm = 1e3 * np.transpose([(s.length_m, s.width_m) for s in own])
        names = [f"{s.start} to {s.end}: {s.impedance_ohm:.1f} Ω, {s.length_deg:.1f}°" for s in own]
        traces.append(dots(role, lengths_mm, widths_mm, None, size=9) | {"text": names})
    ends_mm = [0, 1.05e3 * max(strip.length_m for strip in net.strips)]
    for width_m in net.board.width_range_m:
        limit = line("limit", ends_mm, [1e3 * width_m] * 2, RED, width=1, dash="dash")
        traces.append(limit | {"showlegend": False})
    caption = "Each strip of lines.csv, between the narrowest and the widest that the board allows."
    return Chart("Strips", traces, axes("length (mm)", "width (mm)"), wide=True, caption=caption)


def of_beams(array: Array, weights: Complexes) -> Chart:
    """The pattern of each column of weights."""
    angles_deg = cut_angles(array)
    levels_db: Reals = db([array.field(column, cut(angles_deg)) for column in weights.T])
    traces = [
        line(f"beam {beam}", angles_deg, level_db - levels_db.max(), width=1.5)
        for beam, level_db in enumerate(levels_db, start=1)
    ]
    return cut_chart("Beams", traces, -30)


def of_lens(lens: Lens, wavelength_mm: float) -> list[Chart]:
    sides = (("beam ports", lens.beam_ports_wl, ORANGE), ("array ports", lens.array_ports_wl, BLUE))
    ports = [
        dots(name, wavelength_mm * xy_wl[:, 0], wavelength_mm * xy_wl[:, 1], colour, size=9)
        for name, xy_wl, colour in sides
    ]
    errors = dots("error", lens.beams_deg, np.abs(lens.phase_errors_deg).max(axis=0), BLUE, size=9)
    caption = "By rays alone: the ports' shapes, the side walls and reflections are not modelled."
    return [
        Chart("Ports on the board", ports, square("x (mm)", "y (mm)")),
        Chart("Worst phase error", [errors], axes("beam (°)", "degrees"), caption=caption),
    ]
