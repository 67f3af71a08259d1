"""Text for other programs to read: a C header of codes, and a waveform file of switches."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from ..hardware.codes import Codes
from ..hardware.switch_table import SwitchTable


def c_header(name: str, beams: Sequence[Codes]) -> str:
    """One constant table, `[beam][element]`. The name is reduced to a C identifier."""
    stem = "beamloop_" + re.sub(r"\W", "_", name, flags=re.ASCII).lower()
    macro = stem.upper()
    rows = [
        "    {" + ", ".join("{{{}, {}, {}, {}}}".format(*row) for row in codes.rows.tolist()) + "},"
        for codes in beams
    ]
    lines = [
        "/* ADAR1000 codes from beamloop, in the order of the elements. */",
        f"#ifndef {macro}_H",
        f"#define {macro}_H",
        "",
        "#include <stdint.h>",
        "",
        f"#define {macro}_BEAMS {len(beams)}",
        f"#define {macro}_ELEMENTS {len(beams[0])}",
        "",
        "static const struct {",
        "    uint8_t gain;       /* 0 to 127 */",
        "    uint8_t phase;      /* steps of 2.8125 degrees */",
        "    uint8_t attenuator; /* 1: switched in */",
        "    uint8_t on;         /* 0: powered down */",
        f"}} {stem}[{macro}_BEAMS][{macro}_ELEMENTS] = {{",
        *rows,
        "};",
        "",
        "#endif",
    ]
    return "\n".join(lines) + "\n"


def value_change_dump(table: SwitchTable, periods: int = 2) -> str:
    """IEEE 1364 VCD, with a wire to an element and times in picoseconds."""
    wires = range(table.channels)
    lines = ["$version beamloop $end", "$timescale 1 ps $end", "$scope module switches $end"]
    lines += [f"$var wire 1 s{wire + 1} element{wire + 1} $end" for wire in wires]
    lines += ["$upscope $end", "$enddefinitions $end"]
    masks = table.masks * periods
    *times, end = (
        round(t * 1e12 / table.clock_hz) for t in accumulate((0, *table.ticks * periods))
    )
    for time, (before, mask) in zip(times, pairwise((~masks[0], *masks)), strict=True):
        if changed := [wire for wire in wires if (before ^ mask) >> wire & 1]:
            lines += [f"#{time}", *(f"{mask >> wire & 1}s{wire + 1}" for wire in changed)]
    return "\n".join([*lines, f"#{end}"]) + "\n"
