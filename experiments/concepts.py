"""Draw the picture of docs/concepts.md: what the best network does to two correlated inputs."""

import numpy as np

import lpctorch as lpc
from lpctorch.plots import plot_step_response
from lpctorch.plots.style import BLUE, GREY, canvas, save


def main() -> None:
    signals = np.random.default_rng(0).laplace(size=(3000, 2)) @ [[1.0, 0.9], [-0.45, 0.5]]
    result = lpc.solve(lpc.Problem(lpc.inputs.Samples(signals), entropy=-0.7))
    outputs = result.transform(signals).numpy()
    figure, (before, after, response) = canvas(1, 3, 3.7, 3.6)
    for ax, points, letter, colour, title in (
        (before, signals, "s", GREY, "Two sparse sources, mixed"),
        (after, outputs, "x", BLUE, "Unmixed, in half the area: S = $-$0.7"),
    ):
        ax.scatter(points[:, 0], points[:, 1], s=3, color=colour, linewidths=0)
        ax.set(xlim=(-7, 7), ylim=(-7, 7), aspect=1, title=title)
        ax.set(xlabel=f"${letter}_0$", ylabel=f"${letter}_1$")
        ax.text(-6.5, 6, f"energy {np.abs(points).sum(1).mean():.2f}")
    plot_step_response(response, lpc.simulate(result.weights, [1.0, 0.9], duration=6), [0, 1])
    response.set_title("Unit 0 detects the first source")
    save(figure, path := "checkpoints/concepts.png")
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
