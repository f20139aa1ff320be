import networkx as nx
import numpy as np
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, read_network

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
ENTITIES = '<?xml version="1.0"?><!DOCTYPE x [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'


def streets(*edges, elevations=()):
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from((node, {"x": 8 + node / 100, "y": 47.0}) for node in range(3))
    nx.set_node_attributes(graph, dict(enumerate(elevations)), "elevation")
    for index, tags in enumerate(edges):
        graph.add_edge(index % 3, (index + 1) % 3, length=1000.0, **{"highway": "primary"} | tags)
    return graph


def test_graphml_from_any_program(tmp_path):
    graph = nx.Graph(edge_default={"capacity": 900.0})
    graph.add_edge(1, "007", minutes=2.5, capacity=1800.0)
    graph.add_edge("007", "NA", minutes=1.0)
    nx.write_graphml(graph, tmp_path / "a.graphml")
    network = read_network(tmp_path / "a.graphml")
    assert network.ids == (1, "007", "NA")
    assert network.time.tolist() == [2.5, 2.5, 1, 1]
    assert network.capacity.tolist() == [1800, 1800, 900, 900]


def test_street_speeds():
    graph = streets({"maxspeed": ["30", "50"]}, {"maxspeed": "25 mph"}, {"travel_time": 90, "maxspeed": "10"})
    network = read_network(graph)
    assert network.time == pytest.approx([1.5, 60 / 40.2336, 1.5])
    assert network.geographic and network.length.tolist() == [1, 1, 1]


def test_a_missing_speed_is_assumed_aloud():
    graph = streets({"maxspeed": "30"}, {"maxspeed": "signals"}, {"highway": "motorway_link"})
    with pytest.warns(EvlabWarning, match="2 of 3 roads have no speed"):
        assert read_network(graph).time == pytest.approx([2, 2, 0.6])
    assert read_network(graph, speed=60).time == pytest.approx([2, 1, 1])


def test_hills_give_energy():
    graph = streets({}, {}, {}, elevations=[0, 100, 100])
    lift = 1900 * 9.80665 * 100 / 3.6e6
    with pytest.warns(EvlabWarning, match="0.18 kWh/km and 1900 kg"):
        energy = read_network(graph, speed=50).energy
    assert energy == pytest.approx([0.18 + lift / 0.9, 0.18, 0.18 - 0.6 * lift])
    assert np.isnan(read_network(graph, speed=50, hills=False).energy).all()


def test_no_cycle_gains_energy_through_a_node_of_unknown_height():
    graph = streets({}, {}, {}, elevations=[900, 0])
    with pytest.warns(EvlabWarning, match="no elevation"):
        energy = read_network(graph, speed=50, consumption=0, mass=2000).energy
    assert energy.min() < 0 < energy.sum()


def test_a_file_that_osmnx_saved_equals_its_graph(need, tmp_path):
    graph = streets(
        {"maxspeed": ["30", "50"]}, {"speed_kph": 45.5}, {"travel_time": 9.0}, elevations=[1, 9, 4]
    )
    need("osmnx").save_graphml(graph, tmp_path / "a.graphml")
    options = {"consumption": 0.2, "mass": 1500}
    assert read_network(tmp_path / "a.graphml", **options) == read_network(graph, **options)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.graphml", ENTITIES, "declares XML entities"),
        ("a.graphml", ENTITIES.encode("utf-16"), "declares XML entities"),
        ("a.graphml", "<graphml>\n<graph>", "cannot be read as GraphML.*line 2"),
    ],
    ids=range(3),
)
def test_bombs_and_damage_are_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_network(write(tmp_path / name, content))


def test_a_fault_names_its_edge():
    with pytest.raises(InputError, match="edge B → C, column 'time' is empty"):
        read_network(nx.DiGraph([("A", "B", {"time": 1}), ("B", "C", {})]))


def test_trucks_on_a_street_graph():
    graph = streets({"travel_time": 30, "maxspeed:hgv": "60"}, {"maxspeed": "30"}, {"hgv": "no"})
    with pytest.warns(EvlabWarning, match=r"closed to trucks \(1\)"):
        assert read_network(graph, trucks=True).time.tolist() == [1, 2]
