"""`evlab.build` where powers, grid limits, waits or the form of the input could mislead it."""

import numpy as np
import pandas as pd
import pytest
from building_kit import FAST, SLOW, built, one_stop, town_line

import evlab
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle
from evlab.planning import Tuning

QUICK = Tuning(assigning=5e4, estimating=5e5)


def test_a_power_beyond_the_budget_is_passed_over():
    found = built(one_stop(SLOW, FAST.replace(site_cost=500)), budget=60)
    assert found.chargers == (SLOW.replace(plugs=10),)


@pytest.mark.parametrize("seed", [1, 4])
def test_the_order_of_rows_changes_nothing_even_in_a_short_search(seed):
    scenario = town_line(seed, candidates=8, demand=2)
    rng = np.random.default_rng(0)
    arcs, demand = (
        rows.sample(frac=1, random_state=rng) for rows in (scenario.network.arcs, scenario.demand)
    )
    shuffled = scenario.replace(
        network=Network(arcs),
        demand=demand,
        candidates=scenario.candidates[::-1],
        vehicles=scenario.vehicles[::-1],
    )
    first, second = (built(each, budget=40, tuning=QUICK) for each in (scenario, shuffled))
    assert set(first.scenario.chargers) == set(second.scenario.chargers) and first.site_count


def test_service_never_falls_along_budgets_even_in_a_short_search():
    curve = evlab.build(town_line(2, candidates=8, demand=2), budget=[30, 10, 32, 20, 31], tuning=QUICK).curve
    assert curve.sort_values("budget")["served"].is_monotonic_increasing


def test_a_wait_does_not_let_a_budget_buy_plugs_that_the_grid_cannot_feed():
    scenario = one_stop(FAST.replace(grid=600), flow=20, patience=20)
    free, held = (built(scenario, budget=100, wait=wait) for wait in (None, 60))
    assert held.added == free.added == 1 and held.served == free.served < 1
    assert "grid limit allows no more plugs at 'B'" in held.note


def test_a_share_that_rests_on_slowed_plugs_is_told():
    with pytest.warns(EvlabWarning, match="share a grid limit"):
        evlab.build(one_stop(FAST.replace(grid=600), flow=20, patience=20), share=1, wait=60)


@pytest.mark.parametrize(
    ("site", "wait", "fault"),
    [(FAST.replace(plugs=8, grid=1400), None, "overdraws the grid limit"), (FAST, 5, "has too few plugs")],
)
def test_money_that_a_limit_holds_back_is_told(site, wait, fault):
    with pytest.warns(EvlabWarning, match=f"30 of the budget is not spent.*{fault} at 'B'"):
        assert evlab.build(one_stop(site), budget=30, wait=wait).cost == 0


def test_a_budget_that_cannot_hold_the_wait_is_spent_and_told_what_would():
    scenario = one_stop(chargers=[FAST.replace(plugs=2)])
    needed = evlab.size(scenario, wait=5).cost
    with pytest.warns(EvlabWarning, match=f"is not met.*least money found that holds it is {needed:g}"):
        found = evlab.build(scenario, budget=20, wait=5)
    assert (found.cost, found.served) == (
        20,
        built(scenario, budget=20).served,
    ) and found.status == "unproved"


def test_conventional_rows_stay_out_of_the_sample():
    scenario = town_line(3)
    nodes = scenario.network.ids
    cars = pd.DataFrame([(a, b, 1e4, "conventional") for a in nodes for b in nodes if a != b])
    demand = pd.concat([scenario.demand, cars.set_axis([*scenario.demand, "vehicle"], axis=1)])
    few = Tuning(trips=5, assigning=5e4, estimating=5e5)
    alone, mixed = (
        built(each, budget=20, tuning=few) for each in (scenario, scenario.replace(demand=demand))
    )
    assert mixed.chargers == alone.chargers
    assert mixed.most_served == pytest.approx(evlab.site(scenario, budget=0).most_served)


def test_a_grid_connection_goes_by_rated_power_whatever_the_drivers_take():
    scenario = one_stop(FAST.replace(efficiency=0.875), flow=10)
    scenario = scenario.replace(vehicles=[scenario.vehicles[0].replace(charging_speed=0.7, power=100)])
    found = built(scenario, share=1)
    assert found.added_mw == found.peak_mw == pytest.approx(0.4 * found.added)
    sized = evlab.size(found.scenario)
    assert sized.peak_mw == pytest.approx(0.4 * sized.scenario.chargers[0].plugs)


def test_no_candidate_stands_on_a_ferrys_crossing():
    arcs = {"source": [*"ABC"], "target": [*"BCD"], "time": 60, "length": 100, "ferry": [False, True, False]}
    scenario = Scenario(Network(arcs), [("A", "D", 1)], [Vehicle(60, consumption=0.2)], [Charger("A", 50)])
    cut = evlab.with_candidates(scenario, nodes=[], every=50)
    assert len(cut.candidates) == 2 and cut.network.length[cut.network.ferries].tolist() == [100]


@pytest.mark.parametrize("make", [lambda: Tuning(trips=0), lambda: Tuning(levels=2.5), lambda: {"trips": 9}])
def test_a_bad_tuning_is_refused(make):
    with pytest.raises(InputError, match="uning"):
        evlab.build(one_stop(FAST), budget=1, tuning=make())
