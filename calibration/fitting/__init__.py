"""Estimators: readings in, gains and patterns out. None of them measures."""
