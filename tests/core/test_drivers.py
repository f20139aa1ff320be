"""Patience, prices and each vehicle's own energy."""

import networkx as nx
import numpy as np
import pytest
from generated import one_station, one_vehicle, real_drivers
from oracles import replay_flow, replay_trip, whole_kwh_search

import evlab
from evlab import Charger, EvlabWarning, FirstCome, Infeasible, InputError, Network, Scenario, Vehicle


def roads(*rows):
    return Network(
        [dict(zip(("source", "target", "time", "energy", "toll"), row, strict=False)) for row in rows]
    )


def car_costs(scenario, costs):
    graph = nx.MultiDiGraph()
    arcs = scenario.network.arcs
    graph.add_weighted_edges_from(zip(arcs["source"], arcs["target"], costs, strict=True))
    return dict(nx.all_pairs_dijkstra_path_length(graph))


def check_that_nobody_gains(scenario, flow):
    """Every used plan, and giving up, against the whole-kWh search at the flow's times and waits."""
    replay_flow(flow)
    times, tolls, stations = flow.arcs["time"].to_numpy(), scenario.network.toll, flow.stations
    by_car = car_costs(scenario, times + scenario.toll_weight * tolls)
    quickest = car_costs(scenario, scenario.network.time)
    wait = stations["wait"].to_numpy()
    a_minute = (
        0 * wait
        if scenario.queue
        else (wait * stations["visits"] / 60 / stations["load"]).fillna(0).to_numpy()
    )
    a_visit = wait if scenario.queue else 0 * wait
    routes, unserved, paid, gain = list(flow.routes.itertuples()), list(flow.unserved.itertuples()), 0, 0
    for car, name in zip(scenario.vehicles, scenario.vehicle_names, strict=False):
        weight = 1 / car.value_of_time if car.value_of_time else scenario.toll_weight

        def stop_cost(number, minutes, kwh, weight=weight, car=car):
            charger = scenario.chargers[number]
            money = charger.fee * minutes + charger.price * kwh * bool(car.value_of_time)
            return minutes * (1 + a_minute[number]) + weight * money

        for origin, destination in set(
            zip(scenario.demand["origin"], scenario.demand["destination"], strict=True)
        ):
            arc_cost = times + weight * tolls
            best = whole_kwh_search(scenario, car, origin, destination, arc_cost, stop_cost, a_visit)
            allowance = scenario.patience + (scenario.detour or 0) * quickest[origin][destination]
            give_up = by_car[origin][destination] + allowance + 1e-6
            key = origin, destination, name
            left = [row for row in unserved if (row.origin, row.destination, row.vehicle) == key]
            used = [(row.flow, give_up) for row in left]
            assert all((row.reason == "out of range") == (best is None) for row in left)
            for route in (row for row in routes if (row.origin, row.destination, row.vehicle) == key):
                stops = (stop_cost(s.charger, s.minutes, s.energy_out - s.energy_in) for s in route.stops)
                waits = sum(a_visit[stop.charger] for stop in route.stops)
                used.append((route.flow, arc_cost[list(route.arcs)].sum() + sum(stops) + waits))
            least = give_up if best is None else min(best, give_up)
            paid += sum(rate * cost for rate, cost in used)
            gain += sum(rate * abs(cost - least) for rate, cost in used)
    assert gain <= 2e-8 * paid


@pytest.mark.parametrize("seeds", [range(start, start + 50) for start in range(0, 200, 50)], ids=str)
@pytest.mark.slow
def test_no_driver_gains_at_the_user_optimum(seeds):
    turned_off = 0
    for seed in seeds:
        scenario = real_drivers(seed)
        flow = evlab.assign(scenario, "user", threads=1)
        assert flow.status == "optimal" and max(flow.gap, flow.electric_gap) <= 1e-8, seed
        check_that_nobody_gains(scenario, flow)
        turned_off += "queues" in set(flow.unserved["reason"])
    assert turned_off >= len(seeds) / 3


