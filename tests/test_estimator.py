from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracle import bits
from scipy.stats import laplace, norm
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import lpctorch as lpc
from lpctorch.estimator import LateralCoder

RANDOM = np.random.default_rng(0)
X = RANDOM.laplace(size=(200, 4)) @ (np.eye(4) + 0.4 * RANDOM.standard_normal((4, 4))) + 7
FRAME = pd.DataFrame(X * [1, 10, 100, 1], columns=list("ABCD"))


# Loose limits keep the many fits short.
@pytest.mark.filterwarnings("ignore::lpctorch.TransientWarning")
@parametrize_with_checks([LateralCoder(r_min=-0.9, transient_time=None, trials=1)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_takes_the_squared_cost_and_drops_outliers():
    coder = LateralCoder(-1, r_min=-0.9, cost="squared", drop_outliers=True, trials=1)
    with pytest.warns(lpc.DataWarning, match="201"):
        outputs = coder.fit(np.vstack([X, [-9999] * 4])).transform(X)
    assert coder.result_.energy == pytest.approx(np.square(outputs).sum(1).mean())
    density = norm.logpdf(outputs, scale=outputs.std()).sum(1).mean()
    assert coder.score(X) == pytest.approx(density - 1)


@pytest.mark.parametrize(
    ("options", "entropy"),
    [
        ({"entropy": "free"}, None),
        ({"tie": lpc.ties.symmetric(4)}, None),
        ({"objective": lpc.Infomax()}, None),
        ({"entropy": -1, "tie": np.arange(16).reshape(4, 4) % 9}, -1),
        ({"objective": lambda _, activity: activity.square().sum()}, -4),
    ],
)
def test_a_clone_solves_the_problem_of_its_entropy_tie_and_objective(options, entropy):
    coder = clone(LateralCoder(**options, trials=1, random_state=0)).fit(X)
    problem = lpc.Problem(lpc.inputs.Samples(X), **options | {"entropy": entropy})
    assert coder.result_.problem.fingerprint() == problem.fingerprint()


def test_the_score_at_a_free_entropy_is_what_the_search_minimised():
    """The log-likelihood under Laplace outputs is -N (1 + ln(2 score / N))."""
    coder = LateralCoder("free", trials=1, random_state=0).fit(X)
    assert coder.score(X) == pytest.approx(-4 * (1 + np.log(coder.result_.objective / 2)))


@pytest.mark.filterwarnings("ignore::lpctorch.DataWarning")
def test_the_score_of_infomax_is_the_bits_of_the_given_rows():
    noise = {"D": 0.4, "C": 0.3, "B": 0.2, "A": 0.1}
    coder = LateralCoder(objective=lpc.Infomax(noise), standardize=True, trials=1, random_state=0)
    fitted = FRAME[:150]
    assert coder.fit(fitted).score(fitted) == pytest.approx(-coder.result_.objective)
    for rows in (FRAME[150:], FRAME[-2:]):
        scaled = ((rows - fitted.mean()) / fitted.std(ddof=0)).to_numpy()
        expected = bits(coder.weights_, scaled.T @ scaled / len(rows), [0.1, 0.2, 0.3, 0.4])
        assert coder.score(rows) == pytest.approx(expected)


def test_an_entropy_that_is_another_word_is_refused():
    with pytest.raises(lpc.InputError, match='a number, or "free"'):
        LateralCoder("auto").fit(X)


def test_it_is_solve_with_a_transient_limit():
    coder = LateralCoder(standardize=True, trials=1, random_state=3).set_output(transform="pandas")
    outputs = coder.fit_transform(FRAME)
    problem = lpc.Problem(lpc.inputs.Samples(FRAME, standardize=True), -4, transient_time=2)
    result = lpc.solve(problem, 3, trials=1)
    assert outputs.to_numpy() == pytest.approx(result.transform(FRAME).numpy())
    assert list(outputs.columns) == list("ABCD")
    assert coder.mixing_ @ coder.components_ == pytest.approx(np.eye(4), abs=1e-9)
    assert coder.inverse_transform(outputs.iloc[:, ::-1]) == pytest.approx(FRAME.to_numpy())
    density = laplace.logpdf(outputs, scale=result.energy / 4).sum(1).mean()
    assert coder.score(FRAME) == pytest.approx(density - 4 - np.log(FRAME.std(ddof=0)).sum())
    with pytest.raises(ValueError, match="same order"):
        coder.transform(FRAME.iloc[:, ::-1])


@pytest.mark.parametrize("data", [X[:, :3], pd.DataFrame(X[:, :3], columns=["a ", " b", "c"])])
def test_pandas_output_is_inverted_whatever_the_units_are_called(data):
    coder = LateralCoder(mask=nx.complete_graph("cab"), trials=1, random_state=0)
    unnamed = pytest.warns(lpc.DataWarning, match="set_output")
    with unnamed if isinstance(data, np.ndarray) else nullcontext():
        outputs = coder.set_output(transform="pandas").fit_transform(data)
    for given in (outputs, outputs.iloc[:, ::-1], outputs.to_numpy()):
        assert coder.inverse_transform(given) == pytest.approx(X[:, :3])


def test_a_grid_search_over_a_pipeline_prefers_the_freer_wiring():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    pipeline = make_pipeline(StandardScaler(), LateralCoder(trials=1))
    grid = {"lateralcoder__mask": [lpc.masks.blocks(4), None]}
    shared = X[:, :1] + 0.2 * X
    assert GridSearchCV(pipeline, grid, cv=2, refit=False).fit(shared).best_index_ == 1
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
