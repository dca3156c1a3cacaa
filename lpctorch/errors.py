"""The two failures that callers are expected to handle."""


class InputError(ValueError):
    """The request cannot be served as given. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """The request was well formed, but no trial found a feasible network."""
