"""Gradient annealing. docs/method.md gives the mathematics."""
