from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from generated import like_the_paper
from oracles import replay_flow, simple_paths

import evlab
from evlab import Charger, InputError, Network, Scenario, Vehicle


def mean_time(scenario, paths, shares, vehicles):
    """Of subflows on these paths, under the paper's law, with 1 minute a kWh at every node."""
    arcs, flow, charging = scenario.network.arcs, np.zeros(len(scenario.network.arcs)), 0
    for path, share, car in zip(paths, shares, vehicles, strict=True):
        flow[path] += 60 * share
        charging += share * max(arcs["energy"].to_numpy()[path].sum() - car.initial, 0)
    ratio = (flow + arcs["background"].to_numpy()) / arcs["capacity"].to_numpy()
    return (
        flow @ (arcs["time"].to_numpy() / (1 - ratio**2) ** 2) / 60 + charging if ratio.max() < 1 else np.inf
    )


def enumerated(scenario, n):
    paths = simple_paths(scenario, 0, len(scenario.network.ids) - 1)
    choices = combinations_with_replacement(paths, n)
    return min(mean_time(scenario, chosen, [1 / n] * n, scenario.vehicles * n) for chosen in choices)


@pytest.mark.parametrize("initial", [0, 2, 16])
def test_native_subflows_equal_enumeration(initial):
    for seed in range(20):
        scenario, n = like_the_paper(seed, initial), 1 + seed % 4
        flow = evlab.assign(scenario, subflows=n)
        assert flow.mean_time == pytest.approx(enumerated(scenario, n), rel=1e-10)
        replay_flow(flow)


def test_outside_its_conditions_the_native_solver_refuses_and_gekko_is_right():
    refused = 0
    for seed in range(12):
        scenario = like_the_paper(seed, initial=7)
        best = enumerated(scenario, 2)
        assert evlab.assign(scenario, subflows=2, solver="gekko").mean_time == pytest.approx(best)
        try:
            assert evlab.assign(scenario, subflows=2).mean_time == pytest.approx(best)
        except InputError as error:
            refused += 'solver="gekko"' in str(error)
    assert refused


@pytest.mark.parametrize("seed", range(5))
def test_subflows_that_differ_in_share_and_initial_energy(seed):
    cars = [Vehicle(16, 0, share=0.6), Vehicle(16, 7, share=0.4)]
    for vehicles, subflows, shares in ((cars, 1, [0.6, 0.4]), ([Vehicle(16, 0)], [0.7, 0.3], [0.7, 0.3])):
        scenario = like_the_paper(seed).replace(vehicles=vehicles)
        pairs = product(simple_paths(scenario, 0, len(scenario.network.ids) - 1), repeat=2)
        best = min(mean_time(scenario, pair, shares, (vehicles * 2)[:2]) for pair in pairs)
        flow = evlab.assign(scenario, subflows=subflows, solver="gekko")
        assert flow.mean_time == pytest.approx(best) and flow.status == "optimal"
        replay_flow(flow)
        with pytest.raises(InputError, match='solver="gekko"'):
            evlab.assign(scenario, subflows=subflows)


def test_a_trip_out_of_range_is_infeasible():
    with pytest.raises(evlab.Infeasible, match="out of range"):
        evlab.assign(evlab.examples.seven_node().replace(chargers=[]), subflows=3)


def test_a_later_subflow_reroutes_an_earlier_one():
    """Braess's network: one subflow takes the bridge, and two avoid it."""
    arcs = {"source": list("AABCB"), "target": list("BCDDC"), "time": [1, 9, 9, 1, 1], "b": 4, "power": 2}
    network = Network(arcs | {"capacity": [1, np.inf, np.inf, 1, np.inf]})
    flow = evlab.assign(Scenario(network, [("A", "D", 2)]), subflows=2)
    assert flow.arcs["flow"].tolist() == [1, 1, 1, 1, 0]


def test_selfish_subflows_approach_the_user_optimum():
    scenario = evlab.examples.seven_node()
    limit, few, many = (evlab.assign(scenario, "user", subflows=n).objective for n in (None, 40, 4000))
    assert limit < many < limit * (1 + 1e-6) < few
    assert evlab.assign(scenario, "user", subflows=40, solver="gekko").objective == pytest.approx(few)


def test_downhill_arcs_and_closed_zones():
    arcs = {"source": [1, 2, 1, 3, 1, 5], "target": [2, 4, 3, 4, 5, 4], "time": [1, 1, 2, 1, 0, 0]}
    network = Network(
        arcs | {"energy": [3, 1, -5, 7, 0, 0]}, {"node": range(1, 6), "through": [1, 1, 1, 1, 0]}
    )
    scenario = Scenario(network, [(1, 4, 1)], [Vehicle(10, 0)], [Charger(node, 60) for node in (1, 2, 3)])
    assert evlab.assign(scenario, subflows=3).routes[["path", "time"]].to_numpy().tolist() == [[(1, 3, 4), 5]]
