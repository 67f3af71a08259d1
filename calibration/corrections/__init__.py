"""Cleaning raw readings of echoes and drift."""
