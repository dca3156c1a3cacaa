"""Lightning modules. Importing them takes seconds, so only `fit` does."""

from lpctorch.training.minibatch import MinibatchModule
from lpctorch.training.module import AnnealingModule
from lpctorch.training.rows import SamplesModule

__all__ = ["AnnealingModule", "MinibatchModule", "SamplesModule"]
