"""OpenStreetMap: the street graphs that OSMnx makes, and .osm files."""

import bz2
import gzip
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import networkx as nx
import pandas as pd

from evlab.errors import InputError
from evlab.io.columns import ARC_COLUMNS
from evlab.io.files import existing, refuse_bomb, refuse_entities, warn
from evlab.io.options import Options
from evlab.io.units import MILE

Records = list[dict[str, Any]]
SUFFIXES = (".osm", ".osm.bz2", ".osm.gz")
USUAL_KMH = {
    "motorway": 100.0,
    "trunk": 80.0,
    "primary": 60.0,
    "secondary": 50.0,
    "tertiary": 40.0,
    "unclassified": 40.0,
    "road": 30.0,
    "residential": 30.0,
    "service": 20.0,
    "living_street": 10.0,
}
_CARRIED = ("osmid", "name", "highway", "lanes")


def read_osm(path: Path) -> nx.MultiDiGraph:
    """The roads in an OpenStreetMap XML file that cars may use."""
    opener: Any = {".bz2": bz2.open, ".gz": gzip.open}.get(path.suffix, open)
    existing(path)
    try:
        import osmnx
    except ImportError:
        raise InputError(f"Reading {path} needs OSMnx: pip install 'evlab[geo]'.") from None
    try:
        with opener(path, "rb") as xml:
            refuse_entities(path, xml)
            while opener is not open and xml.read(2**20):
                refuse_bomb(path, xml.tell())
        graph = osmnx.graph_from_xml(path, simplify=False, retain_all=True)
    except InputError:
        raise
    except (SyntaxError, ValueError, LookupError, OSError, EOFError) as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap XML: {error}.") from None
    closed = [(u, v, k) for u, v, k, tags in graph.edges(keys=True, data=True) if not _for_cars(tags)]
    if len(closed) == graph.number_of_edges():
        raise InputError(f"{path} holds no roads that cars may use.")
    if closed:
        ways = {graph.edges[edge]["osmid"] for edge in closed}
        warn(f"{path}: ways that are not public roads for cars ({len(ways):,}) are left out.")
    graph.remove_edges_from(closed)
    graph.remove_nodes_from(list(nx.isolates(graph)))
    return osmnx.simplify_graph(graph, remove_rings=False)


def _for_cars(tags: dict[str, Any]) -> bool:
    public = tags.get("access") not in ("no", "private") and tags.get("area") != "yes"
    return public and _road_class(tags) in USUAL_KMH


def _road_class(tags: dict[str, Any]) -> str:
    """The first of an edge's highway tags, of which OSMnx may keep a list, or the text of a list."""
    return min(re.findall(r"[a-z_]+", str(tags.get("highway"))), default="").removesuffix("_link")


def is_street_graph(graph: nx.Graph) -> bool:
    """Whether a graph has OSMnx's conventions: lengths in metres and travel times in seconds."""
    marks = {"osmid", "highway", "travel_time", "speed_kph"}
    edges = [data.keys() for *_, data in graph.edges(data=True)]
    return "crs" in graph.graph and any(marks & keys for keys in edges)


def street_network(
    arcs: Records, nodes: Records, crs: Any, options: Options, name: str
) -> tuple[Records, Records, Options]:
    """OSMnx's edges and nodes under the headings of tables, with a speed for every edge."""
    speeds = [_kmh(arc.get("speed_kph")) or _kmh(arc.get("maxspeed")) for arc in arcs]
    posted = defaultdict(list)
    for arc, speed in zip(arcs, speeds, strict=True):
        if speed:
            posted[_road_class(arc)].append(speed)
    usual = USUAL_KMH | {road: fmean(found) for road, found in posted.items()}
    rows, assumed = [], 0
    for arc, speed in zip(arcs, speeds, strict=True):
        row = {column: arc[column] for column in (*ARC_COLUMNS, *_CARRIED) if column in arc}
        if "time" not in arc and pd.notna(arc.get("travel_time")):
            row["time"] = f"{arc['travel_time']} s"
        if isinstance(row.get("toll"), str):  # OpenStreetMap's own tag says yes or no, not how much
            del row["toll"]
        if not speed and pd.isna(row.get("time")):
            speed, assumed = options.speed or usual.get(_road_class(arc), USUAL_KMH["road"]), assumed + 1
        rows.append(row | {"speed": speed})
    if assumed and options.speed is None:
        warn(
            f"{name}: {assumed:,} of {len(arcs):,} edges have no speed. Each takes the mean posted on its "
            "class of road, or else a usual one. Give speed (km/h) to set them."
        )
    degrees = bool(re.search(r"(?i)\b4326$|^wgs ?84$|longlat", str(crs)))
    columns = {column: column for column in ("node", "x", "y", "elevation", "through")}
    if not degrees and all("lon" in node and "lat" in node for node in nodes):
        columns, degrees = columns | {"x": "lon", "y": "lat"}, True
    places = [{column: node[tag] for column, tag in columns.items() if tag in node} for node in nodes]
    geographic = degrees if options.geographic is None else options.geographic
    return rows, places, replace(options, length_unit=options.length_unit or "m", geographic=geographic)


def _kmh(tag: Any) -> float | None:
    """The mean of the speeds in a tag such as `50`, `25 mph` or `['30', '50']`; None for `signals`."""
    found = re.findall(r"(\d+(?:\.\d+)?)\s*(mph)?", str(tag))
    return fmean(float(speed) * (MILE if mph else 1) for speed, mph in found) if found else None
