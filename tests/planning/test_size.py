import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from siting_kit import region

import evlab
from evlab import (
    Charger,
    EvlabWarning,
    FirstCome,
    Infeasible,
    InputError,
    Network,
    Scenario,
    TimeLimit,
    Vehicle,
)
from evlab.core.deadline import Deadline, Stopped
from evlab.planning.sizing.sizer import with_plugs


def one_stop(rate, *chargers, **options):
    """Every trip takes 30 kWh at B: half an hour at 60 kW."""
    arcs = {"source": ["A", "B"], "target": ["B", "C"], "time": 60, "energy": [10, 40]}
    chargers = chargers or [Charger("B", 60)]
    return Scenario(Network(arcs), [("A", "C", rate)], [Vehicle(50, 20)], chargers, **options)


def three_stations(seed, **options):
    scenario = region(seed, **options)
    sites = [site.replace(node=node, plugs=1) for site, node in zip(scenario.candidates, "byc", strict=False)]
    return scenario.replace(chargers=sites, candidates=())


def worst_wait(scenario, plugs):
    try:
        return evlab.assign(with_plugs(scenario, np.array(plugs)), "user").stations["wait"].max()
    except Infeasible:
        return np.inf


def erlang_plugs(load, visit, wait):
    """The fewest plugs for M/M/c, by the textbook's sum."""
    for plugs in itertools.count(int(load) + 1):
        terms = np.cumprod([1, *(load / np.arange(1, plugs + 1))])
        waiting = terms[-1] * plugs / (plugs - load)
        if waiting / (terms[:-1].sum() + waiting) * visit / (plugs - load) <= wait:
            return plugs


@pytest.mark.parametrize(("rate", "wait"), [(0.1, 5), (7, 5), (7, 0.01), (300, 1), (9, 2000)])
def test_one_station_gets_erlangs_plugs(rate, wait):
    sized = evlab.size(one_stop(rate, Charger("B", 60, plug_cost=2.5)), wait)
    plugs = erlang_plugs(rate / 2, 30, wait)
    assert sized.scenario.chargers[0].plugs == sized.added == plugs and sized.cost == 2.5 * plugs
    assert sized.stations.loc[0, ["mean_mw", "peak_mw"]].tolist() == pytest.approx(
        [0.03 * rate, 0.06 * plugs]
    )


@pytest.mark.filterwarnings("ignore:Stopped by an overload")
@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, {}), (2, {"patience": 60}), (3, {"detour": 0.5})])
def test_from_an_overload_the_target_is_met_and_fails_without_any_added_plug(seed, options):
    scenario = three_stations(seed, **options)
    sized = evlab.size(scenario, wait=4)
    plugs, added = (sized.stations[name].to_numpy() for name in ("plugs", "added"))
    assert (
        worst_wait(scenario, [1, 1, 1]) > 4 >= worst_wait(scenario, plugs) == pytest.approx(sized.worst_wait)
    )
    assert sized.scenario == with_plugs(scenario, added + 1) and sized.status == "unproved"
    assert sized.cost == pytest.approx(added @ [charger.plug_cost for charger in scenario.chargers])
    for fewer in plugs - np.eye(3, dtype=int)[added > 0]:
        assert worst_wait(scenario, fewer) > 4


def test_plugs_go_where_they_are_cheap_and_pooled():
    dear, cheap = Charger("B", 60, plug_cost=3), Charger("B", 60)
    sized = evlab.size(one_stop(20, dear, cheap), wait=5)
    assert sized.stations["plugs"].tolist() == [1, erlang_plugs(10, 30, 5)]


def test_a_dear_charge_is_not_taken_for_a_trip_given_up():
    scenario = one_stop(7, Charger("B", 60, price=3))
    sized = evlab.size(scenario.replace(vehicles=[Vehicle(50, 20, value_of_time=0.01)]), gap=0)
    assert sized.added == erlang_plugs(3.5, 30, 5)


def test_plugs_that_exist_stay_and_the_result_travels(tmp_path):
    scenario = one_stop(1, Charger("B", 60, plugs=9), candidates=[Charger("A", 50)])
    sized = pickle.loads(pickle.dumps(evlab.size(scenario)))
    assert (sized.scenario, sized.cost, sized.status) == (scenario, 0, "optimal")
    assert pd.read_csv(sized.save(tmp_path / "plugs.csv"))["plugs"].tolist() == [9] and "9" not in sized.note


