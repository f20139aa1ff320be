"""A network from tables of arcs and nodes, whichever format they came in."""

import re
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.core.model import Network
from evlab.core.model.tables import Floats
from evlab.io import plausibility
from evlab.io.files import blaming, note, warn
from evlab.io.options import Options
from evlab.io.placing.cutting import AT_CUT, SHARED_OUT, with_cuts_marked
from evlab.io.roads import streets
from evlab.io.roads.directions import BOTH, ENDS, oriented, ways_of
from evlab.io.roads.terrain import with_hills
from evlab.io.tables.cells import FLAGS, readings
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table
from evlab.io.tables.units import MILE, size

# Path4GMNS and DTALite state each period's delay function apart, with the capacity of the whole link.
_VDF = {
    "time": "vdf_fftt1",
    "capacity": "vdf_cap1",
    "b": "vdf_alpha1",
    "power": "vdf_beta1",
    "toll": "vdf_toll1",
}
_CARRIED = ("oneway", "direction", "allowed_uses", "lanes", "lane_capacity", *_VDF.values())
_UNLISTED = (
    "the table of nodes does not list it. Add it there, give no table of nodes, or name the column of their "
    "ids, as in columns={'node': 'id'}"
)
_LABELS = ("name", "region")
_NAMES = ("name", "nodename", "label", "placename", "town", "city", "place", "settlement", "locality")
_REGIONS = ("state", "province", "county", "district")
_RULES: dict[str, dict[str, Any]] = {
    "capacity": {"positive": True, "unlimited": True},
    "energy": {"signed": True},
}


def build_network(
    arcs: Table, nodes: Table | None, options: Options, length: Floats | None = None, share: Any = None
) -> Network:
    """The network of two tables.

    `length` is each row's km, where the table gives none. `share` is the part of its road that a row covers.
    """
    if not len(arcs):
        raise InputError(f"{arcs.name} holds no arcs.")
    node_frame = None if nodes is None else _node_frame(nodes)
    ways, doubled = ways_of(arcs, options)
    length = None if length is None else np.repeat(length, 1 + doubled)
    frame = _arc_frame(arcs, None if node_frame is None else node_frame["node"].tolist(), options, length)
    for column in frame.columns.intersection(SHARED_OUT) if share is not None else ():
        frame[column] *= np.repeat(share, 1 + doubled)
    if arcs.saved and "road" in arcs.others and AT_CUT not in frame:
        frame = with_cuts_marked(frame, node_frame)
    geographic = options.geographic
    if geographic is None and nodes is not None and nodes.in_degrees("y"):
        geographic = _within_globe(nodes)
    with blaming(arcs.name):
        network = Network(oriented(frame, ways), node_frame, geographic=geographic)
    stated, drawn = not np.isnan(ways).all(), "geometry" in frame
    if not arcs.saved and plausibility.lacks_ways_back(network, arcs.name, stated=stated, drawn=drawn):
        network = network.replace(arcs=oriented(frame, np.full(len(frame), BOTH)))
    sloped = nodes if nodes is not None and "elevation" in nodes else arcs
    hilly = sloped is nodes or "grade" in arcs or "rise" in arcs
    return with_hills(network, sloped, options) if hilly else network


def _node_frame(table: Table) -> pd.DataFrame:
    frame: dict[str, Any] = {"node": pd.Series(table.id_column("node"))}
    table.refuse(frame["node"].duplicated(), "node", "an earlier row has that node. Remove one")
    frame |= {name: table.numbers(name, signed=True) for name in ("x", "y", "elevation") if name in table}
    if "through" in table:
        frame["through"] = table.flags("through")
    if not table.saved:
        adopt_labels(table)
        table.warn_of_others(kept=True)
        if len(lacks := {"x", "y"} - frame.keys()) == 1:
            remedy = f"columns={{{min(lacks)!r}: {next(iter(table.others), 'its heading')!r}}}"
            warn(f"{table.name} has no {min(lacks)}, so its nodes are on no map. Name it, as in {remedy}.")
    return pd.DataFrame(frame | table.extras(*_LABELS * (not table.saved), as_headed=[*_LABELS, "position"]))


