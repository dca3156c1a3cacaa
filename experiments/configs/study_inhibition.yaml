# Energy and the transient time under Dale's law, against the fraction of inhibitory units.
x: inhibitory
correlation: 0.4
trials: 4
grid:
  inhibitory: [0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, null]
  seed: [0, 1, 2]
