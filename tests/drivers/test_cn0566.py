"""pyadi-iio's own CN0566 class against our emulators, with no driver of ours in between."""

import numpy as np
import pytest
from helpers import bench_file, write

from beamloop.controller import Bench, emulate
from beamloop.model import Codes
from beamloop.model.directions import cut

SOURCE_HZ, SOURCE_DEG = 10.3e9, 20
INTERMEDIATE_HZ, RATE_HZ, SAMPLES = 2.2e9, 30e6, 1024
TONE_BIN = 64
PERFECT = {"gain_spread": 0, "phase_spread": 0, "delay_spread": "0 s", "code_errors": 0}


@pytest.fixture
def board(monkeypatch):
    """Set up as in the vendor's examples. Gives their object, and the bench file."""
    import adi

    monkeypatch.setattr("adi.cn0566.sleep", lambda seconds: None)
    write("LTE20_MHz.ftr", "RX 3 GAIN -6 DEC 2\n")  # SDR_init loads a filter of this name
    scene = {"source_frequency": f"{SOURCE_HZ} Hz", "sources": [{"angle": SOURCE_DEG}]}
    with emulate(bench_file("bench-phaser", virtual=PERFECT | scene), free_ports=True) as served:
        addresses = Bench(served.path).settings["receiver"]
        phaser = adi.CN0566(uri=addresses.uri, sdr=adi.ad9361(addresses.pluto))
        phaser.configure(device_mode="rx")
        phaser.SDR_init(RATE_HZ, INTERMEDIATE_HZ, INTERMEDIATE_HZ, 20, -88, SAMPLES)
        phaser.sdr.sample_rate = int(RATE_HZ)  # the vendor's own filter file would set it
        phaser.lo = SOURCE_HZ + INTERMEDIATE_HZ + TONE_BIN * RATE_HZ / SAMPLES
        for element in range(8):
            phaser.set_chan_gain(element, 127)
        yield phaser, served
        phaser.sdr.rx_destroy_buffer()


def tones(phaser):
    """Of the two channels. The LO lies above the source, so their phases are mirrored back."""
    phaser.sdr.rx()
    spectra = np.fft.fft(np.array(phaser.sdr.rx()) * np.hanning(SAMPLES))
    spectra[:, [-1, 0, 1]] = 0  # the spike at DC
    return spectra[:, TONE_BIN].conj(), np.abs(spectra).sum(axis=0).argmax()


def test_the_vendors_class_finds_the_beam_at_the_mirror_of_our_angle(board):
    phaser, served = board
    truth = served._loopback.truth
    assert phaser.read_monitor()[1:5] == pytest.approx([1.8, 3.0, 3.3, 4.5], abs=0.01)

    # Its two channels are matched on a source at boresight, as the vendor's calibration does.
    truth.angle_deg = -SOURCE_DEG
    phaser.set_beam_phase_diff(0)
    ahead, strongest_bin = tones(phaser)
    assert strongest_bin == TONE_BIN
    truth.angle_deg = 0

    angles_deg = np.arange(-40, 41, 4)
    steps_deg = 360 * 0.014 * SOURCE_HZ / phaser.c * np.sin(np.radians(angles_deg))
    levels = []
    for step_deg in steps_deg:  # a positive step is the vendor's positive angle
        phaser.set_beam_phase_diff(step_deg)
        levels.append(abs(np.mean(tones(phaser)[0] / ahead)))
    assert angles_deg[np.argmax(levels)] == -SOURCE_DEG
    assert max(levels) > 0.8 and levels[list(angles_deg).index(SOURCE_DEG)] < 0.3

    # Our own steering to the source writes the phases that the vendor calls −20°.
    phaser.set_beam_phase_diff(steps_deg[np.argmax(levels)])
    theirs = truth.codes
    with Bench(served.path, roles=["beamformer"]) as bench:
        towards = bench.array.response(cut(np.array([SOURCE_DEG])))[0].conj()
        steps = np.round(np.angle(towards / towards[0]) / (2 * np.pi) * 128) % 128
        bench.beamformer.apply(Codes(127, steps))
    assert truth.codes == theirs
