"""Whether a stored calibration still holds, and bringing it up to date."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.arrays.base import Array
from ...model.directions import cut
from ...model.errors import note
from ...model.hardware.codes import StateTable
from ...model.units import db
from ..acquisition.receiver_kind import Reception
from ..acquisition.state_reader import NoSignal, StateReader
from ..acquisition.steps import Measure
from ..data.calibration import Calibration

SWEEPS = 8
_TOLERANCE_DEG = 3.0


@dataclass(frozen=True)
class DriftCheck:
    channels_deg: float
    """How far the channels have moved apart, rms. A change of 0.15 dB counts as 1°."""
    limit_deg: float
    """3°, or more where the calibration or the readings are too uncertain to tell that."""
    level_db: float
    """The change that all channels share, which leaves a pattern as it is."""

    @property
    def holds(self) -> bool:
        return self.channels_deg <= self.limit_deg


def check_drift(
    measure: Measure,
    calibration: Calibration,
    model: Array,
    nominal: StateTable,
    reception: Reception,
    angle_deg: float,
) -> DriftCheck:
    """Read eight states with every channel on, at 0° or 90°, and compare with their prediction."""
    reader = StateReader(measure, nominal, reception, angle_deg, "drift check")
    turns = np.tile(np.arange(SWEEPS)[:, None] % 2, len(nominal))
    reader.read(np.random.default_rng(0).permuted(turns, axis=0))
    if reader.is_silent:
        raise NoSignal(angle_deg)
    read, table = reader.gathered, calibration.table
    where = (np.arange(len(table)), *np.unravel_index(read.states, table.shape))
    responses = calibration.response(model, cut(reader.angle_deg))
    terms = (table.gains[where] * responses)[:, None] * reception.members(len(table))
    predicted = terms.sum(axis=2)

    parts = reception.aligned(read.parts, predicted)
    common = np.vdot(predicted, parts) / np.vdot(predicted, predicted)
    level = np.linalg.norm(parts) / np.linalg.norm(predicted)
    misfit = np.sum(np.abs(parts * np.exp(-1j * np.angle(common)) / level - predicted) ** 2)
    # What 1 rad rms on the channels would leave, once the common factor is fitted.
    shared = reception.observable(predicted[..., None] * [1, 1j], predicted)
    effect = reception.observable(1j * terms, predicted)
    effect -= shared @ np.linalg.lstsq(shared, effect, rcond=1e-6)[0]
    unit = max(np.sum(effect**2), 0.05 * np.sum(np.abs(terms) ** 2))

    doubt = calibration.sigma**2 / np.mean(np.abs(responses) ** 2)
    doubt += 0 if table.sigma is None else np.median(table.sigma[where]) ** 2
    doubt += len(effect) * (read.noise / level) ** 2 / 2 / unit
    limit_deg = max(_TOLERANCE_DEG, 2 * np.degrees(np.sqrt(doubt)))
    return DriftCheck(float(np.degrees(np.sqrt(misfit / unit))), float(limit_deg), float(db(level)))


def renewed(stored: Calibration, quick: Calibration, model: Array) -> Calibration:
    """The code tables and element patterns of `stored`, with the channels' gains of `quick`."""
    if not stored.has_tables:
        return quick
    if len(stored.angles_deg) == 1:
        return replace(quick, table=stored.table, probes=stored.probes)
    live = ~stored.dead
    for channel in np.flatnonzero(stored.dead & ~quick.dead):
        note(f"element {channel + 1} works again, but has no pattern: calibrate in full to use it")
    before = stored.response(model, cut(quick.angles_deg[0]))
    factors = np.where(live, quick.patterns[0] / np.where(live, before, 1), 0) * ~quick.dead
    common = factors[live].mean()
    return replace(
        stored,
        patterns=stored.patterns * factors,
        leakage=stored.leakage * common,
        sigma=stored.sigma * float(np.abs(factors[live]).mean()),
        bench=quick.bench,
        quality=quick.quality,
        band=quick.band,
    )
