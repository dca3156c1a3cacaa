"""The network as a torch module, and what keeps it feasible while it is trained."""
