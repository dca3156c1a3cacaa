"""A free entropy, ties and information, against closed forms."""

import numpy as np
import pytest
from oracle import (
    GAUSS,
    assert_feasible,
    bits,
    decaying,
    evaluations,
    feature,
    gain,
    gaussian,
    lattice,
    ring_covariance,
    spread_within,
)
from scipy.optimize import brentq, minimize

import lpctorch as lpc

RING = ring_covariance(12)
AROUND = lpc.ties.by_distance(range(12), period=12)
CIRCULANT = lpc.ties.by_offset(range(12), period=12)


def on_ring(r_min=-0.9, entropy=None, **more):
    return lpc.Problem(lpc.inputs.Gaussian(RING), entropy, r_min, **more)


def most_bits(covariance, input_noise, output_noise):
    """Power is poured into each principal component until all gain equally from more."""
    signal = np.linalg.eigvalsh(covariance)
    ratio = signal / input_noise**2

    def powers(level):  # in units of the output noise
        gains = (ratio * np.sqrt(1 + 4 * level / ratio) - ratio - 2) / (2 * (1 + ratio))
        return gains.clip(0) * (1 + ratio)

    power = powers(brentq(lambda x: powers(x).mean() - output_noise**-2, 1e-9, 1e15))
    return np.log2((1 + power) / (1 + power / (1 + ratio))).sum() / 2


@pytest.mark.parametrize("r_min", [-0.8, -0.1])
@pytest.mark.parametrize(("cost", "least"), [("absolute", GAUSS), ("squared", 1)])
def test_a_free_entropy_reaches_the_bound(r_min, cost, least):
    covariance = ring_covariance(6, 0.5)
    result = lpc.solve(lpc.Problem(lpc.inputs.Gaussian(covariance), None, r_min, cost=cost))
    volume = np.linalg.det(covariance) ** (1 / (12 if cost == "absolute" else 6))
    assert result.objective == pytest.approx(6 * least * volume, rel=1e-6)
    assert -1e-12 < result.gap < 1e-6
    assert result.entropy >= -6
    if r_min == -0.8:
        assert (np.abs(gain(result.weights)).argmax(1) == np.arange(6)).all()


def test_a_free_entropy_stops_at_minus_n():
    problem = lpc.Problem(gaussian(4), None, objective=lambda _, activity: activity.sum())
    assert -4 <= lpc.solve(problem, trials=1).entropy < -3.999


def test_the_appendix_holds_under_a_circulant_tie():
    """The paper finds E = 2 for five equicorrelated inputs, down to a response time of 2.2426."""
    entropy = 5 * np.log(2 / (5 * GAUSS)) - np.log(2.6 * 0.6**4) / 2
    tie = lpc.ties.by_offset(range(5), period=5)
    slow, fast = (
        lpc.solve(lpc.Problem(gaussian(5), entropy, 1 / time - 1, tie=tie)) for time in (2.25, 2.23)
    )
    assert slow.energy == pytest.approx(2, rel=1e-7)
    assert 2 + 1e-6 < fast.energy < 2.001


@pytest.mark.parametrize("shape", [(8,), (5, 5)], ids=str)
def test_a_convolution_that_only_inhibits_can_lower_the_entropy(shape):
    """Only one-way cycles do. Its eigenvalues are the Fourier transform of one row."""
    points = np.indices(shape).reshape(len(shape), -1).T
    apart = abs(points - points[:, None])
    covariance = 0.6 ** np.linalg.norm(np.minimum(apart, shape[0] - apart), axis=2)
    tie, units = lpc.ties.by_offset(points, period=shape[0]), len(points)
    problem = lpc.Problem(lpc.inputs.Gaussian(covariance), -2, -0.9, tie=tie, signs=[-1] * units)
    result = lpc.solve(problem, trials=2)
    assert_feasible(result.weights, problem)

    def modes(row):
        return np.fft.fftn(row.reshape(shape)).ravel()

    def energy(values):
        gains = abs(modes(np.r_[1, values])) ** -2
        return units * GAUSS * np.mean(modes(covariance[0]).real * gains) ** 0.5

    limits = [
        {"type": "eq", "fun": lambda values: np.log(abs(modes(np.r_[1, values]))).sum() - 2},
        {"type": "ineq", "fun": lambda values: modes(np.r_[0.9, values]).real},
    ]
    starts = np.random.default_rng(0).random((3, units - 1)) ** 8
    found = [minimize(energy, x, bounds=[(0, 9)] * len(x), constraints=limits) for x in starts]
    assert result.energy < 1.001 * min(each.fun for each in found if each.success)


