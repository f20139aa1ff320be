import warnings
from datetime import time

import numpy as np
import pandas as pd
import pytest
from io_files import write, write_book

from evlab import EvlabWarning, InputError
from evlab.io import read_profile

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
WEEK = 100.0 + np.arange(168)  # no two hours are alike, so any shift shows
RIGHT = pytest.approx(WEEK / WEEK.mean())


def moments(start="2025-01-01", days=17, every="h", **options):
    return pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=every, **options)[:-1]


def counted(times):
    return WEEK[24 * times.day_of_week + times.hour]


def export(times, **columns):
    """A counter's table, with each column written in its own format of dates."""
    written = {heading: times.strftime(form) for heading, form in columns.items()}
    return pd.DataFrame(written | {"count": counted(times)})


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": "%Y-%m-%d %H:%M"},
        {"time": "%Y-%m-%dT%H:%M:%S.000"},
        {"MessungDatZeit": "%Y-%m-%dT%H:%M:%S+01:00"},
        {"start": "%Y-%m-%d %H:%M:%S-0500"},
        {"start": "%Y-%m-%d %H:%M-05:00"},
        {"when": "%d/%m/%Y %H:%M"},
        {"when": "%m/%d/%y %I:%M:%S %p"},
        {"when": "%a %d %b %Y %H:%M"},
        {"when": "%A, %B %d, %Y %I:%M %p"},
        {"timestamp": "%Y%m%d%H%M"},
        {"Datum": "%d.%m.%Y", "Uhrzeit": "%H:%M Uhr"},
        {"Datum": "%y%m%d", "Stunde": "%H"},
        {"date": "%Y%m%d", "time": "%H%M"},
        {"day": "%d-%b-%y", "hour": "%H:00-%H:59"},
        {"date": "%Y-%m-%dT00:00:00", "hour": "%H"},
        {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H"},
    ],
)
def test_dates_and_times_as_counters_write_them(tmp_path, columns):
    export(moments(), **columns).to_csv(tmp_path / "a.csv", index=False)
    assert read_profile(tmp_path / "a.csv") == RIGHT


def test_gaps_repeats_and_order_do_not_tilt_the_week():
    table = export(moments(days=28, every="15min"), timestamp="%F %T")
    table.loc[5:40, "count"], table.loc[50:60, "count"] = np.nan, -1
    mixed = pd.concat([table.drop(range(700, 1001)), table[2000:2100]]).sample(frac=1, random_state=0)
    assert read_profile(mixed) == RIGHT


def test_weeks_weigh_the_same_and_lanes_are_taken_together():
    table = export(moments("2025-01-06", 14), timestamp="%F %T").assign(count=1.0)
    table.loc[168, "count"] = 3
    assert read_profile(pd.concat([table, table[168:169]]))[0] == pytest.approx(2 * 168 / 169)
    week = export(moments(), timestamp="%F %T")
    assert read_profile(pd.concat([week.assign(count=week["count"] - 60), week.assign(count=60)])) == RIGHT


def test_times_that_end_their_period():
    times = moments(every="15min")
    ending = export(times + pd.Timedelta("15min"), period_end="%F %R").assign(count=counted(times))
    assert read_profile(ending) == RIGHT
    assert read_profile(export(moments(), date="%F").assign(hour=moments().hour + 1)) == RIGHT


@pytest.mark.parametrize("start", ["2025-03-24", "2025-10-20"])
def test_time_zones_and_clock_changes(start):
    local = moments(start, tz="Europe/Oslo")
    assert read_profile(export(local, time="%FT%T%z")) == RIGHT
    assert read_profile(export(local, time="%F %R")) == RIGHT
    assert read_profile(pd.DataFrame({"count": counted(local)}, local)) == RIGHT
    utc = export(local.tz_convert("UTC"), time="%FT%TZ").assign(count=counted(local))
    assert read_profile(utc, timezone="Europe/Oslo") == RIGHT
    assert read_profile(utc.assign(time=[int(t.timestamp()) for t in local]), timezone="Europe/Oslo") == RIGHT
    with pytest.warns(EvlabWarning, match="is in UTC.*timezone="):
        assert read_profile(utc) != RIGHT
    with pytest.warns(EvlabWarning, match="timezone is not used"):
        assert read_profile(export(local, time="%F %R"), timezone="Asia/Tokyo") == RIGHT
    with pytest.raises(InputError, match="timezone must be a name"):
        read_profile(utc, timezone="Norway/Oslo")


@pytest.mark.parametrize(("form", "day_first"), [("%d/%m/%Y %R", True), ("%m/%d/%Y %R", False)])
def test_dates_that_may_be_read_in_two_ways(form, day_first):
    table = export(moments("2025-03-03", 7), time=form)
    with pytest.warns(EvlabWarning, match="09 March 2025.*day_first"):
        assert read_profile(table) == RIGHT
    assert read_profile(table, day_first=day_first) == RIGHT


def test_less_than_a_week():
    assert len(read_profile(export(moments(days=1), time="%F %R"))) == 24
    with pytest.warns(EvlabWarning, match=r"no count \(72\)"):
        week = np.reshape(read_profile(export(moments(days=4), time="%F %R")), (7, 24))
    assert week[0] == pytest.approx(week[2:5].mean(axis=0)) and week[6] == pytest.approx(week[5])


def test_a_workbook_of_dates_and_times(tmp_path):
    rows = [[t.normalize().to_pydatetime(), time(t.hour), counted(t)] for t in moments(days=7)]
    assert read_profile(write_book(tmp_path / "a.xlsx", counts=[["Date", "Time", "Volume"], *rows])) == RIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,count\n2025-01-01,5\n2025-01-02,5\n", "no count on any day at 01:00.*'hour'"),
        ("date,count\n2025-01-01 00:00,5\n2025-13-45 01:00,5\n", "row 3.*must be a date"),
        ("date,hour,count\n2025-01-01,noon,5\n", "row 2.*'noon'.*time of day"),
        ("date,count\n2025-01-01 00:00,\n", "no count on any day"),
        ("hour,count\n0,5\n", "1 rows.*'date'"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_profile(write(tmp_path / "a.csv", text))


def test_counts_under_the_heading_of_factors():
    table = pd.DataFrame({"profile": [100, 500] * 12})
    with pytest.warns(EvlabWarning, match="look like counts. They are scaled"):
        assert read_profile(table)[1] == pytest.approx(5 / 3)
    with pytest.warns(EvlabWarning, match="look like counts. They are kept"):
        assert read_profile(table / 50)[1] == 10
    with warnings.catch_warnings(action="error"):
        assert read_profile(table, columns={"factor": "profile"})[1] == 500
