"""The paper's numbers beside ours."""

from collections.abc import Iterator

import numpy as np

import lpctorch as lpc
from paper import appendix
from paper.runs import SCAN, WEAK, Runs, gaussian_options, published, two_feature_inputs

# A quantity, the paper's value as printed, our value, and the key of a note.
Row = tuple[str, str, float | None, str]

NOTES = {
    "a": "How often a run finds the best minimum depends on the method. Our annealer's moves and "
    "schedule are our own, and a gradient trial keeps the better of two random starts.",
    "b": "Many networks have this energy, and this figure varies among them. The paper gives the "
    "one that its run happened to find.",
    "c": "The paper prints a lower limit, or the least value among its runs.",
    "d": "The paper's N = 20 features cannot be recovered from it, so ours are other random ones. "
    "The energy depends on how well a feature's entries suit a sensitive unit.",
    "e": "As in note d. Besides, our solver makes a shared unit the sensitive one. That unit "
    "reaches both modules, which brings the network nearer to a dense one.",
    "f": "Computed from the paper's matrix, which is printed to three decimals.",
    "g": "Ours is lower: the gradient solver converges further than a stochastic search does.",
}


def _ten_units(runs: Runs) -> Iterator[Row]:
    for name, label, count, energy, sensitivity in (
        ("annealed", "weak limit, annealer", "138", "2.82695", "0.9999"),
        (f"random{WEAK:g}", "weak limit", "138", "2.82695", "0.9999"),
        ("random-0.1", "r* = -0.1", "75", "2.82695", "0.9999"),
        ("random-0.01", "r* = -0.01", "188", "2.8292", "0.997"),
    ):
        result, hits = runs[name], runs.ranked(name)["best"].sum()
        yield f"S = -10, {label}: E", energy, result.energy, ""
        yield f"S = -10, {label}: Q", sensitivity, result.sensitivity, ""
        yield (
            f"S = -10, {label}: trials at the minimum, per 600",
            count,
            hits * 600 / runs.trials,
            "a",
        )
    names = [f"random{limit:g}" for limit in SCAN[:-1]]
    counts = [runs.ranked(name)["best"].sum() for name in names]
    found = f"found by {min(counts)} to {max(counts)} of {runs.trials}"
    highest = max(runs[name].energy for name in names)
    yield f"S = -10, r* = {SCAN[0]:g} to {SCAN[-2]:g}: E, {found}", "2.82695", highest, ""
    yield "S = -10, r* = -0.1: response time", "1.11", runs["random-0.1"].response_time, "b"
    yield "S = -10, r* = -0.01: response time", "1.01", runs["random-0.01"].response_time, ""
    for limit, energy, sensitivity in (
        (-0.99, "1.03996", "0.99996"),
        (-0.1, "1.03996", "0.99996"),
        (-0.01, "1.04021", "0.9989"),
    ):
        result = runs[f"n10-s20{limit:g}"]
        yield f"S = -20, r* = {limit:g}: E", energy, result.energy, "g" * (limit == -0.01)
        yield f"S = -20, r* = {limit:g}: Q", sensitivity, result.sensitivity, "c"
    feature = runs["annealed"].problem.inputs.directions
    slow, fast = published("slow_n10"), published("fast_n10")
    yield "Printed slow matrix: response time", "97.1", lpc.measure(slow).response_time, "f"
    yield "Printed slow matrix: frequency", "2.73", lpc.simulate(slow, feature).frequency, "f"
    yield "Printed fast matrix: 1 + r_min", "0.901", 1 + lpc.measure(fast).r_min, "f"
    difference = np.abs(runs["random-0.1"].weights.numpy() - fast)[:, 1].max()
    yield "Sensitive unit's column: our largest difference from it", "0.000", difference, "f"


def _twenty_units(runs: Runs) -> Iterator[Row]:
    for depth, energy, sensitivity in ((20, "5.76216", "0.9985"), (40, "2.11940", "0.99999")):
        for limit in (-0.99, -0.1):
            result = runs[f"n20-s{depth}{limit:g}"]
            yield f"S = -{depth}, r* = {limit:g}: E", energy, result.energy, "d"
            yield f"S = -{depth}, r* = {limit:g}: Q", sensitivity, result.sensitivity, "c d"
    yield "S = -40: response of the sensitive unit", "0.1932", _largest(runs["n20-s40-0.1"])[0], "d"


