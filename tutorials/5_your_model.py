"""
How do I put the layer into my own model?
=========================================

``LateralNetwork`` is an ordinary torch module. You give it an entropy and limits on its speed, and
it holds them after every step of your optimiser. Here it follows the hidden units of a small
classifier of handwritten digits. The digits are scikit-learn's copy of the UCI set of E. Alpaydin
and C. Kaynak, who labelled them.
"""

# %%
# Build the model
# ---------------
# The layer has as many outputs as inputs, so it fits between any two others. We keep a quarter of
# the digits aside for testing.

import math

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits
from torch import nn

import lpctorch as lpc
from lpctorch import plots

torch.manual_seed(0)
images, labels = map(torch.tensor, load_digits(return_X_y=True))
test, train = torch.randperm(len(labels)).tensor_split([len(labels) // 4])
images = (images - images[train].mean(0)).float() / 16

layer = lpc.LateralNetwork(16, entropy=-16, r_min=-0.1, transient_time=2)

# %%
# Train it as usual
# -----------------
# The loss adds a price on the hidden activity. A little noise on that activity keeps the model from
# shrinking it for nothing. Let the learning rate fall, since the layer comes close to its limits
# only as the steps get small.


def fit(middle, steps=600):
    hidden, readout = nn.Sequential(nn.Linear(64, 16), nn.Tanh(), middle), nn.Linear(16, 10)
    optimiser = torch.optim.Adam([*hidden.parameters(), *readout.parameters()], 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)

    def run(rows):
        x = hidden(images[rows])
        return readout(x + 0.1 * torch.randn_like(x)), x.abs().sum(1).mean()

    for rows in train[torch.randint(len(train), (steps, 128))]:
        scores, activity = run(rows)
        optimiser.zero_grad()
        (nn.functional.cross_entropy(scores, labels[rows]) + 0.02 * activity).backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        scores, activity = run(test)
    accuracy = (scores.argmax(1) == labels[test]).double().mean()
    print(f"{type(middle).__name__}: accuracy {accuracy:.1%}, activity {activity:.2f}")
    return nn.Sequential(hidden, readout)


model = fit(layer)

# %%
# The constraints still hold
# --------------------------
# On the right, every eigenvalue of the trained weights lies to the right of the speed limit. The
# weights on the left need not be unique, as :doc:`../predictions` explains.

found = lpc.measure(layer)
print(f"entropy {found.entropy:.6f}, r_min {found.r_min:.3f}, T {found.transient_time:.2f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plots.plot_weights(left, layer)
plots.plot_spectrum(right, found, threshold=-0.1)

# %%
# Compare it with something simpler
# ---------------------------------
# The layer shrinks its input by a factor of e along each direction. So the fair comparison is not
# with no layer at all, but with a plain gain that does the same.


class Gain(nn.Module):
    def forward(self, s):
        return s / math.e


fit(nn.Identity())
fit(Gain())

# %%
# The layer lowers the activity at much the same accuracy, but here the gain does about as well.
# Which is ahead depends on the training: with 400 steps it is the gain, and with 1,000 the layer.
# Hidden units that are trained along with the layer can remove their own correlations. Lateral
# connections pay most when their input is given, as a recording is.
#
# Take the model with you
# -----------------------
# ``frozen`` gives a copy whose lateral weights are fixed, which torch can export.
# :doc:`../training` says how the layer behaves with torch's other tools.

program = torch.export.export(lpc.frozen(model), (images[:5],))
print("The first five digits are", program.module()(images[:5]).argmax(1).tolist())
