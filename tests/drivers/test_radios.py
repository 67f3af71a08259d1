"""The Pluto and the Phaser, through the real pyadi-iio, against what their emulators hide."""

import numpy as np
import pytest
from helpers import bench_file

from beamloop.controller import Bench, emulate
from beamloop.drivers.sdr.tones import Spectrum
from beamloop.model import Codes, InputError, InstrumentError

ALL_ON = Codes([127] * 8, 0)


@pytest.fixture
def rig():
    running = []

    def start(base="bench-phaser", **changes):
        running.append(emulate(bench_file(base, **changes), free_ports=True))
        return Bench(running[-1].path), running[-1]._loopback

    yield start
    for emulation in running:
        emulation.close()


def pluto_bench(rig, **keys):
    receiver = {"driver": "pluto", "pluto": None, "intermediate": "2.2 GHz"} | keys
    return rig(receiver=receiver)


def signals(inside, codes):
    """What each element gives from the source at 0°."""
    source_hz = inside.pluto[1].front_end.source_hz
    truth = inside.truth
    return truth.responses(np.zeros(1), np.array([source_hz]))[0] * truth.weights(codes)


def test_a_tone_between_bins_is_read_exactly_with_an_honest_error():
    random, times = np.random.default_rng(0), np.arange(-512, 512) / 1e6
    tone = (0.3 - 0.2j) * np.exp(2j * np.pi * 123_456.7 * times) + 5
    errors, noises = [], []
    for _ in range(100):
        spectrum = Spectrum(tone + 0.01 * random.normal(size=(1, 1024, 2)) @ [1, 1j], 1e6)
        offset_hz, _ = spectrum.strongest(-4e5, 4e5)
        errors.append(spectrum.amplitudes(np.array([offset_hz]))[0, 0] - (0.3 - 0.2j))
        noises.append(spectrum.noise)
        assert offset_hz == pytest.approx(123_456.7, abs=10)
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) == pytest.approx(np.mean(noises), rel=0.2)
    assert Spectrum(random.normal(size=(1, 1024, 2)) @ [1, 1j], 1e6).strongest(-4e5, 4e5) is None


@pytest.mark.parametrize("source", ["10.1 GHz", "10.34567 GHz", "10.6 GHz"])
def test_the_phaser_finds_the_source_and_reads_each_subarray_afresh(rig, source):
    bench, inside = rig(virtual={"source_frequency": source, "leakage": -90})
    with bench:
        assert bench.receiver.frequency_hz == pytest.approx(float(source[:-4]) * 1e9, abs=1e5)
        ratios = []
        for phase in (0, 16, 40, 100):
            codes = Codes(127, [phase] * 8 * np.arange(8) % 128, 0, np.isin(range(8), [1, 6]))
            bench.beamformer.apply(codes)
            reading, true = bench.receiver.read(), signals(inside, codes)
            assert reading.value == pytest.approx(sum(reading.channels))
            ratios.append(reading.channels[0] / reading.channels[1] / (true[6] / true[1]))
    # A stale buffer or a mirrored spectrum would not follow the codes.
    assert np.array(ratios) == pytest.approx(ratios[0], rel=0.01)
    assert abs(ratios[0] - 1) > 0.05, "the two channels should not match"


def test_the_phase_between_the_channels_outlasts_drift_and_a_new_connection(rig):
    bench, inside = rig(virtual={"delay_spread": "0 s"})

    def between():
        bench.beamformer.apply(Codes(127, 0, 0, np.isin(range(8), [0, 7])))
        return np.angle(np.divide(*bench.receiver.read().channels), deg=True)

    with bench:
        before, centre_hz = between(), bench.receiver.centre_hz
        for _ in range(12):
            inside.truth.time_s += 20
            assert between() == pytest.approx(before, abs=0.6)
        assert bench.receiver.centre_hz < centre_hz - 1e6
    with bench:
        assert between() == pytest.approx(before, abs=0.6)


@pytest.mark.parametrize("level_db", [-20, 0, 30])
def test_the_gain_is_chosen_so_that_the_best_beam_does_not_clip(rig, level_db):
    bench, inside = rig(virtual={"sources": [{"level": level_db}]})
    with bench:
        turns = -np.angle(signals(inside, ALL_ON)) / (2 * np.pi)
        bench.beamformer.apply(Codes(127, np.round(128 * turns) % 128))
        assert 0.05 < np.abs(bench.receiver.capture()).max() < 0.9


def test_clipping_and_a_missing_source_are_faults_with_a_cure(rig):
    bench, _ = rig(receiver={"gain": 60}, virtual={"sources": [{"level": 20}]})
    with pytest.raises(InstrumentError, match=r"clip.*lower \[receiver\] gain"), bench:
        bench.receiver.read()
    bench, _ = rig(virtual={"sources": [{"on": False}]})
    with pytest.raises(InstrumentError, match=r"no tone from 10\.0000 to 10\.7000 GHz"), bench:
        pass