def test_the_system_optimum_is_never_worse_and_is_proved_only_where_convex():
    for seed in range(30):
        scenario = real_drivers(seed)
        system, user = (evlab.assign(scenario, optimum, threads=1) for optimum in ("system", "user"))
        replay_flow(system)
        assert system.status == ("unproved" if scenario.queue else "optimal")
        if scenario.queue:
            assert system.objective <= user.objective * (1 + 1e-12)
        assert evlab.price_of_anarchy(scenario, threads=1) >= 1


def test_a_warm_start_gives_an_equilibrium_of_the_new_scenario():
    for seed in range(20):
        before = real_drivers(seed)
        after = before.scaled(price=0.5).replace(patience=before.patience * 1.3, chargers=before.chargers[1:])
        check_that_nobody_gains(after, evlab.assign(after, "user", start=evlab.assign(before, "user")))


def three_fates():
    """A stop takes 30 minutes and B's takes 75. C is beyond the battery."""
    network = roads(("A", "B", 10, 25), ("S", "B", 10, 25), ("A", "C", 10, 60))
    chargers = [Charger("A", 60, setup=5, plugs=1), Charger("S", 20)]
    demand = [("A", "B", 3), ("S", "B", 2), ("A", "C", 1)]
    return Scenario(network, demand, [Vehicle(50, 0)], chargers, queue=FirstCome(), patience=45)


def test_who_is_unserved_and_why():
    flow = evlab.assign(three_fates(), "user")
    # A wait of 15 minutes uses up the allowance, and M/D/1 has that at half load: one visit an hour.
    assert flow.unserved.set_index("reason")["flow"].to_dict() == pytest.approx(
        {"queues": 2, "too slow": 2, "out of range": 1}
    )
    assert (flow.served, flow.delay, flow.electric_wait) == pytest.approx((1 / 6, 45, 15))
    assert flow.objective == pytest.approx(6 * (10 + 45))
    assert flow.vehicles.set_index("vehicle")["flow"].to_dict() == pytest.approx(
        {"EV 1": 1, "conventional": 5}
    )
    assert flow.arcs["electric_flow"].tolist() == pytest.approx([1, 0, 0])
    assert list(flow.summary().index[:2]) == ["served", "delay"]


def test_a_tie_is_served_also_from_a_warm_start():
    scenario = one_station(1, None).replace(patience=30)
    closed = evlab.assign(scenario.replace(chargers=[]), "user")
    assert (closed.served, closed.delay) == (0, 30)
    assert evlab.assign(scenario, "user").served == evlab.assign(scenario, "user", start=closed).served == 1
    assert evlab.assign(scenario.replace(patience=20, detour=0.99), "user").served == 0
    assert evlab.assign(scenario.replace(patience=20, detour=1), "user").served == 1


def test_with_patience_a_trip_with_no_road_is_listed():
    scenario = one_station(1, None).replace(demand=[("A", "B", 1), ("B", "A", 1)], patience=40)
    with pytest.warns(EvlabWarning, match="dropped"):
        flow = evlab.assign(scenario)
    assert (flow.served, flow.delay, flow.unserved["reason"].tolist()) == (0.5, 35, ["no road"])


def test_without_patience_infeasible_carries_tables():
    scenario = three_fates().replace(patience=None)
    with pytest.raises(Infeasible) as lost:
        evlab.assign(scenario, "user")
    assert lost.value.trips.values.tolist() == [["A", "C", "EV 1", 1, "out of range"]]
    with pytest.raises(Infeasible) as full:
        evlab.assign(scenario, "user", unreachable="drop")
    assert full.value.stations.values.tolist() == [[0, "A", "A", 1, 1.5]] and full.value.trips.empty


def test_a_price_cut_wins_drivers_who_value_money():
    network = roads(("A", "fast", 10, 0), ("A", "slow", 15, 0), ("fast", "B", 5, 20), ("slow", "B", 5, 20))
    chargers = [Charger("fast", 60, price=0.6, operator="North"), Charger("slow", 60, price=0.6, fee=0.01)]
    cars = [Vehicle(40, 0, share=0.5, value_of_time=0.3), Vehicle(40, 0, share=0.5)]
    scenario = Scenario(network, [("A", "B", 2)], cars, chargers)
    assert evlab.assign(scenario, "user").stations["revenue"].tolist() == pytest.approx([24, 0])
    cut = scenario.replace(chargers=[chargers[0], chargers[1].replace(price=0.4)])
    flow = evlab.assign(cut, "user")
    assert flow.stations["revenue"].tolist() == pytest.approx([12, 8.2])
    assert flow.stations["operator"].tolist() == ["North", ""]
    assert (flow.mean_time, flow.objective) == pytest.approx((37.5, 75 + 8.2 / 0.3))
    assert evlab.route(cut, "A", "B", "EV 1").path[1] == "slow"
    with pytest.raises(InputError, match="weigh money differently"):
        evlab.assign(cut).tolled()


