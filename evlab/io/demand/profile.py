"""Hourly profiles of demand, from a table of factors or of traffic counts."""

import re
from typing import Any

import numpy as np

from evlab.core.errors import InputError
from evlab.core.model.tables import Floats
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.tables.columns import PROFILE
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_HOUR = re.compile(r"(\d+)(?:[:.]00){0,2}\s*(?:([ap])\.?m\.?|h)?(?:\s*(?:[-–]|to).*)?")


def read_profile(source: Any, **options: Any) -> tuple[float, ...]:
    """Hourly factors on the demand, for `Scenario(profile=)`.

    Args:
        source: A CSV file, a workbook or a DataFrame of 24 or 168 rows. A column `factor` is kept as it is.
            A column `count` or `share` is scaled to a mean of 1, after division by any `n_counts`. Columns
            `hour` and `day` put the rows in order; without them the first row is midnight, on Monday.
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`.

    Returns:
        24 or 168 factors, from midnight.

    Raises:
        InputError: If an hour is missing or repeated, or every value is 0.

    >>> import pandas as pd
    >>> read_profile(pd.DataFrame({"count": [100] * 12 + [300] * 12}))[11:13]
    (0.5, 1.5)
    """
    table = read_table(source, PROFILE, Options.of(options, TEXT_OPTIONS))
    if len(table) not in (24, 168):
        raise InputError(f"{table.name} has {len(table):,} rows, but a profile has 24 or 168: one an hour.")
    table.warn_of_others(kept=False)
    column = "factor" if "factor" in table else "count"
    values = table.numbers(column, required=True, whole=np.ones(len(table)))
    if not values.any():
        raise InputError(f"{table.name}: the profile is 0 in every hour, so nobody would set off.")
    if column == "count":
        if "n_counts" in table:
            values /= table.numbers("n_counts", required=True, positive=True)
        values /= values.mean()
    return tuple(values[np.argsort(_hours(table))].tolist())


def _hours(table: Table) -> Floats:
    """Each row's hour of the day or of the week. Hours and days count from 0, or from 1 if none is 0."""
    rows = np.arange(len(table))
    hours = _from_zero(table, "hour", _hour) if "hour" in table else rows % 24
    if len(table) > 24 and hours.max() < 24:
        hours = hours + 24 * (_from_zero(table, "day", _day) if "day" in table else rows // 24)
    repeated = np.isin(rows, np.unique(hours, return_index=True)[1], invert=True)
    column = "hour" if "hour" in table else "day"
    table.refuse(repeated | (hours >= len(table)), column, "each hour must come once")
    return hours.astype(float)


def _from_zero(table: Table, column: str, read: Any) -> Floats:
    values = np.array([read(cell.lower()) for cell in table.cells(column)], float)
    need = {"hour": "must be a whole hour, such as 7 or 07:00", "day": "must be a weekday, or its number"}
    table.refuse(np.isnan(values), column, need[column])
    return values - (values.min() == 1)


def _hour(cell: str) -> int | None:
    if not (found := _HOUR.fullmatch(cell.removesuffix(".0")[:40])):
        minutes = re.fullmatch(r"(\d{1,5}) min", cell)  # a workbook's time of day
        return int(minutes[1]) // 60 if minutes and not int(minutes[1]) % 60 else None
    return int(found[1]) % 12 + 12 * (found[2] == "p") if found[2] else int(found[1])


def _day(cell: str) -> int | None:
    if re.fullmatch(r"\d(\.0)?", cell):
        return int(cell[0])
    return next(
        (n for n, day in enumerate(_DAYS) if len(cell) > 1 and day.startswith(cell.rstrip("."))), None
    )
