"""What a user sets is used, or they are told that it was not."""

import numpy as np
import pandas as pd
import pytest

import evlab
from benchmarks import problems
from evlab import Charger, EvlabWarning, InputError, Network, Scenario, Vehicle

ROAD = Network([{"source": 0, "target": 1, "time": 10, "energy": 30}])


@pytest.fixture(scope="module")
def traffic():
    return evlab.assign(evlab.examples.corridor(), "user")


def test_traffic_meets_this_scenarios_roads_and_plugs(traffic):
    scenario, network = traffic.scenario, traffic.scenario.network
    slow = scenario.replace(network=network.replace(arcs=network.arcs.assign(time=3 * network.time)))
    free = scenario.replace(chargers=[c.replace(plugs=None) for c in scenario.chargers])
    usual = evlab.route(scenario, "West", "East", "conventional", traffic=traffic).total_time
    with pytest.warns(EvlabWarning, match="assigned with other"):
        slower = evlab.route(slow, "West", "East", "conventional", traffic=traffic).total_time
    with pytest.warns(EvlabWarning, match="assigned with other"):
        waited = evlab.route(free, "West", "East", "Compact", traffic=traffic).waiting_time
    assert slower == pytest.approx(3 * usual) and waited == 0


def test_traffic_from_other_chargers_is_refused(traffic):
    scenario = traffic.scenario
    for other in (scenario.scaled(power=2), scenario.replace(chargers=scenario.chargers[1:])):
        with pytest.raises(InputError, match="assign this scenario"):
            evlab.route(other, "West", "East", "Compact", traffic=traffic)


def test_extra_columns_of_demand_are_named():
    demand = pd.DataFrame({"origin": 0, "destination": 1, "flow": [100, 20], "period": ["am", "night"]})
    with pytest.warns(EvlabWarning, match="'period' are not used.*added up"):
        Scenario(ROAD, demand)


def test_scaled_power_lifts_a_chargers_curve():
    charger = Charger(0, 50, curve=[(0, 50), (0.8, 20)])
    scenario = Scenario(ROAD, [(0, 1, 1)], [Vehicle(60, initial=0)], [charger])
    assert evlab.assign(scenario.scaled(power=3)).charging_time == pytest.approx(12)


def test_the_native_route_keeps_its_time_limit():
    curve = evlab.curve_from_points([(0, 120), (10, 240), (50, 150), (100, 10)], step=0.01)
    with pytest.raises(evlab.TimeLimit):
        evlab.route(problems.hilly_grid(60, 700, curve), 0, 3599, time_limit=0)


def test_the_price_of_anarchy_counts_what_drivers_weigh():
    arcs = {"source": 0, "target": 1, "time": [10, 20], "capacity": [100, np.inf], "length": [10, 1]}
    scenario = Scenario(Network(arcs | {"b": 0.1, "power": 1}), [(0, 1, 100)], distance_weight=1)
    # Selfish drivers all pay 21. The system sends half of them each way, at 20.5 and 21.
    assert evlab.price_of_anarchy(scenario) == pytest.approx(21 / 20.75)
    assert evlab.price_of_anarchy(evlab.assign(evlab.examples.corridor()).tolled()) >= 1


@pytest.mark.parametrize("option", [{"gap": 1e-3}, {"max_rounds": 2}, {"time_limit": 5}, {"threads": 1}])
def test_subflows_name_the_options_that_they_have_no_use_for(option):
    with pytest.warns(EvlabWarning, match=f"{next(iter(option))} had no effect"):
        evlab.assign(evlab.examples.seven_node(), subflows=5, **option)


@pytest.mark.parametrize("limit", [{"grid": 60}, {"room": 0}])
def test_assign_leaves_site_limits_to_the_simulation(limit):
    scenario = Scenario(ROAD, [(0, 1, 1)], [Vehicle(60, initial=0)], [Charger(0, 50, plugs=2, **limit)])
    with pytest.warns(EvlabWarning, match="Use simulate"):
        evlab.assign(scenario)
