"""Branch and Benders cut for the deviation flow-refuelling location model, in one SCIP tree.

With `x[k]` 1 if site `k` opens, and `θ[g]` the served part of a group `g` of trips, of weight `W[g]`:

    maximise  Σ W[g]·θ[g]      subject to  Σ cost[k]·x[k] ≤ budget                             (1)
    minimise  Σ cost[k]·x[k]   subject to  Σ W[g]·θ[g] ≥ share                                 (2)
    W[g]·θ[g] ≤ Σ over its trips of weight × (1, or Σ x[k] over any one cut of the trip)       (3)

A problem is (1) or (2), with (3). The rows (3) are too many to list, so each is added when it is violated.
Compare Arslan, Karaşan, Mahjoub and Yaman (2019), "A branch-and-cut algorithm for the alternative fuel
refueling station location problem with routing", Transportation Science 53(4).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from evlab.core.errors import SolverError
from evlab.core.model.tables import Floats
from evlab.planning.siting.incumbent import LEAST_GAP, ROUNDING, Incumbent

try:
    from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Conshdlr, Model, quicksum
except ImportError as error:
    raise SolverError(
        "Siting needs the package PySCIPOpt, which could not be imported. Install it with "
        "`pip install pyscipopt`, or where that finds no wheel with `conda install -c conda-forge pyscipopt`."
    ) from error

TOLERANCE = 1e-8  # SCIP's, on each row
SCALE = 1e4  # some of its tolerances are absolute, so it sees shares and costs in hundredths of a percent
RESCALE = 10  # the search starts again once the best set is this many times cheaper than its unit of cost
FIRST_NODES = 30  # once branching has begun, these are searched whatever the gap: they often hold the optimum
NEGLECT = 0.25  # at a fractional point, light trips that weigh this part of the open gap get no new cuts
STALL = 0.05  # and it is time to branch when new rows would remove less than this part of it
PARAMETERS = {
    "numerics/feastol": TOLERANCE,
    "misc/catchctrlc": False,
    "separating/maxstallroundsroot": -1,
    # These would reason from the rows so far as if there were no others.
    "misc/usesymmetry": 0,
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "presolving/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "conflict/enable": False,
}


class TreeDone(Exception):
    """Ends a tree whose gap is closed, or whose unit of cost has become too large."""


def prove(best: Incumbent) -> None:
    """Improve the best set and its bound until the gap is closed."""
    while not (tree := BranchAndCut(best)).solve() and tree.outgrown:
        pass


class BranchAndCut(Conshdlr):
    """One SCIP tree. It keeps `best.bound` true at every moment.

    SCIP's tolerances are relative to the largest coefficient, so one huge cost would hide all others. Costs
    are therefore measured in the most that a better set may cost, and dearer sites are left out.
    """

    def __init__(self, best: Incumbent) -> None:
        self.best, self.coverage = best, best.coverage
        self.weight = np.bincount(self.coverage.group, self.coverage.weight)
        self.affordable = self.coverage.cost <= max(best.cost, best.spendable)
        self.unit = max(best.cost, best.spendable) or 1.0
        self.error: BaseException | None = None
        self.told: Any = None
        self.rounds = 0

    @property
    def outgrown(self) -> bool:
        """Whether the best set is now so cheap that the tolerances could hide a cheaper one."""
        return self.best.budget is None and self.best.cost * RESCALE < self.unit

    def solve(self) -> bool:
        """Search, and say whether the gap is closed. Raises whatever ends the search before SCIP does."""
        model = self._model()
        try:
            model.optimize()
            if self.error is None:
                self._read_bound()
            elif not isinstance(self.error, TreeDone):
                raise self.error
        finally:
            model.free()
        return self.best.proved

    def _model(self) -> Model:
        model, best, cost = Model(), self.best, self.coverage.cost * self.affordable / self.unit
        model.hideOutput()
        self.x = [model.addVar(vtype="B", ub=float(each)) for each in self.affordable]
        self.theta = [model.addVar(ub=1) for _ in self.weight]
        spent = quicksum(each * x for each, x in zip(cost, self.x, strict=True))
        served = quicksum(SCALE * each * theta for each, theta in zip(self.weight, self.theta, strict=True))
        if best.budget is None:
            model.setObjective(SCALE * spent, "minimize")
            model.addCons(served >= SCALE * (best.share - self.coverage.base - ROUNDING))
        else:
            model.setObjective(served, "maximize")
            model.addCons(spent <= best.spendable / self.unit)
        model.includeConshdlr(
            self, "service", "rows (3)", enfopriority=-1, chckpriority=-9_999_999, sepafreq=1, needscons=False
        )
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setParams(PARAMETERS | {"constraints/service/sepafreq": 1})
        return model

    def _read_bound(self) -> None:
        best, proved = self.best, self.model.getDualbound() / SCALE
        if best.budget is not None:
            best.prove(self.coverage.base + proved)
        elif not self.outgrown:
            # Where two costs differ by less than the tolerances can tell, the bound allows for that.
            finest = np.diff(np.unique(np.append(self.coverage.cost, 0))).min(initial=np.inf)
            doubt = LEAST_GAP / RESCALE**2 * self.unit * (finest < LEAST_GAP * self.unit)
            best.prove(min(proved * self.unit, best.cost) - doubt)

    def _cut_off(self, *, whole: bool) -> Any:
        """Add the rows (3) that the relaxation's answer violates, and search from that answer."""
        best, nodes, self.rounds = self.best, self.model.getNNodes(), self.rounds + 1
        self._read_bound()
        if self.outgrown or (best.proved and not 1 < nodes <= FIRST_NODES):
            raise TreeDone
        x, theta = self._point(None)
        point = x.round() if whole else np.where(x > 1e-6, x, 0)
        rows = self.coverage.separate(point, best.check, 0 if whole else NEGLECT * best.slack)
        excess = theta - (rows[:, :-1] @ x + rows[:, -1]) / self.weight
        if whole:
            violated = excess > 5 * TOLERANCE
        else:
            lost = excess.clip(0) * self.weight
            violated = (excess > 1e-5) & (lost > 0.3 * lost.mean()) & (lost.sum() > STALL * best.slack)
        for g in np.flatnonzero(violated):
            self._add_row(-rows[g, :-1] / self.weight[g], rows[g, -1] / self.weight[g], self.theta[g])
        if whole:
            best.offer(point > 0)
        if whole or (self.rounds % 3 == 0 if nodes == 1 else nodes % 5 == 0 and not violated.any()):
            best.round(point)
        self._tell()
        if violated.any():
            return SCIP_RESULT.SEPARATED
        if whole and best.budget is None and best.offer(point > 0) < best.share - ROUNDING:
            # The share is short by less than SCIP's tolerance, so some unserved trip needs a site of its cut.
            self._add_row(-rows[:, :-1].any(axis=0).astype(float), -1)
            return SCIP_RESULT.SEPARATED
        if whole and best.budget is not None and math.fsum(self.coverage.cost[point > 0]) > best.spendable:
            self._bar_overspending(np.flatnonzero(point))
            return SCIP_RESULT.SEPARATED
        return SCIP_RESULT.FEASIBLE if whole else SCIP_RESULT.DIDNOTFIND

    def _bar_overspending(self, sites: np.ndarray) -> None:
        """Add a cover inequality for sites that pass the budget by less than SCIP's tolerance."""
        cost, cover = self.coverage.cost, np.zeros(len(self.x))
        for site in sites[np.argsort(-cost[sites], kind="stable")]:
            cover[site] = math.fsum(cost[cover > 0]) <= self.best.spendable
        self._add_row(cover, cover.sum() - 1)

    def _point(self, solution: Any) -> tuple[Floats, Floats]:
        values = np.array([self.model.getSolVal(solution, variable) for variable in self.x + self.theta])
        return values[: len(self.x)], values[len(self.x) :]

    def _add_row(self, by_site: Floats, most: float, theta: Any = None) -> None:
        """Add `by_site @ x + theta ≤ most`."""
        model, sites = self.model, np.flatnonzero(by_site)
        row = model.createEmptyRowUnspec(lhs=None, rhs=most, local=False)
        model.cacheRowExtensions(row)
        for site, coefficient in zip(sites.tolist(), by_site[sites].tolist(), strict=True):
            model.addVarToRow(row, self.x[site], coefficient)
        if theta is not None:
            model.addVarToRow(row, theta, 1.0)
        model.flushRowExtensions(row)
        model.addCut(row, forcecut=True)
        model.releaseRow(row)

    def _tell(self) -> None:
        """Hand SCIP the best set, if it is new."""
        if self.told is not self.best.chosen:
            self.told, solution = self.best.chosen, self.model.createOrigSol()
            theta = np.bincount(self.coverage.group, self.coverage.weight * self.best.served) / self.weight
            for variable, value in zip(self.x + self.theta, [*1.0 * self.told, *theta], strict=True):
                self.model.setSolVal(solution, variable, value)
            self.model.trySol(solution, printreason=False)

    def _check(self, solution: Any) -> Any:
        """Accept only the incumbent. Other whole points come back through `consenfolp`."""
        x, theta = self._point(solution)
        known = np.bincount(self.coverage.group, self.coverage.weight * self.best.served) / self.weight
        same = ((x > 0.5) == self.best.chosen).all() and (theta <= known + TOLERANCE).all()
        return SCIP_RESULT.FEASIBLE if same else SCIP_RESULT.INFEASIBLE

    def _guarded(self, step: Callable[[], Any], otherwise: Any) -> dict[str, Any]:
        """SCIP cannot pass an exception on. It is kept, and nothing that SCIP says after it is believed."""
        if self.error is None:
            try:
                return {"result": step()}
            except BaseException as error:
                self.error = error
        self.model.interruptSolve()
        return {"result": otherwise}

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        """SCIP's call at a fractional point."""
        return self._guarded(lambda: self._cut_off(whole=False), SCIP_RESULT.CUTOFF)

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        """SCIP's call at a whole point."""
        return self._guarded(lambda: self._cut_off(whole=True), SCIP_RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        """SCIP's call at a node whose relaxation it has not solved."""
        return {"result": SCIP_RESULT.SOLVELP}

    def conscheck(self, _: Any, solution: Any, *__: Any) -> dict[str, Any]:
        """SCIP's call before it accepts a solution."""
        return self._guarded(lambda: self._check(solution), SCIP_RESULT.INFEASIBLE)

    def conslock(self, _: Any, kind: Any, positive: int, negative: int) -> None:
        """Tell SCIP that moving any variable may break a row that it has not seen."""
        for variable in self.x + self.theta:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)
