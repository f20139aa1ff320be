"""`evlab.build`: which sites to open, at what power, and where to add plugs."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, InputError, SolverError, TimeLimit, choice, listing, number, warn
from evlab.core.model import Charger, Scenario
from evlab.core.model.tables import Floats
from evlab.core.results.provenance import recorded
from evlab.planning.building.adviser import Adviser
from evlab.planning.building.result import Building
from evlab.planning.building.series import BuildingSeries
from evlab.planning.costs import warn_of_default_costs
from evlab.planning.engine.aims import ROUNDING, Aim
from evlab.planning.engine.problem import OWN, Futures, Problem
from evlab.planning.engine.tuning import Tuning
from evlab.planning.equilibria import out_of_time
from evlab.planning.siting.verb import amounts, electric_scenario
from evlab.rules import Rule

Variants = Mapping[Any, Scenario | Callable[[Scenario], Scenario]]
NEARLY_ALL = 1e-3  # share="most" leaves this much, since the last few trips can double the cost


@recorded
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
    over: str = "hour",
    rules: Iterable[Rule] | None = None,
    tuning: Tuning | None = None,
) -> Any:
    """Choose sites, powers and plugs together, for one budget or at least cost.

    A scheme pays each opened candidate's `site_cost`, which includes any plugs that it states, and the
    `plug_cost` of every plug added anywhere. It is judged at the user optimum, queues included. The problem
    is not convex, so the answer is the best found, with a bound on any other.

    Args:
        scenario: Its chargers stay, and may get more plugs.
        candidates: By default `scenario.candidates`. Of several at one node, at most one is built.
        budget: Serve the most trips for this, and then with least delay. A list gives a curve. A dict gives
            each stage's new money, and what a stage leaves is carried over.
        share: Or serve this part of the electric demand at least cost: a number, a list, a dict by stage, or
            "most" for all but a thousandth of what the candidates can serve.
        wait: Minutes: the longest mean wait at any station, in its worst hour if there is a profile. A
            budget that cannot hold it is spent as if it had not been asked for, with a warning.
        futures: By name, scenarios with the same stations and candidates, or functions that make one from the
            scenario. A share and a wait hold in each, and a budget seeks the best mean.
        stages: Likewise, each stage's scenario, in order. A stage keeps what the earlier ones built.
        gap: That of each assignment. By default it is 1e-8, as in `assign`, and up to 1e-3 on large networks.
        time_limit: Seconds in all. Then, as on Ctrl-C, the best scheme so far is returned, with a warning.
        progress: Whether a run of more than a few seconds shows how far it is.
        over: "hour" judges a scheme in the steady hour of factor 1, and warns if the profile's peak is
            materially worse. With "profile", shares and delay are the means of the profile's load levels, and
            `wait` holds at each level.
        rules: What the scheme must keep to, such as a `Spacing` or a `Quota`, in place of `scenario.rules`.
            The stations' own `required` and `most_plugs` always hold.
        tuning: How hard to search, as an `evlab.planning.Tuning`.

    Returns:
        A `Building`, or for a list or for stages a `BuildingSeries`.

    Raises:
        InputError: There is nothing to build, no electric demand, no profile for `over="profile"`, or all
            candidates fall short of `share`.
        Infeasible: The budget cannot keep the rules, or the bound proves that no scheme serves the share, or
            fits a demand that has no patience.
        SolverError: No scheme was found that does so and holds the wait. It is a `TimeLimit` if time ran out.

    >>> import evlab
    >>> bare = evlab.examples.corridor().replace(chargers=[], patience=120)
    >>> sites = evlab.with_candidates(bare, 150, nodes=["M3", "Centre"], site_cost=300_000, plug_cost=80_000)
    >>> found = evlab.build(sites, budget=2e6)
    >>> found.cost <= 2e6, found.served_before < found.served <= found.bound
    (True, True)
    """
    scenario = electric_scenario(scenario)
    scenario = scenario if candidates is None else scenario.replace(candidates=candidates)
    scenario = scenario if rules is None else scenario.replace(rules=rules)
    if not isinstance(tuning, Tuning | None):
        raise InputError(f"tuning must be an evlab.planning.Tuning, not {tuning!r}.")
    if not scenario.candidates and not scenario.chargers:
        raise InputError("There is nothing to build: pass candidates, or use evlab.with_candidates.")
    if (budget is None) == (share is None):
        raise InputError("Give either a budget to spend or a share of the electric demand to serve.")
    key = "share" if budget is None else "budget"
    given: Any = share if budget is None else budget
    by_stage = _stages(scenario, stages, key, given)
    if by_stage:
        given = [given[label] if isinstance(given, Mapping) else given for label in by_stage]
    listed, asked = amounts(key, given, words=("most",) if key == "share" else ())
    wait = None if wait is None else number("wait", wait, positive=True)
    gap = None if gap is None else number("gap", gap, positive=True)
    # A stage keeps rules of its own, unless the call states some.
    staged = [
        each if each.rules and rules is None else each.replace(rules=scenario.rules)
        for each in by_stage.values()
    ]
    variants = [_futures(each, futures, over) for each in staged or [scenario]]
    mixed = warn_of_default_costs(scenario)
    if any(_costs(future) != _costs(each[OWN]) for each in variants for future in each.values()):
        warn(
            "A scheme is paid for once, at the scenario's costs. The other costs of its futures are not used."
        )

    with Deadline("Building", time_limit, progress=progress, keeps_best=True) as deadline:
        question = Question(key, wait, gap, over, tuning or Tuning(), deadline)
        found = question.in_stages(variants, asked) if by_stage else question.answers(variants[0], asked)
    points = tuple(replace(point, default_costs=mixed) for point in found)
    series = BuildingSeries(points, "stage" if by_stage else key, tuple(by_stage or asked)[: len(points)])
    if series.status == "stopped":
        warn(series.note)
    return series if listed else points[0]


class Question(NamedTuple):
    """What all the schemes of one call have in common. `key` is "budget" or "share"."""

    key: str
    wait: float | None
    gap: float | None
    over: str
    tuning: Tuning
    deadline: Deadline

    def answers(
        self, futures: Futures, asked: list[Any], rest: int = 1, earlier: Floats | None = None
    ) -> list[Building]:
        """A scheme for each budget or share, from a search that shares the time with the `rest` to come.

        `earlier` is what earlier stages added at today's stations.
        """
        own = self.deadline.part(self.deadline.left / rest)
        problem = Problem(futures, self.over, self.gap, self.tuning)
        if earlier is not None:
            problem.options.earlier[:, : problem.options.old] = earlier
        adviser = Adviser(problem, self.deadline)
        most = adviser.most
        if "most" in asked and np.isnan(most).any():
            raise out_of_time(self.deadline, "before it was known what the candidates can serve")
        values = {each: (most - NEARLY_ALL).clip(0) if each == "most" else each for each in asked}
        due = sorted(values, key=lambda each: np.mean(values[each]))
        if self.key == "share" and adviser.exact and np.max(values[due[-1]] - most) > ROUNDING:
            name = [*futures][most.argmin()]
            where = "" if name == OWN else f" in {name!r}"
            raise InputError(
                f"share={due[-1]:.10g} is out of reach: all stations and candidates together serve "
                f"{np.floor(most.min() * 1e6 + 1e-6) / 1e6:g} of the electric demand{where}. Ask for at most "
                'that, or for "most", or add candidates.'
            )
        found = {}
        for done, each in enumerate(due):
            aim = Aim(problem.options, self.wait, rules=problem.options.rules, **{self.key: values[each]})
            deadline = own.part(own.left / (len(due) - done))
            lenient = self.key == "budget" or each == "most"
            found[each] = adviser.building(
                aim, deadline, len(due) ** -0.5, lenient=lenient, last=each == due[-1]
            )
        return [found[each] for each in asked]

    def in_stages(self, stages: list[Futures], asked: list[Any]) -> list[Building]:
        """Each stage's scheme, on top of those before it."""
        found: list[Building] = []
        for futures, amount in zip(stages, asked, strict=True):
            earlier = None
            for stage in found:
                futures = {name: stage._options.built(each, stage._plugs) for name, each in futures.items()}
                earlier = stage._options.counted(stage._plugs)[:, stage._plugs > 0]
            if found and found[-1].budget is not None:
                amount += max(found[-1].budget - found[-1].cost, 0)
            try:
                found += self.answers(futures, [amount], len(asked) - len(found), earlier)
            except (TimeLimit, KeyboardInterrupt) as error:
                if not found or not str(error):  # a second Ctrl-C has no message, and ends everything
                    raise
                warn(f"Only {len(found)} of the {len(asked)} stages have a scheme. {error}")
                break
        return found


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


