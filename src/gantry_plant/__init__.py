"""The simulated gantry, identification, and the plant node."""
