"""What a table of roads says in words: who may drive each, OpenStreetMap's tags, its class, and ferries."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model.tables import Flags, Floats
from evlab.io.files import note, warn
from evlab.io.formats import osm_tags, overture
from evlab.io.formats.osm_tags import FERRY_KMH, TRUCK_KMH, USUAL_KMH, Tags
from evlab.io.options import Options
from evlab.io.tables.cells import FLAGS, MISSING, text_of
from evlab.io.tables.columns import key
from evlab.io.tables.fast_path import Parsed
from evlab.io.tables.table import Table

CARS = {"all", "auto", "automobile", "car", "cars", "sov", "hov", "hov2", "hov3", "drive", "vehicle", "motor"}
MODES = {"c": "car", "w": "walk", "b": "bike", "t": "transit"}  # AequilibraE's, unless a folder has its own
_NO_ROAD = re.compile(
    r"footway|path|cycleway|steps|pedestrian|bridleway|track(_grade\d)?|corridor|platform|elevator|raceway"
    r"|construction|proposed|planned|abandoned|busway|bus_guideway"
)
_HSTORE = re.compile(r'"([^"]*)"\s*(?:=>|:)\s*"((?:[^"\\]|\\.)*)"')  # GDAL writes "key"=>"value", or JSON
_NAMING = re.compile(r"(?i)na+m|nom|navn|street|label|geom")
_FERRY = re.compile(r"(?i)((car|auto|vehicle) ?)?(ferry|fähre|f[eæ]r[jg]e|färja|veer|bac)([ _]\w+)?")


def keep_roads(
    table: Table, options: Options, *groups_and_modes: Any, tags: Sequence[Tags] = (), mapped: bool = False
) -> Flags:
    """Take in what the rows' tags say, leave out those that their tags or uses close, and flag the others.

    Only a `mapped` table, which is a GIS layer, loses the ways that are closed to cars. Whoever made a graph
    or a table of arcs has chosen its roads already.
    """
    kept, who = np.ones(len(table), bool), "trucks" if options.trucks else "cars"
    if tags := tags or _tags(table, options):
        if not (kept := _apply_tags(table, tags, options, mapped)).any():
            raise InputError(f"{table.name} holds only paths, tracks and the like, and no roads for {who}.")
        if not kept.all():
            warn(f"{table.name}: paths and other ways closed to {who} ({(~kept).sum():,}) are left out.")
    else:
        options.refuse(["trucks", "least_class", "capacities"], "roads without OpenStreetMap's tags")
    if options.ferries is False:
        note(f"{table.name}: ferry routes ({(afloat := ferries(table)).sum():,}) are left out.")
        kept &= ~afloat
    if not (kept := kept & _allowed(table, *groups_and_modes)).all():
        table.keep(kept)
    return kept


def _allowed(
    links: Table, groups: Mapping[str, Collection[str]] | None = None, modes: Mapping[str, str] = MODES
) -> Flags:
    """The links whose `allowed_uses` include cars. A use may be a group, or letters of modes."""
    if "allowed_uses" not in links:
        return np.ones(len(links), bool)
    cars = set(CARS)
    for _ in groups or ():  # a group may hold groups
        cars |= {group for group, members in (groups or {}).items() if cars.intersection(members)}

    def for_cars(cell: str) -> bool:
        letters = [use for use in uses(cell) if len({*use}) == len(use) and {*use} <= modes.keys()]
        named = uses(cell) | {key(modes[letter]) for use in letters for letter in use}
        return cell.lower() in MISSING - {"none"} or not cars.isdisjoint(named)

    cells = links.cells("allowed_uses")
    is_open = {cell: for_cars(cell) for cell in set(cells)}
    kept = np.array([is_open[cell] for cell in cells], bool)
    if kept.all():
        return kept
    row = int(kept.argmin())
    first = f"{links.where(row, 'allowed_uses')} is {cells[row][:60]!r}."
    if not kept.any():
        warn(f"{first} No link names cars, so the column is not used. Write auto where cars may drive.")
        return ~kept
    warn(f"{first} Links that cars may not use ({(~kept).sum():,}) are left out.")
    return kept


def uses(cell: str) -> set[str]:
    """The uses that a cell lists, whole and word by word."""
    return {key(use) for use in (*re.split(r"[,;|]", cell), *re.findall(r"[^\W_]+", cell))} - {""}


def _tags(table: Table, options: Options) -> Sequence[Tags]:
    """Each row's tags, from its columns and GDAL's `other_tags`, if the table comes from OpenStreetMap."""
    columns = {heading: table.cells(column) for column, heading in table.headings.items()} | table.others
    # OSMnx's edges are in metres and seconds, with grades as fractions.
    if osmnx := {"u", "v"} <= columns.keys() and columns.keys() & {"osmid", "speed_kph"}:
        units = {"length": not options.length_unit and "m", "time": not options.time_unit and "s"}
        for column, unit in (units | {"grade": "fraction"}).items():
            if unit and table.headings.get(column) in ("length", "travel_time", "travel_tim", "grade"):
                table.units[column] = unit
    classes = road_classes(table)
    segments = not classes and "class" in columns and overture.fits(columns)
    if table.saved or not (classes or osmnx or segments or "other_tags" in columns):
        return []
    columns = {heading.lower(): cells for heading, cells in columns.items() if heading != "geometry"}
    columns |= {"highway": classes} if classes else {}
    columns["oneway"] = [cell.lower() for cell in table.cells("oneway")]
    rows = zip(*columns.values(), strict=True)
    own = [{tag: text_of(cell) for tag, cell in zip(columns, row, strict=True) if cell} for row in rows]
    if not segments:
        return [tags | dict(_HSTORE.findall(tags.get("other_tags", ""))) for tags in own]
    try:
        translated = list(map(overture.as_tags, own))
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{table.name} is laid out as Overture's segments, but a rule is not: {error}."
        ) from None
    table.others["highway"] = [tags.get("highway", "") for tags in translated]
    return translated


def _apply_tags(table: Table, rows: Sequence[Tags], options: Options, mapped: bool) -> Flags:
    """Fill a table's empty speeds, times and capacities from its rows' tags, and flag the rows to keep."""
    trucks, per_lane = options.trucks, osm_tags.lane_capacities(options)
    minor = USUAL_KMH.keys() - osm_tags.wanted_classes(options)
    # A plain number under maxspeed stays as it is written, since the option speed_unit may apply to it.
    posted = key(table.headings.get("speed", "")) == "maxspeed"
    filled: dict[str, list[str]] = defaultdict(list)
    kept, packed = [], "other_tags" in table.others
    for tags, speed, time in zip(rows, table.cells("speed"), table.cells("time"), strict=True):
        sides, road, ferry = osm_tags.directions(tags, trucks), tags.get("highway"), osm_tags.is_ferry(tags)
        is_road = ferry or (not _NO_ROAD.fullmatch(road) if road else not packed)
        is_open = sides and is_road if mapped else sides or not osm_tags.directions(tags)
        kept.append(bool(is_open) and road_class(road) not in minor)
        slowed = trucks and ("maxspeed:hgv" in tags or osm_tags.speed_limit(tags, "", trucks) == TRUCK_KMH)
        minutes, own_time = osm_tags.crossing_minutes(tags), time != tags.get("duration") and not slowed
        filled["time"].append(time if time and own_time else f"{minutes} min" if minutes else "")
        filled["ferry"].append("True" * ferry)
        filled["oneway"].append("" if len(sides) != 1 else "1" if sides == ["forward"] else "-1")
        for side, ending in (("forward", ""), ("backward", "_ba")):
            kmh = osm_tags.speed_limit(tags, side, trucks)
            own = speed and not slowed and (not posted or speed.removesuffix(".0") == f"{kmh or 0:g}")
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


def with_speeds(name: object, roads: pd.DataFrame, options: Options, what: str = "roads") -> Floats:
    """Each row's km/h. One with none takes that of ferries, the option `speed`, or else that of its class.

    Args:
        roads: Each row's `speed`, whether it `needs` one, whether it is a `ferry`, its `highway` tag or
            None, and the `id` of the road that it is part or one direction of.
    """
    speeds = roads["speed"].where(roads["speed"] > 0)
    if (afloat := roads["needs"] & roads["ferry"] & speeds.isna()).any():
        speeds[afloat] = FERRY_KMH if (assumed := options.ferries in (True, None)) else options.ferries
        if assumed:
            warn(
                f"{name}: ferry routes with no time or speed ({roads['id'][afloat].nunique():,}) are sailed "
                f"at {FERRY_KMH:g} km/h, with no wait. Give ferries=False, or their km/h as in ferries=30."
            )
    if options.trucks and speeds.max() >= TRUCK_KMH:
        warn(
            f"{name}: where the map has no limit for trucks, they drive at up to {TRUCK_KMH:g} km/h, or at a "
            "limit in mph. To keep to a lower one, such as Germany's 80 km/h, give the vehicle a top_speed."
        )
    if options.speed:
        return speeds.fillna(options.speed).to_numpy(float)
    if (lacking := roads["needs"] & speeds.isna() & roads["highway"].notna()).any():
        classes = roads["highway"].map(road_class)
        usual = classes.map(USUAL_KMH).clip(upper=TRUCK_KMH if options.trucks else None)
        usual = speeds.groupby(classes).transform("mean").fillna(usual)
        speeds[lacking] = usual.fillna(USUAL_KMH["road"])
        warn(
            f"{name}: {roads['id'][lacking].nunique():,} of {roads['id'].nunique():,} {what} have no speed. "
            "Each takes the mean posted on its class of road, or else a usual one. Or give speed (km/h)."
        )
    return speeds.to_numpy(float)


def ferries(table: Table) -> Flags:
    """The rows that a column `ferry` flags, or that any column but a name calls a ferry."""
    found = np.zeros(len(table), bool)
    for heading, cells in table.others.items():
        flag = key(heading) in ("ferry", "isferry")
        if flag or not (isinstance(cells, Parsed) or _NAMING.search(heading)):
            words = {c for c in set(cells) if _FERRY.fullmatch(c) or flag and FLAGS.get(text_of(c).lower())}
            found |= pd.Index(list(cells)).isin(words)
    return found
