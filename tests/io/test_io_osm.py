import bz2
import sys
import warnings

import numpy as np
import pytest
from io_files import write

from evlab import EvlabWarning, InputError, read_network
from evlab.io.formats import osm

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
KM = 1.000756  # between one node and the next
ENTITIES = '<?xml version="1.0"?><!DOCTYPE x [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><osm>&b;</osm>'


def tagged(tags):
    return "".join(f'<tag k="{key.replace("__", ":")}" v="{value}"/>' for key, value in tags.items())


def way(*nodes, **tags):
    return "".join(f'<nd ref="{node}"/>' for node in nodes) + tagged({"highway": "primary"} | tags)


@pytest.fixture
def extract(need, tmp_path):
    need("osmium")

    def build(*ways, nodes=range(1, 10), marks=None, ways_first=False, name="a.osm"):
        parts = [
            "".join(
                f'<node id="{n}" lat="{50 + 0.009 * abs(n):.3f}" lon="8">'
                f"{tagged((marks or {}).get(n, {}))}</node>"
                for n in nodes
            ),
            "".join(f'<way id="{number}">{each}</way>' for number, each in enumerate(ways, start=1)),
        ]
        return write(
            tmp_path / name, f'<osm version="0.6">{"".join(parts[:: -1 if ways_first else 1])}</osm>'
        )

    return build


def pairs(path, **options):
    with warnings.catch_warnings(action="ignore"):
        return [tuple(arc) for arc in read_network(path, **options).arcs[["source", "target"]].to_numpy()]


@pytest.mark.parametrize(
    ("tags", "arcs"),
    [
        ({"oneway": "yes"}, [(1, 2)]),
        ({"oneway": "-1"}, [(2, 1)]),
        ({"oneway": "reversible"}, []),
        ({"highway": "motorway"}, [(1, 2)]),
        ({"highway": "motorway", "oneway": "no"}, [(1, 2), (2, 1)]),
        ({"junction": "roundabout"}, [(1, 2)]),
        ({"oneway": "yes", "oneway__bicycle": "no"}, [(1, 2)]),
        ({"motor_vehicle__forward": "no"}, [(2, 1)]),
        ({"motor_vehicle": "agricultural;forestry"}, []),
        ({"access": "no", "motorcar": "destination"}, [(1, 2), (2, 1)]),
        ({"access": "yes", "vehicle": "private"}, []),
        ({"highway": "footway"}, []),
        ({"area": "yes"}, []),
    ],
)
def test_who_may_drive_which_way(extract, tags, arcs):
    assert pairs(extract(way(1, 2, **tags), way(8, 9, oneway="yes"))) == [*arcs, (8, 9)]


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({"maxspeed": "50 mph"}, [80.4672] * 2),
        ({"maxspeed": "70 km/h"}, [70] * 2),
        ({"maxspeed": "DE:rural"}, [100] * 2),
        ({"maxspeed": "RU:urban"}, [60] * 2),
        ({"maxspeed": "DE:zone:30"}, [30] * 2),
        ({"maxspeed": "GB:zone20"}, [32.18688] * 2),
        ({"maxspeed": "signals", "maxspeed__type": "GB:nsl_dual"}, [112.65408] * 2),
        ({"maxspeed": "80", "maxspeed__backward": "60"}, [80, 60]),
        ({"maxspeed": "0", "source__maxspeed": "survey 2019"}, [33] * 2),
    ],
)
def test_speed_limits(extract, tags, kmh):
    assert read_network(extract(way(1, 2, **tags)), speed=33).arcs["speed"].tolist() == pytest.approx(kmh)


def test_merged_ways_add_their_times_and_keep_their_shape(extract):
    path = extract(way(1, 2, 3, 4, maxspeed=100, lanes=4), way(5, 4, maxspeed=30))
    arcs = read_network(path, capacities={"primary": 1000}).arcs
    assert arcs["time"].tolist() == pytest.approx([60 * KM * (3 / 100 + 1 / 30)] * 2)
    assert arcs["capacity"].tolist() == [1000, 1000]
    assert arcs["geometry"][1] == "LINESTRING (8 50.045, 8 50.036, 8 50.027, 8 50.018, 8 50.009)"


