"""The command measure."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, starmap

import numpy as np

from ...calibration.acquisition.electronic_scan import TURNS, blend
from ...calibration.corrections.time_gate import Gate
from ...model.errors import InputError, collect_notes, note
from ...model.support.paths import FilePath
from ...model.units import Reals
from ..beams.beam_set import Beams
from ..bench.bench import Bench
from ..bench.bench_file import ROLES
from ..engine.arguments import (
    BeamLike,
    BenchLike,
    CalibrationLike,
    FolderLike,
    SpecLike,
    take_beams,
    take_bench,
    take_calibration,
    take_folder,
    take_spec,
    take_standard,
)
from ..engine.attempts import resumable
from ..engine.session import PLAIN, Acquire, Session, Step, band, open_session
from ..reports.result import Result
from ..scans import stops
from ..scans.gain_comparison import Comparison
from ..scans.reduction import ScanData
from ..scans.results import conclude
from ..scans.stops import ScanStops, Stop
from ..storage.run_folder import RunFolder, check_unused, new_summary


@resumable
def measure(
    bench: BenchLike,
    beam: BeamLike | Sequence[BeamLike] | None = None,
    *,
    calibration: CalibrationLike | None = None,
    spec: SpecLike | None = None,
    start_deg: float | None = None,
    stop_deg: float | None = None,
    step_deg: float = 1.0,
    elevation_deg: float | tuple[float, float] | None = None,
    elevation_step_deg: float | None = None,
    electronic: bool | None = None,
    band_hz: tuple[float, float] | None = None,
    points: int = 201,
    gate_s: float | None = None,
    gate_centre_s: float | None = None,
    revisit: int | None = None,
    standard: float | FilePath | None = None,
    reference: FolderLike | None = None,
    dry_run: bool = False,
    out: FilePath | None = None,
    progress: bool = False,
) -> Result:
    """Scan the pattern of each beam, or of what is applied now, and judge it by a goal.

    A time-modulated beam is played, and its harmonics are read.

    Parameters
    ----------
    bench
        A `Bench`, a bench file, or a shipped bench's name. A connected one stays connected.
    beam
        One beam as `apply` takes it, a list of them, or a matrix with weights in each row. A
        codebook stands for all its beams. With None, what is applied now is scanned.
    calibration
        A `Calibration`, or the `Result` or folder of `calibrate` or `run` on this bench. It
        corrects the beams.
    spec
        The goal to judge by, in any form that `run` takes. By default a beam's own is used.
    start_deg, stop_deg
        The ends of the scan, in degrees. By default they are the positioner's limits.
    step_deg
        Between stops, in degrees.
    elevation_deg
        One elevation, or the ends of a second axis, in degrees.
    elevation_step_deg
        Between that axis's stops, in degrees. By default it is `step_deg`.
    electronic
        Whether to steer the beam past a fixed source. It is the default with no positioner.
    band_hz
        The ends of a frequency sweep at each stop, in hertz.
    points
        How many frequencies that sweep has.
    gate_s
        The width of a time gate over the band, in seconds.
    gate_centre_s
        The delay at the gate's centre, in seconds. By default it is found in the readings.
    revisit
        After how many stops a reference is read again, to take out drift.
    standard
        The gain in dBi, or the path of the gain table, of a reference antenna that this run
        measures in the array's place.
    reference
        The `Result` or folder of such a run. This one then reports gain.
    dry_run
        Whether only to count the moves and sweeps, with no folder and nothing contacted.
    out
        The run folder, which must be new or empty. By default it is a new one under runs/.
    progress
        Whether to draw progress bars on standard error.

    Returns
    -------
    Result
        With the first beam's `excitation` and measured `pattern`.

    Raises
    ------
    InputError
        If an argument or a file is wrong, or the calibration is another bench's.
    InstrumentError
        If an instrument is missing, silent or reports a fault. The bench is made safe, and
        `resume` goes on from the readings so far.

    Examples
    --------
    >>> measure("bench-virtual", "steer-and-null", step_deg=10, dry_run=True).summary["moves"]
    22
    """
    check_unused(out)
    with collect_notes() as notes:
        alone = beam is None and standard is not None  # the reference antenna, in the array's place
        bench = take_bench(bench, roles=("receiver", "positioner") if alone else ROLES)
        bench.require("receiver")
        named = [] if beam is None else take_beams(beam, "beam")
        judge = None if spec is None else take_spec(spec)
        standard = take_standard(standard)
        reference = None if reference is None else take_folder(reference, "reference")
        beams = Beams(named, bench, take_calibration(calibration), judge)
        if standard is not None and (start_deg, stop_deg) == (None, None):
            electronic = False if electronic is None else electronic
            start_deg = stop_deg = 0.0 if bench.limits_deg else None
        scan = stops.plan(
            bench,
            beams,
            ends_deg=(start_deg, stop_deg),
            step_deg=step_deg,
            elevation_deg=elevation_deg,
            elevation_step_deg=step_deg if elevation_step_deg is None else elevation_step_deg,
            electronic=electronic,
            revisit=revisit,
        )
        if band_hz is not None and beams.has_pulses:
            raise InputError(
                "the harmonics of a time-modulated beam cannot be read over a band: "
                "leave out --band"
            )
        frequencies_hz = None if band_hz is None else stops.frequencies(bench, band_hz, points)
        gate = _gate(frequencies_hz, gate_s, gate_centre_s)
        comparison = Comparison(bench, frequencies_hz, standard, reference, gated=gate is not None)
        facts = scan.description() | stops.far_field(bench, band_hz[1] if band_hz else None)
        _note_what_is_unseen(scan, band_hz is not None)
        if dry_run:
            facts |= scan.cost(bench, None if band_hz is None else points) | {"dry_run": True}
            return Result(new_summary("measure", facts, notes), None)

        folder = RunFolder("measure", out, notes)
        folder.facts |= facts
        beams.save(folder)
        comparison.keep(folder)
        with tempfile.TemporaryFile(dir=folder.path) as spool:
            data = ScanData(spool, [beam.harmonics for beam in beams.each], frequencies_hz)
            with open_session(bench, folder, progress) as session:
                acquire = PLAIN if band_hz is None else band(*band_hz, points)
                _read(session, bench, scan, beams, acquire, data)
            data.correct(gate, find_centre=gate_centre_s is None)
            return conclude(folder, bench, scan, beams, data, comparison)


def _gate(
    frequencies_hz: Reals | None, width_s: float | None, centre_s: float | None
) -> Gate | None:
    if width_s is None:
        if centre_s is not None:
            raise InputError("a gate's centre needs its width: give --gate as well")
        return None
    if frequencies_hz is None:
        raise InputError("a time gate needs a sweep of frequency: give --band as well")
    return Gate(frequencies_hz, width_s, centre_s or 0)


def _note_what_is_unseen(scan: ScanStops, over_band: bool) -> None:
    if scan.electronic:
        note(
            "this is an electronic scan: the beam was steered past a fixed source, so it shows "
            "the array factor, without the elements' own patterns"
        )
        if over_band:
            note("the angles of an electronic scan hold at the bench's frequency only")


def _read(
    session: Session, bench: Bench, scan: ScanStops, beams: Beams, acquire: Acquire, data: ScanData
) -> None:
    source_deg = float(np.clip(bench.loop.source_deg, *(bench.limits_deg or (-180, 180))))
    steering = beams.steering(source_deg, session.frequency_hz) if scan.electronic else None
    probes = [beam.acquire(acquire) for beam in beams.each]

    def steps(stop: Stop, beam: int | None) -> list[Step]:
        words, states = ["reference"] * (beam is None), [beams.each[beam or 0].codes]
        own = probes[beam or 0]
        if steering and states[0]:
            words += ["steered", *(repr(angle) for angle in stop if angle is not None)]
            stop, states = Stop(source_deg), steering.codes(states[0], stop.direction)
        labelled = replace(own, label=" ".join([*words, own.label]))
        return [Step(stop.angle_deg, codes, labelled, stop.elevation_deg) for codes in states]

    scales = [steering.scale(one.codes) if steering and one.codes else 1 for one in beams.each]
    stage = "electronic scan" if steering else "pattern"
    planned = chain.from_iterable(starmap(steps, scan.visits()))
    records = [session.records(stage, planned, scan.sweeps)] * (len(TURNS) if steering else 1)
    for (stop, beam), *taken in zip(scan.visits(), *records, strict=True):
        record, reading = taken[0], taken[0].reading
        if steering:
            reading = blend([one.reading for one in taken], bench.reception.has_phase)
        if beam is None:
            data.add_reference(record.time_s, reading)
        else:
            reached = stop if steering else Stop(record.angle_deg, record.elevation_deg)
            data.add(record.time_s, reached, reading, scales[beam])
    beams.each[0].leave_applied(session)  # as in the folder's files, whatever was read last
