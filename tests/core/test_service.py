"""Service among the trips that need a charge, by pair and by region, and results on uncut roads."""

import numpy as np
import pandas as pd
import pytest
from generated import real_drivers

import evlab
from evlab import Charger, Network, Scenario, Vehicle
from evlab.io.placing.cutting import cut_arcs


def four_needs(**settings):
    """A needs no charge, B has a slow road that saves one, C must charge, and D is out of range."""
    rows = [("A", "Z", 10, 5), ("B", "S", 5, 8), ("B", "Z", 50, 9), ("C", "S", 5, 8), ("S", "Z", 5, 8)]
    arcs = pd.DataFrame([*rows, ("D", "Z", 10, 30)], columns=["source", "target", "time", "energy"])
    nodes = {"node": list("ABCDSZ"), "region": ["West", "West", "East", "East", None, None]}
    nodes |= {"name": [*[None] * 4, "Services", None], "x": range(6), "y": 0}
    demand = [("A", "Z", 8), ("B", "Z", 4), ("C", "Z", 3), ("D", "Z", 1)]
    return Scenario(Network(arcs, pd.DataFrame(nodes)), demand, [Vehicle(10)], [Charger("S", 60)], **settings)


@pytest.mark.parametrize(
    ("patience", "needs", "share"), [(45, [0, 0, 3, 1], 3 / 4), (30, [0, 4, 3, 1], 7 / 8)]
)
def test_a_trip_needs_a_charge_unless_some_road_serves_it_without(patience, needs, share):
    flow = evlab.assign(four_needs(patience=patience), "user")
    assert flow.stations["visits"].tolist() == [7]
    assert flow.pairs["needs_charge"].tolist() == needs
    assert (flow.served, flow.served_charging, flow.summary()["served_charging"]) == (15 / 16, share, share)


def test_service_by_region_and_stations_by_name():
    flow = evlab.assign(four_needs(patience=45), "user")
    assert flow.regions.to_numpy().tolist() == [["East", 4, 4, 1, 0.75, 0.75], ["West", 12, 0, 0, 1, 1]]
    assert flow.stations[["node", "name", "x", "y"]].to_numpy().tolist() == [["S", "Services", 4, 0]]


def test_dropped_trips_need_a_charge_and_no_need_is_full_service():
    with pytest.warns(evlab.EvlabWarning, match="dropped"):
        assert evlab.assign(four_needs(), "user", unreachable="drop").served_charging == 3 / 4
    short = evlab.assign(four_needs().replace(demand=[("A", "Z", 1)]))
    assert short.served_charging == 1 and short.pairs["served_charging"].tolist() == [1]
    cars = evlab.assign(four_needs().replace(vehicles=[]))
    assert cars.served_charging == 1 and cars.pairs.empty and cars.regions.empty


@pytest.mark.parametrize("seed", range(25))
def test_the_need_is_what_an_assignment_with_no_station_leaves_unserved(seed):
    scenario = real_drivers(seed)
    free = scenario.network.replace(arcs=scenario.network.arcs.assign(capacity=np.nan))
    scenario = scenario.replace(network=free, patience=scenario.patience or 20)
    flow, bare = (evlab.assign(each, "user") for each in (scenario, scenario.replace(chargers=[])))
    assert flow.pairs["needs_charge"].tolist() == pytest.approx(bare.pairs["unserved"].tolist())
    assert (1 - flow.served_charging) * (1 - bare.served) == pytest.approx(1 - flow.served)


def test_results_on_the_arcs_before_they_were_cut():
    arcs = [{"source": u, "target": v, "time": 20, "length": 30, "capacity": 50} for u, v in ("AB", "BC")]
    whole = Network(arcs, [{"node": node, "x": 30 * at, "y": 0} for at, node in enumerate("ABC")])
    cut, (node,) = cut_arcs(whole, [0], [0.25])
    before, after = (evlab.assign(Scenario(each, [("A", "C", 40)])) for each in (whole, cut))
    assert len(after.arcs) == 3
    pd.testing.assert_frame_equal(after.roads, before.arcs)
    pd.testing.assert_frame_equal(before.roads, before.arcs)
    assert evlab.assign(Scenario(cut, [(node, "B", 40)])).roads["flow"].tolist() == pytest.approx([30, 0])
