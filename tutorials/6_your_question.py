"""
How do I ask my own question?
=============================

The paper asks for the least activity. You may care about something else: input that changes in
time, a cost on synapses, or a cap on how fast the circuit rings. Each is a few lines of torch.
"""

# %%
# A function of W and the activity
# --------------------------------
# Your function receives the weights W and each unit's mean cost, ``activity``, whose sum is the
# energy. The entropy and the speed limit are held as usual.
#
# The energy assumes that the input stands still. If it decorrelates over a time tau, the outputs'
# covariance P solves AP + PA' = K + K', with A = I + W and K = (A + I/tau)⁻¹C.

import tempfile

import matplotlib.pyplot as plt
import torch

import lpctorch as lpc

covariance = lpc.inputs.equicorrelated(6, 0.8)
inputs = lpc.inputs.Gaussian(covariance)
eye = torch.eye(6, dtype=torch.float64)


def energy_in_time(W, activity, tau=10):
    drive = torch.linalg.solve(eye + W + eye / tau, covariance)
    system = torch.kron(eye + W, eye) + torch.kron(eye, eye + W)
    variances = torch.linalg.solve(system, (drive + drive.T).flatten())[::7]
    return (2 / torch.pi * variances).sqrt().sum()


usual = lpc.solve(lpc.Problem(inputs, entropy=-6, transient_time=2), trials=1)
moving = lpc.solve(lpc.Problem(inputs, entropy=-6, objective=energy_in_time), trials=1)
print(f"on changing input, the usual optimum spends {energy_in_time(usual.weights, None):.3f}")
print(f"and the optimum for that input {moving.objective:.3f}")

# %%
# Keep tau well above 1. The entropy is measured only for steady input, so on faster input a network
# can save energy by ignoring it.
#
# A cost on synapses, swept into a curve
# --------------------------------------
# Give ``sweep`` a function that makes a problem, and it varies that function's arguments.


def with_synapses(charge):
    return lpc.Problem(inputs, -6, objective=lambda W, a: a.sum() + charge * W.abs().sum())


with tempfile.TemporaryDirectory() as folder:
    grid = {"charge": [0.01, 0.03, 0.1]}
    rows = lpc.sweep(grid, folder, problem=with_synapses, trials=1, workers=1)

synapses = [(row["objective"] - row["energy"]) / row["charge"] for row in rows]
figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
ax.plot(synapses, [row["energy"] for row in rows], "o-")
for size, row in zip(synapses, rows, strict=True):
    ax.annotate(f"  charge {row['charge']}", (size, row["energy"]), fontsize=8)
ax.set(xlabel="summed size of the weights", ylabel="energy")
ax.margins(0.35, 0.2)

# %%
# A cap on the frequencies, and its price
# ---------------------------------------
# A limit is a function and a bound. Its *price* is the change in the least energy for each unit by
# which you raise the bound. It is 0 for a limit that does not bind.


def frequencies(W, activity):
    return torch.linalg.eigvals(W).imag.sort()[0]


for cap in (4, 3):
    problem = lpc.Problem(inputs, -6, transient_time=2, at_most={"ringing": (frequencies, cap)})
    result = lpc.solve(problem, trials=1)
    price = result.prices["ringing"]  # None where the search could not tell
    print(f"frequencies up to {cap}: energy {result.energy:.4f}, price {price and round(price, 4)}")

# %%
# :doc:`../python` says what a function may do. The weights of an optimum need not be unique: see
# :doc:`../predictions`.
