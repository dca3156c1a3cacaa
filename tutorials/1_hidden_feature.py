"""
How does a network find a hidden feature?
=========================================

Ten neurons receive what looks like noise. Along one direction of their input, however, the signal
is sparse: it is usually absent, and now and then large. Nobody tells the network which direction
that is. We ask only that it spend as little activity as it can, and see what it does.
"""

# %%
# An input that looks like noise
# ------------------------------
# The feature has the same variance as the noise around it, so no pair of inputs is correlated, and
# principal components would find nothing. In the left panel, a single input looks Gaussian. In the
# right one, the same data are projected on the feature, which shows its three values.

import matplotlib.pyplot as plt

import lpctorch as lpc
from lpctorch import plots

direction = lpc.inputs.random_directions(10, seed=1)[0]
inputs = lpc.inputs.Features(direction)
signals = inputs.sample(5000)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
left.hist(signals[:, 0], bins=61)
left.set(title="What one unit receives", xlabel="input", ylabel="samples")
right.hist(signals @ direction, bins=61)
right.set(title="The hidden feature", xlabel="input along its direction")

# %%
# The cheapest network
# --------------------
# The *energy* is the mean of ``|x|``, summed over the units. A network could make it zero by
# silencing every unit, so we also fix the *entropy*, which says how much the network may shrink its
# input. An entropy of -10 allows a factor of e along each of the ten directions. Last, ``r_min``
# asks that the network settle nearly as fast as a neuron with no connections.

result = lpc.solve(lpc.Problem(inputs, entropy=-10, r_min=-0.1))
print(f"energy {result.energy:.4f}, and no network can go below {result.bound:.4f}")
print(f"with no connections and the same entropy: {result.measures.uniform_gain_energy:.4f}")

# %%
# One unit has become a detector
# ------------------------------
# The feature reaches all ten units, but only one of them responds to it. The others cancel their
# share with what their neighbours predict. The *sensitivity* Q measures this, and is 1 when the
# whole response lies in one unit. In the right panel, that unit's output follows the feature, with
# none of the noise that its input has. The weights on the left are not unique, since very different
# ones do as well; :doc:`../predictions` shows what they have in common.

(detector,) = result.measures.sensitive_units
outputs = result.transform(signals[:60])

figure, axes = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")
plots.plot_weights(axes[0], result)
plots.plot_responses(
    axes[1], [direction.tolist(), result.transform(direction).tolist()], ["input", "output"]
)
axes[1].set(title=f"Response to the feature, Q = {result.sensitivity:.3f}", ylabel="activity")
axes[2].plot(signals[:60, detector], color="0.7", label="input")
axes[2].plot(outputs[:, detector], color="C3", label="output")
axes[2].set(title=f"Unit {detector}, the detector", xlabel="sample")
axes[2].legend()
# sphinx_gallery_thumbnail_number = 2

# %%
# Why it happens
# --------------
# At equal variance, a sparse signal has a smaller mean size than a Gaussian one. Mixing it with
# noise throws that saving away, so the cheapest network keeps it pure. If activity is charged by
# its square instead, only the variance counts, and the network has no reason to find the feature.

squared = lpc.solve(lpc.Problem(inputs, entropy=-10, r_min=-0.1, cost="squared"))
print(f"Q = {result.sensitivity:.3f} under the absolute cost")
print(f"Q = {squared.sensitivity:.3f} under the squared cost")

# %%
# :doc:`../concepts` explains how to choose the entropy and the speed limit.
