"""The period of each observation: when it starts, how long it lasts, and what its value is a sum over."""

import re
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, warn
from evlab.core.model.tables import Ints
from evlab.io.demand.times import SERIAL, STAMP, UNIX, clock_times, day_of, local_periods
from evlab.io.files import blaming
from evlab.io.tables.cells import MISSING
from evlab.io.tables.table import Table
from evlab.observed import words
from evlab.observed.reading import distinct, firsts, part

_TIMES = ("date", "hour", "end_date", "end_hour", "day", "month", "year", "per")
_NO_NODE = re.compile(r"\d:\d\d|^\d{5}[.,]0*[1-9]|^\d{4}-\d\d-\d\d$|^\d\d?[./]\d\d?[./]\d{4}$")  # but a time
DAY = 1440  # minutes


def _find_times(table: Table, repeats: bool) -> None:
    """Move times to their proper columns, where their cells show what a heading such as `start` means.

    Only where places repeat can a number under `time` be an hour, or an unknown column the date.
    """
    if (
        "date" not in table
        and _first(table, "year")
        and _first(table, "month")
        and _first(table, "day").isdecimal()
    ):
        table.put("date", [*map("-".join, zip(*map(table.cells, ("year", "month", "day")), strict=True))])
    for column, to in (("hour", "date"), ("day", "date"), ("end_hour", "end_date")):
        if any(form.match(_first(table, column)) for form in (STAMP, SERIAL, UNIX)):
            _move(table, column, to)
    if re.fullmatch(
        r"\d{4}(-\d\d)?", _first(table, "date")
    ):  # a year or a month tells rows apart, but is no day
        _move(table, "date", "year")
    numbered = re.fullmatch(r"[\d.,e+]+", _first(table, "hour"))
    if numbered and not repeats and "date" not in table and table.headings["hour"].lower().startswith("time"):
        table.set_aside("hour")  # those are an arc's minutes, as in a table of arcs
    for heading, cells in table.others.items():
        if (
            repeats
            and not any(map(table.__contains__, _TIMES))
            and re.match(r"\d+\D", cells[0])
            and STAMP.match(cells[0])
        ):
            warn(f"{table.name}: {heading!r} is taken for the date. Say so with the option columns.")
            table.put("date", cells)


def find_ranges(table: Table) -> None:
    """Take headings such as `from` and `to`, or `period`, for times if their cells are."""
    for column, to in (("source", "hour"), ("target", "end_hour"), ("per", "hour")):
        cell = _first(table, column)
        if _NO_NODE.search(cell) or "count" not in table and SERIAL.match(cell):
            _move(table, column, to)


def _first(table: Table, column: str) -> str:
    return next(filter(None, part(table, slice(50)).texts(column)), "")


def _move(table: Table, column: str, to: str) -> None:
    if to not in table:
        table.headings[to] = table.headings[column]
        table.put(to, table.cells(column))
        table.set_aside(column)


