"""report.html, one file that opens offline, and the same figures as lines of text."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...model.analysis.verdict import describe_hz
from ...model.errors import InputError
from ...model.plots.chart import COMMON_LAYOUT, Chart
from .designs import LABELS

FILE_NAME = "report.html"

_FIGURES = {
    "sidelobe_db": ("sidelobes", "{:z.2f} dB"),
    "highest_lobe_db": ("highest lobe", "{:z.2f} dB"),
    "null_angle_deg": ("null angle", "{:z.2f}°"),
    "null_depth_db": ("null depth", "{:z.1f} dB"),
    "null_slope_per_deg": ("null slope", "{:.3f} of the peak a degree"),
    "directivity_dbi": ("directivity", "{:z.2f} dBi"),
    "pointing_deg": ("pointing", "{:z.2f}°"),
    "beamwidth_deg": ("beamwidth", "{:.2f}°"),
    "beamwidth_y_deg": ("beamwidth in y", "{:.2f}°"),
    "edge_slope_db_per_deg": ("edge slope", "{:.2f} dB/°"),
    "cross_polar_db": ("cross-polar", "{:z.1f} dB"),
    "loss_db": ("loss", "{:z.2f} dB"),
    "taper_efficiency": ("taper efficiency", "{:.1%}"),
    "dynamic_range_db": ("dynamic range", "{:z.1f} dB"),
    "peak_db": ("peak S21", "{:z.2f} dB"),
    "gain_spread_db": ("gain spread", "{:.2f} dB"),
    "phase_range_deg": ("phase range", "{:.1f}°"),
    "phase_gap_deg": ("widest phase gap", "{:.1f}°"),
    "states": ("states", "{:d}"),
    "ports": ("ports", "{:d}"),
    "reflection_db": ("worst reflection", "{:z.2f} dB"),
    "transmission_db": ("most transmission", "{:z.2f} dB"),
    "noise_db": ("noise", "{:.0f} dB"),
    "gain_uncertainty_db": ("gain uncertainty", "{:.3f} dB"),
    "phase_uncertainty_deg": ("phase uncertainty", "{:.2f}°"),
    "residual_db": ("residual", "{:.0f} dB"),
    "coupling_db": ("worst coupling", "{:.1f} dB"),
    "position_error_wl": ("position errors", "{:.3f} λ"),
    "bearing_deg": ("bearing", "{:z.2f}°"),
    "source_count": ("sources", "{:d}"),
    "sinr_db": ("SINR", "{:z.1f} dB"),
    "suppression_db": ("interference down", "{:z.1f} dB"),
    "captures": ("captures", "{:d}"),
    "losses": ("times lost", "{:d}"),
    "slots": ("beams", "{:d}"),
    "recall_proof": ("recall", "{}"),
    "drift_deg": ("drift", "{:.2f}°"),
    "level_change_db": ("level change", "{:z.2f} dB"),
    "electronic_sidelobe_db": ("electronic scan", "{:z.2f} dB"),
    "sweeps": ("sweeps", "{:d}"),
    "sideband_db": ("sidebands", "{:z.2f} dB"),
    "cross_polar_sideband_db": ("cross-polar sidebands", "{:z.1f} dB"),
    "efficiency": ("efficiency", "{:.2%}"),
    "gain_dbi": ("gain", "{:z.2f} dBi"),
    "switches": ("switches", "{:d}"),
    "period_ticks": ("period", "{:,d} ticks"),
    "segments": ("segments", "{:d}"),
}
_MOST_LINES = 12
_ORIGINS = {
    "computed": "computed from the model; nothing was measured",
    "predicted": "predicted; no pattern was measured",
    "simulated": "simulated: read on the virtual bench, not on hardware",
    "measured": "measured",
}


def state_of(summary: dict[str, Any]) -> str:
    """The verdict in two or three words."""
    state = {True: "Goal met", False: "Goal missed", None: "Done"}[summary.get("goal_met")]
    return summary.get("verdict", state)


def headline(summary: dict[str, Any]) -> str:
    state = state_of(summary)
    if "origin" not in summary:
        return state
    origin = _ORIGINS[summary["origin"]]
    is_read = summary["origin"] in ("measured", "simulated")
    if is_read and any(row["origin"] == "predicted" for row in summary.get("limits", ())):
        origin += "; in part predicted"
    return f"{state} ({origin})"


def limits(summary: dict[str, Any]) -> list[dict[str, str]]:
    """Each entry of the verdict, in words."""
    rows = []
    for row in summary.get("limits", ()):
        value = "" if row["value_db"] is None else f"{row['value_db']:z.2f} dB"
        if row["origin"] == "predicted" or (value and row["state"] == "not judged"):
            over_db = row["uncertainty_db"][1]
            value += "" if over_db is None else f", at most {row['value_db'] + over_db:z.2f}"
        scan = "scanned from {:g}° to {:g}°".format(*row["scan_deg"]) if row["scan_deg"] else ""
        covers = (row["directions"], describe_hz(row["frequencies_hz"]), scan)
        rows.append(
            {
                "state": row["state"],
                "name": row["name"],
                "value": value,
                "limit": f"{row['limit_db']:z.4g} dB",
                "origin": row["origin"] or "",
                "covers": ", ".join(filter(None, covers)),
                "left": row["left"] or "",
            }
        )
    return rows


def limit_lines(summary: dict[str, Any]) -> list[str]:
    """The same, for a terminal. Of a long list, those that are not met come first."""
    rows = limits(summary)
    if len(rows) > _MOST_LINES:
        rows.sort(key=lambda row: ("missed", "not judged", "met").index(row["state"]))
    lines = ["Limits"] if rows else []
    for row in rows[:_MOST_LINES]:
        value = f"{row['value']}; " if row["value"] else ""
        source = "; ".join(filter(None, (row["origin"], row["covers"])))
        words = f"{row['name']}: {value}limit {row['limit']}" + (f" ({source})" if source else "")
        lines.append(f"  {row['state']:<12}{words}")
    if len(rows) > _MOST_LINES:
        lines.append(f"  and {len(rows) - _MOST_LINES} more, in the report")
    return lines


def figures(summary: dict[str, Any]) -> dict[str, str]:
    shown = {
        label: form.format(summary[key])
        for key, (label, form) in (_FIGURES | LABELS).items()
        if summary.get(key) is not None
    }
    if summary.get("null_angle_deg") is not None:  # a difference beam points with its null
        del shown["pointing"]
    elif summary.get("beamwidth_y_deg") is not None:
        shown["pointing"] = "θ {peak_theta_deg:.2f}°, φ {peak_phi_deg:z.1f}°".format(**summary)
    if len(summary.get("null_db") or ()) > (summary.get("null_depth_db") is not None):
        shown["shallowest null"] = f"{max(summary['null_db']):.1f} dB"
    if summary.get("ripple_db"):
        shown["ripple"] = f"{summary['ripple_db']:.2f} dB"
    if summary.get("grating_lobes_deg"):
        shown["grating lobes"] = str(len(summary["grating_lobes_deg"]))
    if summary.get("command") == "recall":
        shown["beam"] = str(summary["beam"])
        if summary["angle_deg"] is not None:
            shown["its angle"] = f"{summary['angle_deg']:z.4g}°"
    if summary.get("judged_hz"):
        shown["figures at"] = describe_hz([summary["judged_hz"]])
    if "band" in summary:
        shown["worst squint"] = f"{max(at['pointing_error_deg'] for at in summary['band']):.2f}°"
    if "tolerance" in summary:
        shown["yield"] = f"{summary['tolerance']['yield']:.1%}"
    return shown


def write_report(folder: Path, title: str, summary: dict[str, Any], charts: list[Chart]) -> None:
    page = _render(
        "report.html",
        summary,
        title=title,
        free=[row for row in summary.get("margins", ()) if row["limit_db"] is None],
        charts=[vars(chart) for chart in charts],
        common=COMMON_LAYOUT,
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"),
    )
    draft = folder / f"{FILE_NAME}.part"
    draft.write_text(page, encoding="utf-8")
    draft.replace(folder / FILE_NAME)


def read_charts(folder: Path) -> list[Chart]:
    """The charts of a folder's report, whose script holds them as one line of JSON."""
    path = folder / FILE_NAME
    try:
        page = path.read_text(encoding="utf-8")
        line = page.rpartition(".forEach((chart, index)")[0].rpartition("\n")[2]
        return [Chart(**chart) for chart in json.loads(line)]
    except (OSError, ValueError, TypeError):
        raise InputError(f"{path}: is missing or damaged, and the plots are in it") from None


def verdict_html(summary: dict[str, Any]) -> str:
    """The top of a report, for a notebook: the verdict, the figures and each limit."""
    return _render("notebook.html", summary)


def _render(template: str, summary: dict[str, Any], **more: Any) -> str:
    from jinja2 import Environment, FileSystemLoader

    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    return templates.get_template(template).render(
        summary=summary,
        headline=headline(summary),
        figures=figures(summary),
        limits=limits(summary),
        **more,
    )
