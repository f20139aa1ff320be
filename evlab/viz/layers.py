"""What a map shows of a result, as tables that the static and the interactive map both draw.

A result's `_drawn` gives the data of its layers, under the names of `LAYERS`. In each layer `size` runs from
0 to 1, `shade` is read off a scale, `at` is a node's position, and other columns are the result's own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from evlab.core.errors import InputError
from evlab.core.model import Charger, Network, Scenario
from evlab.core.model.tables import Floats, Ints
from evlab.core.results import Trip, base
from evlab.viz.layout import shapes

Result = Any  # a result, a scenario or a network
IN_USE = ListedColormap(mpl.colormaps["viridis_r"](np.linspace(0.12, 1, 256)))
WAITING = mpl.colormaps["YlOrRd"]
MORE_OR_LESS, BETTER_OR_WORSE = mpl.colormaps["coolwarm"], mpl.colormaps["PiYG_r"]
LEAST_WAIT_SCALE = 5.0  # minutes, so that short waits do not look alarming
MOST_PAIRS = 20  # unserved pairs that get a line
# The name and colour of a spacing rule's stretches, by whether they meet it.
STRETCHES = {True: ("stretch within the rule", "#BFE0F5"), False: ("stretch too long", "#F58F7C")}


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


class Gap(NamedTuple):
    """A stretch between two pools of a spacing rule."""

    name: str
    status: str
    colour: str
    length: float  # km
    line: Floats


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
    chosen_title: str = "New stations"
    enlarged: pd.DataFrame = field(default_factory=_nowhere)  # stations that got more plugs
    unserved: pd.DataFrame = field(default_factory=_nowhere)
    unserved_pairs: Ints = field(default_factory=lambda: np.empty((0, 2), np.int32))
    gaps: list[Gap] = field(default_factory=list)  # those that are too long come last, and so lie on top


def layers_of(result: Result) -> Layers:
    """The layers of a result, a scenario or a network."""
    if isinstance(result, Layers):
        return result
    result = Scenario(result) if isinstance(result, Network) else result
    if not isinstance(result, Scenario | base.Result):
        raise InputError(f"A map shows a result, a scenario or a network, not {type(result).__name__}.")
    scenario, drawn = (result, {}) if isinstance(result, Scenario) else (result.scenario, result._drawn())
    network = scenario.network
    roads = pd.DataFrame({"free_flow_time": network.time, "length": network.length, "size": 0.0})
    layers = Layers(scenario, roads.assign(shade=np.nan), _chargers(network, scenario.chargers))
    for name in sorted(drawn, key=list(LAYERS).index):
        LAYERS[name](layers, drawn[name])
    layers.stations = layers.stations.sort_values(["shade", "size"], key=abs, na_position="first")
    return layers


def _sizes(values: pd.Series) -> pd.Series:
    sizes = values.abs().fillna(0) / (values.abs().max() or 1)
    return sizes.where(sizes > 1e-9, 0.0)


def _round_up(values: pd.Series, least: float) -> float:
    most = values[np.isfinite(values)].abs().max()
    return float(MaxNLocator(5).tick_values(0, np.fmax(most, least))[-1])


def _chargers(network: Network, chargers: Any) -> pd.DataFrame:
    at = network.positions([charger.node for charger in chargers], "chargers")
    return pd.DataFrame(
        {
            "at": at,
            "name": [
                charger.name or network.labels[node] for charger, node in zip(chargers, at, strict=True)
            ],
            "operator": [charger.operator for charger in chargers],
            "power": [charger.power for charger in chargers],
            "plugs": [float(charger.plugs or np.inf) for charger in chargers],
            "size": 0.1,
            "shade": np.nan,
        }
    )


def _add_flows(layers: Layers, arcs: pd.DataFrame) -> None:
    saturation = arcs["saturation"].where(np.isfinite(layers.scenario.network.capacity))
    length = layers.roads["length"]
    layers.roads = arcs.assign(
        size=_sizes(arcs["flow"]), shade=saturation, saturation=saturation, length=length
    )
    layers.widest = arcs["flow"].max()
    if saturation.notna().any():
        top = float(np.clip(np.ceil(4 * saturation.quantile(0.99)) / 4, 1, 2))
        layers.road_scale = Scale("Part of capacity in use", 0, top, IN_USE, saturation.max() > top)


def _add_flow_changes(layers: Layers, arcs: pd.DataFrame) -> None:
    arcs = arcs.head(len(layers.roads))  # closed roads are listed last, and cannot be drawn
    change = arcs["flow_change"]
    change = change.where(change.abs() > 1e-4 * arcs["flow_after"].max(), 0.0)  # less is the solver's noise
    top = _round_up(change, 1)
    layers.roads = arcs.assign(size=_sizes(change), shade=change)
    layers.road_title, layers.widest = "Change in flow", change.abs().max()
    layers.road_scale = Scale("Change in flow (vehicles/h)", -top, top, MORE_OR_LESS)


def _add_route(layers: Layers, trip: Trip) -> None:
    driven = trip.legs.groupby("arc")[["time", "arrival_time", "battery_end"]].last()
    layers.roads = layers.roads.join(driven).assign(size=0.5 * layers.roads.index.isin(driven.index))
    stops = trip.stops
    figures = stops[["arrival_time", "energy_in", "energy_out", "wait", "minutes"]]
    layers.chosen = layers.stations.loc[stops["charger"], ["at", "name"]].reset_index(drop=True).join(figures)
    layers.road_title, layers.chosen_title = "Route", "Stops"
    layers.ends = layers.scenario.network.positions([trip.origin, trip.destination], "trip").tolist()


def _add_hours(layers: Layers, hours: pd.DataFrame) -> None:
    if hours["hour"].nunique() > 1:
        for column in ("wait", "power"):
            by_hour = hours.pivot(index="charger", columns="hour", values=column).fillna(0).round(2)
            layers.stations[f"{column}_by_hour"] = pd.Series(by_hour.to_numpy().tolist(), by_hour.index)


def _add_stations(layers: Layers, own: pd.DataFrame) -> None:
    """Add a table with a row for each charger. Its `load` sizes the marks, and its `wait` colours them."""
    figures = own.reset_index(drop=True).drop(columns=layers.stations.columns, errors="ignore")
    layers.stations = stations = layers.stations.join(figures)
    if "load" in stations:
        stations["size"] = _sizes(stations["load"])
    if "wait" in stations and (np.isfinite(stations["plugs"]).any() or stations["wait"].any()):
        stations["shade"] = stations["wait"]
        top = _round_up(stations["wait"], LEAST_WAIT_SCALE)
        layers.station_scale = Scale("Wait at stations (min)", 0, top, WAITING)


def _add_station_changes(layers: Layers, own: pd.DataFrame) -> None:
    network = layers.scenario.network
    known = own[own["node"].isin(network.ids)]
    stations = known.assign(at=network.positions(known["node"].tolist(), "stations"))
    change = stations.get("wait_change", pd.Series(np.nan, stations.index))
    layers.stations = stations.assign(size=_sizes(change), shade=change)
    top = _round_up(change, 1)
    layers.station_scale = Scale("Change in wait (min)", -top, top, BETTER_OR_WORSE)
    layers.chosen = stations.loc[stations["plugs_before"] != stations["plugs_after"], ["at", "name"]]
    layers.chosen_title = "Plugs added or removed"


def _add_sites(layers: Layers, sites: Sequence[Charger]) -> None:
    chosen = _chargers(layers.scenario.network, sites)[["at", "name"]]
    layers.chosen = chosen.assign(site_cost=[site.site_cost for site in sites])


def _add_enlarged(layers: Layers, rows: Sequence[int]) -> None:
    layers.enlarged = layers.stations.loc[list(rows), ["at", "name"]]


def _add_unserved(layers: Layers, trips: pd.DataFrame) -> None:
    """Add a disc at each origin of unserved trips, and lines between the largest pairs."""
    network = layers.scenario.network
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
        name=[f"From {network.labels[node]}" for node in origins.index],
        size=_sizes(origins),
        destination=pairs.groupby("at")["to"].first().map(network.labels.__getitem__),
        reason=largest_by("reason").groupby("at")["reason"].first(),
    )
    layers.unserved = unserved.reset_index()
    layers.unserved_pairs = pairs[["at", "to"]].to_numpy()[:MOST_PAIRS]


def _add_gaps(layers: Layers, gaps: pd.DataFrame) -> None:
    """Add the rows of `Spacing.gaps`, each with its `rule`, as lines along their roads."""
    network = layers.scenario.network
    for gap in gaps.sort_values("met", ascending=False).itertuples():
        arcs = [min(network.arcs_between(*ends), key=network.length.item) for ends in pairwise(gap.path)]
        line = np.vstack([shapes(network)[arc] for arc in arcs])
        layers.gaps.append(Gap(str(gap.rule), *STRETCHES[gap.met], gap.km, line))


LAYERS: dict[str, Callable[[Layers, Any], None]] = {  # in the order in which they are added
    "flows": _add_flows,
    "flow_changes": _add_flow_changes,
    "route": _add_route,
    "hours": _add_hours,
    "stations": _add_stations,
    "station_changes": _add_station_changes,
    "sites": _add_sites,
    "enlarged": _add_enlarged,
    "unserved": _add_unserved,
    "gaps": _add_gaps,
}
