"""The layer under the habits of torch's users: compiling, transforms, export and averaging."""

import copy
import gc
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from layer_checks import LIMITS, ROWS, check, seeded, train  # noqa: F401
from oracle import gain, gaussian
from pytorch_lightning.callbacks import WeightAveraging
from torch import func, nn
from torch.optim.swa_utils import AveragedModel

import lpctorch as lpc
from lpctorch.layer.feasible_set import FeasibleSet

# torch warns of its own deprecated parts when it compiles, exports or takes forward derivatives.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def energy(model):
    return model(ROWS[:100]).abs().sum(1).mean()


def trained(layer, model=None, gradient=lambda loss, raw: loss().backward(), steps=6):
    """Its last step has not been read yet."""
    optimiser = torch.optim.Adam(layer.parameters(), 0.05)
    for _ in range(steps):
        optimiser.zero_grad()
        gradient(lambda: energy(layer if model is None else model), layer.raw)
        optimiser.step()
    return layer


@pytest.fixture
def layer():
    return lpc.LateralNetwork(6, **LIMITS)


def assert_same_state(layer, other):
    torch.testing.assert_close(layer.state_dict(), other.state_dict(), rtol=1e-9, atol=1e-9)


@pytest.mark.filterwarnings("ignore:The .grad attribute")  # which the compiler itself looks at
@pytest.mark.slow
def test_compiled_training_is_the_same_training(layer):
    plain = trained(copy.deepcopy(layer))
    assert_same_state(trained(layer, torch.compile(layer, backend="aot_eager")), plain)


def _logged_and_cleared(loss, raw):
    loss().backward()
    raw.grad.zero_()
    loss().backward()


def _logged_before_and_after(loss, raw):
    torch.autograd.grad(5 * loss(), raw)
    loss().backward()
    torch.autograd.grad(7 * loss(), raw)


def _by_hand(loss, raw):
    (raw.grad,) = torch.autograd.grad(loss(), raw)


def _in_two_calls(loss, raw):
    (loss() / 2 + loss() / 2).backward()


@pytest.mark.parametrize(
    "gradient", [_logged_and_cleared, _logged_before_and_after, _by_hand, _in_two_calls]
)
def test_each_step_has_one_push_however_its_gradient_is_found(layer, gradient):
    plain = trained(copy.deepcopy(layer))
    assert_same_state(trained(layer, gradient=gradient), plain)


@pytest.mark.parametrize(
    "make", [torch.optim.Adam, partial(torch.optim.SGD, momentum=0.9, weight_decay=0.5)]
)
def test_maximising_trains_as_the_mirrored_minimisation_does(layer, make):
    mirrored = copy.deepcopy(layer)
    train(mirrored, make(mirrored.parameters(), 0.05), 40, energy)
    train(layer, make(layer.parameters(), 0.05, maximize=True), 40, lambda layer: -energy(layer))
    assert layer.weights.equal(mirrored.weights)


def test_a_layer_that_has_minimised_goes_on_under_an_optimiser_that_maximises(layer):
    mirrored = copy.deepcopy(trained(layer, steps=30))
    train(mirrored, torch.optim.Adam(mirrored.parameters(), 0.05), 80, energy)
    optimiser = torch.optim.Adam(layer.parameters(), 0.05, maximize=True)
    train(layer, optimiser, 80, lambda layer: -energy(layer))
    assert energy(layer) < 1.03 * energy(mirrored)


def _swapped(layer):
    torch.__future__.set_swap_module_params_on_conversion(True)
    try:
        layer.load_state_dict(copy.deepcopy(layer.state_dict()))
    finally:
        torch.__future__.set_swap_module_params_on_conversion(False)


@pytest.mark.parametrize(
    "replace",
    [
        _swapped,
        lambda layer: layer.load_state_dict(copy.deepcopy(layer.state_dict()), assign=True),
        lambda layer: setattr(layer, "raw", nn.Parameter(layer.raw.detach().clone())),
        lambda layer: layer.requires_grad_(False).to("cpu").requires_grad_(),
    ],
)
def test_a_replaced_parameter_trains_as_the_first_did(layer, replace):
    plain = copy.deepcopy(trained(layer))
    replace(layer)
    assert_same_state(trained(layer), trained(plain))


def test_its_hooks_do_not_keep_a_layer_alive():
    raw = weakref.ref(trained(lpc.LateralNetwork(6, **LIMITS), steps=1).raw)
    gc.collect()
    assert raw() is None


