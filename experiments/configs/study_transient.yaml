# Energy against the limit on the transient time. experiments/studies.py writes patches.npy.
x: transient_time
trials: 4
refine: true
grid:
  - entropy: [-10]
    transient_time: [1.001, 1.003, 1.01, 1.1, null]
    seed: &seeds [0, 1, 2]
  - entropy: [-10]
    correlation: [0.8]
    transient_time: [1.01, 1.1, 1.3, 2, 4, null]
    seed: *seeds
  - entropy: [-32]
    data: [checkpoints/patches.npy]
    transient_time: [1.01, 1.1, 1.3, 2, 4, 20, null]
    seed: *seeds
