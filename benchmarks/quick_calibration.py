"""The quick calibrations on many virtual boards, judged on their hidden physics."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import tomli_w

from beamloop.calibration import Calibration, calibrate_channels
from beamloop.controller import Bench, calibrate, emulate, run
from beamloop.controller.inputs.spec_file import locate
from beamloop.drivers.emulators.virtual import truth_of
from beamloop.model import Note
from beamloop.model.support.toml_tables import read_toml
from beamloop.model.units import Complexes, Reals, db


def errors(found: Complexes, real: Complexes) -> Complexes:
    """Each channel's error, as nepers + j radians, less what all of them share."""
    ratios = found / real
    logs = np.log(ratios / ratios.mean())
    return logs - logs.mean()


def rms(logs: Complexes) -> tuple[float, float]:
    """In dB and in degrees."""
    level, phase = (np.sqrt(np.mean(part**2)) for part in (np.real(logs), np.imag(logs)))
    return float(20 / np.log(10) * level), float(np.degrees(phase))


def on_virtual(
    method: str, count: int, seed: int, receiver: str = "virtual", **virtual: float
) -> tuple[Calibration, Complexes, Reals]:
    """The calibration, the channels' real responses, and the noise of each reading."""
    tables = read_toml(locate("bench-virtual")) | {"virtual": virtual | {"seed": seed}}
    tables["array"]["count"], tables["receiver"] = count, {"driver": receiver}
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "bench.toml")).write_text(tomli_w.dumps(tables))
        bench, noises = Bench(path), []

    def measure(stage: str, steps: list) -> object:
        for angle_deg, codes in steps:
            bench.beamformer.apply(codes)
            reading = bench.receiver.read()
            noises.append(reading.noise)
            yield angle_deg, reading

    with bench:
        found = calibrate_channels(
            measure, bench.array, bench.table, method, reception=bench.reception
        )
    return found, truth_of(bench._setup).responses(np.zeros(1))[0], np.array(noises)


def over_the_bound(boards: int) -> float:
    """M readings of noise σ, with weights of at most 1, leave each gain in doubt by σ / √M."""
    ratios = []
    for seed in range(boards):
        found, real, noises = on_virtual("coded", 8, seed, code_errors=0, leakage=-120, noise=-20)
        ratios += [np.abs(found.patterns[0] - real) ** 2 * len(noises) / np.mean(noises**2)]
    return float(np.sqrt(np.mean(ratios)))


def heard(inside: object, gain_db: float) -> Complexes:
    """Each element of an emulated Phaser, as its Pluto hears it."""
    front_end = inside.pluto[1].front_end
    mismatch = (front_end.gains(gain_db) * [1, 1j ** inside.pluto[0].slips])[[1] * 4 + [0] * 4]
    return inside.truth.responses(np.zeros(1), np.array([front_end.source_hz]))[0] * mismatch


def on_phaser(seed: int) -> tuple[Complexes, int]:
    """The errors of "power" through the real client libraries, and its count of states."""
    with emulate("bench-phaser", seed=seed, free_ports=True) as served:
        with tempfile.TemporaryDirectory() as folder:
            result = calibrate(served.path, method="power", out=folder)
            found = Calibration.load(folder)
        real = heard(served._loopback, found.bench["receiver_gain_db"])
    return errors(found.patterns[0], real), result.summary["sweeps"]


def taper_on_phaser(seed: int) -> tuple[float, float]:
    """The sidelobes of taper25: as its electronic scan reads them, and in the real array factor."""
    with emulate("bench-phaser", seed=seed, free_ports=True) as served:
        with tempfile.TemporaryDirectory() as folder:
            summary = run("taper25", served.path, out=folder).summary
        inside = served._loopback
        weights = heard(inside, summary["receiver_gain_db"]) * inside.truth.weights(
            inside.truth.codes
        )
        spacing_wl = 0.014 * inside.pluto[1].front_end.source_hz / 299_792_458
    u = np.linspace(-1, 1, 2001)
    field = np.abs(np.exp(2j * np.pi * spacing_wl * np.outer(u, np.arange(8))) @ weights)
    return summary["electronic_sidelobe_db"], float(
        db(field[np.abs(u) >= 0.36].max() / field[1000])
    )


def row(name: str, count: int, sweeps: int, logs: list[Complexes], reported: str = "") -> None:
    (level, phase), worst = rms(np.array(logs)), np.max([rms(one) for one in logs], axis=0)
    figures = f"{level:.2f} dB, {phase:.2f}° | {worst[0]:.2f} dB, {worst[1]:.2f}°"
    print(f"| {name} | {count} | {sweeps:,} | {len(logs)} | {figures} | {reported} |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore", Note)
    print("| method | channels | sweeps | boards | rms error | worst board | reported |")
    print("| --- " * 7 + "|")
    logs, states = zip(*map(on_phaser, range(10)), strict=True)
    row("power, emulated Phaser", 8, states[0], list(logs))
    for method, receiver, counts in [
        ("single", "virtual", [8]),
        ("coded", "virtual", [8, 64, 256]),
        ("power", "virtual-pluto", [8, 64, 256]),
        ("rotating", "virtual-pluto", [8]),
    ]:
        for count in counts:
            boards = [on_virtual(method, count, n, receiver) for n in range(max(160 // count, 1))]
            logs = [errors(found.patterns[0], real) for found, real, _ in boards]
            claimed = np.sqrt(np.mean([found.quality.phase_sigma_deg**2 for found, _, _ in boards]))
            name = f"{method}, {'VNA' if receiver == 'virtual' else 'one-channel Pluto'}"
            row(name, count, len(boards[0][2]), logs, f"{claimed:.2f}°")
    print(f"\ncoded with ideal codes: {over_the_bound(100):.2f} times the Cramér-Rao bound")
    read, real = np.transpose([taper_on_phaser(seed) for seed in range(10)])
    print(f"taper25 on the emulated Phaser: {read.max():.2f} dB read, {real.max():.2f} dB real")


if __name__ == "__main__":
    main()
