"""Beams in the chips' RAM, through the real pyadi-iio."""

import numpy as np
import pytest
from helpers import bench_file, free_port

from beamloop.controller import apply, calibrate, codebook, emulate, export, recall
from beamloop.model import Codes, InputError, InstrumentError
from beamloop.model.support.parallel_search import searching

BEAMS = [Codes(np.arange(8) * 9 + n, np.arange(8) * 17, n % 2, np.arange(8) != n) for n in range(3)]


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_a_recall_sends_no_weights_and_gives_the_stored_codes(serve, mode):
    path, inside = serve(beamformer={"mode": mode})
    apply(BEAMS[2], path)
    book = codebook(path, BEAMS).folder
    assert inside.truth.codes == BEAMS[2]
    for number in (2, 1, 3):
        inside.chips[0].writes.clear()
        recall(book, path, beam=number)
        assert inside.truth.codes == BEAMS[number - 1]
        assert "phase" not in {attribute[2] for attribute, _ in inside.chips[0].writes}


def test_a_steered_codebook_points_on_the_real_board_and_can_be_stored_again(serve):
    path, _ = serve()
    known = calibrate(path).folder
    with searching(workers=1):
        book = codebook(path, "taper25", steer_deg=(-20, 20, 20), calibration=known).folder
    path, inside = serve()  # as after a power cut
    recall(codebook(path, book).folder, path, angle_deg=17)
    angles_deg = np.arange(-90, 90, 0.25)
    field = np.abs(inside.truth.field(inside.truth.codes, angles_deg))
    assert angles_deg[field.argmax()] == pytest.approx(20, abs=1.5)


def test_a_stingray_holds_beams_on_all_eight_chips():
    beam = Codes(np.arange(32) * 4, np.arange(32) * 3)
    with emulate("bench-stingray", free_ports=True) as served:
        recall(codebook(served.path, beam).folder, served.path, beam=1)
        assert served._loopback.truth.codes == beam


def test_what_cannot_be_stored_or_recalled_is_refused():
    with pytest.raises(InputError, match="holds 121 beams, and not 181"):
        codebook("bench-virtual", steer_deg=(-90, 90, 1))
    with pytest.raises(InputError, match="covers the beam"):
        codebook("bench-virtual", "steer-and-null", steer_deg=(-30, 30, 30))
    book = codebook("bench-virtual", BEAMS).folder
    for which, message in [({"beam": 4}, "no beam 4"), ({"angle_deg": 0}, "give --beam")]:
        with pytest.raises(InputError, match=message):
            recall(book, "bench-virtual", **which)
    with pytest.raises(InputError, match="not inf"):
        recall(book, "bench-virtual", angle_deg=np.inf)
    with pytest.raises(InputError, match="do not fit a beamformer of 4"):
        recall(book, bench_file("bench-virtual", array={"count": 4}), beam=1)


def test_a_beam_keeps_its_angle_when_one_of_its_rows_has_lost_it():
    with searching(workers=1):
        book = codebook("bench-virtual", steer_deg=(-20, 20, 40)).folder
    table = book / "codebook.csv"
    table.write_text(table.read_text().replace("1,-20.0,", "1,,", 1))
    assert "1,,1," in table.read_text()
    assert recall(book, "bench-virtual", angle_deg=-20).summary["beam"] == 1


def test_a_codebook_is_exported_whole():
    header = export(codebook("bench-virtual", BEAMS).folder, "book.h").read_text()
    assert "BOOK_BEAMS 3" in header and "{{2, 0, 0, 1}, {11, 17, 0, 1}, {20, 34, 0, 0}," in header


def test_a_codebook_that_failed_is_stored_again_before_it_is_recalled(serve):
    path, inside = serve()
    inside.servers["beamformer"].stop()
    with pytest.raises(InstrumentError):
        codebook(path, BEAMS, out="book")
    path, inside = serve()
    with pytest.raises(InputError, match="not stored to its end"):
        recall("book", path, beam=2)
    recall(codebook(path, "book").folder, path, beam=2)
    assert inside.truth.codes == BEAMS[1]


def test_a_recall_is_proved_by_readings_and_a_recalled_beam_stays_in_effect(serve):
    path, inside = serve(beamformer={"mode": "tx"})
    first = codebook(path, BEAMS)
    assert first.summary["recall_proved"] and first.summary["proved_beams"] == [1, 2, 3]
    assert not inside.chips[0].is_active("tx")
    recall(first.folder, path, beam=1)
    second = codebook(path, BEAMS[2])  # into the slot that the beam in effect came from
    assert second.summary["proved_beams"] == [1] and inside.truth.codes == BEAMS[0]
    recall(second.folder, path, beam=1)
    assert inside.truth.codes == BEAMS[2]


@pytest.mark.parametrize("bench", ["bench-virtual", "bench-phaser-virtual"])
def test_one_channel_that_recalls_another_phase_fails_the_codebook(monkeypatch, bench):
    def store_wrongly(self, slot, codes):
        turned = (codes.phase + 32 * (np.arange(8) == 5)) % 128
        self._memory[slot] = Codes(codes.gain, turned, codes.attenuator)

    beam = Codes(127, np.arange(8) * 17)
    assert codebook(bench, beam).summary["recall_proved"]
    monkeypatch.setattr("beamloop.drivers.emulators.virtual._Chips.store", store_wrongly)
    with pytest.raises(InstrumentError, match="beam 1 reads otherwise from the memory"):
        codebook(bench, beam, out="book")
    with pytest.raises(InputError, match="not stored to its end"):
        recall("book", bench, beam=1)


def test_a_chip_that_fetches_nothing_fails_the_codebook(serve):
    path, inside = serve()
    inside.chips[1]._fetch = lambda: None
    with pytest.raises(InstrumentError, match="reads otherwise from the memory"):
        codebook(path, BEAMS)


def test_beams_are_stored_unproved_where_no_reading_can_tell(serve):
    path, inside = serve(virtual={"noise": 30})
    unplugged = {"resource": f"TCPIP::127.0.0.1::{free_port()}::SOCKET"}
    for changes, reason in [
        ({"receiver": None}, "the bench has no [receiver]"),
        ({"receiver": unplugged}, "receiver (VNA"),
        ({"beamformer": {"prove_recall": False}}, "[beamformer] prove_recall is false"),
        ({}, "the receiver hears too little"),
    ]:
        inside.chips[0].memory.clear()
        summary = codebook(bench_file(path, **changes), BEAMS).summary
        assert summary["recall_proof"].startswith(f"not proved: {reason}")
        assert not summary["recall_proved"] and len(inside.chips[0].memory) == 4 * len(BEAMS)
