import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from oracle import GAUSS, gain, gaussian, random_weights, transient_time
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.stats import kstest

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.studies import nulls
from lpctorch.tables.units import read_classes

NAMES = list("fedcba")
PLACES = np.random.default_rng(0).uniform(size=(6, 2))
COVARIANCE = np.exp(-2 * cdist(PLACES, PLACES))
INPUTS = lpc.inputs.Gaussian(pd.DataFrame(COVARIANCE, NAMES, NAMES))
COUNTS = np.round(40 * COVARIANCE**3 + np.triu(np.full((6, 6), 3))) * (1 - np.eye(6))
SIGNS = np.array([-1, -1, 1, -1, -1, -1])
EDGES = pd.DataFrame(
    [(NAMES[j], NAMES[i], COUNTS[i, j]) for i, j in np.argwhere(COUNTS)],
    columns=["pre", "post", "count"],
)


def score(weights, covariance=COVARIANCE):
    filters = gain(weights)[: len(covariance), : len(covariance)]
    spreads = np.sqrt(np.diag(filters @ covariance @ filters.T))
    return GAUSS * spreads.sum() / abs(np.linalg.det(filters)) ** (1 / len(filters))


def assert_uniform(found):
    """p lies on a grid, and circuits that no scale helps all tie, so spread it over its step."""
    others = np.array([each.null_scores.numpy() for each in found])
    ties = np.isclose(others, [[each.score] for each in found], rtol=1e-9).sum(1)
    steps = (1 + ties) / (1 + np.isfinite(others).sum(1))
    spread = [each.p for each in found] - steps * np.random.default_rng(0).random(len(found))
    assert kstest(spread, "uniform").pvalue > 0.05


@pytest.mark.parametrize(("cost", "power"), [("absolute", 1), ("squared", 2)])
def test_two_units_follow_the_closed_form(cost, power):
    def closed(a, b):  # for the variances 1 and 4, and the covariance 1
        variances = np.array([1 - 2 * a + 4 * a * a, 4 - 2 * b + b * b]) / (1 - a * b)
        return GAUSS ** (2 - power) * (variances ** (power / 2)).sum(0)

    inputs = lpc.inputs.Gaussian([[1, 1], [1, 4]])
    found = lpc.assess([[0, 0.2], [0.7, 0]], inputs, draws=199, cost=cost)
    assert found.score == pytest.approx(closed(0.2, 0.7), rel=1e-12)
    kept = np.isclose(found.null_scores, found.score, rtol=1e-12)
    assert found.null_scores[~kept].numpy() == pytest.approx(closed(0.7, 0.2), rel=1e-12)
    assert found.p == (1 + kept.sum()) / 200 == pytest.approx(0.5, abs=0.1)

    baselines = lpc.assess([[0, 0.7], [0.2, 0]], inputs, draws=19, cost=cost).baselines
    assert baselines["no weights"] == pytest.approx(closed(0, 0))
    whitened = 2 * GAUSS ** (2 - power) * 3 ** (power / 4)
    assert baselines["symmetric whitening"] == pytest.approx(whitened)
    # The entropy fixes ab, and r_min with it. The limit on T then bounds a - b.
    limit = 1.001 * transient_time([[0, 0.2], [0.7, 0]])
    lowest = brentq(lambda a: transient_time([[0, a], [0.14 / a, 0]]) - limit, 0.1, 0.2)
    least = closed(a := np.linspace(lowest, 0.14 / lowest, 2001), 0.14 / a).min()
    assert baselines["optimum on any wiring"] == pytest.approx(least, rel=2e-5)


@pytest.mark.filterwarnings("ignore:every null is unstable")
@pytest.mark.parametrize(
    ("null", "size", "scale"), [("relabel", 0.2, 1), ("pairs", 0.5, 1), ("relabel", 1, "fit")]
)
@pytest.mark.slow
def test_p_is_uniform_under_its_null(null, size, scale):
    circuits = [random_weights(6, seed, size) for seed in range(40 if scale == "fit" else 160)]
    stable = [w for w in circuits if scale == "fit" or np.linalg.eigvals(w).real.min() > -1]
    found = [lpc.assess(w, INPUTS, 19, seed, null, scale=scale) for seed, w in enumerate(stable)]
    assert_uniform(found)
    assert (np.mean([each.unstable for each in found]) > 0.1) == (null == "pairs")


def pooled(strength):
    """Six units excite one interneuron, which inhibits them all."""
    weights = np.zeros((7, 7))
    weights[6, :6] = -strength
    weights[:6, 6] = strength
    return weights


