"""Simulated stations against queueing theory, and against a model in SimPy."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from generated import one_station
from oracles import erlang_queue

import evlab
from evlab import Charger, EvlabWarning, FirstCome, Law, Network, Scenario, SpeedDensity, Vehicle
from evlab.examples import corridor, seven_node

# Tests of many values allow each 1.6 margins: with 40 replications that is a 99.7% interval.
MANY = {"replications": 40}


def with_charger(scenario, **changes):
    return scenario.replace(chargers=[charger.replace(**changes) for charger in scenario.chargers])


def own_law(scenario):
    return scenario.replace(network=scenario.network.replace(law=Law(lambda r: np.cosh(r / 2))))


@pytest.mark.parametrize("scenario", [corridor(), own_law(corridor()), seven_node()])
def test_each_vehicle_takes_as_long_as_in_simpy(scenario, need):
    need("simpy")
    from simpy_model import replay, simulate

    options = {"warmup": 0, "duration": 1500, "window": 90, "sample": 1, "replications": 1}
    with warnings.catch_warnings(action="ignore", category=EvlabWarning):  # it starts empty
        run = evlab.simulate(scenario, evlab.assign(scenario, "user"), **options)
    ours, theirs = run.vehicles, np.array(simulate(scenario, replay(run), 90))
    early = (ours["departure"] + ours["time"] < 1500).to_numpy()  # later ones meet vehicles that are not kept
    parts = ours[["driving_time", "charging_time", "waiting_time"]].to_numpy()
    assert early.sum() > 1000 and parts[early] == pytest.approx(theirs[early], abs=1e-6)


@pytest.mark.parametrize(("electric", "patience"), [(0.1, None), (0.15, 60)])
def test_the_first_come_estimate_holds_in_simpy(electric, patience, need):
    need("simpy")
    from simpy_model import visits_under

    vehicles = [car.replace(share=10 * electric * car.share) for car in corridor().vehicles]
    flow = evlab.assign(corridor().replace(vehicles=vehicles, patience=patience, queue=FirstCome()), "user")
    estimate = np.average(flow.stations["wait"], weights=flow.stations["visits"])
    assert visits_under(flow, 30_000, 2000, seed=0)["wait"].mean() == pytest.approx(estimate, rel=0.15)


def test_waits_match_the_exact_md_c(shared):
    cases = pd.read_csv(shared / "cases" / "queue_mdc.csv").query("exact_MDc > 1e-3")
    misses = []
    for case in cases.itertuples():
        rate = 2 * case.c * case.rho
        run = evlab.simulate(one_station(rate, case.c), "shortest", days=600 / rate, seed=case.Index, **MANY)
        station = run.stations.iloc[0]
        assert station["wait_margin"] < 0.15 * station["wait"]
        misses.append(abs(station["wait"] - 30 * case.exact_MDc) / station["wait_margin"])
    assert max(misses) < 1.6 and np.mean(np.less(misses, 1)) > 0.8


@pytest.mark.parametrize("per_day", [100, 130])
def test_hours_match_the_forward_equations(shared, per_day):
    exact = pd.read_csv(shared / "cases" / "queue_by_hour.csv").query("per_day == @per_day")
    scenario = one_station(1, 4).replace(profile=exact["arrivals"], queue=FirstCome(spread=1))
    run = evlab.simulate(scenario, "shortest", days=400, **MANY)
    for ours, theirs in (("load", "busy_plugs"), ("wait", "wait_exact_min")):
        right, seen = exact[theirs].to_numpy(), exact[theirs].to_numpy() > 0.02  # smaller waits are too rare
        misses = (abs(run.hours[ours] - right) / run.hourly_margins[ours])[seen]
        assert misses.max() < 1.6 and (misses < 1).mean() > 0.75
        assert run.hourly_margins[ours].max() < 0.05 * right.max()
    assert run.hours["visits"].to_numpy() == pytest.approx(exact["arrivals"], rel=0.05)


@pytest.mark.filterwarnings("ignore:.*were stranded")
@pytest.mark.parametrize(("rate", "plugs", "room"), [(3, 2, 0), (7, 4, 3), (12, 3, 5)])
def test_losses_match_mmck(rate, plugs, room):
    chances = np.cumprod([1, *(rate / 2 / min(n, plugs) for n in range(1, plugs + room + 1))])
    chances /= chances.sum()
    scenario = with_charger(one_station(rate, plugs), room=room)
    runs = [
        evlab.simulate(scenario, "shortest", charge_times="exponential", days=400, replications=1, seed=seed)
        for seed in range(20)
    ]
    queue = chances @ np.maximum(np.arange(len(chances)) - plugs, 0)
    rights = {"turned_away": rate * chances[-1], "wait": 60 * queue / rate / (1 - chances[-1])}
    for name, right in rights.items():
        values = pd.Series([run.stations[name][0] for run in runs])
        assert abs(values.mean() - right) <= 2.86 * values.sem() <= 0.03 * right  # Student's 99%
    assert runs[0].turned_away_share == runs[0].stranded_share == pytest.approx(chances[-1], rel=0.1)
    assert set(runs[0].stranded["reason"]) == {"turned away"}


@pytest.mark.parametrize("spread", [0.3, 2])
def test_spread_gives_the_wait_of_pollaczek_and_khinchine(spread):
    scenario = one_station(1.2, 1).replace(queue=FirstCome(spread))
    station = evlab.simulate(scenario, "shortest", days=500, **MANY).stations.iloc[0]
    assert abs(station["wait"] - 0.6 / 0.4 * 15 * (1 + spread)) < 1.6 * station["wait_margin"] < 4


def test_the_percentile_of_waits():
    run = evlab.simulate(one_station(1.2, 1), "shortest", charge_times="exponential", duration=1e6)
    assert run.stations["wait_p95"][0] == pytest.approx(75 * math.log(0.6 / 0.05), rel=0.03)
    assert run.stations["wait_p95"][0] == pytest.approx(
        run.vehicles["waiting_time"].quantile(0.95), rel=0.003
    )


def test_a_grid_limit_alone_is_processor_sharing():
    scenario = with_charger(one_station(1.8, None), setup=0, grid=60)  # 25 minutes alone, and 75% busy
    run = evlab.simulate(scenario, "shortest", days=500, **MANY)
    assert abs(run.charging_time - 25 / (1 - 0.75)) < 1.6 * run.margin < 4
    assert run.stations.loc[0, ["peak_power", "energy"]].tolist() == pytest.approx([60, 45], rel=0.01)


@pytest.mark.filterwarnings("ignore:.*not settled")
def test_a_grid_limit_slows_everyone_along_their_curves():
    """Against small time steps, in which each vehicle gets the same part of what its curve asks."""
    network = Network({"source": [0], "target": [1], "time": [1], "energy": [50]})
    car = Vehicle(50, 0, curve=[(0, 150), (0.5, 90), (0.8, 30)])
    scenario = Scenario(network, [(0, 1, 2.5)], [car], [Charger(0, 120, setup=3, grid=160)])
    cars = evlab.simulate(scenario, "shortest", warmup=0, duration=600, replications=1).vehicles
    start, level, minutes, step = cars["departure"].to_numpy(), np.zeros(len(cars)), np.zeros(len(cars)), 0.02
    for now in np.arange(0, 600, step):
        kw = np.array([120, 90, 30, 0])[np.searchsorted([25, 40, 50], level, "right")] * (now >= start + 3)
        minutes += step * ((now >= start) & (level < 50))
        level += kw * 160 / max(kw.sum(), 160) * step / 60
    done = level >= 50
    assert (
        done.sum() > 10
        and minutes.max() > 55
        and minutes[done] == pytest.approx(cars["charging_time"][done], abs=0.2)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("plugs", "utilisation"), [(4, 0.95), (4, 0.98), (50, 0.98)])
def test_default_lengths_let_a_busy_queue_settle(plugs, utilisation):
    rate = 2 * plugs * utilisation
    right = 40 + 60 * erlang_queue(rate / 2, plugs) / rate
    seeds = range(20 if utilisation < 0.98 else 2)  # benchmarks.simulation has all 20, which take longer
    runs = [
        evlab.simulate(one_station(rate, plugs), "shortest", charge_times="exponential", seed=s)
        for s in seeds
    ]
    assert np.mean([run.mean_time for run in runs]) == pytest.approx(right, rel=0.1)
    assert len(runs) < 20 or sum(run.interval[0] < right < run.interval[1] for run in runs) >= 17


@pytest.mark.parametrize("policy", ["round_robin", "informed"])
def test_a_run_is_lengthened_where_loads_show_only_as_it_goes(policy):
    run = evlab.simulate(one_station(7.4, 4), policy, charge_times="exponential")
    assert run.settings.warmup > 5000 and run.settings.duration > 100_000
    assert run.waiting_time == pytest.approx(60 * erlang_queue(3.7, 4) / 7.4, rel=0.15)


@pytest.mark.parametrize("policy", ["shortest", "informed"])
@pytest.mark.parametrize("lengths", [{"warmup": 100, "duration": 20_000}, {"days": 7}])
def test_a_run_too_short_for_its_queues_says_so(policy, lengths):
    with pytest.warns(EvlabWarning, match="queues at 'A' (have not settled|grow without end)"):
        evlab.simulate(one_station(7.84, 4), policy, charge_times="exponential", **lengths)


def test_a_run_with_an_endless_queue_is_not_lengthened_for_the_others():
    network = Network({"source": [0, 2], "target": [1, 1], "time": 1, "energy": 30})
    chargers = [Charger(node, 60, plugs=4) for node in (0, 2)]
    scenario = Scenario(network, [(0, 1, 9), (2, 1, 7.8)], [Vehicle(30, 0)], chargers)
    with pytest.warns(EvlabWarning, match="at 0 grow"), pytest.warns(EvlabWarning, match="at 2 have not"):
        assert evlab.simulate(scenario, "shortest").settings.duration == pytest.approx(60 * 3000 / 16.8)


@pytest.mark.parametrize("demand", [970, 2000])
def test_the_cap_on_a_jam_is_flagged(demand):
    network = Network({"source": [0], "target": [1], "time": 10, "capacity": 1000}, law=SpeedDensity())
    with pytest.warns(EvlabWarning, match="0 → 1 passed 95% of a jam"):
        evlab.simulate(Scenario(network, [(0, 1, demand)]), "shortest")
