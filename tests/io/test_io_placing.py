"""Placing things on the nearest road, and cutting its arcs there."""

import json

import numpy as np
import pandas as pd
import pytest

import evlab
from evlab.core.model.geometry import great_circle_km, line_points, line_text
from evlab.io.placing.cutting import cut_arcs
from evlab.io.placing.lines import Lines
from evlab.io.placing.nearest import nearest_arcs


def winding(seed, *, geographic=True):
    """A ring of two-way roads with bends, hills and tolls, and some one-way roads across it."""
    rng = np.random.default_rng(seed)
    at = rng.uniform([8, 50], [8.6, 50.4], (12, 2))
    arcs = []
    for road in range(18):
        ends = [road, (road + 1) % 12] if road < 12 else rng.choice(12, 2, replace=False).tolist()
        bends = np.linspace(*at[ends], 5)[1:-1] + rng.normal(0, 0.01, (3, 2))
        shape = [at[ends[0]], *bends, at[ends[1]]]
        for way in (1, -1)[: 1 + (road < 12)]:
            figures = dict(zip(("time", "length", "toll", "capacity"), rng.uniform(5, 40, 4), strict=True))
            ids = dict(zip(("source", "target"), ends[::way], strict=True))
            arcs.append(ids | figures | {"geometry": line_text(shape[::way]), "background": 3})
    nodes = {"node": range(12), "x": at[:, 0], "y": at[:, 1], "elevation": rng.uniform(0, 900, 12)}
    return evlab.Network(arcs, nodes, geographic=geographic)


def points(seed, count=60):
    return np.random.default_rng(seed).uniform([7.8, 49.9], [8.8, 50.5], (count, 2)).T


@pytest.mark.parametrize("geographic", [True, False])
def test_the_nearest_arc_is_that_of_a_search_through_every_point(geographic):
    network, (x, y) = winding(0, geographic=geographic), points(1, 200)
    shapes = [np.array(line_points(cell)) for cell in network.arcs["geometry"]]
    dense = np.concatenate([np.linspace(s[:-1], s[1:], 200).reshape(-1, 2) for s in shapes])
    apart = great_circle_km if geographic else lambda a, b, c, d: np.hypot(a - c, b - d)
    least = apart(x[:, None], y[:, None], *dense.T).min(axis=1)
    arcs, parts, moved = nearest_arcs(network, x, y)
    assert (moved <= least + 1e-6).all()
    assert moved == pytest.approx(least, abs=0.02 if geographic else 2e-4)
    cut, nodes = cut_arcs(network, arcs, parts)
    assert apart(x, y, cut.x[nodes], cut.y[nodes]) == pytest.approx(moved, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_totals_hold_at_any_flow_after_cutting_twice(seed):
    whole = cut = winding(seed)
    for round_ in (1, 2):
        cut = cut_arcs(cut, *nearest_arcs(cut, *points(seed + round_))[:2])[0]
    assert len(cut.ids) > 40
    car, road = evlab.Vehicle(60, consumption=0.2, mass=2000), cut.arcs["road"]
    figures = [
        lambda n: n.times(25.0),
        lambda n: n.energies(car),
        lambda n: n.rise(),
        lambda n: Lines(n).span,
    ]
    for figure in [*figures, lambda n: n.length, lambda n: n.toll]:
        assert np.bincount(road, figure(cut)) == pytest.approx(figure(whole), rel=1e-5, abs=1e-9)
    assert ((Lines(cut).opposite >= 0) == (road < 24)).all()


def test_one_shape_for_both_directions_and_a_column_named_road():
    shape = "MULTILINESTRING ((0 0, 0 3), (0 3, 4 3))"
    arcs = pd.DataFrame([("A", "B", 7), ("B", "A", 14)], columns=["source", "target", "time"])
    nodes = {"node": ["A", "B"], "x": [0, 4], "y": [0, 3], "region": ["West", "East"]}
    network = evlab.Network(arcs.assign(geometry=shape, road="A7"), nodes)
    cut, (node,) = cut_arcs(network, *nearest_arcs(network, [1], [4])[:2], names=["Mill"])
    assert cut.nodes.iloc[-1].tolist() == [node, 1, 3, "East", "Mill"]
    assert cut.time == pytest.approx([4, 3, 6, 8])
    assert line_points(cut.arcs["geometry"][2]) == [[4, 3], [1, 3]]
    assert cut.arcs[["road (own)", "road"]].values.tolist() == [["A7", 0], ["A7", 0], ["A7", 1], ["A7", 1]]


def test_carriageways_between_the_same_nodes_are_cut_apart():
    shapes = ["LINESTRING (0 0, 5 -1, 10 0)", "LINESTRING (10 0, 5 1, 0 0)"]
    arcs = {"source": [1, 2], "target": [2, 1], "time": 9, "geometry": shapes}
    network = evlab.Network(arcs, {"node": [1, 2], "x": [0, 10], "y": 0})
    cut, _ = cut_arcs(network, *nearest_arcs(network, [5], [2])[:2])
    assert cut.arcs[["source", "target"]].values.tolist() == [[1, 2], [2, 3], [3, 1]]


@pytest.mark.parametrize(
    "marked",
    [{"ferry": True}, {"facility_type": "Centroid connector"}, {"highway": "ferry"}, {"time": 0}, {}],
)
def test_nothing_stands_beside_a_ferry_or_a_connector(marked):
    ways = [(1, 2, {}), (2, 1, {}), (2, 3, marked), (3, 2, marked)]
    arcs = [{"source": source, "target": target, "time": 5} | own for source, target, own in ways]
    nodes = {"node": [1, 2, 3], "x": [0, 10, 10], "y": [0, 0, 10], "through": [True, True, bool(marked)]}
    arc, _, moved = nearest_arcs(evlab.Network(arcs, nodes), [9], [6])
    assert (arc[0] < 2, moved[0]) == (True, 6)


def test_close_cuts_share_a_node_but_a_long_row_of_them_does_not():
    network = evlab.Network([{"source": 1, "target": 2, "time": 1, "length": 1}])
    parts = [0.02, 0.5, 0.53, 0.56, 0.59, 0.62, 0.99]
    assert cut_arcs(network, [0] * 7, parts, together=0.05)[1] == [1, 3, 3, 4, 4, 5, 2]


@pytest.mark.filterwarnings("ignore:.*is an estimate")
def test_places_with_no_names_leave_those_of_the_nodes():
    nodes = {"node": ["A", "B"], "name": ["Alder", "Birch"]}
    roads = evlab.Network([("A", "B", 10), ("B", "A", 10)], nodes)
    places = pd.DataFrame({"node": ["A", "B"], "name": "", "population": [900, 100]})
    assert evlab.io.gravity_demand(places, roads)["flow"].tolist() == [5, 5]
    with pytest.raises(evlab.InputError, match="two places"):
        evlab.io.gravity_demand(places[:0], roads)


def test_a_line_with_a_coordinate_that_is_no_number_is_named(tmp_path, need):
    need("pyogrio")
    lines = [[[float("nan"), 50], [8.1, 50]], [[8.1, 50], [8.2, 50]]]
    features = [
        {
            "type": "Feature",
            "properties": {"speed": 60},
            "geometry": {"type": "LineString", "coordinates": at},
        }
        for at in lines
    ]
    (path := tmp_path / "roads.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    with pytest.warns(evlab.EvlabWarning, match=r"not lines \(1\) are left out, such as 1"):
        assert len(evlab.read_network(path, two_way=True).time) == 2
