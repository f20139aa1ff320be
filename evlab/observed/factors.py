"""The first stage of a calibration: a few factors that act on the whole scenario.

With routes held fixed, what is modelled for each series is linear in a few parts of the traffic. The factors
on those parts are found by robust least squares, the scenario is assigned again, and so on until they settle.
"""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from evlab.core.deadline import Deadline
from evlab.core.model import Scenario
from evlab.core.model.tables import Flags, Floats
from evlab.core.results import Flow
from evlab.observed.baselines import good_flows
from evlab.observed.fitting import by_plan
from evlab.observed.observations import Observations

FACTORS = ("scale", "electric", "local", "background")
MOST_ROUNDS = 8
SETTLED = 0.003  # a round that changes no series by a greater part is the last
ORDINARY = 0.1  # a larger residual, in square roots of the mean, weighs by its size and not by its square
NEGLIGIBLE = 0.05  # of the most background that the counts leave room for
FEWEST_FOR_BACKGROUND = 10  # counts
BACKGROUND_SPOILS = 0.05  # the share of counts that the background alone may exceed by a GEH of 5


def given_factors(scenario: Scenario) -> Floats:
    """The values of FACTORS that leave a scenario as it is."""
    return np.array([1, scenario.total_share, 1, 0], float)


def with_factors(scenario: Scenario, factors: Floats) -> Scenario:
    """The scenario with these values of FACTORS."""
    scale, electric, local, background = factors
    if electric != scenario.total_share:
        scenario = scenario.scaled(electric=electric)
    network = scenario.network
    if background:
        network = network.replace(
            arcs=network.arcs.assign(background=network.background + background * _streets(scenario))
        )
    flows = scenario.rates * np.where(_is_local(scenario), local, scale)
    return scenario.replace(network=network, demand=scenario.demand.assign(flow=flows))


def fitted_factors(
    seen: Observations,
    used: Flags,
    first: Flow,
    wanted: Collection[str],
    solve: Callable[[Scenario, Flow], Flow | None],
    deadline: Deadline,
) -> tuple[Floats, Flow]:
    """The values of FACTORS that best meet the series `used`, and their assignment.

    Only those `wanted` change, and only if the observations tell them from the others.
    """
    scenario = first.scenario
    observed = seen.mean(seen.rows["observed"])[used]
    factor = seen.mean(seen.factors)[used]
    ways = seen.background(_streets(scenario))[used]
    fixed = seen.background(scenario.network.background)[used]
    # Each measure and vehicle has its own unit, and its own mean makes them alike.
    kinds = seen.series[used].groupby(["measure", "vehicle"], dropna=False).ngroup().to_numpy()
    mean = pd.Series(observed).groupby(kinds).transform("mean").to_numpy() + 1e-12
    local = _is_local(scenario)
    named = scenario.pairs.type_of >= 0

    def parts_of(flow: Flow) -> Floats:
        """Each series' parts: trips that are conventional, electric, of a named vehicle, and local."""
        passes = seen.passes(flow)[used]
        shared, typed, near = (by_plan(flow) @ np.array([~local & ~named, ~local & named, local], float).T).T
        electric = scenario.fleet_types[flow._fleet_rows] < len(scenario.vehicles)
        return factor[:, None] * (passes @ np.array([shared * ~electric, shared * electric, typed, near]).T)

    def modelled(parts: Floats, old: Floats, new: Floats) -> Floats:
        scale, electric, nearby = new[:3] / np.maximum(old[:3], 1e-300)
        conventional = (1 - new[1]) / max(1 - old[1], 1e-9)
        return parts @ [scale * conventional, scale * electric, scale, nearby] + fixed + new[3] * ways

    def residuals(values: Floats) -> Floats:
        return np.sqrt(values / mean + 1e-9) - np.sqrt(observed / mean + 1e-9)

    def misfit(values: Floats) -> float:
        return float(np.sum(np.hypot(residuals(values), ORDINARY) - ORDINARY))

    def logs_of(factors: Floats) -> Floats:
        return np.log(np.where(factors > 0, factors, most / 2).clip(1.01 * least, 0.9999 * most))

    def best(parts: Floats, old: Floats, free: Flags) -> Floats:
        def factors_at(logs: Floats) -> Floats:
            new = old.copy()
            new[free] = np.exp(logs)
            return new

        start = logs_of(old)[free]
        given = logs_of(given_factors(scenario))[free]
        # The worse the fit, the more the share and the local visits keep to what was given. They trade
        # against one another, and a few noisy stations would otherwise drive one of them to 0.
        doubt = min(np.median(np.abs(residuals(modelled(parts, old, old)))), ORDINARY)
        pull = np.array([1e-4, doubt, doubt, 1e-4])[free]
        found = least_squares(
            lambda logs: np.append(residuals(modelled(parts, old, factors_at(logs))), pull * (logs - given)),
            start,
            bounds=np.log([least[free], most[free]]),
            loss="soft_l1",
            f_scale=ORDINARY,
        )
        new = factors_at(found.x)
        new[3] *= new[3] > NEGLIGIBLE * most[3]
        return new

    factors, flow, parts = given_factors(scenario), first, parts_of(first)
    of_traffic = (seen.counted & seen.types[:, -1])[used]  # counts that take in conventional cars
    by_share = 0 < scenario.total_share < 1 and not (named & ~local).any() and "electric" in wanted
    room = (good_flows(observed)[1] - fixed)[ways > 0] / ways[ways > 0]
    most = np.array([1e12, 1, 1e12, np.quantile(room, BACKGROUND_SPOILS).clip(1e-6) if room.size else 1])
    least = np.full(len(FACTORS), 1e-12)
    free = np.isin(FACTORS, [*wanted]) & [
        parts[of_traffic if by_share else slice(None), :3].any(),
        by_share and parts[~of_traffic, 1].any(),
        parts[:, 3].any(),
        len(room) >= FEWEST_FOR_BACKGROUND,
    ]
    if free[3]:  # it is kept only if it gains far more than one more parameter would by chance
        plain = free & [True, True, True, False]
        without = best(parts, factors, plain) if plain.any() else factors
        within = best(parts, factors, free)
        misfits = [misfit(modelled(parts, factors, each)) for each in (without, within)]
        free[3] = misfits[0] > len(room) ** (2 / len(room)) * misfits[1]
    for _ in range(MOST_ROUNDS if free.any() else 0):
        now = modelled(parts, factors, factors)
        goal = best(parts, factors, free)
        if np.allclose(modelled(parts, factors, goal), now, SETTLED, 0):
            break
        for tried in (factors + step * (goal - factors) for step in (1, 0.4, 0.1)):
            if deadline.in_time() and (found := solve(with_factors(scenario, tried), flow)):
                new = parts_of(found)
                if misfit(modelled(new, tried, tried)) < misfit(now):
                    factors, flow, parts = tried, found, new
                    break
        else:
            break
    return factors, flow


def _is_local(scenario: Scenario) -> Flags:
    """The rows of demand that are visits to a station, and use no road."""
    return scenario.origins == scenario.destinations


def _streets(scenario: Scenario) -> Floats:
    """1 for each arc, but 0 for a zone's connector."""
    network = scenario.network
    return 1.0 * (network.through[network.tail] & network.through[network.head])
