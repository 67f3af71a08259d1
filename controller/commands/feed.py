"""The `feed` command: the network that gives an array its weights, or its many beams."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...model.analysis.figures import Metrics
from ...model.analysis.goal_checks import Margin, least_margin_db
from ...model.analysis.metrics import evaluate
from ...model.arrays.base import Array
from ...model.arrays.computed_pattern import ComputedPattern
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, collect_notes, note
from ...model.formats import api
from ...model.goals.goal import Goal
from ...model.hardware.excitation import Excitation
from ...model.peaks.operating_range import OperatingPoint, OperatingRange
from ...model.plots.array_plots import charts_of
from ...model.plots.chart import Chart
from ...model.support.paths import FilePath
from ...model.support.toml_tables import blame
from ...model.units import Complexes, Reals
from ...solvers.feeds import Lens, Netlist, butler, corporate, rotman, series
from ...solvers.feeds.dividers import static_weights
from ...solvers.feeds.multibeam import butler_sines
from ...solvers.feeds.spec import FeedSpec
from ..engine.arguments import (
    SpecLike,
    WeightsLike,
    command,
    take_feed_source,
)
from ..engine.stored_run import StoredRun
from ..inputs.spec_file import Spec, is_spec
from ..reports import feed_report
from ..reports.html_report import write_report
from ..reports.result import Result
from ..reports.verdict import verdict
from ..storage import feed_files
from ..storage.run_folder import RunFolder, check_unused
from ..storage.stand_ins import name_of

_ACROSS_BAND = 5  # even steps that are shown, besides the worst frequency


@dataclass(frozen=True)
class _Subject:
    """What is to be fed. A weights file may give no array, and gives no goal."""

    path: Path
    array: Array | None
    excitation: Excitation
    spec: Spec | None = None
    stored: StoredRun | None = None

    @property
    def goal(self) -> Goal | None:
        return self.spec.goal if self.spec else None

    @property
    def frequency_hz(self) -> float | None:
        return None if self.array is None else self.array.frequency_hz


_Found = tuple[dict[str, Any], list[Chart], Excitation | None]


@command
def feed(source: SpecLike | WeightsLike, *, out: FilePath | None = None, **keys: Any) -> Result:
    """Design and simulate the network that gives an array its weights, or its many beams.

    Parameters
    ----------
    source
        A `Spec` or a spec file, which is synthesised; complex weights, an `Excitation` or a
        weights file; or a `Result` or a run folder.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    **keys
        Those of a spec's `[feed]` table, which they override: `network="series"`, `frequency="10
        GHz"`.

    Returns
    -------
    Result
        Of a divider, with the `excitation` that the simulated network delivers, and its `pattern`
        where the array is known.

    Raises
    ------
    InputError
        If an argument or a file is wrong. No folder is made.
    """
    check_unused(out)
    with collect_notes() as notes:
        subject = _load(take_feed_source(source))
        with blame(subject.path):
            table = subject.spec.feed if subject.spec else {}
            settings = FeedSpec.of(table | keys, subject.frequency_hz)
            network = _build(subject, settings)
        folder = RunFolder("feed", out, notes)
        if subject.spec:
            folder.keep("spec.toml", subject.path, subject.spec.files)
        else:
            folder.keep("weights.csv", subject.path)
        if subject.stored:
            subject.stored.keep(folder)
        with folder.recording_failure():
            if isinstance(network, Lens):
                figures, charts, delivered = _show_lens(network, subject, settings, folder.path)
            else:
                show = _show_matrix if settings.network == "butler" else _show_divider
                figures, charts, delivered = show(network, subject, settings, folder.path)
        stated = {"network": settings.network, "feed": settings.model_dump()}
        summary = folder.finish({"origin": "computed"} | figures | stated)
        write_report(folder.path, Path(name_of(subject.path)).stem, summary, charts)
    pattern = None
    if delivered and subject.array:
        harmonic = subject.goal.harmonic if subject.goal else 0
        pattern = ComputedPattern(subject.array, delivered, harmonic=harmonic)
    return Result(summary, folder.path, delivered, pattern)


def _load(path: Path) -> _Subject:
    if path.is_dir():
        path /= "weights.csv"
    if is_spec(path):
        spec = Spec.load(path)
        if spec.array is None and spec.method.needs_array:
            raise InputError(f"{spec.path}: [array] is missing: add it")
        with blame(spec.path):
            found = spec.method.design(spec.array, spec.goal)
        return _Subject(spec.path, spec.equip(found.array), found.excitation, spec)
    excitation, array = api.read_weights(path)
    if array and (stored := StoredRun.beside(path)):
        return _Subject(path, stored.model(array), excitation, stored=stored)
    return _Subject(path, array, excitation)


def _build(subject: _Subject, settings: FeedSpec) -> Netlist | Lens:
    array, excitation = subject.array, subject.excitation
    if settings.network == "rotman":
        x_wl = _along_line(array)
        beams_deg = np.linspace(-settings.scan_deg, settings.scan_deg, settings.beams or len(x_wl))
        shape = settings.model_dump(include={"focal_angle_deg", "focal_length_wl"})
        return rotman(x_wl, beams_deg, **shape)
    if settings.network == "butler":
        if np.ptp(np.diff(_along_line(array))) > 1e-3:
            raise InputError('a Butler matrix needs equal spacing: network = "rotman" takes any')
        return butler(len(excitation), settings)
    if excitation.is_modulated:
        note("the network gives the static weights: each element's switch comes after it")
    if settings.network == "corporate":
        return corporate(excitation, settings, divider=settings.divider)
    if isinstance(array, ModelArray) and len(array) > 1:
        gaps_wl = np.linalg.norm(np.diff(array.positions_wl, axis=0), axis=1)
        return series(excitation, settings, pitch_wl=float(np.median(gaps_wl)))
    return series(excitation, settings)


def _along_line(array: Array | None) -> Reals:
    """Each element's x, for a network whose beams fan out in one plane."""
    if not (
        isinstance(array, ModelArray)
        and array.shapes_one_plane
        and array.is_flat
        and len(array) > 1
    ):
        raise InputError(
            'this network needs the positions of a line along x: network = "corporate" feeds '
            "any array"
        )
    return array.positions_wl[:, 0]


