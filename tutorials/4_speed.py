"""
What does speed cost?
=====================

A circuit that is asked only to save energy may take a long time to settle. Here we tighten the
limit on that time step by step, and draw what each step costs.
"""

# %%
# Solve a problem for each limit
# ------------------------------
# The six inputs are strongly correlated. The *transient time* T is the time constant with which the
# network settles, ringing included, in units of a lone neuron's. It cannot be less than 1.
#
# A search can end in a local minimum, which would put a bump in the curve. With ``refine``, each
# point is solved again from its neighbours' networks, so a looser limit never costs more.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lpctorch as lpc
from lpctorch import plots

limits = [1.05, 1.2, 1.5, 2, 4]
with tempfile.TemporaryDirectory() as folder:  # name a lasting folder to keep the networks
    options = {"units": 6, "correlation": 0.8, "entropy": -6, "r_min": -0.3, "trials": 1}
    rows = lpc.sweep({"transient_time": limits}, folder, refine=True, workers=1, **options)
    results = [lpc.load(Path(folder) / row["checkpoint"]) for row in rows]

# %%
# The curve
# ---------
# Read the curve from the right. Most of the ringing can be removed for about a percent of the
# energy, and only the last steps toward T = 1 are dear.

energies = np.array([result.energy for result in results])
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
ax.plot(limits, 100 * (energies / energies[-1] - 1), "o-")
ax.set(xlabel="limit on the transient time T", ylabel="extra energy (%), absolute cost")

# %%
# What the energy buys
# --------------------
# These panels show how far the network is from its steady state after an input is switched on. Both
# networks obey the same speed limit, ``r_min``, which fixes only the slope of the last decay. The
# cheaper one lingers before that decay sets in, and so arrives later.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharex=True, sharey=True)
for ax, result in zip(axes, (results[0], results[-1]), strict=True):
    plots.plot_settling(ax, result)
    ax.set_title(f"T ≤ {result.problem.transient_time:g}, energy {result.energy:.3f}")

# %%
# For a curve to publish, leave ``trials`` out and add several seeds to the grid. :doc:`../sweeps`
# shows how, and :doc:`../studies` has the same curve for other inputs.
