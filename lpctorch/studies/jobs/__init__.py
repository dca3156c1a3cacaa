"""The jobs of sweeps and ensembles: where they run, and the folder that keeps their answers."""
