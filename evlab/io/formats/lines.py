"""A network from a GIS layer of lines: nodes at their ends, and lengths from their shapes."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from evlab.core.errors import InputError, number
from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km
from evlab.core.model.tables import Floats
from evlab.io.files import as_path, note, warn
from evlab.io.formats.layers import Layer, is_layer, layer_names, read_layer, read_points
from evlab.io.options import Options
from evlab.io.roads.access import keep_roads
from evlab.io.roads.directions import ROADS
from evlab.io.roads.junctions import JOIN_KM, cut_at_junctions
from evlab.io.roads.tables import build_network
from evlab.io.tables.columns import NODES, key
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import size

_ENDS = ("source", "target")


def read_lines(
    path: Path, options: Options, *, layer: str | None = None, crs: Any = None, join: float | None = None
) -> Network:
    """The network of a layer of roads, whose attributes are read like the columns of a table of arcs.

    Args:
        layer: Its name, if the file holds several of lines.
        crs: Its coordinate reference system, such as "EPSG:27700", if the file states none or a wrong one.
        join: The widest gap, in km, between the end of a line and the line that it meets.
    """
    options.refuse(["sheet", "decimal"], "a GIS layer")
    roads = _with_shapes(read_layer(path, "arcs", layer, crs, options.encoding))
    import shapely

    arcs, numbered = _table(roads, options)
    roads = replace(roads, shapes=roads.shapes[keep_roads(arcs, options, mapped=True)])
    km, share = _lengths(roads), np.ones(len(arcs))
    if roads.geographic:
        options = _with_length_unit(arcs, km, options)
    else:
        km *= size("length", options.length_unit) if options.length_unit else np.nan
    if not numbered:
        options.refuse(["nodes"], "lines that have no ids of nodes")
        reach = JOIN_KM if join is None else number("join", join, positive=True, at_most=1)
        shapes, row, ends = cut_at_junctions(roads.shapes, reach if roads.geographic else None)
        note(f"{roads.name}: {len(arcs):,} lines are cut where they meet, into {len(row):,} roads.")
        roads = replace(roads, shapes=shapes)
        arcs.keep(row)
        for end, nodes in zip(_ENDS, ends, strict=True):
            arcs.put(end, list(map(str, nodes.tolist())))
        pieces = _lengths(roads)
        whole = np.bincount(row, pieces)[row]
        km, share = km[row], np.divide(pieces, whole, out=np.ones_like(whole), where=whole > 0)
    if join is not None and (numbered or not roads.geographic):
        raise InputError("The option join applies only to lines with a CRS and no ids of nodes. Remove it.")
    points, line = shapely.get_coordinates(roads.shapes, return_index=True)  # any gap in a line is bridged
    lines = shapely.linestrings(points, indices=line)
    arcs.others["geometry"] = shapely.to_wkt(lines, rounding_precision=7).tolist()
    nodes = numbered and _given_nodes(path, crs, options, arcs) or _end_nodes(roads, arcs)
    options = options if options.geographic is not None else replace(options, geographic=roads.geographic)
    return _oriented(build_network(arcs, nodes, options, km if np.isfinite(km).any() else None, share))


def _table(roads: Layer, options: Options) -> tuple[Table, bool]:
    """The attributes as a table of arcs, in which missing ends and lengths are empty; and if it has ends."""
    schema, attributes = ROADS.mapped(options.columns), roads.attributes
    named = {heading: m[0] for heading, m in zip(attributes, schema.matches([*attributes]), strict=True) if m}
    # In OpenStreetMap, source, from and to are tags of a few ways, and no ids of nodes.
    numbered = {named[h] for h in named if attributes[h].notna().mean() > 0.5} >= {*_ENDS}
    if not numbered:
        attributes = attributes.rename(columns={h: f"'{h}" for h in named if named[h] in _ENDS})
        attributes = attributes.assign(source=None, target=None)
    if not {"time", "length"} & {*named.values()}:
        if not roads.geographic and options.length_unit is None:
            raise InputError(f"{roads.name} has no time, length or CRS. Give the crs, or length_unit='m'.")
        attributes = attributes.assign(length=None)
    return replace(roads, attributes=attributes).table(schema), numbered


def _oriented(network: Network) -> Network:
    """The network with each arc's shape running from its source to its target."""
    import shapely

    arcs = network.arcs
    shapes = shapely.from_wkt(arcs["geometry"].to_numpy(object))
    starts = shapely.get_point(shapes, 0)
    tails, heads = (shapely.points(network.x[end], network.y[end]) for end in (network.tail, network.head))
    backward = shapely.distance(starts, heads) < shapely.distance(starts, tails)
    arcs.loc[backward, "geometry"] = shapely.to_wkt(shapely.reverse(shapes[backward]), rounding_precision=7)
    return network.replace(arcs=arcs) if backward.any() else network


