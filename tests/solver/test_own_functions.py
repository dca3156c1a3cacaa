"""A user's own objective and limits, and the prices of limits."""

import io
import json
import math
from functools import partial
from itertools import product, repeat

import numpy as np
import pytest
import torch
from oracle import GAUSS, assert_feasible, decaying, evaluations, gain, gaussian, transient_time
from scipy.optimize import minimize_scalar
from torch.nn.functional import l1_loss

import lpctorch as lpc
from lpctorch.cli import main
from lpctorch.numerics.kinks import Rounded
from lpctorch.solver.prices import _extrapolated
from lpctorch.solver.search import Solver
from lpctorch.training import AnnealingModule, MinibatchModule

CHAIN = decaying(np.arange(4)[:, None])
PAIR = lpc.inputs.Gaussian(np.eye(2))
PRODUCT = math.e**2 - 1  # of the two weights' sizes, for a pair at S = -2


def decay(weights, activity):
    return activity.sum() + 0.02 * weights.square().sum()


def solved(inputs=CHAIN, entropy=-4, trials=1, **options):
    result = lpc.solve(lpc.Problem(inputs, entropy, **options), trials=trials)
    assert_feasible(result.weights, result.problem)
    return result


def pair_energy(a):
    """Of the pair whose weights have the sizes a and PRODUCT / a."""
    return GAUSS * (math.hypot(1, a) + math.hypot(1, PRODUCT / a)) / math.e**2


@pytest.fixture(scope="module")
def capped():
    return solved(PAIR, -2, at_most={"cap": (lambda W, activity: W[0].abs(), 2)})


def test_activity_is_each_units_mean_size_and_has_its_gradient():
    weights = torch.tensor(0.3 * np.random.default_rng(0).standard_normal((4, 4)))
    variances = np.diag(gain(weights) @ CHAIN.covariance.numpy() @ gain(weights).T)
    assert lpc.activity(weights, CHAIN).numpy() == pytest.approx(GAUSS * variances**0.5)
    assert torch.autograd.gradcheck(lambda w: lpc.activity(w, CHAIN), weights.requires_grad_())


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e4, -1e6)])
def test_an_objective_has_its_minimum_whatever_its_scale_and_offset(scale, offset):
    least = minimize_scalar(lambda a: pair_energy(a) + 0.05 * a * a, bounds=(0.1, 9)).fun
    result = solved(PAIR, -2, objective=lambda W, a: scale * (a.sum() + W[0, 1] ** 2 / 20) + offset)
    assert (result.objective - offset) / scale == pytest.approx(least, rel=1e-6)
    assert result.energy == pytest.approx(pair_energy(abs(float(result.weights[0, 1]))))
    assert (result.bound, result.gap) == (None, None)


def test_an_objective_that_flattens_on_the_way_is_still_resolved():
    steep = solved(objective=lambda W, activity: activity.sum() ** 60)
    plain = lpc.solve(lpc.Problem(CHAIN, -4), start=steep.weights)
    assert steep.energy == pytest.approx(plain.energy, rel=1e-5)


@pytest.mark.slow
def test_a_maximum_is_minimised_to_where_its_terms_are_equal():
    costs = torch.tensor([1, 1.1, 1.2, 1.3], dtype=torch.float64)
    result = solved(objective=lambda W, activity: (costs * activity).max())
    each = costs * lpc.activity(result.weights, CHAIN)
    assert each.min() > 0.9999 * each.max()
    assert evaluations(result) < 300


@pytest.mark.parametrize(
    "kinked",
    [abs, torch.relu, lambda x: x.max(1)[0], lambda x: -x.amin(), lambda x: x.clamp(min=0.2),
     lambda x: x.norm(p=1), lambda x: torch.maximum(x, x.T)],
)  # fmt: skip
def test_a_rounded_kink_lies_just_above_the_sharp_one(kinked):
    x = torch.tensor(np.random.default_rng(0).standard_normal((3, 3)), requires_grad=True)
    with Rounded(0.2, repeat(float(x.detach().square().mean().sqrt()))):
        rounded = kinked(x)
    assert rounded.shape == kinked(x).shape
    assert ((rounded > kinked(x)) & (rounded < kinked(x) + 0.5)).all()


