"""Demand between zones, and numbers that only look like those of nodes."""

import json

import numpy as np
import pandas as pd
import pytest
from io_files import write

import evlab
from evlab import EvlabWarning, InputError
from evlab.io import files_of, read_demand

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ZONES = "zone,name,lon,lat,region\n1,North,8,50.6,Hill\n2,South,8,50,Vale\n3,Middle,8.001,50.15,Vale\n"


def layer(path, *features):
    features = [
        {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": points}}
        for properties, kind, points in features
    ]
    return write(path, json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture
def roads(tmp_path):
    """Three nodes, whose ids run the other way from the zones'."""
    nodes = write(tmp_path / "nodes.csv", "node,longitude,latitude\n1,8,50\n2,8,50.3\n3,8,50.6\n")
    arcs = write(tmp_path / "arcs.csv", "from,to,time,length,two_way\n1,2,20,33,yes\n2,3,20,33,yes\n")
    return evlab.read_network(arcs, nodes=nodes)


@pytest.fixture
def lines(tmp_path):
    """The same roads, with no ids."""
    pytest.importorskip("pyogrio")
    ways = ([[8, 50], [8, 50.3]], [[8, 50.3], [8, 50.6]])
    return layer(
        tmp_path / "roads.geojson", *(({"speed": 100, "oneway": "no"}, "LineString", way) for way in ways)
    )


def by_latitude(network, demand):
    latitude = dict(zip(network.ids, network.y.round(3), strict=True))
    return [(latitude[a], latitude[b], flow) for a, b, flow, *_ in demand.itertuples(index=False)]


@pytest.mark.parametrize(
    "trips",
    ["origin,destination,flow\n1,2,100\n", ",1,2\n1,,100\n2,,\n", "from,to,trips\nNorth,South,60\n1,2,40\n"],
)
def test_zones_go_where_they_are_and_not_to_the_node_of_their_number(tmp_path, roads, trips):
    zones = write(tmp_path / "zones.csv", ZONES)
    demand = read_demand(write(tmp_path / "trips.csv", trips), roads, zones=zones, far=20)
    assert demand.values.tolist() == [[3, 1, 100]]


def test_a_scenario_file_cuts_the_road_at_a_zone(tmp_path, roads):
    write(tmp_path / "zones.csv", ZONES.replace("zone", "Bezirk"))
    write(tmp_path / "trips.csv", "from,to,Fahrten,vehicle\n1,3,240,conventional\n3,3,24,\n")
    text = """network = {file = "arcs.csv", nodes = "nodes.csv"}
        demand = {file = "trips.csv", zones = "zones.csv", period = "day", columns = {flow = "Fahrten"}}"""
    path = write(tmp_path / "a.toml", text)
    scenario = evlab.load(path, columns={"zone": "Bezirk"})
    assert by_latitude(scenario.network, scenario.demand) == [(50.6, 50.15, 10), (50.15, 50.15, 1)]
    assert scenario.demand["vehicle"].notna().tolist() == [True, False]
    assert scenario.network.nodes.set_index("name")["region"].to_dict().items() >= {("Middle", "Vale")}
    assert tmp_path / "zones.csv" in files_of(path)
    assert evlab.load(scenario.save(tmp_path / "b.toml")) == scenario
    # The road's cut took the next number, which a fourth zone may have too.
    with pytest.raises(InputError, match="no id 4 of their own"):
        read_demand(pd.DataFrame({"from_zone": [1], "to_zone": [4], "flow": 1}), scenario.network)


def test_a_layer_of_areas(tmp_path, lines):
    def square(y):
        return [
            [[8 + dx, y + dy] for dx, dy in 0.02 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])]
        ]

    zones = layer(
        tmp_path / "zones.geojson", ({"TAZ": 1}, "Polygon", square(50.6)), ({"TAZ": 2}, "Polygon", square(50))
    )
    trips = write(tmp_path / "trips.csv", "origin,destination,trips\n1,2,100\n")
    scenario = evlab.load(lines, demand=trips, zones=zones)
    assert by_latitude(scenario.network, scenario.demand) == [(50.6, 50, 100)]