def _futures(scenario: Scenario, futures: Variants | None, over: str) -> Futures:
    """The scenario, and then its futures. Its rules hold for all of them."""
    choice("over", over, ("hour", "profile"))
    if over == "profile" and not scenario.profile:
        raise InputError('over="profile" needs a scenario with a profile of 24 or 168 hourly factors.')
    found = _variants("futures", {} if futures is None else futures, scenario)
    if OWN in found:
        raise InputError(f"The name {OWN!r} is taken by the scenario itself. Give that future another.")
    if any(each.rules not in ((), scenario.rules) for each in found.values()):
        warn("A scheme is built once, by the scenario's rules. The other rules of its futures are not used.")
    return {OWN: scenario} | {name: each.replace(rules=scenario.rules) for name, each in found.items()}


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


def judged(
    scenario: Scenario, built: Scenario, futures: Variants | None, wait: float | None, over: str
) -> Building:
    """The work of `Building.of`."""
    problem = Problem(_futures(electric_scenario(scenario), futures, over), over, None, Tuning())
    plugs = problem.options.scheme_of(built)
    return Building(problem.options.built(scenario, plugs), problem, plugs, {}, wait)


def each_alone(asked: Building, futures: Variants | None, deadline: Deadline) -> BuildingSeries:
    """The work of `Building.sensitivity`."""
    problem = asked._problem
    variants = problem.futures if futures is None else _futures(problem.scenarios[0], futures, asked.over)
    key = "share" if asked.budget is None else "budget"
    question = Question(key, asked.wait, problem.gap, asked.over, problem.tuning, deadline)
    earlier = problem.options.earlier[:, : problem.options.old]
    found: dict[Hashable, Building] = {OWN: asked} if len(problem.futures) == 1 else {}
    for done, (name, future) in enumerate(variants.items()):
        try:
            if name not in found:
                found[name] = question.answers(
                    {OWN: future}, [getattr(asked, key)], len(variants) - done, earlier
                )[0]
        except (InputError, Infeasible, SolverError) as error:
            warn(f"The future {name!r} is left out. {error}")
    if not found:
        raise out_of_time(deadline, "before any future had a scheme")
    return BuildingSeries(tuple(found.values()), "future", tuple(found))
