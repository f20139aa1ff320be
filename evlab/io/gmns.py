"""Folders in the General Modeling Network Specification: link, node, config and demand tables."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.io.columns import DEMAND, LINKS, NODES, Schema, key
from evlab.io.files import blaming, warn
from evlab.io.options import Options
from evlab.io.reading import read_table
from evlab.io.roads import build_network
from evlab.io.table import Table
from evlab.io.units import FOOT, size
from evlab.model import Network
from evlab.model.geometry import fits_globe, great_circle_km

_CONFIG = Schema(
    "config",
    ["dataset_name long_length short_length speed crs"],
    **dict.fromkeys(["dataset_name", "long_length", "short_length", "speed", "crs"], "text"),
)
_CARS = {"all", "auto", "car", "cars", "sov", "hov2", "hov3", "drive", "vehicle", "motor"}
_DETOUR = (0.5, 3.0)  # the range of a typical link's length over the straight line between its ends


def is_folder(source: Any) -> bool:
    """Whether a source is a folder, as only GMNS is."""
    return isinstance(source, Path) and source.is_dir()


def files(folder: Path) -> dict[str, Path]:
    """The tables of a GMNS folder that are read, by name."""
    found = {path.name.lower(): path for path in sorted(folder.iterdir())} if folder.is_dir() else {}
    tables = ("link", "node", "config", "demand")
    return {name: found[f"{name}.csv"] for name in tables if f"{name}.csv" in found}


def read_gmns(folder: Path, options: Options) -> Network:
    """The network of the links that cars may use."""
    options.refuse(["sheet", "nodes"], "a GMNS folder")
    paths = files(folder)
    for name in {"link", "node"} - paths.keys():
        raise InputError(f"{folder} is not a GMNS folder: it has no {name}.csv.")
    links, nodes = read_table(paths["link"], LINKS, options), read_table(paths["node"], NODES, options)
    config = _config(paths.get("config"), options)
    _keep_roads(links)
    if blank := links.flags("directed").count(None) if options.two_way is None else 0:
        warn(f"{links.name}: links with no 'directed' ({blank:,}) are taken as one-way. Or give two_way.")

    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    crs = key(config.get("crs", "").removesuffix(".0"))
    degrees = fits_globe(x, y) and crs.endswith(("4326", "4269", "wgs84", "crs84"))
    if options.geographic is None and crs:
        options = replace(options, geographic=degrees)
    if "length" in links and options.length_unit is None and not links.units["length"]:
        options = replace(options, length_unit=_length_unit(links, nodes, config, options))
    if "speed" in links and options.speed_unit is None and not links.units["speed"]:
        if "speed" not in config:
            warn(f"{folder}: no config.csv gives the unit of speed, so km/h is assumed. Or give speed_unit.")
        options = replace(options, speed_unit=config.get("speed"))
    if "elevation" in nodes:
        nodes.units["elevation"] = nodes.units["elevation"] or config.get("short_length")

    lanes = links.numbers("lanes")
    limited = np.isfinite(links.numbers("capacity", unlimited=True))
    links.refuse(limited & (lanes == 0), "lanes", "must be above 0, since capacity is per lane")
    if blank := (limited & np.isnan(lanes)).sum():
        warn(f"{links.name}: capacity is per lane, and links with no 'lanes' ({blank:,}) are given one.")
    return build_network(links, nodes, options, lanes=np.where(lanes > 0, lanes, 1))


def _config(path: Path | None, options: Options) -> dict[str, str]:
    if path is None or not len(table := read_table(path, _CONFIG, replace(options, columns=None))):
        return {}
    config = {name: table.cells(name)[0] for name in _CONFIG.kinds if table.cells(name)[0]}
    for name, kind in (("long_length", "length"), ("short_length", "length"), ("speed", "speed")):
        with blaming(table.where(0, name)):
            size(kind, config.get(name))
    return config


def _keep_roads(links: Table) -> None:
    uses = [set(map(key, re.findall(r"[^\W_]+", cell))) for cell in links.cells("allowed_uses")]
    closed = np.array([bool(words) and _CARS.isdisjoint(words) for words in uses], dtype=bool)
    if closed.any():
        first = int(closed.argmax())
        warn(
            f"{links.where(first, 'allowed_uses')} is {links.cells('allowed_uses')[first]!r}. "
            f"Links that cars may not use ({closed.sum():,}) are left out."
        )
        links.keep(~closed)


def _length_unit(links: Table, nodes: Table, config: dict[str, str], options: Options) -> str:
    """The config's unit of length, unless the coordinates show that it cannot be right."""
    stated = config.get("long_length")
    x, y = (nodes.numbers(axis, signed=True) for axis in "xy")
    position = {node: row for row, node in enumerate(nodes.ids("node"))}
    tail, head = ([position[node] for node in links.ids(end, position)] for end in ("source", "target"))
    if options.geographic or (options.geographic is None and fits_globe(x, y) and np.nanstd(x) < 1):
        straight, scales = great_circle_km(x[tail], y[tail], x[head], y[head]), [1.0]
    else:  # a projection, in metres or feet
        straight, scales = (
            np.hypot(x[tail] - x[head], y[tail] - y[head]),
            [0.001, FOOT] if "crs" in config else [],
        )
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
    ends = {end: table.ids(end) for end in ("origin", "destination")}
    named = {*ends["origin"], *ends["destination"]}
    centroids = {} if "node" in key(table.headings["origin"]) else _centroids(network.nodes)
    if centroids and named <= centroids.keys():
        ends = {end: [centroids[zone] for zone in zones] for end, zones in ends.items()}
    elif centroids and not named <= set(network.ids):
        need = "no one node stands for that zone. Give a node its zone_id and the node_type centroid"
        for end, zones in ends.items():
            table.refuse([zone not in centroids for zone in zones], end, need)
    else:
        ends = {end: table.ids(end, network.ids) for end in ends}
        if centroids:
            warn(f"{table.name}: not every zone has one node of its own, so zones are read as node ids.")
    table.warn_of_others(kept=False)
    return pd.DataFrame(ends | {"flow": table.numbers("flow", required=True)})


def _centroids(nodes: pd.DataFrame) -> dict[Any, Any]:
    """Each zone's one centroid, or else its only node, or else its node of the same id."""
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
