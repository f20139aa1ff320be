"""How good and how quick `build` is: python -m benchmarks.building [mode] [case ...]

The mode `release` runs each case under today's package and the release's, and `today` under today's alone.
`week` holds `over="profile"` against a simulation, and `simple` compares `build` with two simple rules. A
case is a country and a budget in millions, such as NL-3. Times are CPU seconds, without compilation.
"""

import runpy
import sys
import warnings
from collections.abc import Callable
from copy import deepcopy
from statistics import median
from time import process_time
from typing import Any

import numpy as np

import evlab
from benchmarks.germany import TRUCK, week
from benchmarks.measure import show
from benchmarks.problems import MIRROR, SHARED
from benchmarks.release import PROJECT, called_in, released_package
from evlab import Charger, FirstCome, Scenario
from evlab.planning import usual_candidates

SITE, PLUG = 300_000, 80_000
BUDGETS = {"NL": (1e6, 3e6, 5e6), "DE": (3e6, 8e6)}
CASES = ("IE-3", "IE-8", "NL-1", "NL-3", "NL-5", "DE-3", "DE-8")
WEEKS = ("IE-3", "IE-20", "NL-1", "NL-8", "DE-8", "DE-80")  # a tight and an ample budget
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


def question(case: str, *, weekly: bool = False) -> tuple[Scenario, float]:
    """A case's scenario and budget. Any country of the truck data will do."""
    country, millions = case.split("-")
    if country == "IE":
        scenario = runpy.run_path(str(SHARED.parent / "cases" / "ireland.py"))["ireland"](weekly)
    else:
        scenario = trucks(country).replace(profile=week() if weekly else None)
    return scenario, 1e6 * float(millions)


def compile_kernels() -> None:
    """Build on a small scenario."""
    warnings.simplefilter("ignore", evlab.EvlabWarning)
    small = evlab.examples.corridor().replace(chargers=[], queue=FirstCome(), patience=120)
    evlab.build(usual_candidates(small, most=8, plugs=None), budget=5, progress=False)


def measured(case: str) -> dict[str, float]:
    """A case under the evlab that was imported, and the time of an assignment from scratch to 1e-4."""
    compile_kernels()
    scenario, budget = question(case)
    copies = [deepcopy(scenario) for _ in range(3)]
    assigning = median(timed(evlab.assign, each, "user", gap=1e-4, progress=False)[1] for each in copies)
    found, seconds = timed(evlab.build, scenario, budget=budget, progress=False)
    return {"served": 100 * found.served, "bound": 100 * found.bound, "s": seconds, "assign, s": assigning}


def against_release(cases: list[str]) -> None:
    """The points by which today's scheme leads the release's, and its time in the release's assignments."""
    rows = []
    for case in cases or CASES:
        then, now = (
            called_in(folder, "building", f"measured({case!r})") for folder in (released_package(), PROJECT)
        )
        shares = {"release": then["served"], "today": now["served"], "lead": now["served"] - then["served"]}
        times = {
            "release, s": then["s"],
            "today, s": now["s"],
            "in assignments": now["s"] / then["assign, s"],
        }
        rows.append({"case": case} | {name: f"{share:.2f}" for name, share in shares.items()} | times)
        show("Electric trips served for one budget, in percent", rows)


def today(cases: list[str]) -> None:
    """Today's figures alone."""
    for case in cases or CASES:
        found = measured(case)
        shares = {name: f"{found[name]:.2f}" for name in ("served", "bound")}
        show(case, [found | shares | {"in assignments": found["s"] / found["assign, s"]}])


def against_simulation(cases: list[str]) -> None:
    """The share of the trips that need a charge, as claimed over the profile and in a diverting week."""
    for case in cases or WEEKS:
        scenario, budget = question(case, weekly=True)
        found, seconds = timed(evlab.build, scenario, budget=budget, over="profile", progress=False)
        run = evlab.simulate(found.scenario, "divert", days=7, replications=1, progress=False)
        shares = {"steady hour": found.steady_served_charging, "claimed": found.served_charging}
        shares |= {"simulated": run.served_charging, "off by": found.served_charging - run.served_charging}
        show(case, [{name: f"{100 * share:.1f}" for name, share in shares.items()} | {"s": seconds}])


if __name__ == "__main__":
    compile_kernels()
    work = {"release": against_release, "today": today, "week": against_simulation}
    name, *cases = sys.argv[1:] or ["release"]
    if name == "simple":
        against_baselines()
    else:
        work[name](cases)
