"""Hourly profiles of demand, from a table of factors or of traffic counts."""

from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, listing
from evlab.core.model.tables import Floats
from evlab.io.demand.times import STAMP, day_of, hour_of, local_times
from evlab.io.files import note, warn
from evlab.io.options import TEXT_OPTIONS, Options
from evlab.io.tables.columns import PROFILE
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table

MOST_MEAN_FACTOR, LEAST_MEAN_COUNT = 3.0, 12.0


def read_profile(
    source: Any, *, timezone: str | None = None, day_first: bool | None = None, **options: Any
) -> tuple[float, ...]:
    """Hourly factors on the demand, for `Scenario(profile=)`.

    Args:
        source: A CSV file, a workbook or a DataFrame. A column `factor` is kept as it is. A column `count` or
            `share` is scaled to a mean of 1, after division by any `n_counts`. Rows with a `date` or a
            timestamp are averaged into a week. Other tables have 24 or 168 rows, which `hour` and `day` put
            in order; without them the first row is midnight, on Monday.
        timezone: Where the counter stands, such as "Europe/Oslo", for times that are in UTC.
        day_first: Whether 01/02/2025 is the first of February, if the other dates do not show it.
        options: `sheet`, `encoding`, `decimal` and `columns`, as for `read_network`.

    Returns:
        24 or 168 factors, from midnight.

    Raises:
        InputError: If a row is faulty, an hour of the day is missing, or every value is 0.

    >>> import pandas as pd
    >>> read_profile(pd.DataFrame({"count": [100] * 12 + [300] * 12}))[11:13]
    (0.5, 1.5)
    """
    if isinstance(source, pd.DataFrame) and isinstance(source.index, pd.DatetimeIndex):
        source = source.assign(date=source.index).reset_index(drop=True)
    table = read_table(source, PROFILE, Options.of(options, TEXT_OPTIONS))
    column, dated = "factor" if "factor" in table else "count", _find_dates(table)
    if not dated and (timezone is not None or day_first is not None):
        raise InputError(f"{table.name} has no dates, so timezone and day_first do not apply. Remove them.")
    if not dated and len(table) not in (24, 168):
        raise InputError(
            f"{table.name} has {len(table):,} rows, but a profile has 24 or 168: one an hour. Or name a "
            "column of dates, as in columns={'date': 'its heading'}."
        )
    table.warn_of_others(kept=False)
    values = table.numbers(column, required=not dated, signed=dated, whole=np.ones(len(table)))
    if column == "count" and "n_counts" in table:
        values /= table.numbers("n_counts", required=True, positive=True)
    if dated:
        values = _mean_week(table.name, values, local_times(table, timezone, day_first))
    else:
        values = values[np.argsort(_hours(table))]
    if not (mean := values.mean()):
        raise InputError(f"{table.name}: the profile is 0 in every hour, so nobody would set off.")
    scaled = column == "count"
    if not scaled and mean > MOST_MEAN_FACTOR and "factor" not in table.schema.chosen:
        scaled, heading = mean > LEAST_MEAN_COUNT, table.headings["factor"]
        warn(
            f"{table.name}: the factors have a mean of {mean:,.4g}, so they look like counts. They are "
            f"{'scaled to a mean of 1' if scaled else 'kept as they are'}. Say which they are, with "
            f"columns={{'count': {heading!r}}} or columns={{'factor': {heading!r}}}."
        )
    return tuple((values / mean if scaled else values).tolist())


def _find_dates(table: Table) -> bool:
    """Whether the table has dates, which then are its column `date`: by their heading or by their form."""
    apart = {heading.lower(): heading for heading in table.others}
    if "date" not in table and "day" in table and {"year", "month"} <= apart.keys():
        parts = table.others.pop(apart["year"]), table.others.pop(apart["month"]), table.cells("day")
        table.put("date", list(map("-".join, zip(*parts, strict=True))))
    columns = {table.headings[c]: table.cells(c) for c in ("hour", "day") if c in table} | table.others
    for heading, cells in columns.items():
        if "date" not in table and len(table) and STAMP.match(cells[0]):
            if cells[0].isdecimal() and heading in table.others:  # such as the number of a counter
                continue
            table.headings["date"] = heading
            table.put("date", table.others.pop(heading, cells))
    return any(table.cells("date"))


def _mean_week(name: str, values: Floats, times: pd.Series) -> Floats:
    """The mean of each hour of the week; or of the day, if the counts cover no more than one."""
    counts = pd.Series(values, pd.DatetimeIndex(times)).loc[values >= 0]  # counters write -1 for no count
    # Rows of one moment are lanes, copies, or the hour that a change of the clocks repeats. Each moment, and
    # then each minute of the week, weighs the same, so that neither repeats nor gaps tilt the mean.
    when = pd.DatetimeIndex((once := counts.groupby(level=0).mean()).index)
    slots = once.groupby([24 * when.day_of_week + when.hour, when.minute]).mean().groupby(level=0).mean()
    week = pd.DataFrame(slots.reindex(range(168)).to_numpy().reshape(7, 24))
    if lacking := [f"{hour:02}:00" for hour in week if week[hour].isna().all()]:
        raise InputError(
            f"{name} has no count on any day at {listing(lacking, 3)}, but a profile needs every hour. If a "
            "column has the times of day, name it: columns={'hour': 'its heading'}."
        )
    note(f"{name}: {len(counts):,} of {len(values):,} rows are counts, from {when[0]:%F} to {when[-1]:%F}.")
    if len(slots) == 24:
        return week.mean().to_numpy()
    if len(slots) < 168:
        warn(f"{name}: hours of the week with no count ({168 - len(slots)}) take the mean of like days.")
    alike = week.groupby(week.index >= 5).transform("mean")  # working days, and the weekend
    return week.fillna(alike).fillna(week.mean()).to_numpy().ravel()


def _hours(table: Table) -> Floats:
    """Each row's hour of the day or of the week. Hours and days count from 0, or from 1 if none is 0."""
    rows = np.arange(len(table))
    hours = _from_zero(table, "hour", hour_of) if "hour" in table else rows % 24
    if len(table) > 24 and hours.max() < 24:
        hours = hours + 24 * (_from_zero(table, "day", day_of) if "day" in table else rows // 24)
    repeated = np.isin(rows, np.unique(hours, return_index=True)[1], invert=True)
    column = "hour" if "hour" in table else "day"
    table.refuse(repeated | (hours >= len(table)), column, "each hour must come once")
    return hours.astype(float)


def _from_zero(table: Table, column: str, read: Any) -> Floats:
    values = np.array([read(cell) for cell in table.cells(column)], float)
    need = {"hour": "must be a whole hour, such as 7 or 07:00", "day": "must be a weekday, or its number"}
    table.refuse(np.isnan(values), column, need[column])
    return values - (values.min() == 1)