def test_numbers_that_the_reader_gave_are_not_taken_for_zones(tmp_path, lines):
    with pytest.warns(EvlabWarning, match="no id 1 of their own.*option zones"):
        scenario = evlab.load(lines, demand=write(tmp_path / "a.csv", "origin,destination,trips\n1,2,100\n"))
    assert evlab.load(scenario.save(tmp_path / "a.toml")) == scenario
    for name, text in {"b.csv": "from_zone,to_zone,trips\n1,2,9\n", "b_trips.tntp": TNTP}.items():
        with pytest.raises(InputError, match="no id 1 of their own.*option zones"):
            evlab.load(lines, demand=write(tmp_path / name, text))


TNTP = "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 100\n<END OF METADATA>\nOrigin 1\n 2 : 100;\n"


def test_formats_that_know_only_zones(tmp_path, roads, lines):
    h5py = pytest.importorskip("h5py")
    with h5py.File(omx := tmp_path / "a.omx", "w") as file:
        file["data/cars"], file["lookup/taz"] = [[0, 100], [0, 0]], [1, 2]
    zones = pd.DataFrame({"zone": [1, 2], "node": [3, 1]})
    for trips in (omx, write(tmp_path / "a_trips.tntp", TNTP)):
        assert read_demand(trips, roads, zones=zones).values.tolist() == [[3, 1, 100]]
    with pytest.raises(InputError, match="no id 1 of their own"):
        evlab.load(lines, demand=omx)


def test_trips_that_are_lost_or_use_no_road_are_counted(roads):
    zones = pd.DataFrame({"zone": [*"abcd"], "lon": [8, 8, 8, 9], "lat": [50, 50.001, 50.6, 50]})
    trips = pd.DataFrame({"from": [*"aabd"], "to": [*"bccc"], "flow": [1, 2, 4, 8]})
    with pytest.warns(EvlabWarning) as caught:
        demand = read_demand(trips, roads, zones=zones, within=5)
    assert demand.values.tolist() == [[1, 1, 1], [1, 3, 6]]
    said = " ".join(str(warning.message) for warning in caught)
    assert (
        "left out have 8 trips an hour" in said and "the 1 vehicles an hour between them use no road" in said
    )


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ("zone,node\n1,1\n", "zones that .*zones.csv lacks: 2"),
        ("zone,node\n1,1\n2,2\n2,3\n", "row 4.*must differ"),
        ("zone,node\n1,1\n2,9\n", "row 3"),
        ("district,node\n1,1\n2,2\n", "needs a column 'zone'"),
        ("zone,area\n1,1\n2,2\n", "needs a column 'node' or 'longitude'"),
    ],
)
def test_faulty_zones(tmp_path, roads, zones, message):
    trips = pd.DataFrame({"origin": [1], "destination": [2], "flow": [5]})
    with pytest.raises(InputError, match=message):
        read_demand(trips, roads, zones=write(tmp_path / "zones.csv", zones))


@pytest.mark.parametrize("last", ["C,B,8,0,1\n", "A,D,8,0,1\n"])
def test_rows_of_pairs_under_unknown_headings_are_no_matrix(tmp_path, last):
    text = f"home,work,all,train,car\nA,B,40,0,30\nA,C,25,0,20\nB,C,12,2,8\nC,A,9,0,0\nB,A,7,0,0\n{last}"
    with pytest.raises(InputError, match="has home, work, all.*option columns"):
        read_demand(write(tmp_path / "census.csv", text))


def test_a_list_of_single_trips_needs_its_period(tmp_path, roads):
    path = write(tmp_path / "trips.csv", "trip_id,o_lon,o_lat,d_lon,d_lat\n1,8,50,8,50.6\n2,8,50,8,50.6\n")
    with pytest.raises(InputError, match="no column flow. If each row is one trip, give the period"):
        read_demand(path, roads)
    with pytest.warns(EvlabWarning, match="each row is read as one trip"):
        assert read_demand(path, roads, period="4 h").values.tolist() == [[1, 3, 0.5]]
