# The phases of the best network under a loose speed limit, for each cost.
x: entropy
r_min: -0.99
refine: true
grid:
  - entropy: [-4, -3, -2, -1.5, -1, -0.75, -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5,
              0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6]
    seed: &seeds [0, 1, 2]
  - cost: [squared]
    units: [5]
    correlation: [0.8]
    trials: [8]
    entropy: [3, 2.5, 2, 1.75, 1.5, 1.25, 1, 0.5, 0, -0.5, -1, -1.5, -2, -2.5, -3, -3.25, -3.5, -3.75, -4,
              -4.5, -5, -6, -7]
    seed: *seeds
