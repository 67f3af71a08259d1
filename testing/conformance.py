"""What every driver must do, as checks of a connected bench.

They are fit for hardware: the positioner stays within 2° of boresight, and no setting of the bench
file is exceeded. Those with a receiver need a source in front of the array.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..controller.bench.bench import Bench, as_bench
from ..controller.bench.bench_file import ROLES
from ..controller.inputs.spec_file import Source
from ..drivers.protocols import Sampler
from ..model.errors import InputError
from ..model.hardware.codes import Codes
from ..model.hardware.switch_table import SwitchTable

_Body = Callable[[Bench], None]


@dataclass(frozen=True)
class Check:
    """Called with a bench, it connects it, and raises AssertionError if a driver falls short."""

    body: _Body
    roles: tuple[str, ...]

    @property
    def __name__(self) -> str:  # which pytest shows
        return self.body.__name__

    def __call__(self, bench: Bench) -> None:
        with bench:
            _face_source(bench)
            self.body(bench)


_CHECKS: list[Check] = []


def checks_for(bench: Source | Bench) -> list[Check]:
    """List the conformance checks for the roles that a bench has. Nothing is contacted.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or the name of a shipped one.

    Returns
    -------
    list of Check
        Each is called with an unconnected `Bench`. It connects it, and raises `AssertionError` if a
        driver falls short.
    """
    roles = as_bench(bench).settings
    return [check for check in _CHECKS if set(check.roles) <= set(roles)]


def _check(*roles: str) -> Callable[[_Body], _Body]:
    def register(body: _Body) -> _Body:
        _CHECKS.append(Check(body, roles))
        return body

    return register


def _expect(holds: object, what: str) -> None:
    if not holds:
        raise AssertionError(what)


def _refuses(what: str, call: Callable[[], object]) -> None:
    with suppress(InputError):
        call()
        raise AssertionError(f"{what} should raise InputError")


def _alone(bench: Bench, element: int | None, phase: int = 0) -> Codes:
    count = len(bench.array)
    return Codes(bench.table.shape[1] - 1, phase, 0, np.arange(count) == element)


def _face_source(bench: Bench) -> None:
    """Leave a signal: through the first channel of a beamformer, and through every switch."""
    if "positioner" in bench.settings:
        bench.positioner.move_to(bench.facing_deg)
    if "beamformer" in bench.settings:
        bench.beamformer.apply(_alone(bench, 0))
    if "switch" in bench.settings:
        bench.switch.hold(_all_on(bench))


def _all_on(bench: Bench) -> int:
    return 2 ** len(bench.array) - 1


def _level(bench: Bench) -> float:
    return abs(bench.receiver.read().value)


@_check()
def instruments_name_themselves_and_work_after_being_made_safe(bench: Bench) -> None:
    for role in (role for role in ROLES if role in bench.settings):
        instrument = getattr(bench, role)
        _expect(isinstance(instrument.identity, str), f"the {role}'s identity should be text")
        _expect(instrument.identity.strip(), f"the {role}'s identity should not be empty")
        instrument.make_safe()
        instrument.make_safe()
    _face_source(bench)
    _expect("receiver" not in bench.settings or _level(bench) > 0, "the signal should come back")


@_check("beamformer")
def a_beamformer_takes_its_extreme_codes_and_no_others(bench: Bench) -> None:
    attenuators, gains, phases = bench.table.shape
    each, apply = np.ones(len(bench.array), int), bench.beamformer.apply
    apply(Codes(0 * each, 0, attenuators - 1))
    apply(Codes((gains - 1) * each, phases - 1))
    _refuses("a gain code past the last", lambda: apply(Codes(gains * each, 0)))
    _refuses("a negative phase code", lambda: apply(Codes(0 * each, -1)))
    _refuses("one code too many", lambda: apply(Codes([0, *each], 0)))


@_check("beamformer", "receiver")
def every_channel_passes_a_signal_and_mutes(bench: Bench) -> None:
    bench.beamformer.apply(_alone(bench, None))
    floor = _level(bench)
    for element in np.flatnonzero(bench.array.live).tolist():
        bench.beamformer.apply(_alone(bench, element))
        _expect(_level(bench) > 3 * floor, f"element {element + 1} should stand 10 dB over a mute")


@_check("beamformer", "receiver")
def a_reading_is_of_the_state_just_set(bench: Bench) -> None:
    for _ in range(3):
        bench.beamformer.apply(_alone(bench, 0))
        lit = _level(bench)
        bench.beamformer.apply(_alone(bench, None))
        _expect(_level(bench) < lit / 3, "the first reading after a mute should show it")


@_check("beamformer", "receiver")
def a_phase_code_turns_the_phase_as_its_table_says(bench: Bench) -> None:
    states = [_alone(bench, 0, turn * bench.table.shape[2] // 4) for turn in (0, 1)]
    values = []
    for codes in states:
        bench.beamformer.apply(codes)
        values.append(bench.receiver.read().value / bench.table.weights(codes)[0])
    ratio = values[1] / values[0]
    ratio = ratio if bench.settings["receiver"].has_phase else abs(ratio)
    _expect(abs(ratio - 1) < 0.35, f"a quarter turn should follow the table, not by {ratio:.2f}")


@_check("receiver")
def readings_repeat_within_their_noise(bench: Bench) -> None:
    first, second = bench.receiver.read(), bench.receiver.read()
    _expect(np.isfinite(first.value) and 0 <= first.noise < np.inf, "a reading should be finite")
    allowed = 6 * max(first.noise, second.noise) + 0.1 * abs(first.value)
    _expect(abs(first.value - second.value) <= allowed, "two readings of one state should agree")


@_check("receiver")
def sweeps_and_captures_agree_with_readings(bench: Bench) -> None:
    receiver, frequency_hz = bench.receiver, bench.array.frequency_hz
    value = receiver.read().value
    if bench.can_sweep and frequency_hz:
        swept = bench.sweeper.sweep(0.999 * frequency_hz, 1.001 * frequency_hz, 11)
        _expect(np.shape(swept) == (11,), "a sweep should have the points that were asked for")
        _expect(abs(swept[5] - value) < 0.3 * abs(value), "its middle should be the reading")
    if isinstance(receiver, Sampler):
        samples = receiver.capture()
        _expect(samples.ndim == 2 and np.abs(samples).max() < 2**0.5, "samples should not clip")
        _expect(np.std(samples.sum(axis=0)) > 0.7 * abs(value), "they should hold the tone")
    _expect(abs(receiver.read().value - value) < 0.3 * abs(value), "a reading should be as before")


@_check("positioner")
def a_positioner_arrives_and_keeps_its_limits(bench: Bench) -> None:
    low, high = bench.limits_deg or (0, 0)
    for angle_deg in np.clip(bench.facing_deg + np.array([2, -2, 0]), low, high).tolist():
        reached = bench.positioner.move_to(angle_deg)
        _expect(abs(reached - angle_deg) <= 1, f"it should reach {angle_deg}°, not {reached}°")
    _refuses("an angle past the limits", lambda: bench.positioner.move_to(high + 0.5))
    _refuses("an angle that is NaN", lambda: bench.positioner.move_to(np.nan))
    if limits := bench.elevation_limits_deg:
        wanted = bench.facing_deg, float(np.clip(2, *limits))
        _expect(np.allclose(bench.gimbal.point_at(*wanted), wanted, atol=1), "both should arrive")
        _refuses(
            "a tilt past the limits", lambda: bench.gimbal.point_at(wanted[0], limits[1] + 0.5)
        )


def _half_time(bench: Bench) -> SwitchTable:
    """Every switch ON for 10 µs and OFF for as long."""
    limits = bench.switch.limits
    clock_hz = limits.clock_hz if limits else 1e6
    return SwitchTable(
        (_all_on(bench), 0), (round(clock_hz * 1e-5),) * 2, clock_hz, len(bench.array)
    )


@_check("switch")
def switches_refuse_what_they_cannot_do(bench: Bench) -> None:
    switch, table = bench.switch, _half_time(bench)
    _refuses("a mask that is too wide", lambda: switch.hold(_all_on(bench) + 1))
    if switch.limits is None:
        _refuses("modulating static switches", lambda: switch.play(table))
    else:
        repeats = switch.limits.max_segments
        long = SwitchTable(
            table.masks * repeats, table.ticks * repeats, table.clock_hz, table.channels
        )
        _refuses("a table that is too long", lambda: switch.play(long))


@_check("switch", "receiver")
def the_carrier_follows_the_switches_duty(bench: Bench) -> None:
    switch, whole = bench.switch, _level(bench)
    if switch.limits is not None:
        switch.play(_half_time(bench))
        receiver = bench.receiver
        half = (
            receiver.read_harmonics(50e3, [0])[0]
            if isinstance(receiver, Sampler)
            else receiver.read()
        )
        _expect(0.35 < abs(half.value) / whole < 0.65, "half the time ON should halve the carrier")
    switch.make_safe()
    _expect(_level(bench) < whole / 3, "switches that are made safe should be OFF")
