"""The charts of a calibration, for reports and for `.plot()`."""
