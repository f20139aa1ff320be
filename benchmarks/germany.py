"""Germany's trucks, partly electric, with stations at the busiest nodes: a national study for benchmarks."""

from collections.abc import Sequence

import numpy as np

import evlab
from benchmarks.problems import MIRROR
from evlab import Charger, FirstCome, Scenario, Vehicle

TRUCK = Vehicle(600, initial=400, reserve=60, consumption=1.2, name="Truck")


def week() -> list[float]:
    """Real hourly factors on truck traffic, from Monday."""
    return evlab.datasets.profile("trucks", mirror=MIRROR)


def every_node(fleet: Sequence[Vehicle] = (TRUCK,)) -> Scenario:
    """Every truck is electric, and every node a candidate of 800 kW."""
    roads = evlab.datasets.load("trucks-DE", mirror=MIRROR)
    return evlab.with_candidates(roads.replace(vehicles=fleet, detour=0.15), 800, setup=5)


def germany(
    electric: float = 0.15, stations: int = 150, utilisation: float = 0.8, truck: Vehicle = TRUCK
) -> Scenario:
    """Roads, trips and a weekly profile, with 800 kW stations, first-come queues and a limit on detours.

    The stations stand at the nodes that most trucks enter. Each has two plugs or more: as many as put it at
    this `utilisation` in the busiest hour of departures, at the loads that arise with no queues.
    """
    roads = evlab.datasets.load("trucks-DE", mirror=MIRROR)
    network, profile = roads.network, week()
    entering = np.bincount(network.head, evlab.assign(roads, progress=False).arcs["flow"], len(network.ids))
    sites = [
        Charger(network.ids[node], 800, setup=5) for node in np.argsort(-entering, kind="stable")[:stations]
    ]
    scenario = roads.replace(vehicles=[truck.replace(share=electric)], chargers=sites, detour=0.15)
    loads = evlab.assign(scenario, "user", unreachable="drop", progress=False).stations["load"]
    plugs = np.maximum(np.ceil(loads * max(profile) / utilisation), 2)
    chargers = [site.replace(plugs=count) for site, count in zip(sites, plugs, strict=True)]
    return scenario.replace(chargers=chargers, queue=FirstCome(), profile=profile)