VECTOR_NORMS = [
    torch.norm,
    torch.linalg.vector_norm,
    lambda x, p: x.norm(p=p, dim=1, keepdim=True),
    lambda x, p: torch.linalg.norm(torch.linalg.eigvals(x), ord=p),
]
MATRIX_NORMS = [torch.linalg.matrix_norm, torch.linalg.norm, partial(torch.linalg.norm, dim=(1, 0))]
ORDERS = [1, -1, 2, -2, math.inf, -math.inf]


@pytest.mark.parametrize(
    ("norm", "order"),
    [
        *product(VECTOR_NORMS, ORDERS),
        *product([torch.norm, *MATRIX_NORMS], [*ORDERS, "fro", "nuc"]),
    ],
)
def test_a_norm_keeps_its_meaning_when_it_is_written_out(norm, order):
    x = torch.tensor(np.random.default_rng(0).standard_normal((3, 3)), requires_grad=True)
    with Rounded(1e-6, repeat(1.0)):
        rounded = norm(x, order)
    assert rounded.shape == norm(x, order).shape
    assert rounded.allclose(norm(x, order))


@pytest.mark.parametrize(
    "kinked",
    [lambda x: x.clamp_min(0), lambda x: x.clamp_max(0), lambda x: x.sum().abs(), torch.norm,
     lambda x: l1_loss(x, 0 * x), lambda x: (x + torch.eye(2)).norm(math.inf),
     lambda x: torch.linalg.matrix_norm(x + torch.eye(2), 2),
     lambda x: torch.linalg.norm(x + torch.eye(2), 1)],
)  # fmt: skip
def test_the_gradient_does_not_jump_at_a_rounded_kink(kinked):
    def jump(width):
        gradients = []
        for side in (1e-7, -1e-7):
            x = torch.tensor([[side, 0], [0, 0]], dtype=torch.float64, requires_grad=True)
            with Rounded(width, repeat(1.0)):
                gradients += torch.autograd.grad(kinked(x).sum(), x)
        return float(torch.dist(*gradients))

    assert jump(0.1) < 1e-3 * jump(0)


def test_a_limit_is_held_and_priced_as_the_closed_form_says(capped):
    assert 1.999 < capped.weights[0].abs().max() <= 2
    assert capped.objective == capped.energy == pytest.approx(pair_energy(2), rel=1e-4)
    slope = (pair_energy(2.001) - pair_energy(1.999)) / 0.002
    assert capped.prices["cap"] == pytest.approx(slope, rel=0.02)
    assert capped.prices["r_min"] == 0


@pytest.mark.parametrize(
    ("pulls", "price"),
    [
        ([-1, -1, -1, 0], -1),
        ([-0.3, -0.8, -1.3, 0], math.nan),
        ([-1, -0.2, 0, 0], 0),
        ([1, 0.1, 0.01, 0.001], 0),
        ([-1, -1, -2, -2], math.nan),  # a trial that rested, and then moved on
        ([math.nan, -5, -1, -1], -1),
        ([1, 1, 0.1, 0.01], math.nan),  # a trial that stopped moving while the limit bound
    ],
)
def test_a_limit_is_slack_only_if_two_stages_say_so(pulls, price):
    course = torch.tensor([[1e-2, 1e-3, 1e-4, 1e-5], pulls]).double()
    found = _extrapolated(course[0], course[1, :, None])
    assert float(found) == pytest.approx(price, nan_ok=True)


@pytest.mark.slow
def test_a_price_on_a_kink_is_right_or_not_given():
    result = solved(objective=lambda W, activity: activity.sum() + (W.sum() - 1).abs())
    assert float(result.weights.sum()) == pytest.approx(1, abs=1e-5)
    # The sum is met almost for free, and at the lower bound dE/dS = E / n.
    assert result.prices["entropy"] in (None, pytest.approx(result.energy / 4, rel=0.05))


def test_values_that_share_a_bound_share_its_price(capped):
    def thrice(weights, activity):
        return weights.abs().expand(3, 2, 2)

    result = solved(PAIR, -2, at_most={"cap": (thrice, [[2], [9]])})
    assert result.prices["cap"].shape == (2, 1)
    assert result.prices["cap"][:, 0].tolist() == pytest.approx([capped.prices["cap"], 0], rel=0.02)


