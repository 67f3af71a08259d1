"""A goal's levels by a plain sum on a fine grid. It shares no code with beamloop's metrics."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

Table = dict[str, Any]
Response = Callable[[np.ndarray, float], np.ndarray]
"""From directions and a frequency relative to the array's own, to (directions, elements)."""

OWN_HZ = 10e9
HARMONICS = np.arange(-40, 41)


def db(field: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(field), 1e-15))


def toward(bearing: Any) -> np.ndarray:
    theta, phi = np.radians(bearing if isinstance(bearing, list) else [bearing, 0])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def forward(u: np.ndarray, v: Any = 0.0) -> np.ndarray:
    u, v = (part.ravel() for part in np.broadcast_arrays(u, v))
    is_visible = u**2 + v**2 <= 1 + 1e-12
    return np.column_stack([u, v, np.sqrt(np.abs(1 - u**2 - v**2))])[is_visible]


@dataclass(frozen=True)
class Radiator:
    """`drives[element, harmonic]` are for `HARMONICS`; `bypass` reaches the carrier directly."""

    response: Response
    drives: np.ndarray
    is_line: bool
    bypass: complex = 0


class Judge:
    """The worst true level of each limit in a spec's [goal] table, by the start of its name."""

    def __init__(self, radiator: Radiator, goal: Table, witnesses: list[Table]) -> None:
        """`witnesses` are frequencies and scan angles to try besides the grid's own."""
        self._radiator = radiator
        self._goal = goal
        self._weights = radiator.drives[:, goal.get("harmonic", 0) == HARMONICS][:, 0]
        self._error = 10 ** (goal.get("weight_error", -600) / 20) * np.linalg.norm(self._weights)
        self._witnesses = witnesses
        is_swept = "band" in goal or "scan" in goal
        if radiator.is_line:
            self._view = forward(np.sin(np.linspace(-np.pi / 2, np.pi / 2, 1441)))
        else:
            axis = np.linspace(-1, 1, 61 if is_swept else 161)
            turn = np.linspace(0, 2 * np.pi, 4 * len(axis))
            rim = forward(np.cos(turn), np.sin(turn))
            self._view = np.vstack([forward(axis[:, None], axis), rim])

    def _settings(self) -> Iterator[tuple[float, float | None]]:
        goal = self._goal
        count = 15 if "band" in goal and "scan" in goal else 81
        count = count if self._radiator.is_line else count // 3
        band_hz = [float(end.split()[0]) * 1e9 for end in goal.get("band", ())]
        ratios = np.linspace(*band_hz, count) / OWN_HZ if band_hz else [1.0]
        scans = np.linspace(*goal["scan"], count) if "scan" in goal else [None]
        yield from product(ratios, scans)
        for one in self._witnesses:
            yield (one["frequency_hz"] or OWN_HZ) / OWN_HZ, one["scan_deg"]

    def _region(self, region: Table, beam: np.ndarray) -> np.ndarray:
        """Its directions, with its edges among them."""
        if "angle" in region:
            angles = np.radians(np.linspace(*region["angle"], 721))
            return np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
        radius = region["beyond"]
        turn = np.linspace(0, 2 * np.pi, 3 if self._radiator.is_line else 721)
        offset = np.hypot(*beam[:2])
        if not self._radiator.is_line and offset + radius > 1:  # the corners, on the horizon
            corner = np.arccos((1 - offset**2 - radius**2) / (2 * offset * radius))
            turn = np.append(
                turn, np.arctan2(beam[1], beam[0]) + np.array([-1, 1]) * (corner + 1e-9)
            )
        edge = forward(beam[0] + radius * np.cos(turn), beam[1] + radius * np.sin(turn).round(12))
        is_beyond = np.hypot(*(self._view - beam)[:, :2].T) >= radius
        return np.vstack([self._view[is_beyond], edge])

    def levels_db(self) -> dict[str, list[float]]:
        each = [self._levels_db(*setting) for setting in self._settings()]
        worst = {key: np.max([one[key] for one in each], axis=0).tolist() for key in each[0]}
        return worst | {"loss": [self._loss_db()]}

    def _levels_db(self, ratio: float, scan_deg: float | None) -> dict[str, list[float]]:
        goal, radiator = self._goal, self._radiator
        beam = toward(goal.get("beam", 0))
        steering = np.ones(len(self._weights))
        if scan_deg is not None:  # phase shifters steer, set at the array's own frequency
            there, here = radiator.response(np.array([toward(scan_deg), beam]), 1.0)
            beam, steering = toward(scan_deg), np.exp(1j * np.angle(here * there.conj()))

        def heights(directions: np.ndarray, side: int = 1) -> np.ndarray:
            response = radiator.response(np.reshape(directions, (-1, 3)), ratio)
            bypass = radiator.bypass * (goal.get("harmonic", 0) == 0)
            field = np.abs(response @ (self._weights * steering) + bypass)
            return field + side * self._error * np.linalg.norm(response, axis=1)

        is_aimed = not ("coverage" in goal or goal.get("difference"))
        peak = heights(self._view, -1).max() if "sideband_level" in goal or not is_aimed else 0
        reference = max(heights(beam, -1)[0] if is_aimed else peak, 1e-15)
        nulls = [toward(null) for null in goal.get("nulls", ())] + [beam] * ("difference" in goal)
        regions = [self._region(one, beam) for one in goal.get("sidelobes", ()) if "level" in one]
        levels = {
            "null": [db(heights(null)[0] / reference) for null in nulls],
            "sidelobes": [db(heights(region).max(initial=0) / reference) for region in regions],
        }
        if "coverage" in goal:
            lit = self._region(goal["coverage"], beam)
            levels["ripple"] = [db(heights(lit).max()) - db(max(heights(lit, -1).min(), 0))]
        if "sideband_level" in goal:
            others = radiator.drives[:, goal.get("harmonic", 0) != HARMONICS] * steering[:, None]
            others = others[:, others.any(axis=0)]
            fields = np.abs(radiator.response(self._view, ratio) @ others)
            levels["sidebands"] = [db(fields.max(initial=0) / peak)]
        return levels

    def _loss_db(self) -> float:
        goal, response = self._goal, self._radiator.response
        at_beam = response(toward(goal.get("beam", 0))[None], 1.0)[0]
        field = abs(at_beam @ self._weights)
        if goal.get("difference"):
            field = np.abs(response(self._view, 1.0) @ self._weights).max()
        return float(db(np.linalg.norm(at_beam) * np.linalg.norm(self._weights)) - db(field))


