from statistics import median_high

import numpy as np
import pytest

import evlab
from evlab import InputError, Network, Scenario, Vehicle
from evlab.planning import usual_candidates


def valley(ids="AB"):
    """One two-way road of 90 km that climbs 600 m, and bends."""
    a, b = ids
    shapes = ["LINESTRING (0 0, 60 0, 60 30)", "LINESTRING (60 30, 60 0, 0 0)"]
    arcs = {"source": [a, b], "target": [b, a], "time": 60, "length": 90, "toll": 3, "geometry": shapes}
    nodes = {"node": [a, b], "x": [0, 60], "y": [0, 30], "elevation": [0, 600]}
    return Scenario(Network(arcs, nodes), [(a, b, 1), (b, a, 1)], [Vehicle(60, consumption=0.2, mass=2000)])


@pytest.mark.parametrize("ids", ["AB", (7, 3)])
def test_cutting_a_road_keeps_its_totals_and_both_directions_share_the_cuts(ids):
    whole = valley(ids)
    cut = evlab.with_candidates(whole, 150, every=40, setup=3)
    assert [site.node for site in cut.candidates] == [*ids, *(("A-B 1", "A-B 2") if ids == "AB" else (8, 9))]
    assert np.column_stack([cut.network.x, cut.network.y])[2:].tolist() == [[30, 0], [60, 0]]
    assert cut.network.arcs["geometry"][3] == "LINESTRING (60 30, 60 0)" and cut.candidates[3].setup == 3
    kwh = [scenario.network.energies(whole.vehicles[0]) for scenario in (whole, cut)]
    assert kwh[1].reshape(2, 3).sum(axis=1) == pytest.approx(kwh[0]) and kwh[0][0] > kwh[0][1]
    assert (cut.network.time.sum(), cut.network.toll.sum(), cut.network.length.max()) == pytest.approx(
        (120, 6, 30)
    )


def test_a_cut_makes_a_road_that_is_too_long_servable():
    scenario = valley().replace(vehicles=[Vehicle(13, consumption=0.2)])
    assert evlab.site(evlab.with_candidates(scenario, 50), budget=9).served == 0
    assert evlab.site(evlab.with_candidates(scenario, 50, nodes=[], every=45), share=1).cost == 1


def test_zones_get_no_candidate_by_default():
    network = Network([(1, 2, 5), (2, 3, 5)], {"node": [1, 2, 3], "through": [False, True, False]})
    assert [site.node for site in evlab.with_candidates(Scenario(network), 50).candidates] == [2]
    with pytest.raises(InputError, match="needs arcs with a length"):
        evlab.with_candidates(Scenario(network), 50, every=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": ["C"]}, "no node 'C'"),
        ({"nodes": "A"}, "list of nodes"),
        ({"site_costs": 2}, "Did you mean 'site_cost'"),
        ({"site_cost": -2}, "site_cost must be 0 or more"),
        ({"every": 0}, "above 0"),
        ({"every": 1e-9}, "longer interval"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        evlab.with_candidates(valley(), 50, **arguments)


def test_usual_candidates_copy_the_median_station_at_the_free_nodes():
    corridor = evlab.examples.corridor()
    taken, stations = {charger.node for charger in corridor.chargers}, corridor.stations
    usual = usual_candidates(corridor, site_cost=7).candidates
    assert {site.node for site in usual} == set(corridor.network.ids) - taken
    assert {(c.power, c.plugs, c.site_cost) for c in usual} == {
        (median_high(stations.power), median_high(stations.plugs), 7)
    }
    few = usual_candidates(corridor, most=4, plugs=None).candidates
    assert len({site.node for site in few} - taken) == 4 and few[0].plugs is None


def test_usual_candidates_bridge_an_arc_that_no_battery_lasts():
    roads = evlab.Network([{"source": "A", "target": "B", "time": 300, "length": 500}])
    far = evlab.Scenario(roads, [("A", "B", 1)], [evlab.Vehicle(40, consumption=0.2)])
    served = [evlab.site(usual_candidates(far, cut=cut), budget=9).served for cut in (False, True)]
    assert served == [0, 1]
