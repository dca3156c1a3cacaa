"""The problem, the network, its measures and dynamics, and the bound on its energy."""

import sys

from lpctorch import inputs, masks

# Programs written for version 0.1 import the two from here.
sys.modules |= {f"{__name__}.inputs": inputs, f"{__name__}.masks": masks}
