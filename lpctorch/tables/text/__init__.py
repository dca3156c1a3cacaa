"""Parsing text: from bytes to lines, to cells, to a table with its header and labels."""
