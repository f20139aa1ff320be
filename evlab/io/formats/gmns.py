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
from evlab.io.roads.directions import Sided
from evlab.io.roads.streets import MODES, keep_roads, uses
from evlab.io.roads.tables import build_network, ends_of
from evlab.io.tables.cells import text_of
from evlab.io.tables.columns import ARCS, DEMAND, NODES, Schema, key
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import FOOT, MILE, size

_LINKS = Sided("arcs", ["source", "target"], **ARCS.columns)
_OPTIONAL = {  # the columns that are read of each table
    "config": "dataset_name long_length short_length speed crs",
    "use_group": "use_group uses",
    "use_definition": "use mode_id",
    "geometry": "geometry_id geometry",
}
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
    names = ("link", "node", "demand", *_OPTIONAL)
    return {name: found[f"{name}.csv"] for name in names if f"{name}.csv" in found}


def read_gmns(folder: Path, options: Options) -> Network:
    """The network of the links that cars may use."""
    options.refuse(["sheet", "nodes"], "a GMNS folder")
    paths = files(folder)
    for name in {"link", "node"} - paths.keys():
        raise InputError(f"{folder} is not a GMNS folder: it has no {name}.csv.")
    links, nodes = read_table(paths["link"], _LINKS, options), read_table(paths["node"], NODES, options)
    first = next(iter(_rows(paths, "config", options)), ())
    config = {name: text_of(c) for name, c in zip(_OPTIONAL["config"].split(), first, strict=False) if c}
    for name, kind in (("long_length", "length"), ("short_length", "length"), ("speed", "speed")):
        with blaming(f"{paths.get('config')}, row 2, column {name!r}"):
            size(kind, config.get(name))
    groups = {key(group): uses(members) for group, members in _rows(paths, "use_group", options)}
    modes = {mode.lower(): use for use, mode in _rows(paths, "use_definition", options) if mode}
    keep_roads(links, options, groups, modes or MODES)
    told = options.two_way is not None or any(name in links for name in ("two_way", "oneway", "direction"))
    if "directed" not in links and (flags := links.others.get("dir_flag")):  # 0 alone may mean undirected
        told = told or {*flags} <= {"1", "-1"}
    if blank := 0 if told else links.flags("directed").count(None):
        warn(f"{links.name}: links with no 'directed' ({blank:,}) are taken as one-way. Or give two_way.")

    x, y = nodes.xy()
    projection = _projection(crs := config.get("crs", "").removesuffix(".0"))
    if options.geographic is None and crs:
        options = replace(options, geographic=fits_globe(x, y) and not projection)
    if options.geographic or (options.geographic is None and fits_globe(x, y) and np.nanstd(x) < 1):
        projection = None
    ends = ends_of(links, nodes)
    if options.length_unit is None and not links.units.get("length") and any(links.cells("length")):
        # A projection is in metres or in feet.
        planar = [np.hypot(*(ends[1] - ends[0])) * scale for scale in (0.001, FOOT) if crs]
        straight = planar if projection else [great_circle_km(*ends[0], *ends[1])]
        options = replace(options, length_unit=_length_unit(links, config, straight))
    if "speed" in links and options.speed_unit is None and not links.units["speed"]:
        unit = "mph" if size("length", options.length_unit or config.get("long_length")) == MILE else "km/h"
        if "speed" not in config:
            warn(f"{folder}: no config.csv gives a unit of speed, so {unit} is assumed. Or give speed_unit.")
        options = replace(options, speed_unit=config.get("speed", unit))
    if "elevation" in nodes:
        nodes.units["elevation"] = nodes.units["elevation"] or config.get("short_length")
    options = replace(options, capacity_per=options.capacity_per or _capacity_per(links))
    shapes = _rows(paths, "geometry", options) if np.isnan(links.numbers("length")).any() else []
    return build_network(links, nodes, options, _measured(links, ends, shapes, projection))


