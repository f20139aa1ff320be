import pandas as pd
import pytest
from generated import one_station
from oracles import erlang_queue

import evlab
from evlab import EvlabWarning, InputError, Network, Scenario, Vehicle
from evlab.examples import corridor, seven_node

FLUID = 34.790697
FLUID_MILES = (12.2 + 13.8 + 14.5) / 6 + 15.3 / 3 + (16 + 17.6) / 12  # each costs a minute of charging


def test_round_robin_approaches_its_fluid_value_and_noise_slows_it():
    long = evlab.simulate(seven_node(), seed=1, window=2000, duration=5000)
    with pytest.warns(EvlabWarning, match="5 → 6.* passed 95% of a jam"):
        short = evlab.simulate(seven_node(), seed=1, window=8, duration=5000)
    assert long.mean_time == pytest.approx(FLUID, rel=0.01)
    assert short.interval[0] > long.interval[1]
    shares = long.vehicles["path"].value_counts(normalize=True)
    assert shares[[(1, 5, 6, 7), (1, 2, 3, 7)]].tolist() == pytest.approx([1 / 3, 1 / 6], abs=0.002)


def test_a_sample_of_cars_congests_the_roads_like_all_of_them():
    cars = seven_node().replace(vehicles=[])
    run = evlab.simulate(cars, window=20_000, duration=10_000, sample=0.1, replications=3)
    assert run.mean_time == pytest.approx(FLUID - FLUID_MILES, rel=0.02)
    assert set(run.vehicles["weight"]) == {10}


def test_a_seed_fixes_the_run():
    first, again, other = (
        evlab.simulate(seven_node(), seed=seed, duration=100, window=60) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.vehicles, again.vehicles)
    assert first.mean_time != other.mean_time
    assert first.mean_time == pytest.approx(first.driving_time + first.charging_time + first.waiting_time)
    means = first.replications["mean_time"]
    assert first.interval[1] - first.mean_time == pytest.approx(2.776445 * means.std() / 5**0.5)
    assert first.vehicles["departure"].between(first.settings.warmup, first.settings.warmup + 100).all()


@pytest.mark.filterwarnings("ignore:.*of a jam")
@pytest.mark.parametrize("policy", ["round_robin", "shortest", "informed"])
def test_random_initial_energy_saves_its_charging_time(policy):
    scenario = seven_node(guard=1)
    run = evlab.simulate(scenario, policy, initial=(0, 0.02), duration=300, window=60, replications=2)
    miles = {(a.source, a.target): a.time for a in scenario.network.arcs.itertuples()}
    assert 0.9 < run.vehicles["initial"].mean() < 1.1
    for car in run.vehicles.itertuples():
        driven = sum(miles[arc] for arc in zip(car.path, car.path[1:], strict=False))
        assert car.charging_time == pytest.approx(driven - car.initial / 0.3)


@pytest.mark.parametrize(("rate", "plugs"), [(1.2, 1), (4.5, 3)])
def test_exponential_charge_times_match_erlang_c_and_planned_ones_wait_less(rate, plugs):
    scenario, wait = one_station(rate, plugs), 60 * erlang_queue(rate / 2, plugs) / rate
    options = {"seed": 3, "replications": 8, "warmup": 3000, "duration": 60 * 20_000 / rate}
    station = evlab.simulate(scenario, "shortest", charge_times="exponential", **options).stations.iloc[0]
    assert abs(station["wait"] - wait) < station["wait_margin"] < 0.15 * wait
    assert station["load"] == pytest.approx(rate / 2, rel=0.03)
    assert evlab.simulate(scenario, "shortest", **options).waiting_time == pytest.approx(wait / 2, rel=0.1)


@pytest.mark.parametrize("build", [seven_node, corridor])
def test_an_assignments_driving_time(build):
    flow = evlab.assign(build())
    run = evlab.simulate(flow.scenario, flow, seed=1, replications=3)
    assert run.driving_time == pytest.approx(flow.driving_time, rel=0.02)
    assert run.stations["energy"].sum() == pytest.approx(flow.stations["energy"].sum(), rel=0.03)
    assert run.stranded.empty


def test_the_stranded_are_reported():
    network = Network({"source": [1, 1, 2], "target": [3, 2, 3], "time": 1, "energy": [1, 1, 9]})
    scenario = Scenario(network, [(1, 3, 60), (3, 1, 60)], [Vehicle(5)])
    with pytest.warns(EvlabWarning, match="stranded"):
        run = evlab.simulate(scenario, duration=300)
    assert set(zip(run.stranded["node"], run.stranded["reason"], strict=True)) == {
        (2, "out of charge"),
        (3, "no road"),
    }
    assert run.stranded_share == pytest.approx(0.75, abs=0.03) and run.mean_time == 1
    with pytest.warns(EvlabWarning, match="stranded"):
        assert set(evlab.simulate(scenario, "shortest", duration=300).stranded["node"]) == {3}


def test_round_robin_never_circles_or_crosses_a_zone():
    arcs = {"source": [1, 2, 2, 3, 3, 2, 5], "target": [2, 1, 3, 2, 4, 5, 4], "time": [0, 0, 0, 0, 1, 0, 0]}
    network = Network(arcs, {"node": range(1, 6), "through": [1, 1, 1, 1, 0]})
    run = evlab.simulate(Scenario(network, [(1, 4, 60)]), duration=60)
    assert set(run.vehicles["path"]) == {(1, 2, 3, 4)} and run.stations.empty


def test_an_endless_queue_is_flagged():
    with pytest.warns(EvlabWarning, match="queues at 'A' grow"):
        evlab.simulate(one_station(9, 3), "shortest", duration=600)


def test_an_assignment_may_be_tried_with_more_plugs_but_not_other_chargers():
    flow = evlab.assign(one_station(4, 3))
    assert evlab.simulate(one_station(4, 30), flow, duration=600).waiting_time == 0
    with pytest.raises(InputError, match="charging speeds"):
        evlab.simulate(flow.scenario.scaled(power=2), flow)


@pytest.mark.parametrize(
    "options",
    [{"policy": "roundrobin"}, {"window": 0}, {"replications": 0}, {"initial": 3}, {"duration": 1e12}],
)
def test_bad_arguments(options):
    with pytest.raises(InputError, match=next(iter(options))):
        evlab.simulate(seven_node(), **options)
