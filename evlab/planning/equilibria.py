"""Drivers choosing afresh: the user optimum of one variant of a scenario after another."""

from typing import NamedTuple

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow, solved_flow
from evlab.core.solvers.arrays import is_convex
from evlab.simulation.estimate import QueueEstimate, reference_scenario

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
        """The user optimum. Unless it must `finish`, the end of the search's time raises Stopped."""
        deadline = Deadline() if finish else self.deadline.part(strict=True)
        deadline.tick()
        flow = solved_flow(scenario, "user", deadline, gap=self.gap, start=start, drop=self.drop)
        self.solves += 1
        return flow

    def plain(self, scenario: Scenario, forgiving: Scenario) -> Plain:
        """Solve from a cold start. `forgiving` has the patience that stands in if the scenario has none."""
        if scenario.limits_patience:
            flow = self.solve(scenario)
            return Plain(flow, flow.delay, True)
        flow = self.solve(scenario.replace(patience=forgiving.patience, detour=forgiving.detour))
        fits = flow.served == 1 or "queues" not in flow.unserved["reason"].to_numpy()
        solvable = fits and (flow.served == 1 or (self.drop and flow.served > 0))
        return Plain(self.solve(scenario) if solvable else flow, flow.delay, fits)

    def queues(self, flow: Flow) -> QueueEstimate:
        """The queues by the hour at a flow's stations, on the plans that worst-hour waits are stated for."""
        reference = reference_scenario(flow.scenario)
        return QueueEstimate(flow if reference is flow.scenario else self.solve(reference), self.deadline)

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
