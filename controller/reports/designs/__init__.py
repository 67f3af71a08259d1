"""What a design shows beyond its pattern and weights, for each family of methods."""

from collections.abc import Callable
from pathlib import Path

from ....model.goals.goal import Goal
from ....model.plots.chart import Chart
from ....solvers.design import Design
from . import classical, footprints, geometry

_FAMILIES = (classical, footprints, geometry)

DETAIL_CHARTS: dict[type, Callable[[Design, Goal, Path], list[Chart]]] = {
    kind: show for family in _FAMILIES for kind, show in family.DETAIL_CHARTS.items()
}
"""By the type of a design's `detail`: what writes its files into a folder and gives its plots."""

LABELS: dict[str, tuple[str, str]] = {
    key: label for family in _FAMILIES for key, label in family.LABELS.items()
}
"""The name and format under which an entry of a summary is shown."""


def design_charts(design: Design, goal: Goal, folder: Path) -> list[Chart]:
    return [] if design.detail is None else DETAIL_CHARTS[type(design.detail)](design, goal, folder)