def test_transforms_over_the_inputs_give_the_gain(layer):
    signal = ROWS[0]
    for transform in (func.jacrev, func.jacfwd):
        found = transform(trained(layer, steps=1))(signal).detach().numpy()
        assert found == pytest.approx(gain(layer.weights.detach()))
    assert torch.allclose(func.vmap(trained(layer, steps=1))(ROWS), layer(ROWS))
    slopes = func.vmap(func.grad(lambda s: layer(s).sum()))(ROWS[:2]).detach().numpy()
    assert slopes[1] == pytest.approx(gain(layer.weights.detach()).sum(0))
    curvature = func.hessian(lambda s: layer(s).square().sum() / 2)(signal).detach().numpy()
    matrix = gain(layer.weights.detach())
    assert curvature == pytest.approx(matrix.T @ matrix)


def test_transforms_over_the_parameter_agree_with_autograd(layer):
    def outputs(raw, signal=ROWS[0]):
        return func.functional_call(layer, {"raw": raw}, signal)

    raw = layer.raw.detach()
    assert torch.allclose(func.jacrev(outputs)(raw), func.jacfwd(outputs)(raw))
    each = func.vmap(func.grad(lambda *both: outputs(*both).abs().sum()), (None, 0))(raw, ROWS[:5])
    assert torch.allclose(each.sum(0), *torch.autograd.grad(layer(ROWS[:5]).abs().sum(), layer.raw))
    with pytest.raises(lpc.InputError, match="no second derivative"):
        func.hessian(lambda raw: outputs(raw).sum())(raw)


def test_an_ensemble_is_mapped_over():
    layers = [trained(lpc.LateralNetwork(6, **LIMITS), steps=1) for _ in range(2)]
    base = copy.deepcopy(layers[0]).to("meta")
    state = func.stack_module_state(layers)
    found = func.vmap(lambda *own: func.functional_call(base, own, ROWS))(*state)
    assert torch.allclose(found, torch.stack([each(ROWS) for each in layers]))


def test_functional_call_shows_a_step_and_leaves_no_trace(layer):
    untouched = copy.deepcopy(trained(layer))
    stepped = copy.deepcopy(layer)
    stepped.raw.data += 0.01
    for raw in (layer.raw + 0.01, nn.Parameter(layer.raw + 0.01)):
        outputs = func.functional_call(layer, {"raw": raw}, ROWS)
        torch.autograd.grad(outputs.sum(), raw)
        assert outputs.equal(stepped(ROWS))
    with pytest.warns(UserWarning, match="cannot be trained through functional_call"):
        func.grad(lambda raw: func.functional_call(layer, {"raw": raw}, ROWS).sum())(raw + 1)
    assert_same_state(layer, untouched)
    assert_same_state(trained(layer), trained(untouched))


def test_threads_share_one_step(layer, monkeypatch):
    trained(layer, steps=1)
    steps = []
    step = FeasibleSet.step

    def slow(*arguments):
        steps.append(time.sleep(0.02))
        return step(*arguments)

    monkeypatch.setattr(FeasibleSet, "step", slow)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda _: layer.weights, range(4))
    assert len(steps) == 1
    assert all(first.equal(each) for each in others)


def test_the_start_is_drawn_from_torchs_generator(layer):
    assert (lpc.LateralNetwork(6, **LIMITS).weights - layer.weights).norm() > 1
    torch.manual_seed(0)
    assert lpc.LateralNetwork(6, **LIMITS).weights.equal(layer.weights)


@pytest.mark.parametrize("nodes", [(0, 2, 1, 3), (1, 3, 2, 4), "acbd"])
def test_a_graph_is_numbered_as_in_a_problem(nodes):
    graph = nx.path_graph(nodes)
    expected = np.asarray(lpc.Problem(gaussian(4), -1, mask=graph).mask)
    assert expected[0, 2] == (nodes != "acbd")
    for mask in (graph, nx.to_pandas_adjacency(graph), lpc.masks.wiring.Mask.of(graph)):
        assert (lpc.LateralNetwork(mask).mask.numpy() == expected).all()


