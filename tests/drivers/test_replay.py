"""How strictly a replay holds the drivers that recorded it, and others."""

import json
from pathlib import Path

import pytest

from beamloop.controller import Bench, emulate, measure, record, replay
from beamloop.drivers.emulators.emulator import Rack
from beamloop.model import Codes, InputError, InstrumentError, Note

pytestmark = pytest.mark.usefixtures("quick_collections")
BEAM = Codes([127] * 8, 0)


def as_of_other_drivers(path="t.jsonl"):
    header, _, rest = Path(path).read_text().partition("\n")
    Path("other.jsonl").write_text(json.dumps(json.loads(header) | {"drivers": "0"}) + "\n" + rest)
    return "other.jsonl"


def read(path, *commands):
    with Bench(path, roles=["receiver"]) as bench:
        for command in commands:
            bench.receiver._link.command(command)
        return bench.receiver.read()


def test_more_set_up_is_refused_only_if_the_same_drivers_recorded_it(serve):
    with record(serve()[0], "t.jsonl") as tapped:
        live = read(tapped)
    with pytest.raises(InstrumentError, match="FORM:BORD"), replay("t.jsonl") as recorded:
        read(recorded, "FORM:BORD SWAP")
    with replay(as_of_other_drivers()) as recorded:
        assert read(recorded, "FORM:BORD SWAP") == live
    with pytest.raises(InstrumentError, match="sent a trigger"), replay("other.jsonl") as path:
        read(path, "SENS1:SWE:MODE SING")


@pytest.mark.parametrize(("part", "lost"), [("iiod", "load_spi"), ("rotator", "P 2.00")])
def test_a_lost_link_comes_again_for_other_drivers(serve, part, lost):
    def scan(path):
        result = measure(path, BEAM, start_deg=0, stop_deg=4, step_deg=2)
        return result.pattern.values.tolist(), len(result.summary["faults"])

    path, inside = serve()
    respond = inside.parts[part].respond
    drops = ["once"]

    def drop_once(line, read):
        reply = respond(line, read)
        return None if lost in line and drops and drops.pop() else reply

    inside.parts[part].respond = drop_once
    with record(path, "t.jsonl") as tapped:
        live = scan(tapped)
    with replay(as_of_other_drivers()) as recorded:
        assert scan(recorded) == live


def test_a_tap_keeps_a_positioners_logbook_and_a_replay_leaves_it_alone(serve):
    def turn_and_fail(path):
        with pytest.raises(ZeroDivisionError), Bench(path, roles=["positioner"]) as bench:
            bench.positioner.move_to(5)
            raise ZeroDivisionError

    path, _ = serve(positioner={"driver": "grbl", "address": None, "port": "COM1", "speed": 2000})
    with record(path, "t.jsonl") as tapped:
        turn_and_fail(tapped)
    noted = {file: file.read_bytes() for file in Path("beamloop").iterdir()}
    with replay("t.jsonl") as recorded:
        turn_and_fail(recorded)
    assert {file: file.read_bytes() for file in Path("beamloop").iterdir()} == noted
    with pytest.warns(Note, match="where the last run left it"), Bench(path, roles=["positioner"]):
        pass


def test_each_instrument_is_left_used_once_and_by_its_own_generator():
    class Instrument:
        def __init__(self):
            self.draws = []

        def leave_used(self, random):
            self.draws.append(random.random())

    def draws(seed, names=None):
        rack, (vna, first, second) = Rack(None, True), [Instrument() for _ in range(3)]
        rack.parts |= {"vna": vna, "pna": vna, "chips": [first, second], "plain": object()}
        rack.leave_used(seed, names)
        return [*vna.draws, *first.draws, *second.draws]

    assert len(draws(1)) == 3 and len({*draws(1), *draws(2)}) == 6
    assert draws(1, {"chips"}) == draws(1)[1:]
    with pytest.raises(InputError, match="no seed"):
        emulate(left_over=-1)
