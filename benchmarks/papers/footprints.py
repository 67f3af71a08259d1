"""The footprints and the multibeam coverage of Fondevila Gómez (2007), chapter 2."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from beamloop.controller import Spec
from beamloop.model import Array, Coverage, Excitation, Goal, Note, Region, evaluate, layouts
from beamloop.model.units import db
from beamloop.solvers.footprints import multibeam, orchard_woodward, shaped, taylor_composition

from . import Outcome, Row, Spread
from .footprint_cases import (
    EUROPE,
    RECTANGLE,
    TRIANGLE,
    TURNED_TRIANGLE,
    horns,
    printed_spot,
    projected_cylinder,
    tiled,
)

PAPER = "Fondevila Gómez (2007)"
_HALF = "printed directivities are over one hemisphere, and are given here less 3 dB"
_DRAWN = "the outline is not printed: ours is 7.0° × 3.4°"
_CYLINDERS = [
    ("rectangle", RECTANGLE, (33, 17), 12.45, -26.5, (1.1, -25.1, 275)),
    ("triangle", TRIANGLE, (38, 35), 14.43, -25.4, (1.3, -24.9, 657)),
    ("turned triangle", TURNED_TRIANGLE, (35, 36), 13.46, -24.4, (1.3, -24.7, 633)),
]


def _figures(array: Array, excitation: Excitation, goal: Goal) -> str:
    metrics, is_on = evaluate(array, excitation, goal), excitation.weights != 0
    on = is_on.sum() if array.subarrays is None else len(set(array.subarrays[is_on]))
    return (
        f"{metrics.ripple_db:.2f} dB, {metrics.sidelobe_db:.2f} dB, "
        f"{metrics.directivity_dbi:.1f} dBi; {on:,} on, "
        f"range {10 ** (metrics.dynamic_range_db / 20):.0f}"
    )


def _radial(
    method: Callable[..., Excitation],
    array: Array,
    outline: Any,
    ripple_db: float,
    sidelobe_db: float,
    ratio: float | None = None,
    **options: float,
) -> str:
    goal = Goal(coverage=Coverage(inside=outline, ripple_db=ripple_db))
    range_db = ratio and float(db(ratio))
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", Note)
        found = method(array, goal, sidelobe_db=sidelobe_db, dynamic_range_db=range_db, **options)
    is_refined = any("refined" in str(note.message) for note in notes)
    return _figures(array, found, goal) + "; after `refine`" * is_refined


def _shaped(seed: int) -> Outcome:
    spec = Spec.load("footprint")
    assert spec.array
    found = shaped(spec.array, spec.goal, seed=seed)
    metrics = evaluate(spec.array, found, spec.goal)
    return Outcome.of_sidelobes(metrics, _figures(spec.array, found, spec.goal))


def _planes() -> Iterator[Row]:
    grid = layouts.grid((17, 33))
    for ratio, printed in (
        (None, "14.0 dBi; 561 on, range 2396"),
        (60, "13.9 dBi; 273 on, range 60"),
    ):
        ours = _radial(orchard_woodward, grid, RECTANGLE, 1, -25, ratio)
        case = "table 2.3.1, rectangle on 17 × 33: ripple, sidelobes, directivity"
        yield Row(PAPER, case, f"1.0 dB, -24.9 dB, {printed}", ours, _HALF)
    ours = str(Spread.of("footprint", _shaped))
    remark = "the shipped spec footprint: sidelobes outside 1.5 times the rectangle"
    yield Row(PAPER, "the same by `shaped`", "1.0 dB, -24.9 dB", ours, remark)
    for ratio, printed in ((None, "11,985 on, range 5040"), (60, "10,081 on, range 60")):
        ours = _radial(orchard_woodward, layouts.grid((85, 141)), EUROPE, 1, -25, ratio)
        printed = f"1.0 dB, -24.9 dB, 29.2 dBi; {printed}"
        yield Row(PAPER, "table 2.3.2, Europe on 85 × 141", printed, ours, f"{_DRAWN}; {_HALF}")


def _cylinders() -> Iterator[Row]:
    for name, corners, count, radius_wl, level_db, (ripple_db, thin_db, on) in _CYLINDERS:
        array, outline = projected_cylinder(count, radius_wl), np.fliplr(corners).tolist()
        case = f"table 2.4.2, {name} on a cylinder"
        ours = _radial(orchard_woodward, array, outline, 1.1, level_db)
        remark = "the thesis's (w, v) is (v, u) here; lobes are sought over the whole sphere"
        yield Row(PAPER, case, f"1.1 dB, {level_db} dB", ours, remark)
        ours = _radial(orchard_woodward, array, outline, ripple_db, thin_db, 40)
        printed = f"{ripple_db} dB, {thin_db} dB; {on} on, range 40"
        yield Row(PAPER, f"{case}, weak elements off", printed, ours)


def _subarrays() -> Iterator[Row]:
    for side, ripple_db, ratio, off, on in ((134, 1.8, 12, 16, 1087), (68, 2.0, 6, 11, 357)):
        raised_db = float(db(off / ratio))
        ours = _radial(
            taylor_composition, tiled(side), EUROPE, ripple_db, -20, ratio, raised_db=raised_db
        )
        case = f"table 2.5.1, Europe by 2 × 2 subarrays on a radius of {int(side * 0.375)} λ"
        yield Row(PAPER, case, f"{ripple_db} dB, -20 dB; {on:,} on, range {ratio}", ours, _DRAWN)


def _spot(side: int, level_db: float, **options: Any) -> str:
    goal = Goal(sidelobes=[Region(theta_deg=(1, 8.7), level_db=level_db)])
    options = {"radius_wl": 37.5, "ci_at": "rim"} | options
    design = multibeam(horns(side), goal, spacing_deg=0.56, cell_radius_deg=0.28, **options)
    lobes_db = evaluate(design.array, design.excitation, goal).sidelobe_db
    return (
        "{ci_db:.2f} dB, {edge_gain_dbi:.2f} dBi, {roll_off_db:.2f} dB, {lobes_db:.2f} dB; "
        "{active_elements} horns".format(**design.figures, lobes_db=lobes_db)
    )


def _multibeam() -> Iterator[Row]:
    kim_elliott = "20.08 dB, 43.86 dBi, 1.53 dB, -19.51 dB; 276 horns"
    yield Row(
        PAPER,
        "table 2.6.4's own amplitudes: C/I, edge gain, roll-off, sidelobes",
        kim_elliott,
        "{:.2f} dB, {:.2f} dBi, {:.2f} dB, {:.2f} dB; {} horns".format(*printed_spot()),
        "only a figure defines them; these fit: cells of radius 0.28°, and C/I at the rim nearest "
        "to the next beam of four colours, in the φ = 0 cut",
    )
    remark = "C/I at the rim towards all six neighbours; sidelobes are held at the printed level"
    for family, side, level_db, printed in (
        ("sampled-pattern", 19, -17.38, "20.41 dB, 43.19 dBi, 1.51 dB, -17.38 dB; 277 horns"),
        ("sampled-aperture", 19, -19.87, "20.46 dB, 43.94 dBi, 1.56 dB, -19.87 dB; 277 horns"),
        ("kim-elliott", 20, -19.51, kim_elliott),
    ):
        ours = _spot(side, level_db, family=family)
        yield Row(PAPER, f"table 2.6.2, {family}", printed, ours, remark)
    case, wanted = "section 2-6's goal, by the best family", "20 dB, 43.8 dBi"
    yield Row(PAPER, case, wanted, _spot(19, -19), "the shipped spec multibeam")
    ours = _spot(21, -19.9, radius_wl=39, ci_at="cell")
    yield Row(PAPER, f"{case}, with C/I all over the cell", wanted, ours, "a stricter measure")


def rows() -> Iterator[Row]:
    for part in (_planes, _cylinders, _subarrays, _multibeam):
        yield from part()
