"""Linear algebra that knows nothing of networks: factors, guarded LAPACK, the preconditioner."""