def test_a_pluto_with_one_channel_is_told_its_cure(rig):
    phaser, _ = rig()
    single, _ = pluto_bench(rig)
    path = bench_file(phaser.path, receiver={"pluto": single.settings["receiver"].uri})
    with pytest.raises(InstrumentError, match="2r2t"), Bench(path):
        pass


def test_a_stock_pluto_gives_its_range_for_a_frequency_outside_it(rig):
    bench, inside = pluto_bench(rig)
    inside.pluto[0].write(("output", "altvoltage0", "frequency"), "3800000000")
    path = bench_file(bench.path, receiver={"intermediate": "5.8 GHz"})
    with pytest.raises(InstrumentError, match="325 to 3800 MHz, and not to 5799"), Bench(path):
        pass
    with pluto_bench(rig, intermediate="5.8 GHz")[0] as widened:
        assert widened.receiver.read().value


@pytest.mark.parametrize(
    ("device", "name"),
    [("pluto", "rf_bandwidth"), ("pluto", "frequency"), ("gpios", "raw"), ("lo", "frequency")],
)
def test_a_value_that_is_not_taken_is_named(rig, device, name):
    bench, inside = rig()
    board = inside.oscillator
    deaf = {"pluto": inside.pluto[0], "gpios": board.gpios, "lo": board.synthesiser}[device]
    deaf.write = lambda where, text, write=deaf.write: where[2] == name or write(where, text)
    with pytest.raises(InstrumentError, match=r"receiver \(P.*was set to .* reads back as"), bench:
        pass


@pytest.mark.parametrize(
    "keys", [{}, {"driver": "pluto", "pluto": None, "intermediate": "915 MHz"}]
)
def test_whatever_the_last_user_left_a_radio_reads_as_from_power_up(rig, keys):
    def reading(seed):
        narrow = {"search": ["10.29 GHz", "10.31 GHz"]} if not keys else {}
        bench, inside = rig(receiver=keys | narrow)
        for part in [*inside.pluto[:3], inside.parts.get("oscillator")] if seed else ():
            if part:
                part.leave_used(np.random.default_rng(seed))
        with bench:
            bench.beamformer.apply(ALL_ON)
            return bench.receiver.read().channels

    clean = reading(None)
    for seed in (1, 2, 3):
        assert reading(seed) == pytest.approx(clean, rel=0.02)


def test_a_pluto_that_a_radar_script_left_waiting_says_so(rig):
    bench, inside = rig()
    inside.pluto[3].values = dict.fromkeys(inside.pluto[3].values, "1")
    with pytest.raises(InstrumentError, match=r"TDD engine.*restart the Pluto"), bench:
        pass


def test_a_lost_pluto_is_an_instrument_fault(rig):
    bench, inside = pluto_bench(rig)
    with pytest.raises(InstrumentError, match=r"Pluto at ip:127\.0\.0\.1"), bench:
        inside.servers["receiver"].stop()
        bench.receiver.read()


class Sawtooth:
    """Lines of unequal height on the two sides of the carrier."""

    rate_hz = 100e3

    def coefficients(self, harmonics):
        return np.outer(np.exp(1j * harmonics**2) / (1 + np.abs(harmonics - 1)) ** 2, np.ones(8))


@pytest.mark.parametrize("mirrored", [False, True])
def test_one_capture_gives_the_carrier_and_every_harmonic(rig, mirrored):
    bench, inside = pluto_bench(rig, mirrored=mirrored)
    harmonics = np.arange(-4, 5)
    with bench:
        turns = -np.angle(signals(inside, ALL_ON)) / (2 * np.pi)
        bench.beamformer.apply(Codes(127, np.round(128 * turns) % 128))
        inside.truth.gate = Sawtooth()
        lines = np.array([r.value for r in bench.receiver.read_harmonics(100e3, harmonics)])
        with pytest.raises(InputError, match="outside the capture"):
            bench.receiver.read_harmonics(100e3, [20])
        with pytest.raises(InputError, match="samples to 12800"):
            bench.receiver.read_harmonics(10e3, [1])
    ratio = lines / Sawtooth().coefficients(harmonics)[:, 0]
    assert np.abs(ratio) == pytest.approx(np.abs(ratio[4]), rel=0.02)
    assert np.angle(ratio[2:] * ratio[:-2] / ratio[1:-1] ** 2) == pytest.approx(0, abs=0.03)


def test_the_virtual_phaser_reads_like_the_emulated_one(rig):
    def levels(bench):
        with bench:
            found = []
            for element in range(8):
                bench.beamformer.apply(Codes(127, 0, 0, np.arange(8) == element))
                found.append(bench.receiver.read().value.real)
            return np.array(found)

    emulated = levels(rig("bench-phaser-virtual")[0])
    assert levels(Bench("bench-phaser-virtual")) == pytest.approx(emulated, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"driver": "pluto", "pluto": None}, "put a mixer in front"),
        ({"pluto": "ip:"}, "not a full IIO address"),
        ({"search": ["1 GHz", "100 GHz"]}, "narrow it"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_contacted(keys, message):
    with pytest.raises(InputError, match=message):
        Bench(bench_file("bench-phaser", receiver=keys))
