"""What a command returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...calibration.data.calibration import Calibration
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern


@dataclass(frozen=True)
class Result:
    """What a command returns. `summary` is the content of summary.json."""

    summary: dict[str, Any]
    folder: Path | None
    excitation: Excitation | None = None
    pattern: Pattern | None = None
    calibration: Calibration | None = None

    @property
    def goal_met(self) -> bool | None:
        """None where there was no goal to judge by."""
        return self.summary["goal_met"]