def of_design(weights_csv: Any, array: Table) -> Radiator:
    """From a design's weights.csv: isotropic or cosine elements, flat or on an arc."""
    rows = np.genfromtxt(weights_csv, delimiter=",", names=True, ndmin=1)
    places = np.column_stack([rows[f"{axis}_wl"] for axis in "xyz"])
    normals = np.broadcast_to([0.0, 0, 1], places.shape)
    if array.get("layout") == "arc":
        turn = (np.arange(len(places)) - (len(places) - 1) / 2) * 0.5 / array["radius"]
        normals = np.column_stack([np.sin(turn), 0 * turn, np.cos(turn)])

    def response(directions: np.ndarray, ratio: float) -> np.ndarray:
        element = np.maximum(directions @ normals.T, 0) if array.get("element") == "cos" else 1
        return element * np.exp(2j * np.pi * ratio * directions @ places.T)

    duty, start = rows["duty"][:, None], rows["start"][:, None]
    turns = np.exp(-2j * np.pi * HARMONICS * (start + duty / 2))
    pulses = np.where(
        duty % 1 == 0, duty * (HARMONICS == 0), duty * np.sinc(HARMONICS * duty) * turns
    )
    static = rows["amplitude"] * np.exp(1j * np.radians(rows["phase_deg"]))
    return Radiator(response, static[:, None] * pulses, np.ptp(places[:, 1]) < 1e-9)


def of_bench(truth: Any, codes: Any, is_line: bool) -> Radiator:
    """From the virtual bench's hidden physics, in the state that it was left in."""

    def response(directions: np.ndarray, ratio: float) -> np.ndarray:
        truth.elevation_deg = np.degrees(np.arcsin(directions[:, 1].clip(-1, 1)))
        angles_deg = np.degrees(np.arctan2(directions[:, 0], directions[:, 2]))
        return truth.responses(angles_deg, np.array([ratio * OWN_HZ]))

    pulses = truth.gate.coefficients(HARMONICS).T if truth.gate else (HARMONICS == 0)[None]
    return Radiator(response, truth.weights(codes)[:, None] * pulses, is_line, truth.bypass)
