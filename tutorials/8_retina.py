"""
Why does a retina have a surround?
==================================

A retinal cell is excited by light at one spot, and inhibited by light around it. In dim light that
surround weakens and spreads. Here we ask a sheet of units only to pass on as much information as it
can, and both facts follow, as Srinivasan, Laughlin and Dubs (1982) and Atick and Redlich (1990)
found.
"""

# %%
# Patches of a photograph
# -----------------------
# Each of 11 by 11 units sees one spot, through slightly blurred optics, and has adapted to the
# light around it. The contrast is scaled to a standard deviation of 1, so an input noise of 1 is as
# strong as the picture. The photograph is scikit-learn's flower.jpg, by vultilion on Flickr
# (CC BY 2.0).

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

import lpctorch as lpc

side = 11
image = gaussian_filter(load_sample_image("flower.jpg").mean(2), 1.3)[::3, ::3]
image -= gaussian_filter(image, 16)
patches = extract_patches_2d(image / image.std(), (side, side), max_patches=20_000, random_state=0)
inputs = lpc.inputs.Gaussian(np.cov(patches.reshape(len(patches), -1).T))
positions = np.indices((side, side)).reshape(2, -1).T

# %%
# Three levels of noise
# ---------------------
# The *tie* gives all connections of one length one weight, as if every cell were of one kind.
# ``entropy=None`` leaves the overall gain free, and `Infomax` asks for the most bits. It takes the
# input to be Gaussian, which is why only the covariance was needed.

noises = [0.1, 0.35, 1.5]
results = [
    lpc.solve(
        lpc.Problem(
            inputs,
            entropy=None,
            r_min=-0.9,
            tie=lpc.ties.by_distance(positions),
            objective=lpc.Infomax(input_noise=noise, output_noise=0.3),
        )
    )
    for noise in noises
]

# %%
# A unit's receptive field is its row of (I + W)⁻¹. The colours stop at a tenth of the centre, so
# that the surround shows. With little noise the nearest neighbours predict a spot well, and the
# unit subtracts them. With more, it must average over a wider ring to predict at all. When the
# noise drowns the picture, it adds its neighbours instead.

figure, axes = plt.subplots(1, 3, figsize=(9, 3.1), layout="constrained")
for ax, noise, result in zip(axes, noises, results, strict=True):
    field = result.transform(np.eye(side**2))[:, side**2 // 2].reshape(side, side)
    picture = ax.imshow(field / field.max(), cmap="PuOr_r", vmin=-0.1, vmax=0.1)
    summary = result.summary()
    bits = f"{summary['bits']:.1f} bits; {summary['bits_with_no_weights']:.1f} with no weights"
    ax.set_title(f"input noise {noise}\n{bits}", fontsize=10)
    ax.set_axis_off()
figure.colorbar(picture, ax=axes, label="gain / the centre's", extend="both", shrink=0.8)

# %%
# The closed form, beside a ring
# ------------------------------
# On a ring, each spatial frequency passes through by itself, and the best gain for each is known
# (van Hateren, 1992). The search knows nothing of that formula, and arrives at it.

units = 32
apart = np.minimum(np.arange(units), units - np.arange(units))
covariance = 0.8 ** apart[np.subtract.outer(range(units), range(units))]
signal = np.fft.fft(covariance[0]).real  # the power at each frequency


def best_gains(input_noise, output_noise=0.3):
    """For outputs with a mean square of 1."""
    ratio = signal / input_noise**2

    def power(level):
        share = (np.sqrt(ratio**2 + 4 * ratio * level) - ratio) / 2 - 1
        return output_noise**2 * share.clip(0)

    level = brentq(lambda level: power(level).mean() - 1, 1e-9, 1e9)
    return np.sqrt(power(level) / (signal + input_noise**2))


figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
for colour, noise in zip(["C0", "C1", "C2"], [0.03, 0.3, 2], strict=True):
    tie = lpc.ties.by_distance(range(units), period=units)
    goal = lpc.Infomax(input_noise=noise, output_noise=0.3)
    ring = lpc.solve(
        lpc.Problem(lpc.inputs.Gaussian(covariance), None, -0.9, tie=tie, objective=goal)
    )
    found = ring.transform(np.eye(units))[:7, 0]
    exact = np.fft.ifft(best_gains(noise)).real[:7]
    ax.plot(exact / exact[0], color=colour, label=f"input noise {noise}")
    ax.plot(found / found[0], "o", color=colour)
    print(f"{-ring.objective:.5f} bits of at most {ring.summary()['bits_of_best_filter']:.5f}")
ax.axhline(0, color="grey", linewidth=0.5)
ax.set(xlabel="distance from the centre", ylabel="gain / the centre's")
ax.legend(title="lines: closed form; dots: search")

# %%
# These networks were allowed to be slow. A symmetric one pays heavily for speed, and one that may
# be asymmetric hardly does: see :doc:`../studies`.
