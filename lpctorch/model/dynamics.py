"""The response of dx/dt = s - x - Wx to an input that is switched on, or that moves in steps.

The paper's rule is x <- exp(-dt) x + (1 - exp(-dt)) (s - Wx), with dt = 0.001. It is of first
order, and takes about dt omega^2 / 2 from the decay rate of a mode of frequency omega, so a slow
network can seem to ring for too long, or to diverge. The step is therefore halved until the rule is
accurate. Steps are composed by squaring their matrix, so a short step costs next to nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from lpctorch.arrays import Array, as_number, as_tensor, generator, identity_like
from lpctorch.errors import InputError
from lpctorch.inputs.named import as_direction, as_matrix
from lpctorch.masks.wiring import Mask
from lpctorch.numerics.linalg import eigensystem

PAPER_STEP = 1e-3
ACCURACY = 0.01  # the rule's error in any mode over that mode's lifetime, relatively
SETTLED = 0.02  # the distance from the steady state that counts as settled, relatively
SETTLING_POINTS = 120
PROBES = 200
MOST_VALUES = 50_000_000
SCANNED = 4096  # rows that are followed together, few enough to stay in the cache
NEGLIGIBLE = 1e-20  # a decay past float64's digits
FOREVER = 1e12  # a time that surely gives it


@dataclass(frozen=True)
class Response:
    """A simulated response.

    Attributes:
        times: (T,) since the input was switched on, in neuronal time constants.
        states: (T, N) the outputs x(t), with noise if it was asked for.
        steady_state: (N,) where the noise-free outputs end.
        settling_time: after this the noise-free outputs stay within 2% of the steady state, in
            norm. None if that is later than the simulation.
        frequency: the angular frequency of the mode that carries most of the transient.
        step: the step of the paper's rule that was used.
    """

    times: Tensor = field(repr=False)
    states: Tensor = field(repr=False)
    steady_state: Tensor = field(repr=False)
    settling_time: float | None
    frequency: float
    step: float


def simulate(
    weights: Array,
    direction: Array,
    *,
    duration: float | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> Response:
    """Switch on s = `direction` (N,) in a network at rest with `weights` (N, N).

    That is what the network receives, so for a standardised fit, divide it by the fit's `scale`.

    Args:
        duration: by default long enough to settle, up to 1,000.
        noise: the paper's eta. Each input gets normal noise of variance eta^2 / N, drawn afresh
            every 0.001 time units.

    Example:
        >>> response = lpc.simulate([[0, 3], [-3, 0]], direction=[1, 0])
        >>> round(response.frequency, 3), round(response.settling_time, 1)
        (3.0, 3.9)
    """
    matrix, names = as_matrix(weights, None, "weights")
    direction = as_direction(direction, names, len(matrix))
    return simulate_blocks(
        Mask.of(torch.ones_like(matrix)), [matrix], direction, duration, noise, seed
    )


def simulate_blocks(
    mask: Mask,
    blocks: list[Tensor] | tuple[Tensor, ...],
    direction: Array,
    duration: float | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> Response:
    """`simulate` for a network given as one block of weights for each module."""
    signal = as_tensor(direction, "direction").squeeze().to(blocks[0])
    noise = as_number(noise, "noise")
    if signal.shape != (mask.units,) or not signal.any():
        raise InputError(
            f"direction must hold {mask.units} numbers, one for each unit, not all zero. "
            f"It has shape {tuple(signal.shape)}."
        )
    groups = []
    for numbers, weights in zip(mask.by_size(), mask.stack(blocks), strict=True):
        groups.append((mask.index(numbers, signal.device), identity_like(weights) + weights))
    modes = [eigensystem(system) for _, system in groups]
    rates = torch.cat([values.flatten() for values, _ in modes])
    slowest = float(rates.real.min())
    if slowest <= 0:
        raise InputError(
            f"this network never settles: its r_min is {slowest - 1:.6g}, and it must exceed -1. "
            "Check the weights, whose sign convention is dx/dt = s - x - Wx."
        )
    duration = min(1000, 3 + 6 / slowest) if duration is None else as_number(duration, "duration")
    squares = (rates.abs().square() / rates.real.clamp(min=1 / max(duration, 1))).max()
    halvings = max(0, math.ceil(math.log2(PAPER_STEP * float(squares) / (2 * ACCURACY))))
    # About 24 stored points for each period of the fastest mode.
    doublings = min(4, max(0, math.floor(math.log2(0.26 / PAPER_STEP / float(rates.abs().max())))))
    interval = PAPER_STEP * 2**doublings
    points = math.ceil(duration / interval) + 1
    if duration <= 0 or points * mask.units > MOST_VALUES:
        raise InputError(
            f"duration {duration:g} is out of range for this network. Pass a positive time, up to "
            f"{interval * (MOST_VALUES // mask.units - 2):.3g}."
        )

    states = signal.new_empty(points, mask.units)
    steady = torch.empty_like(signal)
    distance = signal.new_zeros(points)
    shares: list[Tensor] = []
    random = generator(seed)
    for (index, system), (values, vectors) in zip(groups, modes, strict=True):
        target = torch.stack(
            [torch.linalg.solve(*pair) for pair in zip(system, signal[index], strict=True)]
        )
        propagator, shake = _compose(system, halvings, doublings, noisy=noise != 0)
        transient = _run(propagator, -target, signal.new_zeros(points, *index.shape))
        distance += transient.square().sum((1, 2))
        steady[index] = target
        states[:, index] = target + transient
        if shake is not None:
            draws = torch.from_numpy(random.standard_normal((points, *index.shape))).to(signal)
            kicks = torch.einsum("mij,tmj->tmi", shake, draws) * (noise / math.sqrt(mask.units))
            states[:, index] += _run(propagator, 0 * target, kicks)
        shares += map(_shares, values, vectors, target)
    last = int((distance.sqrt() > SETTLED * steady.norm()).nonzero()[-1])
    return Response(
        times=interval * torch.arange(points).to(signal),
        states=states,
        steady_state=steady,
        settling_time=(last + 1) * interval if last + 1 < points else None,
        frequency=abs(float(rates[torch.cat(shares).argmax()].imag)),
        step=PAPER_STEP / 2**halvings,
    )


def _shares(rates: Tensor, modes: Tensor, steady: Tensor) -> Tensor:
    """How much of the squared transient, summed over time, each mode could explain by itself.

    The modes' own amplitudes mislead: those of two nearly parallel modes are huge, and cancel.
    """
    amplitudes = torch.linalg.solve_ex(modes, steady.to(modes.dtype))[0]
    overlaps = modes.mH @ modes / (rates.conj()[:, None] + rates)
    return ((overlaps @ amplitudes).abs().square() * rates.real).nan_to_num(0)


def settling(mask: Mask, blocks: Sequence[Tensor], duration: float) -> tuple[Tensor, Tensor]:
    """Times, and the distance from the steady state after a step, in units of that state.

    It is the root mean square over all steady states, |exp(-(I+W)t)|_F / sqrt(N). For a module of
    more than 200 units it is the mean over 200 random ones.
    """
    times = torch.linspace(0, duration, SETTLING_POINTS).to(blocks[0])
    squares = torch.zeros_like(times)
    for weights in mask.stack(blocks):
        units = weights.shape[1]
        states = identity_like(weights)
        propagator = torch.linalg.matrix_exp(-times[1] * (states + weights))
        if units > PROBES:
            signs = generator(0).choice([-1, 1], (units, PROBES))
            states = torch.from_numpy(signs).to(weights) / math.sqrt(PROBES)
        states = states.expand(len(weights), -1, -1)
        for point in range(SETTLING_POINTS):
            squares[point] += states.square().sum()
            states = propagator @ states
    return times, (squares / mask.units).sqrt()


class Follower:
    """Runs rows through the dynamics, with each held for the time `step`.

    Let u_k be the steady state of row k, and A = exp(-(I+W) step). The lag e_k = x_k - u_k at the
    end of a row then obeys e_k = A (e_(k-1) + u_(k-1) - u_k), exactly. Every second row obeys a
    like rule with A^2, so the rows are halved until one is left, and no loop runs over them.
    """

    def __init__(self, mask: Mask, blocks: Sequence[Tensor], step: float) -> None:
        if (step := as_number(step, "step")) <= 0:
            raise InputError(
                f"step is {step:g}. Pass the time between rows divided by the neuronal time "
                "constant, such as 0.2 for 4 ms and 20 ms."
            )
        self._groups = []
        for numbers, weights in zip(mask.by_size(), mask.stack(blocks), strict=True):
            system = identity_like(weights) + weights
            powers = [torch.linalg.matrix_exp(-min(step, FOREVER) * system).mT]
            self._groups.append((mask.index(numbers, weights.device), powers))
        self._last = blocks[0].new_zeros(mask.units)

    def follow(self, steady: Tensor, fresh: Tensor) -> Tensor:
        """Overwrite the next steady states (T, N) with the outputs.

        A row that is `fresh` (T,), as the very first must be, starts in its own steady state.
        """
        for targets, linked in zip(steady.split(SCANNED), (~fresh).split(SCANNED), strict=True):
            falls = -targets.diff(dim=0, prepend=self._last[None]) * linked[:, None]
            for index, powers in self._groups:
                own = falls.index_select(1, index.flatten()).unflatten(1, index.shape)
                lags = own.transpose(0, 1) @ powers[0]
                _accumulate(lags, linked[:, None].to(lags), powers)
                targets.index_add_(1, index.flatten(), lags.transpose(0, 1).flatten(1))
            self._last = targets[-1].clone()
        return steady


def _accumulate(lags: Tensor, linked: Tensor, powers: list[Tensor], level: int = 0) -> None:
    """Add to each `linked` row of `lags` (m, T, n) the one before it times A^(2^level), in turn."""
    if level == len(powers):
        powers.append(powers[-1] @ powers[-1])
    pairs = len(linked) // 2
    decay = powers[level]
    if pairs and decay.abs().max() > NEGLIGIBLE:
        odd = lags[:, 1::2]
        later = lags[:, 2::2]
        odd.addcmul_(lags[:, : 2 * pairs : 2] @ decay, linked[1::2])
        _accumulate(odd, linked[1::2] * linked[: 2 * pairs : 2], powers, level + 1)
        later.addcmul_(odd[:, : later.shape[1]] @ decay, linked[2::2])


def _compose(
    system: Tensor, halvings: int, doublings: int, noisy: bool
) -> tuple[Tensor, Tensor | None]:
    """The rule over one stored interval: its matrix, and a factor of the noise that it gathers."""
    eye = identity_like(system)
    intake = -math.expm1(-PAPER_STEP / 2**halvings) * eye.expand_as(system)
    propagator = eye - intake @ system
    for _ in range(halvings):  # the input stays the same
        intake = intake + propagator @ intake
        propagator = propagator @ propagator
    covariance = intake @ intake.mT
    for _ in range(doublings):  # the noise is drawn afresh
        if noisy:
            covariance = covariance + propagator @ covariance @ propagator.mT
        propagator = propagator @ propagator
    return propagator, torch.linalg.cholesky(covariance) if noisy else None


def _run(propagator: Tensor, start: Tensor, kicks: Tensor) -> Tensor:
    """Overwrite `kicks` (T, m, n) with x[t] = propagator x[t - 1] + kicks[t]."""
    kicks[0] = start
    for before, after in zip(kicks[:-1, ..., None], kicks[1:, ..., None], strict=True):
        after.baddbmm_(propagator, before)
    return kicks
