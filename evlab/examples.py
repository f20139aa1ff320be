"""Ready-made scenarios: the paper's two networks, and a synthetic intercity corridor."""

from itertools import pairwise

import numpy as np
import pandas as pd

from evlab.core.errors import count, number
from evlab.core.model import Charger, Network, Scenario, SpeedDensity, Vehicle
from evlab.core.model.geometry import KM_A_MILE

__all__ = ["corridor", "seven_node", "thirteen_node"]

KWH_A_MILE = 0.3  # the paper gives only the product e·g; this fixes e, and the chargers' power follows

Miles = dict[tuple[int, int], float]
Places = dict[int, tuple[float, float]]

# fmt: off
SEVEN_MILES: Miles = {
    (1, 2): 5, (1, 4): 6.2, (1, 5): 7, (2, 3): 3.5, (2, 4): 5,
    (4, 6): 3.6, (5, 6): 4.3, (3, 7): 6, (4, 7): 6, (6, 7): 4,
}
SEVEN_PLACES: Places = {1: (0, 0), 2: (3, 3), 3: (7, 3), 4: (5, 0), 5: (3, -3), 6: (7, -3), 7: (10, 0)}
THIRTEEN_MILES: Miles = {
    (1, 2): 5.3921, (1, 6): 6.6408, (1, 9): 5.2924, (2, 3): 5.3921, (3, 4): 4.4051, (3, 8): 6.4199,
    (4, 5): 4.4051, (5, 13): 4.4051, (6, 3): 5.6736, (6, 10): 3.0083, (7, 8): 3.5362, (8, 13): 8.2786,
    (9, 10): 5.2924, (10, 7): 3.5362, (10, 11): 5.8072, (11, 12): 5.8072, (12, 13): 5.8072,
}
THIRTEEN_PLACES: Places = {
    1: (0, 0), 2: (2, 3), 3: (5, 3), 4: (8, 3), 5: (11, 3), 6: (3.2, 0), 7: (7, -1),
    8: (9.4, 0.4), 9: (2, -3), 10: (5, -3), 11: (8, -3), 12: (11, -3), 13: (13, 0),
}
# fmt: on


def seven_node(
    eg: float = 1.0,
    guard: float = 0.0,
    *,
    v_f: float = 1.0,
    R: float = 1.0,
    p: float = 2.0,
    q: float = 2.0,
    background: float = 0.0,
) -> Scenario:
    """The paper's 7-node network: vehicles go from 1 to 7, with the same charger at every node.

    The paper gives no initial energy, battery size or energy for a mile. Here batteries of 100 kWh start
    empty, and a mile takes 0.3 kWh.

    Args:
        eg: The paper's e·g: minutes of charging for each mile driven.
        guard: Added to `1 − x^p` in the congestion law. The paper's tables suggest 1e-4.
        v_f: Free-flow speed, in miles a minute.
        R: Demand, in vehicles a minute. As in the paper, an arc jams when it carries all of it.
        p: The exponent on an arc's saturation in the congestion law, `1 / (1 − x^p)^q`.
        q: The law's outer exponent.
        background: Other traffic on every arc, as a fraction of R.

    Returns:
        A scenario with one pair, one vehicle type and the paper's congestion law.

    Raises:
        InputError: For a negative argument.

    >>> seven_node()
    <Scenario 'Seven nodes': 7 nodes, 10 arcs, 60 vehicles/h (100% electric), 7 chargers>
    """
    return _paper("Seven nodes", SEVEN_MILES, SEVEN_PLACES, SpeedDensity(p, q, guard), eg, v_f, R, background)


def thirteen_node(
    eg: float = 1.0,
    guard: float = 0.0,
    *,
    v_f: float = 1.0,
    R: float = 1.0,
    p: float = 2.0,
    q: float = 2.0,
    background: float = 0.0,
) -> Scenario:
    """A reconstruction of the paper's 13-node network.

    These are not the authors' lengths. The printed routes reveal 17 of the 20 arcs, whose lengths are
    fitted to the printed route shares and to the NLP and N = 2 objectives.

    Args:
        eg: The paper's e·g: minutes of charging for each mile driven.
        guard: Added to `1 − x^p` in the congestion law.
        v_f: Free-flow speed, in miles a minute.
        R: Demand, in vehicles a minute.
        p: The exponent on an arc's saturation in the congestion law, `1 / (1 − x^p)^q`.
        q: The law's outer exponent.
        background: Other traffic on every arc, as a fraction of R.

    Returns:
        A scenario like that of `seven_node`, whose vehicles go from node 1 to node 13.

    Raises:
        InputError: For a negative argument.

    >>> len(thirteen_node().network.arcs)
    17
    """
    name = "Thirteen nodes (reconstruction)"
    return _paper(name, THIRTEEN_MILES, THIRTEEN_PLACES, SpeedDensity(p, q, guard), eg, v_f, R, background)


def _paper(
    name: str,
    miles: Miles,
    places: Places,
    law: SpeedDensity,
    eg: float,
    v_f: float,
    R: float,
    background: float,
) -> Scenario:
    eg, v_f, demand = number("eg", eg), number("v_f", v_f, positive=True), 60 * number("R", R, positive=True)
    length = np.array(list(miles.values()))
    arcs = pd.DataFrame(list(miles), columns=["source", "target"]).assign(
        time=length / v_f,
        length=length * KM_A_MILE,
        capacity=demand,
        background=demand * number("background", background),
    )
    nodes = pd.DataFrame([(node, *place) for node, place in places.items()], columns=["node", "x", "y"])
    return Scenario(
        Network(arcs, nodes, law=law, geographic=False),
        demand=[(1, len(places), demand)],
        vehicles=[
            Vehicle(battery=100, initial=0, consumption=KWH_A_MILE / KM_A_MILE if eg else 0, name="EV")
        ],
        chargers=[Charger(node, power=60 * KWH_A_MILE / (eg or 1)) for node in places],
        name=name,
    )


