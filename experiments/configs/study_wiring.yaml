# Energy and Q against the number of connections, for every kind of wiring.
x: connections
units: 60
entropy: -120
trials: 1
grid:
  - {mask: [dense], seed: &seeds [0, 1, 2]}
  - {mask: [blocks], modules: [2, 3, 6, 15, 30], seed: *seeds}
  - {mask: [overlapping], modules: [2, 29], seed: *seeds}
  - {mask: [ring, random], degree: [2, 6, 16], seed: *seeds}
  - {mask: [hierarchical], levels: [2, 4], seed: *seeds}
  - {mask: [random], degree: [6], reciprocal: [false], seed: *seeds}