@pytest.mark.parametrize("bound", [0, 1e-9, -1e-6, 1e4])
def test_a_limit_does_not_depend_on_where_its_zero_is(bound):
    result = solved(PAIR, -2, at_most={"cap": (lambda W, a: W[0, 1] ** 2 - 4 + bound, bound)})
    assert result.energy == pytest.approx(pair_energy(2), rel=1e-4)
    slope = (pair_energy(4.01**0.5) - pair_energy(3.99**0.5)) / 0.02
    assert result.prices["cap"] == pytest.approx(slope, rel=0.05)


def test_a_forbidden_weight_on_its_bound_has_no_price(capped):
    result = solved(PAIR, -2, at_most={"cap": (lambda W, activity: W.abs(), [[0, 2], [9, 0]])})
    expected = [0, capped.prices["cap"], 0, 0]
    assert result.prices["cap"].flatten().tolist() == pytest.approx(expected, rel=0.02)


def test_each_of_several_bounds_has_its_price():
    result = solved(at_most={"quiet": (lambda W, activity: activity[:2], [0.2, 5])})
    assert lpc.activity(result.weights, CHAIN)[0] <= 0.2
    assert result.prices["quiet"][0] < 0 == result.prices["quiet"][1]
    assert json.loads(json.dumps(result.summary()))["prices"]["quiet"][1] == 0


@pytest.mark.slow
def test_the_built_in_prices_are_the_slopes_of_the_least_energy():
    def least(**changed):
        return solved(gaussian(4, 0.8), **posed | changed).energy

    posed = {"entropy": -3, "r_min": -0.1}
    prices = solved(gaussian(4, 0.8), **posed).prices
    for name, step in (("entropy", 0.02), ("r_min", 0.005)):
        slope = (least(**{name: posed[name] + step}) - least(**{name: posed[name] - step})) / step
        assert prices[name] == pytest.approx(slope / 2, rel=0.1)


@pytest.mark.parametrize("entropy", [-5, [-2, -3]])
def test_a_function_may_couple_modules_which_keep_their_own_limits(entropy):
    options = {"mask": lpc.masks.blocks(4), "transient_time": 1.2, "trials": 4}
    result = solved(
        entropy=entropy, objective=lambda W, a: (a[0] - 4 * a[3]) ** 2 + a.sum(), **options
    )
    assert max(transient_time(block) for block in result.blocks) <= 1.2
    first = -np.linalg.slogdet(np.eye(2) + result.blocks[0].numpy())[1]
    assert (abs(first + 2) < 1e-9) == isinstance(entropy, list)
    plain = solved(entropy=entropy, **options).weights
    assert result.objective < result.problem.values_at(plain)["objective"] - 1e-3


@pytest.mark.slow
def test_data_signs_and_the_squared_cost_take_functions():
    rows = np.random.default_rng(0).laplace(size=(400, 4))
    cap = {"cap": (lambda W, activity: W.abs(), 1.8)}
    for options in ({"signs": [1, -1, 1, -1]}, {"cost": "squared"}):
        result = solved(lpc.inputs.Samples(rows), -3, objective=decay, at_most=cap, **options)
        assert result.weights.abs().max() <= 1.8
        assert result.objective == pytest.approx(
            result.energy + 0.02 * result.weights.square().sum()
        )


def test_a_cap_is_reached_where_the_least_objective_is_concave_in_it():
    """The free optimum has weights of 1.87, and with these signs none a little smaller is near."""
    inputs = lpc.inputs.Samples(np.random.default_rng(0).laplace(size=(400, 4)))
    cap = {"cap": (lambda W, activity: W.abs(), 1.84)}
    result = solved(inputs, -3, objective=decay, at_most=cap, signs=[1, -1, 1, -1])
    assert result.status == "converged"
    assert 1.835 < result.weights.abs().max() <= 1.84
    assert evaluations(result) < 400


def test_a_start_that_is_already_the_minimum_converges():
    result = solved(PAIR, -2, objective=lambda W, activity: activity.sum() - 1)
    assert result.status == "converged"
    assert result.objective == pytest.approx(pair_energy(PRODUCT**0.5) - 1)


class SquareInNumPy(torch.autograd.Function):
    @staticmethod
    def forward(context, x):
        context.x = x.detach().numpy()
        return torch.from_numpy(context.x**2)

    @staticmethod
    def backward(context, gradient):
        return torch.from_numpy(2 * context.x * gradient.detach().numpy())


