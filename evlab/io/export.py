"""Results as CSV, Excel, JSON, GeoJSON and TNTP flow files."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, choice, listing
from evlab.core.model.geometry import line_points
from evlab.core.results.base import Result
from evlab.io.files import Location, as_path, warn
from evlab.io.replacing import replacing
from evlab.io.tables.writing import TABLE_ENDINGS, write_table, write_workbook

ENDINGS = (*TABLE_ENDINGS, ".json", ".geojson", ".tntp", ".html")
_NESTED = ("path", "arcs", "stops", "arguments")


def checked_target(location: Location) -> Path:
    """A path that a result can be saved to."""
    path = as_path(location)
    if path.suffix and path.suffix.lower() not in ENDINGS and not path.is_dir():
        raise InputError(
            f"{path}: end the name with one of {', '.join(ENDINGS)}, or with nothing for a folder."
        )
    return path


def write_result(result: Result, location: Location, tables: Sequence[str] | None = None) -> Path:
    """Write a result in the format that the path's ending names."""
    path = checked_target(location)
    names = _table_names(result, tables)
    ending = "" if path.is_dir() else path.suffix.lower()
    texts: dict[str, Any] = {".geojson": _to_geojson, ".tntp": _to_tntp, ".json": lambda r: to_json(r, names)}
    if ending == ".xlsx":
        write_workbook(_frames(result, names if tables else result._sheets()), path)
    elif not ending:
        _write_folder(result, names, path)
    elif ending in texts:
        text = texts[ending](result)
        with replacing(path) as (draft,):
            draft.write_text(text, encoding="utf-8")
    elif tables and len(names) > 1:
        raise InputError(f"{path} holds one table. For {', '.join(names)}, save a folder, .xlsx or .json.")
    else:
        write_table(_flat(getattr(result, names[0])), path)
    return path


def _write_folder(result: Result, names: Sequence[str], folder: Path) -> None:
    frames = _frames(result, names)
    files = [folder / f"{name}.csv" for name in frames]
    with replacing(*files) as drafts:
        for frame, draft in zip(frames.values(), drafts, strict=True):
            write_table(frame, draft)
        was_another = files[-1].is_file() and files[-1].read_bytes() != drafts[-1].read_bytes()
    others = (folder / f"{name}.csv" for name in (*result._TABLES, *result._LARGE_TABLES))
    if was_another and (stale := [file.name for file in others if file not in files and file.exists()]):
        warn(f"{folder} still holds {listing(stale)} of an earlier result. Delete them, or save them too.")


def _frames(result: Result, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The sheets of a workbook, or the files of a folder."""
    frames = {name: _flat(getattr(result, name)) for name in names}
    frames["provenance"] = _flat(pd.DataFrame([result.provenance]))
    frames["summary"] = result.summary().to_frame().T
    return frames


def to_json(result: Result, tables: Sequence[str] | None = None) -> str:
    """The summary's figures, and each table as a list of rows. NaN and infinity become null."""
    rows = {name: getattr(result, name).to_dict("records") for name in _table_names(result, tables)}
    return _dumps(result._facts() | {"provenance": result.provenance} | rows)


def _table_names(result: Result, tables: Sequence[str] | None) -> list[str]:
    names = [tables] if isinstance(tables, str) else list(tables or result._TABLES)
    for name in names:
        choice("Each of tables", name, [*result._TABLES, *result._LARGE_TABLES])
    return names


def _to_geojson(result: Result) -> str:
    """Arcs or legs as lines, and stations or stops as points."""
    network = result.scenario.network
    names = result._PLACED
    shapes = list(network.arcs.get("geometry", ()))

    def place(node: Any) -> list[float]:
        row = network.position(node, "node")
        if np.isnan(network.x[row] + network.y[row]):
            raise InputError(
                f"GeoJSON needs coordinates, but node {node!r} has none. Give nodes an x and a y."
            )
        return [network.x[row], network.y[row]]

    def feature(name: str, index: int, row: dict[str, Any]) -> dict[str, Any]:
        ends = [place(row[end]) for end in ("source", "target") if end in row]
        row.pop("geometry", None)
        ends = (ends and shapes and line_points(shapes[row.get("arc", index)])) or ends
        geometry = {"type": "LineString" if ends else "Point", "coordinates": ends or place(row["node"])}
        return {"type": "Feature", "geometry": geometry, "properties": {"table": name, **row}}

    features = [
        feature(name, *row) for name in names for row in enumerate(getattr(result, name).to_dict("records"))
    ]
    if not network.geographic:
        warn(
            "The nodes' x and y are not longitude and latitude, as GeoJSON "
            "expects: set the layer's CRS by hand."
        )
    return _dumps({"type": "FeatureCollection", "provenance": result.provenance, "features": features})


def _to_tntp(result: Result) -> str:
    arcs = result._arc_costs()
    for node in result.scenario.network.ids:
        if not isinstance(node, int) or node < 0:
            raise InputError(
                f"TNTP nodes are whole numbers, but there is a node {node!r}. Save as .csv or .json."
            )
    rows = zip(arcs["source"], arcs["target"], arcs["flow"], arcs["cost"], strict=True)
    return "From\tTo\tVolume\tCost\n" + "".join("\t".join(map(repr, row)) + "\n" for row in rows)


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Paths, arcs and stops as JSON text, so that a cell can be read back."""
    nested = [name for name in _NESTED if name in frame and frame[name].dtype == object]
    return frame.assign(**{name: frame[name].map(_dumps) for name in nested})


def _dumps(value: Any) -> str:
    return json.dumps(_plain(value), allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    if isinstance(value, dict) or hasattr(value, "_asdict"):
        return {
            key: _plain(item) for key, item in (value if isinstance(value, dict) else value._asdict()).items()
        }
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
