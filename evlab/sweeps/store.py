"""Finished points on disk: one JSON file a point, named by the hash of its code and values."""

import datetime
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.io.replacing import replacing, writable_folder
from evlab.sweeps.inputs import Disk, Fact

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


class Finished(NamedTuple):
    """A point's rows, its warnings with whether each is evlab's, and what it found on the disk."""

    rows: list[dict[str, Any]]
    notices: Sequence[tuple[str, bool]] = ()
    facts: Set[Fact] = frozenset()


class Store:
    """A folder of finished points, for work in the folder `home`. Sweeps may share one, even at once.

    A point depends on the files that it was seen to read, and on those that its parameters or code name,
    which a library may have read unseen.
    """

    def __init__(self, folder: str | os.PathLike[str], home: Path | None = None) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"store must be the path of a folder, not {folder!r}.")
        self.folder, self._home, self._disk = writable_folder("store", folder), home or Path.cwd(), Disk()
        self._named: dict[str, set[Fact]] = {}  # as they were before the point ran

    def find(self, key: str, named: Iterable[Path] = ()) -> Finished | None:
        """A point, or None if it must be run: it is not there, is damaged, or one of its files changed."""
        self._named[key] = self._disk.contents(named, self._home)
        path = self.folder / f"{key}.json"
        try:
            record = json.loads(path.read_bytes())
            if record["format"] <= FORMAT:
                facts = {Fact(*fact) for fact in record.get("files", ())}
                if self._with_named(key, facts) != facts or not all(
                    self._disk.confirms(fact, self._home, record["folder"]) for fact in facts
                ):
                    return None
                rows = [{name: decode(cell) for name, cell in row.items()} for row in record["rows"]]
                return Finished(rows, [(text, ours) for text, ours in record.get("warnings", ())], facts)
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return None
        raise InputError(f"{path} was written by a later evlab. Upgrade evlab, or use another store.")

    def read(self, key: str) -> list[dict[str, Any]] | None:
        """Find a point, and return only its rows."""
        return found.rows if (found := self.find(key)) else None

    def write(
        self,
        key: str,
        label: str,
        rows: list[dict[str, Any]],
        notices: Sequence[tuple[str, bool]] = (),
        facts: Set[Fact] = frozenset(),
    ) -> None:
        """Save a point whole or not at all. The label is for people who open the file."""
        cells = [{name: encode(cell) for name, cell in row.items()} for row in rows]
        record = {"format": FORMAT, "point": label, "rows": cells, "warnings": notices}
        record |= {"folder": str(self._home), "files": sorted(self._with_named(key, facts), key=str)}
        with replacing(self.folder / f"{key}.json") as (draft,):
            draft.write_text(json.dumps(record), encoding="ascii")

    def _with_named(self, key: str, facts: Set[Fact]) -> set[Fact]:
        outputs = {fact.name for fact in facts if fact.aspect == "output"}
        return {*facts, *(fact for fact in self._named.get(key, ()) if fact.name not in outputs)}
