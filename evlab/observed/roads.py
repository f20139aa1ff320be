"""Finding the road that a count means, by its ends, its id or its coordinates, and the direction on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from evlab.core.errors import InputError, warn
from evlab.core.model import Network
from evlab.core.model.geometry import EARTH_RADIUS_KM
from evlab.core.model.tables import Floats
from evlab.io.placing.cutting import AT_CUT
from evlab.io.placing.lines import Lines
from evlab.io.tables.columns import ARC_COLUMNS, key
from evlab.io.tables.table import Table
from evlab.observed.places import Found, Reach, Weights, grouped, plain, points_of
from evlab.observed.words import BACKWARD, BOTH, COMPASS, FORWARD, MEAN_DAY, UNKNOWN, UNSAID, way_of

_ID_COLUMNS = ("linkid", "arcid", "edgeid", "id")
ALONG = 0.25  # the least cosine between a road and a compass point that is given for it
ALIGNED = 0.7  # the same between two lines of one road


@dataclass(frozen=True)
class Road:
    """A stretch of road: the weights of its arcs `ahead` and `behind`, and the bearing of those ahead.

    `unsaid` is the direction of a count that states none.
    """

    ahead: Weights
    behind: Weights
    bearing: float
    unsaid: str = FORWARD
    distance: float = np.nan
    doubt: str = ""


def roads_of(table: Table, network: Network, options: dict[str, Any]) -> list[Found]:
    """For each row, the arcs whose flows add up to its count."""
    atlas = _Atlas(network, Reach(network, options))
    ways = _ways(table, options)
    by_id = atlas.by_id(table)
    roads: list[Road | str] = []
    for arc, source, target in zip(*map(table.texts, ("arc", "source", "target")), strict=True):
        named = by_id.get(plain(arc), [])
        road: Road | str = f"there is no arc {arc!r}" if arc else "it names no arc"
        if source and target:
            road = atlas.between(source, target, named)
        # Beside an id, `from` and `to` may be cross streets, and no nodes.
        roads.append(atlas.of(named) if named and isinstance(road, str) else road)
    loose, points = points_of(table, network, [isinstance(road, str) for road in roads], options)
    shapes = table.texts("shape")
    for row, point in zip(loose, points, strict=True):
        axis = atlas.axis(shapes[row], point)
        if ways[row] in (FORWARD, BACKWARD) and np.isfinite(axis):
            ways[row] = axis + 180 * (ways[row] == BACKWARD)
        elif ways[row] in (FORWARD, BACKWARD, UNKNOWN):
            need = "one way at a point needs a compass point such as NE, or degrees in a column `bearing`"
            mend = " Say what a word means, as in directions={'1': 'NE'}, or give two_way=True."
            table.refuse(row, "direction", need, mend)
        if np.isfinite(axis):
            roads[row] = atlas.at(point, axis, ALIGNED)
        else:
            roads[row] = atlas.at(point, ways[row] if isinstance(ways[row], float) else np.nan, ALONG)
    found = [
        Found(doubt=road) if isinstance(road, str) else atlas.directed(road, way)
        for road, way in zip(roads, ways, strict=True)
    ]
    if MEAN_DAY.search(table.headings["count"]) and key(table.headings.get("arc", "")) != "arc":
        _doubt_one_way(found, roads, ways)
    return atlas.reach.on_the_roads(found)


def _doubt_one_way(found: list[Found], roads: list[Road | str], ways: list[Any]) -> None:
    """A published mean day is mostly of both ways, so doubt a table of them that never names a way back."""
    behind = {
        row: road.behind
        for row, road in enumerate(roads)
        if ways[row] == UNSAID and isinstance(road, Road) and road.unsaid == FORWARD and road.behind
    }
    counted = {arc for each in found for arc in each.weights}
    if all(map(counted.isdisjoint, behind.values())):
        doubt = "a day's count is taken for one direction alone. Give two_way=True or two_way=False"
        for row in behind:
            found[row] = found[row]._replace(doubt=doubt)


def _ways(table: Table, options: dict[str, Any]) -> list[Any]:
    """Each row's direction, as `way_of` gives it, by its cells and the options `directions` and `two_way`."""
    meanings = {plain(word): str(meaning) for word, meaning in (options.get("directions") or {}).items()}
    ways = [way_of(meanings.get(plain(cell), cell or "")) for cell in table.texts("direction")]
    for row, (bearing, flag) in enumerate(zip(table.numbers("bearing"), table.flags("two_way"), strict=True)):
        if flag or np.isfinite(bearing):
            ways[row] = BOTH if flag else float(bearing)
        elif flag is not None and ways[row] in (UNSAID, UNKNOWN, BOTH):
            ways[row] = FORWARD
    if (two_way := options.get("two_way")) is None:
        return ways
    stated = BOTH if two_way else FORWARD
    ways = [stated if way in (UNSAID, UNKNOWN) else way for way in ways]
    against = [(way == BOTH) != two_way for way in ways]
    if all(against):
        warn(f"{table.name}: two_way={two_way} is used, though every row states otherwise.")
        return [stated] * len(ways)
    if any(against):
        warn(
            f"{table.where(against.index(True))} states its own direction, so two_way={two_way} is not used "
            "for it or for rows like it. To use it for all, give columns={'direction': ''}."
        )
    return ways


