"""The ways to calibrate. Each measures, and then fits."""
