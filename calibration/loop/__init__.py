"""The closed loop: choose a state, measure it, and correct."""
