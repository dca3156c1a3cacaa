"""What is being asked: inputs, wiring, the problem, and the figures of a network."""