def test_junctions_and_changes_of_direction_stay_nodes(extract):
    assert pairs(extract(way(1, 2, 3, oneway="yes"), way(2, 4, oneway="yes"))) == [(1, 2), (2, 3), (2, 4)]
    assert pairs(extract(way(1, 2, oneway="yes"), way(2, 3))) == [(1, 2), (2, 3), (3, 2)]
    assert pairs(extract(way(1, 2, oneway="yes"), way(3, 2, oneway="yes"))) == [(1, 2), (3, 2)]
    assert pairs(extract(way(1, 2, 3, 1, junction="roundabout"))) == [(1, 2), (2, 3), (3, 1)]


def test_what_is_cut_or_assumed_is_told(extract):
    path = extract(way(1, 2, 77, 3, 4, 5, 6, maxspeed="none"), marks={5: {"barrier": "bollard"}})
    told = r"barriers that stop cars \(1\).*off the extract \(1\).*130 km/h"
    with pytest.warns(EvlabWarning, match=told), pytest.warns(EvlabWarning, match="2 pieces.*map's edge"):
        assert read_network(path).ids == (1, 2, 3, 4)
    with pytest.warns(EvlabWarning, match="1 of 2 ways have no speed"):
        assert read_network(extract(way(1, 2, maxspeed=90), way(2, 4))).arcs["speed"].tolist() == [90] * 2


def test_servers_and_editors_order_and_number_things_their_own_way(extract):
    assert pairs(extract(way(1, 2, 3), nodes=[3, 1, 2], ways_first=True)) == [(1, 3), (3, 1)]
    assert pairs(extract(way(-1, 2, -3), nodes=[-1, -3, 2], name="A.OSM")) == [(-3, -1), (-1, -3)]


def test_least_class_and_capacities(extract):
    path = extract(
        way(1, 2, 3, highway="trunk_link", lanes=3, lanes__forward=2), way(2, 4, highway="tertiary")
    )
    arcs = read_network(path, least_class="secondary", capacities=True, speed=50).arcs
    assert arcs[["source", "target", "capacity"]].to_numpy().tolist() == [[1, 3, 3600], [3, 1, 1800]]
    assert np.isinf(read_network(path, speed=50).capacity).all()
    with pytest.raises(InputError, match="Did you mean 'secondary'"):
        read_network(path, least_class="secundary")


def test_a_real_extract_has_the_times_that_osmnx_finds(need, shared):
    osmnx, nx = need("osmnx"), need("networkx")
    path = shared / "data/osm/West-Oakland.osm.bz2"
    with pytest.warns(EvlabWarning, match="not public roads for cars"):
        network = read_network(path, speed=30)
    assert network.geographic and len(network.time) == 74
    assert network.time == pytest.approx(2 * network.length)
    graph = osmnx.graph_from_xml(path, simplify=False, retain_all=True)
    graph = graph.edge_subgraph(e for e, tags in graph.edges.items() if tags["osmid"] in ways_for_cars(graph))
    ours = nx.from_pandas_edgelist(network.arcs, edge_attr="length", create_using=nx.MultiDiGraph)
    for node in network.ids[::5]:
        theirs = nx.single_source_dijkstra_path_length(graph, node, weight="length")
        found = nx.single_source_dijkstra_path_length(ours, node, weight="length")
        assert found == pytest.approx(
            {end: theirs[end] / 1000 for end in network.ids if end in theirs}, rel=1e-5
        )


def ways_for_cars(graph):
    roads = ("secondary", "unclassified", "residential", "service")
    tags = graph.edges.values()
    return {way["osmid"] for way in tags if way.get("highway") in roads and way.get("access") != "private"}


