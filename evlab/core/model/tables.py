"""Checks shared by the tables that a user hands in: arcs, nodes and demand."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evlab.core.errors import InputError, did_you_mean

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]


def as_frame(name: str, table: Any, required: Sequence[str], *optional: str) -> pd.DataFrame:
    """A private copy of a table, of records or of plain rows. Plain rows may add `optional` columns."""
    try:
        frame = pd.DataFrame(table).copy().reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table with columns {', '.join(required)}: {error}") from None
    if frame.columns.empty:
        return pd.DataFrame(columns=list(required))
    for names in (required, [*required, *optional]):
        if list(frame.columns) == list(range(len(names))):
            frame.columns = pd.Index(names)
    if frame.columns.has_duplicates:
        raise InputError(f"{name} has the column {frame.columns[frame.columns.duplicated()][0]!r} twice.")
    for column in required:
        if column not in frame:
            found = ", ".join(map(str, frame.columns))
            hint = did_you_mean(column, frame.columns)
            raise InputError(f"{name} needs a column {column!r}, but has only {found}.{hint}")
    return frame


def require_ids(name: str, frame: pd.DataFrame, *columns: str) -> None:
    """Refuse a row with no node id."""
    for column in columns:
        if (missing := frame[column].isna()).any():
            raise InputError(f"{name}, row {missing.idxmax()}: {column} is missing.")


def numbers(
    frame: pd.DataFrame,
    column: str,
    describe: Callable[[int], str],
    *,
    blank: float | None = None,
    signed: bool = False,
    positive: bool = False,
) -> Floats:
    """A column as read-only floats. Empty cells become `blank`, or are refused if that is None."""
    given = frame[column] if column in frame else pd.Series(np.nan, index=frame.index)
    values = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    excused = given.isna().to_numpy() | (values == blank) if blank is not None else np.zeros(len(frame), bool)
    valid = np.isfinite(values) & (signed | (values > 0 if positive else values >= 0))
    if (wrong := ~valid & ~excused).any():
        row = int(wrong.argmax())
        need = "a finite number" + ("" if signed else " above 0" if positive else ", 0 or more")
        shown = "NaN" if pd.isna(given.iloc[row]) else given.iloc[row]
        raise InputError(f"{describe(row)}: {column} is {shown}, but must be {need}.")
    values[excused] = blank
    return frozen(values)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def same_table(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two tables hold the same values, whatever their column order and dtypes."""
    if set(first.columns) != set(second.columns) or len(first) != len(second):
        return False
    return all(
        (
            (first[name].astype(object) == second[name].astype(object))
            | (first[name].isna() & second[name].isna())
        ).all()
        for name in first
    )
