"""The second stage of a calibration: single pairs, by Gauss-Newton steps with an assignment after each.

Each row of demand is multiplied by exp(g + a[origin] + b[destination] + c[vehicle] + e[pair]). The fit
minimises

    sum (residual / noise)² + sum (term / SPREAD)²,   residual = 2 (√observed − √modelled),

which is generalised least squares (Cascetta, 1984), with a residual that is close to the GEH. Shared terms
let a count correct trips that pass no counter. The noise is estimated as the fit goes, by MacKay's rule
(1992), so counts that contradict one another are not chased. A few counts cannot show that they do, so those
are met closely. A count that the others put more than SURPRISE standard deviations off gets a noise of its
own, which grows with that distance, so one bad counter spoils neither its neighbours nor the estimate.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve, lapack
from scipy.sparse import csr_array, diags_array, hstack

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats, Ints
from evlab.core.results import Flow
from evlab.core.solvers.arrays import prices_at
from evlab.observed.observations import Observations, arcs_by_plan

SPREAD = 0.45  # the standard deviation that each term is expected to have
LEAST_NOISE = 0.3  # in GEH, or 2% of the mean count if that is less
TRUST = 3  # the belief that counts have the least noise weighs as much as this many of them
SURPRISE = 3
MOST_STEPS = 15
LONGEST_STEP = 1.0  # no step changes the logarithm of a flow by more
ENOUGH = 0.98  # a step that leaves this part of the objective is the last
MOST_CHOICES = 2000  # between routes, whose response is allowed for
STIFFNESS = 0.01  # minutes: keeps a choice that few drivers make from absorbing many


def terms_of(scenario: Scenario) -> csr_array:
    """By row of demand: SPREAD under each term that it has. Rows for the same trips have the same terms."""
    origins, destinations, types = scenario.origins, scenario.destinations, scenario.pairs.type_of + 1
    trips = pd.MultiIndex.from_arrays([origins, destinations, types]).factorize()[0]
    groups = [0 * types, origins, destinations, trips]
    if scenario.pairs.named:
        groups.append(types)
    return SPREAD * hstack([indicator(group) for group in groups], format="csr")


def fitted_pairs(
    seen: Observations,
    used: Flags,
    flow: Flow,
    solve: Callable[[Scenario, Flow], Flow | None],
    deadline: Deadline,
) -> Flow:
    """Improve a flow's fit to the series `used`, until it gains little or time is up.

    `solve` assigns a scenario from an earlier flow. It gives None if it cannot.
    """
    scenario = flow.scenario
    terms = terms_of(scenario)
    # The rows of one series, as in counts by the hour, tell of one flow: their mean is fitted.
    means = seen.series[used].assign(observed=seen.mean(seen.rows["observed"])[used])
    # A station's use is put in the unit in which it weighs as much as a count.
    usual = means.groupby("measure")["observed"].mean().replace(0, 1)
    unit = (usual.get("count", 100) / usual[means["measure"]]).to_numpy()
    observed = unit * means["observed"].to_numpy()
    background = seen.background(scenario.network.background)[used]
    scale = diags_array(unit * seen.mean(seen.factors)[used])

    def residuals(flow: Flow) -> tuple[Floats, csr_array]:
        """Those of a flow, and how one more vehicle on each plan lowers them."""
        passes = scale @ seen.passes(flow)[used]
        root = np.sqrt(passes @ flow._solution.flow + background + floor)
        return 2 * (np.sqrt(observed + floor) - root), diags_array(1 / root) @ passes

    def noise_of(squares: float, freedom: float) -> float:
        """The estimate from a sum of squared residuals, drawn toward the least where they are few."""
        ratio = max(1, np.sqrt(squares / max(freedom, 1e-12)) / least)
        return least * ratio ** (freedom / (freedom + TRUST))

    floor = min(1.0, observed.mean() / 100) or 1.0  # a square root is too steep at 0
    least = min(LEAST_NOISE, 0.02 * np.sqrt(observed.mean() + floor))
    noise = np.inf
    values = np.zeros(terms.shape[1])  # in units of SPREAD
    residual, passes = residuals(flow)
    for _ in range(MOST_STEPS):
        # No demand could meet a count that no trip passes, so it must not be taken for noise in the others.
        reached = np.flatnonzero(passes @ flow._solution.flow)
        if np.abs(residual[reached]).max(initial=0) < least or not deadline.in_time():
            break
        noise = min(noise, noise_of(float(residual[reached] @ residual[reached]), len(reached)))
        goal, variances, *left = _step(flow, values, residual[reached], passes[reached], terms, noise)
        step, next_noise = goal - values, noise_of(*left)
        step /= max(1, np.abs(terms @ step).max() / LONGEST_STEP)
        before = after = np.sum(residual[reached] ** 2 / variances) + values @ values
        for tried in [values + part * step for part in (1, 0.4, 0.1)]:
            demand = scenario.demand.assign(flow=scenario.rates * np.exp(terms @ tried))
            if deadline.in_time() and (found := solve(scenario.replace(demand=demand), flow)):
                new = residuals(found)
                if (value := np.sum(new[0][reached] ** 2 / variances) + tried @ tried) < before:
                    values, flow, (residual, passes), after = tried, found, new, value
                    break
        if after >= ENOUGH * before and next_noise > 0.9 * noise:
            break
        noise = next_noise
    return flow


def _step(
    flow: Flow, values: Floats, residual: Floats, passes: csr_array, terms: csr_array, noise: float
) -> tuple[Floats, Floats, float, float]:
    """The terms that would be best if counts were linear in them, and the variance that each count is given.

    Then come the residuals that they would leave, as a sum of squares and its degrees of freedom.

    More demand first loads the routes in use. Drivers then shift between those routes until their costs are
    level again, which is the sensitivity analysis of Tobin and Friesz (1988). Without that shift, steps
    overshoot on congested roads.
    """
    rates = by_plan(flow)
    arcs = arcs_by_plan(flow)
    shifts, stiffness = _choices(flow)
    slope = prices_at(flow.scenario, flow._load, system=flow.optimum == "system").slope[: arcs.shape[1]]
    detours = shifts @ arcs
    dearer = detours @ diags_array(slope)
    shifted = (passes @ shifts.T).toarray()
    if len(stiffness):  # SciPy 1.13 cannot solve an empty system
        shifted = cho_solve(cho_factor((dearer @ detours.T).toarray() + np.diag(stiffness)), shifted.T).T
    # The Jacobian is `direct - shifted @ costs`. It is never formed, since it is dense and may be huge.
    direct = passes @ rates @ terms
    costs = dearer @ (arcs.T @ rates) @ terms
    mixed = shifted @ ((costs @ costs.T) @ shifted.T / 2 - (costs @ direct.T).toarray())
    covariance = (direct @ direct.T).toarray() + mixed + mixed.T
    wanted = residual + direct @ values - shifted @ (costs @ values)
    own = np.zeros(len(residual))  # the variance that a count has beside the common noise
    for _ in range(4):
        # There are far fewer counts than terms, so the least squares are solved in their dual form.
        variances = noise**2 + own
        factor = cho_factor(covariance + np.diag(variances), lower=True)
        weights = cho_solve(factor, wanted)
        inverse = (np.tril(lapack.dtrtri(factor[0], lower=True)[0]) ** 2).sum(axis=0)  # its diagonal
        # Left out, a count would be missed by weight / inverse, with a variance of 1 / inverse.
        earlier, own = own, np.maximum((weights / inverse / SURPRISE) ** 2 - 1 / inverse + own, 0)
        if np.allclose(own, earlier, 0.2, noise**2):
            break
    goal = direct.T @ weights - costs.T @ (shifted.T @ weights)
    return goal, variances, noise**4 * weights @ weights, noise**2 * inverse.sum()


def by_plan(flow: Flow) -> csr_array:
    """The vehicles an hour that each row of demand puts on each plan."""
    scenario, trips, plans = flow.scenario, flow._solution.trips, flow._solution.plans
    rows = pd.DataFrame({"from": scenario.origins, "to": scenario.destinations, "rate": scenario.rates})
    named = np.array([*map(scenario.vehicle_names.index, scenario.pairs.named), -1])[scenario.pairs.type_of]
    pairs = pd.DataFrame(
        {"from": trips.origin, "to": trips.destination, "type": scenario.fleet_types[trips.vehicle]}
    )
    both = pairs.reset_index(names="trip").merge(rows.assign(named=named).reset_index(names="row"))
    shares = np.array([*(vehicle.share for vehicle in scenario.vehicles), max(1 - scenario.total_share, 0)])
    rate = both["rate"] * np.where(both["named"] < 0, shares[both["type"]], both["named"] == both["type"])
    part = rate / rate.groupby(both["trip"]).transform("sum")
    by_trip = csr_array((part, (both["trip"], both["row"])), (len(trips), len(rows)))
    return diags_array(flow._solution.flow) @ by_trip[plans.trip]


def _choices(flow: Flow) -> tuple[csr_array, Floats]:
    """Each distinct shift of one vehicle between two plans of a trip, and what is added to its curvature."""
    plans, rates = flow._solution.plans, flow._solution.flow
    first = np.flatnonzero((plans.trip[1:] == plans.trip[:-1]) & (np.minimum(rates[1:], rates[:-1]) > 1e-9))
    shifts = indicator(first + 1, len(rates)) - indicator(first, len(rates))
    # Many trips choose between the same two stretches of road. A sum of random integers tells those apart.
    marks = arcs_by_plan(flow) @ np.random.default_rng(0).integers(
        2**40, size=len(flow.scenario.network.time)
    )
    distinct, one, which = np.unique(np.abs(shifts @ marks), return_index=True, return_inverse=True)
    movable = np.bincount(which, 1 / (1 / rates[first] + 1 / rates[first + 1]), len(distinct))
    largest = np.argsort(-movable)[:MOST_CHOICES]
    return shifts[one[largest]], STIFFNESS / movable[largest] + 1e-9


def indicator(groups: Ints, size: int | None = None) -> csr_array:
    """A matrix with a row for each item, and a 1 in the column of its group."""
    shape = None if size is None else (len(groups), size)
    return csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), shape)
