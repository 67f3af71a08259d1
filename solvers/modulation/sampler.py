"""Where a search looks: evenly over the goal's regions, and at the peaks of its patterns."""

from collections import Counter
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.analysis.goal_checks import Check, Checks
from ...model.analysis.sidebands import Sidebands
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.directions import Directions
from ...model.hardware.excitation import Excitation
from ...model.peaks.operating_range import OperatingPoint
from ...model.units import Complexes, Integers, Reals, amplitude
from .rows import Block, Rows

_NEAR_DB = 1.5  # peaks this near the highest may overtake it
_MANY_STEPS = 100  # only a region that a lobe can cross between coarse steps is checked at more
_STRIDE = 8  # of those steps: what remains still has several to a lobe


class Sampler:
    def __init__(self, checks: Checks) -> None:
        self.checks, self._array, self._goal = checks, checks.array, checks.goal
        self._points = _outermost([check.point for check in checks.all] or checks.points)
        self._views: dict[Array, Sidebands] = {}
        self._crossed: list[OperatingPoint] = []
        if self._goal.cross_polar_level_db is not None and self._array.cross_polar:
            self._crossed = [replace(checks.nominal, array=self._array.cross_polar)]

    @cached_property
    def grid(self) -> Rows:
        """Of a band or a scan mostly the ends, and no direction where the elements are faint.

        `peaks` brings in whatever matters among the rest.
        """
        checks, goal = self.checks, self._goal
        fine, coarse = (10, 5) if self._array.is_cut else (4, 3)

        def everywhere(point: OperatingPoint, level_db: float | None) -> Block:
            return _bright(self._block(point, self._view(point).survey.thinned(coarse), level_db))

        crossed = [everywhere(point, goal.cross_polar_level_db) for point in self._crossed]
        lobes = [
            _bright(self._block(check.point, check.survey.thinned(fine), check.level_db))
            for check in checks.nulls + self._sampled_regions()
        ]
        return self._rows(
            beams=[self._beams],
            summits=[] if goal.is_aimed else [self._block(checks.nominal, self._main_beam(fine))],
            lobes=lobes + crossed,
            coverage=[
                self._contoured(index, check.survey.thinned(2 * fine))
                for index, check in enumerate(checks.coverage)
            ],
            sidebands=[everywhere(point, goal.sideband_level_db) for point in self._points],
            crossed_sidebands=crossed,
        )

    def peaks(self, excitation: Excitation, harmonics: Integers) -> Rows:
        checks, goal = self.checks, self._goal
        carrier, drives = (
            self._array.drive(excitation, [0]),
            self._array.drive(excitation, harmonics),
        )
        beams, lobes = self._lobe_peaks(carrier[:, 0])
        lobes += [self._crests(p, carrier, goal.cross_polar_level_db) for p in self._crossed]
        return self._rows(
            beams=beams,
            summits=[] if goal.is_aimed else [self._crests(checks.nominal, carrier)],
            lobes=lobes,
            coverage=[
                self._contoured(index, found.directions)
                for index, check in enumerate(checks.coverage)
                for found in check.survey.extremes(carrier[:, 0], self._contour)
            ],
            sidebands=[self._crests(p, drives, goal.sideband_level_db) for p in self._points],
            crossed_sidebands=[
                self._crests(point, drives, goal.cross_polar_level_db) for point in self._crossed
            ],
        )

    def moved(self, shift_wl: Reals) -> "Sampler":
        """That of a line whose elements have moved along x. The same weights steer its beam."""
        line = self._array
        assert isinstance(line, ModelArray)
        line = replace(line, positions_wl=line.positions_wl + shift_wl[:, None] * [1, 0, 0])
        steered = line.with_gains(np.exp(-2j * np.pi * self._goal.beam[0] * shift_wl))
        return Sampler(Checks(steered, self._goal))

    def _sampled_regions(self) -> list[Check]:
        """A wide region at the ends of the band and the scan, and a narrow one in between too."""
        regions = self.checks.regions
        steps = Counter(check.name for check in regions)
        return [
            check
            for index, check in enumerate(regions)
            if check.point in self._points
            or (steps[check.name] > _MANY_STEPS and index % _STRIDE == 0)
        ]

    @cached_property
    def _beams(self) -> Block:
        beams = (self._block(point, point.beam[None]) for point in self.checks.points)
        return Block.join(beams, len(self._array))

    def _lobe_peaks(self, carrier: Complexes) -> tuple[list[Block], list[Block]]:
        """The beams, and the highest lobes of each null and region, over the band and scan."""
        checks, beams = self.checks, [self._beams]
        if checks.range.is_nominal:
            return beams, [
                self._block(c.point, checks.peaks(c, carrier, _NEAR_DB).directions, c.level_db)
                for c in checks.all
            ]
        reference, lobes = checks.reference(carrier, is_peak=not self._goal.is_aimed), []
        for part in checks.swept:
            floor = checks.swept_peaks(part, carrier, reference).levels[0] * amplitude(-_NEAR_DB)
            found = checks.swept_peaks(part, carrier, reference, floor)
            found = part.sweep.distinct(found.select(found.levels >= floor))
            settings, first = found.settings, sum(map(len, beams))
            beams.append(self._swept_block(settings, checks.range.beams(settings), first))
            block = self._swept_block(settings, found.directions, first, part.level_db)
            if not self._goal.is_aimed:
                # The cost knows only the nominal pattern's peak, and each setting has its own.
                shares = reference(settings) / checks.peak_level(checks.nominal, carrier)
                block = replace(block, matrix=block.matrix / shares[:, None])
            lobes.append(block)
        return beams, lobes

    def _swept_block(
        self, settings: Reals, directions: Directions, first: int, level_db: float | None = None
    ) -> Block:
        """Each row has its own frequency and scan angle, and so its own beam: `first` onwards."""
        field, size = self.checks.swept_field, len(settings)
        limit = np.nan if level_db is None else amplitude(level_db)
        wavenumber = 2 * np.pi * field.offsets(settings, directions)[:, 0]
        matrix = field.response(settings, directions)
        return Block(matrix, first + np.arange(size), np.full(size, limit), wavenumber)

    def _rows(self, **groups: list[Block]) -> Rows:
        return Rows(**{name: Block.join(group, len(self._array)) for name, group in groups.items()})

    def _block(
        self, point: OperatingPoint, directions: Directions, level_db: float | None = None
    ) -> Block:
        """A point that is not among the goal's is measured against the nominal beam."""
        points, size = self.checks.points, len(directions)
        index = points.index(point) if point in points else 0
        limit = np.nan if level_db is None else amplitude(level_db)
        ratio = (point.array.frequency_hz or 1) / (self._array.frequency_hz or 1)
        matrix = point.response(directions) if size else np.empty((0, len(self._array)), complex)
        wavenumber = 2 * np.pi * (ratio * directions[:, 0] - point.beam[0])
        return Block(matrix, np.full(size, index), np.full(size, limit), wavenumber)

    def _contour(self, directions: Directions) -> Reals:
        assert self._goal.coverage
        return self._goal.coverage.wanted(directions)

    def _contoured(self, index: int, directions: Directions) -> Block:
        block = self._block(self.checks.coverage[index].point, directions)
        matrix = block.matrix / self._contour(directions)[:, None]
        return replace(block, matrix=matrix, point=np.full(len(block), index))

    def _view(self, point: OperatingPoint) -> Sidebands:
        if point.array not in self._views:
            self._views[point.array] = Sidebands(point.array)
        return self._views[point.array]

    def _main_beam(self, density: float) -> Directions:
        if self.checks.coverage:
            return self.checks.coverage[0].survey.thinned(density)
        directions = self._view(self.checks.nominal).survey.thinned(density)
        free = self._goal.unclaimed(directions)
        return free if len(free) else directions

    def _crests(
        self, point: OperatingPoint, drives: Complexes, level_db: float | None = None
    ) -> Block:
        """The highest peaks among the patterns of these columns of weights."""
        view, drives = self._view(point), drives * point.steering[:, None]
        tops = view.sampled(drives)
        rivals = np.argsort(-tops)[: np.sum(tops > tops.max() * amplitude(-_NEAR_DB))]
        if not self._array.is_cut:  # each is slow to search
            rivals = rivals[: 1 if level_db is None or point in self._crossed else 6]
        found = [view.survey.peaks(drives[:, rival], 0).directions for rival in rivals]
        return self._block(point, np.concatenate([np.empty((0, 3)), *found]), level_db)


def _bright(block: Block) -> Block:
    norms = np.linalg.norm(block.matrix, axis=1)
    return block.where(norms >= 0.1 * norms.max(initial=0))


def _outermost(points: list[OperatingPoint]) -> list[OperatingPoint]:
    """The ends of the band, each at the ends of the scan."""
    places = np.array([(point.array.frequency_hz or 0, point.beam[0]) for point in points])
    ends = np.all((places == places.min(axis=0)) | (places == places.max(axis=0)), axis=1)
    return list(dict.fromkeys(point for point, end in zip(points, ends, strict=True) if end))
