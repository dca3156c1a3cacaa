"""The result of a search, and the checkpoints that store it."""
