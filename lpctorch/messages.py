"""The pieces of which errors and notices are worded."""

from collections.abc import Sequence


def quote(text: str, most: int = 40) -> str:
    """Show a piece of the user's text in a message: short, and with control characters escaped."""
    return repr(text if len(text) <= most else text[: most - 3] + "...")


def listing(items: Sequence[str], limit: int = 12) -> str:
    """Join the first few items and count the rest."""
    rest = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def count(number: int, noun: str) -> str:
    """A number with its noun, singular or plural."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