@pytest.mark.filterwarnings("ignore:every null is unstable")
@pytest.mark.parametrize(("cost", "power"), [("absolute", 1), ("squared", 2)])
def test_one_pooling_interneuron_follows_the_closed_form(cost, power):
    def closed(shrink):  # the mean input, of variance 1 + 5 * 0.6, is divided by 1 + 6 w^2
        variance = (4 / shrink**2 + 5 * 0.4) / 6 * shrink ** (2 / 6)
        return 6 * GAUSS ** (2 - power) * variance ** (power / 2)

    inputs = lpc.inputs.Gaussian(lpc.inputs.equicorrelated(6, 0.6))
    found = lpc.assess(pooled(0.3), inputs, 19, interneurons=[6], cost=cost)
    assert found.score == pytest.approx(closed(1.54), rel=1e-12)
    assert found.saved == pytest.approx(1 - closed(1.54) / closed(1))
    # It whitens its input if it divides the mean by sqrt(4 / 0.4).
    first = np.roll(pooled(7), 1, (0, 1))
    fitted = lpc.assess(abs(first), inputs, 19, signs=[-1] + [1] * 6, interneurons=0, cost=cost)
    assert fitted.score == pytest.approx(closed(1 + 6 * (7 * fitted.scale) ** 2), rel=1e-12)
    assert 7 * fitted.scale == pytest.approx(((10**0.5 - 1) / 6) ** 0.5, rel=0.04)
    assert fitted.p == 1


def test_interneurons_are_found_by_name_and_keep_their_places_in_the_nulls():
    cells = [*NAMES, "LN 1", "LN 2"]
    weights = random_weights(8, size=0.2)
    frame = pd.DataFrame(weights, cells, cells).sort_index().sort_index(axis=1)
    classes = dict(zip("abcdef", ["Pair", "w", "x", "y", "z", "pair "], strict=True))
    expected = sorted([score(weights), score(weights[np.ix_(*[[5, 1, 2, 3, 4, 0, 6, 7]] * 2)])])
    for wanted in (["LN 2", "LN 1"], frame.index[:2], "ln*", "all"):
        found = lpc.assess(frame, INPUTS, 30, interneurons=wanted, classes=classes)
        assert found.score == pytest.approx(score(weights), rel=1e-12)
        assert np.unique(found.null_scores.numpy().round(10)) == pytest.approx(expected)
    assert "baselines are those of the 6 units with inputs" in " ".join(found.notices)
    assert "'pair' (2), 'z' (1)" in " ".join(found.notices)
    # All the pairs of a unit and the interneuron are alike here, and so are those of two units.
    with pytest.warns(lpc.DataWarning, match="scores as the circuit does"):
        lpc.assess(pooled(0.3), INPUTS, 9, null="pairs", interneurons=[6])


@pytest.mark.filterwarnings("ignore:every null is unstable")
def test_the_baselines_beside_interneurons_are_for_the_units_with_inputs():
    inputs = lpc.inputs.Gaussian(COVARIANCE[:3, :3])
    found = lpc.assess(pooled(0.3)[3:, 3:], inputs, 9, interneurons=[3])
    none, whitened, _, free = found.baselines.values()
    assert none == pytest.approx(3 * GAUSS)
    assert whitened == pytest.approx(3 * GAUSS * np.linalg.det(COVARIANCE[:3, :3]) ** (1 / 6))
    assert whitened <= free < none
    assert found.toward_optimum == pytest.approx((none - found.score) / (none - free))


@pytest.mark.filterwarnings("ignore:every null is unstable")
@pytest.mark.parametrize("null", ["relabel", "pairs"])
@pytest.mark.parametrize("scale", [1, "fit"])
def test_p_is_uniform_with_interneurons_and_classes(null, scale):
    circuits = [pooled(0.3) + random_weights(7, seed, 0.1) for seed in range(60)]
    options = {"scale": scale, "interneurons": [6], "classes": [0, 0, 0, 1, 1, 1]}
    found = [lpc.assess(w, INPUTS, 7, seed, null, **options) for seed, w in enumerate(circuits)]
    assert_uniform(found)
    assert np.mean([each.saved > 0 for each in found]) > 0.9  # so the ties decide nothing


