"""The time-modulated designs of Fondevila Gómez (2007), chapter 3, beside ours.

Each goal has the beam width and the sidelobe level of the thesis's own table, and asks for the
lowest sidebands.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from beamloop.model import Array, Excitation, Goal, Metrics, Region, evaluate, layouts
from beamloop.solvers.classical.tapers import chebyshev
from beamloop.solvers.design import Design
from beamloop.solvers.modulation import modulated_positions, pulse_shifting, time_modulation

from . import Outcome, Row, Spread
from . import modulation_tables as paper


@dataclass(frozen=True)
class Case:
    name: str
    array: Array
    table: Excitation
    goal: Goal
    method: Callable[..., Excitation | Design]
    printed_db: tuple[float, float] | None
    """Sidelobes and sidebands."""
    remark: str = ""

    def ours(self, seed: int = 0) -> Metrics:
        found = self.method(self.array, self.goal, seed=seed)
        design = found if isinstance(found, Design) else Design(self.array, found)
        return evaluate(design.array, design.excitation, self.goal)

    def outcome(self, seed: int) -> Outcome:
        ours = self.ours(seed)
        return Outcome.of_sidebands(ours, _figures(ours))

    def row(self) -> Row:
        ours = Spread.of(self.name, self.outcome)
        table = evaluate(self.array, self.table, self.goal)
        printed = "{:.2f}, {:.2f} dB".format(*self.printed_db) if self.printed_db else "none"
        remark = "; ".join(filter(None, [f"its table gives {_figures(table)}", self.remark]))
        case = f"{self.name}: sidelobes, sidebands"
        return Row("Fondevila Gómez (2007)", case, printed, str(ours), remark)


def _figures(metrics: Metrics) -> str:
    assert metrics.sideband_db is not None
    sidebands = "none" if metrics.efficiency == 1 else f"{metrics.sideband_db:.2f} dB"
    text = f"{metrics.sidelobe_db:.2f} dB, {sidebands} at {metrics.efficiency:.1%} efficiency"
    if metrics.cross_polar_db is not None:
        text += f", cross-polar {metrics.cross_polar_db:.2f} dB"
    return f"{text}, {metrics.directivity_dbi:.2f} dBi"


def _goal(level_db: float, where: Region, **more: object) -> Goal:
    region = where.model_copy(update={"level_db": level_db})
    return Goal(sidelobes=[region], optimize="sidebands", **more)


def _line30(name: str, remark: str = "", **options: object) -> Case:
    goal, method = _goal(-20.04, Region(beyond=0.0587)), partial(time_modulation, **options)
    printed_db = (-20.04, -30.08)
    return Case(
        f"table 3.2.1, {name}", paper.LINE, paper.TABLE_3_2_1, goal, method, printed_db, remark
    )


def _difference(
    name: str,
    table: Excitation,
    first_null: float,
    printed_db: tuple[float, float],
    null_level_db: float = -50,
) -> Case:
    """On the table's own feed, with switches on the elements where it has them."""
    switched = (np.flatnonzero(table.duty < 1) + 1).tolist()
    region = Region(beyond=first_null)
    own_db = evaluate(paper.LINE, table, Goal(sidelobes=[region], difference=True)).sidelobe_db
    goal = _goal(min(printed_db[0], own_db), region, difference=True, null_level_db=null_level_db)
    method = partial(time_modulation, feed=np.abs(table.weights), switched=switched)
    remark = f"the same {len(switched)} switches; the null on the axis is under {null_level_db} dB"
    return Case(name, paper.LINE, table, goal, method, printed_db, remark)


CASES = [
    _line30("line of 30", min_efficiency=0.9605),
    _line30("pulses that start together", alignment="start"),
    _line30("by annealing", search="annealing"),
    Case(
        "table 3.2.3, dipoles from f to 2f",
        paper.DIPOLES,
        paper.TABLE_3_2_3,
        _goal(-17.77, Region(beyond=0.05), band_hz=(paper.FREQUENCY_HZ, 2 * paper.FREQUENCY_HZ)),
        partial(modulated_positions, min_spacing_wl=0.7, max_spacing_wl=0.95),
        (-16.58, -31.93),
        "the worst across the band; at f alone the printed sidelobes are -17.77 dB",
    ),
    Case(
        "table 3.3.3, sum",
        paper.LINE,
        paper.TABLE_3_3_3_SUM,
        _goal(-17, Region(beyond=0.0514)),
        partial(time_modulation, max_switches=6),
        (-15.84, -29.93),
        "six switches at most",
    ),
    _difference("table 3.3.3, difference", paper.TABLE_3_3_3_DIFFERENCE, 0.080, (-16.42, -28.14)),
    _difference("the same", paper.TABLE_3_3_3_DIFFERENCE, 0.080, (-16.42, -28.14), -30),
    _difference("table 3.3.4, Villeneuve B", paper.TABLE_3_3_4_B, 0.1017, (-14.92, -29.56)),
    _difference("table 3.3.4, Villeneuve C", paper.TABLE_3_3_4_C, 0.1101, (-15.21, -30.43)),
    Case(
        "table 3.4.1, arc of 25",
        paper.ARC,
        paper.TABLE_3_4_1,
        _goal(-19.5, Region(theta_deg=(7.65, 180))),
        partial(time_modulation, phases="free"),
        (-19.47, -30),
    ),
    Case(
        "table 3.4.2, 8 × 8 cylinder",
        paper.CYLINDER,
        paper.TABLE_3_4_2,
        _goal(-13.76, Region(theta_deg=(16, 180)), cross_polar_level_db=-30.5),
        partial(time_modulation, phases="free"),
        (-13.76, -31.75),
        "the printed cross-polar level is -30.5 dB",
    ),
    Case(
        "line of 16 with -30 dB Chebyshev duties",
        layouts.line(16),
        Excitation(np.ones(16), chebyshev(16, -30)),
        _goal(-30, Region(beyond=0.19)),
        partial(pulse_shifting, duties=chebyshev(16, -30)),
        None,
    ),
]


def rows() -> Iterator[Row]:
    return (case.row() for case in CASES)
