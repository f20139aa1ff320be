"""What must balance in any simulation, on seeded random scenarios."""

import numpy as np
import pytest
from generated import fleet, with_habits

import evlab
from evlab import Charger, FirstCome, Network, Scenario, Vehicle

POLICIES = ["round_robin", "shortest", "informed", "divert", "user"]
pytestmark = pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")


def crowded(seed):
    """Few plugs, small waiting rooms and little patience, so that drivers meet every fate."""
    rng, scenario = np.random.default_rng(seed), fleet(seed)
    if seed % 2:
        scenario = with_habits(seed, scenario)
    chargers = [each.replace(plugs=1, room=rng.choice([None, 0, 2])) for each in scenario.chargers]
    queue = FirstCome(spread=rng.choice([0, 0.5]))
    return scenario.replace(chargers=chargers, queue=queue, patience=rng.choice([20, 60, 200]))


@pytest.mark.parametrize("seed", range(8))
def test_shares_and_energy_balance(seed):
    scenario = crowded(seed)
    for policy in POLICIES:
        drivers = evlab.assign(scenario, policy, unreachable="drop") if policy == "user" else policy
        initial = (0.2, 1) if seed % 4 == 3 and policy != "user" else None
        run = evlab.simulate(
            scenario, drivers, duration=300, warmup=60, replications=2, sample=0.5, initial=initial
        )
        cars = run.vehicles.dropna(subset="initial")
        shares = run.served, run.unserved_share, run.stranded_share
        fates = ~cars["unserved"] & ~cars["stranded"], cars["unserved"], cars["stranded"]
        assert sum(shares) == pytest.approx(1)
        assert shares == pytest.approx([np.average(fate, weights=cars["weight"]) for fate in fates])
        assert 0 <= run.served_charging <= run.served + 1e-12
        sold, hours = run.stations[["energy", "visits"]].sum(), 2 * 300 / 60
        assert (cars["charged"].fillna(0) @ cars["weight"], cars["stops"] @ cars["weight"]) == pytest.approx(
            (sold * hours).tolist()
        )


def test_a_driver_who_charges_and_then_gives_up_keeps_the_charge():
    roads = Network({"source": list("ABC"), "target": list("BCD"), "time": 60, "energy": 20})
    chargers = [Charger("B", 60), Charger("C", 60, plugs=1)]
    scenario = Scenario(roads, [("A", "D", 6)], [Vehicle(20)], chargers, patience=50, queue=FirstCome())
    cars = evlab.simulate(scenario, "divert", duration=3000, replications=1).vehicles
    late = cars[cars["unserved"] & (cars["stops"] == 1)]
    assert len(late) > 20 and late["charged"].tolist() == pytest.approx([20] * len(late))


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_the_share_served_of_those_that_need_a_charge_is_that_of_an_assignment(policy):
    """Trips to B need no charge. Those to C stop, but could go slowly with none. Those to E are hopeless."""
    arcs = [("A", "B", 10, 15), ("B", "C", 10, 15), ("A", "C", 45, 18), ("B", "D", 10, 20), ("A", "E", 9, 50)]
    roads = Network([dict(zip(("source", "target", "time", "energy"), arc, strict=True)) for arc in arcs])
    demand = [("A", "B", 4), ("A", "C", 2), ("A", "D", 3), ("A", "E", 1)]
    scenario = Scenario(roads, demand, [Vehicle(20)], [Charger("B", 60)], patience=30)
    flow = evlab.assign(scenario, "user")
    run = evlab.simulate(scenario, flow if policy == "user" else policy, duration=30_000, replications=10)
    assert (flow.served, flow.served_charging) == pytest.approx((0.9, 0.75))
    assert abs(run.served - 0.9) < run.served_margin < 0.01
    assert abs(run.served_charging - 0.75) < run.served_charging_margin < 0.02
    assert run.service["served_charging"][0] == pytest.approx(0.75, abs=0.01)