def _with_shapes(roads: Layer) -> Layer:
    """The features that have a line, with the parts of each joined where they meet."""
    import shapely

    lines = (shapely.get_dimensions(roads.shapes) == 1) & ~shapely.is_empty(roads.shapes)
    if not lines.any():
        raise InputError(f"{roads.name} holds no lines, so it is no layer of roads.")
    if not lines.all():
        first = roads.attributes.index[lines.argmin()]
        warn(f"{roads.name}: features that are not lines ({(~lines).sum():,}) are left out, such as {first}.")
    attributes, shapes = (
        roads.attributes[lines].drop(columns="geometry", errors="ignore"),
        roads.shapes[lines],
    )
    parted = (shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING) & (shapely.length(shapes) > 0)
    shapes[parted] = shapely.line_merge(shapes[parted], directed=True)
    return replace(roads, attributes=attributes, shapes=shapes)


def _lengths(roads: Layer) -> Floats:
    """The length of each line, in km or in the units of a plane."""
    import shapely

    if not roads.geographic:
        return shapely.length(roads.shapes)
    parts, owner = shapely.get_parts(roads.shapes, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    steps = great_circle_km(*points[:-1].T, *points[1:].T) * (part[:-1] == part[1:])
    return np.bincount(owner[part[1:]], steps, len(roads.shapes)).astype(float)


def _with_length_unit(arcs: Table, km: Floats, options: Options) -> Options:
    """Lengths of no stated unit take the one that fits the shapes."""
    stated = arcs.numbers("length")
    if not options.length_unit and not arcs.units.get("length") and (known := (stated > 0) & (km > 0)).any():
        ratio, heading = np.median(km[known] / stated[known]), arcs.headings["length"]
        if unit := next((u for u in ("m", "ft", "mi") if 0.9 < ratio / size("length", u) < 1.1), None):
            warn(f"{arcs.name}: {heading!r} is read in {unit}, which fits the shapes. Or give length_unit.")
            return replace(options, length_unit=unit)
    return options if (stated > 0).any() else replace(options, length_unit=None)


def _given_nodes(path: Path, crs: Any, options: Options, arcs: Table) -> Table | None:
    """The table of the option `nodes`, or else the file's own layer of that name."""
    source, layer = options.nodes, None
    if source is None:
        source, layer = path, next((name for name in layer_names(path) if key(name) == "nodes"), None)
        if layer is None:
            return None
    return read_nodes(source, Options(encoding=options.encoding, columns=options.columns), arcs, layer, crs)


def read_nodes(
    source: Any, options: Options, arcs: Table, layer: str | None = None, crs: Any = None
) -> Table:
    """A table of nodes, which may be a layer of points. Its primary key is the id if `arcs` use no other."""
    source = as_path(source) if isinstance(source, str) else source
    if not is_layer(source):
        return read_table(source, NODES, options)
    points, ends = (
        read_points(source, NODES.mapped(options.columns), layer, crs, options.encoding),
        {*arcs.ids("source")},
    )
    ids = [points.attributes[heading] for heading in points.attributes if "node" in NODES.named([heading])]
    unnamed = not any(ends <= {*column} or {*map(str, ends)} <= {*column} for column in ids)
    chosen = next(({"node": h} for h, keys in points.keys.items() if unnamed and ends <= {*keys}), {})
    return points.table(NODES.mapped(chosen | dict(options.columns or {})))


def _end_nodes(roads: Layer, arcs: Table) -> Table:
    """A table of nodes, each at the point that its lines share, so that a line may be drawn backwards."""
    import shapely

    points, line = shapely.get_coordinates(roads.shapes, return_index=True)
    first = np.append(True, line[1:] != line[:-1])
    starts, ends = (map(tuple, points[which].tolist()) for which in (first, np.roll(first, -1)))
    rows = list(zip(arcs.cells("source"), arcs.cells("target"), starts, ends, strict=True))
    touching = Counter((node, point) for row in rows for node in row[:2] for point in row[2:])
    places: dict[str, tuple[float, ...]] = {}
    for u, v, start, end in rows:
        if touching[u, end] + touching[v, start] > touching[u, start] + touching[v, end]:
            start, end = end, start
        places.setdefault(u, start)
        places.setdefault(v, end)
    places.pop("", None)  # the table of arcs refuses it
    columns = [list(places), *([repr(point[axis]) for point in places.values()] for axis in (0, 1))]
    return Table(roads.name, NODES, ["node", "x", "y"], columns, [f"node {n}" for n in places], decimal=".")
