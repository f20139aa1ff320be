"""Tables of observations: what was measured, how much, and over which hours."""

import re
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError
from evlab.core.model.tables import Floats
from evlab.io.demand.times import STAMP, day_of, hour_of, local_times
from evlab.io.demand.trips import hours_in
from evlab.io.files import as_path, blaming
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
    ),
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
    if table.headings.get("hour", "").lower().startswith("time") and table.is_numeric("hour"):
        table.set_aside("hour")  # those are an arc's minutes
    if "date" not in table and len(table) and all(map(STAMP.match, table.cells("hour"))):
        renamed = columns | {"date": table.headings["hour"]}  # a column `time` may hold dates too
        table = read_table(source, OBSERVATIONS, replace(text, columns=renamed))
    table.warn_of_others(kept=True)
    return table, options


def measured(table: Table, options: dict[str, Any]) -> pd.DataFrame:
    """A row for each value: its `row` in the table, its `measure`, and how much was `observed` in an hour.

    `hour` and `day` are NaN where the row states none. `averaged` marks the mean of a day or more.
    """
    when, parts = _times(table, options).rename_axis("row").reset_index(), []
    for measure in filter(table.__contains__, MEASURES):
        hours, values = _periods(table, measure, options.get("per")), table.numbers(measure)
        table.refuse((hours > 1) & when["hour"].notna(), "hour", "the row's value covers more than an hour")
        if measure == "occupancy":
            table.refuse(values > 1, measure, "a share is at most 1. Write % in the heading, or use `load`")
        observed = values if measure in ("occupancy", "load") else values / hours
        parts.append(when.assign(measure=measure, observed=observed, averaged=hours >= 24))
    rows = pd.concat(parts, ignore_index=True)
    # A row need not have every measure. One that has none is kept once, to be named.
    empty = rows["observed"].isna()
    wanted = ~empty | (empty.groupby(rows["row"]).transform("all") & ~rows["row"].duplicated())
    return rows[wanted].reset_index(drop=True)


def _periods(table: Table, measure: str, per: str | None) -> Floats:
    """The hours that each value covers: as its cell says, or the column `per`, the heading or the option."""

    @cache
    def stated(text: str) -> float:
        return _PERIODS[str(found.lastgroup)][0] if (found := _PERIOD.search(text)) else np.nan

    def length(period: Any) -> float:
        return hours if (hours := stated(f"per {period}")) > 0 else hours_in(period)

    with blaming(f"{table.name}, per"):
        usual, given = stated(table.headings[measure]), length(per or "hour")
        by_row = [length(cell) if cell else np.nan for cell in table.cells("per")]
    if per and usual > 0 and usual != given:
        raise InputError(f"{table.name}: the heading {table.headings[measure]!r} contradicts per={per!r}.")
    if not np.isnan(own := [*map(stated, table.cells(measure))]).all():
        table.rewrite(measure, lambda cell: _PERIOD.sub("", cell).strip())
    return np.nan_to_num(np.where(np.isnan(own), by_row, own), nan=usual if usual > 0 else given)


def _times(table: Table, options: dict[str, Any]) -> pd.DataFrame:
    """Each row's `hour` of the day and `day` of the week. Hours count from 1 if they run to 24."""
    stamps = [STAMP.match(cell or "") for cell in table.texts("date")]
    if (
        stamps
        and all(stamps)
        and ("hour" in table or any(re.search("[1-9]", s["clock"] or "") for s in stamps if s))
    ):
        times = local_times(table, options.get("timezone"), options.get("day_first"))
        return pd.DataFrame({"hour": times.dt.hour, "day": times.dt.day_of_week}, dtype=float)
    hours = np.array([*map(hour_of, table.cells("hour"))], float)
    hours -= (hours == 24).any() and not (hours == 0).any()
    wrong = ~(hours < 24) & np.array([*table.cells("hour")], bool)
    table.refuse(wrong, "hour", "must be an hour of the day, such as 7 or 07:00")
    days = [None if cell[:1].isdigit() else day_of(cell) for cell in table.cells("day")]
    return pd.DataFrame({"hour": hours, "day": days}, dtype=float)
