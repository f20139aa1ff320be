"""`evlab.build` for one budget or share, on problems whose answers can be worked out."""

import numpy as np
import pytest
from building_kit import FAST, SLOW, built, one_stop, plain, two_roads

import evlab
from evlab import Charger, EvlabWarning, Infeasible, InputError, SolverError

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
VISIT = 3 + 25 * 60 / 350


def with_plugs(scenario, plugs, charger=FAST):
    return scenario.replace(chargers=[charger.replace(plugs=plugs)], candidates=[])


@pytest.mark.parametrize("order", [1, -1])
def test_the_power_that_needs_fewer_plugs_is_chosen_in_either_order(order):
    found = built(one_stop(*[SLOW, FAST][::order]), share=1)
    assert found.chargers == (FAST.replace(plugs=8),) and found.scenario.candidates == ()
    assert (found.cost, found.site_costs, found.plug_costs, found.added) == (50, 10, 40, 8)
    assert (found.bound, found.status) == (pytest.approx(50), "optimal")


def test_a_slow_site_wins_where_its_plugs_are_cheap_enough():
    found = built(one_stop(SLOW.replace(plug_cost=0.5), FAST), share=1)
    assert [(site.power, site.plugs) for site in found.chargers] == [(50, 34)] and found.cost == 27


@pytest.mark.parametrize(("budget", "plugs"), [(0, 0), (14.9, 0), (15, 1), (34, 4), (45, 7)])
def test_one_budget_pays_for_the_site_and_its_plugs(budget, plugs):
    found = built(one_stop(FAST), budget=budget)
    assert (found.added, found.cost, found.served_before) == (plugs, plugs and 10 + 5 * plugs, 0)
    assert 0.9 * plugs / VISIT <= found.served <= found.bound <= plugs / VISIT + 1e-6


def test_what_service_leaves_of_a_budget_shortens_the_delay_but_buys_no_idle_plug():
    tight, ample = evlab.build(one_stop(FAST), budget=[60, 1000])
    assert tight.served == ample.served == 1 and ample.delay < tight.delay
    assert tight.added == 10 < ample.added < 25 and ample.status == "optimal"


def test_plugs_go_to_an_existing_station_if_that_is_cheaper_than_a_site():
    found = built(one_stop(FAST, chargers=[FAST.replace(plugs=2)]), budget=30)
    assert (found.site_count, found.added, found.cost, found.served) == (0, 6, 30, 1)
    assert found.stations[["new", "plugs", "added", "cost"]].to_numpy().tolist() == [[False, 8, 6, 30]]
    assert found.served_before == plain(with_plugs(one_stop(), 2)).served


def test_the_plugs_that_a_candidate_states_come_with_it():
    found = built(one_stop(FAST.replace(plugs=6)), share=1)
    assert (found.added, found.site_costs, found.plug_costs) == (8, 10, 10)


def test_a_station_with_unlimited_plugs_keeps_them():
    found = built(two_roads().replace(chargers=[FAST.replace(node="N")]), share=1)
    assert [site.plugs for site in found.scenario.chargers] == [None, 2] and found.cost == 20


@pytest.mark.parametrize("queue", [None, evlab.FirstCome()])
@pytest.mark.parametrize("wait", [5, 0.3])
def test_a_wait_gets_the_fewest_plugs_that_hold_it(wait, queue):
    scenario = one_stop(FAST, queue=queue)
    found = built(scenario, share=1, wait=wait)
    assert found.worst_wait == pytest.approx(found.flow.stations["wait"].max()) and found.worst_wait <= wait
    assert plain(with_plugs(scenario, found.added - 1)).stations["wait"].max() > wait


def test_a_share_leaves_out_the_road_that_costs_most_for_each_trip():
    some, most = evlab.build(two_roads(), share=[0.6, "most"])
    assert [site.node for site in some.chargers] == ["N"] and some.cost == 25
    assert most.cost == 45 and most.served >= 0.999


def test_the_share_of_trips_that_need_a_charge_leaves_out_the_short_ones():
    scenario = two_roads()
    found = built(scenario.replace(demand=[("A", "B", 20), ("C", "D", 10), ("A", "N", 70)]), budget=25)
    assert (found.served_before, found.served) == pytest.approx((0.7, 0.9))
    assert (found.served_charging_before, found.served_charging) == pytest.approx((0, 2 / 3))


def test_with_no_patience_a_plan_makes_the_demand_fit():
    found = evlab.build(one_stop(FAST, patience=None), budget=50)
    assert found.added == 8 and plain(found.scenario).served == found.served == 1
    with pytest.raises(Infeasible, match="patience"):
        evlab.build(one_stop(FAST, chargers=[FAST.replace(plugs=1)], patience=None), budget=20)


@pytest.mark.parametrize("weak", [FAST.replace(plugs=2), FAST.replace(grid=400)], ids=["plugs", "grid"])
def test_a_candidate_that_can_carry_the_trips_is_preferred(weak):
    ample = FAST.replace(plugs=12, name="ample")
    assert built(one_stop(weak, ample), share=1).chargers == (ample,)


def test_a_budget_buys_no_more_plugs_than_a_grid_limit_feeds():
    found = built(one_stop(FAST.replace(grid=1500, efficiency=0.9)), budget=100)
    assert found.added == 3 and found.added_mw == pytest.approx(3 * 0.35 / 0.9)
    assert found.served < 0.5 <= found.bound + 0.1


