"""The plots of a calibration: each channel's errors, codes, pattern and band."""

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import BORESIGHT
from ...model.hardware.codes import StateTable
from ...model.plots import chart
from ...model.plots.array_plots import MOST_NAMED
from ...model.plots.chart import BLUE, ORANGE, Chart, line
from ...model.units import Reals, db
from ..data.calibration import Calibration
from ..data.quick_results import Band


def of_band(band: Band, found: Calibration) -> list[Chart]:
    live = np.flatnonzero(~found.dead)
    phases = band.phases - band.phases[len(band.phases) // 2]
    phases = np.degrees(phases - phases[:, live].mean(axis=1, keepdims=True))

    def over_band(title: str, curves: Reals, label: str) -> Chart:
        traces = [
            line(str(n + 1), band.frequencies_hz / 1e9, curves[:, n], width=1.2) for n in live
        ]
        layout = chart.axes("frequency (GHz)", label) | {"showlegend": len(live) <= MOST_NAMED}
        return Chart(title, traces, layout)

    return [
        over_band("Gain over the band", db(band.responses), "S21 (dB)"),
        over_band("Phase over the band", phases, "from mid-band and the mean (°)"),
    ]


def channel_errors(calibration: Calibration, model: Array | None) -> tuple[Reals, Reals]:
    """Each channel's gain (dB) and phase (°) at boresight, against the model and the others.

    With no model, they are as measured at the angle nearest to boresight.
    """
    if model is None:
        ratio = calibration.patterns[np.abs(calibration.angles_deg).argmin()]
    else:
        nominal = calibration.tuned(model).response(BORESIGHT)[0]
        ratio = calibration.response(model, BORESIGHT) / np.where(nominal == 0, 1, nominal)
    alive = ~calibration.dead
    return db(ratio) - db(ratio[alive]).mean(), np.angle(ratio / ratio[alive][0], deg=True)


def of_calibration(
    calibration: Calibration, model: Array | None, nominal: StateTable | None
) -> list[Chart]:
    """With no `nominal` table the codes are drawn against the channels' mean."""
    gain_db, phase_deg = channel_errors(calibration, model)

    def family(title: str, x: Reals, curves: Reals, labels: tuple[str, str]) -> Chart:
        alive = np.flatnonzero(~calibration.dead)
        traces = [line(str(n + 1), x, curves[n], width=1.2) for n in alive]
        return Chart(title, traces, chart.axes(*labels) | {"showlegend": len(traces) <= MOST_NAMED})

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
    nearest_deg = calibration.angles_deg[np.abs(calibration.angles_deg).argmin()]
    if model is None and abs(nearest_deg) >= 0.5:  # a positioner's read-out may be that far off
        found[
            1
        ].caption = f"As measured at {nearest_deg:.1f}°, with the paths to the source in them."
    if calibration.has_tables:
        against = "from the mean" if nominal is None else "from nominal"
        law_db, turn_deg = _code_errors(calibration, nominal)
        gain_codes = np.arange(law_db.shape[1])
        phase_codes = np.arange(turn_deg.shape[1])
        found += [
            family("Gain law (fitted)", gain_codes, law_db, ("gain code", f"{against} (dB)")),
            family("Phase codes (fitted)", phase_codes, turn_deg, ("phase code", f"{against} (°)")),
        ]
    if len(calibration.angles_deg) > 1:
        patterns = db(calibration.patterns.T)
        found.append(
            family("Element patterns", calibration.angles_deg, patterns, ("angle (°)", "S21 (dB)"))
        )
    return found


def _code_errors(calibration: Calibration, nominal: StateTable | None) -> tuple[Reals, Reals]:
    """The error of each gain code in dB, and of each phase code in degrees: (channels, codes)."""
    gains = calibration.table.gains[:, 0]
    is_reversed = calibration.reversed[:, None, None]
    if nominal is None:
        forwards = np.where(is_reversed, gains.conj(), gains)
        expected = forwards[~calibration.dead].mean(axis=0)
    else:
        expected = nominal.gains[:, 0]
    expected = np.where(is_reversed, expected.conj(), expected)
    return db(gains[:, :, 0] / expected[:, :, 0]), np.angle(
        gains[:, -1] / expected[:, -1], deg=True
    )
