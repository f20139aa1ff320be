"""Demand from coordinates: trips between points, and a gravity estimate from places and populations."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing, number
from evlab.core.model import Network
from evlab.io.demand.trips import trips_between
from evlab.io.files import note, warn
from evlab.io.formats import layers
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.placing.nearest import FAR_KM, place, warn_if_far
from evlab.io.roads.tables import adopt_labels
from evlab.io.tables.columns import DEMAND, WHERE, Schema
from evlab.io.tables.reading import Grid, find_table, read_table
from evlab.io.tables.table import Table

TRIPS_A_PERSON = 0.01  # vehicles an hour between places
MOST_PLACES = 3_000
_ENDS = {
    "origin": "origin o orig from start source pickup home",
    "destination": "destination d dest to end target dropoff work",
}
_AXES = {"longitude": "longitude lon lng long", "latitude": "latitude lat", "x": "x", "y": "y"}
TRIPS = Schema(
    "demand",
    [*(f"{end} {end}_longitude {end}_x" for end in _ENDS), "flow"],
    **DEMAND.columns,
    **{
        f"{end}_{axis}": " ".join(
            ["number", *(f"{a}_{b} {b}_{a}" for a in stems.split() for b in words.split())]
        )
        for end, stems in _ENDS.items()
        for axis, words in _AXES.items()
    },
)
_POINTS = Schema("demand", [*(f"{end}_longitude {end}_x" for end in _ENDS), "flow"], **TRIPS.columns)
_SINGLE = Schema("demand", [f"{end}_longitude {end}_x" for end in _ENDS], **TRIPS.columns)
PLACES = Schema(
    "places",
    ["population", "node longitude x position"],
    node="id node_id | nodes town city place",
    **WHERE,
    population="number pop inhabitants residents people weight",
    name="text label",
    region="text",
)


@dataclass(frozen=True)
class Placement:
    """The options `far`, `within` and `crs`, which say how points are put on the network."""

    far: float | None
    within: float | None
    crs: Any

    def nodes(self, table: Table, network: Any, column: str, on_roads: bool) -> tuple[Network, pd.Series]:
        """The network, cut at the points if `on_roads`, and the node of each row that is within reach."""
        within = np.inf if self.within is None else number("within", self.within)
        cut = on_roads and network.through.all()  # a network with zones loads its trips at those
        network, nodes, moved = place(
            table, network, column, cut=cut, zones=True, crs=self.crs, within=within
        )
        if not (kept := moved <= within).all():
            names = table.texts("name")
            beyond = [names[row] or table.where(row) for row in np.flatnonzero(~kept).tolist()]
            warn(f"{table.name}: points more than {within:g} km away are left out: {listing(beyond, 5)}.")
        mend = " To leave out those beyond the map, give within (km), as in within=5." * (self.within is None)
        far = FAR_KM if self.far is None else number("far", self.far)
        warn_if_far(table, network, nodes, moved * kept, far, mend)
        unit = "km" if network and network.geographic else "units"
        note(f"{table.name}: the furthest {column} is moved by {max(moved[kept], default=0):,.3g} {unit}.")
        return network, pd.Series(nodes, dtype=object)[kept].infer_objects()

    def places(self, table: Table, network: Network, on_roads: bool) -> tuple[Network, pd.Series]:
        """`nodes` for places or zones. A node with no name or region takes that of its largest place."""
        adopt_labels(table)
        table.rewrite("population", _population)
        network, nodes = self.nodes(table, network, "node", on_roads)
        if labels := {label: table.texts(label) for label in ("name", "region") if label in table}:
            places = pd.DataFrame(labels).assign(people=table.numbers("population")).loc[nodes.index]
            places["row"] = network.positions(nodes.tolist(), table.name)
            largest = places.sort_values("people").groupby("row")[[*labels]].last().astype(object)
            named = network.nodes.pipe(lambda n: n.assign(**n.filter([*labels]).combine_first(largest)))
            network = network.replace(nodes=named, geographic=network.geographic)
        return network, nodes


def _population(cell: str) -> str:
    """A cell as one number. It may add up the people of twin towns, or hold a stroke for none."""
    if re.fullmatch(r"\d+( ?\+ ?\d+)+", cell):
        return str(sum(map(int, cell.split("+"))))
    return "" if cell == "/" else cell


def people_at(table: Table, network: Network, nodes: pd.Series) -> pd.Series:
    """The population at each node that has one, by the node's row."""
    people = pd.Series(table.numbers("population")[nodes.index], nodes.index)
    if len(blank := people.index[people.isna()]):  # as junctions are, in a table of nodes
        warn(f"{table.where(blank[0])} has no population. Such rows ({len(blank):,}) count as having nobody.")
    people = people.groupby(network.positions(nodes.tolist(), table.name), sort=False).sum()
    return people[people > 0]