def corridor(seed: int = 0) -> Scenario:
    """A synthetic intercity network, about 600 km long. No part of it describes a real place.

    A motorway (M1 to M8) joins the cities West and East by way of Centre. A slower road climbs
    through the hills to the north (H1 to H6), and a flat one follows the valley to the south (V1 to V6).
    Chargers differ in power, setup, plugs and price, and one stands on a spur.

    Args:
        seed: It varies the places and the hills. The same seed gives the same network.

    Returns:
        A scenario with two vehicle types, which are a tenth of the demand, and M/M/c queues.

    Raises:
        InputError: If the seed is not a whole number of 0 or more.

    >>> corridor().vehicle_names
    ['Compact', 'Saloon', 'conventional']
    """
    rng = np.random.default_rng(count("seed", seed, at_least=0))
    motorway = ["West", "M1", "M2", "M3", "M4", "Centre", "M5", "M6", "M7", "M8", "East"]
    hills, valley = ([f"{letter}{number}" for number in range(1, 7)] for letter in "HV")
    main, side = np.linspace(0, 1, len(motorway)), np.linspace(0.13, 0.87, len(hills))
    lines = [  # names, how far along, km north, lowest and highest metres
        (motorway, main, -55 * np.sin(np.pi * main), 100, 350),
        (hills, side, 25 + 40 * np.sin(np.pi * side), 500, 1700),
        (valley, side, -60 - 75 * np.sin(np.pi * side), 20, 120),
        (["Depot"], np.array([0.7]), np.array([0]), 200, 300),
    ]
    nodes = pd.concat(
        pd.DataFrame(
            {"node": names, "x": 520 * along, "y": north, "elevation": rng.uniform(low, high, len(names))}
        )
        for names, along, north, low, high in lines
    )
    nodes[["x", "y"]] += rng.uniform(-4, 4, (len(nodes), 2))
    nodes = nodes.round({"x": 1, "y": 1, "elevation": 0})
    links = [("M2", "H2"), ("Centre", "H3"), ("Centre", "H4"), ("M7", "H6")]
    links += [("M2", "V2"), ("Centre", "V3"), ("M5", "V4"), ("M7", "V5")]
    roads = [(*pair, 120, 240) for pair in pairwise(motorway)]  # km/h, and room for long trips an hour
    roads += [(*pair, 95, 120) for pair in pairwise(["West", *hills, "East"])]
    roads += [(*pair, 105, 160) for pair in pairwise(["West", *valley, "East"])]
    roads += [(*pair, 85, 120) for pair in links]
    arcs = [
        _road(nodes.set_index("node"), *ends, kmh, most)
        for a, b, kmh, most in roads
        for ends in ((a, b), (b, a))
    ]
    spur = {"time": 3, "length": 3, "energy": 0.5, "capacity": 120}  # drawn longer, to be seen
    arcs += [{"source": "M6", "target": "Depot"} | spur, {"source": "Depot", "target": "M6"} | spur]

    pairs = [
        ("West", "East", 140),
        ("West", "Centre", 160),
        ("Centre", "East", 150),
        ("V1", "East", 25),
        ("West", "H5", 20),
    ]
    compact = [(0, 85), (0.15, 100), (0.5, 70), (0.8, 30)]
    saloon = [(0, 150), (0.1, 210), (0.45, 140), (0.65, 95), (0.8, 45)]
    vehicles = [
        Vehicle(battery=52, initial=42, reserve=5, share=0.04, curve=compact, name="Compact"),
        Vehicle(battery=77, initial=62, reserve=7, share=0.06, curve=saloon, name="Saloon"),
    ]
    sites = [  # node, kW, setup minutes, plugs, price
        ("M2", 150, 4, 6, 0.59), ("M3", 50, 3, 2, 0.45), ("M4", 300, 5, 8, 0.69), ("Centre", 150, 8, 8, 0.55),
        ("M5", 150, 4, 6, 0.59), ("Depot", 350, 3, 6, 0.39), ("M7", 150, 4, 6, 0.65), ("H2", 50, 3, 2, 0.42),
        ("H4", 150, 4, 3, 0.49), ("V2", 150, 4, 3, 0.44), ("V4", 100, 3, 3, 0.35), ("V5", 50, 3, 2, 0.35),
    ]  # fmt: skip
    return Scenario(
        Network(arcs, nodes, geographic=False),
        demand=[trip for a, b, flow in pairs for trip in ((a, b, flow), (b, a, 0.8 * flow))],
        vehicles=vehicles,
        chargers=[Charger(*site) for site in sites],
        name="Corridor (synthetic)",
    )


def _road(nodes: pd.DataFrame, source: str, target: str, kmh: float, capacity: float) -> dict[str, object]:
    """An arc whose energy is rolling and air resistance, plus the climb of two tonnes, partly won back."""
    east, north, climb = nodes.loc[target] - nodes.loc[source]
    km, lift = 1.08 * np.hypot(east, north), 2000 * 9.81 * climb / 3.6e6
    energy = km * (0.085 + 7.5e-6 * kmh**2) + (lift / 0.9 if lift > 0 else 0.75 * lift)
    numbers = {"time": 60 * km / kmh, "length": km, "energy": energy, "capacity": capacity}
    rounded = {name: round(float(value), 2) for name, value in numbers.items()}
    return {"source": source, "target": target, **rounded}
