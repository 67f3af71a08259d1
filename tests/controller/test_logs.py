"""The log of instrument calls, and --verbose."""

import json
import logging

import pytest
import typer
from helpers import bench_file, write
from typer.testing import CliRunner

from beamloop.controller import Bench, measure
from beamloop.controller.cli import app
from beamloop.drivers import protocols
from beamloop.drivers.logs import CALLS
from beamloop.model import Codes, InputError

BEAM = Codes([127] * 8, 3)
GRBL = {"driver": "grbl", "address": None, "port": "COM1", "speed": 2000}


def test_every_method_of_every_role_is_logged():
    roles = [one for one in vars(protocols).values() if getattr(one, "_is_protocol", False)]
    methods = {name for role in roles for name, one in vars(role).items() if callable(one)}
    assert {name for name in methods if not name.startswith("_")} == set(CALLS)


def test_calls_are_logged_once_with_their_results_and_faults(caplog):
    caplog.set_level(logging.INFO, "beamloop")
    with pytest.raises(InputError), Bench("bench-virtual") as bench:
        bench.beamformer.apply(BEAM)
        assert bench.positioner.move_to(10) == 10
        bench.positioner.move_to(1000)
    assert "beamformer: apply(gain=[127, 127," in caplog.text
    assert "positioner: move_to gave 10 in" in caplog.text and "point_at" not in caplog.text
    assert "receiver: make_safe()" in caplog.text
    (fault,) = [record for record in caplog.records if record.levelno == logging.WARNING]
    assert "move_to failed: 1000° is outside" in fault.getMessage()


def test_a_driver_is_left_as_it_is_while_the_log_is_off(caplog):
    with Bench("bench-virtual") as bench:
        assert not vars(bench.receiver).keys() & set(CALLS)
    assert not caplog.records


@pytest.mark.parametrize(
    ("positioner", "module", "move"), [({}, "rotctld", "'P 3.00"), (GRBL, "serial_port", "G1")]
)
def test_the_wire_traffic_is_logged_and_abridged(serve, caplog, positioner, module, move):
    path, _ = serve(positioner=positioner)
    caplog.set_level(logging.DEBUG, "beamloop")
    with Bench(path) as bench:
        bench.positioner.move_to(3)
        bench.beamformer.apply(BEAM)
        bench.sweeper.sweep(9e9, 11e9, 2001)

    def said(module, words):
        records = [one for one in caplog.records if one.name == f"beamloop.drivers.{module}"]
        return any(words in one.getMessage() and one.levelno == logging.DEBUG for one in records)

    assert said("visa", "sent '*IDN?") and said("visa", "received 'Keysight")
    assert said("iio_link", "write BEAM1 input voltage2 phase 8.4375")
    assert said(module, move)
    assert max(map(len, caplog.messages)) < 1000


def test_a_repeated_step_is_a_warning(serve, caplog):
    path, inside = serve()
    respond = inside.iiod.respond
    drops = [b"once"]
    inside.iiod.respond = lambda line, read: (
        None if "load_spi" in line and drops and drops.pop() else respond(line, read)
    )
    measure(path, BEAM, start_deg=0, stop_deg=2, step_deg=2)
    assert "the step is repeated" in caplog.text and "ADAR1000" in caplog.text


def test_verbose_goes_to_standard_error_and_ends_with_the_command():
    beam = write("w.csv", "amplitude,phase_deg\n" + "1,0\n" * 8)
    words = ["apply", str(beam), "--bench", str(bench_file("bench-virtual")), "--json"]
    loud, quiet = (CliRunner().invoke(app, words + more) for more in (["--verbose"], []))
    assert json.loads(loud.stdout)["command"] == "apply"
    assert "beamformer: apply(" in loud.stderr and "apply(" not in quiet.stderr


def test_every_command_that_connects_a_bench_has_the_flag():
    for name, command in typer.main.get_command(app).commands.items():
        flags = {flag for parameter in command.params for flag in parameter.opts}
        connects = "--bench" in flags or name in ("demo", "record", "replay")
        assert ("--verbose" in flags) == (connects and name != "design"), name
