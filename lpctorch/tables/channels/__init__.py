"""Choosing the channels of a table: those asked for, or else all that are signals."""