def test_a_symmetric_tie_whitens():
    result = lpc.solve(on_ring(cost="squared", tie=lpc.ties.symmetric(12)))
    outputs = gain(result.weights) @ RING @ gain(result.weights).T
    np.testing.assert_allclose(outputs / outputs[0, 0], np.eye(12), atol=2e-3)
    assert result.weights.equal(result.weights.T)
    assert evaluations(result) < 100


@pytest.mark.parametrize("noise", [0.03, 0.3, 1])
def test_infomax_meets_the_closed_form(noise):
    result = lpc.solve(on_ring(tie=AROUND, objective=lpc.Infomax(noise, 0.3)))
    assert -result.objective == pytest.approx(most_bits(RING, noise, 0.3), rel=1e-5)
    assert -result.objective == pytest.approx(bits(result.weights, RING, noise), rel=1e-10)
    assert (gain(result.weights)[0, 1] < 0) == (noise < 1)  # a surround, or pooling
    assert result.bound is None


@pytest.mark.parametrize("tie", [AROUND, CIRCULANT])
def test_a_fast_ring_has_the_bits_of_a_search_among_its_modes(tie):
    """Its eigenvalues are linear in its weights, so the speed limit is easy to hold there."""
    labels = np.asarray(tie)

    def weights(values):
        return values[labels] * (1 - np.eye(12))

    speed = {"type": "ineq", "fun": lambda values: np.fft.fft(weights(values)[0]).real + 0.1}
    starts = 0.1 * np.random.default_rng(0).normal(size=(4, labels.max() + 1))
    plain = min(
        minimize(lambda v: -bits(weights(v), RING), x, constraints=speed).fun for x in starts
    )
    result = lpc.solve(on_ring(-0.1, tie=tie, objective=lpc.Infomax()), trials=4)
    assert result.objective == pytest.approx(plain, rel=1e-5)
    assert -result.objective < most_bits(RING, 0.1, 0.3) - 0.1


def test_the_price_of_speed_is_the_slope_of_the_bits():
    results = [
        lpc.solve(on_ring(r_min, tie=AROUND, objective=lpc.Infomax()))
        for r_min in (-0.21, -0.2, -0.19)
    ]
    slope = (results[2].objective - results[0].objective) / 0.02
    assert results[1].prices == {"r_min": pytest.approx(slope, rel=0.05)}


def test_factors_of_types_match_a_plain_search():
    random = np.random.default_rng(1)
    counts = random.poisson(1.5, (9, 9)) * (1 - np.eye(9))
    kinds = np.arange(9) % 2
    inputs = decaying(lattice(3))
    result = lpc.solve(
        lpc.Problem(inputs, None, -0.95, cost="squared", tie=lpc.ties.by_type(kinds, counts))
    )

    def score(factors):
        rows = gain(counts * factors.reshape(2, 2)[np.ix_(kinds, kinds)])
        return np.trace(rows @ inputs.covariance.numpy() @ rows.T) / np.square(
            np.linalg.det(rows)
        ) ** (1 / 9)

    assert result.objective == pytest.approx(minimize(score, np.full(4, 0.01)).fun, rel=1e-6)
    assert not result.weights[counts == 0].any()


def rows(units):
    return np.random.default_rng(0).laplace(size=(600, units)) @ ring_covariance(units, 0.4)


@pytest.mark.parametrize(
    ("inputs", "entropy", "more"),
    [
        (gaussian(8), -3, {"mask": lpc.masks.ring(8, degree=4)}),
        (gaussian(8), 0.3, {"signs": [-1] * 8, "r_min": -0.5}),
        (gaussian(8), None, {"signs": [-1] * 8, "transient_time": 1.1, "r_min": -0.5}),
        (gaussian(8), None, {"at_most": {"weight": (lambda w, _: w.abs(), 0.05)}}),
        (gaussian(8), None, {"objective": lambda w, a: a.sum() + w.square().sum()}),
        (gaussian(8), -2, {"objective": lpc.Infomax()}),
        (feature(8), -4, {}),
        (lpc.inputs.Samples(rows(8)), None, {}),
    ],
)
def test_a_tie_holds_with_every_other_limit(inputs, entropy, more):
    tie = lpc.ties.by_offset(range(8), period=8)
    problem = lpc.Problem(inputs, entropy, tie=tie, **more)
    result = lpc.solve(problem, trials=1)
    assert result.status == "converged"
    assert_feasible(result.weights, problem)
    assert spread_within(result.weights, tie, np.asarray(problem.mask)) == 0
    assert all((result.values[f.name] <= f.bound).all() for f in problem.functions if f.bound)


