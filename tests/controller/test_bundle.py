"""The bundle that doctor writes for a maintainer."""

import getpass
import json
import platform
import re
import zipfile
from pathlib import Path

import pytest
from helpers import bench_file, free_port, write

from beamloop.controller import doctor, emulate, replay
from beamloop.drivers.transcripts.links import Link
from beamloop.drivers.transcripts.redaction import Redaction, told
from beamloop.model import InputError

pytestmark = pytest.mark.usefixtures("quick_collections")
PAIR = {"count": 2}
CHIP = {"chips": {"BEAM0": [1, 2, 0, 0]}}
GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 2000}


def contents(path="b.zip"):
    """Each file of a bundle, and after it each text that its JSON encodes."""
    with zipfile.ZipFile(path) as bundle:
        files = {name: bundle.read(name).decode() for name in bundle.namelist()}
    lines = [*files.get("transcript.jsonl", "").splitlines(), files["bundle.json"]]
    streams = {}
    for entry in map(json.loads, lines):
        place = entry.get("link"), entry.get("connection"), "sent" in entry
        streams[place] = streams.get(place, "") + entry.get("sent", entry.get("received", ""))
    everything = "\n".join([*files, *files.values(), *streams.values()])
    return json.loads(files["bundle.json"]), files, everything


def replayed():
    with zipfile.ZipFile("b.zip") as bundle:
        bundle.extractall("unpacked")
    with replay("unpacked/transcript.jsonl") as recorded:
        return doctor(recorded)


def states(result):
    return [(one["subject"].split()[0], one["state"]) for one in result.summary["findings"]]


@pytest.fixture
def lab(monkeypatch):
    """Emulators with serial numbers, on a computer with a name and a user."""
    monkeypatch.setattr(platform, "node", lambda: "range-pc7.lab.example")
    monkeypatch.setattr(getpass, "getuser", lambda: "tester4")
    Path("tester4").mkdir()
    monkeypatch.chdir("tester4")
    switch = {"driver": "pico", "port": "COM2"}
    changes = {"array": PAIR, "beamformer": CHIP, "positioner": GRBL, "switch": switch}
    with emulate(bench_file("bench-vna", **changes), seed=73519426, free_ports=True) as served:
        inside = served._loopback
        inside.vna.IDENTITY = inside.vna.IDENTITY.replace("{}", "MY51451234")
        inside.controllers[0]._serial = "e6614103e7452d2f"
        inside.controllers[0].reset()
        serials = ["MY51451234", "e6614103e7452d2f", "73519426", inside.grbl._serial_number]
        ports = [rf"127.0.0.1:+{server.port}" for server in inside.servers.values()]
        yield write("lab.toml", served.text.replace("ip:127.0.0.1", "ip:localhost")), serials, ports


def test_a_bundle_has_what_a_maintainer_needs_and_no_more_and_replays(lab):
    path, serials, _ = lab
    live = doctor(path, bundle="b.zip")
    facts, files, everything = contents()
    assert live.goal_met and facts["doctor"]["goal_met"]
    assert facts["versions"]["packages"]["pyvisa"] and facts["versions"]["libiio"].startswith("0.")
    assert "N5227B,xxxxxxxxxx,A." in facts["identities"]["receiver"]
    read_back = {link.split()[0]: answers for link, answers in facts["read_back"].items()}
    assert read_back.keys() == facts["identities"].keys()
    assert "$10=1" in read_back["positioner"]["$$"][0]
    assert -10 in map(float, read_back["receiver"]["SOUR1:POW?"])
    assert "receiver: read gave" in files["log.txt"] and "sent '*IDN?" in files["log.txt"]
    for secret in (
        *serials,
        "127.0.0.1",
        "localhost",
        "tester4",
        "range-pc7",
        str(Path.cwd().parent),
    ):
        assert secret not in everything
    assert not re.search(r"/(home|root|tmp)\b", everything)
    assert replayed().summary["findings"][4:] == live.summary["findings"][4:]


def test_an_unredacted_bundle_keeps_serial_numbers_and_the_real_addresses(lab):
    path, serials, ports = lab
    path = bench_file(path, receiver={"dialect": "znb"})  # which stops it early
    assert not doctor(path, bundle="b.zip", unredacted=True).goal_met
    _, files, _ = contents()
    assert all(serial in files["transcript.jsonl"] for serial in serials)
    assert all(re.search(port.replace("127.0.0.1", ""), files["log.txt"]) for port in ports)


