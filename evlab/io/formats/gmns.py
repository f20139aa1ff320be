"""Folders in the General Modeling Network Specification: link, node, config and demand tables."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.core.model.geometry import fits_globe, great_circle_km, line_points
from evlab.core.model.tables import Floats
from evlab.io.demand.trips import demand_frame, trips_between, zone_nodes
from evlab.io.files import blaming, warn
from evlab.io.options import Options
from evlab.io.roads.access import MODES, keep_roads, uses
from evlab.io.roads.directions import Sided
from evlab.io.roads.tables import build_network
from evlab.io.tables.cells import text_of
from evlab.io.tables.columns import ARCS, DEMAND, NODES, Schema, key
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import FOOT, MILE, size

_LINKS = Sided("arcs", ["source", "target"], **ARCS.columns)
_CONFIG = Schema(
    "config",
    ["dataset_name long_length short_length speed crs"],
    **dict.fromkeys(["dataset_name", "long_length", "short_length", "speed", "crs"], "text"),
)
_GROUPS = Schema("use groups", ["use_group"], use_group="text", uses="text")
_SHAPES = Schema("shapes", ["geometry_id", "geometry"], geometry_id="text", geometry="text")
_USES = Schema("uses", ["use"], use="text", mode_id="text")
_DEGREES = re.compile(
    r"longlat|latlong|^geog|^geodcrs|crs84$|^(wgs84|nad83|nad27|etrs89)$|(^|epsg0?)4[0-3]\d\d$"
)
_DETOUR = (0.5, 3.0)  # the range of a typical link's length over the straight line between its ends
_MOST_OSM2GMNS_LANE = 2400  # vehicles an hour


def is_folder(source: Any) -> bool:
    """Whether a source is a folder, as only GMNS is."""
    return isinstance(source, Path) and source.is_dir()


def files(folder: Path) -> dict[str, Path]:
    """The tables of a GMNS folder that are read, by name."""
    found = {path.name.lower(): path for path in sorted(folder.iterdir())} if folder.is_dir() else {}
    tables = ("link", "node", "config", "demand", "geometry", "use_group", "use_definition")
    return {name: found[f"{name}.csv"] for name in tables if f"{name}.csv" in found}


def read_gmns(folder: Path, options: Options) -> Network:
    """The network of the links that cars may use."""
    options.refuse(["sheet", "nodes"], "a GMNS folder")
    paths = files(folder)
    for name in {"link", "node"} - paths.keys():
        raise InputError(f"{folder} is not a GMNS folder: it has no {name}.csv.")
    links, nodes = read_table(paths["link"], _LINKS, options), read_table(paths["node"], NODES, options)
    text = Options(encoding=options.encoding, decimal=options.decimal)
    config = _config(paths.get("config"), text)
    keep_roads(links, options, *_uses(paths, text))
    told = options.two_way is not None or any(name in links for name in ("two_way", "oneway", "direction"))
    if "directed" not in links and (flags := links.others.get("dir_flag")):  # 0 alone may mean undirected
        told = told or {*flags} <= {"1", "-1"}
    if blank := 0 if told else links.flags("directed").count(None):
        warn(f"{links.name}: links with no 'directed' ({blank:,}) are taken as one-way. Or give two_way.")

    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    crs = config.get("crs", "").removesuffix(".0")
    if options.geographic is None and crs:
        options = replace(options, geographic=fits_globe(x, y) and _to_degrees(crs) is _as_they_are)
    if options.length_unit is None and not links.units.get("length") and any(links.cells("length")):
        options = replace(options, length_unit=_length_unit(links, nodes, config, options))
    if "speed" in links and options.speed_unit is None and not links.units["speed"]:
        unit = "mph" if size("length", options.length_unit or config.get("long_length")) == MILE else "km/h"
        if "speed" not in config:
            warn(
                f"{folder}: no config.csv gives the unit of speed, so {unit} is assumed. Or give speed_unit."
            )
        options = replace(options, speed_unit=config.get("speed", unit))
    if "elevation" in nodes:
        nodes.units["elevation"] = nodes.units["elevation"] or config.get("short_length")
    options = replace(options, capacity_per=options.capacity_per or _capacity_per(links))
    return build_network(links, nodes, options, _measured(links, nodes, paths, crs, options))


def _config(path: Path | None, options: Options) -> dict[str, str]:
    if path is None or not len(table := read_table(path, _CONFIG, options)):
        return {}
    config = {name: text_of(table.cells(name)[0]) for name in _CONFIG.kinds if table.cells(name)[0]}
    for name, kind in (("long_length", "length"), ("short_length", "length"), ("speed", "speed")):
        with blaming(table.where(0, name)):
            size(kind, config.get(name))
    return config


def _uses(paths: dict[str, Path], options: Options) -> tuple[dict[str, set[str]], dict[str, str]]:
    """The members of each group of uses, and the use that each letter stands for."""
    groups = {
        key(group): uses(members) for group, members in _pairs(paths.get("use_group"), _GROUPS, options)
    }
    modes = {mode.lower(): use for use, mode in _pairs(paths.get("use_definition"), _USES, options) if mode}
    return groups, modes or MODES


def _pairs(path: Path | None, schema: Schema, options: Options) -> list[Any]:
    """The rows of an optional table of two columns."""
    if path is None or not path.stat().st_size:
        return []
    table = read_table(path, schema, Options(encoding=options.encoding))
    return list(zip(*map(table.cells, schema.kinds), strict=True))


def _capacity_per(links: Table) -> str:
    """A lane's, as the specification says. But osm2gmns 1.x writes that of the whole link."""
    if "osm_way_id" not in links.others or not links.is_numeric("lanes"):
        return "lane"
    capacity, lanes = links.numbers("capacity", unlimited=True), links.numbers("lanes")
    high = np.isfinite(capacity) & (capacity > _MOST_OSM2GMNS_LANE)
    if not high.any() or (capacity[high] > _MOST_OSM2GMNS_LANE * lanes[high]).any():
        return "lane"
    row = int(high.argmax())
    warn(
        f"{links.where(row, 'capacity')} is {capacity[row]:g}, too much for a lane, so capacities are read "
        "as those of whole links, as osm2gmns writes them. Give capacity_per='link' or 'lane' to be sure."
    )
    return "link"


