"""The mixed-integer program that proposes a scheme.

With `y` an open site, `n` its plugs, and `x` the part of a sampled trip on a plan of its menu:

    maximise     the trips served, or else minimise the cost of serving a share
    such that    a trip's parts add up to at most 1
                 its parts that stop at a site add up to at most y
                 a station's load is at most a·n − b·y, and within its grid limit
                 a node gets at most one candidate, and only an open site has plugs
                 the cost is within the budget, and the rules hold

Futures and load levels repeat the first three. The program lets a planner choose who is served and where,
which drivers would not do, so its answer is only where the search starts.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from evlab.core.deadline import Deadline
from evlab.core.model.tables import Floats, Ints
from evlab.planning.engine.aims import Aim
from evlab.planning.engine.buildable import UNLIMITED
from evlab.planning.engine.linear import Linear, Program
from evlab.planning.engine.menu import Menu, queue_table, sample
from evlab.planning.engine.problem import Problem
from evlab.rules import Scheme

TYPICAL_PLUGS = 8  # a station's capacity is taken as the line through those of one plug and of so many
SHORTFALL = 10  # a share that is missed costs this many times what all sites and their plugs would
FEW_PLANS = 500  # a program with no more is solved whole
OBJECTIVE_SCALE = 1000  # so that a light trip's worth is above the solver's tolerances
THRIFT = 1e-3  # the share that the whole budget weighs, so that no money is spent for nothing


class SchemeProgram(Program):
    """The choice of sites and plugs, within the rules. Money is counted in units of the median cost."""

    def __init__(self, aim: Aim) -> None:
        super().__init__()
        self.aim = aim
        self.options = options = aim.options
        costs = np.append(options.opening, options.price)
        self.unit = float(np.median(costs[costs > 0])) if costs.any() else 1.0
        count = len(options.stations)
        self.open = self.variables(count, ~options.new, options.opening <= aim.spendable, whole=True)
        self.extra = self.variables(count, 0, aim.most - options.least, whole=True)
        self.plugs = options.least * self.open + self.extra
        self.costs = options.opening * self.open + options.price * self.extra
        self.cost = np.full(count, 1 / self.unit) @ self.costs
        self.one_candidate_a_node()
        self.plugs_need_a_site()
        self.rules_hold()

    def one_candidate_a_node(self) -> None:
        """Of the powers on offer at a node, at most one is built."""
        self.require(_sums(self.options.place) @ self.open, most=1)

    def plugs_need_a_site(self) -> None:
        """A closed candidate has no plugs."""
        self.require(self.extra - (self.aim.most - self.options.least) * self.open, most=0)

    def rules_hold(self) -> None:
        """Each rule sets its own limits, on the same vectors by which it checks a scheme."""
        options = self.options
        added = options.new * self.open, self.plugs - options.today, self.costs
        counted = [now + before for now, before in zip(added, options.earlier, strict=True)]
        scheme = VariableScheme(
            options.scenario.network, options.stations, options.node, self.plugs, self.power(), *counted
        )
        scheme.program = self
        for rule in self.aim.rules:
            for limit in rule.limits(scheme):
                self.require(*limit)

    def power(self) -> Linear:
        """Each station's kW: the lesser of what its plugs give and its grid limit."""
        options = self.options
        limited = np.isfinite(options.grid)
        excess = self.variables(len(limited), most=np.where(limited, np.inf, 0))
        binds = self.variables(len(limited), most=limited, whole=True)
        kw = options.rated * self.plugs - excess
        self.require(1 / options.grid * kw, most=1)
        self.require(1 / options.grid * kw - binds, least=0)
        self.require(excess - limited * options.rated * self.aim.most * binds, most=0)
        return kw

    def scheme(self) -> Ints:
        """The plugs of the solution."""
        opened = self.value(self.open).round()
        return (opened * (self.options.least + self.value(self.extra).round())).astype(np.int64)


