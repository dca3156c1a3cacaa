"""The paper's stochastic annealer. It shares no energy or constraint code with the solver."""

from lpctorch.reference.scoring import Score, score
from lpctorch.reference.search import anneal

__all__ = ["Score", "anneal", "score"]
