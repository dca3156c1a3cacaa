"""
Which features of the optimum are predictions?
==============================================

``solve`` returns one network, but many others are just as good. A feature that they all share is a
prediction of the theory. One that differs between them is an accident of the seed.
"""

# %%
# Many optima
# -----------
# Six units receive inputs that correlate with their neighbours'. An *ensemble* solves that problem
# many times, from independent random starts.

import matplotlib.pyplot as plt
import numpy as np
import torch

import lpctorch as lpc

apart = np.abs(np.subtract.outer(range(6), range(6)))
problem = lpc.Problem(lpc.inputs.Gaussian(0.7**apart), entropy=-6)
group = lpc.ensemble(problem, 8)

figure, axes = plt.subplots(2, 4, figsize=(9, 4.8), layout="constrained", sharex=True, sharey=True)
for ax, weights, energy in zip(axes.flat, group.weights, group.energies, strict=True):
    image = ax.imshow(weights, cmap="RdBu_r", vmin=-4, vmax=4)
    ax.set(title=f"energy {energy:.4f}", xlabel="from unit", ylabel="to unit")
    ax.label_outer()
figure.colorbar(image, ax=axes, label="weight: red inhibits, blue excites")

# %%
# The energies agree, and the weights do not.
#
# How far can a feature move?
# ---------------------------
# An *extent* is the least and the greatest value that a feature has in any network whose energy is
# within some share of the best. We ask it of one weight, and of the overlap between the weights
# that two neighbours receive.


def weight(W, activity):
    return W[0, 1]


def overlap(W, activity):
    first, second = (torch.eye(6) + W)[:2]
    return first @ second / (first.norm() * second.norm())


best = group.results[group.best]
for feature, within in ((overlap, 1e-2), (overlap, 1e-3), (weight, 1e-3)):
    found = lpc.extent(best, feature, within, starts=0)
    print(f"{feature.__name__} within {within:.1%}: {found.low:.2f} to {found.high:.2f}")

# %%
# The overlap closes in on 0.7, the correlation of the two inputs, as the share narrows. It is a
# prediction. The weight can still have either sign within 0.1%, as it has among the members above,
# so it is an accident. A search can miss networks, and we gave it only one start, so a true extent
# can only be wider.
#
# How near is a measured circuit to an optimum?
# ---------------------------------------------
# Comparing a measured circuit with the one W that ``solve`` gave would mislead. Ask instead for the
# extent of the distance, whose lower end is the nearest nearly optimal network. As a stand-in for a
# measurement, we take a very different member and add noise to it.

noise = torch.tensor(np.random.default_rng(0).normal(0, 0.2, (6, 6))).fill_diagonal_(0)
measured = group.weights[(group.weights - best.weights).norm(dim=(1, 2)).argmax()] + noise


def distance(W, activity):
    return (W - measured).norm() / measured.norm()


nearest = lpc.extent(best, distance, 1e-3, starts=2).low
print(f"distance to our optimum {distance(best.weights, None):.2f}, to the nearest {nearest:.2f}")

# %%
# :doc:`../predictions` says what each of these tools can and cannot show, and how to test whether a
# measured circuit suits its inputs.
