"""The figure of a scenario and of each kind of result. Each draws on `ax` or `figure` if given."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from evlab.core.errors import choice
from evlab.core.model import Network, Scenario
from evlab.viz.drawing import Drawing, map_size, shortened, square
from evlab.viz.labels import Labels
from evlab.viz.layers import Layers, Result, layers_of
from evlab.viz.theme import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE_GREEN,
    PURPLE,
    VERMILION,
    new_figure,
    plain,
    styled,
)

MOST_STATIONS_NAMED = 10  # on a large network
HALO = [withStroke(linewidth=2.5, foreground="white")]


def plot_map(result: Result, *, ax: Axes | None = None) -> Any:
    """The static map of any result or scenario, with the layers of `save_map`.

    Args:
        result: A result, a scenario or a network.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: `result` is none of these.

    >>> import evlab
    >>> figure = evlab.viz.plot_map(evlab.examples.corridor())
    >>> "West" in [text.get_text() for text in figure.axes[0].texts]
    True
    """
    return plot_network(result, ax=ax)


def plot_network(scenario: Scenario | Network, *, ax: Axes | None = None, labels: Any = None) -> Any:
    """Draw roads and chargers.

    Args:
        scenario: A scenario, or a network by itself.
        ax: The axes to draw on. By default there is a new figure.
        labels: A text to write on each arc, in the order of the arcs.

    Returns:
        The matplotlib figure.
    """
    texts = dict(enumerate(map(plain, [] if labels is None else labels)))
    return _plot_layers(layers_of(scenario), ax, texts)


def plot_flow(flow: Result, *, ax: Axes | None = None, labels: str | None = None) -> Any:
    """Arcs as wide as their flow and coloured by their saturation, and stations coloured by their wait.

    Args:
        flow: A result of `evlab.assign`.
        ax: The axes to draw on. By default there is a new figure.
        labels: "flow" writes each arc's vehicles an hour on it, and "share" its share of the demand.

    Returns:
        The matplotlib figure.

    Raises:
        InputError: `labels` is neither of those.
    """
    layers = layers_of(flow)
    texts = {}
    if labels is not None:
        choice("labels", labels, ("flow", "share"))
        form = (lambda x: f"{x / flow.demand:.1%}") if labels == "share" else "{:,.0f}".format
        texts = layers.roads.loc[layers.roads["size"] > 0, "flow"].map(form).to_dict()
    return _plot_layers(layers, ax, texts)


def _plot_layers(layers: Layers, ax: Axes | None, arc_labels: dict[int, str]) -> Any:
    network = layers.scenario.network
    with styled():
        drawing = Drawing(ax or new_figure(*map_size(network), layout="compressed").subplots(), network)
        key = _draw_roads(drawing, layers) | _draw_stations(drawing, layers, annotated=not arc_labels)
        for gap in layers.gaps:
            key[gap.status] = drawing.band(gap.line, gap.colour)
        if len(layers.chosen):
            key[layers.chosen_title.lower()] = drawing.rings(layers.chosen["at"], GREEN)
        if len(layers.enlarged):
            key["plugs added"] = drawing.rings(layers.enlarged["at"], PURPLE, "D")
        if len(unserved := layers.unserved):
            drawing.links(layers.unserved_pairs, VERMILION)
            key["unserved trips, by origin"] = drawing.discs(unserved["at"], unserved["size"], VERMILION)
        drawing.arc_labels(arc_labels)
        drawing.key(key)
        drawing.colour_bars(scale for scale in (layers.road_scale, layers.station_scale) if scale)
        return drawing.ax.figure


def _draw_roads(drawing: Drawing, layers: Layers) -> dict[str, Any]:
    roads = layers.roads
    used = roads[roads["size"] > 0].sort_values("size")
    if used.empty:
        drawing.arcs(roads.index, "#8A8A8A", 1.2 if drawing.small else 0.5)
        return {}
    thin, thick = (0.8, 4.2) if drawing.small else (0.3, 3.2)
    drawing.arcs(roads.index.difference(used.index), GREY, thin)
    shades = layers.road_scale.colours(used["shade"], BLUE) if layers.road_scale else BLUE
    drawing.arcs(used.index, shades, thin + thick * used["size"].to_numpy())
    if not layers.widest:
        return {layers.road_title.lower(): {"color": BLUE, "linewidth": thin + thick}}
    sample = float(f"{layers.widest:.1g}") / 2
    width = thin + thick * sample / layers.widest
    return {f"{sample:,.10g} vehicles an hour": {"color": INK, "linewidth": width}}


def _draw_stations(drawing: Drawing, layers: Layers, *, annotated: bool) -> dict[str, Any]:
    """Draw each node as the worst of its stations, and return the entry for the legend."""
    stations, scale = layers.stations.iloc[::-1], layers.station_scale
    worst = stations.drop_duplicates("at").set_index("at")
    fills = scale.colours(worst["shade"], PALE_GREEN) if scale else [PALE_GREEN] * len(worst)
    loaded, notes, what = "load" in stations, {}, "charger"
    if not drawing.small:
        built = [marks for marks in (layers.chosen, layers.enlarged) if len(marks)]
        named = pd.concat(built).set_index("at") if built else worst
        notes = named["name"].head(MOST_STATIONS_NAMED).map(shortened).to_dict()
        what = "station, sized by load" if loaded else what
    elif loaded and annotated:
        totals = stations.groupby("at")[["load", "plugs"]].sum()
        notes = {row.Index: _busy_plugs(row.load, row.plugs) for row in totals.itertuples() if row.load > 0}
        what = "station (below it: plugs busy)"
    drawing.nodes(dict(zip(worst.index, fills, strict=True)), notes, 14 + 90 * worst["size"])
    shown = len(worst) and (annotated or not loaded)
    return {what: square(scale.colours([0], PALE_GREEN)[0] if scale else PALE_GREEN)} if shown else {}


def _busy_plugs(load: float, plugs: float) -> str:
    return f"{load:.1f}" + (f" of {plugs:.0f}" if plugs < np.inf else "")


def plot_trip(trip: Result, *, figure: Figure | None = None) -> Any:
    """The route on the network, beside the battery level along it.

    Args:
        trip: A result of `evlab.route`.
        figure: An empty figure to draw on. By default there is a new one.

    Returns:
        The matplotlib figure.
    """
    scenario, legs, stops = trip.scenario, trip.legs, trip.stops
    network = scenario.network
    with styled():
        figure = figure or new_figure(*((9.6, 3.8) if trip.vehicle else map_size(network)))
        axes = figure.subplots(1, 2, width_ratios=[1.5, 1]) if trip.vehicle else [figure.subplots()]
        drawing = Drawing(axes[0], network)
        drawing.arcs(range(len(network.tail)), GREY, 0.8 if drawing.small else 0.4, arrows=False)
        drawing.arcs(legs["arc"].to_numpy(), BLUE, 2.8, arrows=True)
        fills = dict.fromkeys(scenario.charger_nodes.tolist(), PALE_GREEN)
        fills |= dict.fromkeys(scenario.charger_nodes[stops["charger"]].tolist(), ORANGE)
        named = [] if drawing.small else [trip.origin, trip.destination, *stops["node"]]
        drawing.nodes(fills, {at: shortened(network.labels[at]) for at in network.positions(named, "path")})
        if not drawing.small:
            drawing.frame(drawing.xy[network.positions(trip.path, "path")])
        key = {
            "route": {"color": BLUE, "linewidth": 2.8},
            "stop": square(ORANGE),
            "other charger": square(PALE_GREEN),
        }
        drawing.key(key if scenario.chargers else {})
        if trip.vehicle:
            plot_battery(trip, axes[1])
        return figure


def plot_battery(trip: Result, ax: Axes) -> None:
    """An electric trip's level of charge against time."""
    legs, battery, reserve = trip.legs, trip.vehicle.battery, trip.vehicle.reserve
    rests = [rest for rest in trip.breaks.itertuples() if not rest.at_charger]
    times, levels = [], []
    for row, leg in enumerate(legs.itertuples()):
        times.append(leg.departure_time)
        levels.append(leg.battery_start)
        for rest in (rest for rest in rests if rest.leg == row):  # the level stands still during a rest
            times += [rest.start_time, rest.start_time + rest.minutes]
            levels += [leg.battery_start + rest.along * (leg.battery_end - leg.battery_start)] * 2
        times += [leg.arrival_time, np.nan]
        levels += [leg.battery_end, np.nan]
    top = np.nanmax([trip.vehicle.start, *levels]) or battery
    ax.plot(times, levels, color=BLUE, label="driving")
    for number, rest in enumerate(trip.breaks.itertuples()):
        span = rest.start_time, rest.start_time + rest.minutes
        ax.axvspan(*span, color=GREY, alpha=0.4, linewidth=0, label=None if number else "break")
    labels = Labels(ax)
    for number, stop in enumerate(trip.stops.itertuples()):
        charger, plugged = trip.scenario.chargers[stop.charger], stop.arrival_time + stop.wait
        edges = [
            high for _, high, _ in charger.steps(trip.vehicle) if stop.energy_in < high < stop.energy_out
        ]
        kwh = [stop.energy_in, *edges, stop.energy_out]
        minutes = [plugged + charger.minutes(trip.vehicle, stop.energy_in, level) for level in kwh]
        ax.plot(
            [stop.arrival_time, *minutes, plugged + stop.minutes],  # a break may outlast the charge
            [stop.energy_in, *kwh, stop.energy_out],
            color=VERMILION,
            label=None if number else "stopped",
        )
        place = trip.scenario.network.labels[trip.scenario.charger_nodes[stop.charger]]
        labels.add((minutes[-1], stop.energy_out), shortened(place), rise=7, path_effects=HALO)
    if reserve:
        ax.axhline(reserve, color=INK, linestyle=":", linewidth=1, label="reserve")
    if top > battery / 3:
        top = battery
        ax.axhline(battery, color=GREEN, linestyle="--", linewidth=1, label="full")
    ax.set(xlabel="Time since departure (min)", ylabel="Battery (kWh)", ylim=(0, 1.1 * top))
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, fontsize=8, columnspacing=0.8, handlelength=1.2
    )


def plot_run(run: Result, *, ax: Axes | None = None) -> Any:
    """The spread of trip times, with their mean and its interval.

    Args:
        run: A result of `evlab.simulate`. Its stranded vehicles are left out.
        ax: The axes to draw on. By default there is a new figure.

    Returns:
        The matplotlib figure.
    """
    vehicles = run.vehicles
    arrived = vehicles[~vehicles["stranded"]]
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
