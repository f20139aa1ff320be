"""The figure of a scenario and of each kind of result. Each draws on `ax` or `figure` if given."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from evlab.errors import choice
from evlab.model import Network, Scenario
from evlab.viz.drawing import HALO, Drawing, shortened
from evlab.viz.layout import has_coordinates, places
from evlab.viz.theme import BLUE, GREEN, GREY, INK, ORANGE, PALE_GREEN, VERMILION, new_figure, plain, styled

Result = Any  # results stand above figures, and are known here by their public tables
IN_USE = ListedColormap(mpl.colormaps["viridis_r"](np.linspace(0.12, 1, 256)))


def map_size(network: Network) -> tuple[float, float]:
    """Inches that suit the network's shape."""
    wide, high = np.ptp(places(network), axis=0) + 1e-9
    return 7.6, float(np.clip(6.2 * high / wide + 0.9, 2.8, 4.2 if len(network.ids) <= 15 else 7.0))


@contextmanager
def _drawing(network: Network, ax: Axes | None) -> Iterator[Drawing]:
    with styled():
        yield Drawing(ax or new_figure(*map_size(network)).subplots(), network)


def _key(drawing: Drawing, entries: dict[str, dict[str, Any]]) -> None:
    """A legend under the map."""
    handles = [Line2D([], [], **style) for style in entries.values()]
    title = None if has_coordinates(drawing.network) else "No coordinates: nodes are placed by travel time"
    if handles or title:
        where: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0.01),
            "ncols": len(handles) or 1,
        }
        drawing.ax.legend(
            handles, entries, title=title, fontsize=8, title_fontsize=8, columnspacing=1.2, **where
        )


def _square(fill: str) -> dict[str, Any]:
    return {"marker": "s", "linestyle": "", "markersize": 8, "markerfacecolor": fill, "markeredgecolor": INK}


def plot_network(scenario: Scenario | Network, *, ax: Axes | None = None, labels: Any = None) -> Any:
    """Roads and chargers. `labels` is a text for each arc."""
    scenario = Scenario(scenario) if isinstance(scenario, Network) else scenario
    with _drawing(scenario.network, ax) as drawing:
        drawing.arcs(slice(None), "#8A8A8A", 1.2 if drawing.small else 0.5)
        drawing.arc_labels(dict(enumerate(map(plain, [] if labels is None else labels))))
        drawing.nodes(dict.fromkeys(scenario.charger_nodes.tolist(), PALE_GREEN))
        _key(drawing, {"charger": _square(PALE_GREEN)} if scenario.chargers else {})
        return drawing.ax.figure


def plot_flow(flow: Result, *, ax: Axes | None = None, labels: str | None = None) -> Any:
    """Arcs as wide as their flow, and arcs and stations coloured by the part of their capacity in use.

    `labels` writes each arc's "flow", or its "share" of the demand.
    """
    arcs, scenario = flow.arcs, flow.scenario
    stations = flow.stations.assign(at=scenario.charger_nodes).groupby("at")
    stations = stations.agg({"load": "sum", "plugs": "sum", "name": "first"}).eval("in_use = load / plugs")
    limited = np.isfinite(stations["plugs"])
    top = float(np.clip(np.ceil(4 * arcs["saturation"].quantile(0.99)) / 4, 1, 2))
    colours = ScalarMappable(Normalize(0, top), IN_USE)
    with _drawing(scenario.network, ax) as drawing:
        most = arcs["flow"].max() or 1
        used = arcs[arcs["flow"] > 1e-9 * most].sort_values("flow")
        thin, thick = (0.8, 4.2) if drawing.small else (0.3, 3.2)
        congestible = np.isfinite(scenario.network.capacity).any()
        drawing.arcs(arcs.index.difference(used.index), GREY, thin)
        shades = colours.to_rgba(used["saturation"].to_numpy()) if congestible else BLUE
        drawing.arcs(used.index, shades, thin + thick * used["flow"].to_numpy() / most)
        if labels is not None:
            choice("labels", labels, ("flow", "share"))
            form = (lambda x: f"{x / flow.demand:.1%}") if labels == "share" else "{:,.0f}".format
            drawing.arc_labels(used["flow"].map(form).to_dict())
        fills = [
            IN_USE(row.in_use / top) if row.plugs < np.inf else PALE_GREEN for row in stations.itertuples()
        ]
        sizes = 14 + 90 * stations["load"] / (stations["load"].max() or 1)
        drawing.nodes(dict(zip(stations.index, fills, strict=True)), sizes)
        busiest = stations.query("load > 0").sort_values(["in_use", "load"], ascending=False)
        if labels is None and drawing.small:
            drawing.notes({row.Index: _busy_plugs(row.load, row.plugs) for row in busiest.itertuples()})
        elif labels is None:
            drawing.notes(busiest["name"].head(8).map(shortened).to_dict())

        sample = float(f"{most:.1g}") / 2
        key = {f"{sample:,.10g} vehicles an hour": {"color": INK, "linewidth": thin + thick * sample / most}}
        if len(stations) and labels is None:
            key["station (below it: plugs busy)" if drawing.small else "station, sized by load"] = _square(
                PALE_GREEN
            )
        _key(drawing, key)
        if congestible or limited.any():
            beyond = "max" if arcs["saturation"].max() > top else "neither"
            bar = drawing.ax.inset_axes((1.02, 0.15, 0.022, 0.7))
            drawing.ax.figure.colorbar(colours, cax=bar, label="Part of capacity in use", extend=beyond)
        return drawing.ax.figure