def test_trips_that_the_remaining_waits_put_off_are_noted():
    sized = evlab.size(one_stop(20, patience=32), wait=5)
    assert sized.added == 1 and f"make {1 - sized.served:.1%} of electric trips give up" in sized.note


@pytest.mark.parametrize("scale", [1, 40])
def test_with_a_profile_the_worst_hour_meets_the_target_and_needs_every_plug(scale):
    day = np.array([0.3] * 8 + [2.5] * 2 + [1] * 14)
    scenario = one_stop(4 * scale, profile=day / scale, queue=FirstCome(0.3))
    sized = evlab.size(scenario, wait=4, days=150)
    plugs = sized.stations["plugs"].to_numpy()
    waits = [
        evlab.simulate(with_plugs(scenario, each), "shortest", days=400, seed=99).hours["wait"].max()
        for each in (plugs, plugs - 1)
    ]
    assert waits[0] <= 4 < waits[1] and plugs[0] > erlang_plugs(2, 30, 4)
    assert sized.stations["worst_hour"].tolist() == [10]  # the second hour of the peak, an hour down the road
    assert sized.run.settings.seed > 0 and "confirmed on fresh seeds" in sized.note
    assert sized.peak_mw == pytest.approx(0.06 * plugs[0]) and sized.scenario.profile == scenario.profile


@pytest.mark.parametrize("profile", [None, [0.2] * 20 + [1] * 4])
def test_a_grid_limit_that_rules_the_target_out_is_named(profile):
    scenario = one_stop(10, Charger("B", 60, grid=250, name="Weak"), profile=profile)
    with pytest.raises(Infeasible, match=r"'Weak' \(grid=250 kW") as error:
        evlab.size(scenario, wait=5, days=20)
    assert error.value.stations["name"].tolist() == ["Weak"]


def test_a_site_with_a_weak_grid_is_kept_small_if_drivers_have_another():
    weak, slower = Charger("B", 60, grid=120), Charger("B", 60, setup=1)
    sized = evlab.size(one_stop(20, weak, slower), wait=5)
    run = evlab.simulate(sized.scenario, sized.flow, days=30, seed=9)
    assert sized.stations["peak_mw"][0] <= 0.12 and run.waiting_time + run.charging_time < 31 + 5


def test_trips_with_no_plan_are_named_or_dropped():
    scenario = one_stop(7, Charger("B", 60))
    scenario = scenario.replace(demand=[("A", "C", 7), ("C", "A", 1)])
    with pytest.raises(Infeasible, match="no road"):
        evlab.size(scenario)
    with pytest.warns(EvlabWarning, match="dropped"):
        assert evlab.size(scenario, unreachable="drop").added == erlang_plugs(3.5, 30, 5)


def test_a_stopped_search_returns_plugs_that_meet_the_target(monkeypatch):
    scenario, report = three_stations(0), Deadline.report
    with pytest.raises(TimeLimit, match="no answer yet"):
        evlab.size(scenario, time_limit=0)

    def stop_once_found(deadline, text):
        if "least cost" in text:
            raise Stopped("the time limit")
        report(deadline, text)

    monkeypatch.setattr(Deadline, "report", stop_once_found)
    with pytest.warns(EvlabWarning, match="fewer plugs may do"):
        sized = evlab.size(scenario)
    assert sized.status == "stopped" and worst_wait(scenario, sized.stations["plugs"]) <= 5


@pytest.mark.parametrize(
    ("charger", "arguments", "message"),
    [(Charger("B", 60), {"days": 7}, "had no effect"), (Charger("B", 60, room=1), {}, "room")],
)
def test_what_is_not_used_is_said(charger, arguments, message):
    with pytest.warns(EvlabWarning, match=message):
        evlab.size(one_stop(7, charger), **arguments)


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        (one_stop(1), {"wait": 0}, "wait must be above 0"),
        (one_stop(1), {"wait": "5"}, "wait must be a finite number"),
        (one_stop(1), {"days": -1}, "days must be above 0"),
        (one_stop(1).replace(chargers=[]), {}, "no chargers"),
        (one_stop(0), {}, "no electric demand"),
    ],
)
def test_bad_input_is_named(scenario, arguments, message):
    with pytest.raises(InputError, match=message):
        evlab.size(scenario, **arguments)
