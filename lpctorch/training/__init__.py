"""The solver under Lightning. Importing it takes seconds, so only `fit` does."""

from lpctorch.training.module import AnnealingModule

__all__ = ["AnnealingModule"]
