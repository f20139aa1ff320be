import pandas as pd
import pytest
from io_files import write

from evlab import Breaks, Charger, EvlabWarning, InputError, Network, Vehicle
from evlab.io import read_chargers, read_demand, read_vehicles

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
NETWORK = Network(
    [(1, 2, 1), (2, "D", 1), ("D", 1, 1), ("zone", 1, 1), (1, "zone", 1)],
    {
        "node": [1, 2, "D", "zone"],
        "x": [8.0, 8.01, 8.0, 8.011],
        "y": [60.0, 60.0, 60.007, 60.0],
        "through": [True, True, True, False],
    },
    geographic=True,
)
PAIRS = [[1, 2, 5.5], [1, "D", 7], ["D", 1, 3]]


@pytest.fixture
def table(tmp_path):
    return lambda content: write(tmp_path / "table.csv", content)


@pytest.mark.parametrize("network", [NETWORK, None])
@pytest.mark.parametrize(
    "content",
    [
        "origin,destination,flow\n1,2,5.5\n1,D,7\nD,1,3\n",
        "To;From;Trips (veh/h)\n2;1;5,5\nD;1;7\n1;D;3\n",
        ",1,2,D\n1,0,5.5,7\n2,0,0,0\nD,3,0,0\n",
        "Peak hour\n\nfrom\\to;1;2;D\n1;-;5,5;7\nD;3\n",
        "origin\t2\tD\t1\n1\t5.5\t7\t\nD\t\t\t3\n",
        ",,destination\n,,1,2,D\n,1,,5.5,7\n,D,3,,\n",
    ],
)
def test_demand_as_rows_or_as_a_matrix(table, content, network):
    assert read_demand(table(content), network).to_numpy().tolist() == PAIRS


