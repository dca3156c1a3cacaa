"""Many solves: sweeps, ensembles, extents, and tests of measured circuits."""
