"""How a result was made, as plain values that JSON can hold."""

import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping, Set
from dataclasses import fields, is_dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

import evlab
from evlab.core.model import Law, Network, Scenario
from evlab.core.model.scenario import FIELDS
from evlab.core.results.base import Result
from evlab.core.results.provenance import Call

MOST_ITEMS = 24  # a longer list is given by its length and its digest


def provenance(result: Result) -> dict[str, Any]:
    """See `Result.provenance`."""
    call = described(result._call) or {"verb": None, "arguments": {}}
    return {
        "evlab": evlab.__version__,
        "scenario": call["arguments"].pop("scenario", None) or described(result.scenario),
        **call,
        "gap": described(getattr(result, "gap", None)),
        "seed": call["arguments"].get("seed"),
    }


def described(value: Any) -> Any:
    """A value in full if it is small, and else by its digest. Equal values are described alike."""
    match value:
        case np.generic() | np.ndarray():
            return described(value.tolist())
        case float() if not np.isfinite(value):
            return str(value)
        case float() if value.is_integer():
            return int(value)
        case None | int() | float() | str():
            return value
        case Call():
            bound = inspect.signature(value.verb).bind(*value.positional, **value.named)
            bound.apply_defaults()
            return {"verb": value.verb.__name__, "arguments": described(bound.arguments)}
        case Scenario():
            # What is not set is left out, so that a field of a later release changes no digest.
            parts = {name: getattr(value, name) for name in FIELDS}
            stated = {
                name: part for name, part in parts.items() if not isinstance(part, tuple | None) or part
            }
            return value.derived("digest", lambda: _digest(described(stated)))
        case Network():
            return described([value.arcs, value.nodes, value.law, value.geographic])
        case Law() if not value.coefficients:  # a function is known by its values
            ratios = np.linspace(0, min(value.pole, 4), 200, endpoint=False)
            return _digest([f"{slowdown:.9g}" for slowdown in value.slowdown(ratios)])
        case pd.DataFrame():
            columns = value.dropna(axis="columns", how="all").infer_objects().items()
            return f"{len(value):,} rows, {_digest({str(name): _cells(cells) for name, cells in columns})}"
        case Mapping() | pd.Series():
            return _short({str(name): described(item) for name, item in value.items()})
        case Set():
            return _short(sorted(map(described, value), key=str))
        case Iterable():
            return _short([described(item) for item in value])
    if is_dataclass(value):
        given = ((field, described(getattr(value, field.name))) for field in fields(value) if field.compare)
        changed = {field.name: item for field, item in given if item != described(field.default)}
        return {type(value).__name__: changed}
    if isinstance(value, PathLike) or not getattr(value, "__dict__", None):
        return str(value)
    return {type(value).__name__: described(vars(value))}


def _short(items: list[Any] | dict[str, Any]) -> Any:
    return items if len(items) <= MOST_ITEMS else f"{len(items):,} items, {_digest(items)}"


def _cells(column: pd.Series) -> str:
    if column.dtype.kind in "biuf":
        return hashlib.sha256(column.to_numpy(float, na_value=np.nan).tobytes()).hexdigest()
    return repr(column.to_numpy(object, na_value=None).tolist())


def _digest(value: Any) -> str:
    return "sha256:" + hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
