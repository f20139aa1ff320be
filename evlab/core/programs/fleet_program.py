"""What the programs for many vehicles share: subflows, congestion, and the judging of APOPT's answer."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import leggauss

from evlab.core.errors import InputError, choice
from evlab.core.kernels.battery import Battery
from evlab.core.kernels.plans import Plans, joined, one_plan
from evlab.core.model import Scenario
from evlab.core.model.tables import Floats
from evlab.core.model.term import Terms
from evlab.core.programs import equations as eq
from evlab.core.programs.apopt import NoSolution
from evlab.core.programs.expressions import traced
from evlab.core.programs.program import TOLERANCE, USE_NATIVE, Program, refuse_drivers
from evlab.core.programs.subflow import PathFlow, Subflow
from evlab.core.results import Flow
from evlab.core.solvers.appraisal import Appraisal
from evlab.core.solvers.arrays import fixed_costs, graphs_of, limits_of, uniform_pace
from evlab.core.solvers.columns import optimal_flows
from evlab.core.solvers.enumeration import Evidence, battery_on, choices_of, flow_bound, subflow_evidence
from evlab.core.solvers.paths import Path, plans_along
from evlab.core.solvers.planner import shortest_path
from evlab.core.solvers.solution import Solution
from evlab.core.solvers.subflows import cheapest_kwh
from evlab.core.solvers.trips import trips_of

Factor = Callable[[Any], Any] | None
Routes = list[tuple[int, Path, float]]  # subflow, path, vehicles an hour
MOST_VARIABLES = 20_000
MOST_PATHS = 300  # of all trips together, where each has its own variables
OFF_ZERO = 1e-18  # a power below 1 has no derivative at 0, and APOPT then stops at a wrong answer
# An arc costs x times its mean time at these (part of x, weight): at x itself, or by quadrature from 0 to x.
SAMPLES = {
    "system": [(1.0, 1.0)],
    "user": [((point + 1) / 2, weight / 2) for point, weight in np.transpose(leggauss(16)).tolist()],
}
NOT_CONVEX = "With energy that depends on congestion the program need not be convex: this is a local optimum."


def refuse_unmodelled(scenario: Scenario) -> None:
    """Refuse what a scenario sets for its electric vehicles, and the paper's model lacks."""
    stations = scenario.stations
    lacks = {
        "queues: make plugs unlimited": np.isfinite(stations.plugs).any(),
        "grid limits: leave out the chargers' grid": np.isfinite(stations.grid).any(),
        "waiting room: leave out the chargers' room": np.isfinite(stations.room).any(),
        "unserved trips: leave out patience and detour": (scenario.patience, scenario.detour) != (None, None),
    }
    for what, wanted in lacks.items():
        if wanted and scenario.vehicles:
            raise InputError(f'The paper\'s programs have no {what}, or use solver="native".')
    refuse_drivers(scenario, scenario.vehicles)


def weigh_energy(scenario: Scenario, terms: Terms) -> bool:
    """Whether any of the terms counts the kWh sold at a charger."""
    return bool(terms.weights[:, len(scenario.network.time) :].any())


