"""The LightningModule. It steps the solver and holds no mathematics."""

from collections.abc import Callable
from typing import Any

import pytorch_lightning as pl
import torch

from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.results.result import Result
from lpctorch.results.verdicts import announce
from lpctorch.solver.search import Solver


class AnnealingModule(pl.LightningModule):
    """Gradient annealing as a Lightning run. The arguments are those of `lpctorch.solve`.

    One epoch is one step of the solver, and the run stops itself when the solver has finished, so
    give the Trainer `max_epochs=-1`. It logs `evaluations`, `finished_trials` and `best_energy`.
    """

    def __init__(
        self, problem: Problem, seed: int = 0, trials: int | None = None, start: str = "informed"
    ) -> None:
        super().__init__()
        self.solver = Solver(problem, seed, trials, start)
        self._search = [problem.fingerprint(), seed, trials, start]

    def result(self) -> Result:
        return announce(self.solver.result())

    def train_dataloader(self) -> list[int]:
        return [0]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _SolverStep(self.solver)

    def training_step(self, batch: int) -> None:
        """The work is in the optimiser's step, which is what Lightning counts."""

    def on_train_batch_end(self, *_: Any) -> None:
        self.trainer.should_stop |= self.solver.finished

    def on_train_epoch_end(self) -> None:
        metrics = {"evaluations": self.solver.evaluations, "finished_trials": self.solver.completed}
        best = {} if self.solver.energy is None else {"best_energy": self.solver.energy}
        self.log_dict(
            {k: torch.tensor(v, dtype=torch.float64) for k, v in (metrics | best).items()}
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(solver=self.solver.state_dict(), search=self._search)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("search") != self._search:
            raise InputError(
                "the checkpoint belongs to another problem or search; a file that it reads may "
                "have changed. Restore that file, or start a new run."
            )
        self.solver.load_state_dict(checkpoint["solver"])


class _SolverStep(torch.optim.Optimizer):
    def __init__(self, solver: Solver) -> None:
        super().__init__([{"params": []}], {})
        self._solver = solver

    def step(self, closure: Callable[[], Any]) -> None:  # type: ignore[override]
        closure()
        self._solver.step()