def test_a_large_sheet_starts_from_a_patch_of_itself():
    points = lattice(20)
    problem = lpc.Problem(
        decaying(points),
        None,
        -0.9,
        lpc.masks.nearby(points, radius=2),
        tie=lpc.ties.by_distance(points),
        objective=lpc.Infomax(),
    )
    informed, random = (lpc.solve(problem, trials=1, start=each) for each in ("informed", "random"))
    assert informed.objective == pytest.approx(random.objective, rel=1e-6)
    assert evaluations(informed) < min(12, evaluations(random))


def test_all_three_are_stored_as_data(tmp_path):
    tie = lpc.ties.by_type(np.arange(12) % 2, RING)
    result = lpc.solve(on_ring(tie=tie, objective=lpc.Infomax(np.linspace(0, 1, 12))), trials=1)
    result.save(tmp_path / "a.pt")
    loaded = lpc.load(tmp_path / "a.pt")
    assert loaded.problem.fingerprint() == result.problem.fingerprint()
    assert loaded.problem.fingerprint() != on_ring(tie=tie, objective=lpc.Infomax()).fingerprint()
    assert loaded.objective == result.objective
    assert lpc.solve(loaded.problem, start=loaded, trials=1).objective <= result.objective


@pytest.mark.parametrize(
    ("more", "name"),
    [
        ({"entropy": None}, "a free entropy"),
        ({"tie": CIRCULANT}, "the tie"),
        ({"objective": lpc.Infomax()}, "Infomax"),
    ],
)
def test_the_annealer_refuses_each_by_name(more, name):
    with pytest.raises(lpc.InputError, match=f"cannot honour {name}"):
        lpc.anneal(on_ring(**{"entropy": -1} | more))


def test_the_summary_sets_the_bits_beside_other_filters():
    summary = lpc.solve(on_ring(-0.1, tie=AROUND, objective=lpc.Infomax(0.2, 0.3))).summary()
    values, axes = np.linalg.eigh(RING)
    whitening = axes * np.sqrt(values) @ axes.T - np.eye(12)
    assert summary["bits_with_no_weights"] == pytest.approx(bits(0 * RING, RING, 0.2))
    assert summary["bits_of_whitening"] == pytest.approx(bits(whitening, RING, 0.2))
    assert summary["bits_of_best_filter"] == pytest.approx(most_bits(RING, 0.2, 0.3))
    assert summary["bits_with_no_weights"] < summary["bits"] < summary["bits_of_best_filter"]


def test_the_best_filter_is_that_of_a_plain_search_under_uneven_noise():
    covariance, noise = ring_covariance(3), np.array([0, 0.5, 3])
    problem = lpc.Problem(lpc.inputs.Gaussian(covariance), None, objective=lpc.Infomax(noise, 0.5))
    eye = np.eye(3)  # the search is among filters, since the best is singular
    plain = minimize(
        lambda m: -bits(np.linalg.inv(m.reshape(3, 3)) - eye, covariance, noise, 0.5), eye.ravel()
    )
    best = lpc.solve(problem, trials=1).summary()["bits_of_best_filter"]
    assert best == pytest.approx(-plain.fun, rel=1e-4)


def test_the_summary_sets_the_score_beside_other_filters():
    summary = lpc.solve(on_ring(-0.1, tie=AROUND, cost="squared")).summary()
    assert summary["score_with_no_weights"] == pytest.approx(12)
    assert summary["score_of_whitening"] == pytest.approx(12 * np.linalg.det(RING) ** (1 / 12))
    assert summary["score"] == pytest.approx(summary["score_of_whitening"] * (1 + summary["gap"]))
    assert summary["prices"]["r_min"] > 0


@pytest.mark.parametrize("tie", [AROUND, lpc.ties.symmetric(12)], ids=["ring", "symmetric"])
def test_the_rough_metric_of_a_large_tie_whitens_too(tie, monkeypatch):
    monkeypatch.setattr("lpctorch.solver.descent.tied.MOST_WORK", 0)
    monkeypatch.delattr("lpctorch.solver.descent.tied.ValueMetric")
    result = lpc.solve(problem := on_ring(tie=tie), trials=1)
    assert_feasible(result.weights, problem)
    assert result.objective == pytest.approx(12 * GAUSS * np.linalg.det(RING) ** (1 / 24), rel=1e-6)
    assert evaluations(result) <= 150
