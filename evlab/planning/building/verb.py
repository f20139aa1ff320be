"""`evlab.build`: which sites to open, at what power, and where to add plugs."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, InputError, SolverError, TimeLimit, listing, number, warn
from evlab.core.model import Charger, Scenario
from evlab.planning.building.problem import ROUNDING, Aim
from evlab.planning.building.result import OWN, Building
from evlab.planning.building.search import PlanSearch
from evlab.planning.building.series import BuildingSeries
from evlab.planning.costs import warn_of_default_costs
from evlab.planning.equilibria import out_of_time
from evlab.planning.siting.verb import amounts, electric_scenario

Futures = Mapping[Hashable, Scenario]
Variants = Mapping[Any, Scenario | Callable[[Scenario], Scenario]]
NEARLY_ALL = 1e-3  # share="most" leaves this much, since the last few trips can double the cost


def build(
    scenario: Scenario,
    candidates: Iterable[Charger] | None = None,
    *,
    budget: float | Iterable[float] | Mapping[Any, float] | None = None,
    share: float | str | Iterable[float] | Mapping[Any, float] | None = None,
    wait: float | None = None,
    futures: Variants | None = None,
    stages: Variants | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Any:
    """Choose sites, powers and plugs together, for one budget or at least cost.

    A plan pays each opened candidate's `site_cost`, which includes any plugs that it states, and the
    `plug_cost` of every plug added anywhere. It is judged at the user optimum, queues included. The problem
    is not convex, so the answer is the best found, with a bound on any other.

    Args:
        candidates: By default `scenario.candidates`. Of several at one node, at most one is built.
        budget: Serve the most trips for this, and then with least delay. A list gives a curve. A dict gives
            each stage's new money, and what a stage leaves is carried over.
        share: Or serve this part of the electric demand at least cost: a number, a list, a dict by stage, or
            "most" for all but a thousandth of what the candidates can serve.
        wait: Minutes: the longest mean wait at any station, in its worst hour if there is a profile.
        futures: By name, scenarios with the same stations and candidates, or functions that make one from the
            scenario. A share and a wait hold in each, and a budget seeks the best mean.
        stages: Likewise, each stage's scenario, in order. A stage keeps what the earlier ones built.
        gap: That of each assignment. By default it is 1e-8, as in `assign`, and up to 1e-3 on large networks.
        time_limit: Seconds in all. Then, as on Ctrl-C, the best plan so far is returned, with a warning.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Building`, or for a list or for stages a `BuildingSeries`.

    Raises:
        InputError: There is nothing to build, no electric demand, or all candidates fall short of `share`.
        Infeasible: The bound proves that no plan serves the share, or fits a demand that has no patience.
        SolverError: No plan was found that does so and holds the wait. It is a `TimeLimit` if time ran out.

    >>> import evlab
    >>> bare = evlab.examples.corridor().replace(chargers=[], patience=120)
    >>> sites = evlab.with_candidates(bare, power=150, site_cost=300_000, plug_cost=80_000)
    >>> found = evlab.build(sites, budget=2e6)
    >>> found.cost <= 2e6, found.served_before < found.served <= found.bound
    (True, True)
    """
    scenario = electric_scenario(scenario)
    scenario = scenario if candidates is None else scenario.replace(candidates=candidates)
    if not scenario.candidates and not scenario.chargers:
        raise InputError("There is nothing to build: pass candidates, or use evlab.with_candidates.")
    if (budget is None) == (share is None):
        raise InputError("Give either a budget to spend or a share of the electric demand to serve.")
    key = "share" if budget is None else "budget"
    given: Any = share if budget is None else budget
    by_stage = _stages(scenario, stages, key, given)
    if by_stage:
        given = [given[label] if isinstance(given, Mapping) else given for label in by_stage]
    listed, asked = amounts(key, given, words=("most",) * (key == "share"))
    wait = None if wait is None else number("wait", wait, positive=True)
    gap = None if gap is None else number("gap", gap, positive=True)
    variants = [_futures(each, futures) for each in by_stage.values() or [scenario]]
    mixed = warn_of_default_costs(scenario)
    if any(_costs(future) != _costs(each[OWN]) for each in variants for future in each.values()):
        warn("A plan is paid for once, at the scenario's costs. The other costs of its futures are not used.")

    with Deadline("Building", time_limit, progress=progress, keeps_best=True) as deadline:
        question = Question(key, wait, gap, deadline)
        plans = question.in_stages(variants, asked) if by_stage else question.plans(variants[0], asked)
    points = tuple(replace(plan, default_costs=mixed) for plan in plans)
    series = BuildingSeries(points, "stage" if by_stage else key, tuple(by_stage or asked)[: len(points)])
    if series.status == "stopped":
        warn(series.note)
    return series if listed else points[0]


class Question(NamedTuple):
    """What all the plans of one call have in common. `key` is "budget" or "share"."""

    key: str
    wait: float | None
    gap: float | None
    deadline: Deadline

    def plans(self, futures: Futures, asked: list[Any], rest: int = 1) -> list[Building]:
        """A plan for each budget or share, from a search that shares the time with the `rest` to come."""
        own = self.deadline.part(self.deadline.left / rest)
        search = PlanSearch(futures, self.wait, self.gap, self.deadline)
        search.prepare()
        if "most" in asked and not search.covers:
            raise out_of_time(self.deadline, "before it was known what the candidates can serve")
        values = {each: (search.most - NEARLY_ALL).clip(0) if each == "most" else each for each in asked}
        found, due = {}, sorted(values, key=lambda each: np.mean(values[each]))
        if self.key == "share" and search.exact and np.max(values[due[-1]] - search.most) > ROUNDING:
            name, most = [*futures][search.most.argmin()], np.floor(search.most.min() * 1e6 + 1e-6) / 1e6
            where = f" in {name!r}" * (name != OWN)
            raise InputError(
                f"share={due[-1]:.10g} is out of reach: all stations and candidates together serve {most:g} "
                f'of the electric demand{where}. Ask for at most that, or for "most", or add candidates.'
            )
        for done, each in enumerate(due):
            aim = Aim(search.options, self.wait, **{self.key: values[each]})
            deadline, lenient = own.part(own.left / (len(due) - done)), self.key == "budget" or each == "most"
            found[each] = search.solve(aim, deadline, len(due) ** -0.5, lenient=lenient)
        return [found[each] for each in asked]

    def in_stages(self, stages: list[Futures], asked: list[Any]) -> list[Building]:
        """Each stage's plan, on top of those before it."""
        plans = list[Building]()
        for futures, amount in zip(stages, asked, strict=True):
            for plan in plans:
                futures = {name: plan._options.built(each, plan._plugs) for name, each in futures.items()}
            if plans and plans[-1].budget is not None:
                amount += max(plans[-1].budget - plans[-1].cost, 0)
            try:
                plans += self.plans(futures, [amount], len(asked) - len(plans))
            except (TimeLimit, KeyboardInterrupt) as error:
                if not plans or not str(error):  # a second Ctrl-C has no message, and ends everything
                    raise
                warn(f"Only {len(plans)} of the {len(asked)} stages have a plan. {error}")
                break
        return plans


def _costs(scenario: Scenario) -> list[tuple[float, float]]:
    return [(0, c.plug_cost) for c in scenario.chargers] + [
        (c.site_cost, c.plug_cost) for c in scenario.candidates
    ]


def _stages(scenario: Scenario, stages: Variants | None, key: str, given: Any) -> Futures:
    """Each stage's scenario, or nothing if there are no stages."""
    if stages is None and not isinstance(given, Mapping):
        return {}
    found = _variants("stages", dict.fromkeys(given, scenario) if stages is None else stages, scenario)
    if not found:
        raise InputError("There are no stages: give each its scenario, or its budget.")
    one_share = key == "share" and isinstance(given, Real | str)
    if not one_share and not (isinstance(given, Mapping) and given.keys() == found.keys()):
        raise InputError(f"Give each stage a {key}, in a dict with the keys {listing([*map(repr, found)])}.")
    return found


def _futures(scenario: Scenario, futures: Variants | None) -> Futures:
    """The scenario, and then its futures."""
    found = _variants("futures", {} if futures is None else futures, scenario)
    if OWN in found:
        raise InputError(f"The name {OWN!r} is taken by the scenario itself. Give that future another.")
    return {OWN: scenario, **found}


def _variants(name: str, given: Variants, scenario: Scenario) -> Futures:
    """Check that each has the scenario's stations. One that has no candidates gets the scenario's."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict of scenarios by name, not a {type(given).__name__}.")

    def stations(each: Scenario) -> list[Any]:
        return [[(c.node, c.plugs) for c in own] for own in (each.chargers, each.candidates)]

    found = {}
    for label, each in given.items():
        try:
            each = electric_scenario(each(scenario) if callable(each) else each)
            found[label] = each if each.candidates else each.replace(candidates=scenario.candidates)
        except InputError as error:
            raise InputError(f"{name}[{label!r}]: {error}") from None
        if stations(found[label]) != stations(scenario):
            raise InputError(
                f"{name}[{label!r}] must have the scenario's chargers and candidates, with the same nodes "
                "and plugs. Make it from the scenario, with scaled or replace."
            )
    return found


def judged(scenario: Scenario, built: Scenario, futures: Variants | None, wait: float | None) -> Building:
    """The work of `Building.of`."""
    search = PlanSearch(_futures(electric_scenario(scenario), futures), None, None, Deadline())
    search.judges.best, search.judges.flows = search.judges.assigned(search.options.plan_of(built))
    return replace(search.building(), wait=wait)


def each_alone(plan: Building, futures: Variants | None, deadline: Deadline) -> BuildingSeries:
    """The work of `Building.sensitivity`."""
    variants = plan._futures if futures is None else _futures(plan._options.scenario, futures)
    key, amount = ("share", plan.share) if plan.budget is None else ("budget", plan.budget)
    question, found = Question(key, plan.wait, plan._solver_gap, deadline), dict[Hashable, Building]()
    for done, (name, future) in enumerate(variants.items()):
        known = name == OWN and len(plan._futures) == 1
        try:
            found[name] = plan if known else question.plans({OWN: future}, [amount], len(variants) - done)[0]
        except (InputError, Infeasible, SolverError) as error:
            warn(f"The future {name!r} is left out. {error}")
    if not found:
        raise out_of_time(deadline, "before any future had a plan")
    return BuildingSeries(tuple(found.values()), "future", tuple(found))
