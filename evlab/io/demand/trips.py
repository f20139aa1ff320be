"""A table of trips as demand, whichever format it came from."""

import re
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, number
from evlab.core.model import Network
from evlab.io.files import warn
from evlab.io.options import Options
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table
from evlab.io.tables.units import size

_PERIODS = {
    "hour": r"hour|peak|/ ?h\b|vph|[ap]m\b",  # first, since the peak hour of a day is an hour
    "day": r"daily|(per|a|/).?(week)?day|aadt|aawt|\badt\b",
    "week": r"weekly|(per|a|/).?week",
    "year": r"annual|yearly|(per|a|/).?year",
}
_HOURS = {"day": 24.0, "week": 168.0, "year": 8760.0}
_OF_TRIPS = re.compile(r"(?i)^\w+$|trip|traffic|flow|demand|veh|car|truck|journey|volume|matrix|aadt")


def demand_frame(
    table: Table, network: Network | None, options: Options, *, zoned: bool = False
) -> pd.DataFrame:
    """A table of trips as demand. If there is a network, each end must be the id or the name of its node.

    `zoned` says that the format knows only zones, as the table's headings may say too.
    """
    if network is not None and not table.saved:
        zoned = zoned or bool(re.search("(?i)zone|taz", table.headings["origin"]))
        _check_numbers(table, ("origin", "destination"), network, zoned=zoned)
    ends = {end: table.id_column(end, known_nodes(network) or None) for end in ("origin", "destination")}
    return trips_between(table, ends, options)


def _check_numbers(table: Table, columns: tuple[str, ...], network: Network, *, zoned: bool) -> None:
    """Refuse a zone's number that would name a node which evlab numbered, and warn if it may be a zone's."""
    made_up = np.array(network.nodes.get("numbered", np.zeros(len(network.ids))) == 1)
    made_up[network.tail[1:][np.diff(network.roads) == 0]] = True  # where a road was cut
    numbers = {node for node in compress(network.ids, made_up) if isinstance(node, int)}
    if not numbers or not (found := numbers & {end for column in columns for end in table.ids(column)}):
        return
    doubt = f"{table.name}: the roads have no id {min(found)} of their own: evlab gave that number to a node."
    mend = "Give the option zones, a layer or table that says where each zone is."
    if zoned:
        raise InputError(f"{doubt} {mend}")
    warn(f"{doubt} Trips go to such nodes, which is wrong if the numbers are those of zones. {mend}")


def known_nodes(network: Network | None) -> tuple[Any, ...]:
    """The ids and the names by which a table may refer to the network's nodes."""
    return () if network is None else (*network.ids, *(network.labels if network.has_names else ()))


def trips_between(table: Table, ends: dict[str, Any], options: Options) -> pd.DataFrame:
    """A table's flows between these origins and destinations, warning of any columns that go unread."""
    frame = pd.DataFrame(ends | ({"vehicle": table.texts("vehicle")} if "vehicle" in table else {}))
    added = " Rows that differ only in that are added up: keep those of one hour, or name it as the vehicle."
    table.warn_of_others(kept=False, effect=added if table.others and frame.duplicated().any() else "")
    # The option counts for more than a unit in the heading, and that for more than the heading's other words.
    period = (
        options.period or not table.units["flow"] and period_of(table.name, table.headings["flow"], options)
    )
    table.units["flow"] = None if period else table.units["flow"]
    frame.insert(
        2, "flow", table.numbers("flow", unit=1 / hours_in(period) if period else None, required=True)
    )
    return frame


def by_vehicle(sources: Mapping[Any, Any], read: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
    """The demand of a source for each type of vehicle, in one table."""
    if not sources:
        raise InputError("Name at least one type of vehicle, as in {'Car': 'cars', 'Truck': 'trucks'}.")
    return pd.concat([of_vehicle(read(source), name) for name, source in sources.items()], ignore_index=True)


def of_vehicle(demand: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """The demand, in which each row that names no vehicle is of this type."""
    if "vehicle" in demand:
        return demand.assign(vehicle=demand["vehicle"].where(demand["vehicle"].notna(), name))
    return demand if name is None else demand.assign(vehicle=name)


def period_of(name: str, title: str, options: Options) -> str | float | None:
    """The period that flows are counted over: by the option, or else by the words of a title or heading."""
    found = (period for period, words in _PERIODS.items() if re.search(rf"(?i)(?<![a-z])({words})", title))
    if options.period or (period := next(found, "hour")) == "hour" or not _OF_TRIPS.search(title):
        return options.period
    warn(f"{name}: by {title[:60]!r}, these are a {period}'s trips, so a mean hour is taken. Or give period.")
    return period


def hours_in(period: str | float) -> float:
    """The length of a period such as "day", "3 h" or 3, in hours."""
    if not isinstance(period, str):
        return number("period", period, positive=True)
    try:
        return _HOURS.get(period.lower()) or size("time", period) / 60
    except InputError:
        raise InputError(
            f"period must be 'hour', 'day', 'week', 'year' or like '3 h', not {period!r}."
        ) from None


def zone_nodes(table: Table, columns: tuple[str, ...], network: Network) -> dict[str, list[Any]]:
    """Each zone's centroid, if the network gives every zone one, or else the node of the same id."""
    zones = {column: table.ids(column) for column in columns}
    named, centroids = set().union(*zones.values()), _centroids(network.nodes)
    if centroids and named <= centroids.keys():
        return {column: [centroids[zone] for zone in cells] for column, cells in zones.items()}
    if centroids and not named <= set(network.ids):
        need = "no one node stands for that zone. Give a node its zone_id and the node_type centroid"
        for column, cells in zones.items():
            table.refuse([zone not in centroids for zone in cells], column, need)
    _check_numbers(table, columns, network, zoned=True)
    if centroids:
        warn(f"{table.name}: not every zone has one node of its own, so zones are read as node ids.")
    return {column: table.ids(column, network.ids) for column in columns}


def _centroids(nodes: pd.DataFrame) -> dict[Any, Any]:
    """The node that stands for each zone: its one centroid, its only node, or its node of the same id."""
    members: dict[Any, dict[Any, bool]] = {}
    for node in nodes.rename(columns=lambda name: key(str(name))).to_dict("records"):
        if pd.notna(zone := node.get("zoneid")):
            members.setdefault(zone, {})[node["node"]] = "centroid" in str(node.get("nodetype")).lower()
    centroids: dict[Any, Any] = {}
    for zone, inside in members.items():
        marked = [node for node, is_centroid in inside.items() if is_centroid]
        for choice in (marked, list(inside), [node for node in inside if node == zone]):
            if len(choice) == 1:
                centroids.setdefault(zone, choice[0])
    return centroids
