"""Plotly figures as plain dictionaries, which cost nothing to import or validate."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..support.paths import wrong_type

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

BLUE, ORANGE, GREY, RED, GREEN = "#1f63c6", "#e08a1e", "#6b7280", "#c62f2f", "#23855a"
Trace = dict[str, Any]

COMMON_LAYOUT = {
    "margin": {"l": 56, "r": 48, "t": 34, "b": 44},
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1c2330"},
    "modebar": {"orientation": "v"},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
}
SCENE = {"scene": {"aspectmode": "data", "camera": {"eye": {"x": 1.5, "y": -1.7, "z": 1.1}}}}
"""The layout of a chart in three dimensions."""
MOST_POINTS = 3601  # on a curve: a tenth of a degree round a full circle

_CAPTION_WIDTH = 100  # characters that fit across a figure of plotly's usual 700 pixels
_LINE_PX = 16


@dataclass
class Chart:
    title: str
    traces: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    wide: bool = False
    caption: str = ""

    def figure(self) -> "Figure":
        """The same chart standing alone, with its title and caption inside it."""
        from plotly.graph_objects import Figure

        figure = Figure(self.traces, COMMON_LAYOUT | self.layout)
        caption = textwrap.wrap(self.caption, _CAPTION_WIDTH)
        title = {"text": self.title, "subtitle": {"text": "<br>".join(caption)}}
        title |= {"x": 0.01, "y": 0.95, "yanchor": "top"}
        top_px = (6 + len(caption)) * _LINE_PX  # the title and the legend take six lines
        return figure.update_layout(
            title=title, margin_t=top_px, modebar_orientation="h", template="none"
        )


def figure_of(charts: Sequence[Chart], title: str | None, owner: str) -> "Figure":
    """The first chart, or the first whose title contains `title`, in any letter case."""
    if not isinstance(title, str | None):
        raise wrong_type(title, "chart", "a part of a chart's title")
    if not charts:
        raise InputError(f"{owner} has nothing to plot")
    for chart in charts:
        if title is None or title.lower() in chart.title.lower():
            return chart.figure()
    titles = ", ".join(f'"{chart.title}"' for chart in charts)
    raise InputError(f'{owner} has no chart "{title}": it has {titles}')


def thinning(count: int, most: int) -> slice:
    """Every n-th of `count` items, so that at most `most` are drawn."""
    return slice(None, None, -(-count // most))


def numbers(values: Any, digits: int = 2) -> list[Any]:
    """Rounded nested lists, with None for a gap."""
    values = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def line(name: str, x: Any, y: Any, colour: str | None = None, **style: Any) -> Trace:
    trace = {"name": name, "x": numbers(x, 3), "y": numbers(y), "mode": "lines"}
    return trace | {"line": {"color": colour, "width": 2} | style}


def dots(name: str, x: Any, y: Any, colour: Any, **style: Any) -> Trace:
    trace = {"name": name, "x": numbers(x, 3), "y": numbers(y, 3), "mode": "markers"}
    return trace | {"marker": {"color": colour, "size": 6} | style}


def bars(name: str, values: Any, colour: str) -> Trace:
    x = list(range(1, len(values) + 1))
    return {"type": "bar", "name": name, "x": x, "y": numbers(values), "marker": {"color": colour}}


def axes(x: str, y: str, y_range: Sequence[float] | None = None, **x_axis: Any) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": x}, "zeroline": False} | x_axis,
        "yaxis": {"title": {"text": y}, "zeroline": False, "range": y_range},
    }


def square(x: str, y: str) -> dict[str, Any]:
    layout = axes(x, y, constrain="domain")
    layout["yaxis"] |= {"scaleanchor": "x", "constrain": "domain"}
    return layout


def colour_scale(title: str) -> dict[str, Any]:
    return {"colorscale": "Viridis", "colorbar": {"title": {"text": title}, "thickness": 12}}
