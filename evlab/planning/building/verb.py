"""`evlab.build`: which sites to open, at what power, and where to add plugs."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from evlab.core.deadline import Deadline, Stopped
from evlab.core.errors import Infeasible, InputError, TimeLimit, listing, number, warn
from evlab.core.model import Charger, Scenario
from evlab.planning.building.judges import Judges
from evlab.planning.building.options import ROUNDING, Aim, Options, Outcome
from evlab.planning.building.result import OWN, Building, BuildingSeries
from evlab.planning.building.search import Search
from evlab.planning.costs import warn_of_default_costs
from evlab.planning.siting.verb import amounts, electric_scenario, out_of_time

Variants = Mapping[Any, Scenario | Callable[[Scenario], Scenario]]
PROVED = 1e-4  # the gap within which a plan is optimal
NEARLY_ALL = 1e-3  # share="most" leaves this much, since the last few trips can double the cost
NEAR_SHARE, NEAR_COST = 0.01, 0.05  # an alternative serves at most this much less, or costs this part more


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
        time_limit: Seconds for everything. Then, as on Ctrl-C, the best plan so far is returned, with a warning.
        progress: Whether a run of more than a few seconds shows how far it is.

    Returns:
        A `Building`, or for a list or for stages a `BuildingSeries`.

    Raises:
        InputError: There is nothing to build, no electric demand, or all candidates fall short of `share`.
        Infeasible: No plan was found that holds the share and the wait, or that fits a demand with no patience.
        TimeLimit: Time ran out before any plan had been shown to do so.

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
        raise InputError(
            "There is nothing to build: pass a list of candidates, or use evlab.with_candidates."
        )
    if (budget is None) == (share is None):
        raise InputError("Give either a budget to spend or a share of the electric demand to serve.")
    key, given = ("share", share) if budget is None else ("budget", budget)
    wait = None if wait is None else number("wait", wait, positive=True)
    gap = None if gap is None else number("gap", gap, positive=True)
    staged = stages is not None or isinstance(given, Mapping)
    if staged:
        stages = _variants("stages", dict.fromkeys(given, scenario) if stages is None else stages, scenario)  # type: ignore[arg-type]
        given = given if isinstance(given, Mapping) or key == "budget" else dict.fromkeys(stages, given)
        if not isinstance(given, Mapping) or given.keys() != stages.keys() or not stages:
            raise InputError(
                f"Give a {key} for each stage, as a dict with the keys {listing([*map(repr, stages)])}."
            )
        given = [given[label] for label in stages]
    listed, asked = amounts(key, given, words=("most",) * (key == "share"))
    mixed = warn_of_default_costs(scenario)

    with Deadline("Building", time_limit, progress=progress, keeps_best=True) as deadline:
        if staged:
            plans = _in_stages(stages, futures, key, asked, wait, deadline, gap)
        else:
            plans = _plans(_futures(scenario, futures), key, asked, wait, deadline, gap)
    plans = [replace(plan, default_costs=mixed) for plan in plans]
    series = BuildingSeries(tuple(plans), *(("stage", tuple(stages)) if staged else (key, tuple(asked))))  # type: ignore[arg-type]
    if series.status == "stopped":
        warn(series.note)
    return series if listed else plans[0]


def _variants(name: str, given: Variants, scenario: Scenario) -> dict[Hashable, Scenario]:
    """Check that each is the scenario's own stations under other conditions. One with no candidates gets its."""
    if not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dict of scenarios by name, not a {type(given).__name__}.")

    def stations(each: Scenario) -> list[Any]:
        return [[(c.node, c.plugs) for c in own] for own in (each.chargers, each.candidates)]

    found = {}
    for label, each in given.items():
        try:
            each = electric_scenario(each(scenario) if callable(each) else each)
        except InputError as error:
            raise InputError(f"{name}[{label!r}]: {error}") from None
        found[label] = each = each if each.candidates else each.replace(candidates=scenario.candidates)
        if stations(each) != stations(scenario):
            raise InputError(
                f"{name}[{label!r}] must have the scenario's chargers and candidates, with the same nodes and "
                "plugs. Make it from the scenario, with scaled or replace."
            )
    return found


