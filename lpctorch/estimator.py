"""A lateral network as a scikit-learn transformer. It needs the `sklearn` extra."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Self

import numpy as np
import torch

from lpctorch import pickles
from lpctorch.errors import InputError, missing_extra
from lpctorch.inputs import Samples
from lpctorch.inputs.named import in_order
from lpctorch.labelled.matching import ByPosition, match
from lpctorch.labelled.objects import Labelled, column_labels
from lpctorch.masks.wiring import Mask, Module
from lpctorch.model.functions import Question
from lpctorch.model.information import Infomax, information
from lpctorch.model.problem import Problem
from lpctorch.notices import tell
from lpctorch.results.result import Result
from lpctorch.solver.running import solve
from lpctorch.ties import Tie

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(str(missing_extra("LateralCoder", "scikit-learn", "sklearn"))) from error

__all__ = ["LateralCoder"]

OWN_PARAMETERS = {"tie": Tie, "objective": Infomax}  # which a pickle holds as their fields


@dataclass(repr=False, eq=False)
class LateralCoder(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fits the network of least energy, and transforms inputs to its steady-state outputs.

    Each output is its own unit's prediction error, so it keeps that feature's name.

    Args:
        entropy: S = -ln det(I + W), or "free" to let the search choose it. By default it is free
            with a tie or an `Infomax`, and otherwise minus the number of features.
        r_min: the speed limit, in (-1, 0).
        transient_time: the limit on the time constant of settling, with ringing. None lifts it.
            The default is that of `Problem`.
        mask: the connections that may exist, in any form that `Problem` takes.
        signs: +1 for each unit that excites, -1 for one that inhibits, and 0 for a free one.
        tie: which connections share one weight, in any form that `Problem` takes.
        connections: the most weights that may differ from zero. The search chooses which.
        wire: or the most that their lengths may sum to.
        positions: where the units lie, which `wire` needs.
        cost: "absolute" charges the outputs by their size, and "squared" by their square.
        objective: an `Infomax` to maximise the information, or a function of (W, activity) to
            minimise, in place of the energy.
        center: subtract each feature's mean.
        standardize: divide each feature by its standard deviation. Unless it is True or False,
            features that are plainly in different units are refused.
        noise: a floor of sensor noise, as a fraction of each feature's standard deviation.
        drop_outliers: leave out the few rows that would rule the fit.
        trials: how many trials the solver runs. By default it decides.
        random_state: an integer, which is the seed of `solve`; a RandomState; or None.

    Attributes:
        components_: (N, N) the filters: the outputs are `(X - mean_) @ components_.T`.
        mixing_: (N, N) their inverse.
        mean_: (N,) what is subtracted from each feature.
        weights_: (N, N) the lateral weights W.
        result_: the whole `Result`. A pickle of this estimator holds none of its rows.

    Example:
        >>> x = np.random.default_rng(0).laplace(size=(500, 2)) @ [[1, 0.5], [-0.5, 1]]
        >>> coder = LateralCoder(trials=1, random_state=0).fit(x)
        >>> np.allclose(coder.inverse_transform(coder.transform(x)), x)
        True
    """

    entropy: float | Literal["free"] | None = None
    _: KW_ONLY
    r_min: float = -0.1
    transient_time: float | Literal["auto"] | None = "auto"
    mask: Any = None
    signs: Any = None
    tie: Any = None
    connections: int | None = None
    wire: float | None = None
    positions: Any = None
    cost: str = "absolute"
    objective: Infomax | Question | None = None
    center: bool = True
    standardize: bool | None = None
    noise: float = 0.0
    drop_outliers: bool = True
    trials: int | None = None
    random_state: int | np.random.RandomState | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "mixing_")

    def __getstate__(self) -> dict[str, Any]:
        """Our own objects go as tensors and primitives, so a pickle names no inner class."""
        state = dict(super().__getstate__())
        if isinstance(self.mask, Mask):
            state |= {"mask": None, "wiring": pickles.wiring_of(self.mask)}
        for name, kind in OWN_PARAMETERS.items():
            if isinstance(state[name], kind):
                state[f"{name}_fields"] = dict(vars(state.pop(name)))
        if "result_" in state:
            state["result"] = state.pop("result_").__getstate__()
        return pickles.stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = pickles.current(state, pickles.old_coder)
        if "wiring" in state:
            modules, marks = state.pop("wiring")
            state["mask"] = Mask([Module(*each) for each in modules])
            vars(state["mask"]).update(marks)
        for name, kind in OWN_PARAMETERS.items():
            if name not in state:
                state[name] = kind(**state.pop(f"{name}_fields"))
        if "result" in state:
            state["result_"] = Result.__new__(Result)
            state["result_"].__setstate__(state.pop("result"))
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the network for the rows of X. `y` is ignored."""
        for name in ("result_", "weights_", "mean_", "components_", "mixing_"):
            self.__dict__.pop(name, None)
        labels = column_labels(X)
        X = self._validated(X, ensure_min_samples=2, ensure_min_features=2)
        inputs = Samples(
            Labelled(X, None, labels),
            self.center,
            standardize=self.standardize,
            noise=self.noise,
            drop_outliers=self.drop_outliers,
        )
        problem = Problem(
            inputs,
            self._entropy(inputs.units),
            self.r_min,
            self.mask,
            transient_time=self.transient_time,
            signs=self.signs,
            connections=self.connections,
            wire=self.wire,
            positions=self.positions,
            cost=self.cost,
            objective=self.objective,
            tie=self.tie,
        )
        remedy = ' If a step of a pipeline dropped them, call its set_output(transform="pandas").'
        tell(
            *(ByPosition(each + remedy) for each in problem.notices if isinstance(each, ByPosition))
        )
        self.result_ = solve(problem, self._seed(), trials=self.trials)
        self.weights_ = self.result_.weights.numpy()
        self.mean_ = inputs.mean.numpy()
        system = np.eye(inputs.units) + self.weights_
        scale = inputs.scale.numpy()
        self.components_ = np.linalg.inv(system) / scale
        self.mixing_ = scale[:, None] * system
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The network's outputs."""
        return self._outputs(X)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The inputs that give the outputs X."""
        check_is_fitted(self)
        check_array(X)
        # Fitted to an array, the outputs are x0, x1, ..., whatever labels a mask gave the units.
        own = self.get_feature_names_out().tolist()
        if not hasattr(self, "feature_names_in_") and set(column_labels(X) or ()) == set(own):
            X = in_order(X, own, len(own))
        return self.result_.inverse_transform(X).numpy()

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-likelihood of a row, if the outputs are independent and of the fitted size.

        They are taken to be Laplace under the absolute cost, and Gaussian under the squared one.
        At one entropy it falls as the energy of X rises. Unlike the energy, which any lower entropy
        reduces, it can be compared between entropies and scalings, as a grid search needs.

        With an `Infomax` it is the bits that the network carries of the rows of X, at those noises.
        """
        outputs = torch.from_numpy(self._outputs(X))
        problem = self.result_.problem
        if (goal := problem.infomax) is not None:
            assert isinstance(problem.inputs, Samples)
            rows = problem.inputs.like(self.result_.inverse_transform(outputs))
            weights = self.result_.weights
            return float(information(weights, rows, goal.input_noise, goal.output_noise))
        cost = problem.cost
        units = self.n_features_in_
        # The density is proportional to exp(-|x|^p / (p e)), for a mean cost e of one output.
        power = cost.power
        scale = cost.power * self.result_.energy / units
        width = 2 * math.gamma(1 + 1 / power) * scale ** (1 / power)
        volume = np.linalg.slogdet(self.components_)[1]
        return float(volume - units * np.log(width) - float(cost.of(outputs).mean()) / scale)

    def _outputs(self, X: Any) -> np.ndarray:
        """An array, whatever `set_output` makes of `transform`."""
        check_is_fitted(self)
        labels = column_labels(X)
        X = self._validated(X, reset=False)
        # scikit-learn compares only names that are text.
        names = self.result_.problem.inputs.names
        order = match(labels, names, X.shape[1], "X", strict=True).order
        if (np.diff(np.arange(X.shape[1])[order]) < 0).any():
            raise InputError("the columns of X must be in the same order as in fit. Reorder them.")
        return self.result_.transform(X).numpy()

    def _validated(self, X: Any, **options: Any) -> np.ndarray:
        if np.ma.is_masked(X):  # scikit-learn would use the values under the mask
            raise InputError("X has masked values. Leave out their rows, or fill them in.")
        return validate_data(self, X, dtype=np.float64, **options)

    def _entropy(self, units: int) -> float | None:
        """As `Problem` takes it, where None is a free one."""
        if self.entropy is None:
            return None if self.tie is not None or isinstance(self.objective, Infomax) else -units
        if not isinstance(self.entropy, str):
            return self.entropy
        if self.entropy != "free":
            raise InputError(f'entropy is {self.entropy!r}. Pass a number, or "free".')
        return None

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        # None must not draw from NumPy's global stream, which belongs to the caller.
        state = np.random.RandomState() if self.random_state is None else self.random_state
        return int(check_random_state(state).randint(2**31 - 1))
