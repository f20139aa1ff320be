"""Writing tables, so that text stays text and a failure leaves the old file whole."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from io import BytesIO
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.io.files import Location, as_path, warn
from evlab.io.replacing import replacing
from evlab.io.tables.cells import FORMULA_STARTS

TABLE_ENDINGS = (".csv", ".tsv", ".xlsx")
MOST_SHEET_ROWS, MOST_SHEET_COLUMNS = 1_048_576, 16_384
MOST_LETTERS = 32_767  # in a cell of a sheet


def csv_encoding(texts: Iterable[Any]) -> str:
    """UTF-8, with the byte-order mark by which Excel knows it if any text has an accent."""
    return "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"


def write_table(frame: pd.DataFrame, path: Location) -> Path:
    """Write a table to a file, which is replaced whole or not at all.

    No spreadsheet runs its text as a formula: in CSV, text that starts with `=`, `+`, `-` or `@` gains a
    leading apostrophe.

    Args:
        frame: The table. Its index is written unless it only numbers the rows.
        path: A name that ends in .csv, .tsv or .xlsx.

    Returns:
        The path.

    Raises:
        InputError: If the ending is another, the file cannot be written, or a sheet cannot hold the table.
    """
    path = as_path(path)
    suffix = path.suffix.lower()
    if suffix not in TABLE_ENDINGS:
        raise InputError(f"{path}: a table is written as .csv, .tsv or .xlsx. Use one of these endings.")
    if suffix == ".xlsx":
        return write_workbook({"table": frame}, path)
    frame, headings = _flattened(frame)
    columns = [frame.iloc[:, index].reset_index(drop=True) for index in range(len(headings))]
    texts = {
        n: _inert_column(column) for n, column in enumerate(columns) if column.dtype.kind not in "biufmM"
    }
    with replacing(path) as (draft,):
        pd.DataFrame(dict(enumerate(columns)) | texts).to_csv(
            draft,
            header=[_inert(heading) for heading in headings],
            index=False,
            sep="\t" if suffix == ".tsv" else ",",
            lineterminator="\r\n",  # so that text holding either character is quoted
            encoding=csv_encoding(chain(headings, *texts.values())),
        )
    return path


def _flattened(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Any]]:
    """The table with any index that means something as columns, and its headings on one line."""
    if any(frame.index.names) or not (frame.empty or pd.api.types.is_integer_dtype(frame.index)):
        frame = frame.reset_index(allow_duplicates=True)
    return frame, [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in frame]


def _inert_column(column: pd.Series) -> pd.Series:
    return pd.Series([_inert(value) for value in column], dtype=object)


def _inert(value: Any) -> Any:
    text = "" if isinstance(value, Real) else str(value)
    return f"'{text}" if text.lstrip(" \n").startswith(FORMULA_STARTS) else value


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> Path:
    """Write each table as a sheet of that name."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    flat = {name: _flattened(frame) for name, frame in tables.items()}
    for frame, headings in flat.values():
        if len(frame) >= MOST_SHEET_ROWS or len(headings) > MOST_SHEET_COLUMNS:
            raise InputError(
                f"A sheet cannot hold {len(frame):,} rows by {len(headings):,} columns. Write a .csv."
            )
    book, cut = Workbook(write_only=True), []

    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        if pd.api.types.is_scalar(value) and pd.isna(value):
            return None
        if isinstance(value, int) and abs(value) < 10**15 or isinstance(value, float) and np.isfinite(value):
            return value
        if isinstance(value, date) and not getattr(value, "tzinfo", None):
            return value
        if len(str(value)) > MOST_LETTERS:
            cut.append(sheet.title)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    with replacing(path) as (draft,):
        try:
            for name, (frame, headings) in flat.items():
                sheet = book.create_sheet(name)
                for row in (headings, *frame.itertuples(index=False, name=None)):
                    sheet.append([cell(value) for value in row])
            book.save(packed := BytesIO())
        finally:  # after a failure, openpyxl's open streams would print tracebacks when they are collected
            for sheet in book.worksheets:
                for stream in (sheet._rows, sheet._writer):
                    with suppress(Exception):
                        stream.close()
        draft.write_bytes(packed.getvalue())
    if cut:
        warn(f"{path}: cells ({len(cut):,}) are cut to {MOST_LETTERS:,} letters. CSV holds them whole.")
    return path
