"""Random goals, methods, arrays and benches: is any verdict a false pass?

python benchmarks/verdicts.py [CASES] [FIRST SEED]

A design is set against a plain sum on a fine grid, and a bench against its hidden physics.
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from trials.cases import COMMANDS, case
from trials.trial import trial

from beamloop.model import Note

VERDICTS = ("Goal met", "Goal missed", "Goal partly judged", "refused")


def main(cases: str = "1000", first: str = "0") -> int:
    warnings.simplefilter("ignore", Note)
    counts: Counter[tuple[str, str]] = Counter()
    for seed in range(int(first), int(first) + int(cases)):
        drawn = case(seed)
        with tempfile.TemporaryDirectory() as folder:
            outcome = trial(drawn, Path(folder))
        counts[drawn.command, outcome.verdict.replace("predicted to be ", "")] += 1
        for kind, found in (
            ("false passes", outcome.false_passes),
            ("other faults", outcome.faults),
        ):
            counts[drawn.command, kind] += bool(found)
            for words in found:
                print(f"seed {seed}, {kind}: {words} {outcome.refusal}", flush=True)
    columns = (*VERDICTS, "false passes", "other faults")
    print("| command | " + " | ".join(columns) + " |")
    print("| --- " * (len(columns) + 1) + "|")
    for command in dict.fromkeys(COMMANDS):
        print(f"| {command} | " + " | ".join(str(counts[command, c]) for c in columns) + " |")
    return int(any(count for (_, kind), count in counts.items() if kind in columns[-2:]))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
