"""Figures and maps of results. `flow.plot()`, `flow.save("map.html")` and their kin call these."""

from evlab.viz.figures import plot_flow, plot_map, plot_network, plot_run, plot_trip
from evlab.viz.fit import plot_fit
from evlab.viz.hours import plot_hours
from evlab.viz.maps import live_map, map_html, map_script, save_map
from evlab.viz.theme import PALETTE, plain, use_style

__all__ = [
    "PALETTE",
    "live_map",
    "map_html",
    "map_script",
    "plain",
    "plot_fit",
    "plot_flow",
    "plot_hours",
    "plot_map",
    "plot_network",
    "plot_run",
    "plot_trip",
    "save_map",
    "use_style",
]