def _futures(scenario: Scenario, futures: Variants | None) -> dict[Hashable, Scenario]:
    found = _variants("futures", {} if futures is None else futures, scenario)
    if OWN in found:
        raise InputError(f"The name {OWN!r} is taken by the scenario itself. Give that future another.")
    return {OWN: scenario, **found}


def _in_stages(
    stages: Any,
    futures: Variants | None,
    key: str,
    asked: list[Any],
    wait: float | None,
    deadline: Deadline,
    gap: float | None,
) -> list[Building]:
    plans, left = list[Building](), 0.0
    for stage, amount in zip(stages.values(), asked, strict=True):
        variants = _futures(stage, futures)
        for earlier in plans:
            variants = {name: earlier._options.built(each, earlier._plugs) for name, each in variants.items()}
        amount = amount + left if key == "budget" else amount
        plans += _plans(variants, key, [amount], wait, deadline, gap, 1 / (len(asked) - len(plans)))
        left = max(amount - plans[-1].cost, 0) if key == "budget" else 0
    return plans


def _plans(
    futures: dict[Hashable, Scenario],
    key: str,
    asked: list[Any],
    wait: float | None,
    deadline: Deadline,
    gap: float | None,
    time: float = 1.0,
) -> list[Building]:
    """A plan for each budget or share, from one search that has this part of the time that is left."""
    options, own = Options(*futures.values()), deadline.part(time * deadline.left)
    try:
        search = Search([*futures.values()], Aim(options, wait), deadline, gap)
    except Stopped:
        raise out_of_time(deadline, "before today's stations had been assigned") from None
    shares = {each: search.most - NEARLY_ALL if each == "most" else each for each in asked}
    found, due = {}, sorted(shares, key=lambda each: np.mean(shares[each]))
    if key == "share" and search.exact and np.max(shares[due[-1]] - search.most) > ROUNDING:
        name, most = [*futures][search.most.argmin()], np.floor(search.most.min() * 1e6 + 1e-6) / 1e6
        raise InputError(
            f"share={np.max(shares[due[-1]]):.10g} is out of reach: all stations and candidates together serve {most:g} of the "
            f'electric demand{f" in {name!r}" * (name != OWN)}. Ask for at most that, or for "most", or add candidates.'
        )
    for each in due:
        aim = Aim(options, wait, each) if key == "budget" else Aim(options, wait, share=shares[each])
        step = own.part(own.left / (len(due) - len(found)))
        search.run(aim, step, effort=len(due) ** -0.5)
        found[each] = _result(search, aim, futures, step, lenient=key == "budget" or each == "most")
    return [found[each] for each in asked]


def _result(
    search: Search, aim: Aim, futures: dict[Hashable, Scenario], deadline: Deadline, *, lenient: bool
) -> Building:
    judges, best, warnings = search.judges, search.judges.best, []
    if aim.miss(best):
        missed = _missed(aim, best, judges)
        fitting = all(
            flow.scenario.limits_patience == own.limits_patience or not flow.served
            for flow, own in zip(judges.flows, futures.values(), strict=True)
        )
        if search.stopped and not (lenient and fitting):
            raise out_of_time(search.deadline, "before any plan had been shown to do what was asked")
        if not (lenient and fitting):
            raise Infeasible(missed)
        warnings.append(missed)
    warnings.append(search.worse(deadline))
    bound = search.bound()
    gap = (
        bound - float(best.served.mean())
        if aim.budget is not None
        else 1 - bound / best.cost
        if best.cost
        else 0.0
    )
    proved = gap <= PROVED and not aim.miss(best)
    notes = [
        f"The search was stopped by {search.stopped}, at a gap of {gap:.2g}." * bool(search.stopped),
        f"{judges.solves:,} plan{'s' * (judges.solves > 1)} {'were' if judges.solves > 1 else 'was'} assigned at the user optimum"
        + f", to a gap of {judges.gap:g}" * (judges.gap > 1e-8)
        + ".",
        "Shares are those of the steady hour of factor 1." * bool(judges.futures[0].profile),
        'Some trips have no plan, so assign needs unreachable="drop".'
        * any(flow.dropped_demand > 0 and not flow.scenario.limits_patience for flow in judges.flows),
    ]
    for text in filter(None, warnings):
        warn(text)
    near = [
        other
        for other in sorted(judges.checked.values(), key=aim.rank)
        if aim.options.sites(other.plugs) != aim.options.sites(best.plugs) and not aim.miss(other)
        if (
            other.cost <= best.cost * (1 + NEAR_COST)
            if aim.budget is None
            else other.served.mean() >= best.served.mean() - NEAR_SHARE
        )
    ]
    return replace(
        _building(judges, futures),
        budget=aim.budget,
        share=None if aim.budget is not None else float(np.min(aim.share)),
        most_served=float(search.most[0]),
        bound=bound,
        gap=gap,
        status="optimal" if proved else "stopped" if search.stopped else "unproved",
        note=" ".join(filter(None, warnings + notes)),
        _alternatives=tuple(near),
    )


