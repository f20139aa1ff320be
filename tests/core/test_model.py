import json
import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import evlab
from evlab import Charger, InputError, Network, Scenario, Vehicle

ARCS = {"source": ["A", "B"], "target": ["B", "C"], "time": [1.0, 2.0], "length": [1.0, 2.0]}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network(ARCS | {"time": [1, -2]}), r"'B' → 'C' \(row 1\): time is -2"),
        (lambda: Network(ARCS | {"time": [math.nan, 2]}), "'A' → 'B'.*time is NaN"),
        (lambda: Network(ARCS | {"capacity": [0, 1]}), "capacity is 0"),
        (
            lambda: Network({"source": [1], "target": [2], "tiem": [1]}),
            "needs a column 'time'.*Did you mean 'tiem'",
        ),
        (lambda: Network(ARCS, {"node": ["A", "B"]}), "there is no node 'C'"),
        (lambda: Network(ARCS | {"target": ["B", "A"], "energy": [1, -3]}), "cycle .* gains 2 kWh"),
        (lambda: Vehicle(50, initial=60), "initial is 60 kWh, above"),
        (lambda: Vehicle(50, initial=2, reserve=5), "below the reserve"),
        (lambda: Vehicle(50, curve=[(0.5, 10), (0.2, 20)]), "must increase"),
        (lambda: Charger("A", 0), "power must be above 0"),
        (lambda: Charger("A", 50, plugs=1.5), "whole number"),
        (lambda: Scenario(Network(ARCS), [("A", "D", 1)]), "demand, row 0: there is no node 'D'"),
        (lambda: Scenario(Network(ARCS), [("A", "C", -1)]), "'A' → 'C': flow is -1"),
        (lambda: Scenario(Network(ARCS), chargers=[Charger("Z", 50)]), "no node 'Z'"),
        (lambda: Scenario(Network(ARCS), vehicles=[Vehicle(50)]), "no consumption"),
        (lambda: Scenario(Network(ARCS), vehicles=[Vehicle(50, consumption=1)] * 2), "sum to 2"),
        (lambda: Scenario(Network(ARCS)).replace(charger=[]), "Did you mean 'chargers'"),
        (lambda: evlab.assign(Network(ARCS)), r"evlab.Scenario\(network"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_cycle_that_gains_only_for_a_thrifty_vehicle():
    network = Network(ARCS | {"target": ["B", "A"], "energy": [-1, np.nan]})
    assert Scenario(network, vehicles=[Vehicle(9, consumption=0.5)]).vehicles
    with pytest.raises(InputError, match="gains 0.2 kWh"):
        Scenario(network, vehicles=[Vehicle(9, consumption=0.4)])


def test_scenarios_and_results_are_values():
    arcs = pd.DataFrame(ARCS)
    scenario = Scenario(Network(arcs), [("A", "C", 5)])
    arcs.loc[0, "time"] = 99
    flow = evlab.assign(scenario)
    table = flow.arcs
    table["flow"] = 0
    assert flow.arcs["flow"].tolist() == [5, 5] and flow.mean_time == 3
    for owner, name in ((scenario, "vehicles"), (scenario.network, "time"), (flow, "optimum")):
        with pytest.raises(AttributeError):
            setattr(owner, name, None)
    assert pickle.loads(pickle.dumps(scenario)) == scenario != scenario.scaled(demand=2)
    assert pickle.loads(pickle.dumps(flow)).objective == 15


def test_node_ids_come_back_unchanged():
    graph = nx.MultiDiGraph([(7, "007", {"time": 1}), ("007", 2**62, {"time": 0}), (7, "007", {"time": 2})])
    scenario = Scenario(Network.from_networkx(graph), [(7, 2**62, 1)])
    trip, flow = evlab.route(scenario, 7, 2**62), evlab.assign(scenario)
    assert trip.path == list(flow.routes["path"][0]) == [7, "007", 2**62]
    assert trip.legs["target"].tolist() == ["007", 2**62]


def test_a_full_battery_stays_full_when_its_size_changes():
    assert [Vehicle(60).replace(battery=size).initial for size in (40, 80)] == [40, 80]
    assert Vehicle(60, 30).replace(battery=80).initial == 30


def test_a_curve_from_measured_points_keeps_the_charging_time():
    curve = evlab.curve_from_points([(0, 50), (20, 150), (100, 30)])
    exact = 60 * 100 * (0.2 * math.log(3) / 100 + 0.8 * math.log(5) / 120)
    assert Charger("A", 350).minutes(Vehicle(100, curve=curve), 0, 100) == pytest.approx(exact)


def test_every_public_charging_curve_can_be_planned_with(shared):
    cars = json.loads((shared / "data" / "vehicles" / "ev-data.json").read_text())["data"]
    curves = [(car["dc_charger"] or {}).get("charging_curve") for car in cars]
    scenario = evlab.examples.corridor()
    for points in filter(None, curves):
        curve = evlab.curve_from_points([(point["percentage"], point["power"]) for point in points])
        trip = evlab.route(scenario, "West", "East", Vehicle(60, curve=curve))
        for stop in trip.stops.itertuples():
            minutes = scenario.chargers[stop.charger].minutes(trip.vehicle, stop.energy_in, stop.energy_out)
            assert stop.minutes == pytest.approx(minutes)
        assert len(trip.stops)


def test_every_public_name_loads():
    assert all(getattr(evlab, name) is not None for name in evlab.__all__)


@pytest.mark.parametrize(
    "ends", [([3, 1], [1, 2]), (["c", "a"], ["a", "b"]), ([3, "a"], ["a", (1, 2)]), ([3, 1], [1.0, 2.5])]
)
def test_nodes_come_in_the_order_of_the_arcs(ends):
    network = Network({"source": ends[0], "target": ends[1], "time": 1})
    assert network.ids == (ends[0][0], ends[0][1], ends[1][1])
    assert (network.tail.tolist(), network.head.tolist()) == ([0, 1], [1, 2])


def test_a_users_own_text_in_a_readers_column_is_kept():
    network = Network(ARCS | {"reference_energy": ["high", "low"]})
    assert network.energies(0.2).tolist() == [0.2, 0.4]