class VariableScheme(Scheme):
    """A scheme whose vectors are those of a program."""

    program: Program

    def reach(self, *needs: tuple[Any, float]) -> Linear:
        """Variables that can be 1 only where each vector reaches its amount."""
        reached = self.program.variables(needs[0][0].weights.shape[0], whole=True)
        for vector, amount in needs:
            self.program.require(vector - amount * reached, least=0)
        return reached


@dataclass
class Choices:
    """The plans that the program offers to one future's trips."""

    trip: Ints  # by plan
    worth: Floats  # by plan: the share that it serves, or the minutes that it saves the mean trip
    stops: pd.DataFrame  # each stop's `plan`, `station`, and the `load` that its whole trip brings
    wait: float  # that is allowed for at each station, in visit lengths


class ServiceProgram(SchemeProgram):
    """The whole program."""

    most_load: Any = 0.0  # by station, if every plan on offer were taken

    def trips_served(self, choices: Choices, factor: float) -> Linear:
        """Add the trips of one case, at this factor on their rates, and return their worth."""
        parts = self.variables(len(choices.trip))
        self.one_plan_a_trip(choices, parts)
        self.stops_need_a_site(choices, parts)
        self.loads_fit(choices, factor * parts)
        own = np.bincount(choices.stops["station"], choices.stops["load"], len(self.options.stations))
        self.most_load = np.maximum(self.most_load, factor * own)
        return choices.worth @ parts

    def free_plugs_are_of_use(self, known: Ints) -> None:
        """Plugs that cost nothing stop at what all who could come would need, or at the `known` scheme's."""
        if (free := self.options.price == 0).any():
            self.require(free * (self.extra - np.maximum(2 * self.most_load + 1, known)), most=0)

    def one_plan_a_trip(self, choices: Choices, parts: Linear) -> None:
        """A trip's parts add up to at most 1."""
        self.require(_sums(choices.trip) @ parts, most=1)

    def stops_need_a_site(self, choices: Choices, parts: Linear) -> None:
        """A trip's parts that stop at a candidate add up to at most 1 if it is open, and otherwise to 0."""
        count = len(self.options.stations)
        stops = choices.stops[choices.stops["station"] >= self.options.old].drop_duplicates(
            ["plan", "station"]
        )
        pairs = choices.trip[stops["plan"]] * count + stops["station"].to_numpy()
        stopping = _sums(pairs) @ _picks(stops["plan"], len(choices.trip)) @ parts
        self.require(stopping - _picks(np.unique(pairs) % count, count) @ self.open, most=0)

    def loads_fit(self, choices: Choices, parts: Linear) -> None:
        """A station carries no more than its plugs do at the wait allowed for, or than its grid feeds."""
        options = self.options
        stops = choices.stops
        shape = len(options.stations), len(choices.trip)
        load = csr_array((stops["load"], (stops["station"], stops["plan"])), shape) @ parts
        one, several = (np.interp(choices.wait, *queue_table(plugs)[::-1]) for plugs in (1, TYPICAL_PLUGS))
        slope = (several - one) / (TYPICAL_PLUGS - 1)
        carried = slope * self.plugs - (slope - one) * self.open
        self.require((options.least < UNLIMITED) * (load - carried), most=0)
        self.require(1 / options.fed * load, most=1)


