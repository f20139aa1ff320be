"""Drivers choosing afresh: the user optimum of one variant of a scenario after another."""

from typing import NamedTuple

from evlab.core.deadline import GRACE_SECONDS, Deadline, Stopped
from evlab.core.errors import TimeLimit
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.solvers.arrays import is_convex
from evlab.core.solvers.columns import OVERLOAD, STALL
from evlab.simulation.estimate import QueueEstimate, reference_gap, reference_scenario

LEAST_GAP = 1e-11  # every solve must reach its gap
WORSE_SHARE, WORSE_WAIT = 1e-3, 0.5  # another equilibrium is told if it loses this share, or these minutes


class Plain(NamedTuple):
    """What a plain `assign` gives. If the demand does not fit, it is the flow at an ample patience."""

    flow: Flow
    delay: float  # at that patience, where the scenario has none, so that it is finite
    fits: bool


class Equilibria:
    """Solves under the search's own clock and progress line, and counts the solves."""

    def __init__(self, deadline: Deadline, gap: float, *, drop: bool = False) -> None:
        self.deadline, self.gap, self.drop, self.solves = deadline, max(gap, LEAST_GAP), drop, 0

    def solve(self, scenario: Scenario, start: Flow | None = None, *, finish: bool = False) -> Flow:
        """The user optimum. The end of the search's time raises Stopped.

        A solve that the answer cannot do without may `finish` a moment late, and otherwise raises TimeLimit.
        """
        late = finish and self.deadline.left < GRACE_SECONDS
        deadline = (Deadline("", GRACE_SECONDS) if late else self.deadline).part(strict=True)
        try:
            self.deadline.check_overdue()
            deadline.tick()
            flow = solved_flow(scenario, "user", deadline, gap=self.gap, start=start, drop=self.drop)
            if flow._solution.stopped_by not in ("", OVERLOAD, STALL):  # it saw that time would run out
                raise Stopped(flow._solution.stopped_by)
        except Stopped:
            if finish:
                raise out_of_time(self.deadline, "in an assignment that any answer needs") from None
            raise
        self.solves += 1
        return flow

    def plain(self, scenario: Scenario, forgiving: Scenario, *, finish: bool = False) -> Plain:
        """Solve from a cold start. `forgiving` has the patience that stands in if the scenario has none."""
        if scenario.limits_patience:
            flow = self.solve(scenario, finish=finish)
            return Plain(flow, flow.delay, True)
        flow = self.solve(
            scenario.replace(patience=forgiving.patience, detour=forgiving.detour), finish=finish
        )
        fits = flow.served == 1 or "queues" not in flow.unserved["reason"].to_numpy()
        solvable = fits and (flow.served == 1 or (self.drop and flow.served > 0))
        return Plain(self.solve(scenario, finish=finish) if solvable else flow, flow.delay, fits)

    def queues(self, flow: Flow, *, finish: bool = False) -> QueueEstimate:
        """The queues by the hour at the stations of a flow that was solved here from a cold start.

        With a profile they are those of the reference flow, so that they do not depend on this search's gap.
        """
        reference, gap = reference_scenario(flow.scenario), reference_gap(flow.scenario)
        if reference.profile and (reference is not flow.scenario or gap != self.gap):
            flow = Equilibria(self.deadline, gap, drop=self.drop).solve(reference, finish=finish)
        return QueueEstimate(flow, self.deadline)

    def worse(self, flow: Flow, starts: list[Flow]) -> str:
        """A sentence on the worst equilibrium that is reached from these flows, if `flow` is better."""

        def wait(each: Flow) -> float:
            return float(each.stations["wait"].max())

        others = [] if is_convex(flow.scenario) else [self.solve(flow.scenario, start) for start in starts]
        others = [
            other
            for other in others
            if other.converged
            and (other.served < flow.served - WORSE_SHARE or wait(other) > wait(flow) + WORSE_WAIT)
        ]
        if not others:
            return ""
        worst = min(others, key=lambda other: (other.served, -wait(other)))
        return (
            f"The first-come queues have another equilibrium, which serves {worst.served:.2%} with a steady "
            f"wait of up to {wait(worst):,.1f} minutes, against {flow.served:.2%} and {wait(flow):,.1f}."
        )


def out_of_time(deadline: Deadline, when: str) -> BaseException:
    """What to raise where the time limit or Ctrl-C leaves no answer to return."""
    message = f"The search was stopped by {deadline.reason or 'the time limit'}, {when}."
    return KeyboardInterrupt(message) if deadline.interrupted else TimeLimit(message)
