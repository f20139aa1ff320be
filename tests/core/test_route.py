import math

import numpy as np
import pytest
from generated import one_vehicle, shared_cases
from oracles import replay_trip, whole_kwh_search
from scipy.optimize import linprog

import evlab
from benchmarks import problems
from evlab import Charger, Infeasible, InputError, Network, Scenario, Vehicle


def roads(*arcs, **options):
    return Network(
        [dict(zip(("source", "target", "time", "energy"), arc, strict=True)) for arc in arcs], **options
    )


def attempt(*arguments, **options):
    try:
        return evlab.route(*arguments, **options)
    except Infeasible:
        return None


def test_reference_cases(shared):
    for scenario, expected in shared_cases(shared):
        for vehicle, times in zip(scenario.vehicles, expected["route_total_time"], strict=True):
            for pair, time in zip(scenario.demand.itertuples(), times, strict=True):
                trip = attempt(scenario, pair.origin, pair.destination, vehicle)
                assert (trip and trip.total_time) == pytest.approx(time, abs=1e-6)
                if trip:
                    replay_trip(trip)


def test_frvcpy_optima(need):
    need("frvcpy")
    instance, cases = problems.frvcpy_data()
    assert len(cases) == 133
    for case in cases:
        trip = evlab.route(problems.layered(instance, case["route"]), 0, len(case["route"]) - 1)
        assert trip.total_time / 60 == pytest.approx(case["obj"], abs=1e-5)
        replay_trip(trip)