def test_with_a_wait_plugs_may_share_a_grid_limit_and_a_simulation_agrees():
    found = evlab.build(one_stop(FAST.replace(grid=2800)), share=1, wait=1)
    assert found.added > 2800 / 350 and found.peak_mw == 2.8 and found.worst_wait <= 1
    run = evlab.simulate(found.scenario, found.flow, days=20, progress=False)
    assert run.stations["wait"].max() < 1


def test_a_share_that_the_grid_cannot_feed_is_proved_infeasible():
    with pytest.raises(Infeasible, match="grid limits"):  # the trips take 1,500 kWh an hour
        evlab.build(one_stop(FAST.replace(grid=1400)), share=1, wait=5)


def test_a_search_that_fails_with_no_proof_does_not_say_infeasible():
    with pytest.raises(SolverError, match="No scheme was found.*grid limit allows no more plugs at 'B'"):
        evlab.build(one_stop(FAST.replace(grid=1600)), share=1, wait=0.01)


def test_a_budget_too_small_for_the_wait_is_told():
    with pytest.warns(EvlabWarning, match="too few plugs at 'B'"):
        found = evlab.build(one_stop(FAST, chargers=[FAST.replace(plugs=1)]), budget=10, wait=5)
    assert found.status == "unproved" and found.worst_wait > 5 and "too few plugs" in found.note


def test_with_a_profile_the_wait_holds_in_the_worst_hour_of_a_simulation():
    profile = np.where((np.arange(24) >= 8) & (np.arange(24) < 12), 2.5, 0.7)
    scenario = one_stop(FAST, profile=profile)
    found = evlab.build(scenario, share=1, wait=3)
    assert found.added > 2 * VISIT and found.stations["worst_hour"].item() in range(9, 14)

    def worst(plugs):
        sized = with_plugs(scenario, plugs)
        return evlab.simulate(sized, plain(sized), days=40, progress=False).hours["wait"].max()

    assert worst(found.added) < 3 < worst(found.added - 2)


def test_habits_and_breaks_hold_plugs_for_longer():
    scenario = one_stop(FAST.replace(power=150))
    car = scenario.vehicles[0]
    visits = {  # each takes the least whole number of plugs above its minutes
        13: car,
        18.2: car.replace(charge_to=0.8),
        23: car.replace(charging_speed=0.5),
        25: car.replace(breaks=evlab.Breaks(every=100, minutes=25), final=5),
    }
    for minutes, vehicle in visits.items():
        found = built(scenario.replace(vehicles=[vehicle]), share=1, wait=0.5)
        assert found.stations["load"].item() == pytest.approx(minutes) and found.added > minutes


def test_costs_left_at_one_beside_money_are_told():
    scenario = one_stop(FAST.replace(site_cost=3e5, plug_cost=8e4), chargers=[Charger("B", 150, plugs=2)])
    with pytest.warns(EvlabWarning, match="mixed with the default of 1: plug_cost at 1 station"):
        assert evlab.build(scenario, budget=1e6).default_costs == ("plug_cost at 1 station",)
    assert evlab.build(one_stop(Charger("B", 350)), budget=3).default_costs == ()


def test_free_plugs_are_not_bought_without_end():
    found = built(one_stop(FAST.replace(plug_cost=0)), budget=10)
    assert (found.cost, found.served) == (10, 1) and found.added < 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a budget"),
        ({"budget": 1, "share": 1}, "either a budget"),
        ({"budget": -1}, "budget"),
        ({"budget": float("nan")}, "budget"),
        ({"budget": "8e6"}, "budget"),
        ({"budget": []}, "budget"),
        ({"share": 95}, "share"),
        ({"share": "all"}, "share"),
        ({"share": 1, "wait": 0}, "wait"),
        ({"budget": 1, "gap": -1}, "gap"),
        ({"budget": 1, "time_limit": -1}, "time_limit"),
        ({"budget": 1, "candidates": []}, "nothing to build"),
        ({"budget": 1, "candidates": [Charger("Z", 50)]}, "'Z'"),
        ({"share": 0.5, "candidates": [Charger("C", 50)]}, "out of reach.*serve 0 "),
        ({"budget": 1, "futures": [one_stop(FAST)]}, "dict of scenarios"),
        ({"budget": 1, "futures": {"cold": 1.25}}, r"futures\['cold'\]"),
        ({"budget": 1, "futures": {"other": two_roads()}}, "same nodes"),
        ({"budget": 1, "futures": {"scenario": one_stop(FAST)}}, "is taken"),
        ({"budget": {}}, "no stages"),
        ({"budget": 1, "stages": {2030: one_stop(FAST)}}, "each stage a budget"),
        ({"budget": {2031: 1}, "stages": {2030: one_stop(FAST)}}, "keys 2030"),
        ({"share": [0.5, 1], "stages": {2030: one_stop(FAST)}}, "each stage a share"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        evlab.build(one_stop(FAST), **options)


def test_a_scenario_with_no_electric_demand_is_refused():
    with pytest.raises(InputError, match="electric"):
        evlab.build(one_stop(FAST).scaled(electric=0), budget=50)
