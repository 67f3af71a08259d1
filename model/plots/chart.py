"""Plotly figures as plain dictionaries, which cost nothing to import or validate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BLUE, ORANGE, GREY, RED, GREEN = "#1f63c6", "#e08a1e", "#6b7280", "#c62f2f", "#23855a"
Trace = dict[str, Any]


@dataclass
class Chart:
    title: str
    traces: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    wide: bool = False
    caption: str = ""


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
