"""A user's own prices and limits, held to their optimality conditions by an independent search."""

import pickle

import numpy as np
import pytest
from generated import real_drivers
from oracles import replay_flow, whole_kwh_search
from test_drivers import car_costs, roads

import evlab
from evlab import Charger, EvlabWarning, Infeasible, InputError, Scenario, Term, Vehicle


def random_terms(seed):
    """A scenario, and terms whose limits some flow keeps. A third have linear costs, and so many ties."""
    rng, scenario = np.random.default_rng([seed, 3]), real_drivers(seed)
    arcs = scenario.network.arcs
    if seed % 3 == 0:
        linear = arcs.assign(capacity=np.inf, time=arcs["time"].round())
        unlimited = [charger.replace(plugs=None) for charger in scenario.chargers]
        scenario = scenario.replace(network=scenario.network.replace(arcs=linear), chargers=unlimited)
    free = evlab.assign(scenario, "user", threads=1)
    busy = np.argsort(-free.arcs["flow"].to_numpy())[:3]
    labels = [charger.label for charger in scenario.chargers]
    weights = [
        {"arcs": {int(busy[0]): 1}},
        {"arcs": {int(busy[1]): 2, int(busy[2]): -0.02 * arcs["time"][busy[2]].round()}},
        {"arcs": rng.integers(0, 4, len(arcs)), "vehicle": rng.choice(scenario.vehicle_names)},
        {"energy": dict(zip(labels, rng.choice([1, 1, 0.5, -0.02], len(labels)), strict=True))},
    ]
    priced = [Term(**each, price=rng.uniform(0.5, 3)) for each in weights]
    lower = evlab.assign(scenario, "user", terms=priced, threads=1).terms["total"]
    upper = evlab.assign(scenario, "user", terms=[Term(**each) for each in weights], threads=1).terms["total"]
    limits = lower + abs(upper - lower) * rng.choice([0.1, 0.5, 2], len(weights))
    return scenario, [
        Term(**each, most=most, price=rng.choice([0, 0.3]), slope=rng.choice([0, 0, 1e-3]))
        for each, most in zip(weights, limits, strict=True)
    ]


def weights_for(scenario, term, vehicle):
    """What one arc, and one kWh at a charger, add to a term for this vehicle."""
    on_arcs, on_kwh = np.zeros(len(scenario.network.time)), np.zeros(len(scenario.chargers))
    if term.vehicle in (None, vehicle):
        for arc, weight in term.arcs.items() if isinstance(term.arcs, dict) else enumerate(term.arcs):
            on_arcs[arc] = weight
        on_kwh[:] = [dict(term.energy).get(charger.label, 0) for charger in scenario.chargers]
    return np.append(on_arcs, on_kwh)


def check_conditions(scenario, terms, flow):
    """The totals, the limits, their multipliers, and that no driver gains at these prices."""
    replay_flow(flow)
    arcs, table, routes = len(scenario.network.time), flow.terms, list(flow.routes.itertuples())
    weights = {v: np.array([weights_for(scenario, t, v) for t in terms]) for v in scenario.vehicle_names}
    totals = 0
    for route in routes:
        used = np.bincount(route.arcs, minlength=arcs + len(scenario.chargers)).astype(float)
        for stop in route.stops:
            used[arcs + stop.charger] += stop.energy_out - stop.energy_in
        totals = totals + route.flow * weights[route.vehicle] @ used
    assert totals == pytest.approx(table["total"].to_numpy(), abs=1e-9)
    for term, total, price in zip(terms, totals, table["price"], strict=True):
        multiplier, rounding = price - term.price - term.slope * total, 1e-9 * (1 + abs(total))
        assert total <= term.most + rounding and multiplier > -1e-12
        assert multiplier < 1e-12 or total >= term.most - rounding

    times, stations = flow.arcs["time"].to_numpy(), flow.stations
    by_car = (
        times
        + scenario.toll_weight * scenario.network.toll
        + (table["price"] @ weights["conventional"])[:arcs]
    )
    by_car, quickest = car_costs(scenario, by_car), car_costs(scenario, scenario.network.time)
    a_visit = stations["wait"].to_numpy() * bool(scenario.queue)
    a_minute = (
        ((stations["wait"] - a_visit) * stations["visits"] / 60 / stations["load"]).fillna(0).to_numpy()
    )
    least = 0
    for origin, destination, name, rate, skim in flow.skims.itertuples(index=False):
        best = by_car[origin][destination]
        if car := dict(zip(scenario.vehicle_names, scenario.vehicles, strict=False)).get(name):
            tolls = table["price"] @ weights[name]
            weight = 1 / car.value_of_time if car.value_of_time else scenario.toll_weight

            def stop_cost(at, minutes, kwh, tolls=tolls, weight=weight, car=car):
                money = scenario.chargers[at].fee * minutes
                money += scenario.chargers[at].price * kwh * bool(car.value_of_time)
                return minutes * (1 + a_minute[at]) + weight * money + tolls[arcs + at] * kwh

            arc_cost = times + weight * scenario.network.toll + tolls[:arcs]
            driven = whole_kwh_search(scenario, car, origin, destination, arc_cost, stop_cost, a_visit)
            best += scenario.patience + (scenario.detour or 0) * quickest[origin][destination] + 1e-6
            best = best if driven is None else min(best, driven)
        assert skim == pytest.approx(best, rel=1e-9)
        least += rate * best
    assert sum(route.flow * route.cost for route in routes) == pytest.approx(least, rel=1.1e-8)


