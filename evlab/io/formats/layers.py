"""GIS layers through pyogrio: GeoPackage, shapefile and GeoJSON, as attributes and shapes in degrees."""

import json
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model.geometry import fits_globe
from evlab.core.model.tables import Floats
from evlab.io.files import as_path, existing, note, refuse_bomb, warn
from evlab.io.formats.extras import needing_geo
from evlab.io.formats.geojson import read_json
from evlab.io.options import Options
from evlab.io.tables import cells
from evlab.io.tables.columns import Schema, key, one_named
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table
from evlab.io.tables.workbook import sheet_for

MOST_BYTES, MOST_FEATURES = 4 * 2**30, 2_000_000
_FEATURE = re.compile(rb'"type"\s*:\s*"Feature')
# GDAL picks its driver by a file's first bytes, and some drivers open other files and addresses.
_STARTS = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}


def is_layer(source: Any) -> bool:
    """Whether a source is a GIS file: by its ending or, for .json and .zip, by what it holds."""
    if not isinstance(source, Path):
        return False
    if (suffix := source.suffix.lower()) == ".json":
        return bool(_FEATURE.search(existing(source).read_bytes().replace(b"\0", b"")))
    if suffix == ".zip" and zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return suffix in (*_STARTS, ".geojson")


@dataclass(frozen=True)
class Layer:
    """Features, numbered from 1 in the index of their attributes. Shapes are in degrees if `geographic`."""

    name: str
    attributes: pd.DataFrame
    shapes: Any
    geographic: bool
    keys: dict[str, Any]  # a GeoPackage's primary key, under its heading

    def table(self, schema: Schema) -> Table:
        """The attributes as a table, with the primary key if `columns` names it."""
        chosen = {key(heading or "") for heading in schema.chosen.values()}
        keys = {h: pd.Series(ids, range(1, len(ids) + 1)) for h, ids in self.keys.items() if key(h) in chosen}
        places = [f"feature {number}" for number in self.attributes.index]
        return Table.of_frame(self.name, schema, self.attributes.assign(**keys), places)


def read_located(
    source: Any, schema: Schema, options: Options, layer: str | None = None, crs: Any = None
) -> Table:
    """The table in a CSV file, a workbook, a DataFrame or a GIS layer. Its schema includes `WHERE`."""
    source = as_path(source) if isinstance(source, str) else source
    if is_layer(source):
        schema = schema.mapped(options.columns)
        return read_points(source, schema, layer, crs, options.encoding).table(schema)
    refuse_layer(layer)
    return read_table(source, schema, options)


def read_points(
    path: Path, schema: Schema, layer: str | None = None, crs: Any = None, encoding: str | None = None
) -> Layer:
    """A layer of points, or of areas by a point inside each, with their coordinates among the attributes.

    A schema with a column `shape` takes lines too, by their middles. That column then has each line's WKT.
    """
    found = read_layer(path, schema.name, layer, crs, encoding)
    import shapely

    points, lines = shapely.point_on_surface(found.shapes), shapely.get_dimensions(found.shapes) == 1
    own = {}
    if lines.any():
        if "shape" not in schema.kinds:
            raise InputError(
                f"{found.name}, feature {lines.argmax() + 1} is a line, but {schema.name} are points."
            )
        points[lines] = shapely.line_interpolate_point(found.shapes[lines], 0.5, normalized=True)
        own["shape"] = np.where(lines, shapely.to_wkt(found.shapes, rounding_precision=7), None)
    axes = ("longitude", "latitude") if found.geographic else "xy"
    own |= zip(axes, shapely.bounds(points).T, strict=False)
    stale = [h for h in found.attributes if schema.named([h]) & {"x", "y", "longitude", "latitude", "shape"}]
    return replace(found, attributes=found.attributes.drop(columns=stale).assign(**own))


def read_layer(path: Path, holds: str, layer: str | None, crs: Any, encoding: str | None) -> Layer:
    """The named layer, or else the one that `holds` arcs, nodes, chargers or places by its kind and name."""
    with needing_geo(path):
        import pyogrio
        import shapely

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pyogrio")  # of measures, heights and such
            layers = _layers(path, encoding)
            chosen = _chosen(path, {name: kind for name, (_, kind) in layers.items()}, holds, layer)
            name = f"{path}, layer {chosen!r}" if len(layers) > 1 else str(path)
            source, within = layers[chosen][0], None if path.suffix.lower() != ".gpkg" else chosen
            if (info := pyogrio.read_info(source, layer=within))["features"] > MOST_FEATURES:
                raise InputError(f"{name} has more than {MOST_FEATURES:,} features, which is the limit.")
            page = None if isinstance(source, bytes) else encoding
            about, ids, shapes, columns = pyogrio.raw.read(
                source, layer=within, encoding=page, force_2d=True, return_fids=True
            )
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, LookupError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a GIS layer: {error}") from None
    if shapes is None or not len(shapes):
        raise InputError(f"{name} holds no features with a shape.")
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(shapes, on_invalid="ignore")
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    shapes[owner[~np.isfinite(points).all(axis=1)]] = None  # it is then named like any feature with no shape
    attributes = pd.DataFrame(
        dict(zip(about["fields"], columns, strict=True)), index=range(1, len(shapes) + 1)
    )
    crs, keys = about["crs"] if crs is None else crs, {info.get("fid_column") or "fid": ids} if within else {}
    note(f"{name}: {len(shapes):,} features are read, in the CRS {str(crs)[:60]}.")
    points, geographic = in_degrees(name, shapely.get_coordinates(shapes), crs)
    return Layer(name, attributes, shapely.set_coordinates(shapes, points), geographic, keys)