@pytest.mark.parametrize(
    "square", [SquareInNumPy.apply, torch.Tensor.square_, lambda W: W.float() @ W.float().T]
)
def test_a_function_may_use_its_own_backward_pass_work_in_place_and_meet_autocast(square):
    with torch.autocast("cpu"):
        result = solved(PAIR, -2, at_most={"cap": (lambda W, activity: square(W)[0], 4)})
    assert result.energy == pytest.approx(pair_energy(2), rel=1e-4)


def test_the_curvature_of_a_few_stiff_sums_is_modelled():
    def balanced(weights, activity):
        return activity.sum() + 30 * weights[:3].sum(1).square().sum()

    result = solved(objective=balanced)
    assert result.status == "converged"
    assert evaluations(result) < 300


def test_a_nan_at_a_trial_point_only_shortens_the_step():
    result = solved(
        PAIR, -2, objective=lambda W, a: -W[0, 1].abs() - 0.01 * (3 - W[0, 1].abs()).log()
    )
    assert abs(result.weights[0, 1]) == pytest.approx(2.99, abs=1e-3)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda W, activity: activity, "Return one number"),
        (lambda W, activity: 3.0, "returned a float"),
        (lambda W, activity: activity.sum().detach(), "autograd cannot follow"),
        (lambda W, activity: activity.sum() + W.detach().square().sum(), "autograd cannot follow"),
        (lambda W, activity: W.log().sum(), "NaN or infinite at every start"),
    ],
)
def test_a_bad_function_is_refused_before_the_search(objective, message):
    with pytest.raises(lpc.InputError, match=message):
        Solver(lpc.Problem(CHAIN, -4, objective=objective))


def test_an_exception_of_the_functions_own_is_left_as_it_is():
    with pytest.raises(IndexError) as raised:
        solved(objective=lambda W, activity: activity[9])
    assert raised.traceback[-1].name == "<lambda>"
    with pytest.raises(RuntimeError, match="the objective, which takes two float64 tensors"):
        solved(objective=lambda W, activity: torch.ones(4) @ activity)


def test_an_objective_that_only_a_limit_holds_back_has_its_minimum_there():
    def module():
        cap = {"cap": (lambda W, activity: W.abs(), 3)}
        problem = lpc.Problem(PAIR, -2, objective=lambda W, _: -(W[0, 1] ** 4), at_most=cap)
        return Solver(problem, trials=1)

    solver = module()
    while not solver.finished:  # through a checkpoint at every step
        solver.step()
        state, solver = solver.state_dict(), module()
        solver.load_state_dict(state)
    assert state["functions"]["stiffenings"] > 0
    assert solver.result().objective == pytest.approx(-81, rel=1e-3)


def test_a_runaway_is_noticed_soon():
    solver = Solver(lpc.Problem(CHAIN, -4, objective=lambda W, activity: W[0, 1]), trials=2)
    while not solver.finished:
        solver.step()
    assert solver.evaluations < 300
    with pytest.raises(lpc.SolveError, match="no minimum"):
        solver.result()


def test_the_objective_is_not_blamed_for_an_entropy_that_no_start_has():
    cycle = {"mask": np.roll(np.eye(4), 1, 1), "signs": [-1] * 4}  # whose determinant is 1 - abcd
    with pytest.raises(lpc.SolveError, match="none found a stable network with that entropy"):
        solved(entropy=-0.5, r_min=-0.5, objective=decay, **cycle)


def test_weights_that_a_limit_inflates_are_no_runaway():
    strong = {"strong": (lambda W, activity: -W[0, 1].abs(), -500)}
    result = solved(PAIR, -2, objective=decay, at_most=strong)
    assert result.weights[0, 1].abs() == pytest.approx(500, rel=1e-2)


@pytest.mark.slow
def test_what_cannot_be_reached_is_named_with_its_value():
    with pytest.raises(lpc.SolveError, match=r"objective seems to have no minimum: it reached -\d"):
        solved(PAIR, -2, objective=lambda W, activity: -W[0, 1].square())
    with pytest.raises(lpc.SolveError, match=r"limit 'cap' was still at \d"):
        solved(PAIR, -2, at_most={"cap": (lambda W, activity: W.square().sum(), 1)})


