"""From options to a problem, and from a result to a folder; and the cross-check."""
