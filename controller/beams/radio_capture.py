"""A radio behind an analogue beamformer, as the tracker and the console use it."""

from dataclasses import replace

import numpy as np

from ...calibration.acquisition.steps import Measure
from ...calibration.data.calibration import Calibration
from ...calibration.prediction.known_array import KnownArray
from ...calibration.procedures.full import calibrate
from ...drivers.protocols import Overload, Sampler
from ...drivers.sdr.receiver import USABLE
from ...drivers.sdr.tones import Spectrum
from ...model.errors import InputError
from ...model.hardware.codes import Codes, StateTable
from ...solvers.adaptive.captures import Capture
from ...solvers.adaptive.steering import Steerer
from ..bench.bench import Bench
from ..bench.bench_file import array_at


def can_track(bench: Bench) -> bool:
    return len(bench.reception.subarrays) == 2 and "beamformer" in bench.settings


def check_tracking(bench: Bench) -> None:
    if not can_track(bench):
        raise InputError(
            f"{bench.path}: tracking needs a beamformer and a radio with two subarrays: "
            'use [receiver] driver = "phaser", or the bench bench-phaser-scene'
        )


def calibrate_here(bench: Bench, measure: Measure, frequency_hz: float | None) -> Calibration:
    """The code tables and the channels, from a source that stands still where the array faces."""
    model = array_at(bench, frequency_hz)
    settings = bench.loop.model_copy(update={"source_deg": bench.facing_deg})
    found = calibrate(measure, model, bench.table, None, settings, reception=bench.reception)
    return replace(found, bench={"frequency_hz": frequency_hz})


def steerer_of(bench: Bench, known: Calibration) -> Steerer:
    array = KnownArray.of(bench.array, known).array(None)
    return Steerer(array, known.table, bench.reception.members(len(array)))


def expected_hz(bench: Bench, known: Calibration) -> float:
    """The wanted tone is the calibration's, even if a stronger one has come up beside it."""
    radio = bench.receiver
    assert isinstance(radio, Sampler)
    then_hz = known.frequency_hz or radio.frequency_hz
    is_in_view = abs(then_hz - radio.centre_hz) < USABLE * radio.sample_rate_hz
    return then_hz if is_in_view else radio.frequency_hz


def capture(bench: Bench, table: StateTable, codes: Codes, tone_hz: float) -> Capture | None:
    """One capture through those codes, with the tone kept in view. None if it clips."""
    radio = bench.receiver
    assert isinstance(radio, Sampler)
    radio.frequency_hz = tone_hz
    bench.beamformer.apply(codes)
    try:
        spectrum = Spectrum(radio.capture(), radio.sample_rate_hz)
    except Overload:
        return None
    bins, offsets_hz = (np.fft.fftshift(a, axes=-1) for a in (spectrum.bins, spectrum.offsets_hz))
    return Capture(table.weights(codes), bins.T, radio.centre_hz + offsets_hz)
