"""Solve the papers' cases and write docs/published.md, or print the rows of the named families."""

import sys
import warnings
from importlib import import_module
from pathlib import Path

from papers import Row

from beamloop.model import Note

FAMILIES = ("convex", "modulation", "classical", "footprints", "geometry")
PAGE = Path(__file__).parents[1] / "docs" / "published.md"
INTRODUCTION = """# The papers' figures, and ours

`python benchmarks/published.py` solves every case and writes this page. All figures are computed.

A search runs from each of the seeds 0 to 9. Its row gives the design of the **worst** seed, and the
**median** of the figure that it optimises. The other rows take no seed.
[performance.md](performance.md#searches) has the searches' other cases.
"""


def table(families: list[str] | tuple[str, ...]) -> str:
    found = [row for family in families for row in import_module(f"papers.{family}").rows()]
    lines = [Row._fields, ["---"] * len(Row._fields), *found]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", Note)
    text = table(sys.argv[1:] or FAMILIES)
    print(text)
    if not sys.argv[1:]:
        PAGE.write_text(f"{INTRODUCTION}\n{text}", encoding="utf-8")
