"""OpenStreetMap extracts, through pyosmium: the roads that cars may use, merged between junctions."""

import bz2
import gzip
import re
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, choice, number
from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km
from evlab.io.files import existing, read_text, refuse_bomb, refuse_entities, warn
from evlab.io.formats import osm_tags
from evlab.io.formats.extras import needing_geo
from evlab.io.formats.osm_tags import LANE_CAPACITY, UNLIMITED_KMH, USUAL_KMH
from evlab.io.formats.streets import usual_speeds, warn_of_usual_speeds
from evlab.io.options import TEXT_OPTIONS, Options

SUFFIXES = (".osm", ".osm.bz2", ".osm.gz", ".osm.xml", ".pbf")
MOST_PBF_BYTES = 8 * 2**30
MOST_POINTS = 10_000_000
_MOST_BYTES_IN_MEMORY = 2**28  # above this, the nodes' positions are kept in a temporary file
_WAY_COLUMNS = ["first", "last", "backward", "osmid", "name", "highway", "lanes", "speed"]


@dataclass
class _Roads:
    """The points of all roads end to end, and a row of `_WAY_COLUMNS` for each direction of each way."""

    ids: array = field(default_factory=lambda: array("q"))
    places: array = field(default_factory=lambda: array("d"))
    ways: list[tuple[Any, ...]] = field(default_factory=list)
    barriers: list[int] = field(default_factory=list)
    closed: int = 0
    unlimited: int = 0

    def add(self, way: Any) -> None:
        """Take in a way, if cars may use it."""
        tags, first = dict(way.tags), len(self.ids)
        if not (sides := osm_tags.directions(tags)):
            self.closed += 1
            return
        for node in way.nodes:
            at = node.location
            self.ids.append(node.ref)
            self.places.extend((at.lon, at.lat) if at.valid() else (np.nan, np.nan))
        self.unlimited += tags.get("maxspeed") in ("none", "DE:motorway")
        for side in sides:
            named = way.id, tags.get("name") or tags.get("ref"), tags["highway"]
            driven = osm_tags.lanes(tags, side, len(sides) == 2), osm_tags.speed_limit(tags, side) or np.nan
            self.ways.append((first, max(first, len(self.ids) - 1), side == "backward", *named, *driven))


def read_osm(
    path: Path,
    options: Options,
    *,
    least_class: str = "service",
    capacities: bool | Mapping[str, float] = False,
) -> Network:
    """The network of an extract in PBF or XML.

    Args:
        least_class: The least class of road to keep, such as "secondary".
        capacities: True to give arcs a capacity by their class and lanes, or vehicles an hour a lane for
            the classes that should differ from `LANE_CAPACITY`.
    """
    options.refuse([*TEXT_OPTIONS, "nodes"], "an OpenStreetMap file")
    for name in options.given().keys() & {"time_unit", "length_unit", "speed_unit", "two_way"}:
        warn(f"{path} states its own units and directions, so the option {name} is not used.")
    classes, per_lane = list(USUAL_KMH), _lane_capacities(capacities)
    choice("least_class", least_class, classes)
    with needing_geo(path):
        import shapely

        roads = _read_roads(path, classes[: classes.index(least_class) + 1])
    ids, places = np.array(roads.ids), np.array(roads.places).reshape(-1, 2)
    ways = pd.DataFrame(roads.ways, columns=_WAY_COLUMNS)
    steps = _steps(path, roads, ways, ids, places)
    ways["speed"] = _speeds(path, ways, options)
    if per_lane:
        ways["capacity"] = ways["lanes"] * ways["highway"].str.removesuffix("_link").map(per_lane)
    steps["length"] = great_circle_km(*places[steps["start"]].T, *places[steps["end"]].T)
    steps["time"] = 60 * steps["length"] / ways["speed"].to_numpy()[steps["way"]]
    steps = _chained(steps, ids)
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


def _lane_capacities(given: Any) -> dict[str, float]:
    if isinstance(given, bool):
        return LANE_CAPACITY if given else {}
    if not isinstance(given, Mapping):
        raise InputError(f"capacities must be true, or like {{'motorway': 1900}} a lane, not {given!r}.")
    for road, flow in given.items():
        choice("A class of capacities", road, list(LANE_CAPACITY))
        number(f"capacities, {road}", flow, positive=True)
    return LANE_CAPACITY | dict(given)


def _checked_format(path: Path) -> str:
    """libosmium's name for the file's format, once the file is known to be within the limits."""
    suffix = path.suffix.lower()
    if suffix == ".pbf":
        existing(path, MOST_PBF_BYTES)
        return "pbf"
    opener: Any = {".bz2": bz2.open, ".gz": gzip.open}.get(suffix, open)
    with opener(existing(path), "rb") as xml:
        refuse_entities(path, xml)
        while opener is not open and xml.read(2**20):
            refuse_bomb(path, xml.tell())
    return "osm" if opener is open else f"osm{suffix}"


