"""Reading users' files. `read_table` does not import torch.

`formats/by_suffix.py` makes a `Grid` of any file, with `text/` if it is text. From that, one reader
for each purpose takes what it needs: samples, connections, or values for each unit.
"""

from lpctorch.labelled.table import Table
from lpctorch.tables.reader import read_table

__all__ = ["Table", "read_table"]
