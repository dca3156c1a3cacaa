"""Colours and canvases. Nothing here touches pyplot, or leaves matplotlib's settings changed."""

import threading
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lpctorch.results.storage import atomic

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#888888"
MARKERS = "os^Dv<>"
# Two threads that save at once would restore each other's settings, and leave one in place.
_SAVING = threading.Lock()


class Page(Figure):
    """A figure whose PDF embeds TrueType fonts, as journals ask."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _SAVING, rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # in a script that the font lacks
            super().savefig(*arguments, **options)


def series(number: int) -> dict[str, Any]:
    """The look of the `number`-th data series, distinct in print as well as in colour."""
    shape = MARKERS[(number + number // len(COLOURS)) % len(MARKERS)]
    return {"color": COLOURS[number % len(COLOURS)], "marker": shape, "markersize": 4}


def canvas(
    rows: int, columns: int, width: float = 4.0, height: float = 3.1
) -> tuple[Figure, list[Axes]]:
    """A figure of panels, each `width` by `height` inches."""
    figure = Page(figsize=(columns * width, rows * height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def literal(text: object, most: int = 24) -> str:
    """A user's text as a label: not parsed as mathematics, and short enough to fit."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    return (shown if len(shown) <= most else shown[: most - 1] + "…").replace("$", r"\$")


def save(figure: Figure, path: str | Path) -> None:
    """Write PNG or PDF, by the suffix."""
    with atomic(path) as draft:
        figure.savefig(draft, dpi=130)
