"""`charge_to`, `top_speed` and breaks in `route` and `assign`, against independent searches and replays."""

import json

import numpy as np
import pytest
from generated import fleet, one_vehicle, with_habits
from oracles import driving_times, replay_flow, replay_trip, rested_search

import evlab
from evlab import Charger, Network, Scenario, Vehicle
from evlab.core.model import Breaks


def line(times, energies, **columns):
    nodes = np.arange(len(times))
    return Network({"source": nodes, "target": nodes + 1, "time": times, "energy": energies, **columns})


def route_or_none(*arguments, **options):
    try:
        return evlab.route(*arguments, **options)
    except evlab.Infeasible:
        return None


def check_breaks(trip):
    """No stretch between the listed breaks has more driving than the rule allows."""
    rule, legs, breaks = trip.vehicle.breaks, trip.legs, trip.breaks
    times = np.append(np.take(driving_times(trip.scenario, trip.vehicle), legs["arc"]), 0)
    driven = [times[: row.leg].sum() + row.along * times[row.leg] for row in breaks.itertuples()]
    assert np.diff([0, *driven, times.sum()]).max() <= rule.every + 1e-6
    assert (breaks["minutes"] >= rule.minutes - 1e-6).all()
    assert sum(row.minutes for row in breaks.itertuples() if not row.at_charger) == trip.break_time


def test_the_reference_cases(shared):
    for case in json.loads((shared / "cases" / "habits.json").read_text()):
        scenario = Scenario(Network(case["arcs"]), chargers=[Charger(**c) for c in case["chargers"]])
        for given, expected in zip(case["vehicles"], case["total_time"], strict=True):
            for pair, minutes in zip(case["trips"], expected, strict=True):
                trip = route_or_none(scenario, *pair, Vehicle(**given))
                assert (trip and trip.total_time) == pytest.approx(minutes, abs=1e-6)
                if trip:
                    replay_trip(trip)
                    alone = scenario.replace(demand=[(*pair, 1)], vehicles=[trip.vehicle])
                    assert evlab.assign(alone).mean_time == pytest.approx(minutes, abs=1e-6)


@pytest.mark.parametrize("seed", range(45))
def test_no_plan_over_whole_kwh_beats_the_route(seed):
    """A break's end can fall between whole kWh, so the exact plan may be better. A replay checks it."""
    scenario = with_habits(seed, one_vehicle(seed))
    car, rng = scenario.vehicles[0], np.random.default_rng(seed)
    car = car.replace(final=rng.choice([None, car.battery - 1]))
    for ends in rng.integers(len(scenario.network.ids), size=(3, 2)).tolist():
        trip, least = route_or_none(scenario, *ends, car), rested_search(scenario, car, *ends)
        assert (trip is None) == (least is None)
        if trip:
            replay_trip(trip)
            assert trip.total_time <= least + 1e-7
            if car.breaks:
                check_breaks(trip)
            else:
                assert trip.total_time == pytest.approx(least)


def corridor(seed):
    """A line whose chargers have curves and prices, so that a break's amount is traded against others."""
    rng = np.random.default_rng(seed)
    roads = line(rng.integers(4, 12, 5), rng.integers(2, 7, 5))
    curves = [
        [(0, rng.choice([30, 60, 120])), (rng.integers(2, 7) / 8, rng.choice([30, 60, 120]))]
        for _ in range(5)
    ]
    chargers = [
        Charger(n, 120, rng.integers(2), price=rng.choice([0, 0.5]), curve=curves[n]) for n in range(5)
    ]
    car = Vehicle(
        8, 2, charge_to=rng.choice([0, 0, 0.5]), breaks=Breaks(rng.integers(10, 20), rng.integers(2, 7))
    )
    return Scenario(roads, vehicles=[car], chargers=chargers)


@pytest.mark.parametrize("seed", range(30))
def test_amounts_are_exact_where_a_charge_takes_just_a_break(seed):
    scenario = corridor(seed)
    trip, price = evlab.route(scenario, 0, 5, value_of_time=1), scenario.stations.price
    replay_trip(trip)
    least = rested_search(
        scenario, trip.vehicle, 0, 5, None, lambda at, minutes, kwh: minutes + price[at] * kwh, 4
    )
    assert trip.total_time + trip.cost <= least + 1e-7


