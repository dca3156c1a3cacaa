"""The parts of benchmark.py. Each returns rows: the `work`, and what was `found`."""
