"""Model predictive contouring control, learning, and the planner node."""
