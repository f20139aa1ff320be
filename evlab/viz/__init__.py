"""Figures of networks and results. `flow.plot()` and its kin call these."""

from evlab.viz.figures import plot_flow, plot_network, plot_run, plot_trip
from evlab.viz.theme import PALETTE, plain, use_style

__all__ = ["PALETTE", "plain", "plot_flow", "plot_network", "plot_run", "plot_trip", "use_style"]