def adopt_labels(table: Table) -> None:
    """Take the `name` and the `region` of nodes or places from columns that have no other meaning."""
    headings = {key(heading): heading for heading in table.others}
    for label, words in zip(_LABELS, (_NAMES, _REGIONS), strict=True):
        if label not in table and (heading := next(filter(None, map(headings.get, words)), None)):
            table.headings[label] = heading
            table.put(label, table.others.pop(heading))


def _within_globe(nodes: Table) -> bool | None:
    """True for longitudes and latitudes, after refusing any out of range; None if there are none."""
    x, y = nodes.xy()
    nodes.refuse(np.abs(x) > 180, "x", "a longitude must be within ±180")
    nodes.refuse(np.abs(y) > 90, "y", "a latitude must be within ±90. Check that the two are not swapped")
    return bool(np.isfinite(x + y).any()) or None


def ends_of(arcs: Table, nodes: Table) -> Floats:
    """The x and y of each arc's source, and those of its target: an array of 2 by 2 by the arcs."""
    places = nodes.xy()
    row = {node: row for row, node in enumerate(nodes.ids("node"))}
    return np.array([places[:, [row[n] for n in arcs.ids(end, row, unknown=_UNLISTED)]] for end in ENDS])


def _arc_frame(
    table: Table, nodes: list[Any] | None, options: Options, measured: Floats | None
) -> pd.DataFrame:
    _check_toll(table)
    frame: dict[str, Any] = {end: table.id_column(end, nodes, unknown=_UNLISTED) for end in ENDS}
    length = table.numbers("length", unit=options.length_unit)
    if measured is not None:
        length = np.where(np.isnan(length), measured, length)
    frame["time"], speed = _times(table, length, options)
    if "length" in table or measured is not None:
        frame["length"] = length
    for name in ("capacity", "energy", "toll", "b", "power", "background"):
        if name in table:
            frame[name] = table.numbers(name, **_RULES.get(name, {}))
    frame |= _capacity(table, frame.get("capacity"), options)
    for name, column in _VDF.items():
        if column in table and name != "time" and name not in table.schema.chosen:
            own = table.numbers(column, unlimited=name == "capacity")
            blank = ~(own > 0) if name == "capacity" else np.isnan(own)
            frame[name] = np.where(blank, frame.get(name, np.nan), own)
    frame |= _slopes(table)
    table.warn_of_others(kept=True)
    carried = table.extras("speed", as_headed=_CARRIED)
    later = [repr(h) for h in carried if re.fullmatch(r"vdf(fftt|cap|alpha|beta)([2-9]|1\d)", key(h))]
    if later and not table.saved and not table.schema.chosen.keys() & {*_VDF, *_VDF.values()}:
        warn(
            f"{table.name}: only the first period is read, and not {listing(later, 4)}. For another, give "
            "columns={'vdf_fftt1': 'VDF_fftt2', 'vdf_cap1': 'VDF_cap2'} and so on."
        )
    # A heading such as 'time' is only carried if another was chosen in its place.
    carried = {f"{name} (unused)" if name in frame else name: cells for name, cells in carried.items()}
    if not table.saved and (afloat := streets.ferries(table)).any():
        carried["ferry"] = afloat
    return pd.DataFrame(frame | carried | ({} if speed is None else {"speed": speed}))


def _check_toll(table: Table) -> None:
    """Warn of a column that says whether a road has a toll, and not how much."""
    if "toll" not in table or table.saved or table.units["toll"] or "toll" in table.schema.chosen:
        return
    doubt = f"{table.name}: {(heading := table.headings['toll'])!r} looks like a flag, not money"
    if table.is_numeric("toll"):
        sketch = len(table) < plausibility.FEWEST_ROADS and "geometry" not in table.others
        if not sketch and {*np.nan_to_num(table.numbers("toll", signed=True))} - {0} == {1}:
            warn(f"{doubt}. Write each amount in it, or if it is money give columns={{'toll': {heading!r}}}.")
    elif not any(readings(cell)[0] and cell not in FLAGS for cell in set(table.cells("toll"))):
        table.set_aside("toll", "toll_tag")
        (note if "osmid" in table.others else warn)(
            f"{doubt}, so no toll is charged. Write each amount in it."
        )