def _two_features(runs: Runs) -> Iterator[Row]:
    for limit, time in ((WEAK, "55.56"), (-0.9, "8.621"), (-0.1, "1.111")):
        result = runs[f"two{limit:g}"]
        yield f"r* = {limit:g}: E", "2.0442", result.energy, "d"
        yield f"r* = {limit:g}: the lesser Q", "0.9999", result.sensitivity, "c d"
        yield f"r* = {limit:g}: response time", time, result.response_time, "b"
    spectrum = result.measures.spectrum
    yield (
        "Frequency of the slowest mode",
        "7.3071",
        abs(float(spectrum[spectrum.real.argmin()].imag)),
        "b",
    )
    printed = (("0.186", "0.000"), ("0.000", "0.187"), ("0.101", "0.101"), ("0.243", "0.244"))
    for (name, direction), values in zip(two_feature_inputs(result).items(), printed, strict=True):
        outputs = result.transform(direction).abs()
        for number, unit in enumerate(result.measures.sensitive_units):
            label = f"Input along {name}: response of feature {number}'s unit"
            yield label, values[number], float(outputs[unit]), "d"


def _modules(runs: Runs) -> Iterator[Row]:
    yield "Independent, S = -20: E", "5.862980", runs["blocks-s20"].energy, "d"
    yield "Independent, S = -40: E", "2.15674", runs["blocks-s40"].energy, "d"
    first, second = _largest(runs["blocks-s40"])[:2]
    yield "Independent, S = -40: largest response", "0.1031", first, "d"
    yield "Independent, S = -40: second response", "0.0903", second, "d"
    yield "Independent, S = -40: their sum", "0.1934", first + second, "d"
    result = runs["overlapping"]
    yield "Overlapping: E", "2.12970", result.energy, "e"
    yield "Overlapping: Q", "0.9658", result.sensitivity, "e"
    yield "Overlapping: largest response", "0.1940", _largest(result)[0], "e"
    yield "Overlapping: second response", "0.0485", _largest(result)[1], "e"


def _appendix(runs: Runs) -> Iterator[Row]:
    inputs = runs["gaussian"].problem.inputs
    yield "Ideal-gas law: E from the solver", "2.00000", runs["gaussian"].energy, ""
    for label, weights, name, time in (
        ("Fastest circulant", appendix.circulant(), "circulant_fast", "2.2426"),
        ("Slow circulant", appendix.circulant(-0.9999), "circulant_slow", "10000"),
        ("Bordered", appendix.bordered(), "bordered", "2.3035"),
    ):
        found = lpc.measure(weights, inputs)
        assert (
            found.entropy is not None and abs(found.entropy - gaussian_options(0)["entropy"]) < 1e-9
        )
        yield f"{label}: E", "2.00000", found.energy, ""
        yield f"{label}: response time", time, found.response_time, ""
        difference = np.abs(weights - published(f"gaussian_{name}")).max()
        yield f"{label}: largest difference from the printed matrix", "0.0000", difference, ""
    fast, slow = (
        np.sort_complex(np.linalg.eigvals(appendix.circulant(r))) for r in (None, -0.9999)
    )
    yield "Fastest circulant: real eigenvalue", "2.2163", fast[-1].real, ""
    yield "Fastest circulant: frequency", "1.4793", abs(fast[0].imag), ""
    yield "Slow circulant: first frequency", "1.5451", abs(slow[0].imag), ""
    yield "Slow circulant: second real part", "-0.1083", slow[2].real, ""
    yield "Slow circulant: second frequency", "1.2618", abs(slow[2].imag), ""
    uniform = lpc.inputs.Features(np.ones(appendix.UNITS))
    yield "Bordered: Q", "0.9610", lpc.measure(appendix.bordered(), uniform).sensitivity, ""


def _largest(result: lpc.Result) -> list[float]:
    return sorted(np.abs(np.asarray(result.measures.responses))[0].tolist(), reverse=True)


SECTIONS = {
    "Ten units": _ten_units,
    "Twenty units": _twenty_units,
    "Two features in twenty units, S = -40": _two_features,
    "Two modules in twenty units, r* = -0.1": _modules,
    "Appendix": _appendix,
}


def markdown(runs: Runs) -> str:
    """Ours is given to one more decimal than the paper's. Responses are magnitudes."""
    lines = []
    for title, rows in SECTIONS.items():
        lines += [
            f"### {title}",
            "",
            "| Quantity | Paper | Ours | Note |",
            "|---|--:|--:|---|",
        ]
        for quantity, printed, ours, note in rows(runs):
            assert ours is not None
            digits = len(printed.partition(".")[2]) + ("." in printed)
            line = f"| {quantity} | {printed} | {ours:.{digits}f} | {note} |"
            lines.append(line.replace("r*", r"r\*"))
        lines.append("")
    return "\n".join(
        [*lines, "### Notes", "", *(f"- **{key}.** {note}" for key, note in NOTES.items()), ""]
    )
