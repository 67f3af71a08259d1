"""The ways to reach an analyser, through unmodified pyvisa-py."""

import numpy as np
import pytest
from helpers import bench_file, give_up_soon
from lan_servers import Hislip, Vxi11

from beamloop.controller import Bench
from beamloop.drivers.addresses import canonical
from beamloop.drivers.protocols import LinkError
from beamloop.model import Codes, InstrumentError


def connect(path, **keys):
    return Bench(bench_file(path, receiver=keys), roles=["receiver"])


def check_sweep(bench, inside, phase):
    inside.truth.codes = Codes([127] * 8, phase)
    expected = inside.truth.field(inside.truth.codes, np.zeros(1), np.linspace(9e9, 11e9, 1601))
    np.testing.assert_allclose(bench.sweeper.sweep(9e9, 11e9, 1601), expected, atol=1e-3)


@pytest.mark.parametrize(("bus", "trim"), [(Vxi11, False), (Vxi11, True), (Hislip, True)])
def test_a_bus_carries_long_blocks_whether_an_lf_follows_or_not(serve, bus, trim):
    path, inside = serve()
    port = inside.serve("bus", bus(inside.vna, trim))
    with connect(path, resource=bus.RESOURCE.format(port)) as bench:
        check_sweep(bench, inside, 0)
        check_sweep(bench, inside, 64)
    assert not inside.vna.state["output"]


def test_a_reply_that_was_left_on_the_bus_is_cleared(serve):
    path, inside = serve()
    bus = Vxi11(inside.vna)
    bus.output = b"+1\n"
    with connect(path, resource=bus.RESOURCE.format(inside.serve("bus", bus))) as bench:
        assert "N5227B" in bench.receiver.identity


def test_a_block_on_a_socket_needs_no_lf(serve):
    path, inside = serve()
    respond = inside.vna.respond
    inside.vna.respond = lambda line, read: respond(line, read)[: -1 if "DATA?" in line else None]
    with connect(path) as bench:
        check_sweep(bench, inside, 0)
        check_sweep(bench, inside, 64)


def test_an_address_that_has_answered_is_not_blamed(serve, monkeypatch):
    path, inside = serve()
    give_up_soon(monkeypatch, lambda command: "*OPC?" in command)
    with connect(path) as bench:
        inside.vna.state["trigger"] = "EXT"  # by someone at its front panel
        with pytest.raises(LinkError, match=r"VNA.*timed out.*had answered") as caught:
            bench.receiver.read()
    assert "address" not in str(caught.value)


@pytest.mark.parametrize(
    ("resource", "extra"), [("GPIB0::16::INSTR", "gpib"), ("USB0::0x2A8D::1::MY1::INSTR", "usb")]
)
def test_a_bus_whose_package_is_missing_names_the_extra(monkeypatch, resource, extra):
    monkeypatch.setattr("beamloop.drivers.visa.find_spec", lambda module: None)
    with pytest.raises(InstrumentError, match=rf"VNA.*beamloop\[{extra}\]") as caught:
        connect("bench-vna", resource=resource).__enter__()
    assert not isinstance(caught.value, LinkError) and "address" not in str(caught.value)


def test_a_bus_whose_system_library_is_missing_names_it(monkeypatch):
    def refuse(*arguments, **keywords):  # as pyvisa-py does
        raise ValueError("gpib_ctypes is installed but could not locate the gpib library.\nPlease")

    monkeypatch.setattr("beamloop.drivers.visa.find_spec", lambda module: True)
    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", refuse)
    with pytest.raises(InstrumentError, match=r"VNA.*linux-gpib"):
        connect("bench-vna", resource="GPIB0::16::INSTR").__enter__()


def test_a_visa_library_that_is_missing_is_named(serve):
    path, _ = serve()
    with pytest.raises(InstrumentError, match='library "@absent" did not load'):
        connect(path, visa="@absent").__enter__()


@pytest.mark.parametrize(
    "spellings",
    [
        ["GPIB::16", "gpib0::16::INSTR"],
        ["USB::0x2A8D::0x0001::MY1", "USB0::10893::1::MY1::0::INSTR"],
        ["TCPIP::127.0.0.1", "TCPIP::127.0.0.1,1024::inst0::INSTR", Hislip.RESOURCE.format(4880)],
    ],
)
def test_an_instrument_has_one_lock_however_it_is_spelt(spellings):
    assert len(set(map(canonical, spellings))) == 1
