"""Plots of a `Result`. Each draws on the Matplotlib axes that it is given, and returns them."""

from .results.diagnostic_plots import plot_diagnostic, plot_innovations, plot_statuses
from .results.drift_plots import plot_drift_errors, plot_drift_tracks
from .results.field_plots import plot_field
from .results.plots import plot_comparison, plot_errors, plot_ranks, plot_trajectory
from .results.state_plots import plot_hovmoller, plot_parameter, plot_phase, plot_profile

__all__ = [
    "plot_comparison",
    "plot_diagnostic",
    "plot_drift_errors",
    "plot_drift_tracks",
    "plot_errors",
    "plot_field",
    "plot_hovmoller",
    "plot_innovations",
    "plot_parameter",
    "plot_phase",
    "plot_profile",
    "plot_ranks",
    "plot_statuses",
    "plot_trajectory",
]
