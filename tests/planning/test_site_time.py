import math
from threading import Event

import pytest
from siting_kit import region, subsets

import evlab
from evlab import Charger, EvlabWarning, Infeasible, Network, Scenario, Vehicle
from evlab.core.deadline import Cancelled, watching
from evlab.planning import Tuning
from evlab.planning.siting import least_delay


def delay_with(scenario, sites):
    return evlab.assign(scenario.replace(chargers=[*scenario.chargers, *sites]), "user").delay


@pytest.mark.parametrize("seed", range(4))
def test_the_local_search_gains_what_brute_force_does(seed, monkeypatch):
    monkeypatch.setattr(least_delay, "Tuning", lambda: Tuning(few_sets=1))
    scenario = region(seed, patience=90)
    sets = [sites for sites in subsets(scenario.candidates) if sum(c.site_cost for c in sites) <= 3.2]
    before, least = delay_with(scenario, []), min(delay_with(scenario, sites) for sites in sets)
    found = evlab.site(scenario, budget=3.2, goal="time")
    assert found.cost <= 3.2 and found.status == "unproved" and "swapping in any candidate" in found.note
    assert (found.delay_before, found.delay) == pytest.approx((before, delay_with(scenario, found.chargers)))
    assert before - found.delay >= 0.98 * (before - least) > 0


def test_two_sites_that_are_of_use_only_together_are_found(monkeypatch):
    monkeypatch.setattr(least_delay, "Tuning", lambda: Tuning(few_sets=1, few_sites=2))
    arcs = {"source": range(9), "target": range(1, 10), "time": 30, "length": 40}
    scenario = Scenario(Network(arcs), [(0, 9, 1)], [Vehicle(25, consumption=0.2)], patience=200)
    curve = evlab.site(evlab.with_candidates(scenario, 50), budget=[1, 2], goal="time")
    assert [[site.node for site in point.chargers] for point in curve] == [[], [3, 6]]
    assert curve.curve["delay"].tolist() == pytest.approx([200, 60 * (72 - 25) / 50])
    assert "most promising" in curve[1].note and len(curve[0].unserved) == 1


def test_few_sets_are_all_tried_and_a_useless_site_is_not_built():
    scenario = region(0, patience=90)
    found = evlab.site(scenario, [scenario.candidates[0], Charger("E", 1)], budget=9, goal="time")
    assert found.chargers == scenario.candidates[:1] and "every set" in found.note


def test_with_no_patience_the_search_starts_from_an_overload():
    scenario = region(0).replace(chargers=[Charger("b", 60, 5, 1)])
    found = evlab.site(scenario, budget=9, goal="time")
    assert found.delay_before == math.inf and found.served == 1 and found.scenario.patience is None
    assert found.delay == pytest.approx(delay_with(scenario, found.chargers))
    with pytest.raises(Infeasible, match="No set that was tried.*too few plugs") as error:
        evlab.site(scenario, budget=0, goal="time")
    assert error.value.stations["node"].tolist() == ["b"]


def test_a_time_limit_returns_the_best_so_far():
    with pytest.warns(EvlabWarning, match="stopped by the time limit"):
        found = evlab.site(region(0, patience=90), budget=2, goal="time", time_limit=0)
    assert (found.status, found.chargers, found.delay) == ("stopped", (), found.delay_before)


@pytest.mark.parametrize(
    "plan",
    [
        lambda scenario: evlab.site(scenario.replace(chargers=[]), budget=2),
        lambda scenario: evlab.site(scenario, budget=2, goal="time"),
        lambda scenario: evlab.size(scenario, wait=1e-4),
    ],
    ids=["served", "time", "size"],
)
def test_a_watcher_hears_progress_and_can_cancel(plan):
    lines, cancelled = [], Event()

    def hear(line):
        lines.extend([line] * line.startswith(("Siting", "Sizing")))
        if len(lines) == 2:
            cancelled.set()

    with watching(hear, cancelled), pytest.raises(Cancelled):
        plan(region(0, patience=90))
    assert len(lines) == 2
