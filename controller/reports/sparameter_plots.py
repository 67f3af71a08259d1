"""The figures and plots of S-parameters, and of a phase shifter's states."""

from typing import Any

import numpy as np

from ...model.formats import ReadOptions, Traces
from ...model.plots.chart import Chart, axes, line
from ...model.units import Reals, db
from ..inputs.data_file import States

_MOST_LINES = 12


def _is_reflection(name: str) -> bool:
    return len(set(name[1:].split(","))) == 1


def network_figures(traces: Traces, options: ReadOptions) -> dict[str, Any]:
    index = options.choose_frequency(traces.frequencies_hz)
    levels = {name: float(db(values[0, index])) for name, values in traces.parameters.items()}
    return {
        "ports": len({port for name in levels for port in name[1:].split(",")}),
        "frequency_hz": float(traces.frequencies_hz[index]),
        "reflection_db": max(
            (x for name, x in levels.items() if _is_reflection(name)), default=None
        ),
        "transmission_db": max(
            (x for name, x in levels.items() if not _is_reflection(name)), default=None
        ),
    }


def of_network(traces: Traces) -> list[Chart]:
    found = []
    for title, reflects in (("Reflection", True), ("Transmission", False)):
        group = {n: v[0] for n, v in traces.parameters.items() if _is_reflection(n) == reflects}
        names = sorted((n for n in group if group[n].any()), key=lambda n: -abs(group[n]).max())
        lines = [line(n, traces.frequencies_hz / 1e9, db(group[n])) for n in names[:_MOST_LINES]]
        caption = f"The strongest {len(lines)} of {len(names)}." if len(lines) < len(names) else ""
        style = {"mode": "markers"} if len(traces.frequencies_hz) == 1 else {}
        layout = axes("frequency (GHz)", "level (dB)")
        found.append(Chart(title, [one | style for one in lines], layout, True, caption))
    return [chart for chart in found if chart.traces]


def _curves(states: States) -> tuple[Reals, Reals]:
    """The gain in dB and the phase in degrees, (channels, states)."""
    gains = states.table.gains[:, 0, 0]
    return db(gains), np.degrees(np.unwrap(np.angle(gains)))


def state_figures(states: States) -> dict[str, Any]:
    gain_db, phase_deg = _curves(states)
    round_the_circle = np.sort(phase_deg % 360)
    gaps_deg = np.diff(round_the_circle, append=round_the_circle[:, :1] + 360)
    return {
        "states": len(states.settings),
        "gain_spread_db": float(np.ptp(gain_db, axis=1).max()),
        "phase_range_deg": float(np.ptp(phase_deg, axis=1).min()),
        "phase_gap_deg": float(gaps_deg.max()),
    }


def of_states(states: States) -> list[Chart]:
    return [
        Chart(
            f"{title}, from the first state's",
            [
                line(f"element {n + 1}", states.settings, curve) | {"mode": "lines+markers"}
                for n, curve in enumerate(curves[:_MOST_LINES])
            ],
            axes("code or voltage", f"{title.lower()} ({unit})"),
        )
        for title, unit, curves in zip(("Gain", "Phase"), ("dB", "°"), _curves(states), strict=True)
    ]
