import numpy as np
import pytest
import torch
from oracle import bits, gain, random_weights, ring_covariance

import lpctorch as lpc
from lpctorch.constraints.term import LocalModel
from lpctorch.model.information import Bits

COVARIANCE = ring_covariance(5)
INPUTS = lpc.inputs.Gaussian(COVARIANCE)
NOISES = np.linspace(0, 0.5, 5)


@pytest.mark.parametrize("noise", [0, 0.3, NOISES])
def test_the_bits_are_those_of_the_outputs_covariances(noise):
    weights = np.stack([random_weights(5, seed) for seed in range(3)])
    expected = [bits(each, COVARIANCE, noise, 0.2) for each in weights]
    assert lpc.information(weights, INPUTS, noise, 0.2).tolist() == pytest.approx(expected)


def test_the_bits_are_those_of_simulated_noise():
    random = np.random.default_rng(0)
    weights = random_weights(5)
    signal = random.multivariate_normal(np.zeros(5), COVARIANCE, 200_000)
    outputs = (signal + 0.3 * random.normal(size=signal.shape)) @ gain(weights).T
    outputs += 0.5 * np.sqrt(np.square(outputs).mean()) * random.normal(size=signal.shape)
    unknown = signal - outputs @ np.linalg.lstsq(outputs, signal)[0]
    found = np.log2(np.linalg.det(np.cov(signal.T)) / np.linalg.det(np.cov(unknown.T))) / 2
    assert float(lpc.information(weights, INPUTS, 0.3, 0.5)) == pytest.approx(found, abs=0.02)


def test_the_solvers_gradient_is_autograds():
    weights = torch.tensor(random_weights(5)[None], requires_grad=True)
    assert torch.autograd.gradcheck(lambda w: lpc.information(w, INPUTS, NOISES), weights)
    goal = Bits(INPUTS, lpc.Infomax(NOISES).placed(None, 5))
    (5 * goal.score(-goal.of(weights))).backward()
    model = LocalModel.empty(weights.detach())
    goal.add_term(model, weights.detach(), None, None, torch.ones(1))
    torch.testing.assert_close(model.gradient, weights.grad)


def test_bad_noise_is_refused():
    with pytest.raises(lpc.InputError, match="above 0"):
        lpc.Infomax(output_noise=0)
    for noise in -1, [0.1, 0.2]:
        with pytest.raises(lpc.InputError, match="input_noise"):
            lpc.information(np.zeros((5, 5)), INPUTS, noise)
    with pytest.raises(lpc.InputError, match="own units"):
        lpc.Problem(lpc.inputs.Gaussian(1e-10 * COVARIANCE), None, objective=lpc.Infomax())