@pytest.mark.parametrize("corner", ["", "origin"])
def test_the_totals_of_a_matrix_are_not_zones(table, corner):
    with pytest.warns(EvlabWarning, match="'Total' is taken for a sum"):
        demand = read_demand(table(corner + ",1,2,D,Total\n1,0,5.5,7,12.5\nD,3,0,0,3\nTotal,3,5.5,7,15.5\n"))
    assert demand.to_numpy().tolist() == PAIRS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,trips\n1,2,3\n1,zon,3\n", "row 3, column 'to' is 'zon'.* Did you mean 'zone'"),
        ("from,to,trips\n1,2,-3\n", "row 2, column 'trips' is '-3'"),
        ("from,to,flwo\n1,2,3\n2,1,4\n", "needs a column 'flow'.* 'flwo'"),
        ("1,2,30\n2,1,40\n", "needs a column 'origin'"),
        (",1,2\n1,0,x\n2,1,0\n", "row 2, under '2'.* is 'x'"),
        (",1,2\n1,0,1\n1,1,0\n", "row 3 repeats the origin '1'"),
        (",1,2\n1,0,1\n2,1,0,4\n", "row 3 has '4' beyond the last destination"),
    ],
)
def test_faulty_demand(table, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_demand(table(content), NETWORK)


def test_chargers(table):
    path = table(
        "Node,Power (kW),Setup (s),Plugs,Price (€/kWh),Fee (€/h),Curve,Name\n"
        "2,150,90,4,€0.45,6,0:150 80%:40,007\n"
        "D,22 kW,,unlimited,,,,\n"
    )
    first = Charger(2, 150, 1.5, 4, 0.45, [(0, 150), (0.8, 40)], 0.1, "007")
    assert read_chargers(path) == read_chargers(path, NETWORK) == [first, Charger("D", 22)]


def test_a_charger_moves_to_the_nearest_node_that_cars_can_cross(table):
    # In plain degrees D would be nearest to the second; the zone is nearest to the first.
    path = table("node,lat,lon,power\n,60,8.0111,50\n,60.004,8.0062,50\n1,,,50\n")
    assert [charger.node for charger in read_chargers(path, NETWORK)] == [2, "D", 1]
    with pytest.raises(InputError, match="row 2 gives coordinates: pass the network"):
        read_chargers(path)
    with pytest.raises(InputError, match="network's nodes have none"):
        read_chargers(path, NETWORK.replace(geographic=False))


def test_a_far_charger_gives_a_warning(table):
    path = table("longitude,latitude,power\n8,60,50\n8,60.107,50\n")
    with pytest.warns(EvlabWarning, match="row 3 is 11.1 km from the nearest node, 'D'"):
        read_chargers(path, NETWORK)
    assert read_chargers(path, NETWORK, far=12)[1].node == "D"


def test_a_charger_may_stand_at_a_dead_end(table):
    road = Network([(1, 2, 1)], {"node": [1, 2], "x": [8, 9], "y": 47}, geographic=True)
    assert read_chargers(table("lon,lat,power\n9,47,50\n"), road) == [Charger(2, 50)]


def test_a_charger_moves_on_a_plane_too(table):
    plane = Network([(1, 2, 1), (2, 1, 1)], {"node": [1, 2], "x": [0, 1000], "y": [0, 0]})
    assert read_chargers(table("x,y,power\n900,10,50\n"), plane) == [Charger(2, 50)]


@pytest.mark.parametrize(
    "curve",
    ["0:150 0.5:90", "0:150,0.5:90", "0%: 150 kW; 50%: 90 kW", "0:150|50:90", "0:150 0,5:90"]
    + ["[(0, 150), (0.5, 90)]", "[[0,150],[0.5,90]]"],
)
def test_vehicles(table, curve):
    path = table(
        "Model,Battery (kWh),Initial SoC,Reserve (%),Consumption (kWh/100 km),Share,Curve\n"
        f'Van,60,50%,10,25,40%,"{curve}"\n'
    )
    assert read_vehicles(path) == [Vehicle(60, 30, 6, 0.25, 0.4, [(0, 150), (0.5, 90)], "Van")]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_vehicles, "battery,share\n60,40\n", "row 2, column 'share' .* 40%"),
        (read_vehicles, "battery,initial\n60,70\n", "row 2: .*above the battery"),
        (read_vehicles, "battery,initial_soc\n60,0.8\n", "row 2, column 'initial_soc' .* may be kWh"),
        (read_vehicles, "battery,curve\n60,0:150 0.5\n", "row 2, column 'curve' .* such as"),
        (read_vehicles, "battery,curve\n60,__import__('os')\n", "row 2, column 'curve'"),
        (read_chargers, "node,power,plugs\n1,50,2\n1,50,2.5\n", "row 3: .*plugs must be a whole number"),
        (read_chargers, "node,power\n1,0\n", "row 2, column 'power' is '0'"),
    ],
)
def test_faulty_vehicles_and_chargers(table, read, content, message):
    with pytest.raises(InputError, match=f"table.csv, {message}"):
        read(table(content))


def test_a_column_that_is_not_read_is_pointed_out(table):
    with pytest.warns(EvlabWarning, match="chargers have no 'colour'"):
        assert read_chargers(table("node,power,colour\n1,50,Acme\n")) == [Charger(1, 50)]


def test_a_frame_of_vehicles_keeps_their_breaks(tmp_path):
    fleet = [Vehicle(600, consumption=1.2, share=0.5, breaks=Breaks(270, 45)), Vehicle(60, share=0.5)]
    pd.DataFrame(fleet).to_csv(tmp_path / "fleet.csv", index=False)
    assert read_vehicles(tmp_path / "fleet.csv") == read_vehicles(pd.DataFrame(fleet)) == fleet
    assert read_vehicles(pd.DataFrame({"battery": [600], "breaks": "480:30"}))[0].breaks == Breaks(480, 30)
    with pytest.raises(InputError, match="such as 270:45"):
        read_vehicles(pd.DataFrame({"battery": [600], "breaks": "2 h, 15"}))
    with pytest.raises(InputError, match="such as 270:45"):
        read_vehicles(pd.DataFrame({"battery": [600], "breaks": "0:45"}))
    twice = {"battery": [600], "breaks": "270:45", "break_every": 480, "break_minutes": 30}
    with pytest.raises(InputError, match="Keep only one"):
        read_vehicles(pd.DataFrame(twice))
