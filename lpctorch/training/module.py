"""The LightningModule. It steps the solver and holds no mathematics."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.strategies import DDPStrategy

from lpctorch.errors import ConvergenceWarning, InputError, SolveError
from lpctorch.model.problem import Problem, yielding
from lpctorch.results.result import Result
from lpctorch.results.verdicts import announce
from lpctorch.solver.wiring.search import search_for
from lpctorch.training.callbacks import stop


class AnnealingModule(pl.LightningModule):
    """Gradient annealing as a Lightning run. The arguments are those of `lpctorch.solve`.

    One epoch is one step of the solver, and the run stops itself when the solver has finished, so
    give the Trainer `max_epochs=-1`. It logs `evaluations`, `finished_trials` and, once a trial has
    found a network, `best_energy`, which is your own objective if the problem has one.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int = 0,
        trials: int | None = None,
        start: Any = "informed",
        polish: bool | None = None,
    ) -> None:
        super().__init__()
        self._new_search = partial(search_for, seed=seed, trials=trials, start=start, polish=polish)
        self.solver = yielding(problem, self._new_search)
        self._polish = polish
        # Plain values only: a checkpoint that holds a NumPy scalar does not load.
        count = None if trials is None else int(trials)
        self._search = [problem.fingerprint(), self.solver.seed, count, self.solver.start_name]
        self._search += [] if polish is None else [bool(polish)]

    def result(self) -> Result:
        """The best network. Before the end it is the best so far, and counts as unconverged."""
        result = self.solver.result()
        if self.solver.finished:
            return announce(result, self._polish)
        warnings.warn(
            f"the search has not finished, so its {result.minimised} ({result.objective:.6g}) may "
            "still fall. Let it run for longer.",
            ConvergenceWarning,
            stacklevel=2,
        )
        return result

    def setup(self, stage: str) -> None:
        if isinstance(self.trainer.strategy, DDPStrategy):
            raise InputError(
                "the solver runs in one process, and has no parameters to share between several. "
                "Leave out the strategy and give devices=1, or use lpctorch.sweep or minibatches."
            )
        for callback in self.trainer.early_stopping_callbacks:
            if callback.monitor == "best_energy":
                callback.strict = False  # it must wait for the first network

    def train_dataloader(self) -> list[int]:
        return [0]

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return _SolverStep(self._step)

    def _step(self) -> None:
        if not self.solver.finished:
            self.solver.step()
        if self.solver.finished and self.solver.problem.may_yield:
            try:
                self.solver.result()
            except SolveError:
                self._yield()

    def _yield(self) -> None:
        self.solver = self._new_search(self.solver.problem.yielded())

    def training_step(self, batch: int) -> None:
        """The work is in the optimiser's step, which is what Lightning counts."""

    def on_train_batch_end(self, *_: Any) -> None:
        if self.solver.finished:
            stop(self.trainer)

    def on_train_epoch_end(self) -> None:
        metrics = {"evaluations": self.solver.evaluations, "finished_trials": self.solver.completed}
        best = {} if self.solver.objective is None else {"best_energy": self.solver.objective}
        self.log_dict(
            {k: torch.tensor(v, dtype=torch.float64) for k, v in (metrics | best).items()}
        )

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(solver=self.solver.state_dict(), search=self._search)
        checkpoint["yielded"] = self.solver.problem.has_yielded

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("search") != self._search:
            raise InputError(
                "the checkpoint belongs to another problem or search; a file that it reads may "
                "have changed. Restore that file, or start a new run."
            )
        if checkpoint.get("yielded"):
            self._yield()
        self.solver.load_state_dict(checkpoint["solver"])


class _SolverStep(torch.optim.Optimizer):
    def __init__(self, step: Callable[[], None]) -> None:
        # Monitors expect a rate. The line search scales each step, so it is nominal.
        super().__init__([{"params": []}], {"lr": 1.0})
        self._advance = step

    def step(self, closure: Callable[[], Any]) -> None:  # type: ignore[override]
        closure()
        self._advance()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """All the state is the solver's, which the module restores."""
