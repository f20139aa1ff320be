"""A whole country: python -m benchmarks.country [verb ...] [network ...]

The verbs are assign, site and build. The networks are a tenth of the synthetic country, the whole of it, and
regional: chicago-regional with long trips. A unit is SciPy's Dijkstra from the whole country's 2,000
candidates, in the same run. Each case has a process of its own. Times are wall-clock seconds on all cores,
and compilation is left out.
"""

import resource
import runpy
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import evlab
from benchmarks.measure import seconds, show
from benchmarks.problems import CURVE, SHARED, tntp
from evlab import Charger, FirstCome, Scenario, Vehicle


def synthetic(scale: float) -> Scenario:
    """At scale 1, a grid of 20,000 nodes with 50,000 trips and 2,000 candidates."""
    return runpy.run_path(str(SHARED.parent / "cases" / "country.py"))["country"](scale)


def regional(zones: int = 400, trips: int = 50_000, sites: int = 2000) -> Scenario:
    """chicago-regional's 12,982 nodes, with trips of over 50 km, and a car with 45 km of range at first."""
    network, rng = tntp("chicago-regional", raw=False).network, np.random.default_rng(0)
    ends = rng.choice(np.flatnonzero(~network.through), zones, replace=False)
    km = dijkstra(csr_array((network.length + 1e-9, (network.tail, network.head))), indices=ends)[:, ends]
    pairs = rng.permutation(np.argwhere((km > 50) & (km < np.inf)))[:trips]
    origin, destination = np.asarray(network.ids)[ends[pairs.T]]
    demand = {"origin": origin, "destination": destination, "flow": rng.lognormal(0, 1, len(pairs)) * 0.24}
    car = Vehicle(16, initial=10, reserve=1, consumption=0.2, share=0.1, curve=CURVE)
    nodes = rng.choice(np.flatnonzero(network.through), sites, replace=False)
    candidates = [Charger(network.ids[node], 50, setup=2) for node in nodes]
    return Scenario(
        network, demand, [car], queue=FirstCome(), patience=15, detour=0.15, candidates=candidates
    )


def assign(scenario: Scenario) -> dict[str, Any]:
    """The first 100 candidates are built with 8 plugs each. The gap asked for is 1e-3."""
    built = [each.replace(plugs=8) for each in scenario.candidates[:100]]
    flow = evlab.assign(scenario.replace(chargers=built, candidates=[]), "user", gap=1e-3, progress=False)
    return {"served": flow.served, "gap": max(flow.gap, flow.electric_gap)}


def site(scenario: Scenario) -> dict[str, Any]:
    """The budget is 20 sites, and the gap asked for is 0.05."""
    found = evlab.site(scenario, budget=20, gap=0.05, progress=False)
    return {"served": found.served, "gap": found.gap}


def build(scenario: Scenario) -> dict[str, Any]:
    """The budget is 30 million, with sites at 300,000 and plugs at 80,000."""
    priced = [each.replace(site_cost=300_000, plug_cost=80_000) for each in scenario.candidates]
    found = evlab.build(scenario, priced, budget=30e6, progress=False)
    return {"served": found.served, "gap": found.gap, "sites": found.site_count, "plugs": found.added}


VERBS = {"assign": assign, "site": site, "build": build}
NETWORKS: dict[str, Callable[[], Scenario]] = {
    "tenth": partial(synthetic, 0.1),
    "country": partial(synthetic, 1),
    "regional": regional,
}


def unit() -> float:
    """The seconds that the peer takes."""
    whole = synthetic(1)
    roads, sites = whole.network, [each.node for each in whole.candidates]
    return seconds(partial(dijkstra, csr_array((roads.time, (roads.tail, roads.head))), indices=sites))


def measured(verb: str, network: str) -> dict[str, Any]:
    """One call, with the peak memory of its process."""
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    small = synthetic(0.1)  # it is large enough to take the same path, and so compiles the same kernels
    VERBS[verb](small.replace(demand=small.demand[:200], candidates=small.candidates[:60]))
    scenario = NETWORKS[network]()
    start, answer = perf_counter(), VERBS[verb](scenario)
    taken, peak = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return {"verb": verb, "network": network, "s": taken, "peak MB": megabytes} | answer


def main(words: list[str]) -> None:
    """Run the named verbs on the named networks, or all of a kind if none is named."""
    verbs, networks = ([name for name in known if name in words] or known for known in (VERBS, NETWORKS))
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        one = pool.submit(unit).result()
        for verb in verbs:
            rows = [pool.submit(measured, verb, network).result() for network in networks]
            first = rows[0]["s"]
            rows = [row | {"units": row["s"] / one, "times the first": row["s"] / first} for row in rows]
            show(f"{verb}. {VERBS[verb].__doc__} A unit took {one:.1f} s", rows)


if __name__ == "__main__":
    main(sys.argv[1:])
