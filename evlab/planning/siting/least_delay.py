"""The goal "time": the sites that cut electric drivers' delay most, at the user optimum with queues.

A new station draws drivers from others, and may even make things worse, so there is no bound.
"""

import math
from contextlib import suppress

from evlab.core.assignment import warn_of_site_limits
from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, SolverError, warn
from evlab.core.model import Scenario
from evlab.planning.engine.aims import Aim
from evlab.planning.engine.planner import Answer, Planner
from evlab.planning.engine.problem import OWN, STEADY, Problem
from evlab.planning.engine.tuning import Tuning
from evlab.planning.equilibria import LEAST_GAP, Equilibria
from evlab.planning.siting.result import Siting


class LeastDelay:
    """Answers one budget after another, in rising order, each from the answer before."""

    def __init__(self, scenario: Scenario, deadline: Deadline, gap: float) -> None:
        warn_of_site_limits(scenario.replace(chargers=scenario.chargers + scenario.candidates))
        self.problem = Problem({OWN: scenario}, "hour", max(gap, LEAST_GAP), Tuning(), sites_only=True)
        self.planner = Planner(self.problem, deadline)
        self.before = self.planner.assign_today()[STEADY].flow
        self.planner.prepare()

    def solve(self, budget: float) -> Siting:
        """Search until no move pays, or the effort is spent, or the clock says stop."""
        options = self.problem.options
        scenario = options.scenario
        answer = self.planner.solve(Aim(options, budget=budget), self.planner.deadline)
        built = options.built(scenario, answer.best.plugs)
        flow = answer.final.flows[STEADY].flow
        notes = [f"{answer.count:,} sets of sites were assigned at the user optimum.", _checked(answer)]

        equilibria = Equilibria(self.planner.deadline, self.problem.gap)
        failure = f"No set that was tried lets the whole demand be assigned. {notes[1]} With the best:"
        if not scenario.limits_patience and flow.served < 1:
            try:
                flow = equilibria.solve(built, finish=True)
            except Infeasible as error:
                raise Infeasible(f"{failure} {error}", trips=error.trips, stations=error.stations) from None
        if not flow.converged:
            raise SolverError(f"{failure} {flow.note}")
        with suppress(Stopped):
            if built.chargers[options.old :] and (worse := equilibria.worse(flow, [self.before])):
                warn(worse)
                notes.append(worse)
        if scenario.profile:
            notes.append("Delays are those of the steady hour of factor 1.")
        fitted = scenario.limits_patience or self.before.served == 1
        return Siting(
            built,
            built.chargers[options.old :],
            goal="time",
            budget=budget,
            share=None,
            served=flow.served,
            status="stopped" if answer.stopped else "unproved",
            note=" ".join(notes),
            _unserved=flow,
            served_before=self.before.served,
            delay=flow.delay,
            delay_before=self.before.delay if fitted else math.inf,
        )


def _checked(answer: Answer) -> str:
    """What the search has shown."""
    if answer.stopped:
        return f"The search was stopped by {answer.stopped}."
    if answer.every_set:
        return "They include every set within the budget."
    if not answer.complete:
        return "They were the most promising by an estimate."
    few = answer.aim.options.new.sum() <= answer.search.tuning.few_sites
    tried = "any candidate" if few else "any of the most promising candidates"
    return f"Neither dropping a site, nor adding or swapping in {tried}, lowers the delay."
