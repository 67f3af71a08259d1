"""What a calibration reports: its figures, its tables and its plots."""

from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...calibration.data.quick_results import Band
from ...calibration.fitting.coupling_and_positions import Structure, fit_structure, obstacle
from ...calibration.procedures.drift_check import DriftCheck
from ...model.arrays.base import Array
from ...model.directions import BORESIGHT
from ...model.hardware.codes import StateTable
from ...model.plots import chart
from ...model.plots.chart import BLUE, ORANGE, Chart, line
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
        plots += _of_band(band, found)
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


def _of_band(band: Band, found: Calibration) -> list[Chart]:
    live = np.flatnonzero(~found.dead)
    phases = band.phases - band.phases[len(band.phases) // 2]
    phases = np.degrees(phases - phases[:, live].mean(axis=1, keepdims=True))

    def over_band(title: str, curves: Reals, label: str) -> Chart:
        traces = [
            line(str(n + 1), band.frequencies_hz / 1e9, curves[:, n], width=1.2) for n in live
        ]
        layout = chart.axes("frequency (GHz)", label) | {"showlegend": len(live) <= 12}
        return Chart(title, traces, layout)

    return [
        over_band("Gain over the band", db(band.responses), "S21 (dB)"),
        over_band("Phase over the band", phases, "from mid-band and the mean (°)"),
    ]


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


def channel_errors(calibration: Calibration, model: Array) -> tuple[Reals, Reals]:
    """Each channel's gain (dB) and phase (°) at boresight, against the model and the others."""
    nominal = calibration.tuned(model).response(BORESIGHT)[0]
    ratio = calibration.response(model, BORESIGHT) / np.where(nominal == 0, 1, nominal)
    alive = ~calibration.dead
    return db(ratio) - db(ratio[alive]).mean(), np.angle(ratio / ratio[alive][0], deg=True)


def of_calibration(calibration: Calibration, model: Array, nominal: StateTable) -> list[Chart]:
    gain_db, phase_deg = channel_errors(calibration, model)
    gains = calibration.table.gains[:, 0]
    law = db(gains[:, :, 0] / nominal.gains[:, 0, :, 0])
    ideal = nominal.gains[:, 0, -1]
    turn = gains[:, -1] / np.where(calibration.reversed[:, None], ideal.conj(), ideal)

    def family(title: str, x: Reals, curves: Reals, labels: tuple[str, str]) -> Chart:
        alive = np.flatnonzero(~calibration.dead)
        traces = [line(str(n + 1), x, curves[n], width=1.2) for n in alive]
        return Chart(title, traces, chart.axes(*labels) | {"showlegend": len(traces) <= 12})

    def each(title: str, values: Reals, unit: str, colour: str, sigma: Reals | None) -> Chart:
        bars = chart.bars(title, np.where(calibration.dead, np.nan, values), colour)
        if sigma is not None:
            bars["error_y"] = {"array": chart.numbers(sigma, 3), "thickness": 1}
        return Chart(title, [bars], chart.axes("element", unit, range=[0.4, len(values) + 0.6]))

    quality = calibration.quality
    sigmas = (quality.gain_sigma_db, quality.phase_sigma_deg) if quality else (None, None)
    found = [
        each("Channel gain errors", gain_db, "from the mean (dB)", BLUE, sigmas[0]),
        each("Channel phase errors", phase_deg, "from the first element (°)", ORANGE, sigmas[1]),
    ]
    if calibration.has_tables:
        gain_codes, phase_codes = np.arange(law.shape[1]), np.arange(turn.shape[1])
        turn_deg = np.angle(turn, deg=True)
        found += [
            family("Gain law (fitted)", gain_codes, law, ("gain code", "from nominal (dB)")),
            family(
                "Phase codes (fitted)", phase_codes, turn_deg, ("phase code", "from nominal (°)")
            ),
        ]
    if len(calibration.angles_deg) > 1:
        patterns = db(calibration.patterns.T)
        found.append(
            family("Element patterns", calibration.angles_deg, patterns, ("angle (°)", "S21 (dB)"))
        )
    return found