def test_what_cannot_honour_a_function_refuses_it_by_name(capped):
    data = lpc.inputs.Samples(np.random.default_rng(0).laplace(size=(99, 2)))
    at_most = {"cap": (decay, 9)}
    for attempt in (
        lambda: lpc.anneal(capped.problem),
        lambda: capped.network(constrained=True),
        lambda: lpc.Problem(CHAIN, -4, connections=6, at_most=at_most),
        lambda: MinibatchModule(lpc.Problem(data, -2, at_most=at_most)),
    ):
        with pytest.raises(lpc.InputError, match="cannot honour the limit 'cap'"):
            attempt()


def test_a_checkpoint_holds_no_code_and_notices_other_code(capped, tmp_path, capsys):
    capped.save(path := tmp_path / "capped.ckpt")
    loaded = lpc.load(path)
    assert (loaded.prices, loaded.energy) == (capped.prices, capped.energy)
    assert main(["analyze", str(path)]) == 0
    assert "cap binds, and raising it by 0.1 would save about 0.006" in capsys.readouterr().out
    with pytest.raises(lpc.InputError, match="'cap' is missing, since a checkpoint stores no code"):
        lpc.solve(loaded.problem)
    assert lpc.load(path, capped.problem).problem is capped.problem
    changed = lpc.Problem(PAIR, -2, at_most={"cap": (lambda W, activity: 2 * W[0].abs(), 2)})
    with pytest.raises(lpc.InputError, match="'cap' has changed"):
        lpc.load(path, changed)
    with pytest.warns(UserWarning, match="'cap' has changed"):
        lpc.solve(changed, start=loaded)


def test_a_search_resumes_bit_for_bit_but_not_with_another_function():
    def module(objective):
        return AnnealingModule(lpc.Problem(CHAIN, -4, objective=objective), trials=1)

    running, checkpoint = module(decay), {}
    running.solver.step()
    running.on_save_checkpoint(checkpoint)
    torch.save(checkpoint, stored := io.BytesIO())
    checkpoint = torch.load(io.BytesIO(stored.getvalue()), weights_only=True)
    (resumed := module(decay)).on_load_checkpoint(checkpoint)
    while not resumed.solver.finished:
        resumed.solver.step()
    assert resumed.result().weights.equal(solved(objective=decay).weights)
    other = module(lambda W, activity: 1.01 * decay(W, activity))
    with pytest.raises(lpc.InputError, match="another problem"):
        other.on_load_checkpoint(checkpoint)
    with pytest.raises(lpc.InputError, match="'objective' has changed"):
        other.solver.load_state_dict(checkpoint["solver"])


@pytest.mark.slow
def test_an_argument_of_a_sweep_may_have_the_name_of_a_figure(inline, tmp_path):
    def make(cost, energy):
        return lpc.Problem(PAIR, -2, objective=lambda W, a: a.sum() + cost * W[0, 1] ** 2 + energy)

    grid = {"cost": [0, 0.05], "energy": [7]}
    free, charged = lpc.sweep(grid, tmp_path, problem=make, trials=1, workers=1)
    assert (charged["cost"], charged["achieved_cost"], charged["energy"]) == (0.05, "absolute", 7)
    assert free["achieved_energy"] == pytest.approx(pair_energy(PRODUCT**0.5))


@pytest.mark.slow
def test_a_sweep_takes_the_users_own_problems_and_tells_their_functions_apart(inline, tmp_path):
    def sweep(power, **more):
        def make(price):
            return lpc.Problem(
                PAIR, -2, objective=lambda W, a: a.sum() + price * W[0, 1] ** power - 9
            )

        grid = {"price": [0.02, 0.05]}
        return lpc.sweep(grid, tmp_path, problem=make, trials=1, workers=1, **more)

    first = sweep(2, refine=True)
    least = minimize_scalar(lambda a: pair_energy(a) + 0.05 * a * a, bounds=(0.1, 9)).fun
    assert first[1]["objective"] == pytest.approx(least - 9)
    assert sweep(2) == first
    assert sweep(4)[1]["objective"] > first[1]["objective"] + 0.01
    with pytest.raises(lpc.InputError, match="'cost' is not an argument"):
        sweep(2, cost="squared")
