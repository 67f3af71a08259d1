"""Tracking and nulling on the emulated Phaser, through pyadi-iio, judged on its hidden physics."""

import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from beamloop.controller import emulate, track
from beamloop.controller.commands import track as tracking
from beamloop.drivers.emulators.scene import Source
from beamloop.model import Note
from beamloop.model.units import db


@dataclass(frozen=True)
class Outcome:
    error_deg: float
    """Of the bearing, rms."""
    captures: int
    """From the interferer's start until it is first held 30 dB down."""
    down_db: float
    """200 captures after its start, against a plain beam on the source."""
    cost_db: float
    null_db: float
    """The same state's response to the interferer, relative to the source."""


def episode(seed: int, interferer_deg: float, level_db: float, **kind: float) -> Outcome:
    """The source moves by 0.15° a capture for 200 captures; then the interferer starts."""
    errors, gains, plain = [], [], []
    with emulate("bench-phaser", seed=seed, free_ports=True) as served:
        inside = served._loopback
        truth, front_end = inside.truth, inside.pluto[1].front_end

        def watch(fix: object) -> None:
            source, now_s = truth.sources[0], truth.time_s
            if not errors:
                truth.sources[0] = Source(path=[(now_s + 0.3, 0), (now_s + 2.3, 30 * (-1) ** seed)])
            errors.append(
                np.nan if fix.bearing_deg is None else fix.bearing_deg - source.angle_at(now_s)
            )
            angles_deg = np.array([source.angle_at(now_s), interferer_deg])
            receiver = front_end.gains(
                inside.pluto[0].number(("input", "voltage0", "hardwaregain"))
            )
            mismatch = (receiver * [1, 1j ** inside.pluto[0].slips])[[1] * 4 + [0] * 4]
            responses = truth.responses(angles_deg, np.array([front_end.source_hz])) * mismatch
            heard_db = db(responses @ truth.weights(truth.codes))
            if len(errors) == 260:
                plain.extend(heard_db)
                truth.sources.append(Source(angle_deg=interferer_deg, level_db=level_db, **kind))
            elif len(errors) > 260:
                gains.append(heard_db - plain if fix.activity == "tracking" else [np.nan] * 2)

        with tempfile.TemporaryDirectory() as folder:
            track(served.path, captures=460, watch=watch, out=Path(folder))
    signal_db, interferer_db = np.transpose(gains)
    held = np.flatnonzero(interferer_db < -30)
    last = np.flatnonzero(np.isfinite(signal_db))[-1]
    error_deg = float(np.sqrt(np.mean(np.square(errors[30:260]))))
    return Outcome(
        error_deg,
        held[0] + 1 if len(held) else -1,
        -interferer_db[last],
        -signal_db[last],
        interferer_db[last] + plain[1] - signal_db[last] - plain[0],
    )


def own_work_over_traffic() -> tuple[float, float]:
    """The seconds that a step spends in the controller, and in the drivers' calls."""
    spent, stamps = [], []

    def timed(call: object) -> object:
        def wrapped(*arguments: object) -> object:
            began = time.perf_counter()
            try:
                return call(*arguments)
            finally:
                spent[-1] += time.perf_counter() - began

        return wrapped

    def capture(bench: object, *arguments: object) -> object:
        if not spent:
            bench.beamformer.apply = timed(bench.beamformer.apply)
            bench.receiver.capture = timed(bench.receiver.capture)
        spent.append(0.0)
        stamps.append(time.perf_counter())
        return plain_capture(bench, *arguments)

    plain_capture, tracking.capture = tracking.capture, capture
    with (
        emulate("bench-phaser-scene", free_ports=True) as served,
        tempfile.TemporaryDirectory() as folder,
    ):
        track(served.path, out=folder)
    tracking.capture = plain_capture
    return float(np.mean(np.diff(stamps) - spent[:-1])), float(np.mean(spent))


def main(boards: str = "12") -> None:
    warnings.simplefilter("ignore", Note)
    print("board  interferer         error  captures    down    cost     null")
    for seed in range(int(boards)):
        random = np.random.default_rng(seed)
        angle_deg = round((30 - random.uniform(22, 85)) * (-1) ** seed)
        level_db, kind = random.choice([10, 20]), {"bandwidth_hz": 5e6} if seed % 4 < 2 else {}
        one = episode(seed, angle_deg, float(level_db), **kind)
        what = f"{angle_deg:4d}° {level_db} dB {'noise' if kind else 'tone '}"
        figures = (
            f"{one.error_deg:6.2f}° {one.captures:8d} {one.down_db:5.1f} dB {one.cost_db:5.2f} dB"
        )
        print(f"{seed:5d}  {what} {figures} {one.null_db:5.1f} dB", flush=True)
    own_s, traffic_s = own_work_over_traffic()
    print(f"a step: {1e3 * own_s:.2f} ms of own work, {1e3 * traffic_s:.2f} ms of traffic")
    print(f"ratio: {own_s / traffic_s:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
