"""Transcripts that 4a1b628 recorded, of every driver and dialect, replay to the same readings.

With that release on the path, this file records them: `python test_transcripts.py FOLDER`.
"""

import json
import lzma
import sys
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
import tomli_w

from beamloop.controller import Bench, emulate, record, replay
from beamloop.model import Codes, InstrumentError, SwitchTable

pytestmark = pytest.mark.usefixtures("quick_collections")
STORED = Path(__file__).parents[1] / "data/version1/transcripts"
ARRAY = {"layout": "line", "count": 8, "spacing": "14 mm", "frequency": "10.3 GHz"}
IIO, SERIAL = "ip:127.0.0.1:1", "socket://127.0.0.1:1"
CHIPS = {"driver": "adar1000", "uri": IIO, "chips": {"BEAM0": [7, 8, 5, 6], "BEAM1": [3, 4, 1, 2]}}
VNA = {"driver": "vna", "resource": "TCPIP::127.0.0.1::1::SOCKET", "points": 4, "power": -12}
ROTATOR = {"driver": "rotctld", "address": "127.0.0.1:1"}
GRBL = {"driver": "grbl", "port": SERIAL, "speed": 200}
TILT = {"elevation": {"limits": [-20, 20], "zero": 30}}
RADIO = {"samples": 256, "search": ["10.299 GHz", "10.301 GHz"]}
PLUTO = RADIO | {"driver": "pluto", "uri": IIO, "intermediate": "2.2 GHz"}
BIAS = {"on": -1.1, "off": -2.5, "limits": [-3, -1]}
PICOS = {"driver": "pico", "port": [SERIAL, "socket://127.0.0.1:2"], "synchronized": True}

CASES = {
    "pna": {"receiver": VNA},
    "pna-averaged": {"receiver": VNA | {"averages": 3}},
    "ena": {"receiver": VNA | {"dialect": "ena"}},
    "znb": {"receiver": VNA | {"dialect": "znb", "averages": 2}},
    "zva": {"receiver": VNA | {"dialect": "zva"}},
    "cmt": {"receiver": VNA | {"dialect": "cmt", "averages": 2}},
    "librevna": {
        "receiver": VNA | {"dialect": "librevna"},
        "array": ARRAY | {"frequency": "5 GHz"},
    },
    "adar1000-tx": {"beamformer": CHIPS | {"mode": "tx", "pa_bias": BIAS}, "receiver": VNA},
    "adar1000-tx-unbiased": {"beamformer": CHIPS | {"mode": "tx"}, "receiver": VNA},
    "adar1000-memory": {"receiver": VNA},
    "pluto": {"receiver": PLUTO},
    "pluto-left-manual": {"receiver": PLUTO | {"gain": 24}},
    "pluto-5800": {
        "receiver": {"driver": "pluto", "uri": IIO, "samples": 256},
        "array": ARRAY | {"frequency": "5.8 GHz"},
    },
    "phaser": {
        "receiver": RADIO | {"driver": "phaser", "uri": IIO, "pluto": "ip:127.0.0.1:2"},
    },
    "rotctld": {"receiver": VNA, "positioner": ROTATOR},
    "rotctld-two-axes": {"receiver": VNA, "positioner": ROTATOR | TILT},
    "grbl": {"receiver": VNA, "positioner": GRBL},
    "grbl-homed": {"receiver": VNA, "positioner": GRBL | TILT | {"home": True}},
    "pico": {"receiver": VNA, "switch": {"driver": "pico", "port": SERIAL}},
    "picos-shared-clock": {"receiver": VNA, "switch": PICOS},
    "numato": {"receiver": VNA, "switch": {"driver": "numato", "port": SERIAL, "gpios": 8}},
}


