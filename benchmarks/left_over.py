"""Scans from the states that an instrument's last user may have left, beside one from power-up.

Each runs through the real client libraries. It must give the clean scan's readings, or stop with
an instrument fault (exit code 3) that names the instrument and blames no cable or address, for
they all answer. It prints a table and the causes, and exits with 1 after anything else.
"""

import argparse
import os
import re
import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from beamloop.controller import Bench, emulate
from beamloop.model import Codes, InstrumentError, Note, SwitchTable

ARRAY = {"layout": "line", "count": 8, "spacing": "14 mm", "frequency": "10.3 GHz"}
IIO, SERIAL = "ip:127.0.0.1:1", "socket://127.0.0.1:1"
CHIPS = {"driver": "adar1000", "uri": IIO, "chips": {"BEAM0": [7, 8, 5, 6], "BEAM1": [3, 4, 1, 2]}}
BIAS = {"on": -1.1, "off": -2.5, "limits": [-3, -1]}
VNA = {"driver": "vna", "resource": "TCPIP::127.0.0.1::1::SOCKET", "points": 16}
RADIO = {"uri": IIO, "search": ["10.295 GHz", "10.305 GHz"], "gain": 36}
GRBL = {"driver": "grbl", "port": SERIAL, "speed": 200, "limits": [-30, 30]}
AT_5_GHZ = {"array": ARRAY | {"spacing": "29 mm", "frequency": "5 GHz"}}

# For each instrument: the role that it plays, its parts in the emulators' rack, and the tables.
INSTRUMENTS: dict[str, tuple[str, set[str], dict[str, Any]]] = {
    **{
        name: ("receiver", {"vna"}, {"receiver": VNA | {"dialect": name}} | AT_5_GHZ)
        for name in ("pna", "ena", "znb", "zva", "cmt", "librevna")
    },
    "adar1000": ("beamformer", {"chips"}, {}),
    "adar1000-tx": (
        "beamformer",
        {"chips"},
        {"beamformer": CHIPS | {"mode": "tx", "pa_bias": BIAS}},
    ),
    "pluto": (
        "receiver",
        {"pluto"},
        {"receiver": RADIO | {"driver": "pluto", "intermediate": "2.2 GHz"}},
    ),
    "phaser": (
        "receiver",
        {"pluto", "oscillator"},
        {"receiver": RADIO | {"driver": "phaser", "pluto": "ip:127.0.0.1:2"}},
    ),
    "rotctld": (
        "positioner",
        {"rotator"},
        {"positioner": {"driver": "rotctld", "address": "127.0.0.1:1"}},
    ),
    "grbl": ("positioner", {"grbl"}, {"positioner": GRBL}),
    "grbl-homed": ("positioner", {"grbl"}, {"positioner": GRBL | {"home": True, "zero": -40}}),
    "pico": ("switch", {"controllers"}, {"switch": {"driver": "pico", "port": SERIAL}}),
    "numato": (
        "switch",
        {"controllers"},
        {"switch": {"driver": "numato", "port": SERIAL, "gpios": 8}},
    ),
}
ANGLES_DEG = (-6, 0, 9)
NOISE_LIMIT = 5  # standard errors, which noise alone passes once in 10¹⁰ complex readings
FLOOR = 1e-3  # of the peak, or −60 dB: a sweep's noise figure is itself a rough estimate
ANGLE_LIMIT_DEG = 0.05
FALSE_CAUSE = re.compile(r"cable|check (the|its) address|timed out|no answer")


@dataclass
class Scan:
    angles_deg: list[float] = field(default_factory=list)
    values: list[complex] = field(default_factory=list)
    noises: list[float] = field(default_factory=list)

    def read(self, bench: Bench) -> None:
        reading = bench.receiver.read()
        self.values.append(reading.value)
        self.noises.append(reading.noise)


