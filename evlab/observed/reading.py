"""Tables of observations: what was measured, how much, and over which hours."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model.tables import Floats
from evlab.io.demand.profile import _find_dates
from evlab.io.demand.times import STAMP, day_of, local_times, minute_of
from evlab.io.demand.trips import hours_in
from evlab.io.files import as_path, blaming, warn
from evlab.io.options import TEXT_OPTIONS, Options, check_keys
from evlab.io.scenario_files.loading import counts_of
from evlab.io.tables.columns import ARCS, Match, Schema
from evlab.io.tables.reading import read_table
from evlab.io.tables.table import Table

MEASURES = {
    "count": "vehicles an hour",
    "visits": "visits an hour",
    "energy": "kWh an hour",
    "occupancy": "of plugs busy",
    "load": "busy plugs",
}
_WEEK = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
DAYS = {day: [number] for number, day in enumerate(_WEEK)} | {"weekday": [0, 1, 2, 3, 4], "weekend": [5, 6]}
_PERIODS = {  # the hours in each, its names after "per", and the words that state it alone
    "hour": (1, "hour|hr|h", "hourly"),
    "day": (24, "day|d|24 ?h", "daily|aadt|aadf|adt|dtv|ådt|tmja|24 ?h"),
    "week": (168, "week", "weekly"),
    "month": (730, "month", "monthly"),
    "year": (8760, "year|yr", "annual|yearly"),
}
_PERIOD = re.compile(
    "|".join(
        rf"(?P<{name}>(?:(?<![a-z])(?:veh|vehs|kfz|pcu))?[ _]*(?:/ ?|(?<![a-z])(?:per|an?)[ _]+)(?:{after})"
        rf"(?![a-z])|(?<![a-z])(?:(?:annual|average|mean|avg)[ _]+)*(?:{alone})(?![a-z]))"
        for name, (_, after, alone) in _PERIODS.items()
    )
    + r"|(?:(?<![a-z])veh)?[ _]*(?:/|per)?[ _]*(?P<minutes>[1-9]\d*)[ _-]?min(?:ute)?s?(?![a-z])",
    re.IGNORECASE,
)


def _without_period(heading: str) -> str:
    """A heading such as `visits per day` without its period. One that is only a period is a count's."""
    plain = _PERIOD.sub("", heading).strip(" _")
    return heading if plain == heading else plain if re.search(r"[^\W\d_]", plain) else "count"


class _PeriodSchema(Schema):
    """A kind of table whose headings may state a period."""

    def match(self, heading: str) -> Match | None:
        return super().match(_without_period(heading))


_PLACES = "arc longitude x station node"
OBSERVATIONS = _PeriodSchema(
    "counts",
    [f"source {_PLACES}", f"target {_PLACES}", " ".join(MEASURES)],
    source=ARCS.columns["source"],
    target=ARCS.columns["target"],
    arc="text arc_id link link_id edge edge_id | road id",
    longitude="number lon lng long",
    latitude="number lat",
    x="number x_coord easting",
    y="number y_coord northing",
    direction="text dir",
    bearing="number heading azimuth",
    two_way="flag both_ways both_directions bidirectional",
    station="text station_name name counter site label",
    node="text node_id",
    count="flow counts traffic_count | observed volume traffic flow vehicles vph total value",
    visits="flow sessions charging_sessions",
    energy="energy kwh energy_delivered",
    occupancy="share utilisation utilization",
    load="number busy_plugs",
    per="text period",
    hour="text hour_of_day time_of_day hr time start_time",
    date="text timestamp datetime date_time",
    day="text weekday day_of_week",
    vehicle="text vehicle_type vehicle_class",
)


