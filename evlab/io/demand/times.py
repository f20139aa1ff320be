"""Dates and times of day, as traffic counters write them."""

import re
from functools import cache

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
    (?P<offset> z | utc | (?:\+|(?<=:\d\d:\d\d)-|(?<=t\d\d:\d\d)-|(?<=\.\d{3})-) [01]\d(?::?[0-5]\d)? )?$"""
)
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


def local_times(table: Table, timezone: str | None, day_first: bool | None) -> pd.Series:
    """A moment in each row's period, by local clocks. It comes from the column `date`, and perhaps `hour`."""
    written = pd.Series(table.texts("date"), dtype=object)
    if written.str.fullmatch(r"1\d{9}(000)?", na=False).all():  # Unix time, in seconds or milliseconds
        written = pd.to_datetime(written.str[:10].astype("int64"), unit="s", utc=True).astype(str)
    parts = written.str.extract(STAMP)
    times, clocks, column = _dates(table, parts["date"], day_first), parts["clock"].fillna("0"), "date"
    if "hour" in table and clocks.nunique() == 1:
        clocks, column = pd.Series([*table.cells("hour")]), "hour"
    if (minutes := clocks.map(minute_of).astype(float)).median() > 100 * 60:  # 0715 is a quarter past seven
        minutes = minutes // 6000 * 60 + minutes // 60 % 100
    table.refuse(~(minutes <= 24 * 60), column, "must have a time of day, such as 07:00")
    if (
        minutes.min() > 0
        and minutes.max() == 24 * 60
        or re.search(r"(?i)end(ing|_|\b)", table.headings[column])
    ):
        note(f"{table.name}: each time is taken for the end of its period.")
        minutes -= 0.5
    times += pd.to_timedelta(minutes, "min")
    offsets = (
        parts["offset"].fillna("z" if re.search("(?i)utc|gmt", table.headings["date"]) else "").str.lower()
    )
    offsets = offsets.replace(["z", "utc"], "+00:00")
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


def _dates(table: Table, written: pd.Series, day_first: bool | None) -> pd.Series:
    """The dates in the form that fits the most rows. If two forms do, it is that with the shorter span."""
    if not isinstance(day_first, bool | None):
        raise InputError(f"day_first must be true or false, not {day_first!r}.")
    codes, distinct = pd.factorize(written.fillna(""))
    day_first = True if day_first is None and "." in distinct[0] else day_first
    forms = _PLAIN_DATES + _DAY_FIRST * (day_first is not False) + _MONTH_FIRST * (not day_first)
    plain = distinct.str.replace(r"\W+", "-", regex=True)
    found = {form: pd.to_datetime(plain, format=form, errors="coerce") for form in forms}
    best, other, *_ = sorted(found, key=lambda f: (found[f].isna().sum(), found[f].max() - found[f].min()))
    table.refuse(found[best].isna()[codes], "date", "must be a date like the others, such as 2025-01-31")
    if other not in _PLAIN_DATES and len(distinct) > 1 and not found[other].hasnans:
        warn(
            f"{table.where(len(table) - 1, 'date')} is read as {found[best][codes[-1]]:%d %B %Y}, but day "
            "and month may be the other way round. Give day_first=True or day_first=False."
        )
    return pd.Series(found[best][codes])
