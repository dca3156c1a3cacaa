"""
What would a circuit do with my recording?
==========================================

We give each electrode of an EEG recording a model neuron, and ask for the lateral connections that
pass the recording on with the least activity. **The recording here is simulated**, so that we know
its sources. For your own, put ``mne.io.read_raw(...)`` in place of the first step.
"""

# %%
# A simulated recording
# ---------------------
# Twelve sources lie under twelve electrodes, and each reaches its neighbours too. One is a series
# of blinks at the forehead, one gives bursts of alpha rhythm at the back, and the others are sparse
# background activity.

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.spatial.distance import cdist

import lpctorch as lpc

mne.set_log_level("WARNING")
names = ["Fp1", "Fp2", "F3", "F4", "T7", "C3", "C4", "T8", "P3", "P4", "O1", "O2"]
info = mne.create_info(names, 100, "eeg").set_montage("easycap-M1")
places = np.array([channel["loc"][:3] for channel in info["chs"]])

random, times = np.random.default_rng(0), np.arange(6000) / 100
sources = random.laplace(size=(12, len(times)))
blinks = np.exp(-(((times[:, None] - np.arange(1, 60, 2.7)) / 0.12) ** 2)).sum(1)
sources[0] = 0.3 * sources[0] + 8 * blinks
sources[10] = 0.3 * sources[10] + 4 * np.sin(2 * np.pi * 10 * times) * np.sin(times) ** 8
spread = np.exp(-cdist(places, places + random.normal(0, 0.01, places.shape)) / 0.07)
raw = mne.io.RawArray(1e-5 * spread @ sources, info)

# %%
# Fit the network
# ---------------
# ``Samples`` takes the ``Raw`` object itself. On data the *transient time* is limited to 2 by
# default, since the cheapest network would ring for long before it settles.

problem = lpc.Problem(lpc.inputs.Samples(raw), entropy=-12)
result = lpc.solve(problem, trials=2)
for name, (energy,) in lpc.baselines(result).items():
    print(f"The network needs {result.energy / energy:.2f} times the energy of {name}.")

# %%
# The connections save much, but whitening and independent component analysis (ICA) do better still.
# Those may use any filters at all, whereas a circuit has no connection from a unit to itself and
# must settle quickly.

# %%
# What each unit stands for
# -------------------------
# The input is (I + W) times the outputs. So column j of I + W is the pattern on the scalp that unit
# j alone accounts for, like the map of an independent component. We draw the units that follow the
# blinks and the alpha rhythm best, beside the true patterns. **An output is not its channel**: a
# unit need not take the source that lies under its own electrode.

outputs = result.transform(raw).numpy()
patterns = np.eye(12) + result.weights.numpy()
match = np.corrcoef(sources, outputs.T)[:12, 12:]
shown = {"blinks": 0, "alpha": 10}
unit = np.abs(match).argmax(1)

figure, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
for (name, source), (left, right) in zip(shown.items(), axes.reshape(2, 2), strict=True):
    mne.viz.plot_topomap(spread[:, source], info, axes=left, show=False)
    found = np.sign(match[source, unit[source]]) * patterns[:, unit[source]]
    mne.viz.plot_topomap(found, info, axes=right, show=False)
    left.set_title(f"The true {name}")
    right.set_title(f"The unit at {names[unit[source]]}")

# %%
# The outputs in time
# -------------------
# Each of the two sources is spread over many electrodes on the left. On the right, it has gathered
# in one unit. These are the steady-state outputs; ``result.transform(raw, step=...)`` runs the
# recording through the network's dynamics instead.

figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained", sharey=True)
for ax, traces, title in zip(axes, (raw.get_data().T, outputs), ("Inputs", "Outputs"), strict=True):
    ax.plot(times[:600], traces[:600] / (8 * traces.std()) - np.arange(12), linewidth=0.6)
    ax.set(title=title, xlabel="seconds", yticks=-np.arange(12), yticklabels=names)

# %%
# Outputs that are their channels
# -------------------------------
# The swapping comes from the deep entropy, which needs strong weights. With ``entropy=None`` the
# search chooses S, and with a symmetric *tie* each connection has the weight of its reverse. Then
# every output is its channel less what the others predict, but the network must be slow to do well.
# To compare networks of different S, we divide each one's energy by that of whitening at its S.

symmetric = lpc.ties.symmetric(12)
choices = {
    "S = -24": lpc.Problem(problem.inputs, -24),
    "S = -12": problem,
    "free": lpc.Problem(problem.inputs, None),
    "free, slow": lpc.Problem(problem.inputs, None, r_min=-0.9),
    "symmetric": lpc.Problem(problem.inputs, None, tie=symmetric),
    "symmetric, slow": lpc.Problem(problem.inputs, None, r_min=-0.9, tie=symmetric),
}
fits = [lpc.solve(each, trials=1) for each in choices.values()]
gains = [np.linalg.inv(np.eye(12) + fit.weights.numpy()) * raw.get_data().std(1) for fit in fits]
bars = {
    "energy above whitening (%)": [
        100 * (fit.energy / lpc.baselines(fit)["symmetric whitening"][0] - 1) for fit in fits
    ],
    "weight noise tolerated (%)": [100 * fit.measures.noise_tolerance for fit in fits],
    "outputs on their own channel": [(abs(g).argmax(1) == np.arange(12)).sum() for g in gains],
}
figure, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained", sharey=True)
for ax, (label, values) in zip(axes, bars.items(), strict=True):
    ax.bar_label(ax.barh(list(choices), values), fmt="%.3g", padding=2)
    ax.set(xlabel=label, ylim=(5.6, -0.6), xmargin=0.25)

# %%
# Another start
# -------------
# Last, we see how well the sources were found, and whether another search finds the same network.

print(f"A source and its unit correlate by {np.median(np.abs(match).max(1)):.2f} in the median.")

other = lpc.solve(problem, seed=1, trials=2, start="random")
again = np.abs(np.corrcoef(sources, other.transform(raw).numpy().T)[:12, 12:])
print(f"From a random start, the energy differs by {other.energy / result.energy - 1:+.1%},")
print(f"and {(again.argmax(1) == unit).sum()} of the 12 sources go to the same unit.")

# %%
# Many networks have nearly the same energy. They find much the same sources, but give them to other
# units, and so have quite different weights. Trust the maps and the time courses that several
# starts share, and read nothing into a single weight. :doc:`../predictions` shows how to tell
# which features of the answer are reliable, and :doc:`../data` says more about real data.
