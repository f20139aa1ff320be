"""OpenStreetMap extracts, through pyosmium: the roads that may be driven, merged between junctions."""

import bz2
import gzip
import io
import re
from array import array
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km
from evlab.io.files import existing, note, refuse_bomb, refuse_entities, warn
from evlab.io.formats import osm_tags
from evlab.io.formats.extras import needing_geo
from evlab.io.formats.osm_tags import UNLIMITED_KMH
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.roads.streets import with_speeds

SUFFIXES = (".osm", ".osm.bz2", ".osm.gz", ".osm.xml", ".pbf")
MOST_PBF_BYTES = 8 * 2**30
MOST_POINTS = 10_000_000
_MOST_BYTES_IN_MEMORY = 2**28  # above this, the nodes' positions are kept in a temporary file
_WAY_COLUMNS = ["first", "last", "backward", "osmid", "name", "highway", "lanes", "speed", "minutes"]
_DELETED = re.compile(rb"""<(node|way)\s(?=[^>]*\saction=.delete|action=.delete)(?:[^>]*\s)?id=.(-?\d+)""")


@dataclass
class _Roads:
    """The points of all roads end to end, and a row of `_WAY_COLUMNS` for each direction of each way."""

    ids: array = field(default_factory=lambda: array("q"))
    places: array = field(default_factory=lambda: array("d"))
    ways: list[tuple[Any, ...]] = field(default_factory=list)
    barriers: list[int] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def add(self, way: Any, options: Options) -> None:
        """Take in a way, if it may be driven."""
        tags, first, trucks = dict(way.tags), len(self.ids), options.trucks
        ferry = osm_tags.is_ferry(tags)
        if not (sides := osm_tags.directions(tags, trucks)) or ferry and options.ferries is False:
            self.counts["closed ferry" if ferry else "closed"] += 1
            return
        for node in way.nodes:
            at = node.location
            self.ids.append(node.ref)
            self.places.extend((at.lon, at.lat) if at.valid() else (np.nan, np.nan))
        self.counts["unlimited"] += tags.get("maxspeed") in ("none", "DE:motorway") and not trucks
        self.counts["toll"] += tags.get("toll") == "yes"
        named = way.id, tags.get("name") or tags.get("ref"), "ferry" if ferry else tags["highway"]
        for side in sides:
            lanes = osm_tags.lanes(tags, side, len(sides) == 2)
            pace = osm_tags.speed_limit(tags, side, trucks) or np.nan, osm_tags.crossing_minutes(tags)
            self.ways.append((first, max(first, len(self.ids) - 1), side == "backward", *named, lanes, *pace))


def read_osm(path: Path, options: Options) -> Network:
    """The network of an extract in PBF or XML."""
    options.refuse([*TEXT_OPTIONS, "nodes"], "an OpenStreetMap file")
    for name in options.given().keys() & {"time_unit", "length_unit", "speed_unit", "two_way", "directions"}:
        warn(f"{path} states its own units and directions, so the option {name} is not used.")
    per_lane = osm_tags.lane_capacities(options)
    with needing_geo(path):
        import shapely

        roads = _read_roads(path, options)
    ids, places = np.array(roads.ids), np.array(roads.places).reshape(-1, 2)
    ways = pd.DataFrame(roads.ways, columns=_WAY_COLUMNS)
    steps = _steps(path, roads, ways, ids, places, "trucks" if options.trucks else "cars")
    steps["length"] = great_circle_km(*places[steps["start"]].T, *places[steps["end"]].T)
    ways["speed"] = _speeds(path, ways, steps, options)
    if per_lane:
        ways["capacity"] = ways["lanes"] * ways["highway"].str.removesuffix("_link").map(per_lane)
    steps["time"] = 60 * steps["length"] / ways["speed"].to_numpy()[steps["way"]]
    steps = _chained(steps, ids, (ways["highway"] == "ferry").to_numpy()[steps["way"]])
    arcs = _arcs(steps, ways, ids)
    starts = steps.drop_duplicates("arc")
    arc, point = np.append(starts["arc"], steps["arc"]), np.append(starts["start"], steps["end"])
    order = np.argsort(arc, kind="stable")
    lines = shapely.linestrings(places[point[order]], indices=arc[order])
    arcs["geometry"] = shapely.to_wkt(lines, rounding_precision=7)
    nodes = pd.DataFrame({"node": ids, "x": places[:, 0], "y": places[:, 1]})
    nodes = nodes[np.isin(ids, arcs[["source", "target"]])].drop_duplicates("node").sort_values("node")
    arcs = arcs.sort_values(["source", "target"], kind="stable")
    return Network(arcs, nodes, geographic=options.geographic is not False)


