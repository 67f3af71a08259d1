"""One case, from its files to a list of what was wrongly claimed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import tomli_w

from beamloop import controller
from beamloop.controller.storage.codebook_csv import read_codebook
from beamloop.drivers.emulators import virtual
from beamloop.model import InputError

from .cases import Case
from .judge import Judge, Radiator, Table, of_bench, of_design

COMPUTED_DB, ON_BENCH_DB = 0.1, 1.0
"""By how much a verdict may differ from the fine grid's, and from the bench's truth."""


@dataclass
class Outcome:
    verdict: str
    false_passes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """False misses, ignored keys, and refusals that came late."""
    refusal: str = ""


def trial(case: Case, folder: Path) -> Outcome:
    spec = folder / "spec.toml"
    tables = {"goal": case.goal, "method": case.method}
    spec.write_text(tomli_w.dumps(tables | ({} if case.bench else {"array": case.array})))
    benches: list[Any] = []

    class Watched(virtual.Truth):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            benches.append(self)

    try:
        with patch.object(virtual, "Truth", Watched):
            summaries = _command(case, spec, folder, benches)
    except InputError as error:
        has_moved = any(truth.time_s for truth in benches) or (folder / "out").exists()
        return Outcome("refused", [], ["refused after it began"] * has_moved, str(error))
    outcome = Outcome(summaries[0].get("verdict", "Done"))
    witnesses = summaries[0].get("margins", []) if case.command == "design" else []
    levels_db = Judge(_radiator(case, folder / "out", benches), case.goal, witnesses).levels_db()
    for summary in summaries:
        _compare(summary, _truths(case.goal, levels_db), outcome, bool(case.bench))
    return outcome


def _command(case: Case, spec: Path, folder: Path, benches: list[Any]) -> list[dict[str, Any]]:
    out = folder / "out"
    if case.command == "design":
        return [controller.design(spec, out=out).summary]
    bench, calibration = folder / "bench.toml", None
    bench.write_text(tomli_w.dumps(case.bench))
    if case.command == "run":
        return [controller.run(spec, bench, out=out).summary]
    if case.calibration is not None:
        calibration = controller.calibrate(bench, out=folder / "cal", **case.calibration).folder
        benches.clear()
    options = {"calibration": calibration, "out": out}
    if case.command == "apply":
        return [controller.apply(spec, bench, **options).summary]
    if case.command == "codebook":
        return [controller.codebook(bench, spec, **options).summary]
    summaries = [controller.measure(bench, spec, **options, **case.scan).summary]
    if summaries[0]["stops"] > 1 and "pointing_deg" in summaries[0]:
        summaries.append(controller.analyze(out, spec=spec, save=False).summary)
    return summaries


def _radiator(case: Case, out: Path, benches: list[Any]) -> Radiator:
    if case.command == "design":
        return of_design(out / "weights.csv", case.array)
    truth = benches[-1]
    codes = read_codebook(out)[0].codes if case.command == "codebook" else truth.codes
    return of_bench(truth, codes, case.is_line)


def _truths(
    goal: Table, levels_db: dict[str, list[float]]
) -> list[tuple[str, float, float | None]]:
    """Each stated limit in the order of a verdict: its kind, its level, and the true one."""
    nulls = len(goal.get("nulls", ())) + ("difference" in goal)
    limits_db = {
        "null": [goal.get("null_level", -50)] * nulls,
        "sidelobes": [region["level"] for region in goal["sidelobes"] if "level" in region],
        "ripple": [goal["coverage"]["ripple"]] if "coverage" in goal else [],
        "loss": [goal["max_loss"]] if "max_loss" in goal else [],
        "sidebands": [goal["sideband_level"]] if "sideband_level" in goal else [],
    }
    truths: list[tuple[str, float, float | None]] = [
        (kind, limit_db, true_db)
        for kind, stated_db in limits_db.items()
        for limit_db, true_db in zip(stated_db, levels_db.get(kind, ()), strict=False)
    ]
    if "cross_polar_level" in goal:  # these elements have one polarisation, so no claim is right
        truths.append(("cross-polar", goal["cross_polar_level"], None))
    return truths


def _compare(
    summary: dict[str, Any],
    truths: list[tuple[str, float, float | None]],
    outcome: Outcome,
    on_bench: bool,
) -> None:
    allowed_db = ON_BENCH_DB if on_bench else COMPUTED_DB
    by_name: dict[tuple[str, float], list[dict[str, Any]]] = {}
    for row in summary["limits"]:
        by_name.setdefault((row["name"].removeprefix("beam 1: "), row["limit_db"]), []).append(row)
    if summary["goal_met"] != all(row["state"] == "met" for row in summary["limits"]):
        outcome.false_passes.append(f"goal_met is {summary['goal_met']} against its own limits")
    for kind, limit_db, true_db in truths:
        key = next((k for k in by_name if k[0].startswith(kind) and k[1] == limit_db), None)
        if key is None:
            outcome.faults.append(f"{summary['command']} ignores a limit on {kind}")
            continue
        rows = by_name.pop(key)
        states = {row["state"] for row in rows}
        said = f"{summary['command']}: {key[0]} is {true_db} against {limit_db}, and {rows}"
        if states == {"met"} and (true_db is None or true_db > limit_db + allowed_db):
            outcome.false_passes.append(said)
        elif "missed" in states and (true_db is None or true_db < limit_db - allowed_db):
            outcome.faults.append(said)
        elif not on_bench and true_db is not None:
            # Rounding error fills a null at −100 dB, and the beam's own null makes levels vast.
            said_db, true_db = (min(max(one, -100), 40) for one in (rows[0]["value_db"], true_db))
            if abs(said_db - true_db) > allowed_db:
                outcome.faults.append(said)
