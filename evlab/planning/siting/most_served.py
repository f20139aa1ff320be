"""The goal "served": the sites that serve most for a budget, or cost least for a share, with a proof."""

import math

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import InputError
from evlab.core.model import Scenario
from evlab.planning.siting.coverage import Coverage
from evlab.planning.siting.incumbent import ROUNDING, Incumbent
from evlab.planning.siting.result import HOPELESS, NOT_CHOSEN, ROADLESS, Siting, with_built


class MostServed:
    """Answers one budget or share after another, in rising order, and keeps their cuts and covers."""

    def __init__(self, scenario: Scenario, deadline: Deadline, gap: float) -> None:
        self.scenario, self.deadline, self.gap = scenario, deadline, gap
        deadline.report("sorting the trips")
        self.coverage = Coverage(scenario, deadline.check_overdue)
        self.last: Incumbent | None = None

    def require(self, share: float) -> None:
        """Refuse a share that all candidates together do not serve."""
        if share > self.coverage.most + ROUNDING:
            most = math.floor(self.coverage.most * 1e6 + 1e-6) / 1e6  # so that it can be asked for
            raise InputError(
                f"share={share:.10g} is out of reach: all {len(self.coverage.cost):,} candidates together "
                f"serve {most:g} ({most:.2%}) of the electric demand. Ask for at most that, or add "
                "candidates. With a budget, the result's `unservable` lists the trips that none can serve."
            )

    def solve(self, budget: float | None = None, share: float | None = None) -> Siting:
        """Search until the gap is closed, or the clock says stop."""
        return self._result(*self.search(budget, share), share)

    def search(
        self, budget: float | None, share: float | None = None, *, proof: bool = True
    ) -> tuple[Incumbent, str]:
        """The best set, and what stopped the search, if anything. With no `proof`, it is a local search."""
        coverage, limit = self.coverage, ""
        best = Incumbent(coverage, self.deadline, self.gap, budget, share or 0.0)
        if self.last is not None and budget is not None:
            best.chosen, best.served = self.last.chosen, self.last.served
        elif self.last is not None:
            best.prove(min(self.last.bound, self.last.cost))
        if budget is not None and best.spendable < coverage.cost.min():
            best.prove(coverage.base)
        try:
            if best.gap > 0:
                self._improve(best, proof)
            best.trim()
        except Stopped as stop:
            limit = str(stop)
        self.last = best
        return best, limit

    def _improve(self, best: Incumbent, proof: bool) -> None:
        best.check()
        best.search_from(self.last.chosen if self.last else np.zeros(len(self.coverage.cost), bool))
        if proof and not best.proved:
            from evlab.planning.siting.branch_and_cut import prove  # here, since SCIP is slow to import

            prove(best)

    def _result(self, best: Incumbent, limit: str, share: float | None) -> Siting:
        coverage, trips = self.coverage, self.coverage.trips
        reason = np.full(len(trips), "", object)
        reason[coverage.rows[~best.served]], reason[coverage.hopeless] = NOT_CHOSEN, HOPELESS
        reason[coverage.roadless] = ROADLESS
        rows = np.flatnonzero(reason != "")
        unserved = trips.table(self.scenario, rows).assign(flow=trips.rate[rows], reason=reason[rows])
        unserved = unserved.groupby(
            ["origin", "destination", "vehicle", "reason"], as_index=False, sort=False
        ).sum()
        unserved = unserved[["origin", "destination", "vehicle", "flow", "reason"]]
        cause = limit or "the solver's tolerances"
        note = "" if best.proved else f"The search was stopped by {cause}, at a gap of {best.gap:.2g}."
        if not len(coverage.rows):
            note = 'No candidate would serve another trip. With goal="time" they may still save minutes.'
        return Siting(
            *with_built(self.scenario, set(np.flatnonzero(best.chosen).tolist())),
            goal="served",
            budget=best.budget,
            share=share,
            served=best.value,
            status="optimal" if best.proved else "stopped",
            note=note,
            _unserved=unserved.sort_values("flow", ascending=False, kind="stable", ignore_index=True),
            served_before=coverage.base,
            most_served=coverage.most,
            bound=min(best.bound, best.cost) if best.budget is None else max(best.bound, best.value),
            gap=best.gap,
        )
