import numpy as np
import pandas as pd
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, Network, load
from evlab.io import gravity_demand, nearest_nodes, read_chargers, read_demand
from evlab.io.formats import omx

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
# P and Q are an island, and S is reached by a one-way road with no way back.
ROADS = Network(
    [(*ends, time) for pair, time in {"AB": 10, "BC": 30, "PQ": 1}.items() for ends in (pair, pair[::-1])]
    + [("C", "S", 1)],
    {"node": list("ABCPQS"), "x": [8, 8.5, 9, 8.501, 8.502, 9.001], "y": 50},
    geographic=True,
)


def rows(demand):
    return demand[["origin", "destination", "flow"]].to_numpy().tolist()


def test_points_attach_only_to_the_main_network():
    assert nearest_nodes(ROADS, [8.501, 9.001], [50, 50]) == ["B", "C"]
    assert read_chargers(pd.DataFrame({"lon": [8.501], "lat": 50, "kW": 50}), ROADS)[0].node == "B"
    with pytest.raises(InputError, match="as many of one"):
        nearest_nodes(ROADS, [8, 9], [50])


def test_a_trip_may_start_at_a_zone_but_a_charger_may_not():
    roads = ROADS.replace(nodes=ROADS.nodes.assign(through=[False] + [True] * 5), geographic=True)
    roads = roads.replace(arcs=roads.arcs[roads.arcs["time"] > 1])
    trips = pd.DataFrame({"o_lon": [8], "o_lat": 50, "d_lon": 9, "d_lat": 50, "trips": 1})
    assert rows(read_demand(trips, roads)) == [["A", "C", 1]]
    assert nearest_nodes(roads, 8, 50) == ["B"]


@pytest.mark.parametrize(
    "headings",
    [
        "origin_longitude,origin_latitude,destination_longitude,destination_latitude,flow",
        "From lon,From lat,To lon,To lat,Trips",
        "lon_o,lat_o,lon_d,lat_d,volume",
        "origin_x,origin_y,dest_x,dest_y,flow",
    ],
)
def test_trips_between_points(tmp_path, headings):
    path = write(tmp_path / "a.csv", f"{headings}\n8,50,8.501,50,3\n8.001,50,8.5,50,4\n9.001,50,8,50,1\n")
    assert rows(read_demand(path, ROADS)) == [["A", "B", 7], ["C", "A", 1]]


def test_doubtful_trips_between_points(tmp_path):
    path = write(tmp_path / "a.csv", "a,b,c,d,n\n8,50,8.1,50,3\n")
    columns = dict(
        zip([f"{e}_{a}" for e in ("origin", "destination") for a in "xy"] + ["flow"], "abcdn", strict=True)
    )
    with pytest.warns(EvlabWarning) as seen:
        read_demand(path, ROADS, columns=columns)
    assert "7.1 km from" in str(seen[0].message) and "ends at the same node" in str(seen[1].message)
    with pytest.raises(InputError, match="pass the network"):
        read_demand(path, columns=columns)


def test_gravity_follows_its_formula_and_says_it_is_an_estimate():
    places = pd.DataFrame({"node": list("ABC"), "population": [1000, 2000, 4000]})
    with pytest.warns(EvlabWarning, match="an estimate.*70 vehicles an hour"):
        demand = gravity_demand(places, ROADS)
    pull = np.array([2 / 10**2, 4 / 40**2, 2 / 10**2, 8 / 30**2, 4 / 40**2, 8 / 30**2])
    assert demand["flow"].tolist() == pytest.approx(70 * pull / pull.sum())
    assert "estimate" in demand.attrs["estimate"]
    with pytest.raises(InputError, match="needs two places"):
        gravity_demand(places[:1], ROADS)
    with pytest.raises(InputError, match="needs two places"):
        gravity_demand(places[:0], ROADS)


def test_gravity_crosses_no_zone():
    roads = ROADS.replace(nodes=ROADS.nodes.assign(through=[True, False] + [True] * 4))
    with pytest.warns(EvlabWarning, match="estimate"), pytest.warns(EvlabWarning, match="A → C, C → A"):
        assert len(gravity_demand(pd.DataFrame({"node": list("ABC"), "pop": 1}), roads)) == 4


