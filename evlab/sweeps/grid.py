"""A grid as a list of points."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import EvlabWarning, InputError, listing

Point = dict[str, Any]
_SHAPES = "a dict of lists, such as {'demand': [0.5, 1.0]}, a list of dicts, or a DataFrame"


def _values(name: str, given: Any) -> list[Any]:
    if isinstance(given, str | bytes | Mapping | pd.DataFrame) or not np.iterable(given):
        return [given]
    values = sorted(given, key=lambda v: (str(type(v)), v)) if isinstance(given, set) else list(given)
    if not values:
        raise InputError(f"The grid gives no values for {name!r}.")
    return values


def points_of(grid: Any) -> list[Point]:
    """The product of a dict of lists, with the last name varying fastest; or the points as listed."""
    if isinstance(grid, pd.DataFrame):
        if grid.columns.has_duplicates:
            raise InputError(f"The grid has the column {grid.columns[grid.columns.duplicated()][0]!r} twice.")
        if unused := [str(name) for name in grid.index.names if name is not None and name not in grid]:
            text = f"The grid's index ({listing(unused)}) is not used. To sweep it, give grid.reset_index()."
            warnings.warn(text, EvlabWarning, stacklevel=3)
        points = grid.to_dict("records")
    elif isinstance(grid, Mapping):
        axes = [_values(name, given) for name, given in grid.items()]
        points = [dict(zip(grid, values, strict=True)) for values in product(*axes)]
    elif isinstance(grid, Iterable) and not isinstance(grid, str):
        points = list(grid)
    else:
        raise InputError(f"grid must be {_SHAPES}, not {grid!r}.")
    for point in points:
        if not isinstance(point, Mapping) or not all(isinstance(name, str) for name in point):
            raise InputError(f"grid must be {_SHAPES}, with text for names, but it holds {point!r}.")
        if "error" in point:
            raise InputError("A parameter cannot be named 'error', which is the column for failures.")
    if not any(points):
        raise InputError(f"The grid is empty: give {_SHAPES}.")
    return [{name: plain(value) for name, value in point.items()} for point in points]


def plain(value: Any) -> Any:
    """A NumPy number, flag or text as Python's own."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def label(point: Point) -> str:
    """A point as people write it."""
    return ", ".join(f"{name}={str(value)[:80]}" for name, value in point.items())
