"""Learning the wiring: the best network within a budget of connections or wire."""
