import _thread
import json
import pickle
import signal
import sys

import numpy as np
import pandas as pd
import pytest
from siting_kit import brute_force, hilly, n25, trucks

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle
from evlab.core.deadline import Stopped
from evlab.planning.siting import coverage
from evlab.planning.siting.incumbent import Incumbent


def line(flows=(3, 1), **options):
    """Five nodes 40 km apart. A → C needs B, and A → E needs B, C and D."""
    arcs = {"source": list("ABCD"), "target": list("BCDE"), "time": 30, "length": 40}
    demand = [("A", "C", flows[0]), ("A", "E", flows[1])]
    scenario = Scenario(Network(arcs), demand, [Vehicle(10, consumption=0.2)], **options)
    return evlab.with_candidates(scenario, 50)


def numbers_of(found, scenario):
    """The chosen candidates' rows. Equal candidates are told apart by identity."""
    return tuple(k for k, each in enumerate(scenario.candidates) if any(each is c for c in found.chargers))


@pytest.mark.slow
@pytest.mark.parametrize("reach", [4, 8, 12])
def test_all_225_optima_of_the_25_node_network_are_proved(shared, reach):
    cases = pd.read_csv(shared / "cases" / "siting_n25.csv").query("range == @reach")
    assert len(cases) == 75
    for tolerance, known in cases.groupby("tolerance"):
        curve = evlab.site(n25(shared, reach, tolerance), budget=known["p"], gap=0).curve
        assert 100 * curve["served"].to_numpy() == pytest.approx(known["percent"].to_numpy(), abs=5.1e-5)
        assert (curve["status"] == "optimal").all() and (curve["cost"] <= curve["budget"]).all()
        assert (curve["bound"] - curve["served"]).between(0, 1e-7).all()


@pytest.mark.parametrize("seed", range(24))
def test_budgets_and_shares_equal_brute_force_over_whole_kwh(seed, monkeypatch):
    monkeypatch.setattr(coverage, "MOST_GROUPS", 500 * (seed % 3))  # so that some have groups of trips
    scenario = hilly(seed)
    truth = brute_force(scenario)
    for budget in (0, 1, 2.5, 4.1):
        found = evlab.site(scenario, budget=budget, gap=0)
        best = max(served for cost, served in truth.values() if cost <= budget + 1e-9)
        assert (found.cost, found.served) == pytest.approx(truth[numbers_of(found, scenario)])
        assert found.served == pytest.approx(best, abs=1e-9) and found.cost <= budget + 1e-9
        assert found.status == "optimal" and found.bound >= best - 1e-9
    shares = sorted({served for _, served in truth.values()})[-4:]
    for share, found in zip(shares, evlab.site(scenario, share=np.minimum(shares, 1), gap=0), strict=True):
        least = min(cost for cost, served in truth.values() if served >= share - 1e-12)
        assert found.cost == pytest.approx(least) and found.served >= share - 1e-12
        assert found.status == "optimal" and found.bound <= least + 1e-9