def times_of(table: Table, place: Ints, options: dict[str, Any]) -> pd.DataFrame:
    """What each row says of its time. What it does not say is missing.

    The columns are its `date`, its `year`, its `day` as a position in DAYS, the `minute` of the day at which
    it starts, the `hours` that it lasts, the hours that its column `per` gives, and its `moment`, a number.
    Its `clock` is its minutes from 1970, or else from the start of its week or day.
    """
    _find_times(table, len(place) > 1.5 * (place.max() + 1))
    first, moment = distinct(table, _TIMES)
    table = part(table, first)
    when = clock_times(table, "hour", pd.Series([*table.cells("hour")], dtype=object))
    start = _moments(table, "date", "hour", options)
    date = start["time"].dt.normalize()
    minute = (start["time"] - date).dt.total_seconds() / 60
    timed = "hour" in table or minute.any()  # a workbook writes dates as midnights
    if timed:
        when["minute"] = minute.fillna(when["minute"])
    length = start["length"].fillna(when["length"])
    if "end_date" in table:
        end = _moments(table, "end_date", "end_hour", options)["time"]
        last_day = not timed and not end[end > date].isin(date).any()  # so the end's own day is included
        length = ((end - start["time"]).dt.total_seconds() / 60 + DAY * last_day).fillna(length)
    elif "end_hour" in table:
        end = clock_times(table, "end_hour", pd.Series([*table.cells("end_hour")]))["minute"]
        length = ((end - when["minute"]) % DAY).fillna(length)
    length = np.ceil(length)
    length += (length.dropna() % 15 == 14).all()  # periods may end at 07:14, 07:29 and so on
    years = pd.Series([*table.cells("year")], dtype=object).str.extract(r"(\d{4})")[0].astype(float)
    with blaming(f"{table.name}, per"):
        per = [*map(words.hours_of, table.cells("per"))]
    when = when[["minute"]].assign(
        hours=length.where(length > 0) / 60,
        per=per,
        date=date,
        day=date.dt.day_of_week if "date" in table else _days(table),
        year=years.fillna(date.dt.year),
    )
    days = ((date - pd.Timestamp(0)) / pd.Timedelta(days=1)).fillna(when["day"])
    when["clock"] = (DAY * days).add(when["minute"], fill_value=0)
    return pd.DataFrame(
        {name: own.to_numpy()[moment] for name, own in when.items()} | {"moment": moment}, copy=False
    )


def _moments(table: Table, date: str, hour: str, options: dict[str, Any]) -> pd.DataFrame:
    """The `time` and `length` of the rows that have a date."""
    dated = np.flatnonzero([cell.lower() not in MISSING for cell in table.cells(date)])
    found = pd.DataFrame({"time": pd.to_datetime([]), "length": np.zeros(0)})
    if dated.size:
        found = local_periods(
            part(table, dated), options.get("timezone"), options.get("day_first"), date, hour
        )
    return found.set_axis(dated).reindex(range(len(table)))


def _days(table: Table) -> pd.Series:
    """The column `day`. Its numbers count from 1 for Monday, or from 0 if there is a 0."""
    written = pd.Series([*table.cells("day")], dtype=object).str.lower().str.removesuffix("s")
    numbers = written.map(day_of).astype(float) - (written.str[:1].str.isdigit() & ("0" not in {*written}))
    days = numbers.where(numbers < 7).fillna(written.map({day: n for n, day in enumerate(words.DAYS)}))
    table.refuse(days.isna() & (written != ""), "day", "must be a day such as Monday, or weekday or weekend")
    return days


def steps_of(when: pd.DataFrame, place: Ints) -> pd.DataFrame:
    """For each place: the `min` hours between its times, whether that is `usual`, and the `count` of steps.

    `hours` is the period that those steps suggest for its values, and `doubted` whether another may be meant.
    """
    clock = when["clock"].to_numpy()
    order = np.argsort(np.nan_to_num(clock) + 1e9 * place, kind="stable")  # by place, and then by time
    gaps = np.diff(clock[order], prepend=np.nan) / 60
    starts = firsts(place[order])
    gaps[starts] = gaps[gaps == 0] = np.nan
    step = np.fmin.reduceat(gaps, starts)
    count = np.add.reduceat(gaps > 0, starts)
    usual = 2 * np.add.reduceat(gaps == step[place[order]], starts) > count
    timed = np.logical_or.reduceat(when["minute"].notna().to_numpy()[order], starts)
    regular = (count > 1) & usual
    # Each rule gives the places that it is for, their period, and whether that is in doubt.
    rules = [
        (count == 0, np.nan, timed & (step < 1).any()),  # a lone time may be a quarter, as others are
        (~timed & (abs(step - words.MONTH) < 60), words.MONTH, True),
        (~timed, np.where(step == 168, step, 24), True),
        (step <= 1, step, ~usual & (step < 1)),
        (regular & (step < 24) & (step * (count + 1) >= 24), step, True),  # these fill the day
        (timed, 1, regular),  # these are samples of it
    ]
    places, hours, doubted = zip(*rules, strict=True)
    steps = pd.DataFrame({"min": step, "usual": usual, "count": count})
    return steps.assign(hours=np.select(places, hours), doubted=np.select(places, doubted, False))


