"""Time modulation: the files, plots and figures of its designs."""

DETAIL_CHARTS = {}
LABELS = {
    "sideband_db": ("sidebands", "{:z.2f} dB"),
    "cross_polar_sideband_db": ("cross-polar sidebands", "{:z.1f} dB"),
    "efficiency": ("efficiency", "{:.2%}"),
    "gain_dbi": ("gain", "{:z.2f} dBi"),
    "switches": ("switches", "{:d}"),
    "period_ticks": ("period", "{:,d} ticks"),
    "segments": ("segments", "{:d}"),
}
