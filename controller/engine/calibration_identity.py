"""Which bench a calibration belongs to, and under what conditions it was taken."""

from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration.data.calibration import Calibration
from ...drivers.protocols import Sampler, Thermometer
from ...drivers.sdr.phaser import PhaserRadioSettings
from ...drivers.sdr.receiver import SdrSettings
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, note
from ...model.support.spelling import meant_path
from ...model.support.toml_tables import blame
from ...model.units import SPEED_OF_LIGHT
from ..bench.bench import Bench
from ..storage.run_folder import quoted
from ..storage.stored_types import BenchFacts, wrong_key
from .session import Session, description, is_same

_WARMER_C = 10
_DETUNED = 0.002


def stamp(bench: Bench, session: Session) -> dict[str, Any]:
    """What a calibration that is taken now keeps as its `bench`."""
    taken = datetime.now().astimezone().isoformat(timespec="seconds")
    facts = description(bench) | _layout(bench) | {"taken": taken}
    facts["temperatures_c"] = session.remember("temperatures_c", partial(_temperatures, bench))
    if isinstance(radio := bench.receiver, Sampler):
        facts |= {"source_hz": session.frequency_hz, "receiver_gain_db": radio.gain_db}
    if isinstance(bench.settings["receiver"], PhaserRadioSettings):
        facts["elements_alike"] = True  # eight equal patch columns, etched on one board
    return facts


def _layout(bench: Bench) -> dict[str, Any]:
    array, chips = bench.array, getattr(bench.settings["beamformer"], "chips", None)
    positions_mm = None
    if isinstance(array, ModelArray) and array.frequency_hz:
        positions_mm = (1e3 * array.positions_wl * SPEED_OF_LIGHT / array.frequency_hz).tolist()
    wiring = chips and {label.lower(): list(elements) for label, elements in chips.items()}
    return {"chips": wiring, "positions_mm": positions_mm}


def _temperatures(bench: Bench) -> list[float]:
    beamformer = bench.beamformer
    return beamformer.temperatures_c() if isinstance(beamformer, Thermometer) else []


def open_calibration(path: str | Path) -> Calibration:
    if not Path(path).exists():
        raise InputError(f"{path}: not a calibration, for there is none: {meant_path(Path(path))}")
    calibration = Calibration.load(path)
    if part := _damaged_part(calibration):
        raise InputError(f"{path}: is damaged in its {part}: restore it, or calibrate again")
    return calibration


def _damaged_part(calibration: Calibration) -> str | None:
    table = calibration.table
    if not isinstance(calibration.sigma, int | float) or not calibration.sigma >= 0:
        return "sigma"
    if not np.isfinite(table.gains).all():
        return "table_gains"
    sigma = np.asarray(table.sigma)  # a table that has none stores one NaN
    if sigma.ndim and (sigma.shape != table.gains.shape or np.isnan(sigma).any()):
        return "table_sigma"
    angles = len(calibration.angles_deg)
    if not angles or calibration.patterns.shape != (angles, len(table)):
        return "patterns"
    return wrong_key(BenchFacts, calibration.bench)


def load_calibration(path: str | Path, bench: Bench) -> Calibration:
    """Open a calibration for a bench that is not yet connected, and refuse another bench's.

    The instruments are compared once it connects. A radio is then set to the calibration's gain.
    """
    calibration = open_calibration(path)
    with blame(path):
        if calibration.band and bench.array.frequency_hz and calibration.frequency_hz:
            calibration = calibration.at(bench.array.frequency_hz)
        _check_file(calibration, bench)
        _hold_gain(calibration.bench.get("receiver_gain_db"), bench)
    bench.checks["calibration"] = partial(_check_instruments, calibration, path)
    return calibration


def _refusal(difference: str, bench: Bench) -> InputError:
    return InputError(
        f"belongs to another bench: {difference}: "
        f"calibrate again, with: beamloop calibrate --bench {quoted(bench.path)}"
    )


def _check_file(calibration: Calibration, bench: Bench) -> None:
    then = calibration.bench | {"channels": len(calibration.table)}
    now = description(bench) | _layout(bench) | {"channels": len(bench.array)}
    for key in ("channels", "frequency_hz", "mode", "chips"):
        if None not in (then.get(key), now[key]) and then[key] != now[key]:
            raise _refusal(f"it has {key} = {then[key]}, and {bench.path} has {now[key]}", bench)
    if calibration.table.shape != bench.table.shape:
        raise _refusal("its beamformer has other codes", bench)
    places = then.get("positions_mm"), now["positions_mm"]
    if places[0] and places[1] and not np.allclose(places[0], places[1], atol=0.01):
        raise _refusal(f"its elements do not lie where those of {bench.path} do", bench)


def _hold_gain(gain_db: float | None, bench: Bench) -> None:
    """The phase between a radio's channels depends on its gain."""
    radio = bench.settings.get("receiver")
    if gain_db is None or not isinstance(radio, SdrSettings) or not radio.subarrays:
        return
    if radio.gain_db is not None and round(radio.gain_db) != gain_db:
        raise InputError(
            f"holds at a receiver gain of {gain_db:g} dB, and {bench.path} sets "
            f"{radio.gain_db:g} dB: change [receiver] gain, or calibrate again"
        )
    bench.settings["receiver"] = radio.model_copy(update={"gain_db": gain_db})


def _check_instruments(calibration: Calibration, path: str | Path, bench: Bench) -> None:
    then = calibration.bench
    for role in ("beamformer", "receiver"):
        pair = then.get("instruments", {}).get(role), bench.identities.get(role)
        if pair[0] and pair[1] and not is_same(pair[0], pair[1]):
            with blame(path):
                raise _refusal('its {} was "{}", and this is "{}"'.format(role, *pair), bench)
    before = then.get("temperatures_c")
    if before and "beamformer" in bench.identities and (now := _temperatures(bench)):
        change = float(np.mean(now) - np.mean(before))
        if abs(change) >= _WARMER_C:
            note(
                f"the chips are {abs(change):.0f} °C {'warmer' if change > 0 else 'cooler'} than "
                f"when they were calibrated: test it with: "
                f"beamloop calibrate --bench {quoted(bench.path)} --check {quoted(Path(path))}"
            )
    if "receiver" in bench.identities and isinstance(radio := bench.receiver, Sampler):
        moved_hz = abs(radio.frequency_hz - then.get("source_hz", radio.frequency_hz))
        if moved_hz > _DETUNED * radio.frequency_hz:
            note(f"the source is {moved_hz / 1e6:.0f} MHz from the calibration's: calibrate again")