def layer_names(path: Path) -> list[str]:
    """The layers of a GeoPackage or of zipped shapefiles. Other files have just one."""
    return list(_layers(path)) if path.suffix.lower() in (".gpkg", ".zip") else []


def _layers(path: Path, encoding: str | None = None) -> dict[str, tuple[str | bytes, str]]:
    """What GDAL should open to read each layer, and the kind of its shapes."""
    import pyogrio

    suffix, sources = path.suffix.lower(), [str(existing(path, MOST_BYTES).absolute())]
    if suffix in _STARTS:
        with path.open("rb") as file:
            _check_start(path, file.read(16))
        # pyogrio would take such a path for an address, unless it is GDAL's own.
        if re.search("[!;]", sources[0]):
            sources = [f"/vsisubfile/0,{sources[0]}"]
    elif suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            refuse_bomb(path, sum(part.file_size for part in archive.infolist()))
            inside = [n for n in archive.namelist() if n.lower().endswith(".shp") and "__MACOSX" not in n]
            for name in inside:
                _check_start(path / name, archive.open(name).read(16))
        sources = [f"/vsizip/{sources[0]}/{name}" for name in inside]
    else:
        return {path.stem: (_geojson(path, encoding), "")}
    for companion in (".shx", ".dbf") if suffix == ".shp" else ():
        if not any(path.with_suffix(ending).exists() for ending in (companion, companion.upper())):
            raise InputError(f"{path} needs {path.stem}{companion} beside it: a shapefile is several files.")
    return {name: (each, kind) for each in sources for name, kind in pyogrio.list_layers(each) if kind}


def _check_start(path: Path, start: bytes) -> None:
    if not start.startswith(_STARTS[suffix := path.suffix.lower()]):
        raise InputError(
            f"{path} is not a {'shapefile' if suffix == '.shp' else 'GeoPackage'}, or is damaged."
        )


def _geojson(path: Path, encoding: str | None) -> bytes:
    """The features as UTF-8, with a CRS only if that is a name, not a link."""
    document = read_json(path, encoding)
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(f, dict) and "geometry" in f for f in features):
        raise InputError(f"{path} must be a GeoJSON FeatureCollection.")
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if isinstance(crs := document.get("crs"), dict) and str(crs.get("type")).lower() in ("name", "epsg"):
        collection["crs"] = crs
    for feature in features:
        feature["type"] = "Feature"  # GDAL passes over any other without a word
        if "id" in feature and isinstance(properties := feature.get("properties") or {}, dict):
            feature["properties"] = {"id": feature.pop("id")} | properties
        feature.pop("crs", None)
        if isinstance(geometry := feature["geometry"], dict):
            geometry.pop("crs", None)
            geometry["coordinates"] = _as_numbers(geometry.get("coordinates"))
    return json.dumps(collection | {"features": features}).encode()


def _as_numbers(coordinates: Any) -> Any:
    """Nested lists with any text in them as numbers, since GDAL drops a shape that holds text."""
    if isinstance(coordinates, list):
        return list(map(_as_numbers, coordinates))
    return cells.degrees(coordinates) if isinstance(coordinates, str) else coordinates


def _chosen(path: Path, kinds: dict[str, str], holds: str, layer: str | None) -> str:
    if layer is not None:
        return one_named(path, "layer", layer, kinds)
    fitting = [name for name, kind in kinds.items() if ("Line" in kind) == (holds == "arcs")] or list(kinds)
    # Counts may lie on lines, so any layer may bear their name.
    named = sheet_for(holds, fitting if holds == "arcs" else list(kinds))
    return named or one_named(path, "layer", None, fitting)


def in_degrees(name: str, points: Floats, crs: Any) -> tuple[Floats, bool]:
    """Rows of x and y as longitude and latitude (WGS 84) and True, or as they are if their CRS is unknown."""
    with needing_geo(name):
        import pyproj

    try:
        system = None if crs is None else pyproj.CRS.from_user_input(crs)
        if system is None or system.is_engineering or system.name.startswith("Undefined"):
            degrees = fits_globe(*points.T)
            taken = "longitudes and latitudes" if degrees else "those of a plane"
            warn(
                f"{name} states no CRS, so its coordinates are taken as {taken}. Give one: crs='EPSG:25832'."
            )
            return points, degrees
        move = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{name}: the CRS {str(crs)[:60]!r} is unknown. Give one: crs='EPSG:25832'."
        ) from None
    points = np.column_stack(move(*points.T))
    if len(points) and not fits_globe(*points.T):
        raise InputError(f"{name}: the coordinates are not those of {system.name}. Give the true crs.")
    return points, True


def refuse_layer(layer: str | None) -> None:
    """Refuse the option, for a source that is no GIS file."""
    if layer is not None:
        raise InputError("The option layer applies only to a GIS file. Remove it.")