@pytest.mark.parametrize("kind", ["gaussian", "samples", "noisy", "teslas"])
def test_each_null_gets_the_best_of_all_the_scales_in_few_evaluations(kind, monkeypatch):
    rows = INPUTS.sample(200).numpy() ** 3 * (1e-13 if kind == "teslas" else 1)
    inputs = lpc.inputs.Samples(rows, noise=0.1 * (kind == "noisy"), drop_outliers=False)
    inputs = lpc.inputs.Gaussian(COVARIANCE) if kind == "gaussian" else inputs
    scorer = nulls.Scorer(inputs, "absolute")
    weights = -SIGNS * COUNTS
    scales = -0.99 / np.linalg.eigvals(weights).real.min() * nulls.RUNGS
    fit = scorer.of(torch.tensor(weights), None)
    calls = []
    energy = scorer.energy
    monkeypatch.setattr(scorer, "energy", lambda *given: calls.append(1) or energy(*given))
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(6)
        gains = [gain(scale * weights[np.ix_(order, order)]) for scale in (0, *scales)]
        gains = torch.tensor(np.array([each / np.linalg.det(each) ** (1 / 6) for each in gains]))
        exact = scorer.marginals.energy(gains, torch.zeros(len(gains), dtype=int))
        assert fit(order)[0] == pytest.approx(float(exact.min()), rel=1e-6, abs=0)
    assert len(calls) <= 5 * 14


def test_a_circuit_no_better_than_no_weights_never_suits_its_inputs():
    far = (np.median(COVARIANCE) > COVARIANCE) * (1 - COVARIANCE) ** 8
    found = lpc.assess(far, INPUTS, 199, signs=[1] * 6)
    assert (found.p, found.scale, found.saved) == (1, 0, 0)
    assert found.verdict.startswith("No scale helps")
    assert found.toward_optimum is None
    fixed = lpc.assess(-far, INPUTS, 199, scale=0.1)
    assert fixed.p < 0.05
    assert fixed.saved == pytest.approx(1 - score(-0.1 * far) / (6 * GAUSS))
    assert "no better than no weights" in fixed.verdict
    assert "suits" not in fixed.verdict


@pytest.mark.parametrize(
    ("options", "least", "cause"),
    [
        ({"draws": 9}, 0.1, "only 9 stable nulls"),
        ({"classes": [0, 0, 0, 1, 1, 2]}, 1 / 12, "only 12 arrangements"),
        ({"classes": [0, 1, 2, 3, 4, 0], "null": "pairs"}, 1 / 32, None),
        ({"draws": 19}, 0.05, None),
    ],
)
def test_the_least_possible_p_is_stated(options, least, cause):
    found = lpc.assess(
        COUNTS / 99 + random_weights(6, size=0.01), INPUTS, **{"draws": 499} | options
    )
    assert found.least_p == pytest.approx(least)
    if "classes" in options:
        assert len(np.unique(found.null_scores.numpy().round(11))) == round(1 / least)
    assert (f"{cause}, so the least possible p is {least:.3g}" in found.verdict) == bool(cause)
    assert ("cannot reach" in found.verdict) == bool(cause)


def test_counts_get_their_signs_by_name_and_their_best_scale():
    signs = dict(sorted(zip(NAMES, SIGNS, strict=True)))
    found = lpc.assess(EDGES, INPUTS, 99, signs=signs)
    weights = -SIGNS * COUNTS
    assert found.score == pytest.approx(score(found.scale * weights), rel=1e-12)
    best = min(
        score(scale * weights)
        for scale in np.linspace(0, -0.99 / np.linalg.eigvals(weights).real.min(), 300)
    )
    assert found.score == pytest.approx(best, rel=5e-4)
    fixed = lpc.assess(EDGES, INPUTS, 99, signs=signs, scale=found.scale)
    assert (found.null_scores <= fixed.null_scores * 1.001).all()
    assert found.null_scores.mean() < 0.99 * fixed.null_scores.mean()
    with pytest.raises(lpc.InputError, match="inputs have no names"):
        lpc.assess(EDGES, lpc.inputs.Gaussian(COVARIANCE), signs=signs)


def test_nulls_stay_within_classes():
    weights = random_weights(6, size=0.2)
    classes = dict(zip("abcdef", ["pair", "w", "x", "y", "z", "pair"], strict=True))
    swapped = np.ix_(*[[5, 1, 2, 3, 4, 0]] * 2)
    found = lpc.assess(weights, INPUTS, 30, classes=classes)
    expected = sorted([score(weights), score(weights[swapped])])
    assert np.unique(found.null_scores.numpy().round(10)) == pytest.approx(expected)

    groups = np.array([1, 0, 1, 0, 0, 1])
    matrix = lpc.LateralNetwork(6, weights).weights.detach()
    moved = nulls.with_pairs_moved(matrix, groups, np.random.default_rng(0)).numpy()

    def pairs(w):
        return sorted((groups[i], groups[j], w[i, j], w[j, i]) for i, j in np.ndindex(6, 6))

    assert pairs(moved) == pairs(weights)
    assert (moved != weights).sum() > 15


