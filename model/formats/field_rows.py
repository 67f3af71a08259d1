"""Far-field samples as any file lists them, and the way from there to a Pattern or an Array."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays.measured_array import MeasuredArray
from ..directions import Directions, cut, in_cut, spherical
from ..errors import InputError, note
from ..patterns.pattern import Origin, Pattern
from ..support.toml_tables import blame
from ..units import Complexes, Integers, Mask, Reals
from .polarization import one_component
from .read_options import ReadOptions

MAX_VALUES = 2**24


@dataclass(frozen=True)
class Rows:
    """One sample to a row. With no `phi_deg`, `theta_deg` is the signed angle of a cut."""

    path: Path
    theta_deg: Reals
    phi_deg: Reals | None
    parts: dict[str, Complexes]
    """The field, by polarisation, or under "" where none is named. NaN is a gap."""
    labels: dict[str, Reals] = field(default_factory=dict)
    """Any of `frequency`, `harmonic`, `element` and `block`, for each row."""

    origin: Origin = "measured"

    def __post_init__(self) -> None:
        if not len(self) or not np.isfinite([self.theta_deg, *self.labels.values()]).all():
            raise InputError(f"{self.path}: has no samples, or an angle that is not a number")

    def __len__(self) -> int:
        return len(self.theta_deg)

    @staticmethod
    def join(path: Path, pieces: Sequence["Rows"]) -> "Rows":
        def kind(rows: Rows) -> object:
            return rows.phi_deg is None, rows.parts.keys(), rows.labels.keys()

        if not pieces:
            raise InputError(f"{path}: holds no far-field samples")
        first = pieces[0]
        if any(kind(piece) != kind(first) for piece in pieces):
            raise InputError(f"{path}: its parts hold different quantities: split them up")
        phis = [piece.phi_deg for piece in pieces if piece.phi_deg is not None]
        return Rows(
            path,
            np.concatenate([piece.theta_deg for piece in pieces]),
            np.concatenate(phis) if phis else None,
            {name: np.concatenate([p.parts[name] for p in pieces]) for name in first.parts},
            {name: np.concatenate([p.labels[name] for p in pieces]) for name in first.labels},
            first.origin,
        )

    def labelled(self, **labels: float | None) -> "Rows":
        given = {name: np.full(len(self), x) for name, x in labels.items() if x is not None}
        return replace(self, labels=self.labels | given)

    def count(self, label: str) -> int:
        return len(np.unique(self.labels[label])) if label in self.labels else 1

    def contradictions(self) -> Integers:
        """The rows whose value differs from that of an earlier row for the same sample."""
        sample = _group(self._places(), *self.labels.values())
        first = np.unique(sample, return_index=True)[1][sample]
        differs = [np.abs(part - part[first]) > 0 for part in self.parts.values()]
        return np.flatnonzero(np.any(differs, axis=0))

    def _places(self) -> Integers:
        return _group(self.theta_deg, *([] if self.phi_deg is None else [self.phi_deg]))

    def _where(self, keep: Mask) -> "Rows":
        return Rows(
            self.path,
            self.theta_deg[keep],
            None if self.phi_deg is None else self.phi_deg[keep],
            {name: values[keep] for name, values in self.parts.items()},
            {name: values[keep] for name, values in self.labels.items()},
            self.origin,
        )

    def _only(self, label: str, wanted: float | None) -> "Rows":
        if wanted is None:
            return self
        have = self.labels.get(label, np.ones(len(self)))
        if wanted not in have:
            raise InputError(
                f"has no {label} {wanted}: they run from {min(have):g} to {max(have):g}"
            )
        return self._where(have == wanted)

    def _chosen(self, options: ReadOptions, one_frequency: bool) -> "Rows":
        if self.count("block") > 1 and options.block is None:
            note(
                f"{self.path.name}: the first of {self.count('block')} blocks is taken: see --block"
            )
        rows = self._only("block", options.block or 1)._only("element", options.element)
        if "frequency" in rows.labels and (one_frequency or options.frequency_hz):
            frequencies_hz = np.unique(rows.labels["frequency"])
            rows = rows._only("frequency", frequencies_hz[options.choose_frequency(frequencies_hz)])
        if options.plane_deg is not None and rows.phi_deg is not None:
            off_plane = np.abs(np.sin(np.radians(rows.phi_deg - options.plane_deg))) > 1e-6
            if off_plane.all():
                raise InputError(f"has no samples in the plane φ = {options.plane_deg:g}°")
            rows = rows._where(~off_plane)
        return rows

    def _oriented(self, options: ReadOptions) -> tuple[Directions, Complexes]:
        """Each row's direction with boresight at +z, and its field in one polarisation."""
        if self.phi_deg is None:
            return cut(self.theta_deg), one_component(self.parts, None, options.polarization)
        directions = spherical(self.theta_deg, self.phi_deg)
        is_level = np.allclose(self.theta_deg, 90) and np.ptp(self.phi_deg) > 0
        if options.boresight == "x" or (options.boresight is None and is_level):
            if options.boresight is None:
                note(f"{self.path.name}: φ is taken as the angle from a boresight along +x")
            return directions[:, [1, 2, 0]], one_component(self.parts, None, options.polarization)
        values = one_component(self.parts, self.phi_deg, options.polarization)
        plane_deg = self._plane_deg(directions) if options.plane_deg is None else options.plane_deg
        if plane_deg % 360:
            note(f"{self.path.name}: the plane φ = {plane_deg:g}° is shown as the cut")
        return spherical(self.theta_deg, self.phi_deg - plane_deg), values

    def _plane_deg(self, directions: Directions) -> float:
        """The φ of the one plane that holds every sample, or else 0."""
        assert self.phi_deg is not None
        planes = np.unique(np.round(self.phi_deg[np.abs(directions[:, 2]) < 1], 6) % 180)
        return float(planes[0]) if len(planes) == 1 else 0.0

    def _grid(self, options: ReadOptions, *axes: str) -> tuple[Directions, Complexes]:
        """The distinct directions that have no gap, and their values along the labelled axes."""
        directions, values = self._oriented(options)
        columns = [self._index(axis) for axis in axes]
        shape = tuple(int(column.max()) + 1 for column in columns)
        # A direction may have been measured twice. Its n-th coming has its n-th row.
        place = self._places()
        row = _group(place, _ordinals(_group(place, *columns)))
        if (row.max() + 1) * np.prod(shape, dtype=float) > MAX_VALUES:
            raise InputError(f"its samples would fill a grid of over {MAX_VALUES:,} values")
        grid = np.full((row.max() + 1, *shape), np.nan, values.dtype)
        grid[row, *columns] = values
        where = np.empty((len(grid), 3))
        where[row] = directions
        where[in_cut(where), 1] = 0
        whole = np.isnan(grid).reshape(len(grid), -1).sum(axis=1) == 0
        if not whole.any():
            raise InputError("every direction has an empty cell: nothing is left to use")
        if not whole.all():
            gaps = f"{np.sum(~whole)} of {len(whole)} directions have gaps"
            note(f"{self.path.name}: {gaps} and are left out")
        order = np.argsort(np.unique(row, return_index=True)[1])
        return where[order][whole[order]], grid[order][whole[order]]

    def _index(self, label: str) -> Integers:
        return _group(self.labels.get(label, np.zeros(len(self))))

    def pattern(self, options: ReadOptions, origin: Origin | None = None) -> Pattern:
        with blame(self.path):
            rows = self._chosen(options, one_frequency=False)
            if rows.count("element") > 1:
                raise InputError(
                    "these are element patterns: pick one with --element, "
                    'or name the file under layout = "measured"'
                )
            directions, values = rows._grid(options, "frequency", "harmonic")
        origin = origin or self.origin
        frequencies = np.unique(rows.labels.get("frequency", [])).tolist() or [None]
        harmonics = np.unique(rows.labels.get("harmonic", 0)).astype(int)
        order = np.argsort(harmonics != 0, kind="stable")  # the carrier first
        return Pattern(
            directions, values[..., order], origin, frequencies, harmonics[order].tolist()
        )

    def array(self, options: ReadOptions) -> MeasuredArray:
        with blame(self.path):
            if self.count("frequency") > 1 and options.frequency_hz is None:
                raise InputError(
                    "holds several frequencies: pick one with --frequency, or under [array]"
                )
            rows = self._chosen(options, one_frequency=True)
            if options.element is None and "element" in rows.labels:
                check_consecutive(np.unique(rows.labels["element"]).astype(int))
            directions, patterns = rows._grid(options, "element")
            if not np.iscomplexobj(patterns):
                raise InputError('element patterns need their phase: add a column "phase_deg"')
            frequency_hz = (
                float(rows.labels["frequency"][0]) if "frequency" in rows.labels else None
            )
            return MeasuredArray(directions, patterns, frequency_hz=frequency_hz)


def _group(*columns: Reals) -> Integers:
    """The same number, counted from 0, for the rows that agree in every column."""
    group = np.zeros(len(columns[0]), int)
    for column in columns:
        index = np.unique(column, return_inverse=True)[1]
        group = np.unique(group * (index.max() + 1) + index, return_inverse=True)[1]
    return group


def _ordinals(group: Integers) -> Integers:
    """How many earlier rows are of the same group."""
    order = np.argsort(group, kind="stable")
    ordinals = np.empty(len(group), int)
    ordinals[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return ordinals


def check_consecutive(labels: Integers) -> None:
    """Sorted element numbers should count up from 0 or 1."""
    expected = np.arange(len(labels)) + (labels[0] != 0)
    wrong = np.flatnonzero(labels != expected)
    if wrong.size:
        label, due = labels[wrong[0]], expected[wrong[0]]
        problem = f"{label} comes twice" if label == due - 1 else f"{due} is missing"
        raise InputError(f"element {problem}: number them 1, 2, 3 and so on")
