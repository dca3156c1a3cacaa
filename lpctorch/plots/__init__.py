"""Figures. Each panel is a function that draws on the `ax` it is given; none needs a display."""

from lpctorch.plots.fields import plot_profile, plot_receptive_fields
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
from lpctorch.plots.wiring import plot_sizes, plot_wiring

__all__ = [
    "plot_convergence",
    "plot_filters",
    "plot_profile",
    "plot_receptive_fields",
    "plot_responses",
    "plot_settling",
    "plot_sizes",
    "plot_spectrum",
    "plot_step_response",
    "plot_weights",
    "plot_wiring",
    "report",
]