def open_observations(source: Any, options: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table in a file or a frame, or the one that a scenario file names, and the options for it."""
    if isinstance(source, dict | list | pd.Series):
        source = pd.DataFrame(source)
    if not isinstance(source, pd.DataFrame) and as_path(source).suffix.lower() == ".toml":
        if (named := counts_of(source)) is None:
            raise InputError(f'{source} names no counts. Add counts = "counts.csv" above any [section].')
        source, options = named.source, named.options | options
    check_keys(options, (*TEXT_OPTIONS, "per", "two_way", "far", "crs", "timezone", "day_first"), "option")
    text = Options(**{name: options.get(name) for name in (*TEXT_OPTIONS, "two_way")})
    columns = {name: _without_period(heading) for name, heading in (text.columns or {}).items()}
    table = read_table(source, OBSERVATIONS, replace(text, columns=columns))
    plain = all(re.fullmatch(r"[\d.,e+-]*", cell) and not STAMP.match(cell) for cell in table.cells("hour"))
    if plain and table.headings.get("hour", "").lower().startswith("time") and not _is_series(table):
        table.set_aside("hour")  # those are an arc's minutes, as in a table of arcs
    _find_dates(table)
    table.warn_of_others(kept=True)
    return table, options


def _is_series(table: Table) -> bool:
    """Whether most places have several rows, as they do in a series of hours or days."""
    places = pd.DataFrame({column: [*table.cells(column)] for column in f"source target {_PLACES}".split()})
    return bool(places.duplicated(keep=False).mean() > 0.5)


def measured(table: Table, options: dict[str, Any]) -> pd.DataFrame:
    """A row for each value: its `row` in the table, its `measure`, and how much was `observed` in an hour.

    `hour` and `day` are missing where the row states none. `averaged` marks the mean of a day or more, and
    `assumed` a value that is taken for an hour's because nothing says otherwise.
    """
    when, parts = _times(table, options).rename_axis("row").reset_index(), []
    for measure in filter(table.__contains__, MEASURES):
        hours, values = _periods(table, measure, options.get("per")), table.numbers(measure)
        if level := measure in ("occupancy", "load"):  # these are means over their period, and not sums
            hours = np.where(when["hour"].isna() & when["day"].notna(), 24, hours)
        elif np.isnan(hours).any():
            hours = np.where(np.isnan(hours), _spacing(table, when), hours)
        table.refuse((hours > 1) & when["hour"].notna(), "hour", "the row's value covers more than an hour")
        if measure == "occupancy":
            table.refuse(values > 1, measure, "a share is at most 1. Write % in the heading, or use `load`")
        parts.append(
            when.assign(
                measure=measure,
                observed=values if level else values / np.nan_to_num(hours, nan=1),
                averaged=hours >= 24,
                assumed=np.isnan(hours) & (not level),
                day=when["day"].where(when["hour"].notna() | (hours == 24)),
            )
        )
    rows = pd.concat(parts, ignore_index=True)
    # A row need not have every measure. One that has none is kept once, to be named.
    empty = rows["observed"].isna()
    wanted = ~empty | (empty.groupby(rows["row"]).transform("all") & ~rows["row"].duplicated())
    return rows[wanted].reset_index(drop=True)


def _periods(table: Table, measure: str, per: str | None) -> Floats:
    """The hours that each value covers, by its cell, the column `per`, the heading or the option; or NaN."""

    @cache
    def stated(text: str) -> float:
        if not (found := _PERIOD.search(text)):
            return np.nan
        return int(found["minutes"]) / 60 if found["minutes"] else _PERIODS[str(found.lastgroup)][0]

    def length(period: Any) -> float:
        if period in (None, ""):
            return np.nan
        return hours if (hours := stated(f"per {period}")) > 0 else hours_in(period)

    with blaming(f"{table.name}, per"):
        usual, given = stated(table.headings[measure]), length(per)
        by_row = [*map(length, table.cells("per"))]
    if usual < given or usual > given:
        raise InputError(f"{table.name}: the heading {table.headings[measure]!r} contradicts per={per!r}.")
    if not np.isnan(own := [*map(stated, table.cells(measure))]).all():
        table.rewrite(measure, lambda cell: _PERIOD.sub("", cell).strip())
    return np.nan_to_num(np.where(np.isnan(own), by_row, own), nan=np.fmin(usual, given))


def _spacing(table: Table, when: pd.DataFrame) -> Floats:
    """The hours that each row covers, as far as its time shows: a day, an hour, a quarter of one; or NaN."""
    minutes = when["minute"].dropna().to_numpy(int)
    step = np.gcd.reduce([60, *(minutes - minutes[:1])])
    if step < 5:
        raise InputError(
            f"{table.name} has times at uneven steps, as a list of single visits has. Add its rows up by the "
            "hour or the day, or say what each covers, as in per='15 min'."
        )
    if (days := when["day"].notna() & when["hour"].isna() & _is_series(table)).any():
        warn(f"{table.name} has days but no hours, so a value is a day's. Say so with per='day', or 'hour'.")
    return np.where(days, 24, np.where(when["hour"].isna(), np.nan, step / 60))


def _times(table: Table, options: dict[str, Any]) -> pd.DataFrame:
    """Each row's `minute` and `hour` of the day, and its `day`, which is a key of DAYS."""
    stamps = [STAMP.match(cell or "") for cell in table.texts("date")]
    if stamps and (all(stamps) or any(re.search(r":\d\d|^\d{10}", cell) for cell in table.cells("date"))):
        times = local_times(table, options.get("timezone"), options.get("day_first"))
        minutes, days = 60.0 * times.dt.hour + times.dt.minute, times.dt.day_name().str.lower()
        if not minutes.any() and "hour" not in table:  # a workbook writes dates as midnights
            minutes *= np.nan
    else:
        minutes = pd.Series(map(minute_of, table.cells("hour")), dtype=float)
        minutes -= (minutes == 24 * 60).any() and not (minutes == 0).any()  # then each ends its period
        wrong = ~(minutes < 24 * 60) & np.array([*table.cells("hour")], bool)
        table.refuse(wrong, "hour", "must be an hour of the day, such as 7 or 07:00")
        days = _days(table)
    return pd.DataFrame({"minute": minutes, "hour": minutes // 60, "day": days})


def _days(table: Table) -> pd.Series:
    """The column `day`. Its numbers count from 1 for Monday, or from 0 if there is a 0."""
    written = pd.Series([*table.cells("day")], dtype=object).str.lower().str.removesuffix("s")
    numbers = written.map(day_of).astype(float) - (written.str[:1].str.isdigit() & ("0" not in {*written}))
    days = numbers.map(dict(enumerate(_WEEK))).astype(object).mask(written.isin(DAYS), written)
    table.refuse(days.isna() & (written != ""), "day", "must be a day such as Monday, or weekday or weekend")
    return days