def scan(bench: Bench) -> Scan:
    """Three beams, each at another angle and under other switches, and a recalled one."""
    taken = Scan()
    with bench:
        for number, angle_deg in enumerate(ANGLES_DEG):
            if bench.limits_deg:
                taken.angles_deg.append(bench.positioner.move_to(angle_deg))
            if "switch" in bench.settings:
                bench.switch.hold(0xFF >> number)
            bench.beamformer.apply(Codes(127 - 20 * number, 5 * number * np.arange(8)))
            taken.read(bench)
        if "switch" in bench.settings and (limits := bench.switch.limits):
            bench.switch.play(SwitchTable((0xFF, 0x0F), (600, 400), limits.clock_hz, 8))
        memory: Any = bench.beamformer
        memory.store(3, Codes(110, 3 * np.arange(8)))
        memory.recall(3, np.arange(8) > 0)
        taken.read(bench)
        if bench.can_sweep and (centre_hz := bench.array.frequency_hz):
            swept = bench.sweeper.sweep(0.9 * centre_hz, 1.1 * centre_hz, 5)
            taken.values += swept.tolist()
            taken.noises += [max(taken.noises) * VNA["points"] ** 0.5] * len(swept)  # of one point
    return taken


def scan_from(name: str, seed: int | None) -> Scan:
    """Only the named instrument is left used, so that a stop is its own. None is power-up."""
    _, parts, tables = INSTRUMENTS[name]
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_STATE_HOME"] = folder  # where a positioner's logbook is kept
        path = Path(folder, "bench.toml")
        path.write_text(
            tomli_w.dumps({"array": ARRAY, "beamformer": CHIPS, "receiver": VNA} | tables)
        )
        with emulate(path, free_ports=True) as served:
            if seed is not None and not served._loopback.leave_used(seed, parts):
                raise LookupError("its emulator has no left-over states")
            return scan(Bench(served.path))


def difference(taken: Scan, clean: Scan) -> str | None:
    missed_deg = np.abs(np.subtract(taken.angles_deg, clean.angles_deg)).max(initial=0)
    if missed_deg > ANGLE_LIMIT_DEG:
        return f"an angle differs by {missed_deg:.2f}°"
    peak = np.abs(clean.values).max()
    errors = np.abs(np.subtract(taken.values, clean.values))
    allowed = NOISE_LIMIT * 2**0.5 * np.array(clean.noises) + FLOOR * peak
    if np.any(errors > allowed):
        worst = np.argmax(errors / allowed)
        return f"reading {worst + 1} differs by {errors[worst] / peak:.2%} of the peak"
    return None


@dataclass
class Tally:
    same: int = 0
    causes: Counter[str] = field(default_factory=Counter)
    wrong: list[str] = field(default_factory=list)


def tally(name: str, seeds: range) -> Tally:
    role = INSTRUMENTS[name][0]
    clean = scan_from(name, None)
    counts = Tally()
    for seed in seeds:
        try:
            problem = difference(scan_from(name, seed), clean)
        except InstrumentError as fault:
            if str(fault).startswith(role) and not FALSE_CAUSE.search(str(fault)):
                cause = str(fault).partition("): ")[2] or str(fault)
                counts.causes[re.sub(r"(?<![\w$])-?\d+(\.\d+)?", "N", cause)] += 1
                continue
            problem = f"stopped with a false cause: {fault}"
        except Exception as error:
            problem = f"{type(error).__name__}: {error}"
        if problem:
            counts.wrong.append(f"{name} --first {seed} --seeds 1: {problem}")
        else:
            counts.same += 1
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "instruments", nargs="*", help=f"of {', '.join(INSTRUMENTS)}; by default all"
    )
    parser.add_argument("--seeds", type=int, default=100, help="how many states of each")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    if unknown := set(options.instruments) - INSTRUMENTS.keys():
        parser.error(f"no instrument is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", Note)
    print("| instrument | as from power-up | stopped, with a cause | anything else |")
    print("| --- " * 4 + "|")
    tallies = {}
    for name in options.instruments or INSTRUMENTS:
        tallies[name] = counts = tally(name, range(options.first, options.first + options.seeds))
        stopped = counts.causes.total()
        print(f"| {name} | {counts.same} | {stopped} | {len(counts.wrong)} |", flush=True)
    for name, counts in tallies.items():
        for cause, times in counts.causes.most_common():
            print(f"{name}, {times} times: {cause}")
        for problem in counts.wrong:
            print(f"WRONG: {problem}")
    sys.exit(any(counts.wrong for counts in tallies.values()))


if __name__ == "__main__":
    main()