def _as_they_are(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return x, y


def _to_degrees(crs: str) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """What turns x and y into longitude and latitude, or into NaN if the CRS is not known."""
    if _DEGREES.search(key(crs)):
        return _as_they_are
    with suppress(ImportError, RuntimeError):
        from pyproj import CRS, Transformer

        if (system := CRS.from_user_input(crs)).is_geographic:
            return _as_they_are
        return Transformer.from_crs(system, system.geodetic_crs, always_xy=True).transform
    return lambda x, y: (x * np.nan, y * np.nan)


def _ends(links: Table, nodes: Table) -> tuple[Floats, Floats, Floats, Floats]:
    """The x and y of each link's start, and of its end."""
    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    position = {node: row for row, node in enumerate(nodes.ids("node"))}
    tail, head = ([position[node] for node in links.ids(end, position)] for end in ("source", "target"))
    return x[tail], y[tail], x[head], y[head]


def _in_degrees(nodes: Table, options: Options) -> bool:
    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    return bool(options.geographic or (options.geographic is None and fits_globe(x, y) and np.nanstd(x) < 1))


def _measured(
    links: Table, nodes: Table, paths: dict[str, Path], crs: str, options: Options
) -> Floats | None:
    """The km of the links with no length, along their shapes or else straight, if the coordinates tell."""
    blank = np.isnan(links.numbers("length"))
    if not blank.any():
        return None
    degrees = _as_they_are if _in_degrees(nodes, options) else _to_degrees(crs)
    x1, y1, x2, y2 = _ends(links, nodes)
    km = great_circle_km(*degrees(x1, y1), *degrees(x2, y2))
    shapes = dict(_pairs(paths.get("geometry"), _SHAPES, options)) if "geometry_id" in links.others else {}
    own, listed = (links.others.get(name) or [""] * len(links) for name in ("geometry", "geometry_id"))
    for row in np.flatnonzero(blank).tolist():
        if len(points := np.array(line_points(own[row] or shapes.get(listed[row])))) > 1:
            x, y = degrees(*points.T)
            km[row] = great_circle_km(x[:-1], y[:-1], x[1:], y[1:]).sum()
    need = "the coordinates do not give one. Give config.csv a crs; a projection needs pip install pyproj"
    links.refuse(blank & np.isnan(km) & ("time" not in links), "length", need)
    if not (found := (blank & np.isfinite(km)).sum()):
        return None
    warn(f"{links.name}: links with no length ({found:,}) are measured by their shapes or their ends.")
    return km


def _length_unit(links: Table, nodes: Table, config: dict[str, str], options: Options) -> str:
    """The config's unit of length, unless the coordinates show that it cannot be right."""
    stated = config.get("long_length")
    if _in_degrees(nodes, options):
        straight, scales = great_circle_km(*_ends(links, nodes)), [1.0]
    else:  # a projection, in metres or feet
        x1, y1, x2, y2 = _ends(links, nodes)
        straight, scales = np.hypot(x2 - x1, y2 - y1), [0.001, FOOT] if "crs" in config else []
    length = links.numbers("length")
    rows = np.flatnonzero((straight > 0) & (length > 0))
    if not (rows.size and scales):
        if not stated:
            warn(f"{links.name}: no config.csv gives the unit of length, so it is km. Or give length_unit.")
        return stated or "km"
    typical = rows[np.argsort(length[rows] / straight[rows])[rows.size // 2]]

    def detours(unit: str) -> list[float]:
        found = [length[typical] * size("length", unit) / (straight[typical] * scale) for scale in scales]
        return [detour for detour in found if _DETOUR[0] < detour < _DETOUR[1]]

    if stated and detours(stated):
        return stated
    where = f"{links.where(typical, 'length')} is {length[typical]:g}"
    doubt = (
        f"{where}, but lengths in {stated}, as config.csv says, disagree with the nodes' coordinates."
        if stated
        else f"{where}, and no config.csv gives its unit."
    )
    fitting = [unit for unit in ("m", "ft", "km", "mi") if detours(unit)]
    if (short := config.get("short_length")) and detours(short):
        fitting = [short]
    elif len(fitting) > 1:  # a typical link is hardly longer than the straight line, and never shorter
        fitting = [unit for unit in fitting if any(0.95 < d < 1.3 for d in detours(unit))] or fitting
    if len(fitting) != 1:
        raise InputError(f"{doubt} Give length_unit{', such as ' + ' or '.join(fitting) if fitting else ''}.")
    warn(
        f"{doubt} Lengths are read in {fitting[0]}, as the coordinates suggest. Give length_unit to be sure."
    )
    return fitting[0]


def read_gmns_demand(folder: Path, network: Network, options: Options) -> pd.DataFrame:
    """The folder's demand, with each zone's trips at the node that stands for the zone."""
    if "demand" not in (paths := files(folder)):
        raise InputError(f"{folder} has no demand.csv.")
    table = read_table(paths["demand"], DEMAND, options)
    if "node" in key(table.headings["origin"]):
        return demand_frame(table, network, options)
    return trips_between(table, zone_nodes(table, ("origin", "destination"), network), options)
