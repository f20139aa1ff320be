"""Small seeded scenarios. Energies and curve steps fall on whole kWh, so a search over those is exact."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import evlab
from evlab import Charger, Network, Scenario, SpeedDensity, Vehicle
from evlab.core.model import Breaks

STARTER = str(Path(evlab.__file__).with_name("starter") / "study.toml")
AWKWARD = ["=1+1", r"$\nope{$ <b>", "_c"]


def curve(rng, battery):
    if rng.random() < 0.4:
        return None
    levels = np.unique(rng.integers(0, battery, 3))
    return [
        (level / battery, rng.choice([0, 15, 30, 60, 120], p=[0.04, 0.24, 0.24, 0.24, 0.24]))
        for level in levels
    ]


def hilly_network(rng, nodes, zones=0.0):
    """A ring with chords, parallel arcs, loops and zero times. No cycle gains energy."""
    source = np.append(np.arange(nodes), rng.integers(nodes, size=2 * nodes))
    target = np.append(
        (np.arange(nodes) + 1) % nodes, (source[nodes:] + rng.integers(-2, 3, 2 * nodes)) % nodes
    )
    height = rng.integers(0, 5, nodes)
    arcs = {
        "source": source,
        "target": target,
        "time": rng.uniform(1, 20, len(source)).round(rng.choice([0, 2])) * (rng.random(len(source)) > 0.05),
        "energy": rng.integers(0, 7, len(source)) + height[target] - height[source],
        "capacity": rng.choice([10, 20, 40], len(source)),
        "toll": rng.choice([0, 0, 2], len(source)),
    }
    return Network(arcs, {"node": range(nodes), "through": rng.random(nodes) >= zones})


def vehicle(rng, share=1.0):
    battery, reserve = int(rng.integers(8, 16)), int(rng.integers(0, 3))
    return Vehicle(
        battery, int(rng.integers(reserve, battery + 1)), reserve, share=share, curve=curve(rng, battery)
    )


def one_vehicle(seed):
    """Roads, one vehicle and mixed chargers, at times two to a node."""
    rng = np.random.default_rng(seed)
    nodes, car = int(rng.integers(5, 14)), vehicle(rng)
    chargers = [
        Charger(
            node,
            rng.choice([20, 60, 120]),
            rng.choice([0, 0, 1, 4]),
            None,
            rng.integers(3),
            curve(rng, car.battery),
        )
        for node in rng.integers(nodes, size=rng.integers(0, nodes + 3))
    ]
    return Scenario(hilly_network(rng, nodes, rng.choice([0, 0, 0.15])), vehicles=[car], chargers=chargers)


def fleet(seed, demand=8.0):
    """Several pairs, two vehicle types beside conventional cars, and chargers with queues."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(6, 12))
    chargers = [
        Charger(node, rng.choice([20, 60, 120]), rng.choice([0, 2]), rng.choice([1, 2, 4, None]))
        for node in rng.permutation(nodes)[: nodes * 2 // 3]
    ]
    pairs = [(*rng.choice(nodes, 2, replace=False), demand * rng.uniform(0.5, 1.5)) for _ in range(5)]
    return Scenario(hilly_network(rng, nodes), pairs, [vehicle(rng, 0.4), vehicle(rng, 0.3)], chargers)


def like_the_paper(seed, initial=0.0):
    """One pair on a network with a few cycles, the paper's law, and the same charger at every node."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(4, 7))
    ends = [
        (a, b) for a in range(nodes) for b in range(nodes) if b == a + 1 or (a != b and rng.random() < 0.25)
    ]
    arcs = pd.DataFrame([*ends, (0, nodes - 1)], columns=["source", "target"])
    spans = np.abs(arcs["target"] - arcs["source"])
    arcs = arcs.assign(
        time=spans * rng.uniform(2, 6, len(arcs)),
        energy=spans * rng.uniform(1, 3, len(arcs)),
        capacity=rng.uniform(70, 120, len(arcs)),
        background=rng.choice([0, 5], len(arcs)),
    )
    chargers = [Charger(node, 60, price=rng.uniform(0.2, 0.6)) for node in range(nodes)]
    return Scenario(Network(arcs, law=SpeedDensity()), [(0, nodes - 1, 60)], [Vehicle(16, initial)], chargers)


def one_station(rate, plugs):
    """Every vehicle must charge for 30 minutes."""
    network = Network({"source": ["A"], "target": ["B"], "time": [10], "energy": [25]})
    return Scenario(network, [("A", "B", rate)], [Vehicle(50, 0)], [Charger("A", 60, setup=5, plugs=plugs)])


def awkward():
    network = Network({"source": AWKWARD[:2], "target": AWKWARD[1:], "time": 5, "energy": 6, "capacity": 9})
    car, charger = Vehicle(10, name="<i>"), Charger(AWKWARD[1], 60, plugs=2)
    return Scenario(network, [(AWKWARD[0], AWKWARD[2], 4)], [car], [charger], name="<script>")


def shared_cases(shared):
    """The reference scenarios, each with its expected answers."""
    for case in json.loads((shared / "cases" / "charging.json").read_text()):
        vehicles, chargers = (
            [Vehicle(**v) for v in case["vehicles"]],
            [Charger(**c) for c in case["chargers"]],
        )
        yield Scenario(Network(case["arcs"]), case["demand"], vehicles, chargers), case["expected"]


def with_habits(seed, scenario):
    """The scenario with random habits and limits for its vehicles. Its arcs take whole minutes."""
    rng, arcs = np.random.default_rng([seed, 2]), scenario.network.arcs
    cars = [
        car.replace(
            charge_to=rng.choice([0, 0, int(0.8 * car.battery) / car.battery, 1]),
            charging_speed=rng.choice([1, 1, 0.5]),
            top_speed=rng.choice([None, None, 60]),
            breaks=Breaks(rng.choice([6, 12, 20, 30]), rng.choice([3, 6, 10]))
            if rng.random() < 0.8
            else None,
        )
        for car in scenario.vehicles
    ]
    arcs = arcs.assign(time=arcs["time"].round(), length=rng.integers(1, 15, len(arcs)))
    return scenario.replace(network=scenario.network.replace(arcs=arcs), vehicles=cars)


def real_drivers(seed):
    """`fleet` with patience, prices, final charges and either queue law. Odd seeds are overloaded."""
    rng, scenario = np.random.default_rng([seed, 1]), fleet(seed)

    def maybe(value):
        return value if rng.random() < 0.5 else None

    cars = [
        car.replace(
            final=maybe(int(rng.integers(car.reserve, car.battery))),
            value_of_time=maybe(rng.uniform(0.2, 2)),
            power=maybe(50),
        )
        for car in scenario.vehicles
    ]
    chargers = [
        c.replace(
            price=rng.uniform(0, 0.8), fee=rng.choice([0, 0.1]), plugs=c.plugs or (2 if seed % 2 else None)
        )
        for c in scenario.chargers
    ]
    load = 15 if seed % 2 else 0.5
    arcs = scenario.network.arcs
    return scenario.replace(
        network=scenario.network.replace(arcs=arcs.assign(capacity=arcs["capacity"] * load)),
        vehicles=cars,
        chargers=chargers,
        queue=evlab.FirstCome(rng.choice([0, 0.3])) if rng.random() < 0.75 else None,
        patience=rng.uniform(10, 90),
        detour=maybe(rng.uniform(0, 0.5)),
        toll_weight=rng.choice([0, 0.5]),
    ).scaled(demand=load)
