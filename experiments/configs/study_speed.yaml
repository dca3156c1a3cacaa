# Energy against response time, for even and odd N and for correlated Gaussian input.
x: response_time
refine: true
grid:
  - units: [10, 11]
    entropy: [-11]
    trials: [12]
    r_min: &limits [-0.7, -0.4, -0.2, -0.1, -0.05, -0.01, -0.000999]
    seed: &seeds [0, 1, 2]
  - units: [15, 16]
    entropy: [-25]
    trials: [4]
    r_min: *limits
    seed: *seeds
  - units: [5]
    correlation: [0.4]
    trials: [4]
    entropy: [-2.908601371128875]
    r_min: [-0.7, -0.5541, -0.53, -0.515, -0.5, -0.45, -0.4, -0.3, -0.2, -0.1, -0.01, -0.000999]
    seed: *seeds
