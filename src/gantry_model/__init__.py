"""What the suite believes of a machine, and the mathematics that follows from it."""