def _show_divider(net: Netlist, subject: _Subject, settings: FeedSpec, folder: Path) -> _Found:
    simulated = net.simulate(settings.frequencies_hz)
    feed_files.write_network(folder, net, simulated)
    array, asked = subject.array, subject.excitation
    response = feed_report.Response(net, simulated, static_weights(asked)[:, None])
    delivered = Excitation(response.delivered[:, 0], asked.duty, asked.start).normalized()
    figures, charts = response.figures(), response.charts()
    if array is None:
        feed_files.write_unplaced_weights(folder, delivered)
        return figures, charts, delivered
    api.write_weights(folder / "weights.csv", delivered, array)
    figures = verdict(_judged(net, array, delivered, subject.goal), "computed") | figures
    pattern = charts_of(array, delivered, subject.goal, figures, None)[0]
    pattern.caption = "The pattern of the weights that the simulated network delivers."
    return figures, [pattern, *charts], delivered


def _judged(net: Netlist, array: Array, delivered: Excitation, goal: Goal | None) -> Metrics:
    """Over a goal's band, each frequency has the weights that the network gives there."""
    if goal is None or goal.band_hz is None:
        return evaluate(array, delivered, goal)
    single = goal.model_copy(update={"band_hz": None})

    @cache
    def margins_at(frequency_hz: float) -> tuple[Margin, ...]:
        weights = net.simulate(np.array([frequency_hz])).s[0, 1:, 0]
        there = Excitation(weights, delivered.duty, delivered.start)
        return evaluate(array.at(frequency_hz), there, single).margins

    def excess_db(point: OperatingPoint) -> float:
        """Over the tightest limit; with no limit, the highest level."""
        margins = margins_at(point.frequency_hz)
        least_db = least_margin_db(margins)
        return max((m.value_db for m in margins), default=0) if least_db is None else -least_db

    span = OperatingRange(array, Goal(beam_deg=goal.beam_deg, band_hz=goal.band_hz))
    worst_hz = span.crests(excess_db)[0][1].frequency_hz or goal.band_hz[0]
    margins = {
        f"{margin.name} at {frequency_hz / 1e9:.4g} GHz": margin
        for frequency_hz in (*np.linspace(*goal.band_hz, _ACROSS_BAND).tolist(), worst_hz)
        for margin in margins_at(frequency_hz)
    }
    named = (replace(margin, name=name) for name, margin in margins.items())
    return evaluate(array, delivered, single).with_margins(*named)


def _show_matrix(net: Netlist, subject: _Subject, settings: FeedSpec, folder: Path) -> _Found:
    simulated = net.simulate(settings.frequencies_hz)
    feed_files.write_network(folder, net, simulated)
    x_wl = _along_line(subject.array)
    sines = butler_sines(len(x_wl), x_wl[1] - x_wl[0])
    response = feed_report.Response(net, simulated, np.exp(-2j * np.pi * np.outer(x_wl, sines)))
    drive = np.linalg.solve(response.delivered, subject.excitation.carrier)
    beams = _show_beams(subject, response.delivered, sines, drive, folder)
    return response.figures(), [beams, *response.charts()], None


def _show_lens(lens: Lens, subject: _Subject, settings: FeedSpec, folder: Path) -> _Found:
    wavelength_mm = 1e3 * settings.wavelength_m / settings.permittivity**0.5
    feed_files.write_lens(folder, lens, settings)
    depth_wl, width_wl = np.ptp(np.vstack([lens.beam_ports_wl, lens.array_ports_wl]), axis=0)
    figures = {
        "phase_error_deg": float(np.abs(lens.phase_errors_deg).max()),
        "lens_depth_mm": float(depth_wl * wavelength_mm),
        "lens_width_mm": float(width_wl * wavelength_mm),
    }
    beams = _show_beams(subject, lens.weights, np.sin(np.radians(lens.beams_deg)), None, folder)
    return figures, [beams, *feed_report.of_lens(lens, wavelength_mm)], None


def _show_beams(
    subject: _Subject, weights: Complexes, sines: Reals, drive: Complexes | None, folder: Path
) -> Chart:
    assert subject.array
    feed_files.write_beams(folder, subject.array, weights, sines, drive)
    return feed_report.of_beams(subject.array, weights)
