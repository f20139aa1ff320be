"""What `build` gains, and how long it takes: python -m benchmarks.building [part ...]

The parts are trucks, region and country. Times are wall seconds, with compilation left out.
"""

import sys
import warnings

import numpy as np

import evlab
from benchmarks.germany import TRUCK
from benchmarks.measure import show
from benchmarks.problems import MIRROR
from evlab import Charger, FirstCome, Scenario

SITE, PLUG = 300_000, 80_000
BUDGETS = {"NL": (3e6, 8e6, 20e6), "DE": (3e6, 8e6, 30e6)}


def trucks(country: str) -> Scenario:
    """A fifth of the trucks are electric. Ten of the busiest nodes have four plugs, and the rest could."""
    roads = evlab.datasets.load(f"trucks-{country}", mirror=MIRROR)
    truck = TRUCK.replace(share=0.2, initial=400 if country == "DE" else 200)
    entering = evlab.assign(roads, progress=False).arcs.groupby("target")["flow"].sum()
    like = {"power": 800, "setup": 5, "site_cost": SITE, "plug_cost": PLUG}
    today = [Charger(node, plugs=4, **like) for node in entering.nlargest(30).index[::3]]
    scenario = roads.replace(vehicles=[truck], chargers=today, detour=0.15, queue=FirstCome())
    return evlab.planning.usual_candidates(scenario, plugs=None, **like)


def assigned(scenario: Scenario, plugs: np.ndarray | None, start: evlab.Flow | None = None) -> evlab.Flow:
    """The user optimum with these plugs, or with no limit on any."""
    counts = [None] * len(scenario.chargers) if plugs is None else plugs
    chargers = [charger.replace(plugs=count) for charger, count in zip(scenario.chargers, counts, strict=True)]
    return evlab.assign(scenario.replace(chargers=chargers), "user", start=start, progress=False)


def sites_then_plugs(sitings: list[evlab.Siting], budget: float) -> float:
    """The most served by some number of the sites that cover most, with the rest spent on plugs by load."""
    served = []
    for siting in sitings:
        plugs = np.array([charger.plugs or 1 for charger in siting.scenario.chargers])
        left = int((budget - siting.site_count * (SITE + PLUG)) // PLUG)
        if left >= 0:
            load = assigned(siting.scenario, None).stations["load"].to_numpy()
            for _ in range(left):
                plugs[(load / plugs).argmax()] += 1
            served.append(assigned(siting.scenario, plugs).served)
    return max(served)


def greedy_plugs(scenario: Scenario, budgets: tuple[float, ...]) -> list[float]:
    """What is served at each budget by adding, one by one, the plug at today's stations that serves most."""
    plugs = scenario.stations.plugs.astype(int)
    flow, served = assigned(scenario, plugs), []
    for budget in budgets:
        while (plugs - scenario.stations.plugs).sum() < budget // PLUG and flow.stations["wait"].max() > 0.01:
            queued = np.eye(len(plugs), dtype=int)[flow.stations["wait"].nlargest(5).index]
            flow = max((assigned(scenario, plugs + one, flow) for one in queued), key=lambda each: each.served)
            plugs = flow.scenario.stations.plugs.astype(int)
        served.append(assigned(scenario, plugs).served)
    return served