def _busy_plugs(load: float, plugs: float) -> str:
    return f"{load:.1f}" + (f" of {plugs:.0f}" if plugs < np.inf else "")


def trip_size(trip: Result) -> tuple[float, float]:
    """Inches that suit a trip's figure."""
    return (9.6, 3.8) if trip.vehicle else map_size(trip.scenario.network)


def plot_trip(trip: Result, *, figure: Figure | None = None) -> Any:
    """The route on the network, beside the battery level along it."""
    scenario, legs, stops = trip.scenario, trip.legs, trip.stops
    network = scenario.network
    with styled():
        figure = figure or new_figure(*trip_size(trip))
        axes = figure.subplots(1, 2, width_ratios=[1.5, 1]) if trip.vehicle else [figure.subplots()]
        drawing = Drawing(axes[0], network)
        drawing.arcs(slice(None), GREY, 0.8 if drawing.small else 0.4, arrows=False)
        drawing.arcs(legs["arc"].to_numpy(), BLUE, 2.8, arrows=True)
        fills = dict.fromkeys(scenario.charger_nodes.tolist(), PALE_GREEN)
        drawing.nodes(fills | dict.fromkeys(scenario.charger_nodes[stops["charger"]].tolist(), ORANGE))
        if not drawing.small:
            named = [trip.origin, trip.destination, *stops["node"]]
            drawing.frame(drawing.xy[network.positions(trip.path, "path")])
            drawing.notes({network.position(node, "path"): shortened(node) for node in named})
        key = {
            "route": {"color": BLUE, "linewidth": 2.8},
            "stop": _square(ORANGE),
            "other charger": _square(PALE_GREEN),
        }
        _key(drawing, key if scenario.chargers else {})
        if trip.vehicle:
            _plot_battery(trip, axes[1])
        return figure


def _plot_battery(trip: Result, ax: Axes) -> None:
    assert trip.vehicle
    legs, battery, reserve = trip.legs, trip.vehicle.battery, trip.vehicle.reserve
    gaps = np.full(len(legs), np.nan)
    times = np.ravel([legs["departure_time"], legs["arrival_time"], gaps], order="F")
    levels = np.ravel([legs["battery_start"], legs["battery_end"], gaps], order="F")
    top = np.nanmax([trip.vehicle.start, *levels]) or battery
    ax.plot(times, levels, color=BLUE, label="driving")
    for number, stop in enumerate(trip.stops.itertuples()):
        charger, plugged = trip.scenario.chargers[stop.charger], stop.arrival_time + stop.wait
        edges = [
            high for _, high, _ in charger.steps(trip.vehicle) if stop.energy_in < high < stop.energy_out
        ]
        kwh = [stop.energy_in, *edges, stop.energy_out]
        minutes = [plugged + charger.minutes(trip.vehicle, stop.energy_in, level) for level in kwh]
        ax.plot(
            [stop.arrival_time, *minutes],
            [stop.energy_in, *kwh],
            color=VERMILION,
            label=None if number else "stopped",
        )
        above: dict[str, Any] = {"xytext": (0, 3), "textcoords": "offset points", "ha": "center", "size": 8}
        ax.annotate(shortened(stop.node), (minutes[-1], stop.energy_out), path_effects=HALO, **above)
    if reserve:
        ax.axhline(reserve, color=INK, linestyle=":", linewidth=1, label="reserve")
    if top > battery / 3:
        top = battery
        ax.axhline(battery, color=GREEN, linestyle="--", linewidth=1, label="full")
    ax.set(xlabel="Time since departure (min)", ylabel="Battery (kWh)", ylim=(0, 1.1 * top))
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=8, columnspacing=1, handlelength=1.5
    )


def plot_run(run: Result, *, ax: Axes | None = None) -> Any:
    """The spread of trip times, with their mean and its interval."""
    arrived = run.vehicles.query("not stranded")
    with styled():
        ax = ax or new_figure(7.0, 3.4).subplots()
        if len(arrived):
            ax.hist(
                arrived["time"], 50, weights=100 * arrived["weight"] / arrived["weight"].sum(), color=BLUE
            )
            ax.axvline(run.mean_time, color=VERMILION, label=f"mean {run.mean_time:.2f} min")
            if np.isfinite(run.margin):
                ax.axvspan(*run.interval, color=VERMILION, alpha=0.25, label="its 95% interval")
            ax.legend()
        ax.set(xlabel="Trip time (min)", ylabel="Vehicles that arrived (%)")
        return ax.figure