def proposal(
    aim: Aim, problem: Problem, menus: list[Menu], parts: Floats, known: Ints, deadline: Deadline
) -> Ints | None:
    """The program's scheme, if it finds one.

    A share asks for these `parts` of what each menu can serve. `known` is a scheme that keeps the rules.
    """
    program = ServiceProgram(aim)
    choices = [_choices(menu, aim, problem) for menu in menus]
    worth: list[Any] = [0] * len(menus)
    for (future, factor), weight in problem.weights.items():
        peak = max(problem.scenarios[future].profile or [1]) if aim.wait else 1
        worth[future] += weight * program.trips_served(choices[future], factor or peak)
    program.free_plugs_are_of_use(known)
    reachable = [pd.Series(own.worth).groupby(own.trip).max().sum() or 1 for own in choices]
    if aim.budget is None:
        missed = program.variables(1)
        for served, most, part in zip(worth, reachable, parts, strict=True):
            program.require(1 / most * served + missed, least=part)
        loads = max(own.stops["load"].sum() for own in choices)
        everything = (aim.options.opening.sum() + aim.options.price.max() * loads) / program.unit
        objective = program.cost + SHORTFALL * everything * missed
    else:
        budget = aim.spendable / program.unit
        program.require(program.cost, most=budget)
        objective = THRIFT / (budget or 1) * program.cost - 1 / sum(reachable) * sum(worth)
    tuning = problem.tuning
    objective = OBJECTIVE_SCALE * objective
    if sum(len(own.trip) for own in choices) > FEW_PLANS:
        # Branching is slow, so it is only among the sites of the known scheme and the linear relaxation.
        if program.minimise(objective, deadline, relaxed=True).x is None:
            return None
        program.require(((program.value(program.open) < 1e-6) & (known == 0)) * program.open, most=0)
    result = program.minimise(
        objective, deadline, node_limit=tuning.program_nodes, mip_rel_gap=tuning.program_gap
    )
    return None if result.x is None else program.scheme()


def _choices(menu: Menu, aim: Aim, problem: Problem) -> Choices:
    """A smaller sample of a menu's trips, and of each one's plans those at the most popular sites."""
    tuning = problem.tuning
    options = aim.options
    stopping = menu.station >= 0
    slack = menu.slack / stopping.sum(axis=1).clip(1)
    wait = min(tuning.reserve * np.median(slack), aim.wait or np.inf) if len(slack) else 0.0
    affordable = np.append(options.opening <= aim.spendable, True)[menu.station].all(axis=1)
    usable = (slack >= wait) & affordable & (menu.stake[menu.trip] + options.sites_only > 0)

    known = np.unique(menu.trip[usable])
    rows, rates = sample(menu.rate[known], max(tuning.program_trips // len(problem.weights), 1))
    rate = np.bincount(known[rows], rates, len(menu.rate))[menu.trip]
    # A plan is as promising as it is likely that all its sites are built, going by how many trips use each.
    use = np.bincount(
        menu.station[stopping], (stopping * menu.rate[menu.trip, None])[stopping], len(options.new)
    )
    likely = np.append(np.where(options.new, use / (2 * use.max() or 1), 1), 1)
    plans = pd.DataFrame({"trip": menu.trip, "promise": likely[menu.station].prod(axis=1), "slack": slack})
    plans = plans[usable & (rate > 0)].sort_values(["promise", "slack"], ascending=False)
    plans = plans.drop_duplicates(["trip", "promise"]) if options.sites_only else plans
    turn = plans.groupby("trip").cumcount().sort_values(kind="stable")
    kept = np.sort(turn.index[: tuning.program_plans // len(problem.weights)])

    plan, stop = np.nonzero(stopping[kept])
    minutes = menu.minutes[kept[plan], stop]
    stops = {"plan": plan, "station": menu.station[kept[plan], stop], "load": rate[kept[plan]] * minutes / 60}
    worth = rate[kept] / menu.demand * (menu.slack[kept] if options.sites_only else 1)
    # First-come visits of like lengths wait half as long as those of M/M/c.
    visit = (minutes.mean() if len(minutes) else 1) * ((1 + menu.law[1]) / 2 if menu.law[0] else 1)
    return Choices(menu.trip[kept], worth, pd.DataFrame(stops), wait / visit)


def _picks(columns: Any, width: int) -> csr_array:
    """A matrix whose rows each pick one entry of a vector."""
    return csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), width))


def _sums(groups: Ints) -> csr_array:
    """A matrix that adds up the entries of each group, in the order of the groups' numbers."""
    distinct, group = np.unique(groups, return_inverse=True)
    return csr_array(_picks(group, len(distinct)).T)
