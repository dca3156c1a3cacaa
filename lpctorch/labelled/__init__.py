"""What the names of channels and units say, in a file or in memory. Nothing here imports torch."""
