"""What activity costs. Everything that depends on that choice asks this class."""

import math
from enum import StrEnum
from typing import NoReturn

from torch import Tensor

from lpctorch.errors import InputError
from lpctorch.inputs.marginals import Marginals, SquaredMarginals


class Cost(StrEnum):
    """The energy is the sum over the units of the mean of |x|^power."""

    ABSOLUTE = "absolute"
    SQUARED = "squared"

    @classmethod
    def _missing_(cls, value: object) -> NoReturn:
        raise InputError(f"cost is {value!r}. Use {' or '.join(cls)}.")

    @property
    def power(self) -> int:
        return 1 if self is Cost.ABSOLUTE else 2

    @property
    def label(self) -> str:
        """For an axis that shows the energy."""
        return f"energy $E$, {self} cost"

    def of(self, outputs: Tensor) -> Tensor:
        """The cost (...) of each row of outputs (..., N)."""
        return outputs.abs().pow(self.power).sum(-1)

    def under_gain(self, entropy: float, units: int) -> float:
        """The factor on an energy when a uniform gain adds that much entropy."""
        return math.exp(self.power * entropy / units)

    def on(self, marginals: Marginals) -> Marginals:
        """The same input, under this cost."""
        return marginals if self is Cost.ABSOLUTE else SquaredMarginals(marginals.covariance)
