# Energy and Q for the paper's feature, from nearly the most entropy that the speed limit allows.
x: entropy
trials: 8
refine: true
grid:
  entropy: [0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0, -0.1, -0.2, -0.3, -0.35, -0.4, -0.5, -0.6, -0.75, -0.9,
            -1.25, -1.5, -2, -3, -4, -6, -9, -12, -16, -20]
  seed: [0, 1, 2]
