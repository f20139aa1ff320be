"""The place of an observation: what is common to roads and stations, and finding a station."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evlab.core.errors import did_you_mean, number
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Floats
from evlab.io.placing.lines import Lines
from evlab.io.placing.nearest import FAR_KM, coordinates, nearest_arcs, snap
from evlab.io.tables.cells import point
from evlab.io.tables.table import Table
from evlab.observed.reading import part

Weights = dict[int, float]
MOST_HINTS = 10  # each compares a name with every station's
MOST_MOVED = 20  # times the usual `far`: how far the readers may have moved a station from its coordinates


class Found(NamedTuple):
    """The weight of each arc or charger in an observation. With none, `doubt` is the reason why."""

    weights: Weights = {}
    distance: float = np.nan
    doubt: str = ""
    direction: str | None = None


class Reach:
    """How far a point may be from its road or station, in km or in the units of a plane.

    Attributes:
        usual, far: The default of the option `far`, and its value.
        near, beside: Within these, a point is plausibly at a place, and surely so: 150 and 50 metres.
    """

    def __init__(self, network: Network, options: dict[str, Any]) -> None:
        self.unit = " km" if network.geographic else ""
        # A plane has no known unit, so there the default is half of a typical arc.
        self.usual = FAR_KM if network.geographic else float(np.median(Lines.of(network).span)) / 2
        self.stated = options.get("far") is not None
        self.far = number("far", options["far"]) if self.stated else self.usual
        self.near = 0.3 * self.usual
        self.beside = 0.1 * self.usual

    def shown(self, distance: float) -> str:
        """A distance, as a message gives it."""
        return f"{distance:.3g}{self.unit}"

    def on_the_roads(self, found: list[Found]) -> list[Found]:
        """Leave out the counters that are much further from a road than the others, and doubt any far off."""
        distances = pd.Series([each.distance for each in found], dtype=float)
        if self.stated or distances.isna().all():
            return found
        odd = max(self.beside, 4 * distances.quantile(0.25, interpolation="lower"))
        for row, distance in distances[distances > min(odd, self.near)].items():
            off = f"it is {self.shown(distance)} from the nearest arc, and may be on another road"
            kept = found[row] if distance <= max(odd, self.near) else Found()
            found[row] = kept._replace(doubt=f"{off}. Give far, the distance within which counts are used")
        return found


def stations_of(table: Table, scenario: Scenario, options: dict[str, Any]) -> list[Found]:
    """For each row, the chargers of its station: those of its name, at its node, or nearest to it."""
    network, nodes = scenario.network, scenario.charger_nodes
    at_node = grouped(network.labels[node] for node in nodes) | grouped(network.ids[node] for node in nodes)
    by_name = at_node | grouped(charger.label for charger in scenario.chargers)
    in_any_case = grouped(charger.label.casefold() for charger in scenario.chargers)
    found: list[Found] = []
    hints = 0
    for station, node in zip(table.texts("station"), table.texts("node"), strict=True):
        named = by_name.get(plain(station)) or in_any_case.get(plain(station).casefold(), [])
        here = at_node.get(plain(node), [])
        if chosen := [at for at in here if at in named] or here or named:
            found.append(Found(dict.fromkeys(chosen, 1.0)))
        else:
            hint = did_you_mean(station or node, by_name) if (hints := hints + 1) <= MOST_HINTS else ""
            found.append(Found(doubt=f"there is no such station{hint and '.'}{hint}"))
    loose, points = points_of(table, network, [not each.weights for each in found], options)
    if not loose or not len(nodes):
        return found
    reach = Reach(network, options)
    places = np.column_stack([network.x[nodes], network.y[nodes]])
    away = np.nan_to_num([Lines.of(network).distance(places, spot[None]) for spot in points], nan=np.inf)
    least = away.min(axis=1)
    # The readers put a charger on the nearest road or at the nearest node, which may be far from its point.
    # Then that point is the nearest to it of all.
    moved = (least <= nearest_arcs(network, *points.T)[2] + reach.beside) | np.isclose(
        least, snap(network, *points.T)[1]
    )
    moved &= (least <= MOST_MOVED * reach.usual) & (least == away.min(axis=0)[away.argmin(axis=1)])
    for row, distances, distance, was_moved in zip(loose, away, least, moved, strict=True):
        if distance > reach.far and (reach.stated or not was_moved):
            found[row] = Found(doubt=f"no station is within {reach.shown(reach.far)} (the option far)")
            continue
        sure = reach.stated or distance <= (reach.far if was_moved else reach.near)
        doubt = f"it is {reach.shown(distance)} from the station that is taken for it. Give its name, or far"
        chargers = np.flatnonzero(distances == distance).tolist()
        found[row] = Found(dict.fromkeys(chargers, 1.0), distance, "" if sure else doubt)
    return found


def points_of(
    table: Table, network: Network, unplaced: list[bool], options: dict[str, Any]
) -> tuple[list[int], Floats]:
    """The rows that only their coordinates can place, and those points."""
    located = np.array([bool(point(cell)) for cell in table.cells("position")])
    for axis in ("longitude", "x"):
        located |= np.isfinite(table.numbers(axis, signed=True))
    loose = np.flatnonzero(located & unplaced)
    if not loose.size:
        return [], np.empty((0, 2))
    table = part(table, loose)
    table.set_aside("node")
    return loose.tolist(), np.column_stack(coordinates(table, network, crs=options.get("crs"))[2:])


def labels_of(table: Table) -> list[str]:
    """Each row's place, in the table's own words."""
    axes = ("longitude", "latitude") if "longitude" in table else ("x", "y")
    columns = map(table.texts, ("station", "node", "arc", "source", "target", "position", *axes))
    return [
        ", ".join(filter(None, [name or node, arc and f"arc {arc}", source and f"{source} → {target}"]))
        or (f"at {x:.10}, {y!s:.10}" if x else position or "")
        for name, node, arc, source, target, position, x, y in zip(*columns, strict=True)
    ]


def plain(name: Any) -> str:
    """An id or a name as text, by which 7, "7" and 7.0 find one another."""
    return "" if name is None else str(name).removesuffix(".0")


def grouped(names: Iterable[Any], form: Any = plain) -> dict[Any, list[int]]:
    """The positions at which each name stands."""
    groups = defaultdict(list)
    for position, name in enumerate(names):
        groups[form(name)].append(position)
    groups.pop("", None)
    return dict(groups)
