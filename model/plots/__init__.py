"""The charts of patterns, arrays and excitations, for reports and for `.plot()`."""
