"""Pickled layers, coders and results. The code of each release wrote its own fixtures."""

import copy
import io
import pickle
import re
import shutil
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from oracle import ROOT, assert_feasible

import lpctorch as lpc
from lpctorch.estimator import LateralCoder

FIXTURES = ROOT / "tests" / "fixtures"
LIMITS = {"entropy": -3, "r_min": -0.1, "transient_time": 2, "signs": [-1, 1, -1, 1]}
RELEASED = {"format1": {}, "format2": LIMITS, "format3": LIMITS, "format4": LIMITS}
ROWS = np.random.default_rng(0).laplace(size=(200, 4)) @ np.triu(np.ones((4, 4)))


@pytest.mark.parametrize("release", RELEASED)
def test_a_released_pickle_and_state_dict_load_and_train(release):
    stored = torch.load(FIXTURES / release / "layer.pt", weights_only=False)
    loaded = lpc.LateralNetwork(4, **RELEASED[release])
    loaded.load_state_dict(stored["state"])
    for layer in (stored["layer"], loaded):
        assert type(layer) is lpc.LateralNetwork
        assert torch.allclose(layer.weights, stored["weights"], rtol=0, atol=1e-12)
        assert layer.mask.equal(stored["state"]["mask"])
        optimiser = torch.optim.Adam(layer.parameters(), 0.02)
        optimiser.load_state_dict(stored.get("optimiser", optimiser.state_dict()))
        layer(np.eye(4)).abs().sum().backward()
        optimiser.step()
        assert (layer.weights - stored["weights"]).norm() > 1e-3


@pytest.mark.parametrize("release", ["format3", "format4"])
def test_a_released_frozen_layer_opens(release):
    stored = torch.load(FIXTURES / release / "frozen.pt", weights_only=False)
    assert copy.deepcopy(stored["layer"]).weights.equal(stored["weights"])


@pytest.mark.parametrize("release", ["format2", "format3", "format4"])
def test_a_released_coder_opens_with_its_rows_and_its_meaning(release, one_cycle):
    stored = pickle.loads((FIXTURES / release / "coder.pkl").read_bytes())
    old = stored["coder"]
    names = getattr(old, "feature_names_in_", None)
    rows = stored["rows"] if names is None else pd.DataFrame(stored["rows"], columns=names)
    for coder in (old, pickle.loads(pickle.dumps(old))):
        assert coder.transform(rows) == pytest.approx(stored["outputs"], abs=1e-12)
        assert coder.score(rows) == pytest.approx(stored["score"])
        assert (coder.transient_time, coder.standardize, coder.drop_outliers) == (2, False, False)
        assert (coder.get_params()["tie"], coder.get_params()["objective"]) == (None, None)
    before = old.result_
    again = coder.fit(before.problem.inputs.samples.numpy()).result_
    assert_feasible(again.weights, before.problem)
    assert np.array_equal(again.problem.mask, before.problem.mask)
    assert str(again.problem.budget) == str(before.problem.budget)
    assert again.measures.connections <= before.measures.connections


@pytest.mark.slow
def test_released_pickles_open_after_their_classes_have_moved(tmp_path):
    """In a fresh process, and with a copy of the package in which they have."""
    package = shutil.copytree(ROOT / "lpctorch", tmp_path / "lpctorch")
    for path in {*package.rglob("*.py"), package / "__init__.pyi"} - {package / "pickles.py"}:
        text = path.read_text().replace("constraints.speed", "constraints.pace")
        path.write_text(re.sub(r"\b(Keeper|Measures|Trial|Mask|Cost)\b", r"New\1", text))
    (package / "constraints" / "speed.py").rename(package / "constraints" / "pace.py")
    code = (
        "import pickle, sys, torch\n"
        "for folder in sys.argv[1:]:\n"
        "    print(torch.load(folder + '/layer.pt', weights_only=False)['layer'])\n"
        "    print(pickle.load(open(folder + '/coder.pkl', 'rb'))['coder'].result_)"
    )
    command = [sys.executable, "-c", code, *(FIXTURES / f"format{k}" for k in (2, 3, 4))]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (ran.stdout.count("entropy -3"), ran.stdout.count("entropy=-2,")) == (3, 3), ran.stderr


def opened(data):
    """What a pickle holds, and those of our classes that it names."""
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] * module.startswith("lpctorch"))
            return super().find_class(module, name)

    return Noting(io.BytesIO(data)).load(), named


@pytest.mark.parametrize("prepare", [lambda layer: layer, lpc.frozen], ids=["live", "frozen"])
def test_a_pickled_layer_names_no_inner_class_and_stays_with_its_optimiser(prepare):
    layer = prepare(lpc.LateralNetwork(4, **LIMITS))
    (copied, optimiser), named = opened(pickle.dumps((layer, torch.optim.SGD([layer.raw], 0.1))))
    assert named == {"LateralNetwork"}
    assert copied.weights.equal(layer.weights)
    assert repr(copied) == repr(layer)
    assert optimiser.param_groups[0]["params"][0] is copied.raw


@pytest.mark.parametrize(
    "options",
    [
        {"mask": lpc.masks.ring(4, 2)},
        {"entropy": "free"},
        {
            "tie": lpc.ties.by_type(["a", "b", "a", "b"], np.ones((4, 4))),
            "objective": lpc.Infomax(0.2),
        },
    ],
)
def test_a_pickled_coder_or_result_names_no_inner_class_and_holds_no_row(options):
    coder = LateralCoder(**options, r_min=-0.9, trials=1, random_state=0).fit(ROWS)
    value = coder.result_.problem.inputs.samples[100, 0].numpy().tobytes()
    assert value in pickle.dumps(copy.deepcopy(coder.result_).problem)
    for original in (coder.result_, coder):
        data = pickle.dumps(original)
        copied, named = opened(data)
        assert (named, value in data) == ({type(original).__name__}, False)
        assert np.array_equal(copied.transform(ROWS), original.transform(ROWS))
    assert copied.score(ROWS) == coder.score(ROWS)
    assert np.array_equal(copied.fit(ROWS).weights_, coder.weights_)


def test_the_tensors_of_a_pickle_outlive_it_as_spawning_a_process_needs():
    layer = lpc.LateralNetwork(4, **LIMITS)
    result = lpc.solve(lpc.Problem(lpc.inputs.Samples(ROWS[:, :2]), -2), trials=1)
    tensors = []

    class Noting(pickle.Pickler):
        def reducer_override(self, each):
            if isinstance(each, torch.Tensor):
                tensors.append(weakref.ref(each))
                return int, ()
            return NotImplemented

    Noting(io.BytesIO()).dump((layer, result))
    assert len(tensors) > 10 and all(each() is not None for each in tensors)


def test_a_pickle_of_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("lpctorch.pickles.VERSION", 99)
        data = pickle.dumps(lpc.LateralNetwork(2))
    with pytest.raises(lpc.InputError, match="Upgrade"):
        pickle.loads(data)
