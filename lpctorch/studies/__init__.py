"""Work that spans several solves: the cross-check and sweeps."""
