"""The signals s that a network receives."""

from lpctorch.inputs.base import Inputs
from lpctorch.inputs.features import Features, random_directions
from lpctorch.inputs.gaussian import Gaussian, equicorrelated
from lpctorch.inputs.samples import Samples
from lpctorch.inputs.stored import StoredSamples as StoredSamples
from lpctorch.inputs.streamed import StreamedSamples as StreamedSamples

__all__ = ["Features", "Gaussian", "Inputs", "Samples", "equicorrelated", "random_directions"]
