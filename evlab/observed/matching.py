"""Finding the arcs or the chargers that each row of a table of observations means."""

from collections import defaultdict
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np

from evlab.core.errors import did_you_mean, number
from evlab.core.model import Network, Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.io.placing.lines import Lines
from evlab.io.placing.nearest import FAR_KM, coordinates, nearest_arcs
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table

Found = dict[int, float] | str  # the weight of each arc or charger, or else the reason why there is none
_COMPASS = {"n": "north", "ne": "northeast", "e": "east", "se": "southeast"}
_COMPASS |= {"s": "south", "sw": "southwest", "w": "west", "nw": "northwest"}
_BEARINGS = {
    spelt: 45.0 * eighth
    for eighth, (short, word) in enumerate(_COMPASS.items())
    for spelt in (short, f"{short}b", word, f"{word}bound")
}
_BOTH = ("both", "bothways", "bothdirections", "twoway", "2way", "combined", "total", "all")
_BACKWARD = ("backward", "backwards", "reverse", "ba")
_ID_COLUMNS = ("linkid", "arcid", "edgeid", "id")


def arcs_of(table: Table, network: Network, options: dict[str, Any]) -> list[Found]:
    """For each row, the arcs whose flows add up to its count: by its ends, its id or its coordinates."""
    roads, ways = _CountedRoads(network), [key(cell) for cell in table.cells("direction")]
    bearings = np.fmin(table.numbers("bearing"), [_BEARINGS.get(way, np.nan) for way in ways])
    # 1 is both ways, 0 is one way, and NaN is unsaid: one way by ends or id, but both at a point.
    both = np.array([way in _BOTH if way else options.get("two_way") for way in ways], float)
    flags = np.array(table.flags("two_way"), float)
    both = np.where(np.isnan(flags), np.where(np.isnan(bearings), both, 0), flags)
    by_id, found = roads.by_id(table), list[Found]()
    for row, (arc, *ends) in enumerate(zip(*map(table.texts, ("arc", "source", "target")), strict=True)):
        named = by_id.get(_plain(arc), [])
        if len(named) > 1 and np.isfinite(bearings[row]):  # both directions of a road may share an id
            named = [road for road in named if roads.facing(bearings[row], roads.first[road]) > 0]
        own = roads.between(ends[0], ends[1], named, both[row] == 1) if all(ends) else roads.pieces(named)
        if own and not isinstance(own, str) and not all(ends) and both[row] == 1:
            own |= roads.pieces(roads.back(named))
        elif ways[row] in _BACKWARD:
            own = roads.between(ends[1], ends[0], [], False) if all(ends) else roads.pieces(roads.back(named))
        found.append(own or (f"there is no arc {arc!r} that runs that way" if arc else "it names no arc"))
    loose, points, far = _points(table, network, found, options)
    need = "one way at a point needs a compass point such as NE, or degrees in a column `bearing`"
    table.refuse(loose & (both == 0) & np.isnan(bearings), "direction", need)
    at_points = roads.at(points, np.where(both == 1, np.nan, bearings)[loose], far)
    for row, own in zip(np.flatnonzero(loose).tolist(), at_points, strict=True):
        found[row] = (
            own or f"no arc{' in its direction' * bool(both[row] == 0)} is within {_far(far, network)}"
        )
    return found


def chargers_of(table: Table, scenario: Scenario, options: dict[str, Any]) -> list[Found]:
    """For each row, the chargers of its station: those of its name, at its node, or nearest to it."""
    network, nodes = scenario.network, scenario.charger_nodes
    at_node = _grouped(network.labels[node] for node in nodes) | _grouped(network.ids[node] for node in nodes)
    by_name, found = at_node | _grouped(charger.label for charger in scenario.chargers), list[Found]()
    for station, node in zip(table.texts("station"), table.texts("node"), strict=True):
        named, here = by_name.get(_plain(station), []), at_node.get(_plain(node), [])
        chosen, hint = (
            [at for at in here if at in named] or here or named,
            did_you_mean(station or node, by_name),
        )
        found.append(dict.fromkeys(chosen, 1.0) or f"there is no such station{hint and '.'}{hint}")
    loose, points, far = _points(table, network, found, options)
    places = np.column_stack([network.x[nodes], network.y[nodes]])
    for row, point in zip(np.flatnonzero(loose).tolist(), points, strict=True):
        away = np.nan_to_num(Lines.of(network).distance(places, point[None]), nan=np.inf)
        nearest = np.flatnonzero(away <= away.min(initial=far)).tolist()
        found[row] = dict.fromkeys(nearest, 1.0) or f"no station is within {_far(far, network)}"
    return found


def _points(
    table: Table, network: Network, found: list[Found], options: dict[str, Any]
) -> tuple[Flags, Floats, float]:
    """The rows that only their coordinates can place, those points, and how far off they may be."""
    axes = ("longitude", "latitude") if "longitude" in table else ("x", "y")
    loose = np.isfinite(sum(table.numbers(axis, signed=True) for axis in axes))
    loose &= [isinstance(own, str) for own in found]
    if not loose.any():
        return loose, np.empty((0, 2)), 0.0
    table = deepcopy(table)
    table.keep(loose)
    table.set_aside("node")
    points = np.column_stack(coordinates(table, network, crs=options.get("crs"))[2:])
    # A plane has no known unit, so there the default is half of a typical arc.
    far = FAR_KM if network.geographic else float(np.median(Lines.of(network).span)) / 2
    return loose, points, far if options.get("far") is None else number("far", options["far"])


