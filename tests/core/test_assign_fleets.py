"""Assignment with batteries, chargers and queues."""

import numpy as np
import pytest
from generated import fleet, like_the_paper, one_station, shared_cases
from oracles import erlang_queue, replay_flow, whole_kwh_search
from scipy.integrate import quad

import evlab
from benchmarks import fleets, problems
from evlab import Charger, Infeasible, Vehicle

pytestmark = pytest.mark.filterwarnings("ignore:.*were dropped")
SEEDS = range(40)


def solve(scenario, optimum="system", **options):
    flow = evlab.assign(scenario, optimum, gap=1e-10, unreachable="drop", **options)
    assert flow.converged
    return flow


def feasible_fleets():
    found = 0
    for seed in SEEDS:
        try:
            flow = solve(fleet(seed))
        except Infeasible:
            continue
        found += flow.waiting_time > 0
        yield flow
    assert found >= len(SEEDS) / 2


@pytest.mark.parametrize("optimum", ["system", "user"])
def test_reference_cases(shared, optimum):
    for scenario, expected in shared_cases(shared):
        answer = expected[f"{optimum}_mean_time"]
        if isinstance(answer, str):
            with pytest.raises(Infeasible, match=f"(?i){answer}"):
                evlab.assign(scenario, optimum)
        else:
            flow = evlab.assign(scenario, optimum)
            assert flow.mean_time == pytest.approx(answer, rel=1e-4)
            replay_flow(flow)


def test_the_general_algorithm_gives_the_papers_optimum():
    assert solve(evlab.examples.seven_node(), shortcut=False).mean_time == pytest.approx(31.450438, abs=1e-6)


@pytest.mark.parametrize("initial", [0, 5, 8])
def test_the_shortcut_changes_nothing(initial):
    for seed in range(25):
        scenario = like_the_paper(seed, initial)
        quick, general = (solve(scenario, shortcut=shortcut) for shortcut in (True, False))
        assert quick.objective == pytest.approx(general.objective, rel=1e-9)
        replay_flow(quick)


def test_batteries_that_never_run_low_give_the_classical_objectives(shared):
    cars = problems.tntp("SiouxFalls")
    scenario = cars.replace(
        vehicles=[Vehicle(1000, consumption=1, share=0.6)], chargers=[Charger(10, 50, plugs=1)]
    )
    assert solve(scenario, "user").objective == pytest.approx(4231335.287107, rel=1e-9)
    assert solve(scenario).objective == pytest.approx(7194256.0529, rel=1e-9)


def test_many_exact_ties_do_not_stall_the_search(shared):
    """With no distance weight, Chicago's connectors take no time, and labels cross within rounding."""
    flow = evlab.assign(fleets.chicago().replace(toll_weight=0, distance_weight=0), "user", gap=0.9)
    assert flow.converged and flow.charging_time > 0


def test_plans_replay_and_the_system_optimum_is_best():
    for system in feasible_fleets():
        user = solve(system.scenario, "user")
        replay_flow(system)
        replay_flow(user)
        assert system.mean_time <= user.mean_time * (1 + 1e-9)
        assert system.objective == pytest.approx(system.mean_time * system.demand)


def test_no_driver_has_a_better_plan_at_the_user_optimum():
    for system in feasible_fleets():
        scenario, flow = system.scenario, solve(system.scenario, "user")
        waits = [
            erlang_queue(load, charger.plugs) / load if charger.plugs and load else 0
            for charger, load in zip(scenario.chargers, flow.stations["load"], strict=True)
        ]

        def stop_cost(charger, minutes, kwh, waits=waits):
            return minutes * (1 + waits[charger])

        for route in flow.routes.query("vehicle != 'conventional' and flow > 0.01").itertuples():
            car = scenario.vehicles[scenario.vehicle_names.index(route.vehicle)]
            best = whole_kwh_search(
                scenario, car, route.origin, route.destination, flow.arcs["time"], stop_cost
            )
            assert route.time == pytest.approx(best, rel=1e-5)


def test_one_more_charger_never_hurts():
    for before in feasible_fleets():
        scenario = before.scenario
        for node in (0, 3):
            try:
                after = solve(scenario.replace(chargers=[*scenario.chargers, Charger(node, 60, 1, 2)]))
            except Infeasible:  # it brought a dropped trip within range, but has too few plugs for it
                assert len(before.dropped)
                continue
            assert len(after.dropped) < len(before.dropped) or after.objective <= before.objective * (
                1 + 1e-9
            )