def test_the_optima_are_solved_only_when_read_and_beat_the_circuit(monkeypatch):
    ring = random_weights(6, size=0.3) * np.asarray(lpc.masks.ring(6, 2))
    with monkeypatch.context() as patch:
        patch.setattr("lpctorch.studies.baselines.solve", None)
        found = lpc.assess(ring, INPUTS, 9)
    _, whitened, own, free = found.baselines.values()
    assert whitened <= free < own < found.score


@pytest.mark.parametrize(
    ("weights", "options", "message"),
    [
        (-COUNTS, {}, "unstable at the scale 1"),
        (0 * COUNTS, {}, "no connections"),
        (-COUNTS, {"signs": SIGNS}, "not negative"),
        (COUNTS, {"signs": [0, 1, 1, 1, 1, 1]}, "from 'f' have no sign. Give 1 or -1"),
        (EDGES, {"interneurons": ["a"]}, "'a' has an input"),
        (EDGES, {"interneurons": "LN*"}, r"matches the interneuron 'LN\*'"),
        (np.ones((8, 8)), {"interneurons": [0]}, "7 cells beside its interneurons"),
        (COUNTS, {"signs": SIGNS[:5]}, "signs has shape"),
        (COUNTS / 99, {"classes": COUNTS}, "classes has shape"),
        (COUNTS / 99, {"scale": 0}, "positive number"),
        (COUNTS / 99, {"draws": 0}, "draws is 0"),
        (COUNTS / 99, {"draws": 10**9}, "past the limit of 1000000"),
        (COUNTS / 99, {"null": "weights"}, "relabel or pairs"),
    ],
)
def test_bad_requests_are_refused(weights, options, message):
    with pytest.raises(lpc.InputError, match=message):
        lpc.assess(weights, INPUTS, **options)


def test_doubtful_requests_are_warned_of():
    with pytest.warns(lpc.DataWarning, match="scores as the circuit does"):
        assert lpc.assess(random_weights(6), gaussian(6), 20).p == 1
    with pytest.warns(lpc.DataWarning, match="they all inhibit"):
        lpc.assess(COUNTS, INPUTS, 9, scale=0.01)
    with pytest.warns(lpc.DataWarning, match="self-connections"):
        found = lpc.assess(COUNTS / 99 + np.eye(6), INPUTS, 9)
    assert found.score == pytest.approx(score(COUNTS / 99))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_classes_are_read_as_a_spreadsheet_writes_them(tmp_path, encoding, delimiter):
    classes = pd.Series(["L2, deep", "é", "è", 'a "b"; c'], ["unit 1", "2", "x,y", "z"])
    classes.to_csv(path := tmp_path / "types.csv", sep=delimiter, encoding=encoding, header=False)
    found = read_classes(path)
    assert (found.columns, found.values) == (list(classes.index), list(classes))
    path.write_text("a,PV\nb,PV,deep\n")
    with pytest.raises(lpc.InputError, match=r"types\.csv: the classes could be in 'column 2'"):
        read_classes(path)


def test_the_command_reads_files_and_writes_its_answer(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    rows = pd.DataFrame(INPUTS.sample(500).numpy(), columns=NAMES)
    rows.to_csv("x.csv", index=False)
    EDGES.to_csv("edges.csv", index=False)
    pd.Series(SIGNS, NAMES, name="sign").sort_index().to_csv("signs.csv", index_label="unit")
    Path("types.csv").write_text("unit,type\na,PV\nb,PV,\n,\nc,PV\nd,pyramidal\ne,PV\nf,PV\n")
    line = "assess edges.csv --data x.csv --signs signs.csv --classes types.csv --draws 99"
    assert main([*line.split(), "--optima=false", "--out=a"]) == 0
    expected = lpc.assess(COUNTS, lpc.inputs.Samples(rows), 99, signs=SIGNS, classes=-SIGNS)
    assert f"suits these inputs better than chance: p = {expected.p:.3g}" in capfd.readouterr().out
    assert json.loads(Path("a/assessment.json").read_text())["p"] == expected.p
    assert pd.read_csv("a/assessment.csv").score[0] == pytest.approx(expected.score)
    assert pd.read_csv("a/nulls.csv").score.tolist() == pytest.approx(expected.null_scores.tolist())
    assert Path("a/assessment.png").stat().st_size > 0
    assert main([*line.split(), "--scale=1"]) == 2
    assert "unstable" in capfd.readouterr().err
    assert main(["assess", "edges.csv"]) == 2
    assert "--data" in capfd.readouterr().err


def test_a_result_and_its_layer_are_assessed_by_their_weights():
    result = lpc.solve(lpc.Problem(INPUTS, -1, -0.9), trials=1)
    for circuit in (result, result.network()):
        found = lpc.assess(circuit, INPUTS, 19, scale=1)
        assert found.score == pytest.approx(score(result.weights.numpy()))
        assert found.p == 1 / 20
