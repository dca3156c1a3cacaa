"""Optimal lateral predictive coding networks.

`__init__.pyi` lists the names. Each is imported on first use, so that the command line starts
without torch.
"""

import sys

import lazy_loader

from lpctorch.pickles import OldClasses

__version__ = "0.5.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, OldClasses())
