"""One run of the campaign: a fault, what the operator is told to do, and the verdict."""

import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

import numpy as np

from beamloop.controller.storage.journal import Record
from beamloop.model import read_pattern
from beamloop.model.formats.api import read_weights_or_codes

from .mishaps import KINDS, Rehearsal, Setter, rehearse
from .scenarios import SCENARIOS
from .stage import Stage, staged

_KILLED = -9
_EXIT_CODES = {"full disk": 2, "Ctrl-C": 130, "SIGTERM": 143, "SIGKILL": _KILLED}
_SUBJECTS = {2: "No space left", 3: "receiver|beamformer|positioner|switch", 130: "stopped"}
_SPARE_THE_SWEEP = ("full disk", "stalled positioner", "Ctrl-C", "SIGTERM")
_SECOND_FAULTS = 0.25


@dataclass
class Verdict:
    scenario: str
    kind: str
    seed: int
    struck: list[str] = field(default_factory=list)
    """Where each fault was. It is empty if the run ended before it came to the place."""
    stopped: bool = False
    repeated: int = 0
    """Sweeps that an analyser began, and that had to be made again."""
    said: list[str] = field(default_factory=list)
    breaches: list[str] = field(default_factory=list)


def trial(name: str, kind: str, seed: int) -> Verdict:
    """Strike the command, and now and then its resumption too. Then let it finish."""
    known, random, verdict = rehearse(name), Random(seed), Verdict(name, kind, seed)
    faults = 1 + (random.random() < _SECOND_FAULTS)
    with staged(SCENARIOS[name]) as stage:
        words, kept = stage.start_words, []
        for attempt in range(faults + 3):
            stage.repair()
            where, orders = KINDS[kind](Setter(stage, known, random)) if attempt < faults else _NONE
            was_unsafe = stage.witness.unsafe()
            code, said = stage.perform(words, **orders)
            verdict.struck += [where] * stage.was_struck
            verdict.said.append(f"exit {code}: {said.strip()}")
            if stage.witness.rows()[: len(kept)] != kept:
                verdict.breaches.append("a filed reading was lost or changed")
            kept = stage.witness.rows()
            if code == 0:
                verdict.breaches += _judge_end(stage, known, verdict)
                break
            verdict.stopped = True
            if "turn it to its starting place by hand" in said:
                stage.turn_back_by_hand()
            elif re.search("start the command again|not a run folder", said) and not kept:
                shutil.rmtree(stage.run, ignore_errors=True)
                words = stage.start_words
                continue
            elif stage.was_struck:
                verdict.breaches += _judge_stop(stage, kind, code, said, was_unsafe)
            else:
                verdict.breaches.append("it stopped with no fault")
            words = ["resume", "disk/run"]
        else:
            verdict.breaches.append("it never finished")
    return verdict


_NONE: tuple[str, dict[str, object]] = ("", {})


def _judge_stop(
    stage: Stage, kind: str, code: int | None, said: str, was_unsafe: set[str]
) -> Iterator[str]:
    if code != _EXIT_CODES.get(kind, 3):
        yield f"its exit code is {code}"
    if code == _KILLED:
        return
    subject = _SUBJECTS.get(code or 0, "stopped")
    if "Traceback" in said or not re.search(f"^beamloop: .*({subject})", said, re.MULTILINE):
        yield "its message is not clear"
    summary = _summary(stage)
    if summary.get("status") == "done" and not (stage.run / "resume" / "call.json").exists():
        return  # it was stopped while it printed the result
    if stage.witness.rows() and "beamloop resume" not in said:
        yield "it does not say how to go on"
    if stage.witness.rows() and summary.get("status") not in ("failed", "interrupted"):
        yield f"its status is {summary.get('status')}"
    for role in sorted(stage.witness.unsafe() - was_unsafe):
        if kind != "dead link" or f"the {role} may not be safe" not in said:
            yield f"the {role} is not safe"


def _summary(stage: Stage) -> dict[str, object]:
    path = stage.run / "summary.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def _judge_end(stage: Stage, known: Rehearsal, verdict: Verdict) -> Iterator[str]:
    witness, summary = stage.witness, _summary(stage)
    yield from witness.misfiled()
    orders = [Record.parse(row).order for row in witness.rows()]
    if summary["status"] != "done" or summary["sweeps"] != len(orders):
        yield "its summary does not tell of a finished run"
    if not (stage.run / "report.html").read_text(encoding="utf-8").rstrip().endswith("</html>"):
        yield "its report is cut short"
    if "taken anew" in str(summary["notes"]):
        yield "it repeated readings that it had"
    if witness.sweeps:
        verdict.repeated = witness.sweeps - len(orders)
        if verdict.repeated > len(verdict.struck) * (verdict.kind not in _SPARE_THE_SWEEP):
            yield f"{verdict.repeated} sweeps were lost"
    if witness.unsafe() & {"receiver", "positioner"}:
        yield "it left the source on, or the positioner moving"
    codes = stage.run / "codes.csv"
    if codes.exists() and read_weights_or_codes(codes) != stage.rack.truth.codes:
        yield "the chips do not hold codes.csv"
    if not SCENARIOS[verdict.scenario].adapts and orders != known.orders:
        yield "its steps are not those of an undisturbed run"
    if summary["command"] == "run":  # other noise leads it to other codes, as good as those
        read, truth = read_pattern(stage.run / "pattern.csv"), stage.rack.truth
        real = truth.field(truth.codes, read.angle_deg)
        if np.abs(read.field - real).max() > 0.01 * np.abs(real).max() or not summary["goal_met"]:
            yield "its pattern is not that of the codes in the chips, or misses the goal"
    elif known.pattern:
        now, then = (
            np.abs(read_pattern(stage.run / "pattern.csv").values),
            np.abs(known.pattern.values),
        )
        if now.shape != then.shape or np.abs(now - then).max() > 0.03 * then.max():
            yield "its pattern is not that of an undisturbed run"
