"""Every part reads coordinates, empty cells and `columns` alike. A user's own columns stay theirs."""

import json

import numpy as np
import pandas as pd
import pytest
from io_files import write

import evlab
from evlab import EvlabWarning, InputError, read_network
from evlab.io.formats.layers import read_located
from evlab.io.options import Options
from evlab.io.placing.cutting import AT_CUT, cut_arcs
from evlab.io.tables.columns import WHERE, Schema

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ARCS = pd.DataFrame({"from": [1], "to": [2], "time": [30], "length": [50]})


@pytest.mark.parametrize(
    ("nodes", "columns"),
    [
        ({"Latitude": ["50°30'N", "50°45'N"], "Laenge": ["8°15'W", "7°45'W"]}, {"longitude": "Laenge"}),
        ({"B": ["50,5", "50,75"], "L": ["-8,25", "-7,75"]}, {"lon": "L", "latitude": "B"}),
        ({"y": ["N 50° 30'", "N 50° 45'"], "x": ["W 8° 15'", "W 7° 45'"]}, None),
        ({"WKT": ["POINT (-8.25 50.5)", "POINT (-7.75 50.75)"]}, None),
        ({"lat_lon": ["50.5, -8.25", "50.75, -7.75"]}, None),
        ({"Lage": ["50.5 N, 8.25 W", "50.75 N, 7.75 W"]}, {"position": "Lage"}),
    ],
)
def test_nodes_take_the_coordinates_that_chargers_do(nodes, columns):
    network = read_network(ARCS, nodes=pd.DataFrame({"Nodes": [1, 2]} | nodes), columns=columns)
    assert (network.x.tolist(), network.y.tolist(), network.geographic) == (
        [-8.25, -7.75],
        [50.5, 50.75],
        True,
    )


def test_a_pair_in_no_known_order_is_not_guessed():
    nodes = pd.DataFrame({"node": [1, 2], "coordinates": ["50.5, 8.25", "50.75, 7.75"]})
    with pytest.warns(EvlabWarning, match="no known order"):
        assert np.isnan(read_network(ARCS, nodes=nodes).x).all()


def test_blank_text_in_a_frame_is_an_empty_cell():
    frame = pd.DataFrame({"node": ["A", "7"], "power": [" 150", "50 kW"], "plugs": ["2", " "], "grid": "-"})
    assert evlab.io.read_chargers(frame) == [evlab.Charger("A", 150, plugs=2), evlab.Charger("7", 50)]


def test_a_line_stands_at_its_middle_for_a_table_that_takes_shapes(need, tmp_path):
    need("pyogrio")
    shape = {"type": "LineString", "coordinates": [[8, 50], [8.1, 50], [9, 50]]}
    path = write(tmp_path / "a.geojson", json.dumps({"type": "Feature", "geometry": shape, "properties": {}}))
    table = read_located(path, Schema("counts", ["longitude"], shape="text", **WHERE), Options())
    assert table.numbers("longitude").tolist() == [8.5]
    assert table.texts("shape") == ["LINESTRING (8 50, 8.1 50, 9 50)"]
    with pytest.raises(InputError, match="is a line, but places are points"):
        read_located(path, Schema("places", ["longitude"], **WHERE), Options())


def test_a_ferry_with_its_own_time_is_flagged():
    arcs = pd.DataFrame({"from": [1, 2], "to": [2, 3], "time": 9, "type": ["Road", "Ferry Route"]})
    assert read_network(arcs).ferries.tolist() == [False, True]


@pytest.mark.parametrize(
    "rows",
    [
        [(0, "A", "B"), (0, "B", "A"), (1, "B", "C"), (1, "C", "B")],
        [(0, "A", "C"), (0, "C", "B"), (1, "B", "A")],  # in every way like a cut at C
    ],
)
def test_a_users_column_road_is_no_record_of_cuts(tmp_path, rows):
    arcs = pd.DataFrame(rows, columns=["road", "source", "target"]).assign(time=10)
    scenario = evlab.Scenario(evlab.Network(arcs, {"node": ["A", "B", "C"], "x": [0, 1, 2], "y": [0, 1, 0]}))
    assert evlab.load(scenario.save(tmp_path / "a.toml")) == scenario
    assert scenario.network.roads.tolist() == [*range(len(rows))]
    cut = cut_arcs(scenario.network, [2], [0.5])[0]
    assert cut.arcs.groupby(cut.roads)["road (own)"].first().tolist() == arcs["road"].tolist()


def test_saved_files_of_earlier_releases_keep_their_record_of_cuts(tmp_path):
    def as_released(arcs, nodes):
        path = evlab.Scenario(evlab.Network(arcs, nodes, geographic=False)).save(tmp_path / "a.toml")
        table = tmp_path / "a.arcs.csv"
        write(table, table.read_text().replace("'road", "road"))
        return evlab.load(path).network

    nodes = {"node": ["A", "B", "C"], "x": [0, 1, 2], "y": 0}
    whole = evlab.Network([("A", "B", 8), ("B", "A", 8), ("B", "C", 8), ("C", "B", 8)], nodes)
    cut = cut_arcs(whole, [0], [0.25])[0]
    assert as_released(cut.arcs.drop(columns=AT_CUT), cut.nodes) == cut
    assert cut.roads.tolist() == [0, 0, 1, 1, 2, 3]
    assert as_released(whole.arcs.assign(road=[0, 0, 1, 1]), nodes).roads.tolist() == [0, 1, 2, 3]
