"""Which bench a calibration belongs to, and under what conditions it was taken."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...calibration.data import npz
from ...calibration.data.calibration import Calibration
from ...calibration.data.switch_calibration import SwitchCalibration
from ...calibration.data.switch_csv import (
    PATTERNS,
    SWITCHES,
    read_switch_calibration,
    write_switches,
)
from ...drivers.protocols import Sampler, Thermometer
from ...drivers.sdr.phaser import PhaserRadioSettings
from ...drivers.sdr.receiver import SdrSettings
from ...model.arrays.base import Array
from ...model.arrays.model_array import ModelArray
from ...model.errors import InputError, note
from ...model.support.spelling import meant_path
from ...model.support.toml_tables import blame
from ...model.units import SPEED_OF_LIGHT
from ..bench.bench import Bench
from ..inputs.spec_file import array_in
from ..storage.input_copies import BENCH, INPUTS
from ..storage.run_folder import RunFolder, damaged, new_summary, quoted, read_summary
from ..storage.stand_ins import spoken, stand_ins
from ..storage.stored_types import BenchFacts, wrong_key
from .session import Session, description, is_same

_WARMER_C = 10
_DETUNED = 0.002
_SUMMARY = "summary.json"
_COPY = "calibration"  # under a run's inputs/
_Kind = TypeVar("_Kind", Calibration, SwitchCalibration)


def stamp(bench: Bench, session: Session) -> dict[str, Any]:
    """What a calibration that is taken now keeps as its `bench`."""
    taken = datetime.now().astimezone().isoformat(timespec="seconds")
    facts = belonging(bench) | {"taken": taken}
    facts["temperatures_c"] = session.remember("temperatures_c", partial(_temperatures, bench))
    if isinstance(radio := bench.receiver, Sampler):
        facts |= {"source_hz": session.frequency_hz, "receiver_gain_db": radio.gain_db}
    if isinstance(bench.settings["receiver"], PhaserRadioSettings):
        facts["elements_alike"] = True  # eight equal patch columns, etched on one board
    return facts


def belonging(bench: Bench) -> dict[str, Any]:
    """What tells a bench from another, and does not change when it is connected again."""
    chips = getattr(bench.settings.get("beamformer"), "chips", None)
    return (
        description(bench) | {"instruments": dict(bench.identities)} | _layout(bench.array, chips)
    )


def _layout(array: Array | None, chips: dict[str, Any] | None) -> dict[str, Any]:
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
    sigma = table.sigma
    if sigma is not None and (sigma.shape != table.gains.shape or np.isnan(sigma).any()):
        return "table_sigma"
    angles = len(calibration.angles_deg)
    if not angles or calibration.patterns.shape != (angles, len(table)):
        return "patterns"
    return wrong_key(BenchFacts, calibration.bench)


def open_switch_calibration(folder: Path, elements: int) -> SwitchCalibration:
    """Its tables say nothing of their bench, but the run that holds them does."""
    calibration = read_switch_calibration(folder, elements)
    if not (folder / _SUMMARY).is_file():
        return calibration
    summary = read_summary(folder)
    chips = array = None
    with suppress(KeyError, TypeError):
        chips = dict(summary["settings"]["beamformer"]["chips"])
    with suppress(InputError):
        array = array_in(folder / INPUTS / BENCH)
    facts = _layout(array, chips)
    keys = ("frequency_hz", "mode", "instruments", *facts)
    facts |= {key: summary[key] for key in keys if key in summary}
    if key := wrong_key(BenchFacts, facts):
        raise damaged(folder / _SUMMARY, key)
    return replace(calibration, bench=facts)


def load_calibration(path: str | Path, bench: Bench, kind: type[_Kind] = Calibration) -> _Kind:
    """Open either kind of calibration for a bench, and refuse another bench's.

    The instruments are compared once it connects. A radio is then set to the calibration's gain.
    """
    if kind is SwitchCalibration:
        calibration = open_switch_calibration(Path(path), len(bench.array))
    else:
        calibration = open_calibration(path)
    with blame(path):
        if isinstance(calibration, Calibration):
            calibration = _fitted(calibration, bench)
        elif "beamformer" not in bench.settings:
            _check_board(calibration.bench, bench)
        _check_file(calibration.bench, bench)
        _hold_gain(calibration.bench.get("receiver_gain_db"), bench)
    # A calibration of the beamformer is taken with every switch ON, and knows nothing of them.
    roles = ("beamformer", "receiver", *(["switch"] if kind is SwitchCalibration else []))
    check = partial(_check_instruments, calibration.bench, roles, spoken(path))
    bench.checks[f"calibration: {kind.__name__}"] = check
    assert isinstance(calibration, kind)
    return calibration


def calibration_file(calibration: Calibration | SwitchCalibration) -> Path:
    """A stand-in: a folder such as `calibrate` writes."""
    try:
        json.dumps(calibration.bench)
    except (TypeError, ValueError) as error:
        raise InputError(f"the calibration: its bench cannot be stored: {error}") from None
    folder = stand_ins().new_folder() / _COPY
    folder.mkdir()
    if isinstance(calibration, Calibration):
        npz.write(folder / npz.FILE_NAME, vars(calibration))
    else:
        write_switches(folder, calibration)
        summary = new_summary("calibrate", calibration.bench, [])
        (folder / _SUMMARY).write_text(json.dumps(summary, indent=2), encoding="utf-8")
    return stand_ins().named(folder, "the calibration")


def keep_calibration(folder: RunFolder, given: str | Path | None) -> None:
    """Copy it as it was given to inputs/calibration/. The run's own may have been renewed."""
    if not given:
        return
    if (path := Path(given)).is_file():
        folder.keep(f"{_COPY}/{npz.FILE_NAME}", path)
        return
    of_switches = (SWITCHES, PATTERNS, _SUMMARY) if (path / SWITCHES).is_file() else ()
    for name in (npz.FILE_NAME, *of_switches):
        if (path / name).is_file():
            folder.keep(f"{_COPY}/{name}", path / name)


