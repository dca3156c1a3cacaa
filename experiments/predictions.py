"""Which features of the paper's optimum are predictions: their extents, as a Markdown table."""

import torch
from torch import Tensor

import lpctorch as lpc
from lpctorch.runs.problems import pose

SHARES = 1e-2, 1e-3, 1e-4
PROBLEM = pose({})[0]
EYE = torch.eye(PROBLEM.units, dtype=torch.float64)


def sensitivity(weights: Tensor, activity: Tensor) -> Tensor:
    assert PROBLEM.inputs.directions is not None
    response = torch.linalg.solve(EYE + weights, PROBLEM.inputs.directions[0])
    return response.abs().max() / response.norm()


def frequency(weights: Tensor, activity: Tensor) -> Tensor:
    return torch.linalg.eigvals(weights).imag.max()


def reciprocity(weights: Tensor, activity: Tensor) -> Tensor:
    return torch.corrcoef(torch.stack([weights[EYE == 0], weights.T[EYE == 0]]))[0, 1]


def weight(weights: Tensor, activity: Tensor) -> Tensor:
    return weights[2, 3]


FEATURES = {
    "Sensitivity Q": (sensitivity, ".4f"),
    "Highest frequency": (frequency, ".2f"),
    "Reciprocity": (reciprocity, ".3f"),
    "The weight W[2, 3]": (weight, ".2f"),
}


def main() -> None:
    best = lpc.solve(PROBLEM)
    print("| Feature |", *(f"Within {100 * share:g}% |" for share in SHARES))
    print("|---" * (1 + len(SHARES)) + "|")
    for name, (feature, style) in FEATURES.items():
        extents = (lpc.extent(best, feature, share) for share in SHARES)
        cells = [f"{each.low:{style}} to {each.high:{style}} |" for each in extents]
        print(f"| {name} |", *cells, flush=True)


if __name__ == "__main__":
    main()
