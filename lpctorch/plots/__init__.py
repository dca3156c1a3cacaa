"""Figures. Each panel is a function that draws on the `ax` it is given; none needs a display."""

from lpctorch.plots.panels import (
    plot_convergence,
    plot_filters,
    plot_responses,
    plot_settling,
    plot_spectrum,
    plot_step_response,
    plot_weights,
)
from lpctorch.plots.report import report

__all__ = [
    "plot_convergence",
    "plot_filters",
    "plot_responses",
    "plot_settling",
    "plot_spectrum",
    "plot_step_response",
    "plot_weights",
    "report",
]
