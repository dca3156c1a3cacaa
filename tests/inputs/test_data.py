import numpy as np
import pytest
from oracle import assert_feasible, evaluations, feature, gain

import lpctorch as lpc
from lpctorch.results.view import NetworkView

Samples = lpc.inputs.Samples
RANDOM = np.random.default_rng(0)
ROWS = RANDOM.laplace(size=(400, 4)) @ (np.eye(4) + 0.4 * RANDOM.standard_normal((4, 4))) + 7


def fit(rows, **options):
    return lpc.solve(lpc.Problem(Samples(rows, **options), -rows.shape[1], -0.9), trials=1)


@pytest.fixture(scope="module")
def fitted():
    return fit(ROWS)


@pytest.mark.slow
def test_a_planted_feature_is_recovered_from_samples_alone():
    planted = feature(6, seed=2)
    best = lpc.solve(lpc.Problem(planted, -6)).energy
    excess = []
    for count in (500, 20_000):
        result = lpc.solve(lpc.Problem(Samples(planted.sample(count)), -6), trials=6)
        exact = lpc.measure(result.weights, planted)
        excess.append(exact.energy / best - 1)
    assert exact.sensitivity > 0.99
    assert 0 < excess[1] < 2e-3 < excess[0]
    assert result.energy == pytest.approx(best, rel=0.01)


def test_one_informed_trial_finds_the_network_that_mixed_the_sources():
    random = np.random.default_rng(0)
    noise, sources = random.standard_normal((20, 20)), random.laplace(size=(10_000, 20))
    planted = 0.5 * (noise - noise.T)
    inputs = Samples(sources @ (np.eye(20) + planted).T)
    known = lpc.measure(planted, inputs)
    result = lpc.solve(lpc.Problem(inputs, known.entropy), trials=1)
    assert result.energy < known.energy
    assert np.abs(gain(result.weights) @ (np.eye(20) + planted) - np.eye(20)).max() < 0.1
    assert evaluations(result) < 250


@pytest.mark.parametrize("factor", [1e-13, 1e6])
def test_the_units_of_the_data_only_scale_the_energy(fitted, factor):
    assert fit(ROWS * factor).energy / factor == pytest.approx(fitted.energy, rel=1e-5)


def test_columns_in_mixed_units_converge_in_few_evaluations():
    problem = lpc.Problem(Samples(ROWS * [1e-2, 1, 30, 3]), -4, transient_time=None)
    first, second = (lpc.solve(problem, seed) for seed in (0, 1))
    assert_feasible(first.weights, problem)
    assert first.energy == pytest.approx(second.energy, rel=1e-3)
    assert evaluations(first) <= 400 * len(first.trials)


def test_transform_works_in_the_original_units(tmp_path):
    fit(ROWS * [1, 10, 100, 1000], standardize=True).save(tmp_path / "r.ckpt")
    result, new = lpc.load(tmp_path / "r.ckpt"), ROWS[:5] * 3
    centred = (new - ROWS.mean(0) * [1, 10, 100, 1000]) / (ROWS.std(0) * [1, 10, 100, 1000])
    assert result.transform(new).numpy() == pytest.approx(centred @ gain(result.weights).T)
    assert result.inverse_transform(result.transform(new)).numpy() == pytest.approx(new)
    with pytest.raises(lpc.InputError, match="4 units"):
        result.transform(new.T)


def test_the_summary_shows_the_saving_and_the_held_out_energy(fitted):
    with pytest.warns(lpc.DataWarning, match=r"held-out energy is \d\.\d times the fitted"):
        scored = fitted.with_held_out(2 * ROWS[:50])
    assert "a poor fit" in dict(NetworkView.of(scored).lines())["held-out over fitted"]
    summary = scored.summary()
    centred = 2 * ROWS[:50] - ROWS.mean(0)
    assert summary["held_out_energy"] == pytest.approx(
        np.abs(centred @ gain(fitted.weights).T).sum() / 50
    )
    assert summary["uniform_gain_energy"] == pytest.approx(
        np.abs(ROWS - ROWS.mean(0)).sum() / 400 / np.e
    )
    assert summary["energy"] < summary["uniform_gain_energy"]


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
def test_arrays_of_any_type_are_read_and_left_alone(dtype):
    rows = np.asfortranarray((100 * ROWS).astype(dtype))
    rows.flags.writeable = False
    assert Samples(rows).samples.numpy() == pytest.approx(rows - rows.mean(0, dtype=float))
    assert Samples(rows, center=False).samples.numpy().tolist() == rows.tolist()


def test_a_constant_column_is_named_and_the_noise_floor_works():
    rows = np.column_stack([ROWS[:, :3], np.full(400, 0.1)])
    with pytest.raises(lpc.InputError, match="constant in column 'ref'"):
        Samples(rows, names=["a", "b", "c", "ref"])
    assert fit(rows, noise=0.01, standardize=True).status is lpc.Status.CONVERGED


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_average_reference_is_named_and_both_remedies_work(dtype):
    offset = ROWS - ROWS.mean(1, keepdims=True) + [100, -100, 50, -50]
    rows = (1e-6 * offset).astype(dtype).astype(float)
    with pytest.raises(lpc.InputError, match=r"rank 3 for 4 columns.*Leave out column 4 "):
        Samples(rows)
    assert fit(rows[:, :3]).status is fit(rows, noise=0.01).status is lpc.Status.CONVERGED


def test_strong_correlation_is_not_mistaken_for_rank_deficiency():
    assert Samples((ROWS[:, :1] + 1e-4 * ROWS).astype(np.float32)).units == 4


def test_missing_values_and_the_wrong_orientation_are_explained():
    rows = ROWS.copy()
    rows[17, 2] = np.nan
    with pytest.raises(lpc.InputError, match=r"\[17, 2\]"):
        Samples(rows)
    with pytest.raises(lpc.InputError, match=r"x\.T"):
        Samples(ROWS.T)


@pytest.mark.slow
def test_the_informed_start_unmixes_sources_in_few_evaluations():
    random = np.random.default_rng(3)
    mixing = random.standard_normal((16, 16))
    problem = lpc.Problem(
        Samples(random.laplace(size=(3000, 16)) @ mixing.T), -16, transient_time=None
    )
    informed, blind = (lpc.solve(problem, trials=2, start=s) for s in ("informed", "random"))
    assert_feasible(informed.weights, problem)
    assert informed.energy < blind.energy
    assert evaluations(informed) <= 2 * 800
    found = np.abs(gain(informed.weights) @ mixing)
    assert np.median(found.max(1) / np.linalg.norm(found, axis=1)) > 0.95