@pytest.mark.parametrize("optimum", ["user", "system"])
@pytest.mark.parametrize("seed", range(6))
def test_flows_keep_the_rules_and_no_driver_can_do_better(seed, optimum):
    scenario = with_habits(seed, fleet(seed, demand=3)).replace(patience=40, detour=0.3)
    flow = evlab.assign(scenario, optimum, gap=1e-10)
    replay_flow(flow)
    assert flow.status == "optimal"
    if optimum == "system":
        assert flow.objective == pytest.approx(flow._minutes)
        assert flow.objective <= evlab.assign(scenario, "user")._minutes * (1 + 1e-9)
        return
    slowness = 1 + flow._waits.a_minute
    for name, car in zip(scenario.vehicle_names, scenario.vehicles, strict=False):
        times = (flow.arcs["time"] + driving_times(scenario, car) - scenario.network.times()).tolist()
        for route in flow.routes[flow.routes["vehicle"] == name].query("flow > 1e-3").itertuples():
            least = rested_search(
                scenario,
                car,
                route.origin,
                route.destination,
                times,
                lambda at, minutes, _: minutes * slowness[at],
            )
            assert route.time <= least + 1e-4


def test_rests_fall_in_mid_arc_and_none_is_needed_on_arrival():
    truck = Vehicle(100, charge_to=0.8, breaks=Breaks(100, 30))
    trip = evlab.route(
        Scenario(line([50, 250], [1, 1]), chargers=[Charger(1, 500)]), 0, 2, truck.replace(initial=9)
    )
    assert (trip.total_time, trip.break_time, len(trip.stops)) == (360, 60, 0)
    assert trip.breaks[["leg", "along", "start_time"]].to_numpy() == pytest.approx(
        np.array([[1, 0.2, 100], [1, 0.6, 230]])
    )
    assert trip.legs["arrival_time"].tolist() == [50, 360]


def test_a_lengthened_stop_holds_its_plug():
    truck = Vehicle(100, initial=50, breaks=Breaks(270, 45))
    scenario = Scenario(line([200, 200], [50, 50]), [(0, 2, 2)], [truck], [Charger(1, 300, plugs=4)])
    flow = evlab.assign(scenario, "user")
    assert (flow.charging_time, flow.break_time, flow.stations["load"][0]) == (45, 0, 1.5)
    assert flow.delay == pytest.approx(flow.waiting_time)
    faster = evlab.assign(scenario.scaled(power=2), "user", start=flow)
    assert faster.mean_time == pytest.approx(flow.mean_time)


def test_a_trip_is_judged_against_a_vehicle_with_its_top_speed_and_breaks():
    truck = Vehicle(100, initial=50, top_speed=60, breaks=Breaks(270, 45))
    roads = line([100, 100], [50, 50], length=200)
    scenario = Scenario(roads, [(0, 2, 1)], [truck], [Charger(1, 60)], patience=5)
    served, left = evlab.assign(scenario), evlab.assign(scenario.replace(patience=4.9))
    assert (served.served, served.mean_time, served.delay) == pytest.approx((1, 450, 5))
    assert (left.served, left.mean_time, left.break_time, left.objective) == pytest.approx(
        (0, 445, 45, 449.9)
    )
    assert left.unserved["reason"].tolist() == ["too slow"]
    assert not evlab.route(scenario, 0, 2).note and "loses 5 minutes" in evlab.route(left.scenario, 0, 2).note
    candidates = scenario.replace(chargers=[], candidates=scenario.chargers)
    assert evlab.site(candidates, budget=1).served == 1
    assert evlab.site(candidates.replace(patience=4.9), budget=1).served == 0


@pytest.mark.parametrize("rule", [{"charge_to": 0.8}, {"top_speed": 30}, {"breaks": Breaks(9, 5)}])
def test_the_papers_model_refuses_the_rules_that_it_lacks(rule):
    scenario = evlab.examples.seven_node()
    ruled = scenario.replace(vehicles=[scenario.vehicles[0].replace(**rule)])
    for options in ({"subflows": 2}, {"solver": "gekko"}):
        with pytest.raises(evlab.InputError, match=f"cannot model a vehicle's {next(iter(rule))}"):
            evlab.assign(ruled, **options)
    with pytest.raises(evlab.InputError, match=next(iter(rule))):
        evlab.route(ruled, 1, 7, solver="decomposition")
    assert evlab.assign(ruled).mean_time == pytest.approx(evlab.assign(ruled, shortcut=False).mean_time)


@pytest.mark.parametrize("zone", [False, True])
def test_a_trip_within_one_node_goes_to_a_charger_and_returns(zone):
    arcs = {"source": ["home", "hub", "home"], "target": ["hub", "home", "far"], "time": 6, "energy": 1}
    roads = Network(arcs, {"node": ["home", "hub", "far"], "through": [not zone, True, True]})
    car = Vehicle(60, initial=10, final=40)
    scenario = Scenario(roads, [("home", "home", 3)], [car], [Charger("hub", 60)])
    trip = evlab.route(scenario, "home", "home")
    assert (trip.path, trip.total_time) == (["home", "hub", "home"], 44)
    assert evlab.assign(scenario).stations["energy"][0] == pytest.approx(96)
    both = scenario.replace(demand=[("home", "home", 1), ("home", "far", 1)], patience=100)
    assert evlab.assign(both).served == (0.5 if zone else 1)