@pytest.mark.slow
def test_the_optimality_conditions_hold():
    binding = slack = 0
    for seed in range(36):
        scenario, terms = random_terms(seed)
        flow = evlab.assign(scenario, "user", terms=terms, threads=1)
        assert flow.status == "optimal", seed
        check_conditions(scenario, terms, flow)
        binding += np.isclose(flow.terms["total"], flow.terms["most"]).sum()
        slack += (flow.terms["total"] < 0.99 * flow.terms["most"]).sum()
    assert binding > 36 and slack > 18


@pytest.mark.parametrize("optimum", ["user", "system"])
def test_each_price_as_a_plain_toll_gives_the_same_flows(optimum):
    scenario = evlab.examples.corridor().replace(patience=60, toll_weight=1)
    arcs, free = scenario.network.arcs, evlab.assign(scenario, optimum).arcs["flow"]
    cap = Term(arcs={free.idxmax(): 1}, most=0.8 * free.max())
    flow = evlab.assign(scenario, optimum, gap=1e-11, terms=[cap, Term(arcs=arcs["length"], slope=1e-8)])
    shadow, by_km = flow.terms["price"]
    tolls = scenario.network.toll + shadow * (arcs.index == free.idxmax()) + by_km * arcs["length"]
    tolled = scenario.replace(network=scenario.network.replace(arcs=arcs.assign(toll=tolls)))
    plain = evlab.assign(tolled, optimum, gap=1e-11)
    assert shadow > 0 and flow.status == "optimal"
    assert plain.arcs["flow"].to_numpy() == pytest.approx(flow.arcs["flow"].to_numpy(), abs=0.01)
    assert (plain.served, plain.delay) == pytest.approx((flow.served, flow.delay), rel=1e-4)


def two_roads(demand=100):
    return Scenario(roads(("A", "B", 10), ("A", "B", 14)), [("A", "B", demand)])


@pytest.mark.parametrize("optimum", ["user", "system"])
def test_linear_costs_split_at_the_limit_and_the_slope_adds_half_its_square(optimum):
    flow = evlab.assign(two_roads(), optimum, terms=[Term(arcs={0: 2}, most=60, name="bridge")])
    assert flow.terms.to_numpy().tolist() == [["bridge", pytest.approx(60), 60, pytest.approx(2)]]
    assert (flow.objective, flow.mean_time) == pytest.approx((1280, 12.8))
    flow = evlab.assign(two_roads(), optimum, terms=[Term(arcs=[1, 0], price=1, slope=0.1)])
    assert flow.arcs["flow"].tolist() == pytest.approx([30, 70])
    assert flow.objective == pytest.approx(1280 + 30 + 0.1 * 30**2 / 2)


def test_a_road_can_be_closed_or_given_a_least_or_an_exact_flow():
    flows = [
        evlab.assign(two_roads(), terms=terms).arcs["flow"].tolist()
        for terms in (
            [Term(arcs={0: 1}, most=0)],
            [Term(arcs={1: -1}, most=-25)],
            [Term(arcs={1: -1}, most=-25), Term(arcs={1: 1}, most=25)],
        )
    ]
    assert flows == [pytest.approx(each, abs=1e-7) for each in ([0, 100], [75, 25], [75, 25])]


@pytest.mark.parametrize("scenario", [two_roads(), evlab.examples.corridor().replace(patience=60)])
def test_the_price_of_a_closed_road_is_the_least_that_keeps_it_empty(scenario):
    arc = int(evlab.assign(scenario, "user").arcs["flow"].idxmax())
    closed = evlab.assign(scenario, "user", terms=[Term(arcs={arc: 1}, most=0)])
    cheaper = evlab.assign(
        scenario, "user", terms=[Term(arcs={arc: 1}, price=0.999 * closed.terms["price"][0])]
    )
    assert closed.terms["total"][0] < 1e-8 < 1e-4 < cheaper.terms["total"][0]


def test_limits_that_conflict_only_together_are_infeasible():
    bridge, fumes = Term(arcs={0: 1}, most=40), Term(arcs=[1, 2], most=159.9)
    assert all(evlab.assign(two_roads(), terms=[alone]).status == "optimal" for alone in (bridge, fumes))
    with pytest.raises(Infeasible, match="'term 1'.*'term 2'"):
        evlab.assign(two_roads(), terms=[bridge, fumes])
    with pytest.raises(Infeasible, match="its total is at least 100"):
        evlab.assign(two_roads(), terms=[Term(arcs=[1, 2], most=99)])


