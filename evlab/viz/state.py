"""Layers as the data of the interactive map: for each named part of its plot, the properties to set."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from evlab.core.model import Network
from evlab.core.model.tables import Floats, Ints
from evlab.viz.layers import Gap, Layers, Scale
from evlab.viz.layout import is_small, places, shapes

# The columns that the card of a road or a place shows, where it has them.
HEADINGS = {
    "status": "Status",
    "operator": "Operator",
    "flow": "Flow (vehicles/h)",
    "electric_flow": "Electric (vehicles/h)",
    "time": "Time (min)",
    "free_flow_time": "Free-flow time (min)",
    "length": "Length (km)",
    "saturation": "Part of capacity in use",
    "arrival_time": "Arrival (min from the start)",
    "battery_end": "Battery at its end (kWh)",
    "energy_in": "Charged from (kWh)",
    "energy_out": "Charged to (kWh)",
    "minutes": "At the plug (min)",
    "wait": "Wait (min)",
    "wait_p95": "Wait, 95th percentile (min)",
    "worst_hour": "In the worst hour, which is",
    "plugs": "Plugs",
    "added": "Plugs added",
    "load": "Plugs busy",
    "power": "Power a plug (kW)",
    "visits": "Visits an hour",
    "turned_away": "Turned away an hour",
    "energy": "Energy (kWh/h)",
    "peak_power": "Peak power (kW)",
    "peak_mw": "Peak power (MW)",
    "revenue": "Revenue an hour",
    "cost": "Cost",
    "site_cost": "Cost of the site",
    "wait_by_hour": "Wait by hour (min)",
    "power_by_hour": "Power by hour (kW)",
    "unserved": "Unserved (vehicles/h)",
    "destination": "Most are bound for",
    "reason": "Main cause",
}


def ground(network: Network) -> dict[str, Any]:
    """The roads' shapes and names, which no result changes."""
    digits = int(7 - np.log10(np.ptp(places(network), axis=0).max() or 1))
    names = network.labels
    return {
        **_lines([line.round(digits) for line in shapes(network)]),
        "road": _roads(network).tolist(),
        "name": [
            f"{names[tail]} → {names[head]}" for tail, head in zip(network.tail, network.head, strict=True)
        ],
    }


def state(layers: Layers, network: Network) -> dict[str, Any]:
    """All that a result changes on the map, placed on the network that gave the `ground`."""
    roads, stations = layers.roads, layers.stations
    xy, small, used = places(network), is_small(network), roads["size"].to_numpy() > 0

    def points(frame: pd.DataFrame, size: Any) -> dict[str, Any]:
        x, y = xy[frame["at"].to_numpy(int)].T
        name, shade = frame["name"].tolist(), frame.get("shade", np.zeros(len(frame)))
        return _source(frame, x=x, y=y, size=size + np.zeros(len(frame)), shade=shade, name=name)

    def nodes(positions: Any) -> pd.DataFrame:
        return pd.DataFrame({"at": positions, "name": [network.labels[node] for node in positions]})

    # Names are shown in this order, as far as there is room.
    groups = [nodes(layers.ends), layers.chosen, layers.enlarged, stations[::-1]]
    places_named = pd.concat(groups, ignore_index=True)[["at", "name"]]
    named = nodes([*places_named["at"].astype(int), *range(len(xy))]) if small else places_named
    route = np.flatnonzero(used) if layers.ends and used.any() and not small else slice(None)
    seen = xy[np.append(network.tail[route], network.head[route])]
    x, y = np.sort(seen, axis=0)[[0, -1]].T.tolist()  # two corners of the view
    size, shade = (_greater_way(network, roads[column].to_numpy(float)) for column in ("size", "shade"))
    titles = {"roads": layers.road_title} if used.any() else {}
    if layers.widest:
        titles["roads"] += f" (widest: {layers.widest:,.{0 if layers.widest > 10 else 2}f} vehicles/h)"
    titles |= {
        "stations": "Stations",
        "chosen": layers.chosen_title,
        "enlarged": "Plugs added",
        "unserved": "Unserved trips, by origin",
        "gaps": "Stretches of a spacing rule (red: too long)",
    }
    gaps = pd.DataFrame(layers.gaps, columns=Gap._fields)
    return {
        "frame": {"data": {"x": x, "y": y, "size": [1, 1]}},
        "roads": _source(roads, size=1 + 7 * size, shade=shade, alpha=np.sign(size)),
        "stations": points(stations, (11 if len(stations) < 100 else 6) + 9 * np.sqrt(stations["size"])),
        "chosen": points(layers.chosen, 28),
        "enlarged": points(layers.enlarged, 28),
        "unserved": points(layers.unserved, (18 if small else 2) + 30 * np.sqrt(layers.unserved["size"])),
        "pairs": {"data": _lines(xy[layers.unserved_pairs])},
        "gaps": _source(gaps, **_lines(gaps["line"]), name=gaps["name"], shade=gaps["colour"]),
        "nodes": points(nodes(range(len(xy)) if small else layers.ends), 7),
        "names": {"tags": [[*xy[int(at)], name] for at, name in named.drop_duplicates("at").to_numpy()]},
        "legend": {layer: title for layer, title in titles.items() if len(getattr(layers, layer))},
        **_scale("road", layers.road_scale),
        **_scale("station", layers.station_scale),
    }


def _lines(lines: Any) -> dict[str, Any]:
    """Arrays of points as the two columns that Bokeh draws lines from."""
    return {"xs": [line[:, 0].tolist() for line in lines], "ys": [line[:, 1].tolist() for line in lines]}


def _roads(network: Network) -> Ints:
    """A number for each arc, which is shared by those that lie on one line."""

    def build() -> Ints:
        middles = np.array([line.mean(axis=0) for line in shapes(network)], np.float32)
        keys = np.column_stack([np.sort([network.tail, network.head], axis=0).T, middles])
        return np.unique(keys, axis=0, return_inverse=True)[1].ravel().astype(np.int32)

    return network.derived("roads", build)


def _greater_way(network: Network, values: Floats) -> Floats:
    """For each arc, the value farthest from 0 in either direction of its road."""
    road, rising = _roads(network), np.argsort(np.nan_to_num(abs(values), nan=-1))
    greatest = np.empty(len(values))
    greatest[road[rising]] = values[rising]
    return greatest[road]


def _source(frame: pd.DataFrame, **drawn: Any) -> dict[str, Any]:
    """A layer's columns: those that are drawn, and under their headings those of its cards."""
    card = {}
    for column, heading in HEADINGS.items():
        if column in frame:
            card[heading] = frame[column]
        elif f"{column}_change" in frame:
            card |= {f"{heading}, {when}": frame[f"{column}_{when}"] for when in ("before", "after")}
    return {"data": {name: _packed(values) for name, values in (drawn | card).items()}, "tags": list(card)}


def _packed(values: Any) -> Any:
    """Numbers travel as bytes, since JSON is slow for them and has no NaN."""
    if isinstance(values, list):
        return values
    if values.dtype.kind in "fiu":
        return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()
    return [value if isinstance(value, str | list) else None for value in values]


def _scale(layer: str, scale: Scale | None) -> dict[str, Any]:
    if scale is None:
        return {f"{layer} bar": {"visible": False}}
    palette = [to_hex(colour) for colour in scale.palette(np.linspace(0, 1, 33))]
    return {
        f"{layer} bar": {"visible": True, "title": scale.title},
        f"{layer} scale": {"palette": palette, "low": scale.low, "high": scale.high},
    }
