"""Plumbing: text, TOML and CSV files, threads and processes."""
