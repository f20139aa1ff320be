"""The values of a table of observations, by the hour: from series, from years, or from a log of visits."""

import re
from typing import Any

import numpy as np
import pandas as pd

from evlab.core.errors import InputError, count, listing, warn
from evlab.core.model.tables import Flags, Ints
from evlab.io.files import note
from evlab.io.tables.table import Table
from evlab.observed.periods import DAY, by_the_hour, is_uneven, steps_of, times_of
from evlab.observed.words import LEVELS, MEASURES, hours_of

OFF_FROM = 12  # hours with no vehicle at all, from which a counter is taken to have been off
SILENT_DAYS = 7  # with no visit, from which a station may have been off...
SILENT_VISITS = 20  # ...if it has so many in such a time at its mean rate


def values_of(table: Table, place: Ints, options: dict[str, Any]) -> tuple[pd.DataFrame, bool]:
    """A row for each value, with its `row` in the table, its `measure` and its time; and whether it is a log.

    The values of a log are amounts, which `added_up` makes into rates once their stations are known.
    """
    when = times_of(table, place, options)
    table.warn_of_others(kept=True)
    steps = steps_of(when, place)
    measures = [measure for measure in MEASURES if measure in table]
    if (log := options.get("log")) is None:
        lasting = when["hours"].nunique() > 3 or re.search("(?i)duration", " ".join(table.others))
        visits = lasting and when["minute"].notna().any()
        repeated = steps["count"].sum() + len(steps) < 0.9 * len(when)
        log = (
            measures == ["energy"]
            and when["date"].notna().any()
            and (visits or repeated or is_uneven(when, steps))
        )
    if log:
        return _visits(table, when, options.get("measure")), True
    if not (measures := [measure for measure in measures if options.get("measure") in (None, measure)]):
        raise InputError(f"{table.name} needs a column {options.get('measure') or 'count'!r}, or log=True.")
    parts = {measure: by_the_hour(table, measure, when, place, steps, options) for measure in measures}
    table.read_in |= dict.fromkeys(("count", "visits"), "each row's period")  # for `evlab check`
    if "occupancy" in parts:
        shares = parts["occupancy"]["observed"]
        if "count" in parts:  # beside a count, it is that of a loop in the road
            parts["occupancy"]["observed"] = shares = shares.where(parts["count"]["observed"].isna())
        table.refuse(shares > 1, "occupancy", "a share is at most 1. Write % in the heading, or use `load`")
    # A row need not have every measure. One that has none is kept once, to be named.
    empty = np.all([rows["observed"].isna() for rows in parts.values()], axis=0)
    kept = []
    for measure, rows in parts.items():
        kept.append(rows.assign(measure=[*MEASURES].index(measure))[rows["observed"].notna() | empty])
        empty = False
        if measure in ("visits", "energy") and options.get("log") is None:
            _check_idle(table.name, rows, len(steps))
    return pd.concat(kept).reset_index(names="row"), False


def _check_idle(name: str, rows: pd.DataFrame, places: int) -> None:
    """Warn of a series that has many gaps and no 0, as a log has when it is added up by the hour."""
    if len(rows) > 3 * places and rows["observed"].all() and rows["date"].notna().all():
        lacking = 1 - rows["hours"].sum() / places / (np.ptp(rows["clock"]) / 60 + 1)
        if lacking > 0.2:
            warn(
                f"{name} has no row for {lacking:.0%} of its time, and no value of 0. If the stations were "
                "idle then, its means are too high: give log=True. If they were not observed, give log=False."
            )


def _visits(table: Table, when: pd.DataFrame, measure: str | None) -> pd.DataFrame:
    """What each row of a log adds to a measure: its kWh, its hours at a plug, or one visit."""
    measure = measure or next(filter(table.__contains__, MEASURES), "visits")
    table.refuse(when["date"].isna(), "date", "each row of a log needs its date")
    table.set_aside("vehicle")
    if measure in table:
        amounts: Any = table.numbers(measure, signed=True)
    elif measure == "visits":
        amounts = 1.0
    elif measure in LEVELS and when["hours"].notna().any():
        amounts = when["hours"].fillna(0)
    else:
        raise InputError(f"{table.name} has no column that gives its {measure}, such as kWh or an end time.")
    rows = when.assign(observed=amounts, measure=[*MEASURES].index(measure), guessed=False, assumed=False)
    return rows.reset_index(names="row")


