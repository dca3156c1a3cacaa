# Energy and Q as the entropy falls from 0, for the paper's feature.
x: entropy
trials: 12
grid:
  entropy: [0, -0.05, -0.1, -0.15, -0.2, -0.25, -0.3, -0.35, -0.4, -0.5, -0.6, -0.7, -0.8, -0.9, -1,
            -1.25, -1.5, -1.75, -2, -2.5, -3, -3.5, -4, -5, -6, -7, -8, -9, -10, -11, -12, -13, -14,
            -15, -16, -18, -20]
  seed: [0, 1, 2]
