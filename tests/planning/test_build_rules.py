"""`evlab.build` within a planner's rules, and over a profile."""

import pickle

import numpy as np
import pytest
from building_kit import FAST, SLOW, built, one_stop, plain, two_roads

import evlab
from evlab import EvlabWarning, Infeasible, InputError, Quota, Spacing
from evlab.cli import main
from evlab.planning.engine.problem import load_levels
from evlab.rules import Limit, Rule

pytestmark = pytest.mark.filterwarnings("error::evlab.EvlabWarning")
NORTH, SOUTH = two_roads().candidates
DAY = [0.5] * 12 + [1] * 6 + [1.5] * 4 + [3] * 2  # each factor holds a quarter of the trips


def plugs_of(found):
    return {site.node: site.plugs for site in found.scenario.chargers}


@pytest.mark.parametrize(
    ("candidates", "rules", "plugs"),
    [
        ([NORTH, SOUTH], [], {"N": 3}),
        ([NORTH, SOUTH.replace(required=True)], [], {"S": 3}),
        ([NORTH.replace(most_plugs=1), SOUTH], [], {"S": 3}),
        ([NORTH, SOUTH], [Quota("sites", nodes=["S"], least=1)], {"S": 3}),
        ([NORTH, SOUTH], [Quota("plugs", most=2)], {"N": 2}),
        ([NORTH, SOUTH], [Quota("cost", nodes=["N"], most=15)], {"S": 3}),
        ([NORTH, SOUTH], [Spacing(["C", "D"], km=150)], {"S": 3}),
    ],
)
def test_a_scheme_keeps_its_rules_and_says_what_they_cost(candidates, rules, plugs):
    found = built(two_roads(), candidates=candidates, rules=rules, budget=25)
    assert plugs_of(found) == plugs and found.rules["met"].all()
    if plugs == {"N": 3}:
        assert found.rules.empty and found.without_rules is None
    else:
        assert plugs_of(found.without_rules) == {"N": 3} and not found.without_rules.rules["met"].all()
        assert f"66.67% of the trips that need a charge, in place of {found.served:.2%}" in found.note


def test_a_spacing_gets_the_plugs_for_its_power_and_is_drawn():
    spacing = Spacing(["C", "D"], km=150, power=1200, name="Corridor")
    found = pickle.loads(pickle.dumps(built(two_roads().replace(rules=[spacing]), share=0.3)))
    assert plugs_of(found) == {"S": 4} and found.without_rules.cost == 20
    assert found.rules.drop(columns="unit").to_numpy().tolist() == [["Corridor", 150, True, False]]
    assert found._drawn()["gaps"]["path"].tolist() == [("C", "S"), ("S", "D")]


def test_the_rules_of_a_call_take_the_place_of_the_scenarios():
    assert plugs_of(built(two_roads(rules=[Quota("sites", most=0)]), budget=25, rules=[])) == {"N": 3}


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            [Quota("sites", least=1), Spacing(["C", "D"], 150, power=1400, name="X")],
            "'X', which alone takes 30",
        ),
        (
            [Quota("sites", nodes=["N"], least=1), Quota("sites", nodes=["S"], least=1)],
            "keeps them all is 30",
        ),
        ([Spacing(["C", "D"], 100, name="X")], "rule 'X', at any cost"),
        ([Quota("sites", least=2), Quota("plugs", most=1)], "together, at any cost"),
    ],
)
def test_rules_that_cannot_be_kept_are_named(rules, message):
    with pytest.raises(Infeasible, match=message):
        evlab.build(two_roads(), budget=25, rules=rules)


def test_plugs_share_a_grid_limit_if_a_rule_needs_its_last_kilowatts():
    found = built(one_stop(FAST.replace(grid=400), flow=1), budget=50, rules=[Spacing(["A", "C"], 150, 400)])
    assert found.added == 2 and found.added_mw == 0.4


def test_a_quota_counts_all_stages():
    staged = evlab.build(two_roads(), budget={2030: 25, 2035: 50}, rules=[Quota("sites", most=1)])
    assert [*plugs_of(staged[1])] == ["N"] and staged[1].rules["value"].item() == 1


def test_a_rule_of_ones_own_is_a_small_class():
    class Megawatt(Rule):
        def limits(self, scheme):
            yield Limit(scheme.kw, most=1000)

    found = built(one_stop(FAST), budget=50, rules=[Megawatt()])
    assert found.added == 2 and found.rules["value"].item() == 700


def test_site_and_size_say_that_they_ignore_rules_but_size_keeps_a_cap():
    with pytest.warns(EvlabWarning, match="site does not use the scenario's rules"):
        evlab.site(one_stop(FAST.replace(required=True)), budget=0)
    capped = one_stop(chargers=[FAST.replace(most_plugs=3), FAST.replace(plug_cost=6)], patience=None)
    assert evlab.size(capped).stations["plugs"][0] <= 3
    with pytest.raises(evlab.SolverError, match="most_plugs=3"):
        evlab.size(capped.replace(chargers=capped.chargers[:1]))


def test_levels_hold_equal_parts_of_the_trips():
    levels = load_levels(one_stop(profile=DAY), 4)
    assert np.array(levels) == pytest.approx(np.array([[0.5, 1, 1.5, 3], [12, 6, 4, 2], [0.25] * 4]).T)
    assert load_levels(one_stop(profile=[0] * 12 + [2] * 12), 4) == [(2, 12, 1)]
    uneven = np.random.default_rng(0).uniform(0, 2, 168)
    factor, hours, weight = np.array(load_levels(one_stop(profile=uneven), 4)).T
    assert (hours.sum(), weight @ factor) == pytest.approx((168, uneven @ uneven / uneven.sum()))


def test_over_a_profile_shares_are_means_of_plain_assignments_and_the_wait_holds_at_each():
    found = evlab.build(one_stop(FAST, profile=DAY), budget=70, over="profile")
    flows = [plain(found.scenario.scaled(demand=factor)) for factor in (0.5, 1, 1.5, 3)]
    assert found.levels["served"].tolist() == pytest.approx([flow.served for flow in flows])
    assert found.served == found.week_served == pytest.approx(np.mean([flow.served for flow in flows]))
    assert found.peak_served_charging < found.served <= found.bound < found.steady_served == 1
    held = evlab.build(one_stop(FAST, profile=DAY), share=1, wait=2, over="profile")
    assert held.worst_wait == pytest.approx(held.levels["wait"].max()) and held.worst_wait <= 2
    fewer = held.scenario.replace(chargers=[FAST.replace(plugs=held.added - 1)])
    assert plain(fewer.scaled(demand=3)).stations["wait"].max() > 2
    with pytest.raises(InputError, match="needs a scenario with a profile"):
        evlab.build(one_stop(FAST), budget=70, over="profile")


def test_the_steady_hour_warns_of_a_worse_peak_and_the_summary_leads_with_the_week():
    with pytest.warns(EvlabWarning, match="busiest 2 hours"):
        found = evlab.build(one_stop(FAST, profile=DAY), share=1)
    assert found.summary().index[0] == "week_served" and found.week_served < found.served == 1


def test_the_command_builds_over_a_profile_and_shows_the_files_rules(tmp_path, capsys):
    path = one_stop(SLOW, FAST, profile=DAY, rules=[Quota("plugs", most=9)]).save(tmp_path / "a.toml")
    assert main(["build", str(path), "--budget", "100", "--over", "profile"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "over the profile" in lines[1] and "At most 9 new plugs in all" in lines[lines.index("Rules") + 2]
