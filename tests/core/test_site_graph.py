"""The site graph against the plain exact search on the roads."""

import generated
import numpy as np
import pytest
from oracles import replay_flow

import evlab
from benchmarks import problems
from evlab import Breaks, Charger, Scenario
from evlab.core.kernels.plans import costs_of, joined, room_for
from evlab.core.solvers.arrays import every_resource
from evlab.core.solvers.pricing import Pricer
from evlab.core.solvers.trips import trips_of


def use_sites(monkeypatch, wanted):
    monkeypatch.setattr(Pricer, "_suits_sites", lambda *_: wanted)


def all_pairs(seed):
    """Hills, curves, zones, prices and shared nodes, with a trip between every two nodes and within each."""
    rng, scenario = np.random.default_rng([seed, 3]), generated.one_vehicle(seed)
    nodes, car = scenario.network.ids, scenario.vehicles[0]
    car = car.replace(final=rng.choice([None, car.battery - 3]), value_of_time=rng.choice([None, 0.5]))
    scenario = scenario.replace(demand=[(a, b, 1) for a in nodes for b in nodes], vehicles=[car])
    return generated.with_habits(seed, scenario) if seed % 2 else scenario


def countryside(seed):
    """A hilly grid on which many ways trade time for energy, with a range of a few arcs."""
    rng, grid = np.random.default_rng(seed), problems.hilly_grid(9, 14, problems.CURVE, seed)
    car = grid.vehicles[0].replace(
        battery=22,
        initial=rng.uniform(8, 22),
        reserve=2,
        mass=rng.choice([None, 2000, 9000]),
        charge_to=rng.choice([0, 0.8]),
        breaks=rng.choice([None, Breaks(70, 12)]),
    )
    pairs = [(*rng.choice(81, 2).tolist(), rng.uniform(0.1, 1)) for _ in range(150)]
    chargers = [Charger(c.node, c.power, c.setup, plugs=3) for c in grid.chargers]
    network = grid.network.replace(
        arcs=grid.network.arcs.assign(capacity=15, energy=grid.network.energies(car))
    )
    return Scenario(
        network,
        pairs,
        [car.replace(mass=None)],
        chargers,
        patience=120,
        queue=evlab.FirstCome() if seed % 2 else None,
    )


@pytest.mark.parametrize("make", [all_pairs, countryside])
@pytest.mark.parametrize("seeds", range(4))
def test_it_prices_every_trip_as_the_roads_do(make, seeds, monkeypatch):
    for seed in range(seeds, 80 if make is all_pairs else 24, 4):
        rng, scenario, best = np.random.default_rng(seed), make(seed).replace(patience=None), {}
        arcs, chargers = len(scenario.network.time), len(scenario.chargers)
        by_arc = scenario.network.time * rng.uniform(1, 1.5, arcs)
        queues = 1 + rng.choice([0, 0, 2], chargers), rng.choice([0, 0, 9], chargers)
        cost = every_resource(scenario, np.concatenate([by_arc, *queues]))
        for sites, rough in ((False, False), (True, False), (True, True)):
            use_sites(monkeypatch, sites)
            priced = Pricer(scenario, trips_of(scenario)).price(room_for(0, 0, 0), cost, rough=rough)
            plans, best[sites, rough] = joined(priced.plans), priced.best
            assert sorted(plans.trip) == np.flatnonzero(priced.best < np.inf).tolist()
            excess = costs_of(plans, cost, arcs) - priced.best[plans.trip]
            assert (excess if rough else abs(excess)).max(
                initial=0
            ) < 1e-7  # a rough plan may shed an idle stop
        assert best[True, False] == pytest.approx(best[False, False], rel=1e-9, abs=1e-8), seed
        assert (best[True, True] >= best[False, False] - 1e-7).all()


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_its_flows_can_be_driven_and_are_those_of_the_roads_on_any_threads(seed, monkeypatch):
    scenario = countryside(seed)
    plain = evlab.assign(scenario, "user")
    use_sites(monkeypatch, True)
    one, three = (evlab.assign(scenario, "user", threads=threads) for threads in (1, 3))
    replay_flow(one)
    assert one.converged and one.objective == pytest.approx(plain.objective, rel=1e-7)
    assert one.arcs.equals(three.arcs) and one.stations.equals(three.stations)
