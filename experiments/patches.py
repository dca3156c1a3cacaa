"""Learn a lateral network for patches of a photograph, beside FastICA and whitening.

The photograph is scikit-learn's china.jpg, by danielbuechele on Flickr (CC BY 2.0).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lpctorch as lpc
from lpctorch.plots.style import canvas, save
from lpctorch.runs.folder import writable


def image_patches(side: int, count: int, half: int = 0) -> np.ndarray:
    """Random patches (count, side^2) from the even (0) or odd (1) vertical strips of the image."""
    from sklearn.datasets import load_sample_image

    strips = np.split(load_sample_image("china.jpg").mean(2) / 255, 16, axis=1)[half::2]
    windows = np.lib.stride_tricks.sliding_window_view(np.array(strips), (side, side), (1, 2))
    return np.random.default_rng(0).permutation(windows.reshape(-1, side * side))[:count]


def rivals(centred: np.ndarray, entropy: float) -> dict[str, np.ndarray]:
    """Filters with ln det = entropy, each scaled to the same mean |x|, which is best for them."""
    from sklearn.decomposition import FastICA

    values, vectors = np.linalg.eigh(centred.T @ centred)
    found = {
        "whitening (ZCA)": vectors / np.sqrt(values) @ vectors.T,
        "FastICA": FastICA(random_state=0, max_iter=2000).fit(centred).components_,
    }
    for filters in found.values():
        filters /= np.abs(centred @ filters.T).mean(0)[:, None]
        filters *= np.exp((entropy - np.linalg.slogdet(filters)[1]) / len(filters))
    return found


def draw(methods: dict[str, np.ndarray], side: int) -> Figure:
    figure, axes = canvas(1, len(methods), 3.6, 3.9)
    for ax, (name, filters) in zip(axes, methods.items(), strict=True):
        tiles = (filters / np.abs(filters).max(1, keepdims=True)).reshape(side, side, side, side)
        tiles = np.pad(tiles, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        ax.imshow(tiles.swapaxes(1, 2).reshape(side * (side + 1), -1), cmap="gray", vmin=-1, vmax=1)
        ax.set_title(name)
        ax.set_axis_off()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=6, help="pixels along a patch")
    parser.add_argument("--out", type=Path, default="checkpoints/patches")
    options = parser.parse_args()
    out, side = writable(options.out), options.side
    train, test = (image_patches(side, 20_000, half) for half in (0, 1))
    entropy = -2 * side * side
    result = lpc.solve(lpc.Problem(lpc.inputs.Samples(train), entropy), progress=True)
    result.save(out / "result.ckpt")
    train, test = train - train.mean(0), test - train.mean(0)
    eye = np.eye(side * side)
    methods = {"lateral network": np.linalg.inv(eye + result.weights.numpy())} | rivals(
        train, entropy
    )
    print("| Method | Energy | On held-out patches |\n|---|--:|--:|")
    for name, filters in (methods | {"uniform gain": np.exp(entropy / len(eye)) * eye}).items():
        fitted, unseen = (np.abs(rows @ filters.T).mean(0).sum() for rows in (train, test))
        print(f"| {name} | {fitted:.4f} | {unseen:.4f} |")
    save(draw(methods, side), out / "patches.png")
    print(f"\nThe filters are in {out / 'patches.png'}")


if __name__ == "__main__":
    main()
