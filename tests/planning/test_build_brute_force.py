"""`build` against every scheme of small random scenarios with rules, powers, grid limits and waits."""

import itertools
import os
import warnings

import networkx as nx
import numpy as np
import pytest
from building_kit import plain, town_line

import evlab
from evlab import Infeasible, Quota, Spacing

BUDGETS = (8, 13, 18)


def question(seed):
    """A scenario with rules, and a wait or None."""
    rng = np.random.default_rng([seed, 1])
    scenario = town_line(seed, candidates=3, demand=0.6)
    sites = [*scenario.candidates]
    sites.append(sites[0].replace(power=350, site_cost=sites[0].site_cost + rng.integers(0, 15)))
    for at in range(len(sites)):
        if rng.random() < 0.25:
            sites[at] = sites[at].replace(grid=sites[at].power * rng.uniform(2, 3.5))
        if rng.random() < 0.2:
            sites[at] = sites[at].replace(most_plugs=2)
    sites[1] = sites[1].replace(required=bool(rng.random() < 0.25))
    last = max(scenario.network.ids)
    rules = [
        Spacing([0, last], km=rng.uniform(180, 330), power=rng.choice([0, 100, 200]), within=0),
        Quota(rng.choice(["plugs", "sites"]), nodes=range(last // 2 + 1), least=1),
        Quota("cost", nodes=range(last // 2, last), most=9),
    ]
    kept = [rule for rule in rules if rng.random() < 0.35]
    return scenario.replace(candidates=sites, rules=kept), rng.choice([None, None, 5, 15])


def schemes(scenario, budget):
    """Every vector of plugs within a budget and the grid limits, with what it spends at each station."""
    stations = scenario.chargers + scenario.candidates
    choices = []
    for at, station in enumerate(stations):
        new = at >= len(scenario.chargers)
        first = station.plugs or 1
        opening = new * (station.site_cost + station.plug_cost * (station.plugs is None))
        counts = [n for n in range(first, first + 10) if n * station.power <= (station.grid or np.inf)]
        own = [(n, opening + (n - first) * station.plug_cost) for n in counts]
        choices.append([(0, 0)] * new + [pair for pair in own if pair[1] <= budget])
    for chosen in itertools.product(*choices):
        plugs, costs = zip(*chosen, strict=True)
        opened = [c.node for c, n in zip(stations, plugs, strict=True) if n][len(scenario.chargers) :]
        if sum(costs) <= budget and len(set(opened)) == len(opened):
            yield plugs, costs


def keeps_rules(scenario, plugs, costs):
    """An independent check, from the meaning of each rule."""
    old = len(scenario.chargers)
    stations = scenario.chargers + scenario.candidates
    rows = list(enumerate(zip(stations, plugs, costs, strict=True)))
    if any(n > (c.most_plugs or n) or (c.required and not n) for _, (c, n, _) in rows):
        return False
    roads = nx.from_pandas_edgelist(scenario.network.arcs, edge_attr="length", create_using=nx.DiGraph)
    for rule in scenario.rules:
        if isinstance(rule, Quota):
            total = sum(
                {"cost": cost, "sites": at >= old and n > 0, "plugs": n - (at < old and c.plugs)}[rule.what]
                for at, (c, n, cost) in rows
                if c.node in rule.nodes
            )
            if not (rule.least or 0) <= total <= (np.inf if rule.most is None else rule.most):
                return False
            continue
        for ends in (rule.nodes, rule.nodes[::-1]):
            driven = 0
            for a, b in itertools.pairwise(nx.shortest_path(roads, *ends, weight="length")):
                driven += roads[a][b]["length"]
                if driven > rule.km:
                    return False
                kw = sum(min(n * c.power, c.grid or np.inf) for _, (c, n, _) in rows if c.node == b)
                driven *= not (kw and kw >= rule.power)
    return True


def distances(seed):
    """By budget, the points by which `build` trails the best scheme. All else that must hold is asserted."""
    scenario, wait = question(seed)
    stations = scenario.chargers + scenario.candidates
    allowed = []
    for plugs, costs in schemes(scenario, max(BUDGETS)):
        if keeps_rules(scenario, plugs, costs):
            chargers = [c.replace(plugs=n) for c, n in zip(stations, plugs, strict=True) if n]
            flow = plain(scenario.replace(chargers=chargers, candidates=[]))
            holds = flow.converged and (flow.stations["wait"] <= (wait or np.inf)).all()
            allowed.append((sum(costs), flow.served, holds))
    cost, served, holds = np.array(allowed).reshape(-1, 3).T
    budgets = [budget for budget in BUDGETS if (cost <= budget).any()]
    with warnings.catch_warnings(action="ignore"):
        if budgets != list(BUDGETS):
            with pytest.raises(Infeasible, match="rule"):
                evlab.build(scenario, budget=BUDGETS[0], wait=wait, progress=False)
        curve = evlab.build(scenario, budget=budgets, wait=wait, progress=False) if budgets else []
    last = 0
    for found in curve:
        assert keeps_rules(scenario, found._plugs, found._options.costs(found._plugs))
        assert found.rules["met"].all() and found.cost <= found.budget
        assert found.served == plain(found.scenario).served
        assert found.bound >= served[cost <= found.budget].max() - 1e-7
        possible = (cost <= found.budget) & (holds > 0)
        if possible.any():
            assert found.worst_wait <= (wait or np.inf) and found.served >= last
            last = found.served
            yield 100 * (served[possible].max() - found.served)
        else:
            assert "is not met" in found.note


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("EVLAB_SEEDS", 6))))
def test_a_scheme_keeps_the_rules_and_is_near_the_best_with_a_true_bound(seed):
    assert max(distances(seed), default=0) <= 1