def find_located(
    source: Any, ways: list[Grid], options: Options, nodes: Collection[Any], layer: str | None, crs: Any
) -> Table | None:
    """A table of `TRIPS` between points or of `PLACES`, if a layer, a frame or a file's `ways` hold one."""
    if layers.is_layer(source):
        return layers.read_located(source, PLACES, options, layer, crs)
    in_memory = isinstance(source, pd.DataFrame)
    tops = [[*map(str, source)]] if in_memory else [row for way in ways for _, row in islice(way.top(), 20)]
    chosen = {*(options.columns or {}), *(options.columns or {}).values()}

    def holds(schema: Schema) -> bool:
        return any(not schema.lacks(schema.named(row[:500]) | chosen) for row in tops)

    named = holds(DEMAND)
    if not (schema := next(filter(holds, [_POINTS] if named else [TRIPS, PLACES, _SINGLE]), None)):
        return None
    schema = schema.mapped(options.columns)
    table = read_table(source, schema, options) if in_memory else find_table(ways, schema, options)
    if named and table is not None:  # names beside coordinates are those of places, unless any is a node's
        names = {str(name) for end in _ENDS for name in table.ids(end, optional=True)}
        if not nodes or names & {*map(str, nodes)}:
            return None
        for end in _ENDS:
            table.set_aside(end, f"{end} name")
    return table


def trips_between_points(
    table: Table, network: Network | None, reach: Placement, options: Options
) -> pd.DataFrame:
    """The demand of a table of `TRIPS`. Trips between the same two nodes are added up."""
    if "flow" not in table:
        if options.period is None:
            raise InputError(
                f"{table.name} has no column flow. If each row is one trip, give the period that they cover, "
                "as in period='day'. If not, name its heading, as in columns={'flow': 'its heading'}."
            )
        unread = f" These columns are not read: {listing([*table.others])}." if table.others else ""
        warn(f"{table.name} has no column flow, so each row is read as one trip.{unread}")
        table.others.clear()
        table.put("flow", ["1"] * len(table))
    ends = pd.DataFrame(
        {end: reach.nodes(table, network, end, False)[1].astype(object) for end in _ENDS}
    ).dropna()
    table.keep(ends.index.to_numpy())
    frame = trips_between(table, {end: ends[end].tolist() for end in _ENDS}, options)
    if (short := frame["origin"] == frame["destination"]).any():
        warn(
            f"{table.where(int(short.argmax()))} starts and ends at the same node, so it uses no road. Such "
            f"rows ({short.sum():,}) have {frame['flow'][short].sum():,.6g} vehicles an hour."
        )
    return added_up(frame)


def added_up(demand: pd.DataFrame) -> pd.DataFrame:
    """The demand with one row for each pair of nodes and type of vehicle."""
    return demand.groupby([*demand.columns.drop("flow")], sort=False, as_index=False, dropna=False).sum()


