import pandas as pd
import pytest
from generated import fleet, with_habits

import evlab
from evlab import Breaks, Charger, FirstCome, Network, Scenario, Vehicle

SHORT = {"duration": 400, "warmup": 0, "replications": 1}
POLICIES = ["round_robin", "shortest", "informed", "divert", "user"]
pytestmark = pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")


def simulated(scenario, policy, **options):
    drivers = evlab.assign(scenario, policy, unreachable="drop") if policy == "user" else policy
    return evlab.simulate(scenario, drivers, **SHORT | options)


def haul(*chargers, rate=1, **options):
    """A truck drives 3 hours to B, where it needs 100 kWh, and 3 hours on. A break falls due on the way."""
    arcs = {"source": ["A", "B"], "target": ["B", "C"], "time": 150, "length": 240, "energy": 250}
    truck = Vehicle(600, 400, top_speed=80, breaks=Breaks(270, 45))
    return Scenario(Network(arcs), [("A", "C", rate)], [truck], chargers, **options)


@pytest.mark.parametrize("seed", range(12))
def test_with_no_queues_each_trip_takes_the_time_of_its_route(seed):
    scenario = with_habits(seed, fleet(seed))
    scenario = scenario.replace(
        network=scenario.network.replace(arcs=scenario.network.arcs.assign(capacity=float("inf"))),
        chargers=[charger.replace(plugs=None) for charger in scenario.chargers],
    )
    for policy, options in [*((name, {}) for name in POLICIES[1:]), ("informed", {"refresh": 7})]:
        cars = simulated(scenario, policy, **options).vehicles.query(
            "vehicle != 'conventional' and not stranded"
        )
        for (origin, destination, vehicle), own in cars.groupby(["origin", "destination", "vehicle"]):
            best = evlab.route(scenario, origin, destination, vehicle=vehicle).total_time
            assert own["time"].tolist() == pytest.approx([best] * len(own))


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_a_stop_that_is_the_break_holds_its_plug_and_draws_only_its_charge(policy):
    run = simulated(
        haul(Charger("B", 600, plugs=2, efficiency=0.8), queue=FirstCome()), policy, duration=90_000
    )
    station = run.stations.iloc[0]
    assert (run.driving_time, run.charging_time, run.break_time) == pytest.approx((360, 45, 0))
    assert station["load"] == pytest.approx(0.75 * station["visits"])
    assert (station["energy"] / station["visits"], station["peak_power"]) == pytest.approx((100, 1500))


def test_queueing_is_no_rest_and_a_short_stop_is_no_break():
    run = simulated(haul(Charger("B", 600, plugs=1), rate=5.7), "round_robin", duration=9000)
    assert run.vehicles["waiting_time"].max() > 45 and set(run.vehicles["break_time"]) == {45}
    assert simulated(haul(Charger("B", 100)), "round_robin").break_time == 0  # an hour's charge is one


@pytest.mark.parametrize("policy", ["informed", "divert"])
def test_a_driver_who_plans_again_knows_the_driving_clock(policy):
    chargers = [Charger("B", 600, plugs=1, room=0), Charger("B", 500, setup=40, name="Spare")]
    run = simulated(haul(*chargers), policy, duration=9000)
    assert run.stations["visits"].all() and not run.break_time  # every break is taken at a plug
    assert run.vehicles["time"].agg(["min", "max"]).tolist() == pytest.approx([405, 412])
    run = simulated(haul(chargers[0], Charger("B", 500)), policy, duration=9000)
    assert set(run.vehicles["charging_time"].round(6)) == {45} and not run.break_time


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_a_truck_that_gives_up_keeps_its_top_speed_and_breaks(policy):
    run = simulated(haul(Charger("B", 10), patience=30), policy)
    assert (run.unserved_share, run.driving_time, run.break_time) == pytest.approx((1, 360, 45))


@pytest.mark.parametrize("policy", POLICIES)
def test_named_vehicles_and_local_trips_charge_by_their_habits(policy):
    arcs = {"source": ["Home", "Hub"], "target": ["Hub", "Home"], "time": 5, "energy": 1}
    nodes = pd.DataFrame({"node": ["Home", "Hub"], "name": ["Flats", "Market"], "x": [0, 1], "y": [0, 2]})
    local = Vehicle(50, 11, final=20, charge_to=0.8, charging_speed=0.5, name="Local")
    demand = [("Home", "Home", 3, "Local"), ("Home", "Hub", 3, "conventional")]
    run = simulated(Scenario(Network(arcs, nodes), demand, [local], [Charger("Hub", 60)]), policy)
    assert run.vehicles.groupby("vehicle")["time"].mean().to_dict() == pytest.approx(
        {"Local": 70, "conventional": 5}
    )
    assert run.stations.loc[0, ["name", "x", "y"]].tolist() == ["Market", 1, 2]


def test_round_robin_charges_to_the_habit():
    scenario = haul(Charger("B", 600))
    run = simulated(scenario.replace(vehicles=[Vehicle(600, 400, charge_to=0.8)]), "round_robin")
    assert run.charging_time == pytest.approx((480 - 150) / 10)