class _Atlas:
    """The user's own roads, by their ends, their ids and their lines. One that was cut is still one road."""

    def __init__(self, network: Network, reach: Reach) -> None:
        self.network = network
        self.reach = reach
        self.first = np.flatnonzero(np.diff(network.roads, prepend=-1, append=-1))  # each road's first piece
        self.tail = network.tail[self.first[:-1]]
        self.head = network.head[self.first[1:] - 1]
        self.by_ends = grouped(zip(self.tail.tolist(), self.head.tolist(), strict=True), tuple)
        self.nodes = grouped(network.labels) | grouped(network.ids)

    def by_id(self, table: Table) -> dict[str, list[int]]:
        """The roads that each cell of the column `arc` may mean: by an id of the network's, or by row."""
        if "arc" not in table:
            return {}
        heading = table.headings["arc"]
        arcs = self.network.arcs.iloc[self.first[:-1]]
        if AT_CUT in arcs:  # the column `road` then records the cuts
            arcs = arcs.drop(columns=["road", AT_CUT]).rename(columns={"road (own)": "road"})
        columns = {key(str(name)): column for name, column in arcs.items() if name not in ARC_COLUMNS}
        rows = grouped(range(len(arcs)))
        ids = next((grouped(columns[name]) for name in (key(heading), *_ID_COLUMNS) if name in columns), {})
        if key(heading) == "arc" and "arc" not in columns:
            return ids | rows
        if ids or any(column in table for column in ("source", "longitude", "x", "position")):
            return ids
        wanted = {*map(plain, table.texts("arc"))} - {""}
        lacking = f"{table.name}: the network has no column {heading!r}"
        for column in columns.values():
            if wanted <= {*map(plain, column)}:
                name = repr(column.name)
                raise InputError(
                    f"{lacking}, but its {name} has those ids. Head them {name}, and give "
                    f"columns={{'arc': {name}}}. If they are rows of its arcs, head them 'arc'."
                )
        warn(f"{lacking}, so that is taken for the rows of its arcs, from 0. Say so by the heading 'arc'.")
        return rows

    def between(self, source: Any, target: Any, named: list[int]) -> Road | str:
        """The road from one node to another. Where some are parallel, those that are `named` are meant."""
        for end in (source, target):
            if len(alike := self.nodes.get(plain(end), [])) != 1:
                return f"{len(alike)} nodes are named {end!r}" if alike else f"there is no node {end!r}"
        ends = self.nodes[plain(source)][0], self.nodes[plain(target)][0]
        ways = []
        for tail, head in (ends, ends[::-1]):
            roads = self.by_ends.get((tail, head), [])
            weights = self._weights([road for road in roads if road in named] or roads)
            if not roads:  # the ends may be those of one piece
                pieces = np.flatnonzero((self.network.tail == tail) & (self.network.head == head))
                weights = dict.fromkeys(pieces.tolist(), 1.0)
            ways.append(weights)
        if not any(ways):
            return f"no arc runs from {source!r} to {target!r}"
        return Road(ways[0], ways[1], self._bearing([ends[0]], [ends[1]]))

    def of(self, named: list[int]) -> Road:
        """The road that has an id. Both of its directions may have it."""
        first, *others = self._chains(named)
        bearing = self._bearing(self.tail[first], self.head[first])
        ahead = [*first]
        for chain in others:
            opposed = _cosine(self._bearing(self.tail[chain], self.head[chain]), bearing) < 0
            if not opposed and {*chain}.isdisjoint(self._back(first)):
                ahead += chain
        behind = [road for road in named if road not in ahead]
        weights = self._weights(ahead), self._weights(behind or self._back(ahead))
        doubt = "its id is on several separate stretches, which are added up" if len(others) > 1 else ""
        return Road(*weights, bearing, BOTH if behind else FORWARD, doubt=doubt)

    def _back(self, roads: list[int]) -> list[int]:
        return [
            *{other for road in roads for other in self.by_ends.get((self.head[road], self.tail[road]), [])}
        ]

    def _chains(self, roads: list[int]) -> list[list[int]]:
        """The roads in groups that follow one another, and so carry the same vehicles."""
        if len(roads) < 2:
            return [roads]
        follows = self.head[roads][:, None] == self.tail[roads]
        labels = connected_components(follows & ~follows.T, directed=False)[1]  # a turn back is another way
        return [np.compress(labels == label, roads).tolist() for label in range(labels.max() + 1)]

    def _weights(self, roads: list[int]) -> Weights:
        """Arcs in a row are averaged by their times, and arcs side by side add up."""
        weights: Weights = {}
        for chain in self._chains(roads):
            arcs = [arc for road in chain for arc in range(self.first[road], self.first[road + 1])]
            minutes = self.network.time[arcs] + 1e-9
            weights |= zip(arcs, minutes / minutes.sum(), strict=True)
        return weights

    def _bearing(self, tails: Any, heads: Any) -> float:
        """The degrees from north of some arcs taken together, from end to end."""
        x, y = self.network.x, self.network.y
        east, north = self._scale(y[tails].mean()) * [(axis[heads] - axis[tails]).sum() for axis in (x, y)]
        return float(np.degrees(np.arctan2(east, north)))

    def axis(self, shape: str | None, middle: Floats) -> float:
        """The degrees from north at which a line, as WKT, runs on from its middle. NaN for no line."""
        if not shape or "LINE" not in shape:
            return np.nan
        import shapely

        ahead = shapely.line_interpolate_point(shapely.from_wkt(shape), 0.501, normalized=True)
        return float(np.degrees(np.arctan2(*(ahead.coords[0] - middle) * self._scale(middle[1]))))

    def _scale(self, latitude: float) -> Floats:
        """The km in a unit of x and of y."""
        km = np.radians(EARTH_RADIUS_KM) * np.array([np.cos(np.radians(latitude)), 1])
        return km if self.network.geographic else np.ones(2)

    @cached_property
    def _index(self) -> tuple[KDTree, Any, float]:
        """A tree of points along the roads, the vertex before each, and the radius that a search needs."""
        network, lines = self.network, Lines.of(self.network)
        step = max(self.reach.usual, lines.marks[-1] / 1e6, 1e-9)
        marks = np.union1d(np.arange(0, lines.marks[-1], step), lines.marks)[:-1]
        vertex = np.searchsorted(lines.marks, marks, "right") - 1
        points = lines.space(lines.at(marks))
        usable = (lines.arcs[vertex] == lines.arcs[vertex + 1]) & np.isfinite(points).all(axis=1)
        street = (network.through[network.tail] & network.through[network.head])[lines.arcs[vertex]]
        if street.any():  # no counter stands on a zone's connector
            usable &= street
        radius = (self.reach.far + self.reach.usual + step) / (EARTH_RADIUS_KM if network.geographic else 1)
        return KDTree(points[usable]), vertex[usable], radius

    def _passing(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """The arc, distance and bearing of each straight piece of road near a point, the nearest first."""
        lines = Lines.of(self.network)
        tree, vertices, radius = self._index
        vertex = np.unique(vertices[tree.query_ball_point(lines.space(point[None])[0], radius)])
        start, end = ((lines.points[vertex + ahead] - point) * self._scale(point[1]) for ahead in (0, 1))
        step = end - start
        along = np.clip(-(start * step).sum(axis=1) / (step**2).sum(axis=1), 0, 1)
        away = np.hypot(*(start + along[:, None] * step).T).round(9)
        order = np.lexsort((self.network.length[lines.arcs[vertex]], away))
        return lines.arcs[vertex[order]], away[order], np.degrees(np.arctan2(*step[order].T))

    def at(self, point: Floats, bearing: float, least: float) -> Road | str:
        """The nearest road to a point. Of those about as near, it is one that runs along the bearing."""
        arcs, away, bearings = self._passing(point)
        reach, opposite = self.reach, Lines.of(self.network).opposite
        if not (away <= reach.far).any():
            return f"no arc is within {reach.shown(reach.far)} (the option far)"
        fitting = ~(np.abs(_cosine(bearings, bearing)) < least) & (away <= away[0] + reach.beside)
        if not fitting.any():
            return "the nearest road runs across its direction"
        at = fitting.argmax()
        cosines = _cosine(bearings, bearings[at])
        back = opposite[arcs[at]]
        doubt = ""
        # The other side of a dual carriageway is a one-way arc that runs back close by.
        other = (
            (cosines < -ALIGNED) & (opposite[arcs] < 0) & (arcs != arcs[at]) & (away <= away[at] + reach.near)
        )
        if back < 0 and other.any():
            back = arcs[other.argmax()]
        crossing = fitting & (np.abs(cosines) < ALIGNED) & ~np.isin(arcs, [arcs[at], back])
        if (away[crossing] <= away[at] + reach.beside / 5).any():
            doubt = "it stands at a junction, as near to another road. Give its source and target"
        return Road({arcs[at]: 1.0}, {back: 1.0} if back >= 0 else {}, bearings[at], BOTH, away[at], doubt)

    def directed(self, road: Road, way: Any) -> Found:
        """The arcs of a road in a row's direction."""
        doubt = road.doubt
        if isinstance(way, float) and abs(cosine := _cosine(way, road.bearing)) >= ALONG:
            way = FORWARD if cosine > 0 else BACKWARD
        elif isinstance(way, float) or way == UNKNOWN:
            way = road.unsaid
            doubt = (
                f"its direction says nothing of this road, so it is taken for {_TAKEN[way]}. Give two_way, "
                "or say what each word means, as in directions={'in': 'forward', 'out': 'backward'}"
            )
        elif way == BOTH and road.ahead and not road.behind:
            road = replace(road, behind=self._beside(next(iter(road.ahead))))
            doubt = doubt if road.behind else "no way back was found, so both ways are set against one"
        way = road.unsaid if way == UNSAID else way
        weights = {FORWARD: road.ahead, BACKWARD: road.behind, BOTH: road.ahead | road.behind}[way]
        if not weights:
            return Found(doubt="no arc runs in its direction")
        direction = "one way"
        if way == BOTH and road.ahead and road.behind:
            direction = BOTH
        elif np.isfinite(road.bearing):
            direction = COMPASS[round(road.bearing / 45 + 4 * (weights.keys() == road.behind.keys())) % 8]
        return Found(weights, road.distance, doubt, direction)

    def _beside(self, arc: int) -> Weights:
        """The other carriageway, at the middle of an arc."""
        lines = Lines.of(self.network)
        middle = lines.at(lines.start[[arc]] + lines.span[arc] / 2)[0]
        road = self.at(middle, np.nan, 0) if np.isfinite(middle).all() else ""
        return road.behind if isinstance(road, Road) and arc in road.ahead else {}


_TAKEN = {FORWARD: "the way from source to target", BOTH: "both ways"}


def _cosine(one: Any, other: Any) -> Any:
    return np.cos(np.radians(one - other))
