"""What a table, graph or layer of roads says in words: OpenStreetMap's tags, classes of road, and ferries."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from statistics import fmean
from typing import Any

import numpy as np

from evlab.core.model.tables import Flags, Floats
from evlab.io.files import warn
from evlab.io.formats import osm_tags
from evlab.io.formats.osm_tags import FERRY_KMH, USUAL_KMH, Tags
from evlab.io.options import Options
from evlab.io.tables.cells import FLAGS, readings, text_of
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table

_NO_ROAD = re.compile(
    r"footway|path|cycleway|steps|pedestrian|bridleway|track(_grade\d)?|corridor|platform|elevator|raceway"
    r"|construction|proposed|planned|abandoned|busway|bus_guideway"
)
_HSTORE = re.compile(r'"([^"]*)"\s*(?:=>|:)\s*"((?:[^"\\]|\\.)*)"')  # GDAL writes "key"=>"value", or JSON
_FERRY = re.compile(r"(?i)((car|auto|vehicle) ?)?(ferry|fähre|f[eæ]r[jg]e|färja|veer|bac)([ _]\w+)?")


def is_osmnx(headings: Collection[str]) -> bool:
    """Whether these are the headings of OSMnx's table of edges."""
    return "u" in headings and "v" in headings and ("osmid" in headings or "speed_kph" in headings)


def tags_of(table: Table) -> list[Tags] | None:
    """Each row's tags, from its columns and GDAL's `other_tags`, if the table comes from OpenStreetMap."""
    classes, packed = road_classes(table), "other_tags" in table.others
    if classes is None and not packed and not is_osmnx([*table.headings.values(), *table.others]):
        return None
    columns = {heading: table.cells(column) for column, heading in table.headings.items()} | table.others
    columns = {heading.lower(): cells for heading, cells in columns.items() if heading != "geometry"}
    columns |= {"highway": classes} if classes else {}
    rows = [
        {k: v for k, v in zip(columns, row, strict=True) if v} for row in zip(*columns.values(), strict=True)
    ]
    for tags in rows:
        tags |= _HSTORE.findall(text_of(tags.get("other_tags", "")))
        if "oneway" in tags:
            tags["oneway"] = text_of(tags["oneway"]).lower()
    return list(rows)


def apply_tags(table: Table, rows: Sequence[Tags], options: Options, *, mapped: bool) -> Flags:
    """Fill a table's empty speeds, times and capacities from its rows' tags, and flag the rows to keep.

    Only a `mapped` table, which is a GIS layer, loses the ways that are closed to cars. Whoever made a graph
    or a table of arcs has chosen its roads already.
    """
    trucks, per_lane = options.trucks, osm_tags.lane_capacities(options)
    minor = USUAL_KMH.keys() - osm_tags.wanted_classes(options)
    posted = key(table.headings.get("speed", "")) == "maxspeed"
    filled: dict[str, list[str]] = defaultdict(list)
    kept, packed = [], "other_tags" in table.others
    for tags, speed, time in zip(rows, table.cells("speed"), table.cells("time"), strict=True):
        sides, road, ferry = osm_tags.directions(tags, trucks), tags.get("highway"), osm_tags.is_ferry(tags)
        is_road = ferry or (not _NO_ROAD.fullmatch(road) if road else not packed)
        is_open = sides and is_road if mapped else sides or not osm_tags.directions(tags)
        kept.append(bool(is_open) and road_class(road) not in minor)
        slowed = trucks and "maxspeed:hgv" in tags
        minutes, own_time = osm_tags.crossing_minutes(tags), time != tags.get("duration") and not slowed
        filled["time"].append(time if time and own_time else f"{minutes} min" if minutes else "")
        filled["ferry"].append("True" * ferry)
        filled["oneway"].append("" if len(sides) != 1 else "1" if sides == ["forward"] else "-1")
        for side, ending in (("forward", ""), ("backward", "_ba")):
            kmh = osm_tags.speed_limit(tags, side, trucks)
            # A plain number stays as it is written, since the option speed_unit may apply to it.
            own = speed and not slowed and (not posted or _plain_number(speed) == (kmh or 0))
            filled["speed" + ending].append(speed if own else f"{kmh!r} km/h" if kmh else "")
            if per_lane:
                two_way = len(sides) == 2 and tags.get("oneway") not in ("f", "t")
                flow = osm_tags.lanes(tags, side, two_way) * per_lane.get(road_class(road), np.inf)
                filled["capacity" + ending].append(repr(flow))
    if "capacity" in table:
        options.refuse(["capacities"], "roads that have a column of capacities")
    for column in ("time", "speed", "capacity"):
        if any(filled[column]) or column in table and column != "capacity":
            table.put(column, filled[column])
        if filled[f"{column}_ba"] not in ([], filled[column]):
            table.others[f"{table.headings.setdefault(column, column)}_ba"] = filled[f"{column}_ba"]
    if any(filled["ferry"]):
        table.others["ferry"] = filled["ferry"]
    if mapped and not any(table.cells("source")) and not all(table.cells("direction")):
        unstated = "1" if options.two_way is False else "0"
        stated = zip(filled["oneway"], table.cells("oneway"), strict=True)
        table.put("oneway", [tagged or cell or unstated for tagged, cell in stated])
    return np.array(kept)


