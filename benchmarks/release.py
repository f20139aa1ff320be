"""Today's evlab against a release: python -m benchmarks.release [case ...]

The release is taken from git. Each case runs in a process of its own under both, in turn, and uses only the
public names that both have. Compilation is left out. Times are wall-clock seconds, on all cores.
"""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from io import BytesIO
from pathlib import Path
from statistics import median
from tempfile import gettempdir
from time import perf_counter
from typing import Any

import evlab
from benchmarks import fleets, problems
from benchmarks.germany import TRUCK, every_node, germany, week
from benchmarks.measure import show
from evlab import Charger, FirstCome, Scenario

RELEASE = "d332e8a"
OLDER = {"roads": "2bc989d", "winnipeg": "2bc989d", "barcelona": "2bc989d"}  # cases that have another peer
PROJECT = Path(__file__).resolve().parents[1]
Case = tuple[Scenario, Callable[[Scenario], Any], int]  # the input, the work that is timed, and its repeats


def siting(budget: int) -> Case:
    """Germany's best sites, to a gap of 0.001. The answer is the share served."""
    return every_node(), lambda each: evlab.site(each, budget=budget, gap=1e-3, progress=False).served, 1


def sizing() -> Case:
    """Plugs for Germany's best ten sites, with the week's profile. The answer is their number."""
    sited = evlab.site(every_node(), budget=10, gap=1e-3, progress=False).scenario
    scenario = sited.replace(queue=FirstCome(), profile=week(), candidates=[])
    return scenario, lambda each: evlab.size(each, wait=5, progress=False).cost, 1


def region() -> Case:
    """A plan that serves 95% of the Dutch trucks' largest pairs, with a profile. The answer is its cost."""
    roads = evlab.datasets.load("trucks-NL", mirror=problems.MIRROR)
    busiest = evlab.assign(roads, progress=False).arcs.groupby("target")["flow"].sum().nlargest(100).index
    scenario = roads.replace(
        demand=roads.demand.nlargest(4000, "flow"),
        vehicles=[TRUCK.replace(share=0.2, initial=200)],
        candidates=[Charger(node, 800, setup=5, site_cost=300_000, plug_cost=80_000) for node in busiest],
        detour=0.15,
        queue=FirstCome(),
        profile=week(),
    )

    def plan(each: Scenario) -> float:
        if hasattr(evlab, "build"):
            return evlab.build(each, share=0.95, wait=5, progress=False).cost
        sited = evlab.site(each, share=0.95, progress=False)
        return sited.cost + evlab.size(sited.scenario, wait=5, progress=False).cost

    return scenario, plan, 1


def assigning(make: Callable[[], Scenario], gap: float = 1e-8) -> Case:
    """The user optimum. The answer is the mean time."""
    return make(), lambda each: evlab.assign(each, "user", gap=gap, progress=False).mean_time, 7


def barcelona() -> Scenario:
    """Its two TNTP files are not among evlab's datasets, and are read from beside the others."""
    return evlab.load(problems.SHARED / "tntp" / "Barcelona")


def routing() -> Case:
    """Trips between 100 pairs of chicago-regional's chargers. The answer is their total time."""
    scenario = problems.regional()
    ends = [charger.node for charger in scenario.chargers]
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    return scenario, lambda each: sum(evlab.route(each, *pair).total_time for pair in pairs), 5


def simulating(policy: str | None) -> Case:
    """A week of Germany's trucks, on their plans or under a policy. The answer is the mean time."""
    scenario = germany()
    drivers = policy or evlab.assign(scenario, "user", progress=False)
    options: dict[str, Any] = {"days": 7, "replications": 1, "progress": False}
    return scenario, lambda each: evlab.simulate(each, drivers, **options).mean_time, 3


CASES: dict[str, Callable[[], Case]] = {
    **{f"site-{budget}": partial(siting, budget) for budget in (5, 10, 25)},
    "size": sizing,
    "region": region,
    "roads": partial(assigning, partial(problems.tntp, "Chicago-Sketch"), 1e-10),
    "winnipeg": partial(assigning, partial(problems.tntp, "Winnipeg"), 1e-10),
    **(
        {"barcelona": partial(assigning, barcelona, 1e-10)}
        if (problems.SHARED / "tntp" / "Barcelona").is_dir()
        else {}
    ),
    "chicago": partial(assigning, fleets.chicago),
    "germany": partial(assigning, germany),
    "route": routing,
    "planned": partial(simulating, None),
    "informed": partial(simulating, "informed"),
}


def measured(name: str) -> tuple[float, float]:
    """A case's median seconds and its answer, under the evlab that was imported."""
    scenario, work, repeats = CASES[name]()
    if repeats > 1:
        work(scenario)
    else:  # too long to run twice, so a small scenario compiles the kernels
        small = evlab.examples.corridor().replace(queue=FirstCome(), patience=120, profile=[1] * 24)
        work(small if name == "size" else evlab.with_candidates(small.replace(chargers=[]), power=150))
    times = []
    for each in (deepcopy(scenario) for _ in range(repeats)):
        start, answer = perf_counter(), work(each)
        times.append(perf_counter() - start)
    return median(times), float(answer)


def released_package(release: str = RELEASE) -> Path:
    """A folder that holds the release's package. It is kept, and its compiled code with it."""
    folder = Path(gettempdir(), f"evlab-{release}")
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", release, "evlab"], cwd=PROJECT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


def called_in(folder: Path, module: str, call: str, **variables: str) -> Any:
    """The value of a call into a benchmark, with the package in this folder, which Python searches first."""
    code = f"import json; from benchmarks import {module}; print(json.dumps({module}.{call}))"
    path = os.pathsep.join([str(PROJECT), *filter(None, [os.environ.get("PYTHONPATH")])])
    own = os.environ | {"PYTHONPATH": path} | variables
    return json.loads(
        subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], cwd=folder, env=own)
    )


def main(names: list[str]) -> None:
    """Print each case's time and answer under both. They take turns, and each is given its better turn."""
    rows = []
    for name in names:
        release = OLDER.get(name, RELEASE)
        folders = [released_package(release), PROJECT] * (3 if name in OLDER else 1)
        turns = [called_in(folder, "release", f"measured({name!r})") for folder in folders]
        (then, old), (now, new) = min(turns[::2]), min(turns[1::2])
        times = {"release": release, "its s": then, "today, s": now, "times as fast": then / now}
        rows.append({"case": name, **times, "its answer": f"{old:.8g}", "today's": f"{new:.8g}"})
    show("Against a release, without compilation", rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
