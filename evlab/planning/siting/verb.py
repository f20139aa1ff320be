"""`evlab.site`: where to build stations."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, InputError, choice, listing, number, warn
from evlab.core.model import Charger, Scenario
from evlab.core.model.scenario import checked_scenario
from evlab.core.results.provenance import recorded
from evlab.core.solvers.patience import with_patience
from evlab.planning.costs import warn_of_default_costs, warn_of_unused_rules
from evlab.planning.equilibria import Equilibria, out_of_time
from evlab.planning.siting.least_delay import LeastDelay
from evlab.planning.siting.most_served import MostServed
from evlab.planning.siting.result import Siting, SitingCurve

ROUGH_GAP = 1e-3  # of the assignment that checks whether plugs and grid limits can carry the trips
GIVING_UP = 0.005  # the share that may give up at queues before `site` says so


@recorded
def site(
    scenario: Scenario,
    candidates: Iterable[Charger] | None = None,
    *,
    budget: float | Iterable[float] | None = None,
    share: float | Iterable[float] | None = None,
    goal: str = "served",
    gap: float | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Any:
    """Choose which candidates to build, on top of the scenario's chargers.

    The goal "served" judges trips on empty roads with no queues: a trip is served if it has a plan within
    its allowance (see `Scenario`'s `patience` and `detour`). This is the deviation flow-refuelling location
    model (Kim and Kuby, 2012), solved by branch and cut. It warns if the stations' plugs or grid
    limits cannot carry those trips: `build` chooses sites and plugs together. The goal "time" lowers
    `flow.delay` at the user optimum, queues included, by adding and swapping sites. It proves nothing.

    Args:
        scenario: Its chargers stay, and cost nothing.
        candidates: Chargers, each with its `site_cost`. By default `scenario.candidates`.
        budget: The most that the chosen sites may cost. A list gives a curve.
        share: In place of a budget, the part of the electric demand to serve at least cost. Also a list.
        goal: "served" or "time".
        gap: Where to stop: the bound's lead over the share served, or relative for a cost (1e-4). For the
            goal "time", the gap of each assignment (1e-8).
        time_limit: Seconds, for all budgets together. Then, as on Ctrl-C, the best set so far is returned,
            with a warning. Compilation does not count.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Siting`, or for a list a `SitingCurve`.

    Raises:
        InputError: There are no candidates or no electric demand, or all candidates together fall short of
            `share`.
        TimeLimit: Time ran out in the first pass over the trips, before there was any set to return.
        Infeasible: For the goal "time", no set was found with which the demand can be assigned.

    >>> import evlab
    >>> bare = evlab.examples.corridor().replace(chargers=[])
    >>> found = evlab.site(evlab.with_candidates(bare, power=150), share=1)
    >>> found.site_count, found.served, found.status
    (3, 1.0, 'optimal')
    """
    scenario = electric_scenario(scenario)
    scenario = scenario if candidates is None else scenario.replace(candidates=candidates)
    choice("goal", goal, ("served", "time"))
    if not scenario.candidates:
        raise InputError("There are no candidates: pass a list of chargers, or use evlab.with_candidates.")
    if (budget is None) == (share is None):
        raise InputError("Give either a budget to spend or a share of the electric demand to serve.")
    if goal == "time" and budget is None:
        raise InputError('goal="time" needs a budget, not a share.')
    gap = (1e-4 if goal == "served" else 1e-8) if gap is None else number("gap", gap)
    listed, asked = amounts("share", share) if budget is None else amounts("budget", budget)

    warn_of_default_costs(scenario, plugs=False)
    warn_of_unused_rules("site", scenario)

    found = {}
    with Deadline("Siting", time_limit, progress=progress, keeps_best=True) as deadline:
        try:
            search: Any = (MostServed if goal == "served" else LeastDelay)(scenario, deadline, gap)
        except Stopped:
            raise out_of_time(deadline, "before it was known which trips depend on the candidates") from None
        if budget is None:
            search.require(max(asked))
        end, due = deadline.seconds, sorted(set(asked))
        for done, each in enumerate(due):
            # Each point gets more than an equal part of the time that is left, since most end early.
            deadline.seconds = deadline.elapsed + (end - deadline.elapsed) / (len(due) - done) ** 0.5
            found[each] = search.solve(share=each) if budget is None else search.solve(each)
        if goal == "served":
            found = _with_capacity_notes(found, deadline)
    result = SitingCurve(tuple(found[each] for each in asked)) if listed else found[asked[0]]
    if result.status == "stopped":
        warn(result.note)
    return result


def _with_capacity_notes(found: dict[float, Siting], deadline: Deadline) -> dict[float, Siting]:
    """Note on each point what its stations cannot carry, and warn of that for the largest."""
    notes = {}
    for each, point in reversed(found.items()):
        deadline.report("checking plugs and grid limits")
        try:
            notes[each] = _not_carried(point, Equilibria(deadline, ROUGH_GAP))
        except Stopped:
            notes[each] = "There was no time to check that plugs and grid limits can carry these trips."
        else:
            if notes[each] and sum(map(bool, notes.values())) == 1:
                warn(notes[each])
    return {each: replace(point, note=f"{point.note} {notes[each]}".strip()) for each, point in found.items()}


def _not_carried(found: Siting, equilibria: Equilibria) -> str:
    """Say where the trips that a set serves with no queues exceed its plugs or its grid limits."""
    stations, chargers = found.scenario.stations, found.scenario.chargers
    if np.isinf(stations.plugs).all() and np.isinf(stations.grid).all():
        return ""
    try:
        flow = equilibria.solve(with_patience(found.scenario, ample=True))
    except Infeasible:  # the roads cannot carry the demand, whatever is built
        return ""
    table = flow.stations
    unserved = flow.unserved
    lost = unserved["flow"][unserved["reason"] == "queues"].sum() / flow.electric_demand
    crowded = [repr(chargers[at].label) for at in table[table["wait"] > 0].nlargest(3, "wait").index]
    weak = [
        repr(chargers[at].label)
        for at in np.flatnonzero(table["energy"] > stations.grid * stations.efficiency)
    ]
    faults = []
    if lost > GIVING_UP:
        faults.append(f"{lost:.1%} of electric trips give up at queues, the longest at {listing(crowded)}")
    if weak:
        faults.append(f"trips need more power than the grid limit at {listing(weak, 4)}")
    if not faults:
        return ""
    return (
        f"These sites serve {found.served:.1%} only with enough plugs and power. As they stand, "
        f"{' and '.join(faults)}. evlab.build chooses sites and plugs together."
    )


def amounts(name: str, given: Any, words: tuple[str, ...] = ()) -> tuple[bool, list[Any]]:
    """Whether a "budget" or a "share" is a list, and its checked values, which may also be these words."""
    listed = (
        isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "shape", None) != ()
    )
    most = 1 if name == "share" else math.inf
    asked = [
        each if isinstance(each, str) and each in words else number(name, each, at_most=most)
        for each in (given if listed else [given])
    ]
    if not asked:
        raise InputError(f"The list of {name}s is empty.")
    return listed, asked


def electric_scenario(scenario: object) -> Scenario:
    """Refuse a first argument in which nobody would charge."""
    checked = checked_scenario(scenario)
    if not checked.electric_share * checked.rates.sum():
        lack = "demand" if checked.electric_share else "a vehicle type with a share above 0"
        raise InputError(f"The scenario has no electric demand: give it {lack}.")
    return checked
