"""The problem, a network's measures and dynamics, and the bound on its energy."""
