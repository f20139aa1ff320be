import numpy as np
import pandas as pd
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, Network, Scenario, Vehicle
from evlab.io import gravity_demand, read_demand
from evlab.io.demand.reading import placed_demand

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning", "ignore:.*(an estimate|a mean hour is)")
ARCS = [
    {"source": a, "target": b, "time": 30, "length": 36, "capacity": 900} for a, b in ("12", "21", "23", "32")
]
ROADS = Network(
    pd.DataFrame(ARCS).astype({"source": int, "target": int}),
    {"node": [1, 2, 3], "x": [8, 8.5, 9], "y": 50, "name": [None, None, "Cedar"]},
)
PLACES = "Town,State,lon,lat,population\nAlder,North,8,50,500\nBirch,South,8.75,50.001,500\nFar,,14,50,9000\n"


@pytest.fixture
def table(tmp_path):
    return lambda text, name="a.csv": write(tmp_path / name, text)


@pytest.fixture
def omx(need, tmp_path):
    def build(lookups, **matrices):
        with need("h5py").File(tmp_path / "a.omx", "w") as file:
            file.create_group("data").update(matrices)
            for name, (ids, dim) in lookups.items():
                file.create_dataset(f"lookup/{name}", data=ids).attrs.update(
                    {} if dim is None else {"DIM": dim}
                )
        return tmp_path / "a.omx"

    return build


@pytest.mark.parametrize(
    ("text", "period", "flow"),
    [
        ("daily_trips,1,2\n1,,240\n", None, 10),
        ("Trips per year\n,1,2\n1,,8760\n", None, 1),
        ("AADT 2019\n\n,1,2\n1,,240\n", None, 10),
        ("Peak hour of the annual average day\n,1,2\n1,,240\n", None, 240),
        ("A Monday in the base year\n,1,2\n1,,240\n", None, 240),
        ("Annual report\n,1,2\n1,,240\n", None, 240),
        ("Daily trips\nfrom,to,trips\n1,2,240\n", None, 10),
        ("from,to,AADT\n1,2,240\n", None, 10),
        ("AADT,1,2\n1,,240\n", "hour", 240),
        (",1,2\n1,,240\n", "3 h", 80),
        ("from,to,trips\n1,2,336\n", "week", 2),
        ("from,to,trips\n1,2,240\n", 12, 20),
        ("from,to,trips per day\n1,2,240\n", "12 h", 20),
    ],
)
def test_the_period_of_trips(table, text, period, flow):
    assert read_demand(table(text), ROADS, period=period)["flow"].tolist() == pytest.approx([flow])


def test_a_period_that_is_guessed_or_unknown(table):
    with pytest.warns(EvlabWarning, match="by 'AADT', these are a day's trips"):
        read_demand(table("AADT,1,2\n1,,240\n"))
    with pytest.raises(InputError, match="period must be"):
        read_demand(table("from,to,trips\n1,2,240\n"), period="morning")


def test_flows_too_large_for_an_hour(table):
    path = table("from,to,trips\n1,3,12000\n")
    for network in (ROADS, None):
        with pytest.warns(EvlabWarning, match="12,000 trips leave 1.*period='day'"):
            read_demand(path, network)
    assert read_demand(path, ROADS, period="day")["flow"][0] == pytest.approx(500)
    assert read_demand(table("from,to,trips\n1,3,1200\n"), ROADS)["flow"][0] == 1200


def test_the_sums_that_pandas_adds_are_no_zones():
    trips = pd.DataFrame({"o": ["A", "B"], "d": ["B", "A"], "n": [3, 4]})
    with pytest.warns(EvlabWarning, match="'All' is taken for a sum"):
        assert read_demand(trips.pivot_table("n", "o", "d", "sum", margins=True))["flow"].tolist() == [3, 4]


def test_demand_by_vehicle(table, omx):
    right = [[1, 2, 5, "Truck"], [2, 1, 7, "Car"]]
    rows = table("from,to,Vehicle type,trips\n1,2,Truck,5\n2,1,,7\n")
    assert read_demand(rows, ROADS, vehicle="Car").to_numpy().tolist() == right
    assert read_demand(rows, ROADS)["vehicle"].isna().tolist() == [False, True]
    files = {"Truck": table(",1,2\n1,,5\n", "b.csv"), "Car": table("o,d,flow\n2,1,7\n", "c.csv")}
    assert read_demand(files, ROADS).to_numpy().tolist() == right
    path = omx({"taz": ([1, 2], None)}, hgv=[[0, 5], [0, 0]], daily_cars=[[0, 0], [168, 0]])
    demand = read_demand(path, ROADS, matrix={"Truck": "hgv", "Car": "daily_cars"})
    assert demand.to_numpy().tolist() == right
    fleet = [Vehicle(60, consumption=0.2, share=0, name=name) for name in files]
    assert Scenario(ROADS, demand, vehicles=fleet).electric_share == 1


@pytest.mark.parametrize("marks", [(0, 1), ("row", "col"), (np.array([b"row"]), np.array([b"col"]))])
def test_omx_lookups_for_one_side(omx, marks):
    path = omx({"o": ([10, 20], marks[0]), "d": ([30, 40], marks[1])}, am=[[5, 0], [0, 7]])
    for mapping in (None, "d", ["o", "d"]):
        assert read_demand(path, mapping=mapping).to_numpy().tolist() == [[10, 30, 5], [20, 40, 7]]
    with pytest.raises(InputError, match="no lookup for its columns"):
        read_demand(omx({"o": ([10, 20], marks[0])}, am=np.eye(2)))


def test_an_omx_matrix_need_not_be_square(omx):
    path = omx({"o": ([10], None), "d": ([30, 40], None)}, am=[[0, 7]])
    assert read_demand(path).to_numpy().tolist() == [[10, 40, 7]]


def test_trips_may_name_their_nodes(table):
    assert Scenario(ROADS, read_demand(table("o,d,flow\n1,Cedar,7\n"), ROADS)).demand["destination"][0] == 3


def test_places_beyond_the_map(table):
    with pytest.warns(EvlabWarning, match="row 4 is 357.* km from.*give within"):
        gravity_demand(table(PLACES), ROADS)
    with pytest.warns(EvlabWarning, match="more than 20 km away are left out: Far"):
        assert gravity_demand(table(PLACES), ROADS, within=20, far=20, trips=8)["flow"].tolist() == [4, 4]
    with pytest.warns(EvlabWarning, match="left out: .*row 3"):
        trips = read_demand(
            table("o_lon,o_lat,d_lon,d_lat,flow\n8,50,9,50,3\n8,50,14,50,4\n"), ROADS, within=5
        )
    assert trips.to_numpy().tolist() == [[1, 3, 3]]


def test_places_go_on_the_nearest_road_and_name_their_nodes(table):
    with pytest.warns(EvlabWarning, match="left out: Far"):
        network, demand = placed_demand(table(PLACES), ROADS, {"within": 5, "trips": 48, "period": "day"})
    assert demand.round(9).to_numpy().tolist() == [[1, 4, 1], [4, 1, 1]]
    assert network.labels == ("Alder", "2", "Cedar", "Birch")
    assert network.regions[[0, 3]].tolist() == ["North", "South"]
    assert network.x[3] == pytest.approx(8.75, abs=1e-4) and network.time.sum() == pytest.approx(120)
