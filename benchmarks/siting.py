"""Siting on Germany's trucks: python -m benchmarks.siting [part ...]

The parts are budgets, milp, solvers and larger. Times are CPU seconds on all threads, with compilation left
out. Each case has a process of its own, whose peak memory is given.
"""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from time import process_time
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, vstack

import evlab
from benchmarks.germany import TRUCK, every_node
from benchmarks.measure import show
from evlab import Scenario
from evlab.planning.siting.coverage import Coverage

GAP = 1e-3
LISTED = {5: 0.926725, 10: 0.986704, 25: 0.9981}  # by budget: a share that some set is known to serve
PATIENCE = 12  # the peer is stopped once it has taken this many times as long
PEERS = {False: "re-solving with milp", True: "the same, after cutting its relaxation as evlab does"}
SCALE = 1e4  # the solvers see shares in hundredths of a percent


def trucks(types: int = 1) -> Scenario:
    """Every truck is electric and every node a candidate. Several types set off with different charges."""
    charges = TRUCK.initial + 10 * (np.arange(types) - (types - 1) / 2)
    fleet = [TRUCK.replace(initial=kwh, share=1 / types, name=f"{kwh:g} kWh") for kwh in charges]
    return every_node(fleet)


def warm_up() -> None:
    """Compile the kernels, or load them."""
    evlab.site(evlab.with_candidates(evlab.examples.corridor().replace(chargers=[])), budget=2)


def by_evlab(budget: int, types: int = 1) -> dict[str, Any]:
    """One call of `evlab.site`."""
    warm_up()
    scenario, start = trucks(types), process_time()
    found = evlab.site(scenario, budget=budget, gap=GAP, progress=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return {
        "budget": budget,
        "trips": f"{types * np.count_nonzero(scenario.rates):,}",
        "served": f"{found.served:.6f}",
        "listed": str(LISTED[budget]) if types == 1 else "",
        "bound": f"{found.bound:.6f}",
        "seconds": process_time() - start,
        "peak MB": peak,
    }


class Master:
    """The peer's program: evlab's own groups and cuts, over sites `x` and then served parts `θ`."""

    def __init__(self, budget: int) -> None:
        self.coverage = coverage = Coverage(trucks(), lambda: None)
        self.sites, self.weight = len(coverage.cost), np.bincount(coverage.group, coverage.weight)
        self.gain = np.append(np.zeros(self.sites), SCALE * self.weight)
        self.rows, self.most = csr_array([np.append(coverage.cost, 0 * self.weight)]), np.array([budget])
        self.relative_gap = GAP / 2 / (coverage.most - coverage.base)

    def solve(self, *, whole: bool, seconds: float = np.inf) -> Any:
        """By SciPy's `milp`, which is HiGHS."""
        return milp(
            -self.gain,
            integrality=whole & (self.gain == 0),
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(self.rows, ub=self.most),
            options={"time_limit": seconds, "mip_rel_gap": self.relative_gap},
        )

    def cut(self, x: np.ndarray, theta: np.ndarray) -> float:
        """Add the violated rows, and return the share by which the answer overstates service."""
        rows = self.coverage.separate(np.where(x > 1e-6, x, 0), lambda: None) / self.weight[:, None]
        excess = theta - rows[:, :-1] @ x - rows[:, -1]
        new = excess > 1e-6
        self.rows = vstack([self.rows, csr_array(np.hstack([-rows[new, :-1], np.eye(len(theta))[new]]))])
        self.most = np.append(self.most, rows[new, -1])
        return excess.clip(0) @ self.weight

    def relax(self) -> float:
        """Cut the relaxation until little is left to gain, and return its bound."""
        while True:
            answer = self.solve(whole=False)
            if self.cut(*np.split(answer.x, [self.sites])) < GAP / 2:
                return self.coverage.base - answer.fun / SCALE


def by_milp(budget: int, ours: float, relaxed: bool) -> dict[str, Any]:
    """Solve, add the violated cuts and solve again. If `relaxed`, evlab's fractional cuts come first."""
    warm_up()
    start, master = process_time(), Master(budget)
    coverage, best, solves = master.coverage, 0.0, 0
    bound = master.relax() if relaxed else coverage.most
    while bound - best > GAP and (left := PATIENCE * ours - (process_time() - start)) > 0:
        answer, solves = master.solve(whole=True, seconds=left), solves + 1
        if answer.x is not None:
            x, theta = np.split(answer.x, [master.sites])
            bound = min(bound, coverage.base - answer.mip_dual_bound / SCALE)
            best = max(best, coverage.share(coverage.served(x > 0.5, lambda: None)))
            master.cut(x.round(), theta)
    seconds = process_time() - start
    ratio = f"{'over ' * (bound - best > GAP)}{seconds / ours:.1f}"
    return {
        "budget": budget,
        "evlab": ours,
        "milp": seconds,
        "solves": solves,
        "its gap": bound - best,
        "ratio": ratio,
    }


def one_master(budget: int, seconds: float = 120) -> dict[str, Any]:
    """The program with the relaxation's cuts, solved once by each solver."""
    master = Master(budget)
    master.relax()
    start, answer = process_time(), master.solve(whole=True, seconds=seconds)
    row = {"budget": budget, "rows": len(master.most), "HiGHS": process_time() - start}
    row["its gap"] = (answer.fun - answer.mip_dual_bound) / SCALE

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": master.relative_gap})
    columns = [model.addVar(vtype="C" if gain else "B", ub=1, obj=-gain) for gain in master.gain]
    for values, most in zip(master.rows.toarray(), master.most, strict=True):
        model.addCons(quicksum(values[at] * columns[at] for at in np.flatnonzero(values)) <= most)
    start = process_time()
    model.optimize()
    return row | {
        "SCIP": process_time() - start,
        "and its": (model.getPrimalbound() - model.getDualbound()) / SCALE,
    }


def main(parts: list[str]) -> None:
    """Run the named parts."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(warm_up).result()
        if {"budgets", "milp"} & set(parts):
            ours = [pool.submit(by_evlab, budget).result() for budget in LISTED]
            show(f"Germany's trucks, to a gap of {GAP}", ours)
            for relaxed, title in PEERS.items() if "milp" in parts else ():
                rows = [pool.submit(by_milp, row["budget"], row["seconds"], relaxed).result() for row in ours]
                show(f"Seconds against {title}", rows)
        if "solvers" in parts:
            show("Seconds for one program", [pool.submit(one_master, budget).result() for budget in (5, 10)])
        for budget in LISTED if "larger" in parts else ():
            show("Ten times the trips", [pool.submit(by_evlab, budget, 10).result()])


if __name__ == "__main__":
    main(sys.argv[1:] or ["budgets", "milp", "solvers", "larger"])
