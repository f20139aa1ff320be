"""The search of `build`: against brute force and plain assignments, and when it is cut short."""

import _thread
import os
import signal
import sys
from threading import Event

import numpy as np
import pytest
from building_kit import FAST, against_brute_force, built, one_stop, plain, town_line, two_roads

import evlab
from evlab import EvlabWarning, TimeLimit
from evlab.core.deadline import Cancelled, watching
from evlab.planning.engine.menu import sample


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 6])
def test_a_plan_is_near_that_of_brute_force_and_its_bound_is_true(seed):
    for question, distance, lead in against_brute_force(seed):
        assert distance <= 1 and lead >= -1e-7, question


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("EVLAB_SEEDS", 6))))
def test_no_claim_is_contradicted_by_a_plain_assignment(seed):
    scenario = town_line(seed, demand=1 + seed % 4).replace(queue=evlab.FirstCome() if seed % 8 else None)
    sites = [site.replace(plugs=2) for site in scenario.candidates]
    sited = evlab.site(scenario, sites, budget=10, goal="time", progress=False)
    flow = plain(sited.scenario)
    assert (sited.served, sited.delay) == pytest.approx((flow.served, flow.delay), abs=1e-9)

    sized = evlab.size(scenario.replace(chargers=sites, candidates=[]), wait=5, progress=False)
    flow = plain(sized.scenario)
    assert sized.served == pytest.approx(flow.served, abs=1e-9) and flow.stations["wait"].max() <= 5
    assert sized.stations["wait"].tolist() == pytest.approx(flow.stations["wait"].tolist(), abs=1e-6)

    built(scenario, **({"budget": 30} if seed % 2 else {"share": "most", "wait": 5}))


def test_without_pyscipopt_a_plan_is_still_found(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    monkeypatch.delitem(sys.modules, "evlab.planning.siting.branch_and_cut", raising=False)
    with pytest.warns(EvlabWarning, match="pip install pyscipopt"):
        found = evlab.build(two_roads(), budget=30)
    assert found.served > 0.5


def test_the_same_question_gets_the_same_plan():
    first, second = (built(town_line(1), budget=25) for _ in range(2))
    assert first.scenario == second.scenario and first.bound == second.bound


def test_a_sample_keeps_the_total_and_every_heavy_trip():
    weights = np.random.default_rng(0).lognormal(0, 2, 5000)
    rows, stands_for = sample(weights, 300)
    assert len(rows) == pytest.approx(300, abs=1) and stands_for.sum() == pytest.approx(weights.sum(), 0.005)
    assert set(np.argsort(weights)[-20:]) <= set(rows)


def test_with_no_time_a_budget_gets_todays_stations_and_a_true_bound():
    with pytest.warns(EvlabWarning, match="stopped by the time limit"):
        found = evlab.build(one_stop(FAST), budget=50, time_limit=0)
    assert (found.status, found.cost, found.served, found.bound) == ("stopped", 0, 0, 1)


def test_with_no_time_a_share_is_not_called_infeasible():
    with pytest.raises(TimeLimit, match="before any scheme"):
        evlab.build(one_stop(FAST), share=1, time_limit=0)


def test_ctrl_c_returns_the_best_plan_that_was_checked():
    pressed = []

    def press(line):
        if not pressed and "% served for" in line and "served for 0," not in line:
            pressed.append(_thread.interrupt_main())

    with watching(press, Event()), pytest.warns(EvlabWarning, match="Ctrl-C"):
        found = evlab.build(two_roads(), budget=40)
    assert found.status == "stopped" and 0 < plain(found.scenario).served == found.served <= found.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_watcher_hears_progress_and_can_cancel():
    lines, cancelled = [], Event()

    def hear(line):
        lines.append(line)
        if "assigning scheme" in line:
            cancelled.set()

    with watching(hear, cancelled), pytest.raises(Cancelled):
        evlab.build(two_roads(), budget=40)
    assert "Building: assigning today's stations" in lines and "assigning scheme" in lines[-1]
