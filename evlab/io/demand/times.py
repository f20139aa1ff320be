"""Dates and times of day, as traffic counters write them."""

import re
from functools import cache

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.io.files import note, warn
from evlab.io.tables.cells import text_of
from evlab.io.tables.table import Table

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"(\d+)(?:[:.h](\d\d)(?:[:.]\d+){0,2})?\s*(?:([ap])\.?m\.?|h|uhr)?(?:\s*(?:[-–]|to).*)?")
STAMP = re.compile(
    r"""(?ix) ^(?:[a-z]+,?\ )??  # a weekday
    (?P<date> \d{1,4}[-./\ ]\w{1,9}[-./\ ]\d{1,4} | [a-z]+\ \d+,?\ \d{4} | \d{8} | \d{6})
    (?:(?:t|[\ ,_]+|(?<=\d{8})) (?P<clock>\d.*?))? \ ?
    (?P<offset> z | utc | gmt
      | (?:\+|(?<=:\d\d)-|(?<=\.\d{3})-|(?<=\.\d{6})-|(?<=\d\ )-) [01]\d(?::?[0-5]\d)? )?$"""
)
SERIAL = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?$")  # a spreadsheet's days since 1899, from 1954 to 2091
UNIX = re.compile(r"1\d{9}(?:000)?$")  # seconds or milliseconds since 1970
_PLAIN_DATES = ["%Y-%m-%d", "%y%m%d", "%Y%m%d", "%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y"]
_DAY_FIRST, _MONTH_FIRST = ["%d-%m-%Y", "%d-%m-%y"], ["%m-%d-%Y", "%m-%d-%y"]


@cache
def minute_of(cell: str) -> int | None:
    """The minutes since midnight of a time such as 7, 07:15, 7 pm or 07:00-08:00."""
    if found := re.fullmatch(r"(\d{1,5})(\.\d+)? min", cell):  # a workbook's time of day
        return int(found[1])
    if not (found := _CLOCK.fullmatch(text_of(cell).lower().removesuffix(".0")[:40])):
        return None
    hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
    return 60 * hour + int(found[2] or 0)


def hour_of(cell: str) -> int | None:
    """The number of a whole hour, such as 7, 07:00 or 7 am."""
    return None if (minute := minute_of(cell)) is None or minute % 60 else minute // 60


def day_of(cell: str) -> int | None:
    """The number of a weekday, as it is written, or from 0 for the name of Monday."""
    if re.fullmatch(r"\d(\.0)?", cell):
        return int(cell[0])
    start = cell.lower().rstrip(".")
    return next((n for n, day in enumerate(_DAYS) if len(start) > 1 and day.startswith(start)), None)