def test_pbf_equals_xml_with_either_index(need, extract, tmp_path, monkeypatch):
    osmium, xml = need("osmium"), extract(way(1, 2, 3, maxspeed=50), way(2, 4, maxspeed=30))
    with osmium.SimpleWriter(tmp_path / "a.osm.pbf") as writer:
        for item in osmium.FileProcessor(xml):
            writer.add(item)
    expected = read_network(xml)
    monkeypatch.setattr(osm, "_MOST_BYTES_IN_MEMORY", 0)
    assert read_network(tmp_path / "a.osm.pbf") == expected
    monkeypatch.setattr(osm, "MOST_POINTS", 4)
    with pytest.raises(InputError, match="more than 4 points.*least_class"):
        read_network(xml)


def test_a_missing_library_is_named(tmp_path, monkeypatch, need):
    need("shapely")  # or that would be the one named
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match="needs osmium: pip install"):
        read_network(write(tmp_path / "a.osm", "<osm/>"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.osm", ENTITIES, "declares XML entities"),
        ("a.osm", "<osm>\n<node", "cannot be read as OpenStreetMap"),
        ("a.osm", '<osm version="0.6"/>', "no roads that cars may use"),
        ("a.osm", f'<osm version="0.6"><way id="1">{way(1, 2)}</way></osm>', "nodes of its ways are missing"),
        ("a.pbf", b"<html>Not found</html>", "cannot be read as OpenStreetMap"),
        ("a.osm.bz2", bz2.compress(b"<osm>" + b" " * 2**24), "unpacks to more than"),
    ],
    ids=range(6),
)
def test_bombs_and_damage_are_refused(need, tmp_path, name, content, message):
    need("osmium")
    with pytest.raises(InputError, match=message):
        read_network(write(tmp_path / name, content))


def test_xml_in_the_code_page_that_it_declares(need, tmp_path):
    need("osmium")
    text = """<?xml version="1.0" encoding="windows-1252"?><osm version="0.6">
    <node id="1" lat="50" lon="8"/><node id="2" lat="50.01" lon="8"/>
    <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="name" v="Höhe"/></way>
    </osm>"""
    assert read_network(write(tmp_path / "a.osm", text, "cp1252"), speed=50).arcs["name"][0] == "Höhe"


def arcs_of(path, *columns, **options):
    with warnings.catch_warnings(action="ignore"):
        return read_network(path, **options).arcs[["source", "target", *columns]].round(2).to_numpy().tolist()


@pytest.mark.parametrize(
    ("tags", "arcs"),
    [
        ({"maxspeed": 120, "maxspeed__hgv": 80}, [[1, 2, 80], [2, 1, 80]]),
        ({"maxspeed": 50, "maxspeed__hgv": 80, "oneway__hgv": "yes"}, [[1, 2, 50]]),
        ({"maxspeed": 50, "motor_vehicle": "no", "hgv__backward": "designated"}, [[2, 1, 50]]),
        ({"hgv": "no"}, []),
        ({"maxweight": "7.5"}, []),
        ({"maxweightrating__hgv": "3,5 t"}, []),
        ({"maxweight__hgv": "16000 lbs"}, []),
        ({"maxweight": "8 st"}, []),
        ({"maxspeed": 50, "maxweight__forward": "3500 kg"}, [[2, 1, 50]]),
        ({"maxspeed": 50, "maxweight": "9 st", "oneway": "yes"}, [[1, 2, 50]]),
    ],
)
def test_trucks(extract, tags, arcs):
    path = extract(way(1, 2, **tags), way(8, 9, oneway="yes"))
    assert arcs_of(path, "speed", trucks=True)[:-1] == arcs


