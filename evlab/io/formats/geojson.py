"""JSON files, and GeoJSON points as a table of nodes, for which TNTP needs no library."""

import json
import re
import unicodedata
from pathlib import Path
from typing import Any

from evlab.core.errors import InputError
from evlab.io.files import read_text
from evlab.io.tables.columns import NODES
from evlab.io.tables.table import Table

JSON_ENDINGS = (".json", ".jsonl", ".ndjson")
_VALUE = re.compile(r"\S")


def read_json(path: Path, encoding: str | None = None) -> Any:
    """What a JSON file holds. A file with a value on each line holds a list of them."""
    text, values, at = unicodedata.normalize("NFC", read_text(path, encoding)), [], 0
    try:
        while start := _VALUE.search(text, at):
            value, at = json.JSONDecoder().raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}.") from None
    return values[0] if len(values) == 1 else values


def read_points(path: Path) -> Table:
    """A row for each feature: its properties, one of which is its id, and its coordinates."""
    try:
        features = list(read_json(path)["features"])
    except (KeyError, TypeError):
        raise InputError(f"{path} must be a GeoJSON FeatureCollection of points.") from None
    records = []
    for number, feature in enumerate(features, start=1):
        try:
            x, y, *_ = map(float, feature["geometry"]["coordinates"])
            own_id = {"id": feature["id"]} if "id" in feature else {}
            records.append(own_id | (feature.get("properties") or {}) | {"x": x, "y": y})
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}, feature {number} must be a point with two coordinates.") from None
    return Table.of_records(str(path), NODES, records, [f"feature {n + 1}" for n in range(len(records))])
