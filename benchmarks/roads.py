"""Classical user equilibrium, against AequilibraE's Frank-Wolfe: python -m benchmarks.roads"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import evlab
from benchmarks import aequilibrae_peer, problems
from benchmarks.measure import afresh_seconds, command_seconds, show

chicago = partial(problems.tntp, "Chicago-Sketch")


def solve(scenario: evlab.Scenario, gap: float = 1e-10) -> evlab.Flow:
    flow = evlab.assign(scenario, "user", gap=gap, progress=False)
    assert flow.converged
    return flow


def against_peer(name: str, scenario: evlab.Scenario) -> dict[str, Any]:
    ours = afresh_seconds(solve, scenario)
    with TemporaryDirectory() as folder:
        words = "-m", "evlab", "assign", scenario.save(Path(folder, "roads.toml")), "--optimum", "user"
        command = command_seconds(sys.executable, *words, "--gap", 1e-10, repeats=3)
    theirs, flows = aequilibrae_peer.solve(scenario, 1e-6)
    times = solve(scenario).arcs["time"]
    return {
        "network": name,
        "evlab to 1e-10, s": ours,
        "whole command, s": command,
        "Frank-Wolfe to 1e-6, s": theirs,
        "ratio of solves": theirs / ours,
        "over the whole command": theirs / command,
        "largest difference in an arc's time": np.abs(scenario.network.times(flows) - times).max(),
    }


def alone(name: str, build: Any, gap: float) -> dict[str, Any]:
    """Time and peak memory, for a process that does nothing else."""
    import resource

    solve(problems.grid(5, 5, 10))
    scenario = build()
    taken = afresh_seconds(partial(solve, gap=gap), scenario, 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    pairs = np.count_nonzero(scenario.rates)
    return {"network": name, "pairs": pairs, "gap": gap, "s": taken, "peak MB": peak}


def main() -> None:
    jobs = [
        ("Chicago-Sketch", chicago, 1e-10),
        ("Berlin-Center", partial(problems.tntp, "Berlin-Center"), 1e-10),
        ("grid 50 × 50", partial(problems.grid, 50, 500, 20_000), 1e-10),
        ("grid 50 × 50", partial(problems.grid, 50, 500, 200_000), 1e-10),
    ]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(alone, *job).result() for job in jobs]
    show(
        "Scale, without compilation",
        [row | {"times Chicago-Sketch's": row["s"] / rows[0]["s"]} for row in rows],
    )
    rows = [against_peer("Winnipeg", problems.tntp("Winnipeg")), against_peer("Chicago-Sketch", chicago())]
    show("User optimum, without compilation", rows)


if __name__ == "__main__":
    main()
