"""From options to a problem, and from a result to a folder; sweeps and the cross-check."""