def _recoded(path: Path) -> bytes | None:
    """XML that declares a code page, as UTF-8: libosmium knows no others."""
    with path.open("rb") as xml:
        page = re.match(rb"(?i)<\?xml[^>]*encoding=.(?!utf)([\w-]+)", xml.read(200))
    return page and read_text(path, page[1].decode()).replace(page[1].decode(), "UTF-8", 1).encode()


def _read_roads(path: Path, classes: list[str]) -> _Roads:
    """Nodes are read first and ways second, since some servers write them the other way round."""
    import osmium
    from osmium.filter import KeyFilter, TagFilter

    roads = _Roads()
    wanted = TagFilter(*(("highway", road + end) for road in classes for end in ("", "_link")))
    try:
        kind = _checked_format(path)
        recoded = _recoded(path) if kind == "osm" else None
        file = osmium.io.FileBuffer(recoded, kind) if recoded else osmium.io.File(str(path.absolute()), kind)
        small = path.stat().st_size < _MOST_BYTES_IN_MEMORY
        index = osmium.index.create_map("sparse_mem_array" if small else "sparse_file_array")
        locations = osmium.NodeLocationsForWays(index)
        locations.ignore_errors()
        nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(locations)
        for node in nodes.with_filter(KeyFilter("barrier")):
            if osm_tags.blocks_cars(dict(node.tags)):
                roads.barriers.append(node.id)
        for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(wanted).with_filter(locations):
            roads.add(way)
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
    except (RuntimeError, ValueError, OSError, EOFError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} cannot be read as OpenStreetMap data: {error}.") from None
    return roads


def _steps(path: Path, roads: _Roads, ways: pd.DataFrame, ids: Any, places: Any) -> pd.DataFrame:
    """Each move that a car may make from one point to the next. Both directions share a `segment`."""
    counts = (ways["last"] - ways["first"]).to_numpy(int)
    way = np.repeat(np.arange(len(ways)), counts)
    segment = np.arange(len(way)) + (ways["first"].to_numpy(int) - counts.cumsum() + counts)[way]
    backward = ways["backward"].to_numpy(bool)[way]
    clipped = np.isnan(places[segment, 0] + places[segment + 1, 0])
    barred = np.isin(ids, roads.barriers)
    kept = ~clipped & ~barred[segment] & ~barred[segment + 1] & (ids[segment] != ids[segment + 1])
    if not kept.any():
        lacks = " The nodes of its ways are missing: download them too." if clipped.any() else ""
        raise InputError(f"{path} holds no roads that cars may use.{lacks}")
    notes = {
        "ways that are not public roads for cars ({:,}) are left out": roads.closed,
        "roads are cut at barriers that stop cars ({:,})": len(np.unique(ids[barred])),
        "ways that run off the extract ({:,}) end at its edge": ways["osmid"].iloc[way[clipped]].nunique(),
        f"ways with no speed limit ({{:,}}) are driven at {UNLIMITED_KMH:g} km/h": roads.unlimited,
    }
    if told := [note.format(count) for note, count in notes.items() if count]:
        warn(f"{path}: {'; '.join(told)}.")
    steps = {"way": way, "segment": segment, "start": segment + backward, "end": segment + ~backward}
    return pd.DataFrame(steps)[kept].reset_index(drop=True)


def _speeds(path: Path, ways: pd.DataFrame, options: Options) -> pd.Series:
    speeds = ways["speed"]
    if options.speed is not None:
        return speeds.fillna(options.speed)
    warn_of_usual_speeds(path, ways["osmid"][speeds.isna()].nunique(), ways["osmid"].nunique(), "ways")
    return speeds.mask(speeds.isna(), usual_speeds(ways["highway"], speeds.to_numpy(float)))


def _chained(steps: pd.DataFrame, ids: Any) -> pd.DataFrame:
    """The steps in driving order, each with the number of its `arc`, which runs between two junctions."""
    nodes, node = np.unique(ids, return_inverse=True)
    tail, head, segment = node[steps["start"]], node[steps["end"]], steps["segment"].to_numpy()
    segments = np.unique(segment)
    meeting, leaving, arriving = (
        np.bincount(ends, minlength=len(nodes))
        for ends in (node[np.append(segments, segments + 1)], tail, head)
    )
    passing = (meeting == 2) & (leaving == arriving)
    # The step before: of the one or two that arrive at this one's tail, that which is not its own reverse.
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
