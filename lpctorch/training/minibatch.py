"""The feasible layer as an ordinary LightningModule."""

import math
from dataclasses import replace
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from lpctorch.arrays import Array, as_count, generator
from lpctorch.errors import InputError
from lpctorch.inputs import Samples
from lpctorch.layer.network import LateralNetwork
from lpctorch.model.problem import Problem, yielding
from lpctorch.notices import worded
from lpctorch.results.result import Result, Trial
from lpctorch.results.verdicts import announce
from lpctorch.training.judging import energies, judge

STEPS = 3000  # in a run whose length is not given; more gain little
PROBE_ROWS = 4096  # on which the history of the energy is measured
PROBES = 60  # its points


class MinibatchModule(pl.LightningModule):
    """Trains `layer` on a problem's samples with Adam. Fit it with a `SamplesModule`.

    The learning rate falls to 0 along a cosine, over the Trainer's `max_epochs` or `max_steps`. It
    logs `energy` and, in validation, `held_out_energy`.

    Args:
        seed: fixes the random start.
        start: feasible weights or a result, in place of a random start.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        start: Result | Array | None = None,
        learning_rate: float = 0.05,
    ) -> None:
        super().__init__()
        if not isinstance(inputs := problem.inputs, Samples):
            raise InputError(f"minibatches are rows of data. Give {worded('Samples', '--data')}.")
        problem.refuse_extras("training on minibatches")
        if problem.over_budget:
            raise InputError(
                f"minibatches train a fixed wiring, and cannot hold {problem.budget}. Fit "
                "without them, or learn the wiring on some rows and give it as the mask."
            )
        self.inputs = inputs
        self.learning_rate = learning_rate
        self.seed = as_count(seed, "seed", least=0)
        self._afresh = start is None

        def begin(problem: Problem) -> tuple[Problem, LateralNetwork]:
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(self.seed % 2**63)
                return problem, LateralNetwork(problem.mask, start, **problem.constraints())

        self.problem, self.layer = yielding(problem, begin)
        self._probe = inputs.noisy(inputs.take(inputs.scattered(PROBE_ROWS)), generator(self.seed))
        self._size = float(problem.cost.of(self._probe).mean()) / problem.units
        self._history: list[tuple[int, float]] = []
        self._search = [problem.fingerprint(), self.seed, "minibatch"]

    def forward(self, s: Tensor) -> Tensor:
        return self.layer(s)

    def _energy(self, batch: Tensor) -> Tensor:
        return self.problem.cost.of(self(batch)).mean()

    def training_step(self, batch: Tensor) -> Tensor:
        energy = self._energy(batch)
        self.log("energy", energy, on_step=False, on_epoch=True, prog_bar=True, sync_dist=True)
        return energy / self._size  # Adam's epsilon would swamp data in volts

    def validation_step(self, batch: Tensor) -> None:
        if len(batch):
            self.log("held_out_energy", self._energy(batch), batch_size=len(batch), prog_bar=True)

    def configure_optimizers(self) -> Any:
        total = self.trainer.estimated_stepping_batches
        self._steps = max(1, int(total)) if 0 <= total < math.inf else STEPS
        optimiser = torch.optim.Adam(self.parameters(), self.learning_rate)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: (1 + math.cos(math.pi * min(1, step / self._steps))) / 2
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_batch_start(self, *_: Any) -> None:
        if not self._history or self.global_step >= self._history[-1][0] + self._steps / PROBES:
            self._history.append((self.global_step, self._probed()))

    def on_train_end(self) -> None:
        if not self._history or self._history[-1][0] < self.global_step:
            self._history.append((self.global_step, self._probed()))

    def _probed(self) -> float:
        with torch.no_grad():
            return float(self._energy(self._probe.to(self.layer.raw.device)))

    def get_extra_state(self) -> Tensor:
        """The history. Only the state_dict comes back from the processes of `ddp_spawn`."""
        return torch.tensor(self._history, dtype=torch.float64, device="cpu").view(-1, 2)

    def set_extra_state(self, state: Tensor) -> None:
        self._history = [(int(step), energy) for step, energy in state.tolist()]

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        state_dict.setdefault(f"{prefix}_extra_state", self.get_extra_state())  # as in version 0.3
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(search=self._search, history=self._history)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("search") != self._search:
            raise InputError(
                "the checkpoint belongs to another problem or seed; the data may have changed. "
                "Restore it, or start a new run."
            )
        self._history = list(checkpoint["history"])

    def result(
        self, held_out: Samples | None = None, polish: bool | None = None, progress: bool = False
    ) -> Result:
        """The best network, measured on all the rows. Warns if it has not converged.

        The solver is run on a sample of the rows, to find the result's `remaining_gain`. The
        result's one trial has the figures of `layer`, which is left as it is.

        Args:
            held_out: rows on which to measure the energy too.
            polish: unless False, the solver's network is returned if it is better than `layer`.
            progress: show the solver's progress bar.
        """
        weights = self.layer.weights.detach().double()
        trained, best = judge(self.problem, weights, self.seed, self._afresh, polish, progress)
        steps = max([self.global_step, *(step for step, _ in self._history)])
        history = (*(each for each in self._history if each[0] < steps), (steps, self._probed()))
        figures = trained.energy, trained.entropy, trained.r_min
        result = replace(trained, polished=False) if polish is False else best
        trial = Trial(trained.status, steps, *figures, history=history)
        result = replace(result, trials=(trial,))
        if held_out is not None:
            (energy,) = energies(held_out, [result.weights], self.problem.cost)
            result = replace(result, held_out_energy=energy, _held_out=held_out)
        return announce(result, polish)
