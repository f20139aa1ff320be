"""Tables, graphs and layers that were made from OpenStreetMap: their units, and the speeds that they lack."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from evlab.core.model.tables import Floats
from evlab.io.files import warn
from evlab.io.formats.osm_tags import USUAL_KMH, tagged_kmh
from evlab.io.options import Options
from evlab.io.tables.cells import readings
from evlab.io.tables.columns import key
from evlab.io.tables.table import Table


def is_osmnx(headings: Collection[str]) -> bool:
    """Whether these are the headings of OSMnx's table of edges."""
    return "u" in headings and "v" in headings and ("osmid" in headings or "speed_kph" in headings)


def adopt_conventions(table: Table, options: Options) -> None:
    """OSMnx's edges are in metres and seconds, with grades as fractions. Tags may be lists, or codes."""
    if is_osmnx([*table.headings.values(), *table.others]):
        units = {"length": not options.length_unit and "m", "time": not options.time_unit and "s"}
        for column, unit in (units | {"grade": "fraction"}).items():
            if unit and table.headings.get(column) in ("length", "travel_time", "travel_tim", "grade"):
                table.units[column] = unit
    elif road_classes(table) is None:
        return
    if not table.is_numeric("toll"):  # the tag says whether, not how much
        table.set_aside("toll", "toll_tag")
    if key(table.headings.get("speed", "")) == "maxspeed":
        table.rewrite("speed", _plain_limit)


def _plain_limit(tag: str) -> str:
    found, unit = readings(tag)
    return tag if found and not unit else f"{kmh!r} km/h" if (kmh := tagged_kmh(tag)) else ""


def road_classes(table: Table) -> Sequence[str] | None:
    """The cells of a column `highway` or `fclass`, if it holds OpenStreetMap's classes."""
    found = (cells for heading, cells in table.others.items() if key(heading) in ("highway", "fclass"))
    return next((cells for cells in found if any(road_class(tag) in USUAL_KMH for tag in set(cells))), None)


def road_class(tag: Any) -> str:
    """The class in a highway tag, of which OSMnx may keep a list, or the text of a list."""
    return min(re.findall(r"[a-z_]+", str(tag)), default="").removesuffix("_link")


def usual_speeds(tags: Iterable[Any], speeds: Floats) -> Floats:
    """km/h for each road: the mean of the known `speeds` of its class, or else a usual speed."""
    tags = list(map(str, tags))
    classes, posted = {tag: road_class(tag) for tag in set(tags)}, defaultdict(list)
    for tag, speed in zip(tags, speeds.tolist(), strict=True):
        if speed > 0:
            posted[classes[tag]].append(speed)
    usual = USUAL_KMH | {road: fmean(found) for road, found in posted.items()}
    return np.array([usual.get(classes[tag], USUAL_KMH["road"]) for tag in tags])


def warn_of_usual_speeds(name: object, count: int, total: int, roads: str) -> None:
    """Say how many roads took `usual_speeds`."""
    if count:
        warn(
            f"{name}: {count:,} of {total:,} {roads} have no speed. Each takes the mean posted on its class "
            "of road, or else a usual one. Give speed (km/h) to set them."
        )
