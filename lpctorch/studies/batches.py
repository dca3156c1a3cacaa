"""The folder of an ensemble: a file for each finished batch, and at the end one for them all."""

from contextlib import suppress
from pathlib import Path

from lpctorch.arrays import digest
from lpctorch.errors import InputError
from lpctorch.model.problem import Problem
from lpctorch.notices import option
from lpctorch.results.storage import read_checkpoint, write_checkpoint
from lpctorch.solver.reuse import check_still_solved
from lpctorch.studies.members import Batches, Plan, Stored, members_of

FILE = "ensemble.ckpt"
BATCHES = "ensemble-batch*.ckpt"  # the star is each one's first member


class BatchFolder:
    """Each batch names its ensemble, so an earlier result can stay until this one has ended."""

    def __init__(self, path: Path, problem: Problem, plan: Plan) -> None:
        self.path = path
        self._problem = problem
        self._plan = plan
        self._name = _name(problem, plan)

    def recall(self, wanted: dict[int, int], overwrite: bool) -> Batches:
        """The batches that earlier calls finished. Other work is refused, unless `overwrite`."""
        remedy = f"Choose another folder, or replace it with {option('overwrite', True)}."
        found: Batches = {}
        for name, batches in self._stored(overwrite):
            if name == self._name:
                found |= batches
            elif not overwrite:
                raise InputError(
                    f"{self.path} holds the ensemble of another problem, or seed. {remedy}"
                )
        size = sum(count for first, count in wanted.items() if first >= 0)
        if len(members_of(found)) > size and not overwrite:
            raise InputError(f"{self.path} holds a larger ensemble. {remedy}")
        kept = {first: each for first, each in found.items() if len(each) == wanted.get(first)}
        try:
            check_members(self._problem, self._plan, kept, remedy)
        except InputError:
            if not overwrite:
                raise
            self.clear()  # they belong to other functions, and must not mix with the new ones
            return {}
        return kept

    def _stored(self, overwrite: bool) -> list[tuple[str, Batches]]:
        """Each file's ensemble and batches. Earlier releases named it only in the main file."""
        stored = []
        earlier = None
        if (self.path / FILE).exists() and not overwrite:
            whole = read_checkpoint(self.path / FILE, "ensemble")
            name = _name(Problem.from_state(whole["problem"]), Plan(*whole["plan"]))
            stored.append((name, whole["jobs"]))
            earlier = None if "activities" in whole else name
        for path in self.path.glob(BATCHES):
            with suppress(InputError):  # a damaged one is solved again
                batch = read_checkpoint(path, "ensemble")
                if own := batch.get("ensemble", earlier):
                    stored.append((own, batch["jobs"]))
        return stored

    def keep(self, first: int, states: list[Stored]) -> None:
        path = self.path / BATCHES.replace("*", str(first))
        write_checkpoint(path, "ensemble", {"ensemble": self._name, "jobs": {first: states}})

    def clear(self) -> None:
        for path in self.path.glob(BATCHES):
            path.unlink()


def check_members(problem: Problem, plan: Plan, batches: Batches, remedy: str) -> None:
    """Raise InputError unless every member is still a minimum of today's functions."""
    for first, states in batches.items() if problem.functions else ():
        for state in states:
            result = plan.result_of(problem, first, state)
            check_still_solved(result.problem, result, remedy)


def _name(problem: Problem, plan: Plan) -> str:
    return digest(problem.fingerprint(code=False), *plan)
