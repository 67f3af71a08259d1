"""The parts of the command measure: stops, reduction, gain, plots and results."""
