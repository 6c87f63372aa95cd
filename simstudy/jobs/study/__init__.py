"""The task `study`: a simulation over a grid of scenarios."""
