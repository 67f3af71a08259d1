"""Where the elements stand: the files, plots and figures of its designs."""

from pathlib import Path

import numpy as np

from ....model.arrays.model_array import ModelArray
from ....model.directions import cut
from ....model.goals.goal import Goal
from ....model.plots import chart
from ....model.plots.chart import BLUE, GREY, ORANGE, RED, Chart, dots, line
from ....model.support.csv_tables import write_table
from ....model.units import db
from ....solvers.design import Design
from ....solvers.geometry.outline import ArrayOutline
from ....solvers.geometry.reflector import Reflector
from ....solvers.geometry.rings import RingTable
from ....solvers.geometry.taylor_fit import Envelope
from .reflector import of_reflector


def _of_outline(design: Design, _: Goal, folder: Path) -> list[Chart]:
    outline: ArrayOutline = design.detail
    write_table(folder / "outline.csv", dict(zip(("x_wl", "y_wl"), outline.best_wl.T, strict=True)))
    assert isinstance(design.array, ModelArray)
    lattice, kept = outline.lattice.positions_wl.T, design.array.positions_wl.T
    first, best = outline.first_wl.T, outline.best_wl.T
    traces = [
        dots("lattice", lattice[0], lattice[1], "#d3d6dc", size=3),
        dots("kept", kept[0], kept[1], BLUE, size=5),
        line("stretched", first[0], first[1], GREY, width=1),
        line("annealed", best[0], best[1], ORANGE),
    ]
    caption = f"{len(design.array):,} of the lattice's {len(outline.lattice):,} elements are kept."
    return [Chart("Outline", traces, chart.square("x (λ)", "y (λ)"), caption=caption)]


def _of_rings(design: Design, _: Goal, folder: Path) -> list[Chart]:
    rings: RingTable = design.detail
    ordinals = np.arange(len(rings.counts)) + 1
    columns = {"ring": ordinals, "radius_wl": rings.radii_wl, "count": rings.counts}
    write_table(folder / "rings.csv", columns)
    around_wl = 2 * rings.radii_wl * np.sin(np.pi / rings.counts)
    traces = [
        dots("to the ring inside", ordinals[1:], np.diff(rings.radii_wl), BLUE),
        dots("round the ring", ordinals, around_wl, ORANGE),
    ]
    spacings = Chart("Spacings", traces, chart.axes("ring", "spacing (λ)"))
    return [spacings] if rings.envelope is None else [_fit(design, rings.envelope), spacings]


def _fit(design: Design, envelope: Envelope) -> Chart:
    sines = envelope.sines(12)
    angles = np.degrees(np.arcsin(sines))
    level_db = db(design.array.field(design.excitation.weights, cut(angles)))
    envelope_db = db(envelope(sines))
    traces = [
        line("computed", angles, level_db - level_db[0], BLUE, width=1),
        line("Taylor envelope", angles, envelope_db, RED),
    ]
    layout = chart.axes("θ (°)", "level (dB)", [float(envelope_db.min()) - 15, 3])
    return Chart("Fit to the Taylor envelope, at φ = 0°", traces, layout, wide=True)


DETAIL_CHARTS = {ArrayOutline: _of_outline, RingTable: _of_rings, Reflector: of_reflector}
LABELS = {
    "length_wl": ("length", "{:.2f} λ"),
    "width_wl": ("width", "{:.2f} λ"),
    "min_spacing_wl": ("least spacing", "{:.3f} λ"),
    "occupancy": ("lattice used", "{:.0%}"),
    "rings": ("rings", "{:d}"),
    "radius_wl": ("radius", "{:.2f} λ"),
    "taylor_rms_db": ("envelope error", "{:.2f} dB rms"),
    "coverage_gain_dbi": ("least gain", "{:.2f} dBi"),
    "peak_gain_dbi": ("peak gain", "{:.2f} dBi"),
    "unshaped_gain_dbi": ("unshaped gain", "{:.2f} dBi"),
    "deviation_wl": ("deviation", "{:.3f} λ"),
}
