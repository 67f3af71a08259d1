"""The quick calibration: each channel's gain and phase at one angle."""

from dataclasses import replace

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import cut
from ...model.errors import InputError, note
from ...model.hardware.codes import StateTable
from ...model.support.blas_threads import blas_threads
from ...model.support.toml_tables import unknown
from ...model.units import Complexes, Mask, Reals
from ..acquisition.quick_states import METHODS
from ..acquisition.receiver_kind import Reception, StateReadings
from ..acquisition.state_reader import NoSignal, StateReader
from ..acquisition.steps import Measure
from ..acquisition.stuck_phases import check_phases_turn, phases_matter
from ..data.calibration import Calibration, dead_among
from ..data.channel_samples import ChannelSamples
from ..data.quick_results import Band, Quality
from ..fitting.channel_gains import ChannelFit, fit_channels
from ..fitting.code_tables import fit_table

POOR_FIT_DB = -14.0
"""A residual that code errors alone do not leave."""


def calibrate_channels(
    measure: Measure,
    model: Array,
    table: StateTable,
    method: str | None = None,
    *,
    angle_deg: float = 0.0,
    reception: Reception | None = None,
    frequencies_hz: Reals | None = None,
) -> Calibration:
    """Measure each channel's gain and phase towards one angle, with no code tables or scan.

    Parameters
    ----------
    measure
        Called as `measure(stage, steps)`. For each `(angle_deg, codes)` of `steps` it yields
        `(angle read back, Reading)`.
    model, table
        The array as designed, and the data sheet's gain for each code.
    method
        "single" reads one element at a time, and "coded" all of them in orthogonal codes
        (Silverstein 1997). "power" turns every element's phase at once, and "rotating" one against
        the rest (Mano and Katagi 1982); these two need only power. By default it is "coded" with a
        phase reference, and "power" without.
    angle_deg
        Where the source is, in the φ = 0 cut.
    reception
        What the receiver can tell. By default it is a VNA, with a phase reference.
    frequencies_hz
        If given, every reading holds these in its `series`, and the channels are calibrated at
        each.

    Returns
    -------
    Calibration
        Of that one angle, with the nominal gain law. From power alone, phases are relative to the
        first live channel's.

    Raises
    ------
    InputError
        If the receiver cannot do the method, or an element does not radiate towards the angle.
    InstrumentError
        If no channel is above the noise.
    """
    reception = reception or Reception()
    method = method or default_method(reception)
    check_method(method, reception)
    check_angle(model, angle_deg)
    if not METHODS[method].needs_phase:
        reception = replace(reception, has_phase=False)
    reader = StateReader(measure, table, reception, angle_deg, f"channels ({method})")
    METHODS[method].plan(reader.read, reception.members(len(table)))
    with blas_threads():
        fit = fit_readings(reader.gathered, table, reception)
        matter = phases_matter(reader.gathered)
        is_suspect = fit.residual_db > POOR_FIT_DB if matter is None else not matter
        if is_suspect and not reader.is_silent:
            again = StateReader(measure, table, reception, angle_deg, "phase shifters")
            check_phases_turn(again, len(table))
        sigma = float(np.median(fit.sigma))
        if not np.abs(fit.gains).max() > 5 * sigma or reader.is_silent:
            raise NoSignal(angle_deg)
        live = ~dead_among(np.abs(fit.gains), sigma)
        probes = _probes(fit, live)
        fitted = fit_table(table, probes)
        band = None if frequencies_hz is None else _band(reader, frequencies_hz, table, live)
    if fit.residual_db > POOR_FIT_DB:
        note(
            f"the readings fit poorly ({fit.residual_db:.0f} dB): the source is weak or unsteady, "
            "or a channel does not follow its codes; beamloop doctor tells which"
        )
    turn = 1 if reception.has_phase else _zero_first(fit.gains, live)
    quality = Quality(method, *fit.uncertainty(live), fit.residual_db)
    angles_deg, bypass = np.array([reader.angle_deg]), np.array([turn * fit.bypass])
    patterns = turn * fit.gains[None]
    return Calibration(
        fitted, angles_deg, patterns, bypass, sigma, probes, quality=quality, band=band
    )


def default_method(reception: Reception) -> str:
    return "coded" if reception.has_phase else "power"


def check_method(method: str, reception: Reception) -> None:
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    if METHODS[method].needs_phase and not (reception.has_phase or reception.subarrays):
        raise InputError(
            f'"{method}" needs a phase reference, and this receiver reads only power: use "power"'
        )


def check_angle(model: Array, angle_deg: float) -> None:
    if not abs(angle_deg) <= 180:
        raise InputError(f"the angle should be from −180° to 180°, not {angle_deg:g}")
    if np.abs(model.response(cut(angle_deg))[0, model.live]).min() < 1e-6:
        raise InputError(f"not every element radiates towards {angle_deg:g}°: take another angle")


def fit_readings(read: StateReadings, table: StateTable, reception: Reception) -> ChannelFit:
    """Should an element be heard on the wrong channel of a radio, their sum still serves."""
    fit = fit_channels(read, table, reception)
    if reception.subarrays and fit.residual_db > POOR_FIT_DB and len(read.parts) >= 6 * len(table):
        summed = fit_channels(read.summed(), table, replace(reception, subarrays=()))
        if summed.residual_db < POOR_FIT_DB:
            note("an element is heard on the wrong channel of the receiver: run beamloop doctor")
            return summed
    return fit


def _probes(fit: ChannelFit, live: Mask) -> ChannelSamples:
    """What the fit says of the phase codes that it read."""
    channel, column = np.indices(fit.responses.shape).reshape(2, -1)
    gains = np.where(live, fit.gains, 1)[:, None]
    noise = np.where(live[:, None], fit.code_errors / np.abs(gains) + 1e-4, 1e3)
    ratios = np.where(live[:, None], fit.responses / gains, 1)
    return ChannelSamples(channel, fit.states[column], 0 * channel, ratios.ravel(), noise.ravel())


def _zero_first(gains: Complexes, live: Mask) -> complex:
    """The turn that gives the first live channel a phase of 0."""
    return complex(np.exp(-1j * np.angle(gains[live][0])))


def _band(reader: StateReader, frequencies_hz: Reals, table: StateTable, live: Mask) -> Band:
    series, read = np.array([r.series for r in reader.readings]), reader.gathered
    if series.shape[1] != len(frequencies_hz):
        raise InputError(f"a reading has {series.shape[1]} of {len(frequencies_hz)} frequencies")
    rows = []
    for values in series.T:
        gains = fit_channels(replace(read, parts=values[:, None]), table, reader.reception).gains
        rows.append(gains if reader.reception.has_phase else gains * _zero_first(gains, live))
    return Band(np.asarray(frequencies_hz, float), np.array(rows), reader.angle_deg)