def test_columns_that_are_named_by_numbers_keep_their_order():
    frame = pd.DataFrame(ROWS[:200, :3].numpy(), columns=list("102"))
    graph = nx.path_graph("012")
    problem = lpc.Problem(lpc.inputs.Samples(frame), -0.5, mask=graph)
    result = lpc.solve(problem, trials=1)
    for layer in (result.network(), lpc.LateralNetwork(graph, result)):
        assert layer.mask[0].tolist() == [False, True, True]  # the middle of the path


def test_stored_weights_off_the_mask_are_refused_and_nothing_is_lost(layer):
    ring = lpc.LateralNetwork(lpc.masks.ring(6, 2), **LIMITS)
    before = copy.deepcopy(ring)
    looped = copy.deepcopy(ring.state_dict())
    looped["keeper.weights"][0, 0] = 1e-13
    for state in (trained(layer).state_dict(), looped):
        with pytest.raises(lpc.InputError, match="not zero on the diagonal or where"):
            ring.load_state_dict(state)
    assert_same_state(ring, before)
    layer.load_state_dict(ring.state_dict())  # a sparser wiring is a fair start
    assert layer.weights.equal(ring.weights)
    check(trained(layer), **LIMITS)

    plain = lpc.LateralNetwork(6)
    plain.load_state_dict(state := lpc.LateralNetwork(ring.mask).state_dict())
    assert plain.mask.equal(ring.mask)
    with pytest.raises(lpc.InputError, match="connects a unit to itself"):
        plain.load_state_dict(state | {"mask": torch.ones(6, 6, dtype=torch.bool)})


def test_a_frozen_model_is_exported_with_its_last_step(layer, tmp_path):
    model = nn.Sequential(nn.Linear(6, 6), trained(layer), nn.Linear(6, 2))
    rows = ROWS.float()
    batch = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(lpc.frozen(model), (rows[:9],), dynamic_shapes=batch)
    torch.export.save(program, tmp_path / "model.pt2")
    whole = torch.compile(lpc.frozen(model), backend="eager", fullgraph=True)
    for each in (torch.export.load(tmp_path / "model.pt2").module(), whole):
        assert torch.allclose(each(rows), model(rows))
    assert layer.raw.requires_grad
    with pytest.raises(lpc.InputError, match=r"lpctorch\.frozen"):
        torch.export.export(model, (rows,))
    with pytest.raises(RuntimeError, match=r"lpctorch\.frozen"):
        torch.compile(model, backend="eager", fullgraph=True)(rows)


@pytest.mark.parametrize("limits", [{}, LIMITS | {"signs": np.array([-1, 1] * 3)}])
def test_it_is_built_on_the_meta_device(limits):
    mask = lpc.masks.ring(6, 4)
    with torch.device("meta"):
        first, second = (lpc.LateralNetwork(lpc.masks.ring(6, 4), **limits) for _ in range(2))
        assert first(torch.empty(3, 6)).shape == (3, 6)
        assert lpc.masks.wiring.Mask.from_state(mask.state()).connections == 24
    assert all(each.is_meta for each in (*first.parameters(), *first.buffers()))
    first.to_empty(device="cpu").reset_parameters()
    torch.manual_seed(0)
    assert_same_state(first, lpc.LateralNetwork(mask, **limits))
    second.load_state_dict(copy.deepcopy(trained(first).state_dict()), assign=True)
    assert_same_state(trained(second), trained(first))


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_an_average_is_the_feasible_network_near_the_mean(layer, dtype):
    average = AveragedModel(layer.to(dtype), use_buffers=True)
    seen = []
    for _ in range(6):
        seen.append(trained(layer, steps=4).weights.detach())
        average.update_parameters(layer)
    mean = torch.stack(seen).mean(0)
    assert abs(lpc.measure(mean).entropy + 6) > 0.01
    layer.load_state_dict(average.module.state_dict())
    check(layer, **LIMITS)
    assert (layer.weights - mean).norm() < min((each - mean).norm() for each in seen) / 2


class Model(pl.LightningModule):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def training_step(self, _):
        return energy(self.layer)

    validation_step = training_step

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.05)


@pytest.mark.filterwarnings("ignore:::pytorch_lightning")
@pytest.mark.parametrize("limits", [{}, LIMITS])
def test_lightning_averages_it(limits):
    layer = lpc.LateralNetwork(6, **limits)
    before = energy(layer)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = pl.Trainer(max_epochs=2, accelerator="cpu", callbacks=WeightAveraging(), **quiet)
    trainer.fit(Model(layer), range(10), range(1))
    check(layer, **limits)
    assert energy(layer) < 0.9 * before
