"""Reading users' files into arrays, without torch."""

from lpctorch.tables.reader import Table, read_table

__all__ = ["Table", "read_table"]