def is_uneven(when: pd.DataFrame, steps: pd.DataFrame) -> bool:
    """Whether the times keep to no grid, as those of single visits do not."""
    minutes = np.ceil(when["minute"].dropna().unique()).astype(int)
    regular = steps["usual"] & (60 % (60 * steps["min"]).round() == 0)
    return bool(np.gcd.reduce([60, *(minutes - minutes[:1])]) < 5 and not regular.any())


def by_the_hour(
    table: Table, measure: str, when: pd.DataFrame, place: Ints, steps: pd.DataFrame, options: dict[str, Any]
) -> pd.DataFrame:
    """Each row's time, with its value of a measure as `observed` in an hour.

    The period of a value is the first that is given by the option `per`, its cell, the column `per`, its
    heading, the row's start and end, and the steps between its place's times. It is `guessed` if
    those leave a doubt. With none of these, an hour is `assumed`.
    """
    heading = table.headings[measure]
    if words.YEAR_ROUND.search(heading) and words.hours_stated(heading) <= 24 and "hour" not in table:
        when = when.assign(
            date=pd.NaT, minute=np.nan, hours=np.nan, day=when["day"].where(when["date"].isna())
        )
    if words.WEEKDAYS.search(heading):
        when = when.fillna({"day": words.DAYS.index("weekday")})
    per = when["per"].fillna(words.hours_stated(heading))
    cells, alike = table, np.arange(len(table))
    if not table.is_parsed(measure):
        first, alike = distinct(table, [measure])
        cells = part(table, first)
        per = pd.Series(np.array([*map(words.hours_stated, cells.cells(measure))])[alike]).fillna(per)
        cells.rewrite(measure, words.without_unit)
    with blaming(f"{table.name}, per"):
        option = words.hours_of(options.get("per"))
    if option > 0:
        if (other := per.notna() & (per != option)).any():
            stated = words.period_named(per[other].iloc[0])
            warn(f"{table.name}: {heading!r} holds {stated} worth, but is read with per={options['per']!r}.")
        per[:] = option
    timed = when["minute"].notna()
    need = f"{heading!r} covers far more than an hour. Give per='hour', or ignore the times"
    table.refuse((per >= 24) & timed & when["hours"].isna(), "hour" if "hour" in table else "date", need)

    level = measure in words.LEVELS
    unsaid = per.isna() & when["hours"].isna() & (not level)
    if unsaid.any() and is_uneven(when, steps):
        raise InputError(
            f"{table.name} has times at uneven steps. If each row is one visit, give it a date, and "
            "log=True. Otherwise say what each covers, as in per='15 min'."
        )
    step = pd.Series(steps["hours"].to_numpy()[place])
    summed = per.fillna(when["hours"]).fillna(step)
    if (monthly := (summed == words.MONTH) & when["date"].notna()).any():
        summed[monthly] = 24 * when["date"].dt.days_in_month
    # A rate for an hour may be that of a quarter, and one for a day that of a month.
    hours = (
        when["hours"].fillna(step.where(np.where(timed, step < summed, step > summed + 60))).fillna(summed)
    )
    if level:
        hours = hours.mask(hours.isna() & ~timed & when["day"].notna(), 24)
    hours = hours.fillna(1)
    lengthy = per.isna() & (when["hours"] > 24) & (measure == "count")  # its dates may be those of a survey
    # Half a minute before a time marks the end of a period.
    if (ending := when["minute"] > np.floor(when["minute"])).any():
        when = when.assign(minute=when["minute"].mask(ending, np.ceil(when["minute"] / 5) * 5 - 60 * hours))
    return when.assign(
        observed=cells.numbers(measure, signed=True)[alike] / (1 if level else summed.fillna(1)),
        hours=hours,
        guessed=(unsaid & steps["doubted"].to_numpy()[place]) | lengthy,
        assumed=unsaid & summed.isna() & ~timed,
    )
