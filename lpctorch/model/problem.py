"""The optimisation problem."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
import torch
from torch import Tensor

from lpctorch import constraints
from lpctorch.arrays import Array, as_number, digest, generator
from lpctorch.constraints.budget import Budget, lengths
from lpctorch.constraints.entropy import Entropy
from lpctorch.constraints.sharing import Sharing
from lpctorch.errors import InputError, SolveError
from lpctorch.inputs import Inputs, Samples
from lpctorch.inputs.costs import Cost
from lpctorch.labelled.frames import names_in
from lpctorch.masks.placing import place
from lpctorch.masks.wiring import Mask, Module, check_size
from lpctorch.model.functions import OBJECTIVE, Function, Question, functions_of
from lpctorch.model.information import Bits, Infomax
from lpctorch.model.measures import activity
from lpctorch.model.score import score_of
from lpctorch.notices import gathering, worded
from lpctorch.ties import Tie

# On data the least energy rings for long, so T is limited by default: to this at the default r*,
# and in proportion to the response time at a looser one.
USUAL_TIME = 2.0
USUAL_R_MIN = -0.1
SLOWEST = -0.99
Found = TypeVar("Found")


class Problem:
    """Find the W of least energy with -ln det(I + W) = entropy and Re eig(W) >= r_min.

    It cannot be changed afterwards. For other inputs or constraints, make a new problem.

    Args:
        inputs: one of `lpctorch.inputs`.
        entropy: the total, or a sequence with one value for each independent module, in the order
            of their first units. Given a total, the solver divides it between the modules. With
            None the search chooses S, at or above -N, and minimises the score E exp(-S/N), or
            E exp(-2S/N) under the squared cost.
        r_min: the speed limit r*, in (-1, 0). The response time is at most 1 / (1 + r*).
        mask: one of `lpctorch.masks`, an (N, N) array, a sparse array, a DataFrame, a NetworkX
            graph or a path; dense by default. Its labels are matched to the names of the inputs,
            as are those of the signs, the positions and the bounds.
        transient_time: a limit above 1 on the transient time T of every independent module, or
            None for no limit. By default model inputs have none. On data it is 2, or 1.8 / (1 + r*)
            if that is more, and is lifted with a warning if the search finds no network within it.
        signs: each unit's effect on its targets (N,), or each connection's (N, N): +1 excites,
            -1 inhibits and 0 is free. W enters as -Wx, so signs * W <= 0.
        connections: a budget: at most this many weights are not zero. The search chooses which,
            within the mask.
        wire: or a budget on their summed lengths, in which a two-way connection counts twice.
        positions: where the units lie, as for `masks.nearby`. `wire` needs them, and the report
            draws the wiring at them.
        cost: "absolute" makes the energy the sum over the units of the mean |x|, as in the paper,
            and "squared" the sum of the mean x^2, which depends only on the input's covariance.
        objective: a function of (W, activity) to minimise in place of the energy, in plain torch.
            W is (N, N), and activity (N,) is each unit's mean cost, whose sum is the energy.
            Or an `Infomax`, to maximise the information.
        at_most: your own limits, as {"name": (function, bound)}. The function takes the same
            arguments and may return any shape. No value of it may pass the bound.
        tie: one of `lpctorch.ties`, or (N, N) whole numbers: connections with one label share one
            weight.
        limits: any other limit that `lpctorch.constraints` lists, by its name.

    Attributes:
        inputs: the input, as given.
        units: the number of units N.
        names: the units' names, if the inputs, the mask or the positions have any.
        mask: the wiring, in the order of the inputs. `np.asarray` turns it into an array.
        entropy: the total entropy, or None if it is free.
        module_entropies: the entropy of each independent module, if they were given one by one.
        r_min: the speed limit.
        transient_time: the limit on the transient time, or None.
        signs: the signs as a tensor, or None.
        cost: "absolute" or "squared".
        budget: None, or the budget, which has a `name` and a `total`.
        positions: (N, dimensions) where the units lie, or None.
        tie: the tie, in the order of the units, or None.
        infomax: the `Infomax` that is the objective, or None.
        functions: your objective and your limits. Each has a `name`, and a limit has a `bound`.

    Example:
        >>> feature = lpc.inputs.Features(lpc.inputs.random_directions(12))
        >>> problem = lpc.Problem(feature, entropy=-24, mask=lpc.masks.ring(12, degree=4))
        >>> problem.units, problem.mask.connections
        (12, 48)
    """

    _frozen = True  # but for the time of the constructor

    def __init__(
        self,
        inputs: Inputs,
        entropy: float | Sequence[float] | None,
        r_min: float = USUAL_R_MIN,
        mask: Mask | Array | None = None,
        *,
        transient_time: float | Literal["auto"] | None = "auto",
        signs: Array | None = None,
        connections: int | None = None,
        wire: float | None = None,
        positions: Array | None = None,
        cost: str = "absolute",
        objective: Question | Infomax | None = None,
        at_most: Mapping[str, tuple[Question, Array]] | None = None,
        tie: Tie | Array | None = None,
        **limits: Any,
    ) -> None:
        vars(self)["_frozen"] = False
        if not isinstance(inputs, Inputs):
            raise InputError(
                f"inputs is a {type(inputs).__name__}. Wrap it in lpctorch.inputs.Samples, "
                "Features or Gaussian."
            )
        self.inputs = inputs
        self.units = inputs.units
        self.cost = Cost(cost)
        if self.units < 2:
            raise InputError("a network of 1 unit has no lateral weights. Use at least 2 units.")
        placed = place(
            inputs.names, self.units, mask, signs, positions, 0 if entropy is None else entropy
        )
        self.mask, signs, self.positions, self.names, self._reading = placed
        check_size(max(len(module.index) for module in self.mask.modules))
        self.r_min = as_number(r_min, "r_min")
        self._default_time = isinstance(transient_time, str) and transient_time == "auto"
        if self._default_time:
            transient_time = _usual_time(self.r_min) if isinstance(inputs, Samples) else None
        self.has_yielded = False
        limits |= {"r_min": r_min, "transient_time": transient_time, "signs": signs}
        self.limits = constraints.make_limits(limits, self.mask)
        values = {limit.name: limit.value for limit in self.limits}
        self.transient_time: float | None = values.get("transient_time")
        self.signs: Tensor | None = values.get("signs")
        self.tie = self.sharing = self.infomax = None
        with gathering() as notices:
            if tie is not None:
                self.tie = Tie.of(tie, self.names, self.units)
                self.names = names_in(self.tie.names) if self.names is None else self.names
                self.sharing = Sharing(self.tie, self.mask, self.limits)
            if isinstance(objective, Infomax):
                self.infomax = objective.placed(self.names, self.units).suited(inputs)
                objective = None
        self._reading += notices
        requested = (
            None if entropy is None else Entropy(entropy, self.mask, self.limits, self.sharing)
        )
        self.entropy = requested.total if requested else None
        self.module_entropies = requested.by_module if requested else None
        self.budget = Budget.of(connections, wire, self.positions)
        self.functions = functions_of(objective, at_most, self.names)
        if self.extras:
            check_size(self.units)
        if self.budget is not None:
            self.refuse_extras(f"the search for a wiring with {self.budget}")
            check_size(self.units)
            if self.module_entropies is not None and len(self.module_entropies) > 1:
                raise InputError(
                    f"the modules share the budget of {self.budget.name}, so they must share the "
                    "entropy too. Pass a single total."
                )
        del self._frozen

    def __setattr__(self, name: str, value: Any) -> None:
        self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)
        super().__delattr__(name)

    def _refuse_change(self, name: str) -> None:
        if self._frozen:
            raise InputError(
                f"{name} cannot be changed once the problem is made, since its parts are checked "
                "and built together. Make a new Problem with the values that you want."
            )

    @property
    def objective(self) -> Function | None:
        """The function that is minimised, or None for the energy."""
        if own := [each for each in self.functions if each.name == OBJECTIVE]:
            return own[0]
        if (goal := self.infomax) is not None:
            return Function(OBJECTIVE, lambda weights, _: -Bits(self.inputs, goal).of(weights))
        if self.entropy is None:
            return Function(OBJECTIVE, partial(score_of, power=self.cost.power))
        return None

    @property
    def minimised(self) -> str:
        """The "energy", the "score", or an "objective" that the bound on those does not cover.

        :meta private:
        """
        if self.infomax or any(each.bound is None for each in self.functions):
            return OBJECTIVE
        return "score" if self.entropy is None else "energy"

    @property
    def extras(self) -> list[str]:
        """What it asks beyond the paper's problem, by name. Each couples all the modules."""
        built_in = {
            "a free entropy": self.entropy is None,
            "the tie": self.tie,
            "Infomax": self.infomax,
        }
        return [*map(str, self.functions), *filter(built_in.get, built_in)]

    def objective_at(self, weights: Tensor, activity: Tensor) -> Tensor:
        """What is minimised."""
        return activity.sum() if self.objective is None else self.objective(weights, activity)

    def values_at(self, weights: Tensor) -> dict[str, Tensor]:
        """The objective and each of the limits in `at_most`, by name, for these weights (N, N)."""
        functions = {each.name: each for each in (self.objective, *self.functions) if each}
        if not functions:
            return {}
        with torch.no_grad():
            found = activity(weights, self.inputs, self.cost)
            return {name: each(weights, found).clone() for name, each in functions.items()}

    def refuse_extras(self, method: str, extras: Sequence[object] | None = None) -> None:
        """Raise InputError for a `method` that could only drop those."""
        if named := " or ".join(map(str, self.extras if extras is None else extras)):
            raise InputError(
                f"{method} cannot honour {named}. Leave that out, or use "
                f"{worded('lpctorch.solve', 'lpctorch fit')} on a fixed wiring."
            )

    @property
    def over_budget(self) -> bool:
        """Whether the mask allows more than the budget, so that the wiring must be learned."""
        return self.budget is not None and not self.budget.holds(np.asarray(self.mask))

    def size_of(self, weights: Tensor) -> dict[str, Any]:
        """The `connections` of W, and its `wire` if the positions are known."""
        used = weights.cpu().numpy() != 0
        wire = None if self.positions is None else float(lengths(self.positions)[used].sum())
        return {"connections": int(used.sum()), "wire": wire}

    def within(self, used: np.ndarray) -> "Problem":
        """This problem, with its modules but no budget, on the connections `used` (N, N)."""
        own = [Module(m.index, used[np.ix_(m.index, m.index)]) for m in self.mask.modules]
        return self._with(mask=Mask(own), budget=None)

    def as_one_module(self) -> "Problem":
        whole = Module(np.arange(self.units), np.asarray(self.mask))
        return self._with(mask=Mask([whole]), budget=None, module_entropies=None)

    def asking(self, functions: Sequence[Function]) -> "Problem":
        """This problem with these functions in place of its own."""
        return self._with(functions=tuple(functions))

    def receiving(self, inputs: Inputs) -> "Problem":
        """This problem on other inputs to the same units, such as a sample of its rows."""
        if inputs.units != self.units:
            raise InputError(f"these inputs have {inputs.units} units, and not {self.units}.")
        return self._with(inputs=inputs)

    @property
    def may_yield(self) -> bool:
        """Whether it has a limit on the transient time that nobody asked for."""
        return self._default_time and self.transient_time is not None

    def yielded(self, searched: bool = True) -> "Problem":
        """This problem without its limit on the transient time, within which it was `searched`."""
        limits = tuple(each for each in self.limits if each.name != "transient_time")
        return self._with(limits=limits, transient_time=None, has_yielded=searched)

    def unhurried(self) -> "Problem":
        """This problem with next to no limit on its speed."""
        limits = constraints.make_limits({"r_min": SLOWEST, "signs": self.signs}, self.mask)
        return self._with(r_min=SLOWEST, limits=limits, transient_time=None)

    def _with(self, **changes: Any) -> "Problem":
        problem = copy.copy(self)
        vars(problem).update(changes)
        return problem

    def constraints(self) -> dict[str, Any]:
        """The entropy and the limits, by their keywords."""
        limits = {limit.name: limit.value for limit in self.limits}
        tie = {} if self.tie is None else {"tie": self.tie}
        return {"entropy": self.module_entropies or self.entropy, **limits, **tie}

    def bounds(self) -> dict[str, Any]:
        """By name, the entropy and every limit that has a price."""
        bounds = {
            name: value
            for name, value in self.constraints().items()
            if value is not None and name not in ("signs", "tie")
        }
        return bounds | {f.name: f.bound for f in self.functions if f.bound is not None}

    @property
    def notices(self) -> tuple[str, ...]:
        """How the mask was read and labels were matched, and which units have no connections."""
        return (*self._reading, *self.mask.remarks(self.names))

    def state(self, include_data: bool = False) -> dict[str, Any]:
        """Tensors and primitives. Recorded rows are among them only with `include_data`."""
        state = {"inputs": self.inputs.state(include_data), "mask": self.mask.state()}
        state |= {**self.constraints(), "cost": self.cost.value}
        if self.tie is not None:
            state["tie"] = self.tie.state()
        if self.infomax is not None:
            state["infomax"] = vars(self.infomax).copy()
        if self.functions:
            state["functions"] = {each.name: each.bound for each in self.functions}
        if self.positions is not None:
            state["positions"] = torch.from_numpy(self.positions)
        return state | ({} if self.budget is None else {self.budget.name: self.budget.total})

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Problem":
        inputs = Inputs.from_state(state["inputs"])
        mask = Mask.from_state(state["mask"])
        arguments: dict[str, Any] = state | {"inputs": inputs, "mask": mask}
        arguments.setdefault("transient_time", None)
        bounds = arguments.pop("functions", {})
        if "tie" in arguments:
            arguments["tie"] = Tie.from_state(arguments["tie"])
        if "infomax" in arguments:
            arguments["objective"] = Infomax(**arguments.pop("infomax"))
        problem = cls(**arguments)
        return problem.asking([Function(name, None, bound) for name, bound in bounds.items()])

    def fingerprint(self, code: bool = True) -> str:
        """A digest that names this problem on any machine, with or without its functions' code."""
        wiring = [
            part for each in self.mask.modules for part in (each.index.tolist(), each.allowed)
        ]
        entropy = self.module_entropies or self.entropy
        # Sweep folders name their points by this, so a limit that is not set must add nothing.
        others: list[Any] = [
            part for limit in self.limits[1:] for part in (limit.name, limit.value)
        ]
        if self.budget is not None:
            others += [self.budget.name, self.budget.total, self.budget.positions]
        if self.cost is not Cost.ABSOLUTE:
            others.append(self.cost.value)
        if self.tie is not None:
            others += ["tie", self.tie.labels, self.tie.strengths]
        if self.infomax is not None:
            others += ["infomax", *vars(self.infomax).values()]
        others += [part for each in self.functions for part in (each.name, each.bound)]
        if self.functions and code:  # which is known by its values at one network
            noise = generator(0).standard_normal((self.units, self.units)) * 2 / self.units**0.5
            probe = torch.from_numpy((noise - 0.9 * noise.T) * self.mask)
            values = self.values_at(probe.to(self.inputs.device))
            others += [each.float() for each in values.values()]
        return digest(self.inputs.fingerprint(), entropy, self.r_min, *wiring, *others)

    def __repr__(self) -> str:
        held = filter(None, [*self.limits, self.budget, *self.extras])
        entropy = "" if self.entropy is None else f"entropy={self.entropy:g}, "
        return (
            f"Problem({type(self.inputs).__name__}, {entropy}"
            f"{', '.join(map(str, held))}, mask={self.mask}, {self.cost} cost)"
        )


def _usual_time(r_min: float) -> float:
    """It is above the longest response time, so it puts no entropy out of reach."""
    if not -1 < r_min < USUAL_R_MIN:
        return USUAL_TIME
    return USUAL_TIME * (1 + USUAL_R_MIN) / (1 + r_min)


def yielding(problem: Problem, search: Callable[[Problem], Found]) -> Found:
    """What `search` finds. A default must refuse nothing, so after a failure its limit goes."""
    try:
        return search(problem)
    except (InputError, SolveError):
        if not (isinstance(problem, Problem) and problem.may_yield):
            raise
    return search(problem.yielded())
