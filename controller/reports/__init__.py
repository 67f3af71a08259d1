"""Figures, charts and report.html."""
