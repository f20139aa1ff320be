"""What a map shows of a result, as tables that the static and the interactive map both draw.

Results stand above figures, and are known here by their public tables. In each layer `size` runs from
0 to 1, `shade` is read off a scale, `at` is a node's position, and other columns are the result's own.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from evlab.core.errors import InputError
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Floats, Ints

Result = Any
IN_USE = ListedColormap(mpl.colormaps["viridis_r"](np.linspace(0.12, 1, 256)))
WAITING = mpl.colormaps["YlOrRd"]
MORE_OR_LESS, BETTER_OR_WORSE = mpl.colormaps["coolwarm"], mpl.colormaps["PiYG_r"]
LEAST_WAIT_SCALE = 5.0  # minutes, so that short waits do not look alarming
MOST_PAIRS = 20  # unserved pairs that get a line


class Scale(NamedTuple):
    """How values become colours."""

    title: str
    low: float
    high: float
    palette: Colormap
    exceeded: bool = False

    def colours(self, values: Any, blank: str) -> Floats:
        """RGBA for each value, and `blank` for NaN."""
        parts = Normalize(self.low, self.high)(np.asarray(values, float).clip(self.low, self.high))
        return self.palette.with_extremes(bad=blank)(parts)


def _nowhere() -> pd.DataFrame:
    return pd.DataFrame({"at": np.empty(0, int), "name": [], "size": []})


@dataclass
class Layers:
    """A result's layers. Roads are in the network's order, and stations run from the best to the worst."""

    scenario: Scenario
    roads: pd.DataFrame
    stations: pd.DataFrame
    road_title: str = "Flows"
    ends: list[int] = field(default_factory=list)  # of a route
    widest: float = 0.0  # vehicles an hour on a road of size 1
    road_scale: Scale | None = None
    station_scale: Scale | None = None
    chosen: pd.DataFrame = field(default_factory=_nowhere)
    chosen_title: str = "Chosen sites"
    unserved: pd.DataFrame = field(default_factory=_nowhere)
    unserved_pairs: Ints = field(default_factory=lambda: np.empty((0, 2), np.int32))


def layers_of(result: Result) -> Layers:
    """The layers of a result, a scenario or a network."""
    if isinstance(result, Layers):
        return result
    result = Scenario(result) if isinstance(result, Network) else result
    scenario = result if isinstance(result, Scenario) else getattr(result, "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(f"A map shows a result, a scenario or a network, not {type(result).__name__}.")
    network = scenario.network
    roads = pd.DataFrame({"free_flow_time": network.time, "length": network.length, "size": 0.0})
    layers = Layers(scenario, roads.assign(shade=np.nan), _chargers(network, scenario.chargers))
    if result is not scenario:
        for add in (_add_flows, _add_route, _add_hours, _add_stations, _add_sites, _add_unserved):
            add(layers, result)
    return layers


def _table(result: Result, name: str) -> pd.DataFrame:
    """The table of that name, or an empty one. A sizing has some of them in its `flow` or its `run`."""
    for part in (result, getattr(result, "flow", None), getattr(result, "run", None)):
        if isinstance(found := getattr(part, name, None), pd.DataFrame):
            return found
    return pd.DataFrame()


def _sizes(values: pd.Series) -> pd.Series:
    sizes = values.abs().fillna(0) / (values.abs().max() or 1)
    return sizes.where(sizes > 1e-9, 0.0)


def _round_up(values: pd.Series, least: float) -> float:
    most = values[np.isfinite(values)].abs().max()
    return float(MaxNLocator(5).tick_values(0, np.fmax(most, least))[-1])


def _chargers(network: Network, chargers: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "at": network.positions([charger.node for charger in chargers], "chargers"),
            "name": [charger.label for charger in chargers],
            "operator": [charger.operator for charger in chargers],
            "power": [charger.power for charger in chargers],
            "plugs": [float(charger.plugs or np.inf) for charger in chargers],
            "size": 0.1,
            "shade": np.nan,
        }
    )


def _add_flows(layers: Layers, result: Result) -> None:
    arcs = _table(result, "arcs").head(len(layers.roads))  # a comparison lists closed roads last
    if "flow_change" in arcs:
        change = arcs["flow_change"]
        change = change.where(change.abs() > 1e-4 * arcs["flow_after"].max(), 0.0)  # the solver's noise
        top = _round_up(change, 1)
        layers.roads = arcs.assign(size=_sizes(change), shade=change)
        layers.road_title, layers.widest = "Change in flow", change.abs().max()
        layers.road_scale = Scale("Change in flow (vehicles/h)", -top, top, MORE_OR_LESS)
    elif "flow" in arcs:
        saturation = arcs["saturation"].where(np.isfinite(layers.scenario.network.capacity))
        length = layers.roads["length"]
        layers.roads = arcs.assign(
            size=_sizes(arcs["flow"]), shade=saturation, saturation=saturation, length=length
        )
        layers.widest = arcs["flow"].max()
        if saturation.notna().any():
            top = float(np.clip(np.ceil(4 * saturation.quantile(0.99)) / 4, 1, 2))
            layers.road_scale = Scale("Part of capacity in use", 0, top, IN_USE, saturation.max() > top)


def _add_route(layers: Layers, result: Result) -> None:
    if "arc" in (legs := _table(result, "legs")):
        driven = legs.groupby("arc")[["time", "arrival_time", "battery_end"]].last()
        layers.roads = layers.roads.join(driven).assign(size=0.5 * layers.roads.index.isin(driven.index))
        stops = result.stops
        figures = stops[["arrival_time", "energy_in", "energy_out", "wait", "minutes"]]
        layers.chosen = (
            layers.stations.loc[stops["charger"], ["at", "name"]].reset_index(drop=True).join(figures)
        )
        layers.road_title, layers.chosen_title = "Route", "Stops"
        layers.ends = layers.scenario.network.positions([result.origin, result.destination], "trip").tolist()


def _add_hours(layers: Layers, result: Result) -> None:
    hours = _table(result, "hours")
    if "hour" in hours and hours["hour"].nunique() > 1:
        for column in ("wait", "power"):
            by_hour = hours.pivot(index="charger", columns="hour", values=column).fillna(0).round(2)
            layers.stations[f"{column}_by_hour"] = pd.Series(by_hour.to_numpy().tolist(), by_hour.index)


def _add_stations(layers: Layers, result: Result) -> None:
    own, stations = _table(result, "stations"), layers.stations
    if "plugs_change" in own:  # a comparison, which lists closed stations last
        known = own[own["node"].isin(layers.scenario.network.ids)]
        stations = known.assign(at=layers.scenario.network.positions(known["node"].tolist(), "stations"))
        change = stations.get("wait_change", pd.Series(np.nan, stations.index))
        stations = stations.assign(size=_sizes(change), shade=change)
        top = _round_up(change, 1)
        layers.station_scale = Scale("Change in wait (min)", -top, top, BETTER_OR_WORSE)
        layers.chosen = stations.loc[stations["plugs_before"] != stations["plugs_after"], ["at", "name"]]
        layers.chosen_title = "Plugs added or removed"
    elif len(own) == len(stations) > 0:
        figures = own.reset_index(drop=True).drop(columns=stations.columns, errors="ignore")
        stations = stations.join(figures)
        if "load" in stations:
            stations["size"] = _sizes(stations["load"])
        if "wait" in stations and (np.isfinite(stations["plugs"]).any() or stations["wait"].any()):
            stations["shade"] = stations["wait"]
            top = _round_up(stations["wait"], LEAST_WAIT_SCALE)
            layers.station_scale = Scale("Wait at stations (min)", 0, top, WAITING)
    layers.stations = stations.sort_values(["shade", "size"], key=abs, na_position="first")


def _add_sites(layers: Layers, result: Result) -> None:
    if sites := getattr(result, "chargers", ()):
        chosen = _chargers(layers.scenario.network, sites)[["at", "name"]]
        layers.chosen = chosen.assign(site_cost=[site.site_cost for site in sites])
    elif "added" in layers.stations:
        layers.chosen = layers.stations.query("added > 0")[["at", "name"]]
        layers.chosen_title = "Plugs added"


def _unserved_trips(result: Result) -> pd.DataFrame:
    """A steady simulation lists single vehicles. One of whole days would have to run again to do so."""
    settings = getattr(result, "settings", None)
    if settings is None or settings.days or not result.stranded_share + result.unserved_share:
        return _table(result, "unserved")
    lost = result.vehicles.query("stranded or unserved")
    flow = 60 * lost["weight"] / (settings.duration * settings.replications)
    return lost.assign(flow=flow, reason=np.where(lost["stranded"], "stranded", "went by conventional car"))


def _add_unserved(layers: Layers, result: Result) -> None:
    network, trips = layers.scenario.network, _unserved_trips(result)
    if trips.empty:
        return
    at, to = (network.positions(trips[end].tolist(), "unserved") for end in ("origin", "destination"))
    trips = trips.assign(at=at, to=to)

    def largest_by(column: str) -> pd.DataFrame:
        return (
            trips.groupby(["at", column], as_index=False)["flow"].sum().sort_values("flow", ascending=False)
        )

    pairs, origins = largest_by("to"), trips.groupby("at")["flow"].sum().sort_values(ascending=False)
    unserved = origins.to_frame("unserved").assign(
        name=[f"From {network.ids[node]}" for node in origins.index],
        size=_sizes(origins),
        destination=pairs.groupby("at")["to"].first().map(lambda node: str(network.ids[node])),
        reason=largest_by("reason").groupby("at")["reason"].first(),
    )
    layers.unserved, layers.unserved_pairs = (
        unserved.reset_index(),
        pairs[["at", "to"]].to_numpy()[:MOST_PAIRS],
    )