class _CountedRoads:
    """The user's own arcs. One that was cut at a charger counts as the mean of its pieces, by their times."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.first = np.flatnonzero(np.diff(network.roads, prepend=-1, append=-1))  # each road's first piece
        tail, head = network.tail[self.first[:-1]], network.head[self.first[1:] - 1]
        self.ends = list(zip(tail.tolist(), head.tolist(), strict=True))
        self.by_ends = _grouped(self.ends, tuple)
        self.nodes = _grouped(network.labels) | _grouped(network.ids)

    def by_id(self, table: Table) -> dict[str, list[int]]:
        """The roads that each cell of the column `arc` may mean: by an id of the network's, or by row."""
        heading, arcs = key(table.headings.get("arc", "")), self.network.arcs.iloc[self.first[:-1]]
        columns = {key(str(name)): column for name, column in arcs.items() if name != "road"}
        ids = next((_grouped(columns[name]) for name in (heading, *_ID_COLUMNS) if name in columns), {})
        # Ids from some other system must not be taken for rows, where the table has a surer way.
        surer = ids or any(column in table for column in ("source", "longitude", "x"))
        by_row = heading == "arc" and "arc" not in columns or heading and not surer
        return ids | _grouped(range(len(arcs))) if by_row else ids

    def pieces(self, roads: Iterable[int]) -> dict[int, float]:
        found: dict[int, float] = {}
        for road in roads:
            minutes = self.network.time[self.first[road] : self.first[road + 1]] + 1e-9
            found |= enumerate(minutes / minutes.sum(), self.first[road])
        return found

    def back(self, roads: list[int]) -> list[int]:
        return [other for road in roads for other in self.by_ends.get(self.ends[road][::-1], [])]

    def between(self, source: Any, target: Any, named: list[int], both: bool) -> Found:
        """The arcs from one node to another. Where some are parallel, those that are `named` are meant."""
        for end in (source, target):
            if len(alike := self.nodes.get(_plain(end), [])) != 1:
                return f"{len(alike)} nodes are named {end!r}" if alike else f"there is no node {end!r}"
        ends = self.nodes[_plain(source)][0], self.nodes[_plain(target)][0]
        found: dict[int, float] = {}
        for tail, head in (ends, ends[::-1])[: 1 + both]:
            roads = self.by_ends.get((tail, head), [])
            found |= self.pieces([road for road in roads if road in named] or roads)
            if not roads:  # the ends may be those of one piece
                found |= dict.fromkeys(
                    np.flatnonzero((self.network.tail == tail) & (self.network.head == head)), 1.0
                )
        return found or f"no arc runs from {source!r} to {target!r}"

    def bearing(self, arcs: Any) -> Any:
        """The degrees from north at which arcs run, from end to end."""
        x, y, tail, head = self.network.x, self.network.y, self.network.tail[arcs], self.network.head[arcs]
        narrowing = np.cos(np.radians(y[tail])) if self.network.geographic else 1
        return np.degrees(np.arctan2((x[head] - x[tail]) * narrowing, y[head] - y[tail]))

    def facing(self, bearing: float, arcs: Any = slice(None)) -> Any:
        return np.cos(np.radians(self.bearing(arcs) - bearing))

    def at(self, points: Floats, bearings: Floats, far: float) -> list[dict[int, float]]:
        """The nearest arc to each point that runs toward its bearing, or with none, the road's two ways."""
        if not len(points):
            return []
        opposite = Lines.of(self.network).opposite
        arcs, away = self._nearest(points, bearings, np.ones(len(opposite), bool), 0.1)
        back = np.where(np.isnan(bearings), opposite[arcs], -1)
        # The other side of a dual carriageway is a one-way arc that runs back close by.
        single = np.isnan(bearings) & (back < 0)
        other, gap = self._nearest(points[single], self.bearing(arcs[single]) + 180, opposite < 0, 0.7)
        back[single] = np.where(gap <= away[single] + far / 8, other, -1)
        pairs = np.where(away <= far, [arcs, back], -1).T.tolist()
        return [{arc: 1.0 for arc in pair if arc >= 0} for pair in pairs]

    def _nearest(self, points: Floats, bearings: Floats, among: Flags, least: float) -> tuple[Any, Floats]:
        """The nearest arcs whose cosine to each bearing is above `least`, and their distances."""
        arcs, away = np.zeros(len(points), int), np.full(len(points), np.inf)
        sectors = np.nan_to_num((bearings / 22.5).round() % 16, nan=-1)  # each needs a search of its own
        for sector in np.unique(sectors):
            usable, rows = (
                among if sector < 0 else among & (self.facing(22.5 * sector) > least),
                sectors == sector,
            )
            if usable.any():
                arcs[rows], _, away[rows] = nearest_arcs(
                    self.network, points[rows, 0], points[rows, 1], usable
                )
        return arcs, away


def _plain(name: Any) -> str:
    """An id or a name as text, by which 7, "7" and 7.0 find one another."""
    return "" if name is None else str(name).removesuffix(".0")


def _grouped(names: Iterable[Any], plain: Any = _plain) -> dict[Any, list[int]]:
    """The positions at which each name stands."""
    groups = defaultdict(list)
    for position, name in enumerate(names):
        groups[plain(name)].append(position)
    groups.pop("", None)
    return dict(groups)


def _far(far: float, network: Network) -> str:
    return f"{far:.3g}{' km' * network.geographic} (the option far)"
