# Energy and Q against the number of connections, for every kind of wiring.
x: connections
units: 60
entropy: -120
trials: 2
grid:
  - {mask: [dense, tree, hierarchical], seed: &seeds [0, 1, 2]}
  - {mask: [blocks], modules: [2, 3, 6, 30], seed: *seeds}
  - {mask: [overlapping], modules: [2], seed: *seeds}
  - {mask: [ring, random], degree: [2, 6, 20], seed: *seeds}
  - {mask: [random], degree: [6], reciprocal: [false], seed: *seeds}
