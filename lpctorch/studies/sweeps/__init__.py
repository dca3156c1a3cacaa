"""Grids of problems: their points, and the refining of their curves."""
