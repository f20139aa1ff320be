import numpy as np
import pandas as pd
import pytest
from generated import real_drivers, with_habits

import evlab
from evlab import Charger, EvlabWarning, FirstCome, Network, Scenario, TimeLimit, Vehicle
from evlab.simulation import blueprint

PEAK = [0.2] * 6 + [1.2] * 9 + [2.2] * 4 + [0.6] * 5
pytestmark = pytest.mark.filterwarnings("ignore:.*have not settled")


def line(rate, *chargers, **options):
    """Every trip takes 30 kWh at B or at C, which is half an hour at 60 kW."""
    arcs = {"source": ["A", "B", "C"], "target": ["B", "C", "D"], "time": 60, "energy": [10, 5, 40]}
    return Scenario(
        Network(arcs), [("A", "D", rate)], [Vehicle(60, 25)], chargers, queue=FirstCome(), **options
    )


@pytest.mark.slow
def test_no_hour_waits_beyond_the_patience_and_sized_stations_are_not_crowded():
    corridor = evlab.examples.corridor().replace(patience=30, queue=FirstCome(), profile=PEAK)
    corridor, options = corridor.scaled(electric=0.3), {"days": 5, "replications": 2}
    run = evlab.simulate(corridor, "divert", **options)
    assert 5 < run.hours["wait"].max() < 30 and run.service["served"].idxmin() in range(15, 19)
    sized = evlab.size(corridor, wait=5, days=20)
    on_plans, diverting = (evlab.simulate(sized.scenario, each, **options) for each in (sized.flow, "divert"))
    assert diverting.hours["wait"].max() < 2 * on_plans.hours["wait"].max()
    hopeless = sized.flow.unserved.query("reason != 'queues'")["flow"].sum() / sized.flow.electric_demand
    assert sized.served - 0.02 < diverting.served <= 1 - hopeless + 1e-3


@pytest.mark.parametrize("initial", [None, (0.3, 0.6)])
def test_served_trips_keep_their_allowance_and_the_plugs_stay_busy(initial):
    scenario = line(12, Charger("B", 60, plugs=3), patience=45)  # twice what the plugs can serve
    run = evlab.simulate(scenario, "divert", duration=6000, warmup=600, initial=initial)
    cars = run.vehicles
    assert 180 + 40 < cars.loc[~cars["unserved"], "time"].max() <= 180 + 45 + 1e-5
    assert cars.loc[cars["unserved"], "time"].tolist() == pytest.approx([180] * cars["unserved"].sum())
    assert run.stations["utilisation"][0] > 0.85 and not run.stranded_share
    hour = run.service.iloc[0]
    assert (hour["trips"], hour["served"], hour["gave_up"]) == pytest.approx(
        (12, run.served, run.unserved_share)
    )


def test_drivers_who_divert_allow_for_one_another():
    scenario = line(14, Charger("B", 60, plugs=8), Charger("C", 60, setup=2, plugs=2), profile=PEAK)
    scenario = scenario.scaled(demand=0.6)
    plans, informed, divert = (
        evlab.simulate(scenario, policy, days=60)
        for policy in (evlab.assign(scenario, "user"), "informed", "divert")
    )
    assert divert.electric_wait < min(plans.electric_wait, informed.electric_wait)
    assert (
        divert.served == 1 and divert.service["diverted"].max() > 0.05 and not divert.service["gave_up"].any()
    )


@pytest.mark.parametrize(("patience", "stranded"), [(60, False), (None, True)])
def test_a_driver_who_is_turned_away_gives_up_if_there_is_a_patience(patience, stranded, recwarn):
    run = evlab.simulate(line(4, Charger("B", 60, plugs=3, room=0), patience=patience), "divert", days=100)
    assert 1 - run.served == pytest.approx(4 / 19, rel=0.05)  # Erlang's loss for a load of 2 on 3 plugs
    assert (run.stranded_share > 0) == stranded == ("stranded" in run.caveats)
    assert [str(each.message) for each in recwarn] == [" ".join(each) for each in run.caveats.values()]


def test_an_overload_with_no_patience_is_simulated_and_said():
    with pytest.warns(EvlabWarning, match="grow without end"):
        run = evlab.simulate(line(12, Charger("B", 60, plugs=3)), "divert", duration=600, warmup=60)
    assert run.served == 1 and "endless" in run.caveats


def test_the_seed_fixes_the_run_on_any_number_of_threads():
    scenario = line(12, Charger("B", 60, plugs=4), Charger("C", 60, plugs=2), patience=50)
    one, two = (evlab.simulate(scenario, "divert", days=3, threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one.vehicles, two.vehicles)
    assert one.arcs["flow"].to_numpy() == pytest.approx(np.full(3, 12), rel=0.05)


@pytest.mark.parametrize("policy", ["round_robin", "divert"])
def test_a_time_limit_ends_the_run(policy):
    with pytest.raises(TimeLimit, match="the time limit"):
        evlab.simulate(line(400, Charger("B", 60)), policy, days=3000, time_limit=0.05)


@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
@pytest.mark.parametrize("seed", range(12))
def test_what_spares_searches_changes_no_trip(seed, monkeypatch):
    scenario = real_drivers(seed).scaled(demand=0.1 if seed % 2 else 2)
    scenario = with_habits(seed, scenario) if seed % 3 else scenario
    chargers = [each.replace(plugs=1, grid=40 if seed % 4 else None) for each in scenario.chargers]
    roads = scenario.network.replace(arcs=scenario.network.arcs.assign(capacity=500))
    scenario = scenario.replace(network=roads, chargers=chargers, patience=120)
    options = {"duration": 300, "warmup": 0, "replications": 1, "initial": None if seed % 5 else (0.3, 1)}
    quick = evlab.simulate(scenario, "divert", **options).vehicles

    ways = blueprint.Blueprint._ways

    def no_energy(*arguments):  # so that no search is ruled out
        found = ways(*arguments)
        return found._replace(kwh=np.full_like(found.kwh, -1e9))

    monkeypatch.setattr(blueprint.Blueprint, "_ways", no_energy)
    monkeypatch.setattr(blueprint, "FALLBACKS", 1)
    monkeypatch.setattr(blueprint, "MOST_BOUNDS", 0)
    pd.testing.assert_frame_equal(evlab.simulate(scenario, "divert", **options).vehicles, quick)
