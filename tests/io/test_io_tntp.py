from contextlib import nullcontext

import numpy as np
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, load, read_network, read_tntp
from evlab.io import files_of, read_demand, read_tntp_flows

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
HEADING = "~ \tInit node\tTerm node\tCapacity\tLength\tFree Flow Time\tB\tPower\tSpeed limit\tToll\tType\t;"
NET = f"""<NUMBER OF ZONES> 3
<NUMBER OF NODES> 4000000000
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 3
<END OF METADATA> checked in May

{HEADING}
\t2147483648\t2\t900\t2\t4\t0.15\t4\t30\t5\t1\t;
\t1\t2147483648\t0\t1\t0\t0.15\t4\t30\t0\t1;
 1 2147483648 800 1 3 1 0.5 30 0 2
"""
TRIPS = """<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 13
<END OF METADATA>
~ a comment
Origin 1
 1 : 2.0; 2:10.5;
 3 : 0.0
Origin 2
Origin\t3
 2 : 0.5;
"""


@pytest.fixture
def read(tmp_path):
    def run(net=NET, trips=TRIPS, **options):
        return read_tntp(
            write(tmp_path / "a_net.tntp", net), write(tmp_path / "a_trips.tntp", trips), **options
        )

    return run


def test_values_stay_as_they_are(read):
    scenario = read(toll_weight=0.02)
    network = scenario.network
    assert network.ids == (1, 2, 3, 2**31)
    assert network.through.tolist() == [False, False, False, True]
    assert network.arcs["source"].tolist() == [2**31, 1, 1]
    assert np.stack([network.time, network.capacity, network.power, network.toll]).tolist() == [
        [4, 0, 3],
        [900, np.inf, 800],
        [4, 4, 0.5],
        [5, 0, 0],
    ]
    assert scenario.demand.to_numpy().tolist() == [[1, 1, 2], [1, 2, 10.5], [3, 2, 0.5]]
    assert (scenario.name, scenario.toll_weight) == ("a", 0.02)


def test_units(read):
    network = read(time_unit="0.01 h", length_unit="mi").network
    assert [network.time[0], network.length[0]] == pytest.approx([2.4, 3.218688])


@pytest.mark.parametrize("heading", ["", "~ from to capacity length ftime", "~ a b c"])
def test_a_short_or_absent_heading_means_the_standard_columns(read, heading):
    assert read(NET.replace(HEADING, heading).replace("\n", "\r\n")) == read()


def test_lanes_are_not_tolls(read):
    network = read(NET.replace("Toll", "Lanes")).network
    assert not network.toll.any() and network.arcs["Lanes"][0] == 5


def test_all_nodes_are_open_without_the_tag(read):
    assert read(NET.replace("<FIRST THRU NODE> 4\n", "")).network.through.all()


@pytest.mark.parametrize("heading", ["", "Node\tX\tY\t;\n"])
def test_load_finds_the_files_beside_a_net_file(read, tmp_path, heading):
    nodes = write(tmp_path / "a_node.tntp", heading + "2 5 6;\n1 -3 4 ;\n3 0 0\n2147483648 7 8\n")
    scenario = read(nodes=nodes)
    assert scenario.network.x.tolist() == [-3, 5, 0, 7]
    assert load(tmp_path / "a_net.tntp") == scenario
    assert set(files_of(tmp_path / "a_net.tntp")) == set(tmp_path.iterdir())


def test_load_keeps_a_zone_that_no_arc_reaches(read, tmp_path):
    scenario = read()
    assert load(tmp_path / "a_net.tntp") == scenario


def test_a_cut_file_gives_a_warning(read):
    with pytest.warns(EvlabWarning, match="declares 3 links but holds 2"):
        read(NET.rsplit("\n", 2)[0])
    with pytest.warns(EvlabWarning, match="declares 13.0 trips but holds 2.0"):
        read(trips=TRIPS.partition("2:")[0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t2\t4\t", "\t2\tinf\t", "net.tntp, row 8, column 'time' is 'inf'"),
        ("\t2\t4\t", "\t2\t\t", "net.tntp, row 8, column 'time' is empty"),
        ("\t900\t", "\t0\t", "net.tntp, row 8, column 'capacity' is '0'"),
        (" 800 1 3", " 800 3", "net.tntp, row 10 has 9 values where other rows have 10"),
        ("\n 1 2147", "\n A 2147", "net.tntp, row 10, column 'source' .* whole number"),
        ("NODE> 4", "NODE> four", "<FIRST THRU NODE> is 'four'"),
        ("2:10.5", "2 10.5", "trips.tntp, row 6: expected"),
        ("2:10.5", "0:10.5", "trips.tntp, row 6, column 'destination' is '0'"),
        ("Origin 1\n", "", "trips.tntp, row 5: expected 'Origin'"),
    ],
)
def test_a_fault_names_its_row(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(NET.replace(old, new), TRIPS.replace(old, new))


@pytest.mark.parametrize(
    ("net", "arcs", "trips", "zones"),
    [
        ("Anaheim/Anaheim", 914, 104694.4, 38),
        ("Berlin-Center/berlin-center", 28376, 168222.302, 865),
        ("Braess-Example/Braess", 5, 6, 0),
        ("Chicago-Sketch/ChicagoSketch", 2950, 1260907.44, 0),
        ("Eastern-Massachusetts/EMA", 258, 65576.375431, 0),
        ("SiouxFalls/SiouxFalls", 76, 360600, 0),
        ("Winnipeg/Winnipeg", 2836, 64784, 147),
        ("Winnipeg-Asymmetric/Winnipeg-Asym", 2535, 1.36148e6, 154),
        ("chicago-regional/ChicagoRegional", 39018, 0, 1790),
    ],
)
def test_public_networks(shared, net, arcs, trips, zones):
    mend = {"Anaheim": "length_unit='ft'", "EMA": "time_unit='h'", "berlin-center": "not credible"}
    doubt = mend.get(net.partition("/")[2])
    with pytest.warns(EvlabWarning, match=doubt) if doubt else nullcontext():
        scenario = load(shared / f"data/tntp/{net}_net.tntp")
    assert (len(scenario.network.time), (~scenario.network.through).sum()) == (arcs, zones)
    assert scenario.rates.sum() == pytest.approx(trips, rel=1e-5)


@pytest.mark.parametrize("name", ["Anaheim", "SiouxFalls", "Winnipeg"])
def test_published_flows_give_the_published_times(shared, name):
    network = read_tntp(shared / f"data/tntp/{name}/{name}_net.tntp").network
    flows = read_tntp_flows(shared / f"data/tntp/{name}/{name}_flow.tntp")
    assert flows[["source", "target"]].equals(network.arcs[["source", "target"]])
    assert network.times(flows["flow"].to_numpy()) == pytest.approx(flows["cost"].to_numpy(), rel=1e-9)


def test_geojson_nodes(shared):
    folder = shared / "data/tntp/SiouxFalls"
    points, table = (
        read_network(folder / "SiouxFalls_net.tntp", nodes=folder / name)
        for name in ("SiouxFallsCoordinates.geojson", "SiouxFalls_node.tntp")
    )
    assert points.geographic and points.x == pytest.approx(table.x, abs=1e-6)


def test_munich_is_refused_by_its_rows(shared):
    with pytest.raises(
        InputError, match="row 1345, column 'time' is 'inf'.*row 1418, column 'time' is empty"
    ):
        load(shared / "data/tntp/Munich/munich_net.tntp")
    trips = read_demand(shared / "data/tntp/Munich/munich_trips.tntp")
    assert trips["flow"].sum() == pytest.approx(2264377.3)
