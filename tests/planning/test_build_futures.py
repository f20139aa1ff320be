"""One plan for several futures, plans in stages, and what a result shows and saves."""

import json

import pandas as pd
import pytest
from building_kit import FAST, built, one_stop, plain, two_roads

import evlab
from evlab import EvlabWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")


def winter(scenario):
    return scenario.scaled(consumption=1.15)


def test_a_share_and_a_wait_hold_in_every_future():
    scenario = one_stop(FAST)
    futures = {"winter": winter, "growth": scenario.scaled(demand=1.5)}
    found = built(scenario, share=1, wait=2, futures=futures)
    variants = [found.scenario, winter(found.scenario), found.scenario.scaled(demand=1.5)]
    waits = [plain(each).stations["wait"].max() for each in variants]
    assert found.futures["future"].tolist() == ["scenario", "winter", "growth"]
    assert found.futures["worst_wait"].tolist() == pytest.approx(waits) and max(waits) <= 2
    assert found.futures["served"].tolist() == [1, 1, 1]
    assert found.cost == evlab.build(futures["growth"], share=1, wait=2).cost


def test_a_budget_seeks_the_best_mean_of_the_futures():
    scenario, futures = two_roads(12, 10), {"shift": two_roads(2, 14)}
    assert [site.node for site in evlab.build(scenario, budget=20).chargers] == ["N"]
    found = evlab.build(scenario, budget=20, futures=futures)
    assert [site.node for site in found.chargers] == ["S"]
    assert found.futures["served"].tolist() == pytest.approx([10 / 22, 14 / 16])
    assert found.bound >= found.futures["served"].mean()


def test_the_future_that_puts_a_share_out_of_reach_is_named():
    with pytest.raises(InputError, match="out of reach.*in 'arctic'"):
        evlab.build(one_stop(FAST), share=0.9, futures={"arctic": lambda each: each.scaled(consumption=2)})


def test_a_future_whose_costs_differ_is_told_that_they_are_not_used():
    with pytest.warns(EvlabWarning, match="costs of its futures are not used"):
        found = evlab.build(one_stop(FAST), share=1, futures={"dear": one_stop(FAST.replace(plug_cost=9))})
    assert found.cost == 50


def test_each_future_alone_shows_which_sites_are_always_chosen():
    found = evlab.build(two_roads(20, 1), share=0.9)
    each = found.sensitivity({"shift": two_roads(20, 10), "growth": two_roads(40, 2)})
    assert each.curve[["future", "cost"]].to_numpy().tolist() == [
        ["scenario", 25],
        ["shift", 40],
        ["growth", 35],
    ]
    columns = ["node", "chosen", "always", "least_plugs", "most_plugs"]
    assert each.sites[columns].to_numpy().tolist() == [["N", 3, True, 3, 5], ["S", 1, False, 1, 1]]


def test_an_outage_loses_the_trips_that_have_no_other_station():
    outages = evlab.build(two_roads(), share=1).outages()
    assert outages["node"].tolist() == ["N", "S"]
    assert outages["lost"].tolist() == pytest.approx([2 / 3, 1 / 3])


def test_an_outage_sends_drivers_to_another_station():
    scenario = one_stop(chargers=[FAST.replace(plugs=6), FAST.replace(plugs=3)])
    outages = evlab.build(scenario, budget=0).outages()
    left = [plain(scenario.replace(chargers=[each])) for each in scenario.chargers[::-1]]
    assert outages["served"].tolist() == [flow.served for flow in left]
    assert outages["worst_wait"].tolist() == pytest.approx([flow.stations["wait"].max() for flow in left])


def test_outages_that_time_did_not_reach_are_blank():
    with pytest.warns(EvlabWarning, match="outages of 2 stations were not tried"):
        assert evlab.build(two_roads(), share=1).outages(time_limit=0)["lost"].isna().all()


def test_a_stage_keeps_what_was_built_and_gets_the_money_that_was_left():
    stages = {2030: two_roads(20, 0.1), 2035: two_roads(5, 30)}
    found = evlab.build(two_roads(), budget={2030: 29, 2035: 26}, stages=stages)
    assert [[(c.node, c.plugs) for c in plan.scenario.chargers] for plan in found] == [
        [("N", 3)],
        [("N", 3), ("S", 4)],
    ]
    assert found.curve[["stage", "cost", "total_cost"]].to_numpy().tolist() == [
        [2030, 25, 25],
        [2035, 30, 55],
    ]
    assert found.cost == 55 and found.served == plain(found.scenario).served == 1
    assert found.stations[["stage", "node", "added"]].to_numpy().tolist() == [[2030, "N", 3], [2035, "S", 4]]


def test_stages_may_each_hold_a_share_in_their_own_futures():
    stages = {year: one_stop(FAST, flow=flow) for year, flow in ((2030, 20), (2035, 60), (2040, 30))}
    found = evlab.build(one_stop(FAST), share=1, stages=stages, futures={"winter": winter})
    assert [plan.scenario.chargers[0].plugs for plan in found] == [4, 9, 9]
    assert found.curve["cost"].tolist() == [30, 25, 0]


def test_near_equal_alternatives_name_the_sites_that_differ():
    found = evlab.build(two_roads(10, 9.9), budget=20)
    assert found.alternatives[["opens", "closes", "cost"]].to_numpy().tolist() == [["S", "N", 20]]
    assert found.alternatives["served"].item() == pytest.approx(9.9 / 19.9)


def test_a_plan_made_by_site_and_size_gets_the_same_figures():
    scenario = two_roads()
    sized = evlab.size(evlab.site(scenario, share=1).scenario, wait=5)
    found = evlab.Building.of(scenario, sized.scenario)
    assert (found.cost, found.added, found.served) == (20 + sized.cost, sized.added, 1)
    with pytest.raises(InputError, match="not made by build"):
        found.sensitivity()
    with pytest.raises(InputError, match="not among"):
        evlab.Building.of(scenario, scenario.replace(chargers=[FAST.replace(node="A")]))


@pytest.fixture(scope="module")
def corridor():
    bare = evlab.examples.corridor().replace(chargers=[], patience=120)
    nodes = ["M2", "M4", "Centre"]
    sites = evlab.with_candidates(bare, 150, nodes=nodes, site_cost=300_000, plug_cost=80_000)
    return evlab.build(sites, budget=[5e5, 1.5e6])


def test_a_plan_is_shown_drawn_and_saved(corridor, tmp_path):
    found = corridor[1]
    assert "a budget of 1,500,000" in repr(found) and "<table>" in found._repr_html_()
    assert found.plot().axes and found.stations["cost"].sum() == found.cost
    assert found.added_mw == pytest.approx(0.15 * found.added)
    saved = pd.read_csv(found.save(tmp_path / "plan.csv"))
    assert saved["plugs"].tolist() == [site.plugs for site in found.chargers] and "x" in saved
    assert json.loads(found.save(tmp_path / "plan.json").read_text())["cost"] == found.cost
    assert found.chargers[0].label in found.save(tmp_path / "plan.html").read_text("utf-8")
    assert evlab.load(found.scenario.save(tmp_path / "built.toml")) == found.scenario


def test_several_budgets_give_service_against_money(corridor, tmp_path):
    curve = pd.read_csv(corridor.save(tmp_path / "curve.csv"))
    assert curve["budget"].tolist() == [5e5, 1.5e6] and (curve["cost"] <= curve["budget"]).all()
    assert curve["served"].is_monotonic_increasing and (curve["served"] <= curve["bound"]).all()
    assert corridor.plot().axes[0].lines[0].get_ydata() == pytest.approx(100 * curve["served"].to_numpy())