def _refusal(difference: str, bench: Bench) -> InputError:
    return InputError(
        f"belongs to another bench: {difference}: "
        f"calibrate again, with: beamloop calibrate --bench {quoted(bench.path)}"
    )


def _fitted(calibration: Calibration, bench: Bench) -> Calibration:
    """At the bench's frequency, if its beamformer is of this kind."""
    if calibration.band and bench.array.frequency_hz and calibration.frequency_hz:
        calibration = calibration.at(bench.array.frequency_hz)
    if (count := len(calibration.table)) != len(bench.array):
        raise _refusal(f"it has channels = {count}, and {bench.path} has {len(bench.array)}", bench)
    if calibration.table.shape != bench.table.shape:
        raise _refusal("its beamformer has other codes", bench)
    return calibration


def _check_file(then: dict[str, Any], bench: Bench) -> None:
    now = belonging(bench)
    for key in ("frequency_hz", "mode", "chips"):
        if None not in (then.get(key), now[key]) and then[key] != now[key]:
            raise _refusal(f"it has {key} = {then[key]}, and {bench.path} has {now[key]}", bench)
    places = then.get("positions_mm"), now["positions_mm"]
    if places[0] and places[1] and not np.allclose(places[0], places[1], atol=0.01):
        raise _refusal(f"its elements do not lie where those of {bench.path} do", bench)


def _check_board(then: dict[str, Any], bench: Bench) -> None:
    """Virtual switches do not name their board, and `apply` connects no receiver that would."""
    named = re.search(r"seed (\d+)\)$", then.get("instruments", {}).get("receiver", ""))
    if named and bench.settings["switch"].is_virtual and int(named[1]) != bench.virtual.seed:
        raise _refusal(f"it has seed = {named[1]}, and this one {bench.virtual.seed}", bench)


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


def _check_instruments(then: dict[str, Any], roles: Sequence[str], path: str, bench: Bench) -> None:
    for role in roles:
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