def test_places_in_a_scenario_file(tmp_path):
    write(tmp_path / "arcs.csv", "from,to,time,two_way\nA,B,5,yes")
    write(tmp_path / "nodes.csv", "node,lon,lat\nA,8,50\nB,8.1,50")
    write(tmp_path / "places.csv", "Town,Longitude,Latitude,Population\nUp,8,50,900\nDown,8.1,50,100")
    text = 'network = {file = "arcs.csv", nodes = "nodes.csv"}\ndemand = {file = "places.csv", trips = 6}'
    with pytest.warns(EvlabWarning, match="estimate"):
        assert rows(load(write(tmp_path / "a.toml", text)).demand) == [["A", "B", 3], ["B", "A", 3]]


@pytest.fixture
def matrices(need, tmp_path):
    def build(lookup=None, **data):
        with need("h5py").File(tmp_path / "a.omx", "w") as file:
            for group, arrays in (("data", data), ("lookup", lookup or {})):
                file.create_group(group).update(arrays)
        return tmp_path / "a.omx"

    return build


def test_omx_with_its_mappings(matrices):
    lookup = {"name": np.array([b"C", b"A", b"gone"]), "taz": [30, 10, 20]}
    path = matrices(lookup, am=[[0, 2.5, 0], [1, 0, np.nan], [0, 0, 0]], pm=np.eye(3))
    assert rows(read_demand(path, ROADS, matrix="AM", mapping="name")) == [["C", "A", 2.5], ["A", "C", 1]]
    assert rows(read_demand(path, matrix="am", mapping="taz")) == [[30, 10, 2.5], [10, 30, 1]]
    zoned = ROADS.replace(nodes=ROADS.nodes.assign(zone_id=[10, 30, None, None, None, None]))
    assert rows(read_demand(path, zoned, matrix="am", mapping="taz")) == [["B", "A", 2.5], ["A", "B", 1]]
    for options, message in [
        ({}, "more than one matrix: 'am', 'pm'"),
        ({"matrix": "am"}, "more than one mapping"),
        ({"matrix": "noon"}, "no matrix 'noon', but has 'am'"),
        ({"matrix": "pm", "mapping": "name"}, "zone 3.*'gone'.*no such node"),
    ]:
        with pytest.raises(InputError, match=message):
            read_demand(path, ROADS, **options)


def test_omx_faults_and_limits(matrices, need, tmp_path, monkeypatch):
    with pytest.warns(EvlabWarning, match="nodes 1 to 2"):
        assert rows(read_demand(matrices(am=[[0, 4], [0, 0]]))) == [[1, 2, 4]]
    with pytest.raises(InputError, match="row 2, column 1 is -1"):
        read_demand(matrices(am=[[0, 4], [-1, 0]]))
    with pytest.raises(InputError, match="holds no matrix"):
        read_demand(matrices(am=need("h5py").ExternalLink("other.omx", "data/am")))
    with pytest.raises(InputError, match="cannot be read as OMX"):
        read_demand(write(tmp_path / "b.omx", "origin,destination"))
    monkeypatch.setattr(omx, "MOST_ZONES", 1)
    with pytest.raises(InputError, match="2 zones, above the limit"):
        read_demand(matrices(am=np.eye(2)))


def test_a_real_omx_file(need, shared):
    path = shared / "data/omx/example.omx"
    with pytest.warns(EvlabWarning, match="skim"):
        demand = read_demand(path, matrix="TRANSFERS", period="hour")
    with need("h5py").File(path) as file:
        assert demand["flow"].sum() == pytest.approx(file["data/TRANSFERS"][:].sum())
        assert set(demand["origin"]) <= set(file["lookup/NO"][:])


def test_names_beside_coordinates_are_nodes_only_if_the_network_has_them():
    roads = Network([(1, 2, 5), (2, 1, 5)], {"node": [1, 2], "x": 8, "y": [50, 51]}, geographic=True)
    trips = pd.DataFrame({"from_lon": [8], "from_lat": 50, "to_lon": 8, "to_lat": 51, "flow": 3})
    assert rows(read_demand(trips.assign(origin="Mainz", destination="Olpe"), roads)) == [[1, 2, 3]]
    with pytest.warns(EvlabWarning, match="'from_lon'.* not read"):
        assert rows(read_demand(trips.assign(origin=2, destination=1), roads)) == [[2, 1, 3]]