@pytest.mark.parametrize("costly", [{}, {1: 1e8}, {25: 3e7}, {1: 1e12, 2: 1e9}], ids=str)
def test_a_costly_candidate_does_not_hide_the_cheapest_set(shared, costly):
    scenario = n25(shared, 8, 0.5)
    costs = zip(scenario.candidates, np.random.default_rng(1).uniform(1, 3, 25), strict=True)
    found = evlab.site(
        scenario, [c.replace(site_cost=costly.get(c.node, own)) for c, own in costs], share=0.6
    )
    assert [site.node for site in found.chargers] == [14, 15, 17, 20, 23] and found.status == "optimal"
    assert found.bound <= found.cost == pytest.approx(8.9463, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Costs of up to")
@pytest.mark.parametrize("seed", range(12))
def test_costs_from_a_millionth_to_a_trillion_equal_brute_force(seed):
    rng, scenario = np.random.default_rng(seed), hilly(seed)
    costs = rng.choice([1e-6, 1, 1e3, 1e12], 6) * rng.integers(1, 4, 6)
    sites = [site.replace(site_cost=cost) for site, cost in zip(scenario.candidates, costs, strict=True)]
    scenario = scenario.replace(candidates=sites)
    truth = list(brute_force(scenario).values())
    for budget in {*costs, costs.sum() / 2}:
        found = evlab.site(scenario, budget=budget, gap=0)
        best = max(served for cost, served in truth if cost <= budget * (1 + 1e-14))
        assert found.served == pytest.approx(best, abs=1e-9) and found.cost <= budget * (1 + 1e-14)
        assert found.status == "optimal" and found.bound >= best - 1e-9
    for share in {min(served, 1) for _, served in truth}:
        found = evlab.site(scenario, share=share, gap=0)
        least = min(cost for cost, served in truth if served >= share - 1e-12)
        assert found.cost == pytest.approx(least, rel=1e-7, abs=0) and found.served >= share - 1e-12
        assert found.status == "optimal" and found.bound <= least * (1 + 1e-14)


@pytest.mark.filterwarnings("ignore:Costs of up to")
def test_a_budget_is_kept_beyond_the_solvers_tolerance():
    sites = [Charger(node, 50, site_cost=cost) for node, cost in zip("BCD", [1e12, 1, 1], strict=True)]
    found = evlab.site(line(), sites, budget=1e12 + 1, gap=0)
    assert (found.cost, found.served, found.status) == (1e12, 0.75, "optimal")


def test_without_pyscipopt_siting_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.delitem(sys.modules, "evlab.planning.siting.branch_and_cut", raising=False)
    with pytest.raises(evlab.SolverError, match="pip install pyscipopt"):
        evlab.site(line(), budget=1)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7])
def test_service_is_that_of_an_assignment_on_empty_roads_with_prices(seed):
    scenario = hilly(seed)
    scenario = scenario.replace(
        network=Network(scenario.network.arcs.drop(columns="capacity")),
        vehicles=[
            scenario.vehicles[0].replace(value_of_time=0.5),
            scenario.vehicles[1].replace(initial=(4, 8)),
        ],
        candidates=[each.replace(price=0.1 * k, fee=0.05) for k, each in enumerate(scenario.candidates)],
        demand=[*scenario.demand.itertuples(index=False), (0, 0, 1)],
        toll_weight=1.5,
    )
    found = evlab.site(scenario, budget=2)
    flow = evlab.assign(found.scenario, "user")
    assert found.served == pytest.approx(flow.served)
    assert found.unserved["flow"].sum() == pytest.approx(flow.unserved["flow"].sum())


@pytest.mark.parametrize("goal", [{"budget": 8}, {"share": 0.7}], ids=str)
def test_the_bound_is_true_wherever_the_search_is_stopped(shared, monkeypatch, goal):
    scenario = n25(shared, 8, 0.5)
    calls, allowed = [], np.inf

    def check(incumbent):
        calls.append(not incumbent.proved)
        if len(calls) > allowed:
            raise Stopped("the time limit")

    monkeypatch.setattr(Incumbent, "check", check)
    best = evlab.site(scenario, gap=0, **goal)
    for allowed in np.linspace(0, sum(calls) - 1, 6):  # noqa: B007
        calls.clear()
        with pytest.warns(EvlabWarning, match="stopped by the time limit"):
            found = evlab.site(scenario, gap=0, **goal)
        assert found.status == "stopped" and found.gap > 0
        assert found.served == pytest.approx(evlab.assign(found.scenario, "user").served)
        if "budget" in goal:
            assert found.bound >= best.served - 1e-9 and found.cost <= 8
        else:
            assert found.bound <= best.cost + 1e-9 and found.served >= 0.7


def test_ctrl_c_inside_the_solver_returns_the_best_so_far(shared, monkeypatch):
    from evlab.planning.siting.branch_and_cut import BranchAndCut

    add_row, pressed = BranchAndCut._add_row, []

    def press(*arguments):
        if not pressed:
            pressed.append(_thread.interrupt_main())
        add_row(*arguments)

    monkeypatch.setattr(BranchAndCut, "_add_row", press)
    with pytest.warns(EvlabWarning, match="Ctrl-C"):
        found = evlab.site(n25(shared, 8, 0.5), budget=8)
    assert found.status == "stopped" and 0 < found.served < found.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_time_limit_of_nothing_still_gives_a_set_and_a_bound():
    with pytest.warns(EvlabWarning, match="time limit"):
        found = evlab.site(line(), budget=1, time_limit=0)
    assert (found.served, found.bound, found.status) == (0, 1, "stopped")


