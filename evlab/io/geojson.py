"""GeoJSON points as a table of nodes."""

import json
from pathlib import Path

from evlab.errors import InputError
from evlab.io.columns import NODES
from evlab.io.files import read_text
from evlab.io.table import Table


def read_points(path: Path) -> Table:
    """A row for each feature: its properties, one of which is its id, and its coordinates."""
    text = read_text(path)
    try:
        features = list(json.loads(text)["features"])
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}.") from None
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
