"""`validate`: its scores, and every way in which a table may state an observation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle, assign, validate

pytestmark = pytest.mark.filterwarnings("error")
NODES = {
    "node": [1, 2, 3, 4],
    "name": ["Ash", "Bay", "Cove", "Dell"],
    "x": [8, 8.5, 8.5, 9],
    "y": [50, 50, 50.5, 50],
}
DAY = [0.5] * 12 + [2.5] * 12


def town(**changes):
    """Arcs 0 to 4 carry 400, 100, 300, 0 and 0 vehicles an hour, and the first has 50 of background."""
    arcs = pd.DataFrame([(1, 2), (2, 1), (2, 3), (3, 2), (2, 4)], columns=["source", "target"])
    arcs = arcs.assign(time=30, length=40, background=[50, 0, 0, 0, 0], link_id=list("vvwxy"))
    demand = [(1, 2, 100), (1, 3, 300), (2, 1, 100)]
    return Scenario(Network(arcs, NODES, geographic=True), demand).replace(**changes)


def electric(**changes):
    """Thirty cars an hour take 6 kWh each at Bay, in 6 minutes."""
    car, hub = (
        Vehicle(20, 10, consumption=0.2, name="Car", share=0),
        Charger(2, 60, plugs=6, name="Hub", efficiency=0.7),
    )
    demand = [(1, 3, 30, "Car"), (1, 3, 270, None)]
    return town(demand=demand, vehicles=[car], chargers=[hub, Charger(4, 50)], **changes)


def test_scores_are_those_of_the_textbook():
    observed, modelled = np.array([500, 20, 310]), np.array([450, 100, 300])
    check = validate(assign(town()), {"arc": [0, 1, 2], "count": observed})
    assert check.table["geh"].tolist() == pytest.approx(
        np.sqrt(2 * (modelled - observed) ** 2 / (modelled + observed))
    )
    assert check.geh_share == pytest.approx(2 / 3) and check.bias == pytest.approx(20 / 3)
    assert check.error == pytest.approx(np.sqrt((50**2 + 80**2 + 10**2) / 3))
    assert check.rank_correlation == pytest.approx(spearmanr(observed, modelled)[0])
    assert check.scores["error"][1] == pytest.approx(observed.std())
    assert check.beats_baseline and "The model beats the baseline" in repr(check)


def test_it_says_when_the_baseline_wins():
    check = validate(assign(town()), {"arc": [0, 1, 2], "count": [200, 220, 210]})
    assert not check.beats_baseline and "The baseline wins" in check.note
    assert check.rank_correlation == pytest.approx(-1)
    assert "do not vary" in validate(assign(town()), {"arc": [0], "count": [450]}).note


@pytest.mark.parametrize(
    ("text", "options", "modelled", "observed"),
    [
        ("From,To,Volume\n1,2,7", {}, 450, 7),
        ("source;target;count\nBay;Cove;7,5", {}, 300, 7.5),
        ("from,to,count,two_way\n2,1,7,yes", {}, 550, 7),
        ("from,to,count,direction\n2,1,7,Both", {}, 550, 7),
        ("from,to,count,direction\n2,1,7,backward", {}, 450, 7),
        ("arc,count\n1,7", {"two_way": True}, 550, 7),
        ("link_id,count\nw,7", {}, 300, 7),
        ("link_id,count\nv,7", {}, 550, 7),
        ("link_id,count,direction\nv,7,WB", {}, 100, 7),
        ("lon,lat,count\n8.2,50.001,7", {}, 550, 7),
        ("lon,lat,count,direction\n8.2,50.001,7,eastbound", {}, 450, 7),
        ("lon,lat,count,bearing\n8.2,50.001,7,265", {}, 100, 7),
        ("link,lon,lat,count\n2,8.2,50.001,7", {}, 550, 7),
        ("lon,lat,count\n8.2,50.01,7", {"far": 2}, 550, 7),
        ("arc,AADT 2023\n2,2400", {}, 300, 100),
        ("arc,Average daily traffic\n2,2400", {}, 300, 100),
        ("arc,count (veh/day)\n2,2400", {}, 300, 100),
        ("arc,vehicles_per_day\n2,2400", {}, 300, 100),
        ("arc,count\n2,2400 veh/day", {}, 300, 100),
        ("arc,count,period\n2,2400,day", {}, 300, 100),
        ("arc,count\n2,300", {"per": "3 h"}, 300, 100),
        ("arc,count (veh/15 min)\n2,25", {}, 300, 100),
        ("arc,15-minute volume\n2,25", {}, 300, 100),
        ("arc,count,time\n2,100,30", {}, 300, 100),
        ("arc,Kfz/24h\n2,2400", {}, 300, 100),
        ("arc,Menge per day\n2,2400", {"columns": {"count": "Menge per day"}}, 300, 100),
    ],
)
def test_ways_to_state_a_count(text, options, modelled, observed, tmp_path):
    (tmp_path / "counts.csv").write_text(text)
    rows = validate(assign(town()), tmp_path / "counts.csv", **options).table
    assert rows[["modelled", "observed"]].to_numpy().tolist() == [pytest.approx([modelled, observed])]


@pytest.mark.parametrize(
    ("columns", "factor"),
    [
        ({"count": 1}, 1),
        ({"daily count": 1}, 1.5 * 8 / 7),
        ({"count": 1, "hour": "3 pm"}, 2.5 * 8 / 7),
        ({"count": 1, "hour": 3, "day": "Mon"}, 1),
        ({"count": 1, "time": "2024-03-05 15:00"}, 2.5),
        ({"count": 1, "date": "2024-03-04", "hour": 15}, 5),
        ({"count": 1, "year": 2024, "month": 3, "day": 4, "hour": 15}, 5),
        ({"daily count": 1, "date": "2024-03-04"}, 3),
        ({"daily count": 1, "day": "Weekdays"}, 1.5 * 6 / 5),
        ({"daily count": 1, "day": 1}, 3),
        ({"daily count": 1, "day": "Tues"}, 1.5),
    ],
)
def test_hours_follow_the_profile_but_background_does_not(columns, factor):
    week = [2 * hour for hour in DAY] + DAY * 6
    check = validate(assign(town(profile=week)), [{"arc": 0} | columns])
    assert check.table["modelled"][0] == pytest.approx(400 * factor + 50)


@pytest.mark.parametrize(
    "times", [["07:00", "07:15", "07:30"], pd.date_range("2024-03-04 7:00", periods=3, freq="15min")]
)
def test_quarters_of_an_hour_are_known_by_their_times(times):
    rows = validate(assign(town(profile=DAY)), {"arc": 2, "time": times, "count": [10, 20, 30]}).table
    assert rows["observed"].tolist() == [40, 80, 120] and rows["modelled"].tolist() == [150] * 3


def test_a_column_time_holds_hours_where_places_repeat():
    rows = validate(assign(town(profile=DAY)), {"arc": 2, "time": [7, 15], "count": 9}).table
    assert rows["modelled"].tolist() == [150, 750]


@pytest.mark.parametrize(
    ("table", "message", "observed"),
    [
        ({"arc": [2], "count": [7200]}, "24 times the model's", [7200]),
        ({"arc": 2, "date": ["2024-03-04", "2024-03-05"], "count": 7200}, "a value is a day's", [300, 300]),
        ({"arc": 2, "lane": [1, 2], "count": [100, 200]}, "add up any lanes.*row 1", [100, 200]),
        ({"arc": [0, 1], "direction": ["in", "out"], "count": [400, 100]}, "each word means", [400, 100]),
    ],
)
def test_doubtful_readings_are_told(table, message, observed):
    with pytest.warns(EvlabWarning, match=message):
        assert validate(assign(town()), table).table["observed"].tolist() == observed


def test_both_sides_of_a_dual_carriageway_are_counted():
    nodes = {
        "node": list("abcdef"),
        "x": [8, 8.1, 8.1, 8, 8.1, 8],
        "y": [50, 50, 50.0002, 50.0002, 50.003, 50.003],
    }
    roads = Network([("a", "b", 5), ("c", "d", 5), ("e", "f", 5)], nodes, geographic=True)
    flow = assign(Scenario(roads, [("a", "b", 1), ("c", "d", 2), ("e", "f", 4)]))
    counts = {"lon": 8.05, "lat": [50, 50, 50.003], "direction": [None, "W", None], "count": 3}
    assert validate(flow, counts).table["modelled"].tolist() == [3, 2, 4]


def test_counts_keep_their_meaning_on_cut_roads():
    cut = evlab.with_chargers(town(), pd.DataFrame({"lon": [8.2], "lat": [50], "power": [50]}))
    assert len(cut.network.arcs) == 7
    counts = [{"arc": 2}, {"source": "Ash", "target": "Bay"}, {"lon": 8.4, "lat": 50}]
    rows = validate(assign(cut), pd.DataFrame(counts).assign(count=1)).table
    assert rows["modelled"].tolist() == pytest.approx([300, 450, 550])


def test_rows_that_match_nothing_or_see_no_trip_are_named():
    counts = {"from": [1, 1, 9, 2, 2], "to": [2, 3, 2, 3, 4], "count": [1, 1, 1, None, 80]}
    with pytest.warns(EvlabWarning) as told:
        check = validate(assign(town()), counts)
    assert check.unmatched["reason"].tolist() == [
        "no arc runs from '1' to '3'",
        "there is no node '9'",
        "it has no value",
    ]
    assert "row 2 (9 → 2" in str(told[0].message) and "row 4 (2 → 4)" in str(told[1].message)
    assert check.table["reached"].tolist() == [True, False] and "9 → 2" in check.note


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"arc": [0], "count": [-1]}, {}, "0 or more"),
        ({"arc": [9], "count": [1]}, {}, "no observation that matches.*no arc '9'"),
        ({"arc": [], "count": []}, {}, "no observation"),
        ({"arc": [0], "speed": [1]}, {}, "needs a column 'count'"),
        ({"lon": [3], "lat": [3], "count": [1]}, {}, "no arc is within 0.5 km"),
        ({"lon": [8.2], "lat": [50], "count": [1]}, {"two_way": False}, "compass point"),
        ({"arc": [0], "aadt": [1], "hour": [7]}, {}, "more than an hour"),
        ({"arc": [0], "count": [1], "hour": [31]}, {}, "time of day"),
        ({"arc": [0], "count": [1], "day": ["Holiday"]}, {}, "such as Monday"),
        ({"station": "Hub", "time": ["07:02", "07:43"], "kWh": 30}, {}, "uneven steps"),
        ({"arc": [0], "count": [1], "vehicle": ["Bus"]}, {}, "must be Car"),
        ({"arc": [0], "count": [1]}, {"pre": "day"}, "Did you mean 'per'"),
        ({"station": ["Hub"], "occupancy": [45]}, {}, "at most 1"),
        ({"station": ["Hubb"], "visits": [4]}, {}, "Did you mean 'Hub'"),
        ({"node": [4], "occupancy": [0.4]}, {}, "unlimited"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        validate(assign(electric()), table, **options)


def test_counts_by_vehicle():
    counts = {"arc": 0, "vehicle": ["car", "electric", "conventional", None], "count": 1}
    assert validate(assign(electric()), counts).table["modelled"].tolist() == pytest.approx(
        [30, 30, 270, 350]
    )


@pytest.mark.parametrize("place", [{"station": "Hub"}, {"node": "Bay"}, {"lon": 8.501, "lat": 50}])
def test_stations(place):
    row = {"sessions per day": 48, "energy (MWh/day)": 2.4, "occupancy (%)": 40, "busy plugs": 1}
    check = validate(assign(electric(profile=DAY)), [place | row])
    assert check.table["observed"].tolist() == pytest.approx([2, 100, 0.4, 1])
    assert check.table["modelled"].tolist() == pytest.approx([45, 270, 0.5, 3])
    assert check.measure == "visits" and len(check.plot().axes) == 4


def test_a_simulation_by_the_hour():
    scenario = electric(profile=[hour / 2.5 for hour in DAY])
    run = evlab.simulate(scenario, "shortest", days=10, progress=False)
    counts = validate(run, {"arc": [0, 0, 2], "hour": [6, 18, None], "count": 1}).table["modelled"]
    assert counts.tolist() == pytest.approx([110, 350, 180], rel=0.05)
    stations = validate(run, {"station": "Hub", "hour": [6, 18], "visits": 1, "kWh": 1}).table["modelled"]
    assert stations.tolist() == pytest.approx([6, 30, 36, 180], rel=0.15)


def test_saving(tmp_path):
    rows = [{"arc": 0, "count": 9, "date": "2024-03-04 07:00"}, {"station": "Hub", "visits": 20}]
    check = validate(assign(electric()), rows)
    shapes = json.loads(check.save(tmp_path / "fit.geojson").read_text())["features"]
    assert [shape["geometry"]["type"] for shape in shapes] == ["LineString", "Point"]
    assert pd.read_csv(check.save(tmp_path / "fit.csv"))["modelled"].tolist() == pytest.approx([350, 30])
    assert json.loads(check.save(tmp_path / "fit.json").read_text())["geh_share"] == 0
