"""Commissioning: measure a machine that the suite has never seen, and choose its gains."""