@pytest.mark.parametrize("toll_weight", [0, 0.7])
def test_tolls_and_fees_make_selfish_drivers_choose_the_system_optimum(toll_weight):
    for plain in feasible_fleets():
        system = solve(plain.scenario.replace(toll_weight=toll_weight))
        steered = solve(system.tolled(), "user")
        congestible = system.scenario.network.time > 0  # elsewhere flows are not unique
        assert steered.arcs["flow"][congestible].tolist() == pytest.approx(
            system.arcs["flow"][congestible], abs=0.02
        )
        assert steered.mean_time == pytest.approx(system.mean_time, rel=1e-4)


def test_a_warm_start_reaches_the_cold_answer_after_any_change():
    for before in feasible_fleets():
        scenario = before.scenario
        changes = [
            scenario.scaled(demand=0.8, power=1.3, electric=0.5),
            scenario.replace(
                chargers=[Charger(1, 90), *(c.replace(plugs=None) for c in scenario.chargers[:0:-1])]
            ),
            scenario.replace(vehicles=[scenario.vehicles[1].replace(share=0.1, curve=[(0, 200), (0.7, 0)])]),
        ]
        for changed in changes:
            try:
                cold = solve(changed)
            except Infeasible:
                continue
            warm = solve(changed, start=before)
            assert warm.objective == pytest.approx(cold.objective, rel=1e-8)
            replay_flow(warm)


@pytest.mark.parametrize(("rate", "plugs"), [(1, 1), (5, 3), (5.9999, 3), (100, 60)])
def test_a_station_follows_erlang_c(rate, plugs):
    flow, load = solve(one_station(rate, plugs), "user"), rate / 2
    queue = erlang_queue(load, plugs)
    station = flow.stations.iloc[0]
    assert station[["load", "utilisation", "energy"]].tolist() == pytest.approx(
        [load, load / plugs, 25 * rate]
    )
    assert station["wait"] == pytest.approx(60 * queue / rate) == flow.waiting_time
    assert station["plug_value"] == pytest.approx(60 * (queue - erlang_queue(load, plugs + 1)))
    assert flow.vehicles.iloc[0][["driving_time", "charging_time", "stops"]].tolist() == pytest.approx(
        [10, 30, 1]
    )
    step = 1e-4 * min(plugs - load, load)
    slope = (erlang_queue(load + step, plugs) - erlang_queue(load - step, plugs)) / (2 * step)
    assert station["queue_fee"] == pytest.approx(slope - queue / load, rel=1e-5)
    integral = quad(lambda u: erlang_queue(u, plugs) / u, 0, load, limit=500)[0]
    assert flow.objective == pytest.approx(40 * rate + 60 * integral, rel=1e-7)


@pytest.mark.parametrize("rate", [6, 6.0001, 1e6])
def test_too_few_plugs_names_the_station(rate):
    with pytest.raises(Infeasible, match=r"too few plugs at 'A' \(has 3"):
        evlab.assign(one_station(rate, 3))


@pytest.mark.parametrize("optimum", ["system", "user"])
def test_demand_up_to_the_edge_of_what_fits(optimum):
    """Bisect to within 0.1% of the most demand that fits: each solve must converge or refuse."""
    for seed in range(6):
        low, high = 0.0, 4096.0
        while high - low > 1e-3 * high and low < 2000:
            middle = (low + high) / 2
            try:
                flow = evlab.assign(fleet(seed, middle), optimum, unreachable="drop")
                assert flow.converged and flow.stations["utilisation"].max() < 1
                low = middle
            except Infeasible:
                high = middle
        assert (
            low >= 2000
            or evlab.assign(fleet(seed, low), gap=1e-6, unreachable="drop").stations["utilisation"].max()
            > 0.99
        )


def test_out_of_range_trips_name_the_vehicle_type():
    scenario = one_station(1, 3).replace(
        vehicles=[Vehicle(50, share=0.5), Vehicle(20, share=0.25, name="Mini")]
    )
    with pytest.raises(Infeasible, match=r"'A' → 'B' \(Mini\): out of range"):
        evlab.assign(scenario)
    flow = solve(scenario)
    assert (flow.dropped_demand, flow.vehicles["vehicle"].tolist()) == (0.25, ["EV 1", "conventional"])
    assert np.isfinite(flow.objective)
