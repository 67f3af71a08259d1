"""The array that a calibration describes, and what it predicts of a goal."""
