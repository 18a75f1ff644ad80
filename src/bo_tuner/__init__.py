"""Surrogates, acquisition, campaigns, and the tuner node."""
