"""Classical lines: Schelkunoff's circle and the orthogonal beams. Also the labels of feeds."""

from pathlib import Path

import numpy as np

from ....model.goals.goal import Goal
from ....model.plots.chart import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    Trace,
    axes,
    dots,
    line,
    numbers,
    square,
)
from ....model.support.csv_tables import write_table
from ....model.units import db
from ....solvers.classical.anatomy import Anatomy
from ....solvers.classical.beams import beam_coefficients, visible_angle_deg
from ....solvers.classical.polynomial import is_filled
from ....solvers.design import Design

_PLOTTED_RADIUS = 2.5
_DEPTH_DB = 60


def _show_line(design: Design, goal: Goal, folder: Path) -> list[Chart]:
    anatomy: Anatomy = design.detail
    roots, coefficients = anatomy.roots, anatomy.coefficients / np.abs(anatomy.coefficients).max()
    columns = {"re": roots.real, "im": roots.imag, "radius": np.abs(roots)}
    write_table(
        folder / "roots.csv",
        {"root": 1 + np.arange(len(roots))} | columns | {"psi_deg": np.angle(roots, deg=True)},
    )
    write_table(
        folder / "beams.csv",
        {
            "beam": 1 + np.arange(len(coefficients)),
            "u": anatomy.sines,
            "angle_deg": visible_angle_deg(anatomy.sines),
            "amplitude": np.abs(coefficients),
            "phase_deg": np.angle(coefficients, deg=True),
        },
    )
    return [_unit_circle(anatomy), _beams(anatomy)]


def _unit_circle(anatomy: Anatomy) -> Chart:
    def arc(name: str, reach: float, colour: str, **style: object) -> Trace:
        psi = np.linspace(-reach, reach, 241)
        return line(name, np.cos(psi), [], colour, **style) | {"y": numbers(np.sin(psi), 3)}

    roots, reach = anatomy.roots, float(anatomy.line.psi(1))
    filled, shown = is_filled(roots), np.abs(roots) <= _PLOTTED_RADIUS
    traces = [
        arc("unit circle", np.pi, GREY, width=1, dash="dot") | {"showlegend": False},
        arc("visible", min(reach, np.pi), GREEN),
    ]
    for name, which, colour in (("nulls", ~filled, BLUE), ("filled nulls", filled, ORANGE)):
        if (z := roots[which & shown]).size:
            traces.append(dots(name, z.real, z.imag, colour, size=9))
    caption = f"The roots of Σ wₙzⁿ, z = exp(jψ). Visible space is |ψ| ≤ {np.degrees(reach):.0f}°."
    if not shown.all():
        caption += f" Roots beyond the plot: {np.sum(~shown)}."
    return Chart("Schelkunoff's circle", traces, square("Re z", "Im z"), caption=caption)


def _beams(anatomy: Anatomy) -> Chart:
    sines = anatomy.sines
    u = np.linspace(sines[0], 2 * sines[-1] - sines[-2], max(16 * len(sines), 600))
    factor_db = db(beam_coefficients(anatomy.currents, anatomy.line.spacing_wl[0], u))
    samples_db = np.maximum(db(anatomy.coefficients) - factor_db.max(), -_DEPTH_DB)
    traces = [
        line("array factor", u, factor_db - factor_db.max(), BLUE),
        dots("beam coefficients", sines, samples_db, ORANGE, size=8),
    ]
    caption = "Uniform beams, weighted by these samples, add up to the whole pattern."
    return Chart("Woodward-Lawson beams", traces, axes("u", "dB", (-_DEPTH_DB, 3)), caption=caption)


DETAIL_CHARTS = {Anatomy: _show_line}
LABELS = {
    "network": ("network", "{}"),
    "return_loss_db": ("return loss", "{:.1f} dB"),
    "insertion_loss_db": ("insertion loss", "{:.2f} dB"),
    "port_isolation_db": ("port isolation", "{:.1f} dB"),
    "amplitude_error_db": ("amplitude error", "{:.3f} dB"),
    "phase_error_deg": ("phase error", "{:.2f}°"),
    "match_bandwidth": ("15 dB match over", "{:.0%}"),
    "narrowest_mm": ("narrowest strip", "{:.3f} mm"),
    "widest_mm": ("widest strip", "{:.3f} mm"),
    "lens_depth_mm": ("lens depth", "{:.1f} mm"),
    "lens_width_mm": ("lens width", "{:.1f} mm"),
}