@pytest.mark.parametrize("batch", range(4))
def test_agrees_with_a_search_over_whole_kwh(batch):
    seen = {"out of range": 0, "two stops": 0, "a node twice": 0}
    for seed in range(150 * batch, 150 * batch + 150):
        scenario = one_vehicle(seed)
        for destination in range(1, 5):
            origin = (destination + len(scenario.network.ids) // 2) % len(scenario.network.ids)
            trip = attempt(scenario, origin, destination)
            best = whole_kwh_search(scenario, scenario.vehicles[0], origin, destination)
            assert (trip and trip.total_time) == pytest.approx(best, abs=1e-8), (seed, destination)
            if trip:
                replay_trip(trip)
                seen["two stops"] += len(trip.stops) > 1
                seen["a node twice"] += len(set(trip.path)) < len(trip.path)
            seen["out of range"] += not trip
    assert min(seen.values()) > 0


def test_value_of_time_trades_minutes_against_money():
    for seed in range(200):
        scenario = one_vehicle(seed)
        arcs = scenario.network.arcs

        def stop_cost(charger, minutes, kwh, chargers=scenario.chargers):
            return minutes + kwh * chargers[charger].price / 0.5

        best = whole_kwh_search(
            scenario, scenario.vehicles[0], 0, 4, arcs["time"] + arcs["toll"] / 0.5, stop_cost
        )
        trip = attempt(scenario, 0, 4, value_of_time=0.5)
        assert (trip and trip.total_time + trip.cost / 0.5) == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_equally_fast_amounts_are_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    energy, price = rng.uniform(1, 6, 7), rng.uniform(0.2, 0.8, 7)
    network = roads(*[(node, node + 1, 5, kwh) for node, kwh in enumerate(energy)])
    chargers = [Charger(node, 50, price=each) for node, each in enumerate(price)]
    trip = evlab.route(Scenario(network, vehicles=[Vehicle(10, 2)], chargers=chargers), 0, 7)
    bought, used = np.tril(np.ones((7, 7))), energy.cumsum()
    cheapest = linprog(price, np.vstack([-bought, bought]), np.append(2 - used, 10 - 2 + used - energy)).fun
    assert trip.cost == pytest.approx(cheapest)
    assert trip.total_time == pytest.approx(35 + (used[-1] - 2) * 60 / 50)


def test_price_never_costs_time():
    chargers = [Charger("A", 50.001, price=9), Charger("B", 50, price=0)]
    scenario = Scenario(
        roads(("A", "B", 1, 1), ("B", "C", 1, 5)), vehicles=[Vehicle(10, 1)], chargers=chargers
    )
    assert evlab.route(scenario, "A", "C").stops["node"].tolist() == ["A"]


def test_a_spur_to_a_charger_and_its_tables():
    network = roads(("A", "B", 10, 3), ("B", "S", 2, 1), ("S", "B", 2, 1), ("B", "C", 20, 6.5))
    car = Vehicle(10, initial=5, reserve=1, curve=[(0, 60), (0.8, 15)])
    trip = evlab.route(
        Scenario(network, vehicles=[car], chargers=[Charger("S", 100, 3, price=0.5)]), "A", "C"
    )
    assert trip.path == ["A", "B", "S", "B", "C"]
    stop = trip.stops.iloc[0]
    assert stop[["arrival_time", "energy_in", "energy_out", "minutes", "cost"]].tolist() == [
        12,
        1,
        8.5,
        12,
        3.75,
    ]
    assert trip.legs["arrival_time"].tolist() == [10, 12, 26, 46]
    assert trip.legs["battery_end"].tolist() == [2, 1, 7.5, 1]


def test_recuperation_beyond_full_is_lost():
    scenario = Scenario(roads((1, 2, 1, -5), (2, 3, 1, 11)), vehicles=[Vehicle(10, 8)])
    with pytest.raises(Infeasible, match="out of range.*as far as 2"):
        evlab.route(scenario, 1, 3)


def test_no_road_is_told_from_out_of_range():
    scenario = Scenario(roads((1, 2, 1, 1), (2, 3, 7, 50)), vehicles=[Vehicle(10)])
    with pytest.raises(Infeasible, match="no road from 3 to 1"):
        evlab.route(scenario, 3, 1)
    with pytest.raises(Infeasible, match="as far as 2, 7 minutes short"):
        evlab.route(scenario, 1, 3)
    with pytest.raises(Infeasible, match="no road"):
        evlab.route(scenario, 3, 1, "conventional")
    assert evlab.route(scenario, 1, 3, "conventional").total_time == 8


def test_a_trip_to_the_same_node_is_empty():
    trip = evlab.route(evlab.examples.seven_node(), 4, 4)
    assert (trip.total_time, trip.path, len(trip.legs), len(trip.stops)) == (0, [4], 0, 0)


def test_a_search_that_outgrows_its_first_arrays():
    """Each of 14 stages doubles the trade-offs between time and energy."""
    arcs = [(k, k + 1, 2**k * slow, 2**k * (1 - slow)) for k in range(14) for slow in (0, 1)]
    trip = evlab.route(Scenario(roads(*arcs), vehicles=[Vehicle(9999.5)]), 0, 14)
    assert trip.total_time == 2**14 - 1 - 9999


def test_traffic_adds_congestion_and_waits():
    scenario = evlab.examples.corridor()
    flow = evlab.assign(scenario, "user", gap=1e-10)
    trip = evlab.route(scenario, "West", "East", "Compact", traffic=flow)
    peers = flow.routes.query("origin == 'West' and destination == 'East' and vehicle == 'Compact'")
    assert trip.waiting_time > 0
    assert peers["time"].to_numpy() == pytest.approx(trip.total_time, rel=1e-6)
    replay_trip(trip)
    with pytest.raises(InputError, match="other arcs or chargers"):
        evlab.route(scenario.replace(chargers=scenario.chargers[1:]), "West", "East", "Compact", traffic=flow)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("Wset", "East", "Saloon"), {}, "origin: there is no node 'Wset'. Did you mean 'West'"),
        (("West", "East"), {}, "several vehicles"),
        (("West", "East", "Salon"), {}, "Did you mean 'Saloon'"),
        (("West", "East", "Saloon"), {"value_of_time": math.nan}, "value_of_time"),
        (("West", "East", "Saloon"), {"solver": "gecko"}, "Did you mean 'gekko'"),
        (("West", "East", "Saloon"), {"traffic": 3}, "result of evlab.assign"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(InputError, match=message):
        evlab.route(evlab.examples.corridor(), *arguments, **options)
