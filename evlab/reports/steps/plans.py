"""What to build: the candidates and the question that a report assumes, and how it states a scheme."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import evlab
from evlab.core.deadline import Deadline
from evlab.core.errors import Infeasible, InputError, SolverError, TimeLimit, collected_warnings, number, warn
from evlab.core.model import Charger, Scenario
from evlab.planning import Building, Siting, usual_candidates
from evlab.planning.costs import warn_of_default_costs
from evlab.reports.steps.inputs import changed
from evlab.reports.wording import counted, joined, labels, power

WORTHWHILE = 0.95  # the last few trips can double the cost, so a report seeks this part of the possible gain
SITE_COUNTS = np.array([0, 1, 2, 3, 5, 7, 10, 15, 25, 40, 60, 100])  # the usual points of a curve of sites
UNMADE_MINUTES = 600  # in comparing delays with no patience, a trip that cannot be made counts for this


def with_sites(scenario: Scenario, **fields: Any) -> Scenario:
    """Returns `scenario`, with default candidates if it lists none.

    Those `fields` of a Charger that are not None describe them. A `site_cost` or a `plug_cost` among them
    replaces that of every station and candidate.
    """
    fields = {name: value for name, value in fields.items() if value is not None}
    if not scenario.candidates:
        scenario = usual_candidates(scenario, cut=True, plugs=None, **fields)
    costs = {name: fields[name] for name in ("site_cost", "plug_cost") if name in fields}
    kinds = {"chargers": scenario.chargers, "candidates": scenario.candidates}
    return scenario.replace(**{kind: [c.replace(**costs) for c in own] for kind, own in kinds.items()})


def worthwhile_plan(
    scenario: Scenario, wait: float, time_limit: float | None, over: str = "hour"
) -> Building:
    """Find the cheapest scheme that holds a wait, and serves 95% of the trips that building could add.

    Args:
        scenario: The scenario, with its candidates and rules.
        wait: The longest mean wait at a station, in minutes.
        time_limit: Seconds, or None for no limit.
        over: As for `evlab.build`.

    Returns:
        The best scheme found. If none does all that, it is the one that comes nearest, with a warning.

    Raises:
        TimeLimit: Time ran out before there was any.
    """
    deadline = Deadline(seconds=time_limit)

    def build(part: float = 1.0, **question: Any) -> Building:
        left = None if time_limit is None else part * deadline.left
        return evlab.build(scenario, over=over, time_limit=left, progress=False, **question)

    # Today's queues may have no end, and the roads may not allow what is possible on empty ones.
    with suppress(Infeasible, InputError, SolverError):
        with collected_warnings():
            optional = [site.replace(required=False) for site in scenario.candidates]
            today = build(0.5, budget=0, candidates=optional, rules=[])
        if today.status != "stopped":
            gain = WORTHWHILE * (today.most_served - today.served)
            return build(share=max(today.served + gain * (gain > 0) - 1e-6, 0), wait=wait)
    if not deadline.in_time():
        raise TimeLimit("The search was stopped by the time limit, before it had a scheme.")
    return build(share="most", wait=wait)


def advice(
    scenario: Scenario, wait: float, time_limit: float | None, *, sizing: bool = False
) -> tuple[Building | None, str]:
    """Look for a scheme that holds a wait, and say why if there is none.

    Args:
        scenario: The scenario, with any candidates.
        wait: The longest mean wait at a station, in minutes.
        time_limit: Seconds, or None for no limit.
        sizing: Whether to ask `evlab.size` for the plugs, in place of `worthwhile_plan`.

    Returns:
        The scheme and "", or else None and a clause that says what became of the search.
    """
    try:
        with collected_warnings():  # the study says what the scheme does, and what it misses
            if not sizing:
                return worthwhile_plan(scenario, wait, time_limit), ""
            sized = evlab.size(scenario, wait, unreachable="drop", time_limit=time_limit, progress=False)
            return replace(Building.of(scenario, sized.scenario, wait=wait), status=sized.status), ""
    except TimeLimit:
        return None, "ran out of time before it had a scheme"
    except (Infeasible, SolverError) as error:
        return None, f"failed. {str(error).removesuffix('.')}"


def for_each_sum(
    scenario: Scenario, sums: Sequence[float], time_limit: float | None, over: str = "hour"
) -> tuple[list[Any], bool]:
    """Find the scheme that serves most for each sum of money.

    Args:
        scenario: The scenario, with its candidates.
        sums: The budgets. Those too small for the scenario's rules are left out.
        time_limit: Seconds for all of them, or None for no limit.
        over: As for `evlab.build`.

    Returns:
        The schemes, and whether time ran out for any.
    """
    try:
        with collected_warnings():
            found = evlab.build(scenario, budget=sums, over=over, time_limit=time_limit, progress=False)
    except TimeLimit:
        return [], True
    except Infeasible:
        larger = sorted(sums)[1:]
        return for_each_sum(scenario, larger, time_limit, over) if larger else ([], False)
    return list(found), found.status == "stopped"


def for_each_case(
    choose: Callable[[Scenario, float | None], Any], cases: Mapping[Any, Scenario], time_limit: float | None
) -> dict[Any, Building]:
    """Ask one question of several scenarios.

    Args:
        choose: Takes a scenario and its seconds. Gives the scheme, and then the searches that made it.
        cases: The scenarios, by name.
        time_limit: Seconds for all of them, or None for no limit.

    Returns:
        The schemes, by name. A warning names each case that has none, or whose search ran out of time.
    """
    schemes = {}
    for name, case in cases.items():
        try:
            with collected_warnings():  # they would read as if they were about the report's own scheme
                scheme, searches, *_ = choose(case, time_limit and time_limit / len(cases))
        except (InputError, Infeasible, SolverError) as error:
            warn(f"No scheme was found with {name}. {error}")
            continue
        schemes[name] = scheme
        if any(search.status == "stopped" for search in searches):
            warn(f"The search for a scheme with {name} ran out of time.")
            schemes[name] = replace(scheme, status="stopped")
    return schemes


def fares(plan: Building, bare: Scenario, what_ifs: Mapping[Any, Any]) -> pd.DataFrame:
    """Returns the table `Building.futures` of the scheme `plan`, built on `bare`, under named `what_ifs`."""
    futures = {name: changed(bare, what_if) for name, what_if in what_ifs.items()}
    try:
        table = Building.of(bare, plan.scenario, futures, over=plan.over).futures
    except Infeasible as error:
        warn(f"The scheme could not be judged under the guesses. {error}")
        table = plan.futures
    return table.replace({"future": {table["future"][0]: "as assumed"}})


def default_costs(scenario: Scenario) -> tuple[str, ...]:
    """Returns a phrase for each kind of cost in `scenario` that was left at 1 beside costs in money."""
    with collected_warnings():
        return warn_of_default_costs(scenario)


def in_money(scheme: Building) -> bool:
    """Returns whether the cost of `scheme` is money, which it is not where costs were left at 1."""
    return scheme.cost != scheme.site_count + scheme.added and not default_costs(scheme.scenario)


def over_the_wait(stations: pd.DataFrame, wait: float) -> pd.DataFrame:
    """Returns the rows of `stations` whose mean wait is over `wait` minutes, the longest first."""
    too_long = stations["wait"] > number("wait", wait, positive=True) * (1 + 1e-6)
    return stations[too_long].sort_values("wait", ascending=False)


def built_at(scheme: Building) -> pd.DataFrame:
    """Returns the stations that `scheme` opens, and then those that it enlarges, the largest first."""
    stations = scheme.stations.sort_values(["new", "added"], ascending=False, kind="stable")
    return stations[stations["new"] | (stations["added"] > 0)]


def site_curve(
    scenario: Scenario,
    goal: str,
    budgets: Sequence[float] | None,
    budget: float | None,
    gap: float,
    time_limit: float | None,
) -> tuple[Siting, pd.DataFrame]:
    """Choose sites by `evlab.site`, from budgets that leave out plugs.

    Args:
        scenario: The scenario, with its candidates.
        goal: "served" or "time". With "" it is "served", unless no candidate could serve another trip.
        budgets: The points of the curve. With None they go up to the cost of 100 usual sites.
        budget: The one whose sites are wanted. With None it is the least that has 95% of the gain.
        gap: The share of the electric demand within which the sites are proved best.
        time_limit: Seconds, or None for no limit.

    Returns:
        The sites, and a row for each budget. Its `value` is the per cent served on empty roads or the minutes
        of delay, and its `busiest` is the value if the money goes to the busiest nodes instead.
    """
    now = evlab.site(scenario, budget=0, progress=False)
    goal = goal or ("served" if now.most_served - now.served_before > gap else "time")
    serving, costs = goal == "served", np.array([site.site_cost for site in scenario.candidates])
    judged = scenario if serving or scenario.limits_patience else scenario.replace(patience=UNMADE_MINUTES)
    usual = np.median(costs[costs > 0]) if costs.any() else 1
    points = budgets or np.minimum(usual * SITE_COUNTS[: None if serving else 5], costs.sum())
    asked = sorted({0, *points, budget or 0})
    options: dict[str, Any] = {"goal": goal, "gap": gap if serving else 1e-6, "progress": False}
    curve = evlab.site(judged, budget=asked, time_limit=time_limit, **options)

    roads = evlab.assign(scenario.replace(vehicles=[]), "user", gap=1e-4, unreachable="drop", progress=False)
    traffic = roads.arcs.groupby("target")["flow"].sum()
    ranked = sorted(scenario.candidates, key=lambda site: -traffic.get(site.node, 0))

    def value(found: Siting) -> float:
        return 100 * found.served if serving else found.delay

    def at_the_busiest(money: float) -> float:
        sites: list[Charger] = []
        for site in ranked:
            if site.site_cost <= money + 1e-9:
                sites, money = [*sites, site], money - site.site_cost
        built = judged.replace(chargers=[*judged.chargers, *sites], candidates=[site.replace(site_cost=1)])
        with suppress(SolverError), collected_warnings():
            return value(evlab.site(built, budget=0, **options))  # with nothing to spend, it only measures
        return np.nan

    table = curve.curve.assign(goal=goal, value=[*map(value, curve)])
    if serving and not budgets:  # nothing changes beyond the first budget that serves all
        full = table["served"] >= now.most_served - gap
        table = table[~full.shift(fill_value=False) | (table["budget"] == budget)]
    gain = (table["value"] - table["value"].iloc[0]).abs()
    chosen = (gain >= WORTHWHILE * gain.max()).idxmax() if budget is None else asked.index(budget)
    return curve[chosen], table.assign(busiest=table["budget"].map(at_the_busiest))


def works(plan: Building, most: int = 8, *, hurried: bool = False) -> list[str]:
    """Returns sentences on what the scheme `plan` opens and enlarges, naming the `most` largest of each.

    With `hurried`, the first begins by saying that the search ran out of time.
    """
    stations = built_at(plan)
    stations = stations.assign(name=labels(plan.scenario.network, stations))
    new = stations[stations["new"]]
    old = stations[~stations["new"]]
    alike = new["power"].nunique() == 1
    sites = [
        f"{site.name} ({counted(site.added, 'plug')}{'' if alike else f' of {power(site.power)}'})"
        for site in new.itertuples()
    ]
    plugs = [f"{site.added:,} at {site.name}" for site in old.itertuples()]
    said = []
    if sites:
        like = f" with plugs of {power(new['power'].iloc[0])}" if alike else ""
        said.append(f"Open {counted(len(new), 'station')}{like}: {joined(sites, most)}.")
    if plugs:
        where = joined(plugs, most, rest="smaller addition")
        said.append(f"Add {counted(old['added'].sum(), 'plug')} to today's stations: {where}.")
    if hurried and said:
        said[0] = (
            f"By the best scheme found before the search ran out of time, {said[0][0].lower()}{said[0][1:]}"
        )
    return said
