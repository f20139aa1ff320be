"""Observations as they are published: each is read to its true value, or is named with its mend."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle, assign, validate
from evlab.cli import main

pytestmark = pytest.mark.filterwarnings("error")
NODES = {"node": list("ABC"), "x": 8, "y": [50, 50.3, 50.6]}
ENDS = [("A", "B"), ("B", "A"), ("B", "C"), ("C", "B")]
WEEK = np.outer([1.1] * 5 + [0.9, 0.6], [0.25] * 6 + [1.5] * 12 + [0.75] * 6).ravel()  # its mean is 1


def line(**changes):
    """600 vehicles an hour drive north from A to C, and 400 south. 50 more go north from B."""
    arcs = pd.DataFrame(ENDS, columns=["source", "target"]).assign(time=20, length=33, link_id=[7, 7, 8, 8])
    demand = [("A", "C", 600), ("C", "A", 400), ("B", "C", 50)]
    return Scenario(Network(arcs, NODES, geographic=True), demand, profile=WEEK.tolist()).replace(**changes)


def charging():
    """Each of 0.25 cars an hour takes 10 kWh at Alder."""
    chargers = [Charger("B", 50, plugs=2, name="Alder"), Charger("C", 50, plugs=4, name="Birch")]
    car = Vehicle(40, initial=10, consumption=10 / 33)
    return line(demand=[("A", "C", 0.25)], vehicles=[car], chargers=chargers, profile=None)


def layer(path, *features):
    shapes = [
        {"type": "Feature", "properties": given, "geometry": {"type": kind, "coordinates": points}}
        for given, kind, points in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": shapes}))
    return path


def random_table(rng):
    """The true counts of `line`, in a random layout; and its options."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    place, options = pick("ends", "id", "point", "pair"), {}
    words = pick(
        ("N", "S", "C"), ("NB", "SB", "N/S"), ("Northbound", "southbound", "Both"), ("1", "2", "0"), None
    )
    if words and words[0] == "1":
        options["directions"] = pick({"1": "N", "2": "S", "0": "both"}, {})
    elif not words:
        options["two_way"] = True
    series = []
    for road, (ends, flows) in enumerate(((ENDS[0], (600, 400, 1000)), (ENDS[2], (650, 400, 1050)))):
        latitude = round(50.3 * road + 50 * (1 - road) + rng.uniform(0.02, 0.28), 4)
        where = {
            "ends": dict(zip(("from", "to"), pick(ends, ends[::-1]), strict=True)),
            "id": {"link_id": 7 + road},
            "point": {"lon": 8.0002, "lat": latitude},
            "pair": {"geometry": f"POINT (8.0002 {latitude})"},
        }[place]
        for way in pick([0, 1], [2], [1]) if words else [2]:
            series.append((where | ({"Direction": words[way]} if words else {}), flows[way]))

    layout = pick("mean", "stamps", "clock", "range", "ends", "wide", "days")
    minutes = 1440 if layout == "days" else pick(15, 30, 60, 180 if layout in ("range", "ends") else 60)
    starts = pd.Series(pd.date_range("2024-03-15", "2024-03-18", freq=f"{minutes}min", inclusive="left"))
    ends = starts + pd.Timedelta(minutes=minutes)
    first = 24 * starts.dt.day_of_week + starts.dt.hour
    hours = np.array([WEEK[at : at + max(minutes // 60, 1)].mean() * minutes / 60 for at in first])
    dates = starts.dt.strftime(pick("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"))
    serials = (starts - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    clock = pick("%H:%M", "%I:%M %p")
    ranges = starts.dt.strftime(clock) + "-" + ends.dt.strftime(clock)
    heading = pick("count", "Volume", "all_motor_vehicles")
    if layout == "mean":
        heading, per, length = pick(
            ("AADT", None, 24),
            ("Monthly average daily traffic", None, 24),
            ("count", "week", 168),
            ("count", "90 days", 2160),
            ("vehicles per year", None, 8760),
        )
        times, hours = pd.DataFrame({"year": [2023]}), np.array([length])
        options["per"] = per
    elif layout == "stamps":
        western = starts.dt.tz_localize("America/Denver").astype(str)
        times = pd.DataFrame({"timestamp": pick(starts.astype(str), western, serials.round(6))})
    elif layout == "days":
        times, heading = pd.DataFrame({"date": pick(dates, serials.astype(int))}), "daily count"
    else:
        times = pd.DataFrame({"date": dates})
        if layout == "ends":
            times = times.assign(start_time=starts.dt.strftime(clock), end_time=ends.dt.strftime(clock))
        else:
            times["time"] = ranges if layout == "range" else pick(starts.dt.strftime(clock), ranges)
    parts = [times.assign(**where, **{heading: flow * hours}) for where, flow in series]
    if layout == "wide":
        slots = times["time"].unique()
        names = pick(slots, [f"V{n + 1:02}" for n in range(len(slots))])
        parts = [
            pd.DataFrame((flow * hours).reshape(3, -1), columns=names).assign(date=dates.unique(), **where)
            for where, flow in series
        ]
    return pd.concat(parts).sample(frac=1, random_state=rng), options, len(series) * len(hours)


@pytest.mark.parametrize("batch", range(4))
def test_the_same_counts_in_random_layouts_directions_and_periods(batch, tmp_path):
    flow = assign(line(), "user")
    for seed in range(15 * batch, 15 * batch + 15):
        rng = np.random.default_rng(seed)
        table, options, size = random_table(rng)
        source = tmp_path / "counts.csv"
        table.to_csv(source, index=False, sep=rng.choice([",", "\t"]))
        if options.get("directions") == {}:  # codes that nothing explains
            told = pytest.raises((InputError, EvlabWarning), match="directions=")
            with told:
                validate(flow, source, **options)
            continue
        rows = validate(flow, table if seed % 3 == 0 else source, **options).table
        assert len(rows) == size, seed
        assert rows["observed"].to_numpy() == pytest.approx(rows["modelled"].to_numpy()), seed


def test_the_table_shows_how_each_row_was_understood():
    counts = {
        "lon": 8.001,
        "lat": 50.4,
        "direction": ["SB", "C"],
        "date": 45366,
        "time": "7-10 am",
        "count": 30,
    }
    rows = validate(assign(line()), counts).table
    assert rows[["source", "target", "direction"]].to_numpy().tolist()[0] == ["C", "B", "south"]
    assert rows["direction"][1] == "both" and rows["distance"].tolist() == pytest.approx(
        [0.071] * 2, abs=1e-3
    )
    assert rows.loc[0, ["day", "hour", "hours", "observed"]].tolist() == ["friday", 7, 3, 10]


def test_check_shows_it_too(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = line().save("study.toml")
    (tmp_path / "counts.csv").write_text("name,lon,lat,dir,AADT\nBridge,8.001,50.4,S,9600")
    path.write_text(path.read_text() + '\n[counts]\nfile = "counts.csv"\n')
    assert main(["check", "study.toml"]) == 0
    said = capsys.readouterr().out
    assert "from 'AADT', in each row's period" in said
    shown = next(row for row in said.splitlines() if "Bridge" in row)
    assert shown.split() == ["2", "Bridge", "3", "C", "B", "0.07088", "south", "24", "count", "400"]


@pytest.mark.parametrize(
    ("columns", "options", "observed", "modelled"),
    [
        ({"Annual Average Weekday Traffic": 14400}, {}, [600], [660]),
        ({"Annual peak hour volume": 600}, {}, [600], [600]),
        ({"AADT": 14400, "count_date": "2024-03-17"}, {}, [600], [600]),
        ({"count": 600, "last_edited": "2024-03-17 09:12:44"}, {}, [600], [600]),
        ({"AADT_2019": 14400, "AADT_2020": 1}, {"columns": {"count": "AADT_2019"}}, [600], [600]),
        ({"flow": 600, "occupancy": 8}, {}, [600], [600]),
        ({"count": 112.5}, {"per": "7.5 min"}, [900], [600]),
        (
            {"count": 7 * 14400, "start_date": "2024-03-04", "end_date": "2024-03-10"},
            {"per": "week"},
            [600],
            [600],
        ),
        ({"count": 29 * 14400, "date": "2024-02-05"}, {"per": "month"}, [600], [600 * (28 + 1.1) / 29]),
        ({"count": 10, "time period ending": ["05:59", "06:14"]}, {}, [40, 40], [150, 900]),
        ({"count": 10, "hour": [6, 24], "day": "Sun"}, {}, [10, 10], [90, 270]),
        ({"count": 10, "time": [0.239583, 0.25]}, {}, [40, 40], [150, 900]),
        ({"count": 20, "date": "2024-03-17 05:00-07:00"}, {}, [10], [315]),
        ({"vph": 20, "time": "05:00-07:00"}, {}, [20], [525]),
    ],
)
def test_periods(columns, options, observed, modelled):
    size = range(len(observed))
    rows = validate(assign(line()), pd.DataFrame({"arc": 0} | columns, size), **options).table
    assert rows["observed"].tolist() == pytest.approx(observed)
    assert rows["modelled"].tolist() == pytest.approx(modelled)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f%z", "%Y-%m-%d %H:%M:%S %z", "%Y-%m-%d %H:%M%z"])
@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Asia/Tokyo"])
def test_offsets_on_either_side_of_greenwich(form, zone):
    times = pd.date_range("2025-01-10 16:00", periods=3, freq="h", tz="America/New_York").tz_convert(zone)
    counts = {"arc": 0, "timestamp": times.strftime(form), "count": 9}
    rows = validate(assign(line()), counts, timezone="America/New_York").table
    assert rows["hour"].tolist() == [16, 17, 18] and set(rows["day"]) == {"friday"}


def test_each_place_has_its_own_step():
    hours = ["07:00", "07:15", "07:30", "07:30", "08:30"]
    counts = {"arc": [0, 0, 0, 1, 1], "hour": hours, "count": [225] * 3 + [900] * 2}
    assert validate(assign(line()), counts).table["observed"].tolist() == [900] * 5


AB = {"from": ["A"], "to": ["B"]}


@pytest.mark.parametrize(
    ("table", "options", "message", "observed", "modelled"),
    [
        (AB | {"AADT": 24000}, {}, "one direction alone", [1000], [600]),
        (
            {"arc": [0], "AADT": 600},
            {"per": "hour"},
            "a day's worth, but is read with per='hour'",
            [600],
            [600],
        ),
        (AB | {"dir": "NB", "count": 9}, {"two_way": True}, "two_way=True is used", [9], [1000]),
        ({"arc": [0], "12 hour count": 120}, {}, "parts of a day", [10], [600]),
        (AB | {"dir": "E", "count": 9}, {}, "says nothing of this road", [9], [600]),
        ({"arc": [0, 1], "daily count": [14400, -1]}, {}, "row 1.*been off", [600], [600]),
        ({"arc": [0, 1], "daily count": [14400, 0]}, {}, "row 1.*no vehicle all day", [600], [600]),
        ({"arc": 0, "year": [2003, 2023], "AADT": [24, 48]}, {}, "latest is used.*year=2023", [2], [600]),
        (
            {"name": ["M1", "Lane"], "lon": [8, 8.006], "lat": [50.1, 50.4], "count": 9},
            {},
            "Lane.*0.425 km",
            [9],
            [1000],
        ),
        (
            {"name": ["Lane"], "lon": 8.006, "lat": 50.1, "count": 9},
            {},
            "are used.*Lane.*0.428 km",
            [9],
            [1000],
        ),
        ({"arc": 0, "hour": [0, 8, 16], "count": 80}, {}, "8 hours' worth", [10] * 3, [337.5, 900, 562.5]),
    ],
)
def test_what_is_in_doubt_is_named(table, options, message, observed, modelled):
    with pytest.warns(EvlabWarning, match=message):
        rows = validate(assign(line()), table, **options).table
    assert rows["observed"].tolist() == pytest.approx(observed)
    assert rows["modelled"].tolist() == pytest.approx(modelled)


def test_a_stated_option_settles_the_doubt():
    flow = assign(line())
    years = {"arc": 0, "year": [2003, 2013, 2023], "AADT": [24, 48, 72]}
    assert validate(flow, years, year=[2003, 2013]).table["observed"].tolist() == [1, 2]
    assert validate(flow, years, year="all").observations == 3
    assert validate(flow, {"lon": [8, 8.006], "lat": [50.1, 50.4], "count": 9}, far=0.5).observations == 2
    assert validate(flow, {"count": [9]}, place={"arc": 1}).table["modelled"].tolist() == [400]
    with pytest.raises(InputError, match="from 2003 to 2023"):
        validate(flow, years, year=1999)


def test_a_counter_that_was_off_for_a_day_but_not_a_quiet_night():
    times = pd.date_range("2024-03-04", periods=48, freq="h")
    with pytest.warns(EvlabWarning, match="no vehicle all day"):
        check = validate(assign(line()), {"arc": 0, "time": times, "count": [0] * 30 + [5] * 18})
    assert check.observations == 24 and len(check.unmatched) == 24


def test_layers_of_points_and_lines(tmp_path):
    flow = assign(line())
    points = layer(tmp_path / "points.geojson", ({"AADT": 24000}, "Point", [8, 50.1]))
    assert validate(flow, points).table[["observed", "modelled"]].to_numpy().tolist() == [[1000, 1000]]
    lines = layer(
        tmp_path / "lines.geojson",
        ({"count": 1}, "LineString", [[8, 50.5], [8, 50.4]]),
        ({"count": 1}, "LineString", [[7.99, 50.1], [8.01, 50.1]]),  # a bridge over the road
    )
    for options, modelled in (({}, 1050), ({"two_way": False}, 400)):
        with pytest.warns(EvlabWarning, match="feature 2.*runs across"):
            assert validate(flow, lines, **options).table["modelled"].tolist() == [modelled]


def test_a_direction_is_that_of_the_road_at_the_counter():
    shape = "LINESTRING (8 50, 8 50.1, 8.05 50.1, 8.05 49.95)"
    arcs = pd.DataFrame({"source": [1, 2], "target": [2, 1], "time": 9, "geometry": shape})
    roads = Network(arcs, {"node": [1, 2], "x": [8, 8.05], "y": [50, 49.95]}, geographic=True)
    flow = assign(Scenario(roads, [(1, 2, 600), (2, 1, 100)]))
    counts = {"lon": 8, "lat": 50.05, "direction": ["N", "S"], "count": 1}
    assert validate(flow, counts).table["modelled"].tolist() == [600, 100]


def test_both_ways_of_a_dual_carriageway_or_of_a_one_way_street():
    nodes = {"node": list("abcdef"), "x": [8, 8, 7.9988, 7.9988, 9, 9], "y": [50, 50.1, 50.1, 50, 50, 50.1]}
    roads = Network([("a", "b", 5), ("c", "d", 5), ("e", "f", 5)], nodes, geographic=True)
    flow = assign(Scenario(roads, [("a", "b", 6), ("c", "d", 4), ("e", "f", 1)]))
    with pytest.warns(EvlabWarning, match="row 1.*no way back"):
        rows = validate(flow, {"from": list("ae"), "to": list("bf"), "count": 1}, two_way=True).table
    assert rows["modelled"].tolist() == [10, 1]


def test_ids():
    arcs = pd.DataFrame({"source": list("CAB"), "target": list("DBC"), "time": 5, "LINKNO": 11})
    flow = assign(Scenario(Network(arcs), [("A", "D", 600)]))
    named = validate(flow, {"LINKNO": [11], "count": 1}, columns={"arc": "LINKNO"})
    assert named.table["modelled"].tolist() == pytest.approx([600])  # arcs in a row do not add up
    with pytest.raises(InputError, match="no column 'link_id', but its 'LINKNO'"):
        validate(flow, {"link_id": [11], "count": 1})
    with pytest.warns(EvlabWarning, match="rows of its arcs"):
        validate(flow, {"link_id": [1], "count": 1})


def visits():
    """Six visits a day for a week, of 10 kWh and 20 minutes each."""
    starts = pd.Series(pd.date_range("2024-03-04 00:13", periods=42, freq="233min"))
    return pd.DataFrame({"Site": "Alder", "Start": starts, "End": starts + pd.Timedelta("20min"), "kWh": 10})


@pytest.mark.parametrize(
    ("options", "rows", "mean"),
    [
        ({}, 1, 2.5),
        ({"per": "day"}, 7, 2.5),
        ({"per": "15 min"}, 672, 2.5),
        ({"measure": "visits"}, 1, 0.25),
        ({"measure": "load"}, 1, 0.25 / 3),
        ({"measure": "occupancy"}, 1, 0.25 / 6),
    ],
)
def test_a_log_counts_its_idle_hours(options, rows, mean):
    table = validate(assign(charging().replace(profile=[1] * 24)), visits(), **options).table
    assert (len(table), table["observed"].mean()) == (rows, pytest.approx(mean))
    assert set(table["station"]) == {"Alder"}


def test_logs_in_other_forms():
    flow, log = assign(charging().replace(profile=[1] * 24)), visits()
    assert validate(flow, log[["Site", "Start"]], log=True).table["observed"].tolist() == [0.25]
    serials = {
        end: (log[end] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1) for end in ("Start", "End")
    }
    assert validate(flow, log.assign(Site="ALDER", **serials)).table["observed"].tolist() == [2.5]
    rounded = log.assign(Start=log["Start"].dt.floor("h"), Duration=20).drop(columns="End")
    assert validate(flow, rounded).table["observed"].tolist() == [2.5]
    by_day = pd.DataFrame({"node": "B", "date": log["Start"].dt.date, "Total kWh": 10})
    assert validate(flow, by_day).table["observed"].tolist() == [2.5]
    by_hour = pd.DataFrame({"node": "B", "timestamp": log["Start"].dt.floor("h"), "kWh": 10})
    with pytest.warns(EvlabWarning, match="no row for 7.%.*log=True"):
        validate(flow, by_hour)
    assert validate(flow, by_hour, log=True).table["observed"].tolist() == [2.5]
    late = log[:1].assign(Start="2024-06-01 10:01", End="2024-06-01 10:21")
    with pytest.warns(EvlabWarning, match="Alder for 82 days"):
        validate(flow, pd.concat([log.astype(str), late]))


def test_a_published_log(shared):
    log = shared / "data" / "sessions" / "Session_data.xlsx"
    with warnings.catch_warnings(action="ignore"):  # the site was off at times
        row = validate(assign(charging()), log, place={"station": "Alder"}).table.iloc[0]
    given = pd.read_excel(log)
    days = (given["Arrival"].max().normalize() - given["Arrival"].min().normalize()).days + 1
    assert row["observed"] == pytest.approx(given["Energy (Wh)"].sum() / 1000 / 24 / days)


def test_a_station_is_found_where_the_reader_put_it():
    sites = pd.DataFrame({"lon": [8.016], "lat": 50.15, "power": 50, "plugs": 2})
    scenario = evlab.with_chargers(charging(), sites, within=5)
    with warnings.catch_warnings(record=True, action="always") as told:
        check = validate(assign(scenario), {"lon": 8.016, "lat": [50.15, 50.16], "visits": 0})
    assert check.table["distance"].tolist() == pytest.approx([1.14], abs=0.01)
    assert "no station is within" in str(told[0].message) and "1.14 km" in str(told[1].message)
