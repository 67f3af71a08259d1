"""The command doctor."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from ...calibration.procedures.doctor_tests import Checkup, Finding, check_switches
from ...drivers.protocols import Sampler, Thermometer
from ...model.errors import InstrumentError, collect_notes
from ...model.hardware.codes import Codes
from ...model.hardware.reading import Reading
from ...model.support.paths import FilePath, as_path
from ...model.units import Complexes
from ..bench.bench import Bench
from ..bench.bench_file import ROLES, array_at
from ..bench.bundle import bundling, check_bundle
from ..engine.arguments import (
    BenchLike,
    take_bench,
)
from ..engine.attempts import guarded
from ..engine.session import Acquire, Session, Step, open_session
from ..reports.html_report import write_report
from ..reports.result import Result
from ..storage.run_folder import RunFolder, check_unused

_HOT_C = 85
_TEST_TURN_DEG = 10


@guarded
def doctor(
    bench: BenchLike,
    *,
    bundle: FilePath | None = None,
    unredacted: bool = False,
    out: FilePath | None = None,
    progress: bool = False,
) -> Result:
    """Check each instrument, the cable path and each channel. It turns the array, and mutes it.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    bundle
        A new zip file for a maintainer, which is written however the check ends.
    unredacted
        Whether that keeps addresses, names and serial numbers.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        The summary's `findings` say what to fix, and `goal_met` is whether none is a fault.

    Raises
    ------
    InputError
        If an argument or a file is wrong. An instrument's fault is a finding, and no error.

    Examples
    --------
    >>> doctor("bench-virtual").goal_met
    True
    """
    check_unused(out)
    bundle = None if bundle is None else as_path(bundle, "bundle", "the path of a new zip file")
    check_bundle(bundle, unredacted)
    with collect_notes() as notes:
        bench = take_bench(bench)
        folder = RunFolder("doctor", out, notes)
        with bundling(bench, bundle, unredacted) as bundled:
            result = _check(bench, folder, progress)
            bundled |= result.summary
    return result


def _check(bench: Bench, folder: RunFolder, progress: bool) -> Result:
    findings = []
    try:
        with open_session(bench, folder, progress) as session:
            for finding in _examine(bench, session):
                findings.append(finding)  # one by one, so that those before a fault are kept
    except InstrumentError as error:
        findings = findings or list(_connections(bench, str(error)))
        findings += _of_error(error)
    faults = [finding for finding in findings if finding.state == "fault"]
    figures = {
        "goal_met": not faults,
        "verdict": "The bench has faults" if faults else "The bench works",
        "shortfall": "; ".join(f"{one.subject}: {one.seen}" for one in faults) or None,
        "findings": [asdict(finding) for finding in findings],
    }
    summary = folder.finish(figures | ({"origin": bench.origin} if bench.identities else {}))
    write_report(folder.path, bench.path.stem, summary, [])
    return Result(summary, folder.path)


def _connections(bench: Bench, complaints: str) -> Iterator[Finding]:
    """Of the instruments that answered, where others did not."""
    blamed = [line.split()[0].rstrip(":") for line in complaints.splitlines() if line.strip()]
    for role in ROLES:
        if role in bench.identities and role not in blamed:
            yield Finding(role, "ok", bench.identities[role])


def _of_error(error: InstrumentError) -> Iterator[Finding]:
    """A driver's fault reads "instrument: what happened: what to do"."""
    for line in str(error).splitlines():
        subject, _, rest = line.partition(": ")
        seen, _, fix = rest.rpartition(": ")
        yield Finding(subject, "fault", *((seen, fix) if seen else (fix,)))


def _examine(bench: Bench, session: Session) -> Iterator[Finding]:
    yield from _connections(bench, "")
    has_beamformer, count = "beamformer" in bench.settings, len(bench.array)
    if has_beamformer and isinstance(bench.beamformer, Thermometer):
        yield _temperature(max(bench.beamformer.temperatures_c()))
    if bench.limits_deg:
        yield _turning(bench)
    if "receiver" not in bench.settings:
        yield Finding("channels", "warning", "nothing can test them", "add a [receiver]")
        return
    if isinstance(radio := bench.receiver, Sampler):
        seen = f"its tone is at {radio.frequency_hz / 1e9:.4f} GHz"
        yield Finding("source", "ok", f"{seen}, received at a gain of {radio.gain_db:g} dB")
    if "switch" in bench.settings:
        switched = bench.settings["switch"].wiring(count).switched
        bits = np.flatnonzero([switched >> n & 1 for n in range(count)])
        yield from check_switches(partial(_under_masks, bench, session), bits, count)
        if not has_beamformer:
            bench.switch.hold(~switched % 2**count)
    if has_beamformer:
        model = array_at(bench, session.frequency_hz)
        setup = (bench.table, bench.reception, bench.facing_deg, bench.limits_deg)
        yield from Checkup(session.measure, model, *setup)
        session.apply(bench.table.all_muted)


def _temperature(hottest_c: float) -> Finding:
    seen = f"the hottest chip is at about {hottest_c:.0f} °C"
    if hottest_c > _HOT_C:
        return Finding("temperature", "warning", seen, "check the cooling and the amplifiers' bias")
    return Finding("temperature", "ok", seen)


def _turning(bench: Bench) -> Finding:
    assert bench.limits_deg
    stops = np.clip(bench.facing_deg + _TEST_TURN_DEG * np.array([-1, 1, 0]), *bench.limits_deg)
    missed = max(abs(bench.positioner.move_to(stop) - stop) for stop in stops.tolist())
    seen = f"from {stops[0]:g}° to {stops[1]:g}° and back, it stopped within {missed:.2f}°"
    return Finding("turning", "ok", seen)


def _under_masks(bench: Bench, session: Session, masks: Sequence[int]) -> Complexes:
    def take(mask: int, bench: Bench) -> Reading:
        bench.switch.hold(mask)
        return bench.receiver.read()

    codes: Codes | None = None
    if "beamformer" in bench.settings:
        codes = bench.table.codes(np.full(len(bench.array), bench.table.reference))
    steps = [Step(bench.facing_deg, codes, Acquire(f"hold {m:x}", partial(take, m))) for m in masks]
    return np.array([reading.value for _, reading in session.measure("switches", steps)])