@cache
def _plain_number(cell: str) -> float | None:
    found, unit = readings(cell)
    return None if unit else next(iter(found.values()), None)


def adopt_osmnx_units(table: Table, options: Options) -> None:
    """OSMnx's edges are in metres and seconds, with grades as fractions."""
    if is_osmnx([*table.headings.values(), *table.others]):
        units = {"length": not options.length_unit and "m", "time": not options.time_unit and "s"}
        for column, unit in (units | {"grade": "fraction"}).items():
            if unit and table.headings.get(column) in ("length", "travel_time", "travel_tim", "grade"):
                table.units[column] = unit


def road_classes(table: Table) -> Sequence[str] | None:
    """The cells of a column `highway` or `fclass`, if it holds OpenStreetMap's classes."""
    for heading, cells in table.others.items():
        tags = set(cells) if key(heading) in ("highway", "fclass") else ()
        if any(road_class(tag) in USUAL_KMH or _NO_ROAD.fullmatch(tag) for tag in tags):
            return cells
    return None


@cache
def road_class(tag: Any) -> str:
    """The class in a highway tag, of which OSMnx may keep a list, or the text of a list."""
    return min(re.findall(r"[a-z_]+", str(tag)), default="").removesuffix("_link")


def usual_speeds(name: object, tags: Iterable[str], speeds: Floats, lacking: Flags, share: str) -> Floats:
    """`speeds`, in which each road that is `lacking` one takes the mean of its class, or else a usual one."""
    classes, posted = list(map(road_class, tags)), defaultdict(list)
    for road, speed in zip(classes, speeds.tolist(), strict=True):
        if speed > 0:
            posted[road].append(speed)
    usual = USUAL_KMH | {road: fmean(found) for road, found in posted.items()}
    if lacking.any():
        warn(
            f"{name}: {share} have no speed. Each takes the mean posted on its class of road, or else a "
            "usual one. Give speed (km/h) to set them."
        )
    return np.where(lacking, [usual.get(road, USUAL_KMH["road"]) for road in classes], speeds)


def ferries(table: Table) -> Flags:
    """The rows that a column `ferry` flags, or that any column but a name calls a ferry."""
    found = np.zeros(len(table), bool)
    for heading, cells in table.others.items():
        if isinstance(cells, list | tuple) and not re.search(r"(?i)na+m|nom|navn|street|label|geom", heading):
            flag = key(heading) in ("ferry", "isferry")
            words = {
                cell for cell in set(cells) if _FERRY.fullmatch(cell) or flag and FLAGS.get(cell.lower())
            }
            found |= np.array([cell in words for cell in cells]) if words else False
    return found


def ferry_speed(name: object, count: int, options: Options) -> float:
    """The km/h of ferries that state no time."""
    if not isinstance(options.ferries, bool | None):
        return options.ferries
    warn(
        f"{name}: ferry routes with no time or speed ({count:,}) are sailed at {FERRY_KMH:g} km/h, with no "
        "wait. Give ferries a speed in km/h, or ferries=False to leave them out."
    )
    return FERRY_KMH
