"""What many solves can tell: ensembles, extents, and tests of measured circuits."""