def test_a_trip_too_light_for_the_solvers_tolerance_still_counts_toward_a_share():
    found = evlab.site(line(flows=(1, 1e-10)), share=1)
    assert [site.node for site in found.chargers] == list("BCD") and found.status == "optimal"


def test_the_result_builds_the_sites_and_names_what_is_left(tmp_path):
    scenario = line(chargers=[Charger("D", 50)])
    scenario = scenario.replace(demand=[("A", "C", 3), ("A", "E", 1), ("E", "A", 2), ("B", "E", 2)])
    found = pickle.loads(pickle.dumps(evlab.site(scenario, [Charger("B", 50), Charger("A", 50)], budget=9)))
    assert found.chargers == (Charger("B", 50),)  # the budget would allow A, which serves nobody
    assert found.scenario.chargers == (Charger("D", 50), Charger("B", 50))
    assert found.scenario.candidates == (Charger("A", 50),)
    assert found.served == found.most_served == 3 / 8
    reasons = found.unservable.set_index(["origin", "destination"])["reason"]
    assert reasons["E", "A"] == "no road" and reasons["A", "E"] == "no candidates can serve it"
    assert pd.read_csv(found.save(tmp_path / "sites.csv"))["node"].tolist() == ["B"]
    assert "optimal" in repr(found) and found.summary()["cost"] == 1


def test_where_no_site_could_serve_more_none_is_built():
    found = evlab.site(line(chargers=[Charger(node, 50) for node in "BCD"]), budget=2)
    assert (found.chargers, found.served_before, found.status) == (
        (),
        1,
        "optimal",
    ) and '"time"' in found.note


def test_a_list_of_budgets_gives_a_curve_in_its_order(tmp_path):
    curve = evlab.site(line(), budget=[3, 0, 2, 1])
    assert [point.served for point in curve] == [1, 0, 0.75, 0.75]
    assert curve.curve["cost"].tolist() == [3, 0, 1, 1] and len(curve[2].unservable) == 0
    assert pickle.loads(pickle.dumps(curve)).sites["budget"].tolist() == [3, 3, 3, 2, 1]
    assert len(pd.read_csv(curve.save(tmp_path / "curve.csv"))) == 4
    assert curve.plot().axes[0].lines[0].get_ydata().tolist() == [0, 75, 75, 100]


def test_dutch_trucks_with_a_small_battery_agree_with_an_assignment(shared, tmp_path):
    scenario = trucks(shared, "NL").replace(vehicles=[Vehicle(300, 200, 30, 1.2)], patience=5)
    found = evlab.site(scenario, budget=3, gap=1e-3)
    assert found.status == "optimal" and found.served > found.served_before + 0.01
    assert len(json.loads(found.save(tmp_path / "sites.geojson").read_text())["features"]) == 3
    assert found.served == pytest.approx(evlab.assign(found.scenario, "user").served)


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        (line(), {"budget": -1}, "budget must be 0 or more"),
        (line(), {"budget": [1, "2"]}, "budget must be a finite number"),
        (line(), {"budget": []}, "empty"),
        (line(), {}, "either a budget"),
        (line(), {"budget": 1, "share": 0.5}, "either a budget"),
        (line(), {"share": 90}, "at most 1"),
        (line(), {"budget": 1, "goal": "serve"}, "Did you mean 'served'"),
        (line(), {"share": 1, "goal": "time"}, "needs a budget"),
        (line(), {"budget": 1, "candidates": []}, "no candidates"),
        (line(), {"budget": 1, "candidates": ["B"]}, "list of evlab.Charger"),
        (line(), {"budget": 1, "candidates": [Charger("Z", 50)]}, "no node 'Z'"),
        (line(), {"share": 0.8, "candidates": [Charger("B", 50)]}, r"together serve 0\.75 "),
        (line().replace(vehicles=[]), {"budget": 1}, "no electric demand"),
        (line(flows=(0, 0)), {"budget": 1}, "no electric demand"),
    ],
)
def test_bad_input_is_named(scenario, arguments, message):
    with pytest.raises(InputError, match=message):
        evlab.site(scenario, **arguments)