def _building(judges: Judges, futures: dict[Hashable, Scenario]) -> Building:
    options, plugs = judges.options, judges.best.plugs
    built = options.built(options.scenario, plugs)
    return Building(built, options, plugs, futures, judges.flows, judges.before, judges.gap, judges.aim.wait)


def _missed(aim: Aim, best: Outcome, judges: Judges) -> str:
    """Say in what the nearest plan falls short."""
    stations = aim.options.stations
    crowded = listing([repr(stations[at].label) for at in np.flatnonzero(best.lacking)], 6)
    limited = listing(
        [repr(stations[at].label) for at in np.flatnonzero(best.plugs >= aim.most) if stations[at].grid], 6
    )
    faults = [
        f"serves {best.served.min():.2%}" * bool((best.served < aim.share - ROUNDING).any()),
        f"has too few plugs at {crowded}" * bool(crowded),
        "overdraws a grid limit, or has no equilibrium" * bool(best.fault),
    ]
    return (
        f"No plan was found that does what was asked. The nearest costs {best.cost:,.10g}, and {' and '.join(filter(None, faults))}."
        + f" The grid limit allows no more plugs at {limited}." * bool(limited)
        + " With a patience, drivers who meet an endless queue would give up."
        * (not judges.futures[0].limits_patience)
    )


def judged(scenario: Scenario, built: Scenario, futures: Variants | None, wait: float | None) -> Building:
    """`Building.of`."""
    variants = _futures(electric_scenario(scenario), futures)
    options = Options(*variants.values())
    judges = Judges([*variants.values()], Aim(options, None), Deadline(), None)
    judges.best, judges.flows = judges.assigned(options.plan_of(built))
    return replace(_building(judges, variants), wait=wait)


def each_alone(
    plan: Building, futures: Variants | None, time_limit: float | None, progress: bool
) -> BuildingSeries:
    """`Building.sensitivity`."""
    variants = plan._futures if futures is None else _futures(plan._options.scenario, futures)
    key, amount = ("share", plan.share) if plan.budget is None else ("budget", plan.budget)
    found = {OWN: plan} if len(plan._futures) == 1 else dict[Hashable, Building]()
    with Deadline("Building for each future", time_limit, progress=progress, keeps_best=True) as deadline:
        for done, (name, future) in enumerate(variants.items()):
            try:
                if name not in found:
                    (found[name],) = _plans(
                        {OWN: future},
                        key,
                        [amount],
                        plan.wait,
                        deadline,
                        plan._solver_gap,
                        1 / (len(variants) - done),
                    )
            except (InputError, Infeasible, TimeLimit) as error:
                warn(f"The future {name!r} is left out. {error}")
    if not found:
        raise out_of_time(deadline, "before any future had a plan")
    return BuildingSeries(tuple(found.values()), "future", tuple(found))
