"""Time on a ferry is no driving, and a long crossing is a break, in every verb alike."""

import numpy as np
import pytest
from generated import one_vehicle, with_habits
from oracles import replay_flow, replay_trip, rested_search

import evlab
from evlab import Breaks, Network, Scenario, Vehicle

TRUCK = Vehicle(600, breaks=Breaks(every=270, minutes=45))
pytestmark = pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")


def network_of(*arcs):
    columns = "source", "target", "time", "energy", "ferry"
    return Network([dict(zip(columns, arc, strict=True)) for arc in arcs])


def simulated_times(scenario, policy):
    return evlab.simulate(scenario, policy, duration=600, warmup=0, replications=1).vehicles["time"]


@pytest.mark.parametrize(
    ("driving", "sailing", "rest"), [(200, 360, 0), (200, 45, 0), (200, 44, 45), (130, 44, 0), (300, 360, 90)]
)
@pytest.mark.parametrize("kwh", [100, 400])  # with 400 the truck is out of range, and a diesel one goes
def test_a_crossing_between_two_drives(driving, sailing, rest, kwh):
    roads = network_of((0, 1, driving, kwh, False), (1, 2, sailing, 0, True), (2, 3, driving, kwh, False))
    scenario, minutes = Scenario(roads, [(0, 3, 2)], [TRUCK], patience=10), 2 * driving + sailing + rest
    flow = evlab.assign(scenario, "user")
    assert (flow.mean_time, flow.served) == pytest.approx((minutes, float(kwh == 100)))
    for policy in (flow, "informed", "divert"):
        assert simulated_times(scenario, policy).to_numpy() == pytest.approx(minutes)
    if flow.served:
        trip = evlab.route(scenario, 0, 3)
        assert (trip.total_time, trip.break_time, trip.note, flow.delay) == (minutes, rest, "", 0)


def test_a_slower_way_by_ferry_is_taken_if_it_saves_a_break():
    roads = network_of(
        (0, 3, 300, 9, False), (0, 1, 130, 9, False), (1, 2, 60, 0, True), (2, 3, 130, 9, False)
    )
    scenario = Scenario(roads, [(0, 3, 2)], [TRUCK], patience=10)
    assert evlab.route(scenario, 0, 3).total_time == evlab.assign(scenario, "user").mean_time == 320


@pytest.mark.parametrize("seed", range(16))
def test_random_ferries_against_the_search_over_whole_kwh(seed):
    rng, scenario = np.random.default_rng(seed), with_habits(seed, one_vehicle(seed))
    arcs = scenario.network.arcs
    roads = scenario.network.replace(arcs=arcs.assign(ferry=rng.random(len(arcs)) < 0.3, capacity=np.inf))
    car = scenario.vehicles[0].replace(breaks=Breaks(rng.choice([6, 12]), rng.choice([3, 6])), share=1)
    chargers = [charger.replace(plugs=None) for charger in scenario.chargers]
    scenario = scenario.replace(network=roads, vehicles=[car], chargers=chargers)
    for ends in (rng.choice(len(roads.ids), 2, replace=False).tolist() for _ in range(3)):
        if (least := rested_search(scenario, car, *ends)) is None:
            continue
        trip, alone = evlab.route(scenario, *ends), scenario.replace(demand=[(*ends, 2)])
        replay_trip(trip)
        assert trip.total_time <= least + 1e-7
        flow = evlab.assign(alone, "user")
        replay_flow(flow)
        assert flow.mean_time == pytest.approx(trip.total_time)
        assert simulated_times(alone, "informed").to_numpy() == pytest.approx(trip.total_time)
