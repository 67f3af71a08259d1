"""switch-table.csv: what each switch controller plays, a row to each segment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...model.hardware.switch_table import SwitchTable
from ...model.support.csv_tables import write_table


def write_switch_tables(folder: Path, tables: Sequence[SwitchTable]) -> dict[str, Any]:
    """Write switch-table.csv, and give its entries in the summary."""
    rows = [
        (number, f"{mask:#x}", ticks)
        for number, table in enumerate(tables, start=1)
        for mask, ticks in zip(table.masks, table.ticks, strict=True)
    ]
    columns = zip(("controller", "mask", "ticks"), zip(*rows, strict=True), strict=True)
    write_table(folder / "switch-table.csv", dict(columns))
    return {
        "clock_hz": tables[0].clock_hz,
        "period_s": tables[0].period_s,
        "period_ticks": sum(tables[0].ticks),
        "segments": max(len(table.ticks) for table in tables),
    }
