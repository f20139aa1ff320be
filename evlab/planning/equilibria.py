"""Drivers choosing afresh: the user optimum of one variant of a scenario after another."""

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.results.flow import Flow, solved_flow

LEAST_GAP = 1e-11  # every solve must reach its gap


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
