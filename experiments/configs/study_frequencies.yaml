# The eigenvalues, and so the oscillation frequencies, as the speed limit approaches 0.
x: r_min
trials: 12
grid:
  - units: [10]
    entropy: [-10]
    r_min: &limits [-0.9, -0.3, -0.1, -0.03, -0.01, -0.003, -0.001]
    seed: &seeds [0, 1, 2]
  - units: [20]
    entropy: [-40]
    r_min: *limits
    seed: *seeds
