"""Ways to keep a step above an obstacle."""
