"""The gradient solver and the reference annealer, each checked by the other and by Monte Carlo."""

import math
from dataclasses import dataclass

import torch

from lpctorch.arrays import identity_like
from lpctorch.model.problem import Problem
from lpctorch.reference import anneal, score
from lpctorch.reference.scoring import bits, is_tied, longest_transient
from lpctorch.results.result import Result
from lpctorch.solver.running import solve

AGREEMENT = 1e-8  # between the two exact energies, relatively
MATERIAL = 1e-4  # a relative saving by the annealer that shows the other network is not the best
STANDARD_ERRORS = 5
DRAWS = 1_000_000
DRAWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Scores:
    """One network's energy three ways, and its constraints by the annealer's code.

    Attributes:
        solver_energy: by the gradient solver's code.
        annealer_energy: by the annealer's code.
        sampled_energy: the mean over a million random inputs.
        standard_error: of that mean.
        entropy: -ln det(I + W).
        r_min: the least real part of an eigenvalue.
        transient_time: that of the slowest module.
        score: E exp(-S/N), or E exp(-2S/N) under the squared cost, by the annealer's code.
        bits: the information, by that code, if the problem has an `Infomax`.
    """

    solver_energy: float
    annealer_energy: float
    sampled_energy: float
    standard_error: float
    entropy: float
    r_min: float
    transient_time: float
    score: float
    bits: float | None


@dataclass(frozen=True)
class CrossCheck:
    """The scores of the network under test and of the annealer's, and what is wrong with them.

    Attributes:
        candidate: the scores of the network under test.
        reference: the scores of the annealer's network. None if it made no search, since it
            cannot honour a free entropy, a tie or Infomax.
        failures: one sentence for each check that failed.
    """

    candidate: Scores
    reference: Scores | None
    failures: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether there are no failures."""
        return not self.failures


def crosscheck(
    subject: Problem | Result,
    seed: int = 0,
    *,
    trials: int | None = None,
    moves: int | None = None,
    progress: bool = False,
) -> CrossCheck:
    """Check a result, or the solver's answer to a problem. `trials` and `moves` go to `anneal`.

    With a free entropy, a tie or Infomax, the network is scored but the annealer does not search.
    """
    problem = subject.problem if isinstance(subject, Result) else subject
    problem.refuse_extras("the annealer", problem.functions)
    if problem.extras:
        result = subject if isinstance(subject, Result) else solve(problem, seed, progress=progress)
        return CrossCheck(scores := _scores(result, seed), None, tuple(_faults(result, scores)))
    # The annealer goes first, because it is the one that may refuse the size.
    annealed = anneal(problem, seed, trials=trials, moves=moves, progress=progress)
    if isinstance(subject, Result):
        result = subject
    else:  # on the annealer's problem, whose default limit may have yielded
        result = solve(annealed.problem, seed, progress=progress)
    candidate = _scores(result, seed)
    reference = _scores(annealed, seed)
    failures = _faults(result, candidate) + _faults(annealed, reference, "the annealer's network")
    saving = 1 - reference.annealer_energy / candidate.annealer_energy
    if saving > MATERIAL and (result.problem.has_yielded or not annealed.problem.has_yielded):
        failures.append(f"the annealer found an energy that is lower by {saving:.1e}, relatively")
    return CrossCheck(candidate, reference, tuple(failures))


def _scores(result: Result, seed: int) -> Scores:
    problem = result.problem
    blocks = [block.cpu().numpy() for block in result.blocks]
    own = score(problem, blocks)
    network = result.network().requires_grad_(False)
    inputs = result.problem.inputs
    batches = range(DRAWS // DRAWS_AT_ONCE)
    draws = (inputs.sample(DRAWS_AT_ONCE, seed * len(batches) + batch) for batch in batches)
    sizes = torch.cat([result.problem.cost.of(network(signals)) for signals in draws])
    error = float(sizes.std()) / DRAWS**0.5
    energies = result.energy, own.energy, float(sizes.mean())
    scaled = own.energy * math.exp(-problem.cost.power * own.entropy / problem.units)
    told = bits(problem, result.weights.cpu().numpy()) if problem.infomax else None
    return Scores(*energies, error, own.entropy, own.r_min, longest_transient(blocks), scaled, told)


def _faults(result: Result, scores: Scores, name: str = "the network under test") -> list[str]:
    problem = result.problem
    entropies = [-float(torch.logdet(identity_like(b) + b)) for b in result.blocks]
    wanted = zip(entropies, problem.module_entropies or entropies, strict=True)
    pairs = zip(problem.mask.modules, result.blocks, strict=True)
    longest = problem.transient_time or math.inf
    goal, own = ("score", scores.score) if scores.bits is None else ("information", -scores.bits)
    checks = {
        "gets different energies from the two codes": (
            abs(scores.solver_energy / scores.annealer_energy - 1) <= AGREEMENT
        ),
        "gets a different energy from Monte Carlo": (
            abs(scores.sampled_energy - scores.solver_energy)
            <= STANDARD_ERRORS * scores.standard_error + AGREEMENT * scores.solver_energy
        ),
        f"gets a different {goal} from each code": problem.objective is None
        or abs(result.objective - own) <= AGREEMENT * abs(own),
        "has an entropy below -N": problem.entropy is not None
        or scores.entropy >= -problem.units * (1 + 1e-9),
        "breaks the tie": problem.tie is None or is_tied(problem, result.weights.cpu().numpy()),
        "does not hold the entropy": problem.entropy is None
        or all(
            abs(found - target) <= 1e-9 * max(1, abs(target))
            for found, target in [(scores.entropy, problem.entropy), *wanted]
        ),
        f"has r_min below {problem.r_min:g}": scores.r_min >= problem.r_min - 1e-9,
        f"has a transient time above {longest:g}": scores.transient_time <= longest * (1 + 1e-9),
        "has a weight of the wrong sign": problem.signs is None
        or bool((result.weights.cpu() * problem.signs <= 0).all()),
        "has weights off the mask": not any(
            block[~module.allowed].any() for module, block in pairs
        ),
    }
    return [f"{name} {fault}" for fault, holds in checks.items() if not holds]
