"""What `build` gains, and how long it takes: python -m benchmarks.building [part ...]

The parts are trucks, region and country. Compilation is left out. The region is also planned by `site` and
`size` of release 2bc989d, if the variable EVLAB_RELEASE names a checkout of it.
"""

import os
import resource
import runpy
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import evlab
from benchmarks.germany import TRUCK
from benchmarks.measure import show
from benchmarks.problems import MIRROR, SHARED
from evlab import Charger, FirstCome, Scenario
from evlab.planning import usual_candidates

SITE, PLUG = 300_000, 80_000
BUDGETS = {"NL": (1e6, 3e6, 5e6), "DE": (3e6, 8e6)}
GAP = 1e-5  # of the baselines' assignments
SITE_THEN_SIZE = """
import sys, time, evlab
scenario = evlab.load(sys.argv[1])
def plan(scenario, share):
    sited = evlab.site(scenario, share=share, progress=False)
    return sited, evlab.size(sited.scenario, wait=5, progress=False)
small = evlab.examples.corridor().replace(chargers=[], profile=[1, 1.2], queue=scenario.queue, patience=120)
plan(evlab.with_candidates(small), 0.5)  # compiles the kernels
start = time.process_time()
sited, sized = plan(scenario, float(sys.argv[2]))
print(time.process_time() - start, sited.cost + sized.cost, sized.served)
"""


def trucks(country: str) -> Scenario:
    """A fifth of the trucks are electric. Ten of the busiest nodes have four plugs, and the rest could."""
    roads = evlab.datasets.load(f"trucks-{country}", mirror=MIRROR)
    truck = TRUCK.replace(share=0.2, initial=200)
    truck = truck.replace(initial=400, breaks=evlab.Breaks(270, 45)) if country == "DE" else truck
    entering = evlab.assign(roads, progress=False).arcs.groupby("target")["flow"].sum()
    like = {"power": 800, "setup": 5, "site_cost": SITE, "plug_cost": PLUG}
    today = [Charger(node, plugs=4, **like) for node in entering.nlargest(30).index[::3]]
    scenario = roads.replace(vehicles=[truck], chargers=today, detour=0.15, queue=FirstCome())
    return usual_candidates(scenario, plugs=None, **like)


def assigned(scenario: Scenario, plugs: np.ndarray | None, start: evlab.Flow | None = None) -> evlab.Flow:
    """The user optimum with these plugs, or with no limit on any."""
    counts = [None] * len(scenario.chargers) if plugs is None else plugs
    chargers = [
        charger.replace(plugs=count) for charger, count in zip(scenario.chargers, counts, strict=True)
    ]
    return evlab.assign(scenario.replace(chargers=chargers), "user", gap=GAP, start=start, progress=False)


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
    """What is served at each budget by adding, one by one, the plug at today's stations that serves most.

    Each step tries the three stations with the longest waits.
    """
    plugs = scenario.stations.plugs.astype(int)
    flow, served = assigned(scenario, plugs), []
    for budget in budgets:
        while (plugs - scenario.stations.plugs).sum() < budget // PLUG and flow.stations["wait"].max() > 0.01:
            queued = np.eye(len(plugs), dtype=int)[flow.stations["wait"].nlargest(3).index]
            flow = max(
                (assigned(scenario, plugs + one, flow) for one in queued), key=lambda each: each.served
            )
            plugs = flow.scenario.stations.plugs.astype(int)
        served.append(assigned(scenario, plugs).served)
    return served


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """A call's result, and its CPU seconds on all threads."""
    start = process_time()
    return call(*arguments, **options), process_time() - start


def against_baselines() -> None:
    """The points of service by which `build` leads two simple rules, and trails its own bound."""
    rows = []
    for country, budgets in BUDGETS.items():
        scenario = trucks(country)
        counts = [SITE * count for count in range(11) if count * (SITE + PLUG) <= max(budgets)]
        sitings = list(evlab.site(scenario, budget=counts, gap=1e-3, progress=False))
        for budget, greedy in zip(budgets, greedy_plugs(scenario, budgets), strict=True):
            by_load = sites_then_plugs(sitings, budget)
            found, seconds = timed(evlab.build, scenario, budget=budget, progress=False)
            shares = {"today": found.served_before, "sites, then plugs": by_load, "greedy plugs": greedy}
            shares |= {"build": found.served, "lead": found.served - max(by_load, greedy)}
            shares |= {"bound": found.bound, "distance": found.gap}
            rows.append(
                {"trucks": country, "millions": budget / 1e6, "sites": found.site_count, "plugs": found.added}
                | {name: f"{100 * share:.2f}" for name, share in shares.items()}
                | {"CPU seconds": seconds}
            )
        show("Electric trucks served for one budget, in percent", rows)


def region(share: float = 0.95) -> None:
    """A plan for the Dutch trucks' 4,000 largest pairs, with a week's profile and a wait of five minutes."""
    scenario = trucks("NL")
    scenario = scenario.replace(
        demand=scenario.demand.nlargest(4000, "flow"),
        candidates=scenario.candidates[:100],
        profile=evlab.datasets.profile("trucks", mirror=MIRROR),
    )
    found, seconds = timed(evlab.build, scenario, share=share, wait=5, progress=False)
    rows = [{"by": "build", "CPU seconds": seconds, "millions": found.cost / 1e6, "served": found.served}]
    if release := os.environ.get("EVLAB_RELEASE"):
        with TemporaryDirectory() as folder:
            words = [
                sys.executable,
                "-c",
                SITE_THEN_SIZE,
                scenario.save(Path(folder, "region.toml")),
                str(share),
            ]
            own = os.environ | {"PYTHONPATH": release}
            printed = subprocess.run(words, cwd=release, env=own, stdout=subprocess.PIPE, check=True).stdout
        took, cost, served = map(float, printed.split())
        rows.append({"by": "site and size", "CPU seconds": took, "millions": cost / 1e6, "served": served})
        rows[0]["of their time"] = seconds / took
    show(f"{len(scenario.network.ids)} nodes, 4,000 pairs and 100 candidates, with a profile", rows)


def country(*scales: float) -> None:
    """A plan for the synthetic country, in wall time. A unit is SciPy's Dijkstra from its 2,000 candidates."""
    make = runpy.run_path(str(SHARED.parent / "cases" / "country.py"))["country"]
    whole, rows = make(), []
    roads, start = whole.network, perf_counter()
    dijkstra(csr_array((roads.time, (roads.tail, roads.head))), indices=[c.node for c in whole.candidates])
    unit = perf_counter() - start
    for scale in scales or (0.1, 1):
        scenario = make(scale)
        sites = [site.replace(site_cost=SITE, plug_cost=PLUG) for site in scenario.candidates]
        start = perf_counter()
        found, cpu = timed(evlab.build, scenario, sites, budget=30e6, progress=False)
        seconds, peak = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append(
            {"scale": scale, "sites": found.site_count, "plugs": found.added}
            | {"today": found.served_before, "served": found.served, "bound": found.bound}
            | {"seconds": seconds, "CPU seconds": cpu, "units": seconds / unit}
            | {"peak MB": peak / (1e6 if sys.platform == "darwin" else 1e3)}
        )
    show(f"The country, with a budget of 30 million. A unit took {unit:.1f} s", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    small = evlab.examples.corridor().replace(profile=[1, 1.2], queue=FirstCome(), patience=120)
    evlab.build(usual_candidates(small, most=2), share=0.9, wait=5, progress=False)  # compiles the kernels
    parts = {"trucks": against_baselines, "region": region, "country": country}
    for part in sys.argv[1:] or parts:
        parts[part]()