def test_a_bundle_is_written_when_nothing_answers_and_changes_no_finding():
    port = free_port()
    path = bench_file(
        "bench-vna",
        beamformer={"uri": f"ip:127.0.0.1:{port}"},
        receiver={"resource": f"TCPIP::127.0.0.1::{free_port()}::SOCKET"},
        positioner={"address": f"127.0.0.1:{free_port()}"},
    )
    bundled = doctor(path, bundle="run/b.zip", out="run")
    assert bundled.summary["findings"] == doctor(path).summary["findings"]
    Path("run/b.zip").rename("b.zip")
    facts, _, everything = contents()
    assert [one["state"] for one in facts["doctor"]["findings"]] == ["fault"] * 3
    assert "127.0.0.1" not in everything and f":{port}" not in everything
    assert states(replayed()) == states(bundled)


def test_a_link_that_cannot_be_tapped_is_named_and_logged(monkeypatch):
    def refuse(*_, **__):
        raise OSError("nothing is at USB0::0x2A8D::0x5C18::MY54321098::INSTR")

    monkeypatch.setattr("pyvisa.ResourceManager", refuse)
    receiver = {"resource": "USB0::0x2A8D::0x5C18::MY54321098::INSTR", "visa": "@ivi"}
    with emulate(bench_file("bench-vna", positioner=None), free_ports=True) as served:
        result = doctor(bench_file(served.path, receiver=receiver), bundle="b.zip")
    _, files, everything = contents()
    assert "only the log of the receiver" in files["README.txt"]
    assert any("cannot be tapped" in note for note in result.summary["notes"])
    assert "receiver: connecting failed" in files["log.txt"] and "MY54321098" not in everything


def test_a_crash_is_bundled_and_a_bundle_is_never_overwritten(monkeypatch):
    monkeypatch.setattr("beamloop.controller.commands.doctor._examine", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        doctor("bench-virtual", bundle="b.zip")
    facts, files, everything = contents()
    assert "ZeroDivisionError" in facts["doctor"]["error"] and "no wire" in files["README.txt"]
    assert str(Path(__file__).parents[2]) not in everything
    before = Path("b.zip").read_bytes()
    with pytest.raises(InputError, match="already exists"):
        doctor("bench-virtual", bundle="b.zip")
    assert Path("b.zip").read_bytes() == before


@pytest.mark.parametrize(
    ("request_", "reply", "secrets"),
    [
        ("*IDN?\n", "CMT, M5065, 21100042, 24.1.1/3\n", ["21100042"]),
        (
            ":VNA:TRAC:LIST?\n*IDN?\n",
            "S11,S12,S21,S22\nLibreVNA,LibreVNA-GUI,2061369B,1.6.2\n",
            ["2061369B"],
        ),
        ("id get\r", "id get\n\r0000A7B1\n\r>", ["A7B1"]),
        (
            "$I\n",
            "[VER:3.7 FluidNC v3.7.8:mast]\r\n"
            "[MSG:Mode=STA:SSID=LabNet:Status=Connected:IP=10.1.2.3:MAC=A0-B7-65-4C-11-D8]\r\n",
            ["mast", "LabNet", "10.1.2.3", "4C-11"],
        ),
        (
            "PRINT\r\n",
            '<context name="local" description="Linux rangepi 5.10.63-v7l+ #1 SMP">'
            '<context-attribute name="hw_serial" value="104473dc59930013"/>'
            '<context-attribute name="ip,ip-addr" value="fe80::5e:1ff:fe22:7"/>',
            ["rangepi", "104473dc", "fe22"],
        ),
    ],
)
def test_what_real_instruments_tell_of_themselves_is_hidden(request_, reply, secrets):
    redaction = Redaction(told(request_, reply), {})
    hidden = redaction.of_reply(request_, reply)
    assert len(hidden) == len(reply)
    assert not [one for one in secrets if one in hidden + redaction.of_text(ascii(reply))]


@pytest.mark.parametrize(
    ("address", "names", "can_be_tapped"),
    [
        ("ip:phaser.local:50901", ["phaser.local"], True),
        ("TCPIP0::vna3::inst0::INSTR", ["vna3"], False),
        ("GPIB0::16", [], False),
        ("[2001:db8::7]:4533", ["2001:db8::7"], True),
        ("usb:1.5.5", ["1.5.5"], False),
    ],
)
def test_an_address_is_taken_apart(address, names, can_be_tapped):
    link = Link(address, is_serial=False)
    assert (link.names, link.can_be_tapped) == (names, can_be_tapped)
    assert Link(link.alias(1), is_serial=False).can_be_tapped == can_be_tapped