def added_up(rows: pd.DataFrame, name: str, places: pd.Series, per: Any) -> pd.DataFrame:
    """A log's rates for each `series`, over all of the log's days or in each period `per`, idle ones too.

    A visit counts in the period of its arrival. `places` names each series.
    """
    clock = rows["clock"]
    start = clock.min() // DAY * DAY
    minutes = (clock.max() // DAY + 1) * DAY - start
    length = np.fmin(60 * hours_of(per), minutes)
    times = pd.Series(pd.to_datetime(start + length * np.arange(minutes // length), unit="m"))
    periods = pd.DataFrame({"date": times.dt.normalize(), "day": times.dt.day_of_week, "hours": length / 60})
    periods["minute"] = 60 * times.dt.hour + times.dt.minute if length < DAY else np.nan
    log = f"{name} is a log from {rows['date'].min():%Y-%m-%d} to {rows['date'].max():%Y-%m-%d}"
    note(f"{log}. A time with no visit counts as idle.")
    sums, silent = [], []
    for series, arrivals in (clock - start).groupby(rows["series"]):
        # A last period that is cut short is dropped.
        sums.append(
            np.bincount((arrivals // length).astype(int), rows["observed"][arrivals.index], len(times))[
                : len(times)
            ]
        )
        silence = np.diff(np.sort([0, *arrivals, minutes])).max()
        if silence > SILENT_DAYS * DAY and len(arrivals) * silence / minutes > SILENT_VISITS:
            silent.append(f"{places[series]} for {silence // DAY:.0f} days")
    if silent:
        warn(
            f"{log}, and all of it counts. These had no visit for so long that they may have been off. "
            f"Then their means are too low: {listing(silent)}. Cut the log to days when all were on."
        )
    first = rows.drop_duplicates("series").sort_values("series").drop(columns=[*periods, "moment"])
    rows = first.merge(periods.reset_index(names="moment"), "cross")
    return rows.assign(observed=60 * np.concatenate(sums) / length)


def faults_of(rows: pd.DataFrame, of_all_traffic: Flags) -> dict[str, Flags]:
    """Each reason why a value is no observation, and the rows that it holds for."""
    observed = rows["observed"].to_numpy()
    if (off := (observed == 0) & of_all_traffic).any():
        days = rows.groupby(["series", "date", "day"], dropna=False)
        off = (days["hours"].transform("sum") >= OFF_FROM) & (days["observed"].transform("max") == 0) & off
    return {
        "it has no value": np.isnan(observed),
        "its value is not 0 or more, so it is taken to have been off": observed < 0,
        "it counted no vehicle all day, so it is taken to have been off": np.asarray(off),
    }


def of_chosen_years(rows: pd.DataFrame, site: Ints, name: str, year: Any) -> pd.DataFrame:
    """The rows of the option `year`. By default, where a row is a year's, those of each site's latest."""
    years = rows["year"]
    if year not in (None, "all"):
        wanted = [
            count("year", each) for each in (year if isinstance(year, list | tuple | range) else [year])
        ]
        if not (kept := years.isin(wanted)).any():
            has = f"those from {years.min():.0f} to {years.max():.0f}" if years.any() else "no years or dates"
            raise InputError(f"{name} has no row for year={year!r}. It has {has}.")
        return rows[kept]
    if year or not years.max() > years.min():
        return rows
    span = f"{name} has the years {years.min():.0f} to {years.max():.0f}"
    mend = f"Choose with year={years.max():.0f}, a list of years, or year='all'."
    earlier = rows["date"].isna() & (years < years.groupby(site).transform("max"))
    if earlier.any():
        warn(f"{span}. Only each place's latest is used, which leaves out {earlier.sum():,} rows. {mend}")
    elif years.max() - years.min() > 1:
        warn(f"{span}, and all are used. {mend}")
    return rows[~earlier]
