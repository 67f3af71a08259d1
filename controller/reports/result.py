"""What a command returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...calibration.data.calibration import Calibration
from ...calibration.data.switch_calibration import SwitchCalibration
from ...model.hardware.excitation import Excitation
from ...model.patterns.pattern import Pattern
from ...model.plots.chart import figure_of
from .html_report import read_charts, state_of, verdict_html

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """What a command returns. In a notebook it shows its verdict, its figures and each limit.

    Parameters
    ----------
    summary
        The content of summary.json. Each key ends in its unit, as `sidelobe_db` does.
    folder
        The run folder; None if the command wrote none.
    excitation
        The weights and pulses that were designed or applied, if there are any.
    pattern
        The pattern that was read or computed, if there is one.
    calibration
        What the command learnt of its bench, if it calibrated.
    """

    summary: dict[str, Any]
    folder: Path | None
    excitation: Excitation | None = None
    pattern: Pattern | None = None
    calibration: Calibration | SwitchCalibration | None = None

    @property
    def goal_met(self) -> bool | None:
        """Whether every limit was shown to be met; None where there was no goal to judge by."""
        return self.summary["goal_met"]

    def __repr__(self) -> str:
        summary = self.summary
        parts = [state_of(summary)]
        if summary.get("origin"):
            parts[0] += f" ({summary['origin']})"
        if summary.get("sidelobe_db") is not None:
            parts.append(f"sidelobes {summary['sidelobe_db']:z.2f} dB")
        if self.folder:
            parts.append(f"in {self.folder}")
        name = " ".join(filter(None, ("Result", summary.get("command"))))
        return f"<{name}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        return verdict_html(self.summary)

    def plot(self, chart: str | None = None) -> "Figure":
        """Give the first chart of the run's report, or another.

        A result with no folder has no report, and draws its pattern or else its weights.

        Parameters
        ----------
        chart
            A part of its title in the report, such as "polar". A wrong one is answered with the
            titles that there are.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it; elsewhere call its `show()`.

        Raises
        ------
        InputError
            If there is no chart, as of `doctor`, or the report has been deleted.
        """
        if self.folder:
            return figure_of(read_charts(self.folder), chart, "the result")
        if shown := self.pattern or self.excitation:
            return shown.plot(chart=chart)
        return figure_of([], chart, "the result")
