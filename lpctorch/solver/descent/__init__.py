"""How a batch of trials walks downhill: the objective, L-BFGS and the annealing schedule."""