def _times(table: Table, length: Floats, options: Options) -> tuple[Floats, Floats | None]:
    """Each arc's minutes, and the km/h if any came from them."""
    time = table.numbers("time", unit=options.time_unit)
    period = table.numbers("vdf_fftt1", unit=options.time_unit)
    time = np.where(np.isnan(time) & (period > 0), period, time)
    untimed, speed = np.isnan(time), None
    if untimed.any() and not np.isnan(length).all():
        # Road databases write 0 or -1 for a speed that is not known.
        stated = table.numbers("speed", unit=options.speed_unit or _speed_unit(table, options), signed=True)
        kinds = {"ferry": streets.ferries(table), "highway": streets.road_classes(table)}
        roads = pd.DataFrame({"speed": stated, "needs": untimed, "id": table.places, **kinds})
        speed = streets.with_speeds(table.name, roads, options)
        if "time" not in table and "speed" not in table and np.isnan(speed).any():
            table.warn_of_others(kept=True)
            raise InputError(
                f"{table.name} needs a column 'time' or 'speed', or the option speed (km/h) for all arcs. It "
                f"has {listing([*table.headings.values(), *table.others], 60)}. The option columns names a "
                "heading, as in columns={'speed': 'its heading'}."
            )
        halted = untimed & np.isnan(speed) & ((stated <= 0) | ("time" not in table))
        need = "must be above 0, to give the arc its time. Or give the option speed (km/h) for such arcs"
        table.refuse(np.isnan(length) & ("time" not in table) & untimed, "length", "must be a number")
        table.refuse(halted, "speed", need)
        time[untimed] = 60 * length[untimed] / speed[untimed]
    table.refuse(np.isnan(time), "time", "must be a number, unless the arc has a length and a speed")
    return time, speed


def _speed_unit(table: Table, options: Options) -> str | None:
    """Where lengths are in miles, speeds with no unit are taken to be in mph."""
    if table.units.get("speed") or not (bare := [c for c in table.cells("speed") if c[-1:].isdigit()]):
        return None
    if size("length", table.units.get("length") or options.length_unit) == MILE:
        warn(
            f"{table.name}: lengths are miles, so speeds are read as mph. If they are km/h, give speed_unit."
        )
        return "mph"
    # Limits in km/h are tens, while American ones are mostly 25, 35, 45, 55 or 65.
    limits = pd.to_numeric(pd.Series(bare if "geometry" in table.others else []), errors="coerce")
    if (limits := limits[limits > 0]).isin(range(5, 90, 5)).all() and (limits % 10 == 5).mean() > 0.3:
        warn(f"{table.name}: speeds are read as km/h, but look like mph. Give speed_unit='mph' or 'km/h'.")
    return None


def _capacity(table: Table, stated: Floats | None, options: Options) -> dict[str, Floats]:
    """The capacity of each whole link, if the table has one for the link or for a lane."""
    capacity, per_lane = stated, options.capacity_per == "lane"
    if stated is None and "lane_capacity" in table:
        capacity, per_lane = table.numbers("lane_capacity", **_RULES["capacity"]), True
    if capacity is None:
        return {}
    lanes = table.numbers("lanes") if per_lane or table.is_numeric("lanes") else np.full(len(table), np.nan)
    if per_lane:
        limited = np.isfinite(capacity)
        table.refuse(limited & (lanes == 0), "lanes", "must be above 0, since capacity is per lane")
        if blank := (limited & np.isnan(lanes)).sum():
            warn(f"{table.name}: capacity is per lane, and links with no 'lanes' ({blank:,}) are given one.")
        capacity = capacity * np.where(lanes > 0, lanes, 1)
    if stated is not None and "vdf_cap1" not in table:
        plausibility.check_lanes(capacity, lanes, table, multiplied=per_lane)
    return {"capacity": capacity}


def _slopes(table: Table) -> dict[str, Floats]:
    """Grades in %, and rises in metres. A `grade` of letters is a class of road."""
    for name in ("grade", "rise"):
        if name in table and not table.is_numeric(name):
            odd = [cell for cell in table.cells(name) if cell and not readings(cell)[0]]
            if 2 * len(odd) <= len(table):
                warn(f"{table.name}: {name} is not used, since {odd[0][:40]!r} in it is not a number.")
            table.set_aside(name)
    grade = 100 * table.numbers("grade", unit=None if table.units.get("grade") else "%", signed=True)
    slopes = {"rise": table.numbers("rise", signed=True), "grade": grade.round(12)}
    return {name: slopes[name] for name in slopes if name in table}