def _xml(path: Path) -> bytes:
    """The XML of a file, unpacked within the limits, and in UTF-8: libosmium knows no other encoding."""
    opener: Any = {".bz2": bz2.open, ".gz": gzip.open}.get(path.suffix.lower(), open)
    with opener(existing(path), "rb") as file, io.BytesIO() as unpacked:
        refuse_entities(path, file)
        file.seek(0)
        while unpacked.write(file.read(2**20)):
            refuse_bomb(path, unpacked.tell())
        xml = unpacked.getvalue()
    page = re.match(rb"(?i)<\?xml[^>]*encoding=.(?!utf)([\w-]+)", xml)
    return xml.replace(page[1], b"UTF-8", 1).decode(page[1].decode()).encode() if page else xml


def _read_roads(path: Path, options: Options) -> _Roads:
    """Nodes are read first and ways second, since some servers write them the other way round."""
    import osmium
    from osmium.filter import KeyFilter, TagFilter

    roads, classes = _Roads(), osm_tags.wanted_classes(options)
    wanted = TagFilter(
        *(("route", route) for route in osm_tags.CROSSINGS),
        *(("highway", road + end) for road in classes for end in ("", "_link")),
    )
    file: Any
    node: Any
    way: Any
    try:
        if path.suffix.lower() == ".pbf":
            file, deleted = osmium.io.File(str(existing(path, MOST_PBF_BYTES).absolute()), "pbf"), set()
        else:  # an editor marks what was deleted with an attribute that libosmium does not read
            file = osmium.io.FileBuffer(xml := _xml(path), "osm")
            deleted = {(kind, int(n)) for kind, n in _DELETED.findall(xml if b"action=" in xml else b"")}
        small = path.stat().st_size < _MOST_BYTES_IN_MEMORY
        index = osmium.index.create_map("sparse_mem_array" if small else "sparse_file_array")
        locations = osmium.NodeLocationsForWays(index)
        locations.ignore_errors()
        nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
        for node in nodes.with_filter(KeyFilter("barrier")):
            gone = node.deleted or (b"node", node.id) in deleted
            if not gone and osm_tags.blocks(dict(node.tags), options.trucks):
                roads.barriers.append(node.id)
        for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(wanted).with_filter(locations):
            if way.deleted or (b"way", way.id) in deleted:
                roads.counts["deleted"] += 1
            else:
                roads.add(way, options)
            if len(roads.ids) > MOST_POINTS:
                raise InputError(
                    f"{path}: its roads have more than {MOST_POINTS:,} points, which is the limit. Leave out "
                    "small roads, as with least_class='secondary', or cut a smaller extract."
                )
        if min(roads.ids, default=0) < 0:  # drawn in an editor: the index holds no such nodes
            every: Any = osmium.FileProcessor(file, osmium.osm.NODE)
            drawn = {node.id: (node.lon, node.lat) for node in every if node.id < 0}
            for point, ref in enumerate(roads.ids):
                if ref in drawn:
                    roads.places[2 * point : 2 * point + 2] = array("d", drawn[ref])
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, EOFError, LookupError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap data: {error}.") from None
    return roads