class FleetProgram(Program):
    """A program whose subflows share congested roads."""

    def __init__(
        self,
        name: str,
        scenario: Scenario,
        subflows: int | tuple[float, ...] | None,
        optimum: str,
        energy_factor: Factor,
        terms: Any,
    ) -> None:
        super().__init__(scenario, name)
        choice("optimum", optimum, ("system", "user"))
        refuse_unmodelled(scenario)
        self._shares, self._optimum, self._system = subflows, optimum, optimum == "system"
        self._energy_factor, self._trips = energy_factor, trips_of(scenario)
        self._demand = float(self._trips.rate.sum())
        self._sizes = (
            Counter(subflows) if isinstance(subflows, tuple) else {1 / (subflows or 1): subflows or 1}
        )
        self._subflows: list[Subflow] = []
        self._terms = Terms(scenario, terms)
        self.weighs_energy = weigh_energy(scenario, self._terms)

    def each_subflow(self) -> list[Subflow]:
        """k = 1, …, N, for each pair and vehicle type. A flow that splits freely is one subflow."""
        self._refuse_too_many(sum(self._sizes.values()))
        return self._cut([(share, 1) for share, count in self._sizes.items() for _ in range(count)])

    def each_kind_of_subflow(self) -> list[Subflow]:
        """The same, with subflows of equal shares counted together."""
        self._refuse_too_many(len(self._sizes))
        return self._cut(list(self._sizes.items()))

    def each_path(self) -> list[Subflow]:
        """The flows that split freely, with a variable for the part of each that takes each path."""
        whole = self.each_subflow()
        self._subflows = []
        for k in whole:
            choices = choices_of(self.scenario, k.trip, MOST_PATHS // len(whole))
            if choices is None or k.battery.setup.any():
                raise InputError(
                    f"With a term on energy, the {self.name} needs chargers with no setup, and at most "
                    f"{MOST_PATHS} paths. {USE_NATIVE}"
                )
            parts = [
                PathFlow(
                    self,
                    k.origin,
                    k.destination,
                    k.battery,
                    k.e,
                    k.trip,
                    k.rate,
                    part=self.model.Var(0, lb=0),
                    arcs=list(path),
                )
                for path in choices.paths
            ]
            self.model.Equation(self.total(each.part for each in parts) == 1)
            self._subflows += parts
        return self._subflows

    def _refuse_too_many(self, each_trip: int) -> None:
        if len(self._trips) * each_trip * len(self.scenario.network.time) > MOST_VARIABLES:
            raise InputError(f"The {self.name} would have over {MOST_VARIABLES:,} variables. {USE_NATIVE}")

    def _cut(self, parts: list[tuple[float, int]]) -> list[Subflow]:
        scenario, trips = self.scenario, self._trips
        most = limits_of(scenario)[: len(scenario.network.time)] * (1 - 1e-6)
        if self._shares and len(rates := {share * rate for share, _ in parts for rate in trips.rate}) == 1:
            most = np.floor(most / min(rates)) * min(rates)  # keeps relaxations well away from the pole
        # The paper's Σ_k x_ij^k / N: each arc's share of the demand.
        self._share = [self.model.Var(0, lb=0, ub=top) for top in np.clip(most / self._demand, 0, 1).tolist()]
        factors = [self._factor(self._saturation(arc, x)) for arc, x in enumerate(self._share)]
        for trip, rate in enumerate(trips.rate.tolist()):
            ends, battery = (
                (int(trips.origin[trip]), int(trips.destination[trip])),
                battery_on(scenario, trip),
            )
            e = [kwh * factor for kwh, factor in zip(battery.energy.tolist(), factors, strict=False)]
            self._subflows += [Subflow(self, *ends, battery, e, trip, share * rate, n) for share, n in parts]
        return self._subflows

    def _saturation(self, arc: int, share: Any) -> Any:
        capacity, background = self.scenario.network.capacity[arc], self.scenario.network.background[arc]
        if capacity == np.inf:
            return 0.0
        return float(self._demand / capacity) * share + float(background / capacity + OFF_ZERO)

    def _factor(self, saturation: Any) -> Any:
        factor = self._energy_factor
        return traced("the energy_factor", self.model, factor, saturation) if factor else 1.0

    def minimise(self, k: Subflow, terms: Iterable[Any]) -> None:
        """Add terms for one of k's vehicles to the objective, which is the mean over all vehicles."""
        for term in terms:
            self.model.Minimize(k.rate / self._demand * term)

    def add_terms(self) -> None:
        """Add each of the user's terms: its total, its limit and its cost, all for one vehicle."""
        terms = self._terms
        arcs = len(self.scenario.network.time)
        for row, term in enumerate(terms.given):
            weights = terms.weights[row].tolist()
            if any(weights[arcs:]) and not self.recharge:
                raise InputError(
                    f"The {self.name} has no recharge amounts, so it cannot honour the term "
                    f"{terms.names[row]!r}, which weighs energy. Use the full program."
                )
            weighted = []
            for k, x, r in zip(self._subflows, self.x, self.recharge or [{}] * len(self.x), strict=True):
                counted = float(terms.counts[row, self._trips.vehicle[k.trip]] * k.rate / self._demand)
                weighted += [(counted * weights[arc], x[arc]) for arc in x]
                weighted += [(counted * weights[arcs + charger], r[charger]) for charger in r]
            total = eq.term_total(self, weighted, float(terms.most[row]) / self._demand)
            self.model.Minimize(eq.term_cost(total, term.price, term.slope * self._demand))

    def with_congested_travel_time(self) -> Self:
        """Add Σ_k τ_ij^k(x) for each arc to the objective, and end the building.

        That is the arc's share of the demand, times its free-flow time, times the law's slowdown, (34) in
        the paper. The user optimum takes the slowdown's mean from 0 to that share (Beckmann's objective).
        """
        model, network, fixed = self.model, self.scenario.network, fixed_costs(self.scenario).tolist()
        self.flow = tuple(model.Var(0) for _ in self._share)
        for arc, (share, time) in enumerate(zip(self._share, network.time.tolist(), strict=True)):
            pairs = zip(self._subflows, self.x, strict=True)
            users = [k.rate / self._demand * x[arc] for k, x in pairs if arc in x]
            model.Equation(share == self.total(users))
            model.Equation(self.flow[arc] == self._demand * share)
            congested = users and time and network.capacity[arc] < np.inf
            model.Minimize((fixed[arc] + (0 if congested else time)) * share)
            shape = float(network.b[arc]), float(network.power[arc])
            for part, weight in SAMPLES[self._optimum] if congested else ():
                saturation = self._saturation(arc, part * share)
                slowdown = traced("the congestion law", model, network.law.slowdown, saturation, *shape)
                model.Minimize(weight * time * share * slowdown)
        return self._sealed()

    def least_g(self, k: Subflow) -> float:
        """g at the best charger, or 0 if k can drive the quickest road on its initial charge."""
        network = self.scenario.network
        quickest = shortest_path(graphs_of(network)[0], network.times(), k.origin, k.destination)
        lacking = k.e and k.battery.energy[quickest].sum() > k.E_1 - k.E_n
        return cheapest_kwh(self.scenario, k.battery) if lacking else 0.0

    def require_one_g(self, k: Subflow) -> None:
        """Refuse chargers that differ, or nodes with none."""
        if k.e and uniform_pace(self.scenario, k.battery) is None:
            raise InputError(
                f"The {self.name} needs the same charger at every node, with no setup. {USE_NATIVE}"
            )

    @property
    def evidence(self) -> Evidence:
        """The best routing of whole subflows, and the best bound, that can be had without GEKKO."""
        scenario, shares, system = self.scenario, self._shares, self._system
        if self._terms:  # enumeration knows none, so the flow problem's optimum is the only bound
            return Evidence(self._cost(self._native) if self._native.status == "optimal" else -math.inf)
        assert shares is not None
        key = ("evidence", shares, system)
        return scenario.derived(key, lambda: subflow_evidence(scenario, shares, system=system))

    @cached_property
    def _native(self) -> Solution:
        """The native optimum of flows that split freely, under the terms."""
        return optimal_flows(self.scenario, system=self._system, gap=1e-10, terms=self._terms)

    def corrected(self) -> Flow:
        """The evidence's own routing, in place of APOPT's."""
        best, source = self.evidence.best, self.evidence.source
        assert best is not None
        note = f"APOPT gave no answer as good as this, which {source} found."
        return self._judged(best, note, corrected_by=source)

    def _answer(self) -> Flow:
        routes = [
            (number, path, k.rate * units)
            for number, (k, x) in enumerate(zip(self._subflows, self.x, strict=True))
            for path, units in k.solved_paths(x).items()
        ]
        on_arcs = np.zeros(len(self.flow))
        for _, path, rate in routes:
            on_arcs[list(path)] += rate
        if np.isinf(self.scenario.network.times(on_arcs)[on_arcs > 0]).any():
            raise NoSolution("APOPT reported success, but its flows jam an arc.")
        keep = self._amounts_changed or self.weighs_energy
        own = self._with_own_amounts(routes, on_arcs) if keep else None
        if self.weighs_energy and not own:
            raise NoSolution("APOPT reported success, but single vehicles cannot charge its amounts.")
        solution = Solution(self._trips, *own or self._with_best_stops(routes, on_arcs), math.nan, "unproved")
        solution = self._under_terms(solution)
        if self._changed:
            note = self._changed_note(on_arcs, same_amounts=bool(own or not keep))
            return self._flow(replace(solution, note=note))
        if self._energy_factor:
            return self._flow(replace(solution, note=NOT_CONVEX))
        cost, assumed = self._cost(solution), self.objective * self._demand
        best = self._cost(self.evidence.best) if self._shares and self.evidence.best else math.inf
        if best < cost * (1 - 1e-9) and (self.recharge or best <= assumed * (1 + TOLERANCE)):
            return self.corrected()
        if cost - assumed <= TOLERANCE * abs(cost):
            return self._judged(solution)
        excess = f"{1 - assumed / cost:.2%} of these routes' cost as real plans"
        return self._judged(solution, f"The {self.name} overlooks {excess}.")

    def _under_terms(self, solution: Solution) -> Solution:
        """The solution with its terms, whose limits are checked on its own plans.

        GEKKO gives no multipliers. Every optimum of free flows has the same ones, so they are the native
        solver's. Whole subflows have none, and those of a changed program are not known.
        """
        terms = self._terms
        if not terms:
            return solution
        multipliers = np.where(terms.most < np.inf, np.nan, 0)
        if not (self._shares or self._changed or self._energy_factor):
            multipliers = self._native.multipliers
        solution = replace(solution, terms=terms, multipliers=multipliers)
        excess = self._flow(solution).terms["total"] - terms.most
        if (excess > TOLERANCE * self._demand * np.abs(terms.weights).max(axis=1)).any():
            raise NoSolution(
                f"APOPT keeps the limits only by flow round a cycle, which is no plan. {USE_NATIVE}"
            )
        return solution

    def _answer_after(self, failure: NoSolution) -> Flow:
        self._refuse_infeasible()
        if self._shares and not self._changed and not self._energy_factor and self.evidence.best:
            return self.corrected()
        raise failure

    def _refuse_infeasible(self) -> None:
        if not self._energy_factor:
            _ = (
                self.evidence
                if self._shares or self._terms
                else optimal_flows(self.scenario, system=True, gap=1.0)
            )

    def _judged(self, solution: Solution, note: str = "", corrected_by: str = "") -> Flow:
        """The solution with its duality gap, or with subflows or terms its gap to the evidence's bound."""
        scenario, system, cost = self.scenario, self._system, self._cost(solution)
        if not self._shares and not self._terms:
            gap = Appraisal(scenario, solution, system=system).gap()
            # The gap grows with the error in the flows, and the objective only with its square.
            proved = gap <= TOLERANCE or cost <= flow_bound(scenario, system=system)[0] * (1 + 1e-9)
            doubt = f'These flows leave a gap of {gap:.2g}. solver="native" closes it.'
        else:
            bound = self.evidence.bound
            gap = (cost - bound) / abs(cost) if cost - bound > 1e-9 * abs(cost) else 0.0
            proved = gap <= TOLERANCE
            doubt = (
                f"These {'subflows' if self._shares else 'flows'} leave a gap of {gap:.2g} to the best bound."
            )
            if self.evidence.best and self._cost(self.evidence.best) < cost * (1 - TOLERANCE):
                doubt += ' assign(solver="gekko") finds better ones.'
            elif self.evidence.complete:
                doubt += " They are the best on paths that visit no node twice, but a spur may be better."
        status, note = ("optimal", note) if proved else ("unproved", f"{doubt} {note}".strip())
        return self._flow(replace(solution, gap=gap, status=status, note=note), corrected_by)

    def _flow(self, solution: Solution, corrected_by: str = "") -> Flow:
        return Flow(self.scenario, self._optimum, self._label(corrected_by), self._shares, solution)

    def _cost(self, solution: Solution) -> float:
        return solution.objective(self.scenario, system=self._system)

    def _battery_at(self, k: Subflow, on_arcs: Floats) -> Battery:
        """k's battery, with each arc's energy at these flows."""
        network, factor = self.scenario.network, self._energy_factor
        if not factor or not k.e:
            return k.battery
        saturation = ((on_arcs + network.background) / network.capacity).tolist()
        return k.battery._replace(energy=k.battery.energy * [factor(each) for each in saturation])

    def _with_best_stops(self, routes: Routes, on_arcs: Floats) -> tuple[Plans, Floats]:
        """The routes with their fastest stops, and among those the cheapest."""
        batteries = {k.trip: self._battery_at(k, on_arcs) for k in self._subflows}
        rates: dict[tuple[int, Path], float] = {}
        for number, path, rate in routes:
            key = self._subflows[number].trip, path
            rates[key] = rates.get(key, 0) + rate
        plans = plans_along(self.scenario, [(trip, batteries[trip], path) for trip, path in rates])
        if plans is None:
            self._refuse_infeasible()
            if self._shares and self.recharge:
                raise NoSolution("APOPT reported success, but one of its routes cannot be driven.")
            raise InputError(
                f"The {self.name} chose a route that cannot be driven, since it takes charging to be "
                'possible everywhere. Use the full MINLP, or solver="native".'
            )
        return plans, np.array(list(rates.values()))

    def _with_own_amounts(self, routes: Routes, on_arcs: Floats) -> tuple[Plans, Floats] | None:
        """The routes with APOPT's r, shared evenly by all who pass a charger. None if one cannot take it."""
        plans = []
        for number, path, _ in routes:
            k = self._subflows[number]
            x, r = self.values(self.x[number]), self.values(self.recharge[number])
            nodes = self.scenario.charger_nodes
            passing = {c: sum(x[arc] for arc in k.O[nodes[c]] or k.I[nodes[c]]) or 1 for c in r}
            each = {charger: kwh / passing[charger] for charger, kwh in r.items()}
            stops = k.stops_taking(each, path, self._battery_at(k, on_arcs).energy)
            if stops is None or any(out - on < each[c] - 1e-6 for _, c, on, out, _ in stops):
                return None
            plans.append(one_plan(k.trip, path, stops))
        return joined(plans), np.array([rate for *_, rate in routes])
