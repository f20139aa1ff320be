"""Whatever a swept function returns, as rows of one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from evlab.core.errors import InputError
from evlab.sweeps.grid import Point
from evlab.sweeps.store import decode, encode

Rows = list[dict[str, Any]]


def column_name(name: Any) -> str:
    """A column's name as text, with the levels of a nested one joined."""
    return " ".join(str(level) for level in name).strip() if isinstance(name, tuple) else str(name)


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with text for column names, and its index as columns unless that is a plain range."""
    index = frame.index
    plain = index.names == [None] and (
        isinstance(index, pd.RangeIndex) or list(index) == [*range(len(index))]
    )
    repeated = all(name is not None and name in list(frame.columns) for name in index.names)
    frame = frame.reset_index(drop=plain or repeated, allow_duplicates=True)
    return frame.set_axis([column_name(name) for name in frame.columns], axis="columns")


def rows_of(result: Any) -> Rows:
    """The rows as a store would give them back, so that a resumed sweep equals a fresh one."""
    if not isinstance(result, pd.DataFrame | pd.Series) and callable(getattr(result, "summary", None)):
        result = result.summary()
    if isinstance(result, pd.DataFrame):
        if result.index.names == [None] and pd.api.types.is_integer_dtype(result.index):
            result = result.reset_index(drop=True)  # row numbers left by a filter or a sort
        if (result := flat(result)).columns.has_duplicates:
            raise InputError(
                f"The result has two columns {result.columns[result.columns.duplicated()][0]!r}."
            )
        records = result.to_dict("records")
    elif isinstance(result, Mapping | pd.Series):
        records = [dict(result.items())]
    elif isinstance(result, list) and result and all(isinstance(row, Mapping) for row in result):
        records = result
    else:
        records = [{} if result is None else {"value": result}]
    return [{column_name(name): decode(encode(cell)) for name, cell in row.items()} for row in records]


def tabulate(points: Sequence[Point], results: Sequence[Rows], errors: Sequence[str | None]) -> pd.DataFrame:
    """Join parameters, results and `error` in one table. A result whose name is taken gets `result_`."""
    parameters = list(dict.fromkeys(name for point in points for name in point))
    rows = [(n, row) for n, result in enumerate(results) for row in result or [{}]]
    columns = {name: [points[n].get(name) for n, _ in rows] for name in parameters}
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    for name in names:
        if name in parameters and all(
            _repeats(row[name], points[n].get(name)) for n, row in rows if name in row
        ):
            continue
        heading = name
        while heading in columns or heading == "error" or (heading != name and heading in names):
            heading = f"result_{heading}"
        columns[heading] = [row.get(name) for _, row in rows]
    return pd.DataFrame(columns | {"error": pd.Series([errors[n] for n, _ in rows], dtype=object)})


def _repeats(result: Any, parameter: Any) -> bool:
    return isinstance(parameter, int | float | str | tuple | list | None) and result == parameter
