"""A network from a GIS layer of lines: nodes at their ends, and lengths from their shapes."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, number
from evlab.core.model import Network
from evlab.core.model.geometry import great_circle_km
from evlab.core.model.tables import Floats
from evlab.io.files import as_path, note, warn
from evlab.io.formats.layers import Layer, is_layer, layer_names, read_layer, read_points
from evlab.io.options import Options
from evlab.io.roads.directions import ENDS, ROADS
from evlab.io.roads.junctions import JOIN_KM, cut_at_junctions
from evlab.io.roads.streets import keep_roads
from evlab.io.roads.tables import build_network, ends_of
from evlab.io.tables.columns import NODES, key
from evlab.io.tables.fast_path import cells_of
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.units import size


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

    arcs, geographic = _table(roads, options), roads.geographic
    has_ids = _has_nodes(arcs, roads.shapes, options)
    shapes, share = roads.shapes[keep_roads(arcs, options, mapped=True)], None
    km = _lengths(shapes, geographic)
    if geographic:
        options = _with_length_unit(arcs, km, options)
    else:
        km *= size("length", options.length_unit) if options.length_unit else np.nan
    if join is not None and (has_ids or not geographic):
        raise InputError("The option join applies only to lines with a CRS and no ids of nodes. Remove it.")
    if not has_ids:
        options.refuse(["nodes"], "lines that have no ids of nodes")
        reach = JOIN_KM if join is None else number("join", join, positive=True, at_most=1)
        shapes, row, ends = cut_at_junctions(shapes, reach if geographic else None)
        note(f"{roads.name}: {len(arcs):,} lines are cut where they meet, into {len(row):,} roads.")
        arcs.keep(row)
        for end, nodes in zip(ENDS, ends, strict=True):
            arcs.put(end, list(map(str, nodes.tolist())))
        whole = np.bincount(row, pieces := _lengths(shapes, geographic))[row]
        km, share = km[row], np.divide(pieces, whole, out=np.ones_like(whole), where=whole > 0)
    points, line = shapely.get_coordinates(shapes, return_index=True)
    tips = points[line.searchsorted(np.arange(len(arcs)))], points[np.bincount(line).cumsum() - 1]
    nodes = has_ids and _given_nodes(path, crs, options, arcs) or _end_nodes(arcs, *tips)
    if not has_ids:  # so that no reader of demand takes a zone's number for one of these
        nodes.others["numbered"] = ["True"] * len(nodes)
    # A line may be drawn from its target. Any gap between its parts is bridged.
    tail, head = (np.hypot(*(end - tips[0].T)) for end in ends_of(arcs, nodes))
    shapes = shapely.linestrings(points, indices=line)
    shapes = np.where(head < tail, shapely.reverse(shapes), shapes)
    arcs.others["geometry"] = shapely.to_wkt(shapes, rounding_precision=7).tolist()
    options = options if options.geographic is not None else replace(options, geographic=geographic)
    return build_network(arcs, nodes, options, km if np.isfinite(km).any() else None, share)


def _table(roads: Layer, options: Options) -> Table:
    """The attributes as a table of arcs. Missing ends and lengths are empty, until the shapes give them."""
    # Cube calls the ends A and B. That B must not be taken for the parameter of BPR.
    cube = {"A", "B"} <= {*roads.attributes} and "source" not in ROADS.named(roads.attributes)
    schema = ROADS.mapped(({"source": "A", "target": "B"} if cube else {}) | dict(options.columns or {}))
    used = [heading for heading in roads.attributes if not schema.ignores(heading) and heading != "geometry"]
    lacking = [need[-1] for need in schema.lacks(match[0] for match in schema.matches(used) if match)]
    if "length" in lacking and not roads.geographic and options.length_unit is None:
        raise InputError(f"{roads.name} has no time, length or CRS. Give the crs, or length_unit='m'.")
    attributes = roads.attributes[used].assign(**dict.fromkeys(lacking))
    return replace(roads, attributes=attributes).table(ROADS.mapped(schema.chosen))


def _has_nodes(arcs: Table, shapes: Any, options: Options) -> bool:
    """Whether the columns for the ends hold ids of nodes. If not, they are set aside.

    They may hold mileposts, cross streets, or OpenStreetMap's tags source, from and to. Then most are empty,
    or lines that share one lie far apart.
    """
    import shapely

    ids, shapes = pd.Series([*arcs.cells("source"), *arcs.cells("target")]), np.tile(shapes, 2)
    first, sample = pd.Series(ids.index).groupby(ids).transform("first"), slice(0, None, len(ids) // 2000 + 1)
    apart = shapely.distance(shapes[sample], shapes[first[sample]]) > np.median(shapely.length(shapes))
    if all(2 * sum(map(bool, arcs.cells(end))) > len(arcs) for end in ENDS):
        if apart.mean() < 0.02 or options.nodes is not None or "source" in arcs.schema.chosen:
            return True
        chosen = {end: arcs.headings[end] for end in ENDS}
        warn(
            f"{arcs.name}: lines that share an end by its attributes lie far apart, so they are joined by "
            f"their shapes. If those are ids of nodes, give columns={chosen}."
        )
    for end in (end for end in ENDS if any(arcs.cells(end))):
        arcs.set_aside(end)
    return False


def _with_shapes(roads: Layer) -> Layer:
    """The features that have a line, with the parts of each joined where they meet."""
    import shapely

    lines = (shapely.get_dimensions(roads.shapes) == 1) & ~shapely.is_empty(roads.shapes)
    if not lines.any():
        raise InputError(f"{roads.name} holds no lines, so it is no layer of roads.")
    if not lines.all():
        first = roads.attributes.index[lines.argmin()]
        warn(f"{roads.name}: features that are not lines ({(~lines).sum():,}) are left out, such as {first}.")
    attributes, shapes = roads.attributes[lines], roads.shapes[lines]
    parted = (shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING) & (shapely.length(shapes) > 0)
    shapes[parted] = shapely.line_merge(shapes[parted], directed=True)
    return replace(roads, attributes=attributes, shapes=shapes)


def _lengths(shapes: Any, geographic: bool) -> Floats:
    """The length of each line, in km or in the units of a plane."""
    import shapely

    if not geographic:
        return shapely.length(shapes)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    points, part = shapely.get_coordinates(parts, return_index=True)
    steps = great_circle_km(*points[:-1].T, *points[1:].T) * (part[:-1] == part[1:])
    return np.bincount(owner[part[1:]], steps, len(shapes)).astype(float)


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
        return _with_axes(read_table(source, NODES, options))
    points = read_points(source, NODES.mapped(options.columns), layer, crs, options.encoding)
    ends = {*arcs.ids("source")}
    ids = [points.attributes[heading] for heading in points.attributes if "node" in NODES.named([heading])]
    unnamed = not any(ends <= {*column} or {*map(str, ends)} <= {*column} for column in ids)
    chosen = next(({"node": h} for h, keys in points.keys.items() if unnamed and ends <= {*keys}), {})
    return points.table(NODES.mapped(chosen | dict(options.columns or {})))


def _with_axes(nodes: Table) -> Table:
    """Nodes with an x and a y from their `position`, if they have no other, and its order is known."""
    if nodes.saved or "x" in nodes or "position" not in nodes:
        return nodes
    first, second, sure = nodes.pairs("position")
    leading = key(nodes.headings["position"])[:3]
    if np.isnan(first).all():
        return nodes
    if leading in ("lat", "lon") or sure[np.isfinite(first)].all():
        axes = np.where((leading == "lat") & (sure == 0), [second, first], [first, second])
        for axis, values in zip("xy", axes, strict=True):
            nodes.put(axis, cells_of(pd.Series(values)))
    else:
        warn(f"{nodes.name}: its pairs of coordinates are in no known order. Head them lat_lon or lon_lat.")
    return nodes


def _end_nodes(arcs: Table, starts: Floats, ends: Floats) -> Table:
    """A table of nodes, each at the point that its lines share, so that a line may be drawn backwards."""
    tips = (map(tuple, points.tolist()) for points in (starts, ends))
    rows = list(zip(*map(arcs.cells, ENDS), *tips, strict=True))
    touching = Counter((node, point) for row in rows for node in row[:2] for point in row[2:])
    places: dict[str, tuple[float, ...]] = {}
    for u, v, start, end in rows:
        if touching[u, end] + touching[v, start] > touching[u, start] + touching[v, end]:
            start, end = end, start
        places.setdefault(u, start)
        places.setdefault(v, end)
    places.pop("", None)  # the table of arcs refuses it
    columns = [list(places), *([repr(point[axis]) for point in places.values()] for axis in (0, 1))]
    return Table(arcs.name, NODES, ["node", "x", "y"], columns, [f"node {n}" for n in places], decimal=".")
