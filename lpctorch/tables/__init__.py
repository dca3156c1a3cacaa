"""Reading users' files. `read_table` does not import torch.

There is one reader for each thing that a file may hold: a table, a table that stays on the disk,
connections, and values for each unit. `formats` opens the file, `text` parses it if it is text,
both give a `Grid`, and `channels` chooses among its columns.
"""

from lpctorch.tables.reader import Table, read_table

__all__ = ["Table", "read_table"]
