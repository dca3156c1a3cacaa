"""How many bits does speed cost a symmetric network, and how many an asymmetric one?"""

import argparse
from pathlib import Path

import numpy as np

import lpctorch as lpc
from lpctorch.plots.style import canvas, save, series
from lpctorch.runs.folder import writable

UNITS = 32
TIMES = 1.01, 1.03, 1 / 0.9, 1.3, 1.6, 2, 3
TIES = {
    "symmetric": lpc.ties.by_distance(range(UNITS), period=UNITS),
    "circulant, asymmetric": lpc.ties.by_offset(range(UNITS), period=UNITS),
    "no tie": None,
}


def solved(time: float, tie: object) -> lpc.Result:
    """On a ring whose neighbours correlate by 0.8."""
    apart = np.abs(np.subtract.outer(range(UNITS), range(UNITS)))
    inputs = lpc.inputs.Gaussian((0.8**apart + 0.8 ** (UNITS - apart)) / (1 + 0.8**UNITS))
    goal = lpc.Infomax(input_noise=0.1, output_noise=0.3)
    return lpc.solve(lpc.Problem(inputs, None, 1 / time - 1, tie=tie, objective=goal))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default="checkpoints/bits")
    out = writable(parser.parse_args().out)
    figure, (carried, shrinking) = canvas(1, 2, 5, 3.8)
    for number, (name, tie) in enumerate(TIES.items()):
        rows = [solved(time, tie).summary() for time in TIMES]
        for ax, key in (carried, "bits"), (shrinking, "entropy"):
            ax.plot(np.subtract(TIMES, 1), [row[key] for row in rows], label=name, **series(number))
            ax.set(xscale="log", xlabel="limit on the response time, minus 1")
        for time, row in zip(TIMES, rows, strict=True):
            lost = row["bits_of_best_filter"] - row["bits"]
            print(f"{name}, {time:.3g}: {lost:.3f} bits lost, T = {row['transient_time']:.3g}")
    for key, style in ("bits_of_best_filter", "--"), ("bits_with_no_weights", ":"):
        label = key.split("_", 2)[2].replace("_", " ")
        carried.axhline(rows[0][key], color="grey", linestyle=style, label=label, zorder=0)
        print(f"{label}: {rows[0][key]:.3f} bits")
    carried.set_ylabel("bits")
    carried.legend(fontsize=8)
    shrinking.set_ylabel("the entropy $S$ that the search chose")
    save(figure, out / "study_bits.png")


if __name__ == "__main__":
    main()