@pytest.mark.parametrize("duration", ["00:20", "20", "00:20:00", "PT20M"])
def test_ferries(extract, duration):
    def crossing(**tags):
        ferry = "".join(f'<nd ref="{node}"/>' for node in (2, 3, 4)) + tagged({"route": "ferry"} | tags)
        return extract(way(1, 2, maxspeed=60), ferry, way(4, 5, maxspeed=60))

    assert arcs_of(crossing(motorcar="yes", duration=duration), "time")[2] == [2, 4, 20]
    with pytest.warns(EvlabWarning, match="ferry routes with no time.* 20 km/h"):
        assert read_network(crossing(ferry="primary"), speed=90).time[2] == pytest.approx(6 * KM)
    assert read_network(crossing(motorcar="yes"), ferries=30).time[2] == pytest.approx(4 * KM)
    assert (2, 4) not in pairs(crossing(motorcar="yes"), ferries=False)
    with (
        pytest.warns(EvlabWarning, match="ferry routes.*left out"),
        pytest.warns(EvlabWarning, match="pieces"),
    ):
        read_network(crossing(foot="yes"))


@pytest.mark.parametrize(
    ("tags", "blocked"),
    [
        ({"barrier": "gate"}, False),
        ({"barrier": "toll_booth"}, False),
        ({"barrier": "gate", "locked": "yes"}, True),
        ({"barrier": "wall"}, True),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, False),
    ],
)
def test_barriers(extract, tags, blocked):
    assert ((1, 5) not in pairs(extract(way(1, 2, 3, 4, 5), marks={3: tags}))) == blocked


@pytest.mark.parametrize("mark", ["action='delete' visible='true'", 'visible="false"'])
def test_deleted_and_impassable_ways(extract, mark):
    path = extract(way(1, 2, oneway="yes"), way(3, 4), way(5, 6, smoothness="impassable"))
    path.write_text(path.read_text().replace('<way id="2"', f'<way id="2" uid="1" {mark}'))
    assert pairs(path) == [(1, 2)]


@pytest.mark.parametrize(
    ("tags", "lanes"),
    [
        ({"oneway": "yes", "lanes": 3, "lanes__bus": 1, "bus__lanes": "||designated"}, [2]),
        ({"oneway": "yes", "lanes": 4, "psv__lanes": "|||designated", "turn__lanes": "left|||right"}, [2]),
        ({"oneway": "yes", "lanes": 2, "turn__lanes": "left;through|through;right"}, [2]),
        ({"oneway": "yes", "lanes": 2, "turn__lanes": "left|right"}, [2]),
        ({"oneway": "yes", "lanes": 2, "vehicle__lanes": "||no", "bicycle__lanes": "||designated"}, [2]),
        ({"lanes": 5, "lanes__both_ways": 1}, [2, 2]),
        ({"lanes": 4, "lanes__psv": 2}, [1, 1]),
        ({"lanes": 5, "lanes__forward": 3, "turn__lanes__backward": "left|through"}, [3, 1]),
    ],
)
def test_lanes_for_buses_or_for_turning_carry_no_through_traffic(extract, tags, lanes):
    assert read_network(extract(way(1, 2, **tags)), speed=50).arcs["lanes"].tolist() == lanes


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({"maxspeed": "none"}, 90),
        ({"maxspeed": "65 mph"}, 105),
        ({"maxspeed": 120, "maxspeed__hgv": 100}, 100),
    ],
)
def test_trucks_keep_to_a_limit_that_the_map_does_not_tag(extract, tags, kmh):
    with pytest.warns(EvlabWarning, match="top_speed"):
        arcs = read_network(extract(way(1, 2, highway="motorway", **tags)), trucks=True).arcs
    assert arcs["speed"].round().tolist() == [kmh]


def test_a_train_that_carries_cars_is_a_ferry(extract):
    train = '<nd ref="2"/><nd ref="3"/>' + tagged({"route": "shuttle_train", "duration": "00:15"})
    path = extract(way(1, 2, maxspeed=60), train)
    arcs = read_network(path).arcs
    assert arcs["time"][arcs["highway"] == "ferry"].tolist() == pytest.approx([15, 15])
    assert pairs(path, ferries=False) == [(1, 2), (2, 1)]
