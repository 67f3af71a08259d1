"""What a calibration reports: its figures and tables, and the plots of its fitted structure."""

from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...calibration.data.quick_results import Band
from ...calibration.fitting.coupling_and_positions import Structure, fit_structure, obstacle
from ...calibration.plots.channel_plots import channel_errors, of_band, of_calibration
from ...calibration.procedures.drift_check import DriftCheck
from ...model.plots import chart
from ...model.plots.chart import Chart
from ...model.support.csv_tables import write_table
from ...model.units import Reals, db
from ..bench.bench import Bench
from ..storage.run_folder import RunFolder
from .html_report import write_report
from .result import Result


def conclude(
    folder: RunFolder, bench: Bench, found: Calibration, faults: dict[str, list[int]]
) -> Result:
    gain_db, phase_deg = channel_errors(found, bench.array)
    columns = {"gain_db": gain_db, "phase_deg": phase_deg}
    figures: dict[str, Any] = {
        "origin": bench.origin,
        "method": found.quality.method if found.quality else "full",
        "angles": len(found.angles_deg),
        "gain_spread_db": float(np.ptp(gain_db[~found.dead])),
        "noise_db": float(db(found.sigma / np.abs(found.patterns).max())),
    }
    plots = of_calibration(found, bench.array, bench.table)
    if len(found.angles_deg) == 1:
        figures["angle_deg"] = float(found.angles_deg[0])
    if quality := found.quality:
        columns["gain_uncertainty_db"] = quality.gain_sigma_db
        columns["phase_uncertainty_deg"] = quality.phase_sigma_deg
        figures |= {key: _rms(values) for key, values in columns.items() if "uncertainty" in key}
        figures["residual_db"] = quality.residual_db
    if band := found.band:
        columns["delay_ps"] = 1e12 * (band.delays_s - band.delays_s[~found.dead].mean())
        figures["band_hz"] = band.frequencies_hz[[0, -1]].tolist()
        _write_band(folder.path / "calibration-band.csv", band)
        plots += of_band(band, found)
    if not obstacle(found, bench.array):
        structure = fit_structure(found, bench.array)
        columns |= _offsets(structure)
        figures |= _write_coupling(folder.path / "coupling.csv", structure)
        plots += _of_structure(structure)
    figures |= faults | {key: found.bench.get(key) for key in ("temperatures_c", "source_hz")}
    figures["channels"] = [
        {"element": n + 1} | {key: None if dead else float(row[n]) for key, row in columns.items()}
        for n, dead in enumerate(found.dead)
    ]
    summary = folder.finish(figures)
    write_report(folder.path, f"calibration of {bench.path.stem}", summary, plots)
    return Result(summary, folder.path)


def drift_figures(drift: DriftCheck) -> dict[str, Any]:
    return {
        "drift_deg": drift.channels_deg,
        "drift_limit_deg": drift.limit_deg,
        "level_change_db": drift.level_db,
    }


def _rms(values: Reals) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _write_band(path: Path, band: Band) -> None:
    row, channel = np.indices(band.responses.shape).reshape(2, -1)
    responses = band.responses.ravel()
    columns = {"gain_db": db(responses), "phase_deg": np.angle(responses, deg=True)}
    write_table(path, {"frequency_hz": band.frequencies_hz[row], "element": channel + 1} | columns)


def _offsets(structure: Structure) -> dict[str, Reals]:
    names = ("x_offset_wl", "z_offset_wl", "x_uncertainty_wl", "z_uncertainty_wl")
    return dict(zip(names, [*structure.offsets_wl.T, *structure.offsets_sigma_wl.T], strict=True))


def _write_coupling(path: Path, structure: Structure) -> dict[str, float]:
    """Gives the summary's entries."""
    source, channel = pairs = np.nonzero(structure.coupling_sigma)
    values = structure.coupling[pairs]
    columns = {"from_element": source + 1, "to_element": channel + 1, "level_db": db(values)}
    columns["phase_deg"] = np.angle(values, deg=True)
    write_table(path, columns | {"uncertainty_db": db(structure.coupling_sigma[pairs])})
    return {
        "coupling_db": float(db(values).max()),
        "position_error_wl": _rms(structure.offsets_wl),
        "structure_residual_db": structure.residual_db,
    }


def _of_structure(structure: Structure) -> list[Chart]:
    levels = np.where(structure.coupling_sigma > 0, db(structure.coupling), np.nan)
    grid = {"type": "heatmap", "z": chart.numbers(levels, 1), "x0": 1, "y0": 1}
    traces = [
        chart.bars(name, 1000 * offsets, colour)
        | {"error_y": {"array": chart.numbers(1000 * sigma), "thickness": 1}}
        for name, colour, offsets, sigma in zip(
            ("along x", "along z"),
            (chart.BLUE, chart.ORANGE),
            structure.offsets_wl.T,
            structure.offsets_sigma_wl.T,
            strict=True,
        )
    ]
    caption = f"The fit leaves {structure.residual_db:.0f} dB of the patterns unexplained."
    return [
        Chart("Coupling (fitted)", [grid | chart.colour_scale("dB")], chart.square("to", "from")),
        Chart(
            "Position errors (fitted)",
            traces,
            chart.axes("element", "thousandths of a wavelength"),
            caption=caption,
        ),
    ]