def test_limits_that_no_flow_keeps_are_infeasible():
    each = [Term(arcs={0: 1}, most=40, name="north"), Term(arcs={1: 1}, most=59.99, name="south")]
    with pytest.raises(Infeasible, match="'north' at or under 40.*'south'"):
        evlab.assign(two_roads(), terms=each)
    paper = evlab.examples.seven_node()
    with pytest.raises(Infeasible, match="'grid'"):
        evlab.assign(paper, terms=[Term(energy=[1] * len(paper.chargers), most=0.1, name="grid")])
    # The demand is all that one road could take at a standstill.
    with pytest.raises(Infeasible, match="overloaded"):
        evlab.assign(
            paper.scaled(demand=1.5), terms=[Term(arcs={(1, 2): 1, (1, 4): 1}, most=0.3 * paper.rates[0])]
        )


def one_stop(**settings):
    chargers = [Charger("A", 60, name="Slow"), Charger("A", 120, name="Fast")]
    return Scenario(roads(("A", "B", 10, 20)), [("A", "B", 5)], [Vehicle(30, 0)], chargers, **settings)


def test_prices_count_toward_patience_and_are_no_real_minutes():
    feeder = Term(energy={"Slow": 1, "Fast": 1}, most=40)
    flow = evlab.assign(one_stop(patience=30), "user", terms=[feeder])
    assert flow.served == pytest.approx(0.4) and flow.terms["price"][0] == pytest.approx(1, rel=1e-6)
    assert flow.mean_time == pytest.approx(14) and flow.unserved["reason"].tolist() == ["too slow"]


def test_what_would_pay_its_user_is_refused():
    with pytest.raises(InputError, match="pay a driver to drive 'A' → 'B'"):
        evlab.assign(two_roads(), terms=[Term(arcs={1: -1}, price=15)])
    with pytest.raises(InputError, match="pay a driver to drive"):
        evlab.assign(two_roads(), terms=[Term(arcs={1: -1}, most=-101)])
    with pytest.raises(InputError, match="to charge at 'Fast'"):
        evlab.assign(one_stop(), terms=[Term(energy={"Fast": -1}, price=0.6)])
    rebate = evlab.assign(one_stop(), terms=[Term(energy={"Slow": -1}, price=0.6)])
    assert rebate.stations["energy"].tolist() == [100, 0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"arcs": {5: 1}}, "row must be at most 0"),
        ({"arcs": {-1: 1}}, "row must be 0 or more"),
        ({"arcs": {("B", "A"): 1}}, "no arc 'B' → 'A'"),
        ({"arcs": [1, 2]}, "2 weights for 1 arcs"),
        ({"arcs": {0: np.nan}}, "finite"),
        ({"arcs": 3}, "dict of weights"),
        ({"energy": {"fast": 1}}, "Did you mean 'Fast'"),
        ({"arcs": [1], "vehicle": "Truck"}, "no vehicle 'Truck'"),
        ({"energy": [1, 1], "vehicle": "conventional"}, "no vehicle that charges"),
        ({"arcs": [1], "slope": -1}, "slope must be 0 or more"),
        ({"most": 3}, "no weights"),
    ],
)
def test_a_bad_term_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        evlab.assign(one_stop(), terms=[Term(**term)])


def test_whole_subflows_refuse_terms_and_a_stopped_run_names_its_limit():
    cap = [Term(arcs={0: 1}, most=10, name="bridge")]
    with pytest.raises(InputError, match="takes no terms"):
        evlab.assign(two_roads(), subflows=4, terms=cap)
    with pytest.warns(EvlabWarning, match="does not keep 'bridge'"):
        assert evlab.assign(two_roads(), terms=cap, max_rounds=1).status == "stopped"


def test_a_warm_start_keeps_the_multipliers_and_follows_a_new_limit():
    scenario, terms = random_terms(1)
    first = pickle.loads(pickle.dumps(evlab.assign(scenario, "user", terms=terms)))
    assert evlab.assign(scenario, "user", terms=terms, start=first).rounds <= 2 < first.rounds
    check_conditions(scenario, terms[1:], evlab.assign(scenario, "user", terms=terms[1:], start=first))
    assert evlab.assign(scenario, "user", start=first).terms.empty


def test_the_system_optimum_keeps_the_limits_under_either_queue_law():
    for seed in range(12):
        scenario, terms = random_terms(seed)
        system, user = (evlab.assign(scenario, each, terms=terms, threads=1) for each in ("system", "user"))
        assert system.converged and (system.terms["total"] <= system.terms["most"] + 1e-6).all()
        judged = evlab.evaluate(scenario, user.routes, "system", terms=terms)
        assert system.objective <= judged.objective * (1 + 1e-8)
