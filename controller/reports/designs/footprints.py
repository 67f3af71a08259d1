"""Footprints and multibeam coverage: the files, plots and figures of their designs."""

from pathlib import Path

import numpy as np

from ....model.directions import from_uv, phi_of, theta_of
from ....model.goals.goal import Goal
from ....model.plots.chart import BLUE, GREY, ORANGE, RED, Chart, Trace, axes, line, numbers, square
from ....model.support.csv_tables import write_table
from ....model.units import db
from ....solvers.design import Design
from ....solvers.footprints.cells import Service

_DEPTH_DB = 40


def _show_service(design: Design, goal: Goal, folder: Path) -> list[Chart]:
    service: Service = design.detail
    cells, count = service.cells, service.cells.served
    centres, weights = cells.centres[:count], service.weights[:count]
    directions = from_uv(centres.real, centres.imag)
    write_table(
        folder / "cells.csv",
        {
            "beam": 1 + np.arange(count),
            "colour": cells.colours[:count],
            "u": centres.real,
            "v": centres.imag,
            "theta_deg": theta_of(directions),
            "phi_deg": phi_of(directions),
            "centre_gain_dbi": service.centre_dbi,
            "edge_gain_dbi": service.edge_dbi,
            "ci_db": service.ci_db,
            "total_ci_db": service.total_ci_db,
        },
    )
    beams, elements = np.indices(weights.shape).reshape(2, -1) + 1
    write_table(
        folder / "beam-weights.csv",
        {
            "beam": beams,
            "element": elements,
            "amplitude": (np.abs(weights) / np.abs(weights).max()).ravel(),
            "phase_deg": np.angle(weights, deg=True).ravel(),
        },
    )
    return [_cell_map(service), *_neighbours(design, service)]


def _cell_map(service: Service) -> Chart:
    cells, traces = service.cells, []
    rim = np.append(cells.radius * np.exp(2j * np.pi * np.linspace(0, 1, 37)), np.nan)
    for colour in np.unique(cells.colours):
        hue = (210 + 360 * (colour - 1) // cells.colours.max()) % 360
        rims = (cells.centres[cells.colours == colour, None] + rim).ravel()
        fill = {"fill": "toself", "fillcolor": f"hsla({hue},65%,50%,0.3)", "hoverinfo": "skip"}
        traces.append(_path(f"colour {colour}", rims, f"hsl({hue},65%,45%)") | fill)
    if cells.shores:
        shores = np.concatenate([np.append(ring @ [1, 1j], np.nan) for ring in cells.shores])
        traces.append(_path("area", shores, "#111"))
    figures = zip(service.edge_dbi, service.ci_db, strict=True)
    labels = [f"beam {n}: {e:.2f} dBi, C/I {ci:.1f} dB" for n, (e, ci) in enumerate(figures, 1)]
    marks = {"mode": "markers", "marker": {"color": GREY, "size": 4}, "showlegend": False}
    centres = _path("beams", cells.centres[: cells.served], GREY)
    traces.append(centres | marks | {"text": labels, "hoverinfo": "text"})
    caption = "Cells of one colour share a channel. Those with a dot are judged."
    return Chart("Cells", traces, square("u", "v"), caption=caption)


def _neighbours(design: Design, service: Service) -> list[Chart]:
    """The cut through the cell with the worst C/I and the nearest other of its colour."""
    cells, own = service.cells, int(service.ci_db.argmin())
    ways = cells.centres - cells.centres[own]
    rivals = np.flatnonzero((cells.colours == cells.colours[own]) & (ways != 0))
    if not rivals.size:
        return []
    other = rivals[np.abs(ways[rivals]).round(9).argmin()]
    steps = np.linspace(-1, 2, 481)
    points = cells.centres[own] + steps * ways[other]
    steps, points = steps[np.abs(points) < 1], points[np.abs(points) < 1]
    offsets_deg, top_dbi = np.degrees(steps * abs(ways[other])), service.centre_dbi[own]
    own_db, other_db = (
        db(design.array.field(service.weights[beam], from_uv(np.real(points), np.imag(points))))
        for beam in (own, other)
    )
    lift_db, edge_deg = top_dbi - own_db[np.abs(steps).argmin()], np.degrees(cells.radius)
    span = (top_dbi - _DEPTH_DB, top_dbi + 2)
    edges = [-edge_deg, -edge_deg, np.nan, edge_deg, edge_deg], [*span, np.nan, *span]
    traces = [
        line(f"beam {own + 1}", offsets_deg, own_db + lift_db, BLUE),
        line("the nearest of its colour", offsets_deg, other_db + lift_db, ORANGE),
        line("the cell's edges", *edges, RED, width=1, dash="dash"),
    ]
    layout = axes("from the cell's centre (°)", "dBi", span)
    return [Chart("Carrier and interference", traces, layout, caption="The cell of least C/I.")]


def _path(name: str, points: np.ndarray, colour: str) -> Trace:
    exact = {
        "x": numbers(np.real(points), 6),
        "y": numbers(np.imag(points) + 0 * np.real(points), 6),
    }
    return line(name, [], [], colour, width=1) | exact


DETAIL_CHARTS = {Service: _show_service}
LABELS = {
    "active_elements": ("elements on", "{:,d}"),
    "cells": ("cells", "{:d}"),
    "family": ("family", "{}"),
    "edge_gain_dbi": ("edge gain", "{:.2f} dBi"),
    "roll_off_db": ("roll-off", "{:.2f} dB"),
    "ci_db": ("C/I", "{:.2f} dB"),
    "total_ci_db": ("C/I against all", "{:.2f} dB"),
}
