"""Checks on what was read: values that are valid but likely in another unit, and networks in pieces.

Each warning names the likely cause and a remedy. The bounds are wide, so that clean files get none.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

import numpy as np

from evlab.core.errors import listing
from evlab.core.model import Charger, Network, Vehicle
from evlab.core.model.geometry import great_circle_km
from evlab.core.model.tables import Floats
from evlab.io.files import note, warn
from evlab.io.placing.lines import components
from evlab.io.tables.table import Table
from evlab.io.tables.units import OWN_UNITS, size

SPEEDS = (3.0, 250.0)  # km/h
MOST_A_LANE = 3000.0  # vehicles an hour
MOST_A_ROAD = 10_000.0
LEAST_A_LANE = 30.0
MOST_JOINED = 0.8  # a real map has a few small islands, and one-way roads that leave it at its edge
FEWEST_ROADS = 30  # a smaller table may be a sketch of one-way routes
MOST_OF_THEM = 0.75  # a wrong unit shows on nearly every arc
_MIX_UPS = ((None, "m"), (None, "ft"), ("h", None), ("s", None), ("s", "m"), ("h", "mi"), ("h", "m"))
_SPELT = {"h": "hours", "s": "seconds", "m": "metres", "ft": "feet", "mi": "miles", "t": "tonnes"}
_SPELT |= {"/h": "money an hour", "W": "watts", "MW": "megawatts", "fraction": "a fraction of the battery"}
# For each column: the bounds of what is credible, and the unit likely meant below and above them.
_CHARGERS = {
    "power": (1, 5000, "MW", "W"),
    "setup": (0, 60, None, "s"),
}
_VEHICLES = {
    "battery": (0, 3000, None, "Wh"),
    "power": (1, 5000, "MW", "W"),
    "mass": (60, 200_000, "t", None),
    "value_of_time": (0, 5, None, "/h"),
}


def check_network(network: Network, source: Any) -> None:
    """Warn of speeds and lengths that no road has, and of nodes that differ only in letter case."""
    if isinstance(source, Table) and source.saved:
        return
    name = str(source) if isinstance(source, str | PathLike) else "arcs"
    if not _check_speeds(network, name):
        _check_lengths(network, name)
    check_names(network.ids, name, "nodes")
    _check_pieces(network, name)


def _pieces(network: Network, connection: str) -> Any:
    """The number of nodes in each connected component, the largest first. Unused nodes do not count."""
    part = components(len(network.ids), network.tail, network.head, connection)
    used = np.bincount(np.append(network.tail, network.head), minlength=len(part)) > 0
    return np.sort(np.bincount(part[used]))[::-1]


def _check_pieces(network: Network, name: str) -> None:
    """Warn of a network that falls apart, and name the likely cause."""
    sizes = _pieces(network, "weak")
    if (count := np.count_nonzero(sizes)) == 1:
        return
    largest, columns = sizes[0] / sizes.sum(), network.arcs.columns
    cause = "Roads that join them may be missing, or one node may have two ids."
    if "osmid" in columns:
        cause = "The map's edge, least_class, closed roads or a missing ferry may have cut them apart."
    elif "geometry" in columns:
        cause = (
            "Lines with no ids of nodes join only where they share a point, or one ends on another. If ends "
            "miss by up to 20 m, give join=0.02. If lines only cross, split them there in a GIS."
        )
    pieces = f"the network falls into {count:,} pieces, with only {largest:.0%} of the nodes in the largest"
    (warn if largest < MOST_JOINED else note)(f"{name}: {pieces}. {cause}")


def lacks_ways_back(network: Network, name: str, *, stated: bool, drawn: bool) -> bool:
    """Warn if one-way arcs keep most nodes apart. True means that they must be centrelines of two-way roads.

    `stated` says whether the file gives directions, and `drawn` whether it gives shapes.
    """
    leaving, arriving = (np.bincount(end, minlength=len(network.ids)) for end in (network.tail, network.head))
    if (leaving == arriving).all() or len(network.tail) < (2 if drawn and not stated else FEWEST_ROADS):
        return False
    if (joined := _pieces(network, "strong")[0] / _pieces(network, "weak")[0]) >= MOST_JOINED:
        return False
    # One-way routes have one node at which they only start and one at which they only end, but not many.
    clashing = ((leaving * arriving == 0) & (leaving + arriving > 1)).sum() > 2
    cause = "Check the column of directions: 1 is one way, 0 both ways and -1 the way back."
    if centrelines := drawn and clashing and joined < 0.5 and not stated:
        cause = (
            "So they are taken as roads in both directions, as by two_way=True. If not, give two_way=False."
        )
    elif not stated:
        cause = "If they are roads in both directions, give two_way=True."
    warn(f"{name}: roads lack a way back, and only {joined:.0%} of the nodes can reach one another. {cause}")
    return bool(centrelines)


def _check_speeds(network: Network, name: str) -> bool:
    known = (network.length > 0) & (network.time > 0)
    speeds = 60 * network.length[known] / network.time[known]
    if not speeds.size or max((speeds < SPEEDS[0]).mean(), (speeds > SPEEDS[1]).mean()) < MOST_OF_THEM:
        return False
    typical = float(np.median(speeds))
    speeds_if = {units: typical * size("length", units[1]) / size("time", units[0]) for units in _MIX_UPS}
    causes = [_cause(time, length, kmh) for (time, length), kmh in speeds_if.items() if 12 < kmh < 140]
    warn(
        f"{name}: length over time is {typical:,.{0 if typical > 10 else 2}f} km/h on a typical arc, which "
        f"is not credible. {' '.join(causes) or 'Give time_unit and length_unit.'}"
    )
    return True


def _cause(time: str | None, length: str | None, speed: float) -> str:
    units = {kind: unit for kind, unit in (("time", time), ("length", length)) if unit}
    cause = " and ".join(f"{kind}s are {_SPELT[unit]}" for kind, unit in units.items())
    mend = " and ".join(f"{kind}_unit={unit!r}" for kind, unit in units.items())
    return f"If {cause} ({speed:.0f} km/h), give {mend}."


def _check_lengths(network: Network, name: str) -> None:
    """Where times come from speeds, a wrong unit of length shows only against the map, or by its size."""
    length, ends = network.length, (network.tail, network.head)
    if not (length > 0).any():
        return
    mend = "If lengths are metres or feet, give length_unit='m' or 'ft'."
    if network.geographic:
        crow = great_circle_km(*(axis[end] for end in ends for axis in (network.x, network.y)))
        known = (crow > 0) & (length > 0)
        ratio = float(np.median(length[known] / crow[known])) if known.any() else 1
        if ratio > 100:
            warn(f"{name}: a typical arc is {ratio:,.0f} times as long as the line between its ends. {mend}")
        elif 0.55 < ratio < 0.85:
            warn(
                f"{name}: a typical arc is shorter than the line between its ends ({ratio:.2f} of it). "
                "If lengths are miles, give length_unit='mi'."
            )
    elif "speed" in network.arcs and (typical := float(np.median(length[length > 0]))) > 50:
        across = typical * np.sqrt(len(network.ids))  # if it were a grid
        if typical > 800 or across > 4000 or np.nanmax(length) > 3000:
            warn(f"{name}: a typical arc is {typical:,.0f} km long, which is not credible. {mend}")


def check_demand(demand: Any, network: Network | None, source: Any) -> None:
    """Warn of flows that are too large for an hour: far more leave their origins than the roads can carry."""
    sent = demand["flow"].groupby(demand["origin"], sort=False).sum()
    room, over = np.full(len(sent), np.inf), demand["flow"].max() > MOST_A_ROAD
    if network is not None:
        capacity = np.where(
            np.isinf(network.capacity), MOST_A_ROAD / 2, np.fmin(network.capacity, MOST_A_ROAD)
        )
        room = np.bincount(network.tail, capacity, len(network.ids))[network.positions(sent.index, "demand")]
        over = sent[(sent > 2 * room) & (room > 0)].sum() > sent.sum() / 2
    if over:
        warn(
            f"{source if isinstance(source, str | PathLike) else 'demand'}: {sent.max():,.0f} trips leave "
            f"{sent.index.tolist()[sent.argmax()]!r}, and such flows are too large for an hour. If they "
            "are those of a day or a year, give period='day' or period='year'. If not, give period='hour'."
        )


def check_lanes(capacity: Floats, lanes: Floats, table: Table, *, multiplied: bool) -> None:
    """Warn of capacities that no lane has. If `multiplied`, the table's were taken as those of one lane."""
    each = capacity / np.where(lanes > 0, lanes, np.nan)
    known = np.isfinite(each)
    if table.saved or not known.any():
        return
    wide = known & (lanes > 1)
    if multiplied and wide.any() and np.median(each[wide]) > MOST_A_LANE > np.median((each / lanes)[wide]):
        rows, mend = wide, "If it is that of the whole link, give capacity_per='link'."
    elif np.median(each[known]) > 2 * MOST_A_LANE:
        rows, mend = known, "If it is that of a day, add (veh/day) to the heading."
    elif np.median(each[known]) < LEAST_A_LANE:
        rows, mend = known, "If it is that of a minute or a second, add (veh/min) or (veh/s) to the heading."
    else:
        return
    row = int(np.flatnonzero(rows)[np.argsort(each[rows])[rows.sum() // 2]])
    warn(
        f"{table.where(row, 'capacity')} gives {each[row]:,.6g} vehicles an hour a lane, as is typical of "
        f"the table, but a lane carries about 2,000 at most. {mend}"
    )


def check_names(names: Iterable[Any], place: str, what: str) -> None:
    """Warn of names that differ only in letter case or spacing, since they count as different."""
    texts = [name for name in names if isinstance(name, str)]
    # Plain codes cannot differ so, and there may be millions of them.
    if re.fullmatch(r"[a-z0-9_:-]*|[A-Z0-9_:-]*", "".join(texts)):
        return
    loose = _loosely(texts)
    first = dict(zip(reversed(loose), reversed(texts), strict=True))
    if len(first) == len(texts):
        return
    pairs = [
        f"{first[key]!r} and {text!r}" for key, text in zip(loose, texts, strict=True) if first[key] != text
    ]
    # Among thousands of generated codes, such as aB and Ab, both cases are meant.
    if pairs and len(pairs) <= max(10, len(first) / 10):
        warn(
            f"{place}: the {what} {listing(pairs, 3)} differ only in letter case or the like, and count as "
            "different. If they are the same, spell them alike."
        )


def _loosely(names: list[str]) -> list[str]:
    """Names without letter case, odd spaces or a last full stop. One long text is the quickest way."""
    text = unicodedata.normalize("NFKC", "\0".join(names).casefold())
    if text.count("\0") >= len(names):  # a name holds the separator
        return names
    return [name.strip(" .,") for name in " ".join(text.split()).split("\0")]


def check_chargers(chargers: Sequence[Charger], table: Table) -> None:
    """Warn of chargers, one for each row of the table, whose figures look like those of another unit."""
    _check_bounds(chargers, table, _CHARGERS)


def check_vehicles(vehicles: Sequence[Vehicle], table: Table) -> None:
    """Warn of vehicles, one for each row of the table, whose figures look like those of another unit."""
    _check_bounds(vehicles, table, _VEHICLES)
    battery = _values(vehicles, "battery")
    used = np.array([v.consumption and v.consumption_at(90) for v in vehicles], float)
    # A lorry uses up to 3 kWh/km. Toy vehicles with small batteries are left alone.
    odd = (used > 3) | ((used > 2) & (battery < 150) & (battery > 30))
    if odd.any():
        unit = "Wh/km" if used[odd][0] > 90 and battery[odd][0] < 300 or used[odd][0] > 300 else "kWh/100 km"
        _doubt(table, odd, "consumption", "mi/kWh) or (km/kWh" if used[odd][0] < 9 else unit)
    for column in ("initial", "reserve", "final"):
        kwh = np.array([v.charges[1] if column == "initial" else getattr(v, column) for v in vehicles], float)
        whole = (kwh == 1) & (column == "initial")
        _doubt(table, (kwh > 0) & ((kwh < 1) | whole) & (battery >= 15), column, "fraction")
    if not table.saved:
        check_names((vehicle.name for vehicle in vehicles), table.name, "vehicles")


def _values(items: Sequence[Any], field: str) -> Floats:
    return np.array([getattr(item, field) for item in items], float)


def _check_bounds(items: Sequence[Any], table: Table, bounds: dict[str, Any]) -> None:
    for column, (least, most, below, above) in bounds.items():
        values = _values(items, column)
        for odd, unit in ((values < least, below), (values > most, above)):
            if unit:
                _doubt(table, odd, column, unit)


def _doubt(table: Table, odd: Any, column: str, likely: str) -> None:
    """Warn of the first odd cell, unless the table states its unit."""
    if table.saved or not odd.any() or column not in table or table.units[column]:
        return
    bare = np.array([cell[-1:].isdigit() for cell in table.cells(column)], bool)
    if (rows := np.flatnonzero(odd & bare)).size:
        more = f" Rows like it: {rows.size - 1:,} more." if rows.size > 1 else ""
        read_as = OWN_UNITS.get(table.schema.kinds[column], "money a minute")
        meant = _SPELT.get(likely, likely)
        warn(
            f"{table.where(rows[0], column)} is {table.cells(column)[rows[0]]!r}, which is read as {read_as} "
            f"but looks like {meant.replace(') or (', ' or ')}. If so, add ({likely}) to the heading, or "
            f"the unit to the value.{more}"
        )
