"""Other people's drivers, which were written against real analysers, drive our emulators.

Each is imported in its test, for together they take a second.
"""

from contextlib import closing

import numpy as np
import pytest
from lan_servers import Vxi11

from beamloop.model import Codes

ARRAY = {"count": 4, "spacing": 0.5, "frequency": "2.4 GHz"}
START_HZ, STOP_HZ, POINTS = 2e9, 3e9, 11


@pytest.fixture
def analyser(serve):
    """Gives an emulator's VXI-11 resource, and a check of what a client has read from it."""

    def start(make):
        chips = {"chips": {"A": [1, 2, 3, 4]}}
        _, inside = serve(array=ARRAY, beamformer=chips, receiver={"dialect": make})
        truth = inside.truth
        truth.codes = Codes([127] * 4, 40)
        expected = truth.field(truth.codes, np.zeros(1), np.linspace(START_HZ, STOP_HZ, POINTS))

        def check(values, refused=()):
            assert inside.vna.refused == list(refused)
            assert np.abs(values - expected).max() < 0.03 * np.abs(expected).max()

        return Vxi11.RESOURCE.format(inside.serve("bus", Vxi11(inside.vna))), check

    return start


def test_qcodes_reads_the_pna(analyser):
    from qcodes.instrument_drivers.Keysight import KeysightN5222B

    resource, check = analyser("pna")
    with closing(KeysightN5222B("pna", resource, visalib="@py")) as vna:
        vna.trace("S21")
        vna.start(START_HZ)
        vna.stop(STOP_HZ)
        vna.points(POINTS)
        vna.power(0)
        vna.if_bandwidth(1e4)
        vna.averages(4)
        vna.averages_enabled(True)
        check(vna.linear_magnitude() * np.exp(1j * np.radians(vna.phase())))


def test_qcodes_reads_the_znb(analyser):
    from qcodes.instrument_drivers.rohde_schwarz import RohdeSchwarzZNB20

    resource, check = analyser("znb")
    with closing(RohdeSchwarzZNB20("znb", resource, init_s_params=False, visalib="@py")) as vna:
        vna.add_channel("S21")
        vna.S21.start(START_HZ)
        vna.S21.stop(STOP_HZ)
        vna.S21.npts(POINTS)
        vna.S21.bandwidth(1000)
        vna.rf_on()
        magnitude, phase = vna.S21.trace_mag_phase()
        check(magnitude * np.exp(1j * phase))


def test_qcodes_reads_the_copper_mountain(analyser):
    from qcodes.instrument_drivers.CopperMountain import CopperMountainM5180

    resource, check = analyser("cmt")
    with closing(CopperMountainM5180("cmt", resource, visalib="@py")) as vna:
        vna.start(START_HZ)
        vna.stop(STOP_HZ)
        vna.number_of_points(POINTS)
        vna.if_bandwidth(1000)
        level_db, phase = vna.s21()
        # It arms a channel that is armed for ever, and never reads the error queue.
        check(10 ** (level_db / 20) * np.exp(1j * phase), refused=["INIT"])


def test_pymeasure_reads_the_ena(analyser):
    from pymeasure.instruments.agilent import AgilentE5062A

    resource, check = analyser("ena")
    vna = AgilentE5062A(resource, visa_library="@py")
    with closing(vna.adapter):
        channel = vna.ch_1
        channel.tr_1.parameter = "S21"
        channel.start_frequency = START_HZ
        channel.stop_frequency = STOP_HZ
        channel.scan_points = POINTS
        channel.IF_bandwidth = 1000
        channel.trace_format = "POL"
        channel.trigger_continuous = False
        vna.trigger_source = "BUS"
        channel.trigger_initiate()
        vna.trigger_single()
        vna.wait_for_complete()
        real, imaginary = channel.data
        np.testing.assert_array_equal(channel.frequencies, np.linspace(START_HZ, STOP_HZ, POINTS))
        check(real + 1j * imaginary)


def test_scikit_rf_reads_the_zva(analyser):
    from skrf.vi.vna.rohde_schwarz import ZVA

    resource, check = analyser("zva")
    vna = ZVA(resource)
    with closing(vna._resource):
        channel = vna.ch1
        channel.freq_start = START_HZ
        channel.freq_stop = STOP_HZ
        channel.npoints = POINTS
        channel.if_bandwidth = 1000
        channel.create_measurement("ours", "S21")
        channel.sweep()
        check(channel.active_trace_sdata)