@cache
def span_of(cell: str) -> tuple[float, float]:
    """The first minute of a time such as 07:00 or 7-9 am, and its length in minutes. Either may be NaN."""
    first, *rest = re.split(r"\s*(?:[-–]|to)\s*", text_of(cell).lower(), maxsplit=1)
    clocks = [re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", clock) for clock in (first, *rest)] if rest else [first, ""]
    start, end = np.array([*map(minute_of, clocks)], float)
    if re.search("[ap]", clocks[1]) and not re.search("[ap]", first):  # 11:00-12:00 pm starts in the morning
        start = (end - ((end - start) % 720 or 720)) % 1440
    length = (end - start) % 1440 or 1440
    return start, length + (length % 5 == 4)  # 07:00-07:59 is a whole hour


def clock_times(table: Table, column: str, clocks: pd.Series) -> pd.DataFrame:
    """The `minute` of the day and the `length` in minutes of each of a column's times, or NaN.

    Where the times mark the ends of their periods, each is moved half a minute back, into its period.
    """
    if (
        clocks.str.fullmatch(r"0([.,]\d+)?|").all() and clocks.str.len().max() > 4
    ):  # a spreadsheet's fractions
        clocks = clocks.map(lambda part: part and f"{1440 * float(part.replace(',', '.')):.0f} min")
    times = pd.DataFrame(np.array([*map(span_of, clocks.tolist())]), columns=["minute", "length"])
    minutes = times["minute"]
    if minutes.max() > 100 * 60 and (minutes // 60 % 100).max() < 60:  # 0715 is a quarter past seven
        minutes = minutes // 6000 * 60 + minutes // 60 % 100
    table.refuse(~(minutes <= 24 * 60) & (clocks != ""), column, "must be a time of day, such as 07:00")
    ending = re.search(r"(?i)end(ing|_|\b)", table.headings.get(column, ""))
    if ending or minutes.min() > 0 and minutes.max() == 24 * 60:
        note(f"{table.name}: each time under {table.headings[column]!r} is the end of its period.")
        minutes = minutes - 0.5 * times["length"].isna()
    return times.assign(minute=minutes)


def local_times(table: Table, timezone: str | None, day_first: bool | None) -> pd.Series:
    """A moment in each row's period, by local clocks. It comes from the column `date`, and perhaps `hour`."""
    return local_periods(table, timezone, day_first)["time"]


def local_periods(
    table: Table, timezone: str | None, day_first: bool | None, date: str = "date", hour: str = "hour"
) -> pd.DataFrame:
    """Each row's `time` by local clocks, and its `length` in minutes if it is a range such as 07:00-09:00."""
    written = _as_stamps(pd.Series([*map(text_of, table.cells(date))], dtype=object))
    parts = written.str.extract(STAMP).fillna("")
    offsets = parts["offset"].str.lower()
    # In 07:00-08:00 the second time may be an offset west of Greenwich. An end changes with its start.
    if (parts["clock"] + offsets).str.fullmatch(r"\d\d?:\d\d-\d\d:\d\d").all() and (
        offsets.nunique() >= parts["clock"].nunique() and not written.str.contains(r"\dT\d").any()
    ):
        parts["clock"] += offsets
        offsets[:] = ""
    if hour in table and parts["clock"].nunique() == 1:
        found = clock_times(table, hour, pd.Series([*table.cells(hour)]))
        table.refuse(found["minute"].isna(), hour, "must have a time of day, such as 07:00")
    else:
        found = clock_times(table, date, parts["clock"].replace("", "0"))
    times = _dates(table, date, parts["date"], day_first) + pd.to_timedelta(found["minute"], "min")
    if re.search("(?i)utc|gmt", table.headings[date]):
        offsets = offsets.replace("", "z")
    return found.assign(
        time=_by_local_clocks(table, times, offsets.replace(["z", "utc", "gmt"], "+00:00"), timezone)
    )


def _as_stamps(written: pd.Series) -> pd.Series:
    """Dates that were saved as Unix time or as a spreadsheet's serial numbers, written out."""
    if written.str.match(UNIX).all():
        return pd.to_datetime(written.str[:10].astype("int64"), unit="s", utc=True).astype(str)
    if not (serial := written.str.match(SERIAL)).any():
        return written
    days = pd.to_timedelta(written[serial].str.replace(",", ".").astype(float), "D").dt.round("min")
    return written.mask(serial, (pd.Timestamp("1899-12-30") + days).astype(str))


def _by_local_clocks(table: Table, times: pd.Series, offsets: pd.Series, timezone: str | None) -> pd.Series:
    if timezone is None:
        if offsets.str.fullmatch(r"\+[0:]+").all():
            warn(f"{table.name} is in UTC. For local hours, give a timezone, as in timezone='Europe/Oslo'.")
        return times
    if (offsets == "").any():
        warn(f"{table.name} has times with no offset from UTC, so timezone is not used for those.")
    ahead = offsets.map({text: pd.Timestamp(f"2000-01-01 00:00{text}").utcoffset() for text in set(offsets)})
    try:
        moved = (times - pd.to_timedelta(ahead)).dt.tz_localize("UTC").dt.tz_convert(str(timezone))
    except (LookupError, ValueError, OSError):
        raise InputError(f"timezone must be a name such as 'Europe/Oslo', not {timezone!r}.") from None
    return moved.dt.tz_localize(None).fillna(times)


def _dates(table: Table, column: str, written: pd.Series, day_first: bool | None) -> pd.Series:
    """The dates in the form that fits the most rows. If two forms do, it is that with the shorter span."""
    if not isinstance(day_first, bool | None):
        raise InputError(f"day_first must be true or false, not {day_first!r}.")
    codes, distinct = pd.factorize(written)
    day_first = True if day_first is None and "." in distinct[0] else day_first
    forms = _PLAIN_DATES + _DAY_FIRST * (day_first is not False) + _MONTH_FIRST * (not day_first)
    plain = distinct.str.replace(r"\W+", "-", regex=True)
    found = {form: pd.to_datetime(plain, format=form, errors="coerce") for form in forms}
    best, other, *_ = sorted(found, key=lambda f: (found[f].isna().sum(), found[f].max() - found[f].min()))
    table.refuse(found[best].isna()[codes], column, "must be a date like the others, such as 2025-01-31")
    if other not in _PLAIN_DATES and len(distinct) > 1 and not found[other].hasnans:
        warn(
            f"{table.where(len(table) - 1, column)} is read as {found[best][codes[-1]]:%d %B %Y}, but day "
            "and month may be the other way round. Give day_first=True or day_first=False."
        )
    return pd.Series(found[best][codes])
