"""Put the layer in a small classifier of digits, and compare accuracy and activity without it.

The digits are scikit-learn's copy of the UCI set of E. Alpaydin and C. Kaynak, who labelled them.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

import lpctorch as lpc

UNITS, ENTROPY, STEPS, BATCH, SEEDS = 16, -16.0, 600, 128, 5
PRICE = 0.02  # of activity, beside the cross-entropy
NOISE = 0.1  # on the hidden outputs; without it, any network could shrink them for nothing


class Gain(nn.Module):
    """A gain with the layer's entropy, and no lateral connections."""

    def forward(self, s: Tensor) -> Tensor:
        return s * math.exp(ENTROPY / UNITS)


MIDDLES: dict[str, Callable[[], nn.Module]] = {
    "nothing": nn.Identity,
    "a uniform gain": Gain,
    "the layer": lambda: lpc.LateralNetwork(UNITS, entropy=ENTROPY, r_min=-0.1, transient_time=2),
}


def trial(middle: str, seed: int, steps: int = STEPS) -> tuple[float, float]:
    """The accuracy and the hidden units' total mean |x|, on a held-out quarter of the digits."""
    from sklearn.datasets import load_digits

    torch.manual_seed(seed)
    images, labels = map(torch.tensor, load_digits(return_X_y=True))
    test, train = torch.randperm(len(labels)).tensor_split([len(labels) // 4])
    images = (images - images[train].mean(0)).float() / 16
    hidden = nn.Sequential(nn.Linear(64, UNITS), nn.Tanh(), MIDDLES[middle]())
    model = nn.ModuleList([hidden, readout := nn.Linear(UNITS, 10)])

    def run(rows: Tensor) -> tuple[Tensor, Tensor]:
        x = hidden(images[rows])
        return readout(x + NOISE * torch.randn_like(x)), x.abs().sum(1).mean()

    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for rows in train[torch.randint(len(train), (steps, BATCH))]:
        scores, activity = run(rows)
        optimiser.zero_grad()
        (nn.functional.cross_entropy(scores, labels[rows]) + PRICE * activity).backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        scores, activity = run(test)
    return float((scores.argmax(1) == labels[test]).double().mean()), float(activity)


def main() -> None:
    print("| After the hidden units | Accuracy (%) | Activity |\n|---|--:|--:|")
    for middle in MIDDLES:
        found = np.array([trial(middle, seed) for seed in range(SEEDS)]) * [100, 1]
        (accuracy, activity), spread = found.mean(0), found.std(0, ddof=1)
        print(
            f"| {middle} | {accuracy:.1f} +- {spread[0]:.1f} | {activity:.2f} +- {spread[1]:.2f} |"
        )


if __name__ == "__main__":
    main()
