"""Finished points on disk: one JSON file a point, named by the hash of its inputs."""

import datetime
import json
import math
import os
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from evlab.errors import InputError
from evlab.io.writing import replacing, writable_folder

FORMAT = 1

# What JSON lacks is written as {tag: content}. A tag's meaning never changes.
_DECODERS: dict[str, Any] = {
    "float": float,
    "tuple": lambda items: tuple(map(decode, items)),
    "dict": lambda pairs: {decode(key): decode(value) for key, value in pairs},
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
}


def encode(value: Any) -> Any:
    """A cell of a table as strict JSON."""
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    match value:
        case datetime.datetime() | np.datetime64():
            return {"timestamp": pd.Timestamp(value).isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"timedelta": pd.Timedelta(value).isoformat()}
        case datetime.date():
            return {"date": value.isoformat()}
        case float() | np.floating() | Decimal() | Fraction():
            return float(value) if math.isfinite(value) else {"float": str(float(value))}
        case np.generic() | np.ndarray():
            return encode(value.tolist())
        case int() | str():
            return json.loads(json.dumps(value))  # an enum's member becomes its plain value
        case os.PathLike():
            return os.fspath(value)
        case list():
            return [encode(item) for item in value]
        case tuple():
            return {"tuple": [encode(item) for item in value]}
        case Mapping():
            return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    raise InputError(f"A table cannot hold a {type(value).__name__}: return numbers, text or lists of them.")


def decode(value: Any) -> Any:
    if isinstance(value, dict):
        ((tag, content),) = value.items()
        return _DECODERS[tag](content)
    return [decode(item) for item in value] if isinstance(value, list) else value


class Store:
    """A folder of finished points. Sweeps may share one, even at the same time."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"store must be the path of a folder, not {folder!r}.")
        self.folder = writable_folder("store", folder)

    def read(self, key: str) -> list[dict[str, Any]] | None:
        """A point's rows, or None if it must be run: it is not there, or its file is damaged."""
        path = self.folder / f"{key}.json"
        try:
            record = json.loads(path.read_bytes())
            if record["format"] <= FORMAT:
                return [{name: decode(cell) for name, cell in row.items()} for row in record["rows"]]
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        raise InputError(f"{path} was written by a later evlab. Upgrade evlab, or use another store.")

    def write(self, key: str, label: str, rows: list[dict[str, Any]]) -> None:
        """Save a point whole or not at all. The label is for people who open the file."""
        cells = [{name: encode(cell) for name, cell in row.items()} for row in rows]
        with replacing(self.folder / f"{key}.json") as (draft,):
            draft.write_text(json.dumps({"format": FORMAT, "point": label, "rows": cells}), encoding="ascii")
