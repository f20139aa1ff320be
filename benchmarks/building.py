"""What `build` gains over two simple rules: python -m benchmarks.building

Compilation is left out.
"""

import warnings
from collections.abc import Callable
from time import process_time
from typing import Any

import numpy as np

import evlab
from benchmarks.germany import TRUCK
from benchmarks.measure import show
from benchmarks.problems import MIRROR
from evlab import Charger, FirstCome, Scenario
from evlab.planning import usual_candidates

SITE, PLUG = 300_000, 80_000
BUDGETS = {"NL": (1e6, 3e6, 5e6), "DE": (3e6, 8e6)}
GAP = 1e-5  # of the baselines' assignments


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    small = evlab.examples.corridor().replace(queue=FirstCome(), patience=120)
    evlab.build(usual_candidates(small, most=2), budget=5, progress=False)  # compiles the kernels
    against_baselines()
