"""The quick way through a regular table: pandas parses its numbers, and their text is fetched on demand."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype

from evlab.io.tables.cells import cell_of

# Before 3.1, pandas may miss a float's last bit unless told not to. Since then it objects to being told.
_EXACT = {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}


class Parsed(Sequence[Any]):
    """A column of cells that are all plain numbers, or empty. It stands for the list of their texts."""

    def __init__(self, values: NDArray[Any], cells: Callable[[], Sequence[Any]]) -> None:
        self.values, self._fetch = values, cells

    @cached_property
    def _cells(self) -> Sequence[Any]:
        return self._fetch()

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: Any) -> Any:
        return self._cells[row]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._cells)


class Coded(Sequence[Any]):
    """A column of text, as its distinct `texts` and each cell's position among them, its `codes`."""

    def __init__(self, column: pd.Series) -> None:
        self.codes, distinct = pd.factorize(column)
        self.texts = np.array([*map(str.strip, distinct.tolist()), ""], object)  # a missing cell's code is -1

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        found = self.texts[self.codes[row]]
        return found if isinstance(found, str) else found.tolist()

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])


def cells_of(column: pd.Series) -> Sequence[str]:
    """A frame's column as cells, whose text is made only if it is asked for. Blank text is an empty cell."""

    def cell(value: Any) -> str:
        return "" if isinstance(value, str) and not value.strip() else cell_of(value)

    def text() -> list[str]:
        if infer_dtype(column) not in ("string", "datetime64"):  # those repeat, and are equal only if alike
            return list(map(cell, column))
        codes, distinct = pd.factorize(column)
        return np.array([*map(cell, distinct), ""], object)[codes].tolist()

    return Parsed(column.to_numpy(), text) if _is_exact(column) else text()


def taken(column: Sequence[Any], rows: NDArray[Any]) -> Sequence[Any]:
    """Some rows of a column."""
    if isinstance(column, Parsed):
        return Parsed(column.values[rows], lambda: taken(list(column), rows))
    if isinstance(column, Coded):
        return column[rows]
    return [column[row] for row in rows.tolist()]


def parsed_columns(text: str, mark: str, *, blank_rows: bool = True) -> list[Any] | None:
    """The stripped cells of each column, or None if a row is wider than the first or a quote stays open."""
    data = text.encode()

    def read(**options: Any) -> pd.DataFrame:
        layout = {"sep": mark, "header": None, "skipinitialspace": True, "skip_blank_lines": not blank_rows}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(io.BytesIO(data), keep_default_na=False, **layout, **options)

    written = cache(lambda: read(dtype=object))
    try:
        plain = _numbers_are_plain(data)
        # pandas is quickest on text that it finds to be text, so it is asked only for numbers as text.
        odd = () if plain else read(nrows=100).select_dtypes("number")
        frame = read(na_values=[""], dtype=dict.fromkeys(odd, object), **_EXACT)
        numeric = [index for index, column in frame.items() if plain and _is_exact(column)]
        texts = {i: column for i, column in frame.items() if infer_dtype(column) == "string"}
        if guessed := [index for index in frame if index not in numeric and index not in texts]:
            texts |= dict(read(dtype=object, usecols=guessed).items())
    except (ValueError, OverflowError):
        return None
    return [
        Parsed(column.to_numpy(), lambda index=index: Coded(written()[index])[:])  # type: ignore[misc]
        if index in numeric
        else Coded(texts[index])
        for index, column in frame.items()
    ]


def _is_exact(column: pd.Series) -> bool:
    return column.dtype == np.int64 or column.dtype == np.float64 and not (column.abs() >= 2**53).any()


def _numbers_are_plain(data: bytes) -> bool:
    """Whether the text is free of 007, +7, -0, .5 and 5., which pandas takes for numbers but may be names."""
    start = 0
    while start < len(data):  # whole lines, few enough at a time to stay in the processor's cache
        end = data.find(b"\n", start + 2**16) + 1 or len(data)
        if _has_odd_number(data[start:end]):
            return False
        start = end
    return True


def _has_odd_number(lines: bytes) -> bool:
    for exponent in (b"e-0", b"e+0", b"e+") if b"-0" in lines or b"+" in lines else ():
        lines = lines.replace(exponent, b"e")
    byte = np.frombuffer(b"\n" + lines + b"\n", np.uint8)
    digit, point, zero = byte - 48 < 10, byte == 46, byte[1:-1] == 48
    starts = ~(digit | point | ((byte | 32) - 97 < 26))[:-2]  # no digit, point or letter comes before
    return bool(
        (zero & starts & digit[2:]).any()
        or (zero & (byte[:-2] == 45) & ~point[2:]).any()
        or (point[1:-1] & (digit[:-2] ^ digit[2:])).any()
        or ((byte[:-1] == 43) & digit[1:]).any()
    )