def _steps(path: Path, roads: _Roads, ways: pd.DataFrame, ids: Any, places: Any, who: str) -> pd.DataFrame:
    """A row for each move from one point of a way to the next. Both directions share a `segment`."""
    counts = (ways["last"] - ways["first"]).to_numpy(int)
    way = np.repeat(np.arange(len(ways)), counts)
    segment = np.arange(len(way)) + (ways["first"].to_numpy(int) - counts.cumsum() + counts)[way]
    backward = ways["backward"].to_numpy(bool)[way]
    clipped = np.isnan(places[segment, 0] + places[segment + 1, 0])
    barred = np.isin(ids, roads.barriers)
    kept = ~clipped & ~barred[segment] & ~barred[segment + 1] & (ids[segment] != ids[segment + 1])
    if not kept.any():
        lacks = " The nodes of its ways are missing: download them too." if clipped.any() else ""
        raise InputError(f"{path} holds no roads that {who} may use.{lacks}")
    notes = {
        f"ways that are not public roads for {who} ({{:,}}) are left out": roads.counts["closed"],
        f"ferry routes that are not taken by {who} ({{:,}}) are left out": roads.counts["closed ferry"],
        f"roads are cut at barriers that stop {who} ({{:,}})": len(np.unique(ids[barred])),
        "ways that run off the extract ({:,}) end at its edge": ways["osmid"].iloc[way[clipped]].nunique(),
        f"ways with no speed limit ({{:,}}) are driven at {UNLIMITED_KMH:g} km/h": roads.counts["unlimited"],
        "toll roads ({:,}) cost nothing, since the map states no amounts": roads.counts["toll"],
    }
    if told := [text.format(count) for text, count in notes.items() if count]:
        warn(f"{path}: {'; '.join(told)}.")
    note(f"{path}: {ways['osmid'].nunique():,} ways are read, and {roads.counts['deleted']:,} are deleted.")
    steps = {"way": way, "segment": segment, "start": segment + backward, "end": segment + ~backward}
    return pd.DataFrame(steps)[kept].reset_index(drop=True)


def _speeds(path: Path, ways: pd.DataFrame, steps: pd.DataFrame, options: Options) -> Any:
    """Each way's km/h: by its limit or its class, or for a ferry by its duration."""
    each = steps.groupby("way")["length"].agg(["sum", "size"]).reindex(ways.index)
    whole = each["size"] == ways["last"] - ways["first"]  # a duration is that of the whole crossing
    speeds = (60 * each["sum"].where(whole) / ways["minutes"].astype(float)).fillna(ways["speed"])
    roads = ways.assign(speed=speeds, needs=True, ferry=ways["highway"] == "ferry", id=ways["osmid"])
    return with_speeds(path, roads, options, "ways")


def _chained(steps: pd.DataFrame, ids: Any, afloat: Any) -> pd.DataFrame:
    """The steps in driving order, each with the number of its `arc`, which runs between two junctions."""
    nodes, node = np.unique(ids, return_inverse=True)
    tail, head, segment = node[steps["start"]], node[steps["end"]], steps["segment"].to_numpy()
    segments = np.unique(segment)
    meeting, leaving, arriving = (
        np.bincount(ends, minlength=len(nodes))
        for ends in (node[np.append(segments, segments + 1)], tail, head)
    )
    passing = (meeting == 2) & (leaving == arriving)
    passing[np.intersect1d(tail[afloat], head[~afloat])] = False  # a ferry's quay stays a node
    passing[np.intersect1d(head[afloat], tail[~afloat])] = False
    # One or two steps arrive where this one starts. The step before it is the one that is not its reverse.
    arrivals, first = np.argsort(head, kind="stable"), arriving.cumsum() - arriving
    root, inner = np.arange(len(steps)), passing[tail]
    slot = first[tail[inner]]
    root[inner] = arrivals[slot + (segment[arrivals[slot]] == segment[inner])]
    depth = inner.astype(np.int64)
    for _ in range(len(steps).bit_length()):  # pointer jumping: each pass doubles how far back a step sees
        depth, root = depth + depth[root], root[root]
    ring = inner[root]  # a loop that meets no other road keeps all its nodes
    root[ring], depth[ring] = np.flatnonzero(ring), 0
    steps = steps.assign(arc=np.unique(root, return_inverse=True)[1])
    return steps.iloc[np.lexsort((depth, root))]


def _arcs(steps: pd.DataFrame, ways: pd.DataFrame, ids: Any) -> pd.DataFrame:
    """An arc has the sum of its steps' times, their least lanes and capacity, and its first way's name."""
    narrowest = [column for column in ("capacity", "lanes") if column in ways]
    each = steps.join(ways[narrowest], on="way").groupby("arc")
    first = ways.iloc[each["way"].first()].reset_index(drop=True)
    arcs = pd.DataFrame({"source": ids[each["start"].first()], "target": ids[each["end"].last()]})
    arcs = arcs.join([each[["time", "length"]].sum(), each[narrowest].min()])
    speed = (60 * arcs["length"] / arcs["time"]).round(9).fillna(first["speed"])
    return arcs.assign(speed=speed).join(first[["osmid", "name", "highway"]])
