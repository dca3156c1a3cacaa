"""
Which connections are worth having?
===================================

A real circuit cannot connect every neuron to every other. Suppose that sixteen units lie on a
sheet, and may have 48 of their 240 possible connections. Is it best to wire each to its neighbours?
"""

# %%
# A guess, and the best that any wiring can do
# --------------------------------------------
# Units that lie close together receive similar input. Our guess joins each unit, in both
# directions, to those above, below and beside it. Dense wiring shows what there is to gain.

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

import lpctorch as lpc
from lpctorch import plots

positions = np.indices((4, 4)).reshape(2, -1).T
inputs = lpc.inputs.Gaussian(np.exp(-cdist(positions, positions) / 2))
limits = {"entropy": -16, "r_min": -0.2, "positions": positions}

dense = lpc.solve(lpc.Problem(inputs, **limits), trials=1)
neighbours = lpc.masks.nearby(positions, radius=1)
guessed = lpc.solve(lpc.Problem(inputs, mask=neighbours, **limits), trials=1)

# %%
# Let the search choose
# ---------------------
# With ``connections``, the search chooses which weights are not zero. We allow as many as the guess
# has. One trial keeps this page quick; leave ``trials`` out for a better answer.

learned = lpc.solve(lpc.Problem(inputs, connections=48, **limits), trials=1)

figure, axes = plt.subplots(1, 2, figsize=(8, 4.6), layout="constrained")
for ax, name, result in zip(axes, ("Guessed", "Learned"), (guessed, learned), strict=True):
    plots.plot_wiring(ax, result)
    ax.set_title(f"{name}: {result.energy / dense.energy - 1:.1%} more energy than dense")

# %%
# The best connections are not the shortest. To shrink its input quickly, a network pairs its units,
# so that one excites and the other inhibits. These are the thick two-way lines, and they are
# cheapest between units whose inputs differ. Most of the other connections go only one way, where
# the guess spends two on every neighbour. If long connections should cost more, give ``wire=48`` in
# place of ``connections``: that limits their summed length.
#
# How many are enough?
# --------------------
# The search began with dense wiring and pruned it. Read the curve from the right: the first third
# of the connections go almost for nothing.

figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
plots.plot_sizes(ax, learned)

# %%
# Another seed gives nearly the same energy with mostly different connections, so draw conclusions
# from the kind of wiring, and not from any one line. :doc:`../predictions` shows how to tell what
# is reliable, and :doc:`../wiring` describes the search.
