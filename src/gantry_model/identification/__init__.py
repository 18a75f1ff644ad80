"""Fit the two-mass model of an axis to measured force and position. Nothing here reads the simulated plant."""