def _rows(paths: dict[str, Path], name: str, options: Options) -> list[tuple[str, ...]]:
    """The rows of an optional table, each with the cells that `_OPTIONAL` names."""
    if name not in paths or not paths[name].stat().st_size:
        return []
    columns = _OPTIONAL[name].split()
    schema = Schema(name, [_OPTIONAL[name]], **dict.fromkeys(columns, "text"))
    table = read_table(paths[name], schema, Options(encoding=options.encoding))
    return list(zip(*map(table.cells, columns), strict=True))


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


def _projection(crs: str) -> Callable[[Floats, Floats], tuple[Floats, Floats]] | None:
    """What turns x and y into degrees, or into NaN if the CRS is not known. None if they are degrees."""
    if _DEGREES.search(key(crs)):
        return None
    with suppress(ImportError, RuntimeError):
        from pyproj import CRS, Transformer

        move = Transformer.from_crs(system := CRS.from_user_input(crs), system.geodetic_crs, always_xy=True)
        return None if system.is_geographic else move.transform
    return lambda x, y: (x * np.nan, y * np.nan)


def _measured(links: Table, ends: Floats, shapes: list[Any], projection: Any) -> Floats | None:
    """The km of the links with no length, along their shapes or else straight, if the coordinates tell."""
    blank, km, listed = np.isnan(links.numbers("length")), np.full(len(links), np.nan), dict(shapes)
    own, ids = (links.others.get(name) or [""] * len(links) for name in ("geometry", "geometry_id"))
    for row in np.flatnonzero(blank).tolist():
        points = np.array(line_points(own[row] or listed.get(ids[row])) or ends[..., row]).T
        x, y = projection(*points) if projection else points
        km[row] = great_circle_km(x[:-1], y[:-1], x[1:], y[1:]).sum()
    need = "the coordinates do not give one. Give config.csv a crs; a projection needs pip install pyproj"
    links.refuse(blank & np.isnan(km) & ("time" not in links), "length", need)
    if found := np.isfinite(km).sum():
        warn(f"{links.name}: links with no length ({found:,}) are measured by their shapes or their ends.")
    return km if found else None


def _length_unit(links: Table, config: dict[str, str], straight: list[Floats]) -> str:
    """The config's unit of length, unless it disagrees with the km between the links' ends."""
    stated, length = config.get("long_length"), links.numbers("length")
    if not straight or not (rows := np.flatnonzero((straight[0] > 0) & (length > 0))).size:
        if not stated:
            warn(f"{links.name}: no config.csv gives the unit of length, so it is km. Or give length_unit.")
        return stated or "km"
    typical = rows[np.argsort(length[rows] / straight[0][rows])[rows.size // 2]]
    units = list(filter(None, [stated, config.get("short_length"), "m", "ft", "km", "mi"]))
    detours = [(u, length[typical] * size("length", u) / km[typical]) for u in units for km in straight]
    fitting = {unit: detour for unit, detour in detours if _DETOUR[0] < detour < _DETOUR[1]}
    # The config's own units come first. Otherwise, a typical link is hardly longer than the straight line.
    own = [unit for unit in fitting if unit in config.values()]
    likely = own[:1] or [unit for unit, detour in fitting.items() if 0.95 < detour < 1.3] or [*fitting]
    fault = f"lengths in {stated}, as config.csv says, disagree with the map" if stated else "has no unit"
    doubt = f"{links.where(typical, 'length')} is {length[typical]:g}, but {fault}."
    if len(likely) != 1:
        raise InputError(f"{doubt} Give length_unit{', such as ' + ' or '.join(likely) if likely else ''}.")
    if (unit := likely[0]) != stated:
        warn(f"{doubt} Lengths are read in {unit}, as the coordinates suggest. Give length_unit to be sure.")
    return unit


def read_gmns_demand(folder: Path, network: Network, options: Options) -> pd.DataFrame:
    """The folder's demand, with each zone's trips at the node that stands for the zone."""
    if "demand" not in (paths := files(folder)):
        raise InputError(f"{folder} has no demand.csv.")
    table = read_table(paths["demand"], DEMAND, options)
    if "node" in key(table.headings["origin"]):
        return demand_frame(table, network, options)
    return trips_between(table, zone_nodes(table, ("origin", "destination"), network), options)