def test_a_final_charge_against_the_whole_kwh_search():
    for seed in range(150):
        scenario, rng = one_vehicle(seed), np.random.default_rng(seed)
        car = scenario.vehicles[0]
        car = car.replace(final=int(rng.integers(car.reserve, car.battery + 1)))
        origin, destination = rng.choice(len(scenario.network.ids), 2).tolist()
        if (least := whole_kwh_search(scenario, car, origin, destination)) is None:
            with pytest.raises(Infeasible):
                evlab.route(scenario, origin, destination, car)
            continue
        trip = evlab.route(scenario, origin, destination, car)
        assert trip.total_time == pytest.approx(least), seed
        replay_trip(trip)


def test_a_walk_may_pass_its_destination_to_charge():
    network = roads(("A", "B", 10, 10), ("B", "C", 1, 1), ("C", "B", 1, 1))
    scenario = Scenario(network, [("A", "B", 1)], [Vehicle(40, 12, final=20)], [Charger("C", 60)])
    trip = evlab.route(scenario, "A", "B")
    assert trip.path == ["A", "B", "C", "B"] and trip.total_time == evlab.assign(scenario).mean_time == 32
    with pytest.raises(Infeasible, match="cannot end with the final charge"):
        evlab.route(scenario.replace(chargers=[]), "A", "B")


def test_each_type_climbs_with_its_own_mass():
    arcs = {"source": [0, 1], "target": [1, 0], "time": 10, "length": 20}
    network = Network(arcs, {"node": [0, 1], "elevation": [0, 900]})
    for net in (network, Network(arcs | {"grade": [4.5, -4.5]})):
        for consumption, mass in ((0.15, 1500), (0.3, 3200), (0.3, None)):
            car, lift = (
                Vehicle(80, 40, consumption=consumption, mass=mass),
                (mass or 0) * 9.80665 * 900 / 3.6e6,
            )
            used = [evlab.route(Scenario(net), a, b, car).legs["energy"][0] for a, b in ((0, 1), (1, 0))]
            assert used == pytest.approx([20 * consumption + lift / 0.9, 20 * consumption - 0.6 * lift])
    with pytest.warns(EvlabWarning, match="mass is not used"):
        one_station(1, 1).replace(vehicles=[Vehicle(50, mass=2000)])


def test_power_and_consumption_can_be_scaled_or_capped():
    scenario = one_station(1, None).replace(chargers=[Charger("A", 50, curve=[(0, 50), (0.4, 20)])])
    assert evlab.assign(scenario).charging_time == pytest.approx(24 + 15)
    assert evlab.assign(scenario.scaled(power=3)).charging_time == pytest.approx(13)
    assert evlab.assign(scenario.scaled(consumption=1.2)).charging_time == pytest.approx(24 + 30)
    assert evlab.route(scenario, "A", "B", Vehicle(50, 0, power=25)).charging_time == pytest.approx(48 + 15)


def test_a_range_of_charges_is_reported_as_one_type():
    scenario = one_station(2, None).replace(vehicles=[Vehicle(50, (0, 40), name="Van")], patience=20)
    flow = evlab.assign(scenario, "user")  # the parts set off with 5, 15, 25 and 35 kWh, and need 25
    assert flow.vehicles["vehicle"].tolist() == ["Van", "conventional"]
    assert (flow.served, flow.delay) == pytest.approx((0.75, (20 + 15) / 4))
    assert flow.routes.query("vehicle == 'Van'")["initial"].tolist() == [15, 25, 35]
    with pytest.warns(EvlabWarning, match="planned for the least"):
        assert "beyond the trip's allowance" in evlab.route(scenario, "A", "B").note