def use(name, path, phase=5, angle_deg=4, mask=0b1011, readings=2, span=0.01):
    """Everything that was read, as numbers. Any other argument departs from the record."""
    read = []
    with Bench(path) as bench:
        bench.beamformer.apply(Codes([127] * 8, phase))
        if name == "adar1000-memory":
            read += bench.beamformer.temperatures_c()
            bench.beamformer.store(3, Codes([100] * 8, np.arange(8)))
            bench.beamformer.recall(3, np.arange(8) > 0)
        if "positioner" in bench.settings:
            read += [bench.positioner.move_to(angle) for angle in (-3, angle_deg)]
        if bench.elevation_limits_deg:
            read += bench.gimbal.point_at(2, -6)
        if name.startswith("pico"):
            bench.switch.play(SwitchTable((255, 15), (600, 400), bench.switch.limits.clock_hz, 8))
        if "switch" in bench.settings:
            bench.switch.hold(mask)
        for gain in range(readings):
            bench.beamformer.apply(Codes([90 + gain] * 8, 0, 0, [0] + [1] * 7))
            read.append(bench.receiver.read().value)
        if bench.can_sweep:
            centre_hz = bench.array.frequency_hz
            read += bench.sweeper.sweep(centre_hz * (1 - span), centre_hz, 3).tolist()
    return np.array(read, complex).view(float).tolist()


def unpacked(name):
    path = Path(f"{name}.jsonl")
    path.write_bytes(lzma.decompress((STORED / f"{name}.jsonl.xz").read_bytes()))
    return path


@pytest.mark.parametrize("name", CASES)
def test_it_replays_to_the_readings_that_were_recorded(name):
    with replay(unpacked(name)) as recorded:
        read = use(name, recorded)
    assert read == pytest.approx(json.loads((STORED / "readings.json").read_text())[name], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("pna", {"phase": 6}, "phase 16.875 in place of 14.0625"),
        ("ena", {"span": 0.02}, "start 10094000000 in place of 10197000000"),
        ("znb", {"readings": 3}, "after its end"),
        ("pluto", {"readings": 1}, "never sent"),
        ("rotctld", {"angle_deg": 5}, "azimuth 5 in place of 4"),
        ("grbl", {"angle_deg": 5}, "X 5 in place of 4"),
        ("pico", {"mask": 3}, "mask 3 in place of 11"),
        ("numato", {"mask": 3}, "mask 03 in place of 0b"),
    ],
)
def test_other_codes_moves_and_triggers_are_refused(name, change, message):
    departure = pytest.raises(InstrumentError, match=f"departs from .*{message}")
    with departure, replay(unpacked(name)) as recorded:
        use(name, recorded, **change)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cmt", "power = -12", "power = -11", "power -11 in place of -12"),
        ("librevna", "power = -12", "power = -11", "power -11 in place of -12"),
        ("zva", "10.3 GHz", "10.4 GHz", "start 10400000000 in place of 10300000000"),
        ("pluto", "2.2 GHz", "2.3 GHz", r"frequency 22\d+ in place of 21\d+"),
        ("phaser", "10.299 GHz", "10.298 GHz", "LO with frequency"),
        ("adar1000-tx", "-1.1", "-1.5", "pa_bias_on"),
    ],
)
def test_another_frequency_or_power_is_refused(name, old, new, message):
    with pytest.raises(InstrumentError, match=message), replay(unpacked(name)) as recorded:
        Path("changed.toml").write_text(recorded.read_text().replace(old, new))
        use(name, "changed.toml")


def record_all(folder):
    read = {}
    for name, tables in CASES.items():
        with TemporaryDirectory() as scratch:
            bench, transcript = Path(scratch, "bench.toml"), Path(scratch, "transcript.jsonl")
            bench.write_text(tomli_w.dumps({"array": ARRAY, "beamformer": CHIPS} | tables))
            with emulate(bench, free_ports=True) as served:
                # An analyser is then known by its identity alone, as on most benches.
                served_tables = tomllib.loads(served.text)
                served_tables["receiver"].pop("dialect", None)
                bench.write_text(tomli_w.dumps(served_tables))
                if name == "pluto-left-manual":  # by an earlier run, at another gain
                    earlier = Path(scratch, "earlier.toml")
                    earlier.write_text(bench.read_text().replace("gain = 24", "gain = 18"))
                    use(name, earlier)
                with record(bench, transcript) as tapped:
                    read[name] = use(name, tapped)
            (folder / f"{name}.jsonl.xz").write_bytes(lzma.compress(transcript.read_bytes()))
    lines = [f"  {json.dumps(name)}: {json.dumps(numbers)}" for name, numbers in read.items()]
    (folder / "readings.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record_all(Path(sys.argv[1]))
