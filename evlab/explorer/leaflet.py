"""A real map for scenarios with longitude and latitude. It needs the `geo` extra."""

from collections.abc import Callable
from typing import Any

import ipyleaflet
import numpy as np
from matplotlib.colors import to_hex

from evlab.model import Network, Scenario
from evlab.model.geometry import great_circle_km
from evlab.results import Flow, Trip
from evlab.viz.layers import IN_USE
from evlab.viz.theme import BLUE, INK, ORANGE, PALE_GREEN, VERMILION

CLASSES = 8  # arcs are drawn in this many widths and colours, which keeps a large map light


class StreetMap:
    """Flows or a route over OpenStreetMap. A click picks the nearest node."""

    def __init__(self, network: Network, pick: Callable[[int], None]) -> None:
        self.network, self.pick = network, pick
        self.points = np.column_stack([network.x, network.y])
        self.placed = np.isfinite(network.x + network.y)
        low, high = self.points[self.placed].min(axis=0), self.points[self.placed].max(axis=0)
        degrees = np.max((high - low) / [2, np.cos(np.radians(low[1]))])  # on a map twice as wide as high
        zoom = np.clip(np.log2(500 / (degrees + 1e-6)), 2, 17)
        self.roads = ipyleaflet.GeoJSON(data=_collection([]))
        self.marks = ipyleaflet.GeoJSON(data=_collection([]), point_style={"radius": 7})
        centre = ((low + high) / 2)[::-1].tolist()
        self.widget = ipyleaflet.Map(center=centre, zoom=int(zoom), scroll_wheel_zoom=True)
        self.widget.add(self.roads)
        self.widget.add(self.marks)
        self.widget.on_interaction(self._interact)

    def _interact(self, **event: Any) -> None:
        if event.get("type") == "click":
            latitude, longitude = event["coordinates"]
            self.pick(int(np.nanargmin(great_circle_km(longitude, latitude, self.network.x, self.network.y))))

    def show(self, scenario: Scenario, result: Flow | Trip | None, picked: list[int]) -> None:
        """Draw the roads, the result if there is one, the chargers and the picked nodes."""
        lines = [self._lines(np.arange(len(self.network.tail)), "#777777", 1)]
        fills = [PALE_GREEN] * len(scenario.chargers)
        if isinstance(result, Flow):
            arcs = result.arcs.query("flow > 0")
            sizes, shades = (
                np.ceil(CLASSES * arcs["flow"] / arcs["flow"].max()),
                (CLASSES * arcs["saturation"]).round(),
            )
            for (size, shade), rows in arcs.groupby([sizes, shades.clip(upper=CLASSES)]):
                lines.append(
                    self._lines(rows.index.to_numpy(), to_hex(IN_USE(shade / CLASSES)), 1.5 + size * 0.7)
                )
            used = result.stations["utilisation"]
            fills = [to_hex(IN_USE(part)) if part else PALE_GREEN for part in used]
        elif result is not None:
            lines.append(self._lines(result.legs["arc"].to_numpy(), BLUE, 6))
            for charger in result.stops["charger"]:
                fills[charger] = ORANGE
        marks = [(node, INK, fill, 1) for node, fill in zip(scenario.charger_nodes, fills, strict=True)]
        marks += [(node, VERMILION, "none", 4) for node in picked]
        self.roads.data = _collection(lines)
        self.marks.data = _collection(
            [
                _feature(
                    "Point",
                    self.points[node].tolist(),
                    color=edge,
                    fillColor=fill,
                    fillOpacity=1,
                    weight=weight,
                )
                for node, edge, fill, weight in marks
                if self.placed[node]
            ]
        )

    def _lines(self, arcs: np.ndarray, colour: str, weight: float) -> dict[str, Any]:
        ends = np.column_stack([self.network.tail[arcs], self.network.head[arcs]])
        return _feature(
            "MultiLineString",
            self.points[ends[self.placed[ends].all(axis=1)]].tolist(),
            color=colour,
            weight=weight,
        )


def _feature(kind: str, coordinates: list[Any], **style: Any) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": {"style": style},
    }


def _collection(features: list[dict[str, Any]]) -> dict[str, Any]:
    return {"type": "FeatureCollection", "features": features}