def gravity_demand(
    places: Any,
    network: Network | None,
    *,
    trips: float | None = None,
    decay: float = 2.0,
    far: float = FAR_KM,
    within: float | None = None,
    layer: str | None = None,
    crs: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """An estimate of the demand between places, for a region that has no trip table.

    This is the unconstrained gravity model: the flow from i to j is in proportion to Pi × Pj / t^decay, for
    populations P and the free-flow minutes t between them. It is fitted to no counts, and a warning says so.

    Args:
        places: A table or a GIS layer with `population`, and `node` or else `longitude` and `latitude`.
        network: The roads. A place moves to the nearest node of the main network.
        trips: Vehicles an hour between all the places together: 1% of their population by default.
        decay: How fast demand falls with time. With 0, it does not.
        within: Leave out places that are more than this many km from the network.
        far, layer, crs, options: As for `read_chargers`.

    Returns:
        A table of `origin`, `destination` and `flow`, whose `attrs["estimate"]` says how it was made.

    Raises:
        InputError: Fewer than two places with people are joined by roads, or a row is faulty.

    >>> import warnings, evlab
    >>> roads = evlab.Network([("A", "B", 10), ("B", "A", 10)])
    >>> with warnings.catch_warnings(action="ignore"):
    ...     demand = gravity_demand(pd.DataFrame({"node": ["A", "B"], "population": [900, 100]}), roads)
    >>> demand["flow"].tolist()
    [5.0, 5.0]
    """
    table = layers.read_located(places, PLACES, Options.of(options, TEXT_OPTIONS), layer, crs)
    return gravity(table, network, Placement(far, within, crs), trips, decay, on_roads=False)[1]


def gravity(
    table: Table, network: Any, reach: Placement, trips: float | None, decay: float, *, on_roads: bool
) -> tuple[Network, pd.DataFrame]:
    """The network with the places' names and regions, and `gravity_demand`."""
    if not isinstance(network, Network):
        raise InputError(f"{table.name} holds places: pass the network, so that trips can be estimated.")
    network, nodes = reach.places(table, network, on_roads)
    people = people_at(table, network, nodes)
    if len(people) > MOST_PLACES:
        raise InputError(f"{table.name} has {len(people):,} places, above the limit of {MOST_PLACES:,}.")
    minutes = minutes_between(network, people.index, people.index)
    origin, destination = np.nonzero(np.isfinite(minutes) & (minutes > 0))
    if not len(origin):
        raise InputError(f"{table.name} needs two places with people, at different nodes that roads join.")
    ids = pd.Series([network.ids[node] for node in people.index]).to_numpy()
    if apart := [f"{ids[i]} → {ids[j]}" for i, j in np.argwhere(np.isinf(minutes))]:
        warn(f"{table.name}: places that no road joins get no trips: {listing(apart, 3)}.")
    total = TRIPS_A_PERSON * people.sum() if trips is None else number("trips", trips, positive=True)
    times = minutes[origin, destination]
    pull = people.to_numpy()[origin] * people.to_numpy()[destination]
    pull *= (times.min() / times) ** number("decay", decay)
    demand = pd.DataFrame({"origin": ids[origin], "destination": ids[destination]})
    demand["flow"] = total * pull / pull.sum()
    demand.attrs["estimate"] = (
        f"The demand is an estimate, not a count: a gravity model shares {total:,.6g} vehicles an hour among "
        f"{len(people):,} places, by their populations and the minutes between them to the power -{decay:g}."
    )
    mend = f" The total is {TRIPS_A_PERSON:.0%} of the population: give trips to set it." * (trips is None)
    warn(f"{table.name}: {demand.attrs['estimate']}{mend}")
    return network, demand


def minutes_between(network: Network, origins: Any, destinations: Any) -> Any:
    """The least free-flow time from some rows of the nodes to others, by routes that cross no zone."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = len(network.ids)
    # A route that enters a zone arrives at a copy of it, which no arc leaves.
    arrival = np.arange(count) + count * ~network.through
    quickest = pd.Series(network.time).groupby([network.tail, arrival[network.head]]).min()
    ends = tuple(quickest.index.get_level_values(level).to_numpy(np.int32) for level in (0, 1))
    graph = csr_array((quickest.to_numpy(), ends), shape=(2 * count, 2 * count))
    rows = [dijkstra(graph, indices=node)[arrival[destinations]] for node in origins]
    same = np.equal.outer(np.array(origins), np.array(destinations))
    return np.where(same, 0, np.reshape(rows, same.shape))
