"""Grids of problems: their points, the refining of curves, and the workers that solve them."""
